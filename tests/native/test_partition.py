"""The floor by prices on whole feeders, against every subtree and every switching."""

from dataclasses import replace

import numpy as np
import pytest

from solver_core import Settings, solve
from solver_core.engines.native import least_losses
from solver_core.engines.native.partition.dominance import DEGREE
from solver_core.engines.native.partition.pricing import Pricing
from solver_core.engines.native.partition.search import Partition
from solver_core.grid.problem import build_problem
from solver_core.network.model import Lines, Network, Nodes
from solver_core.powerflow.sweep import load_flow
from tests.native.brute_force import switchings
from tests.support import random_network


def loads_only(seed, ties=6):
    network = random_network(seed, nodes=9, ties=ties, generators=0, equipment=seed % 2 == 1)
    nodes, lines, loaded = network.nodes, network.lines, np.arange(9) % 4 != 3
    p_mw = (abs(nodes.p_mw) + abs(nodes.q_mvar)) * loaded
    nodes = replace(nodes, p_mw=p_mw, q_mvar=abs(nodes.q_mvar) * loaded, shunt_mw=0.0, shunt_mvar=0.0, v_min_pu=np.nan)
    return replace(network, nodes=nodes, lines=replace(lines, ratio=1.0, b_us=0.0, g_us=0.0))


def problem_of(network):
    return build_problem(network, Settings(loss_weight=1, v_min=0.5))


def every_switching(problem):
    """The losses of each, by which lines it closes."""
    grid, case = problem.grid, problem.cases[0]
    flows = ((load_flow(grid, tree, case.load, case.v_set), tree) for tree in switchings(grid, 100))
    return {tuple(tree.closed): flow.losses if flow else np.inf for flow, tree in flows}


@pytest.mark.parametrize("seed", (0, 1, 3, 7))
def test_floor_comes_up_to_the_least_losses_and_no_further(seed):
    problem = problem_of(loads_only(seed, ties=3))
    plans = every_switching(problem)
    mesh, locked = least_losses._build_mesh(problem), ~problem.grid.switchable
    partition = Partition(
        mesh, locked, plans[tuple(problem.grid.closed)], lambda _: None, lambda tree: plans[tuple(tree)], lambda: False
    )
    for budget in (3, 1):
        least = min(losses for tree, losses in plans.items() if (tree & ~problem.grid.closed).sum() <= budget)
        assert partition.prove(budget, lambda: least * (1 - 8e-5))  # noqa: B023
        assert not partition.prove(budget, lambda: least * (1 + 1e-6))  # noqa: B023
        assert least * (1 - 8e-5) <= partition.floor <= least


def bushy(seed, nodes=15):
    """A tree behind one long line. A weak tie from the source to each bus lets any branch be left out."""
    rng = np.random.default_rng(seed)
    parent = np.array([0, *(rng.integers(1, min(bus, 4)) for bus in range(2, nodes))])
    p_mw, buses = rng.uniform(0.02, 0.5, nodes), np.arange(1, nodes)
    r_ohm = np.r_[rng.uniform(0.1, 2.0, nodes - 1), np.full(nodes - 2, rng.choice([0.01, 100.0]))]
    x_ohm = r_ohm * rng.uniform(0.3, rng.choice([0.5, 2.0]), len(r_ohm))
    ends = np.r_[parent, 0 * buses[1:]], np.r_[buses, buses[1:]]
    return Network(
        Nodes(
            id=np.arange(nodes), kv=10.0, p_mw=p_mw, q_mvar=p_mw * rng.random(nodes), is_source=np.arange(nodes) == 0
        ),
        Lines(np.arange(len(r_ohm)), *ends, r_ohm=r_ohm, x_ohm=x_ohm, closed=np.arange(len(r_ohm)) < nodes - 1),
    ), np.r_[0, parent]


def every_subtree(seed):
    """The buses, and the series of the losses up to DEGREE, of each feeder from the first line."""
    network, parent = bushy(seed)
    problem, count = problem_of(network), len(parent)
    sets = (np.arange(2 ** (count - 2))[:, None] * 4 + 3) >> np.arange(count) & 1
    sets = sets[(sets <= sets[:, parent]).all(axis=1)]
    z = np.r_[0, network.lines.r_ohm[: count - 1] + 1j * network.lines.x_ohm[: count - 1]] / 100
    # The series' terms are the Fourier coefficients of the losses as the scale of the loads goes round a circle.
    scales, load = 0.2 * np.exp(2j * np.pi * np.arange(10) / 10), problem.cases[0].load
    on = sets.T[:, :, None] * scales
    nu, current = np.ones(on.shape, complex), np.zeros(on.shape, complex)
    for _ in range(DEGREE):
        p, q = on * load.real[:, None, None], on * load.imag[:, None, None]
        for bus in range(count - 1, 0, -1):
            current[bus] = (p[bus] ** 2 + q[bus] ** 2) / nu[bus]
            p[parent[bus]] += p[bus] + z[bus].real * current[bus]
            q[parent[bus]] += q[bus] + z[bus].imag * current[bus]
        for bus in range(1, count):
            drop = 2 * (z[bus].real * p[bus] + z[bus].imag * q[bus]) + abs(z[bus]) ** 2 * current[bus]
            nu[bus] = nu[parent[bus]] - drop
    terms = np.fft.fft(np.tensordot(z.real, current, 1)).real / len(scales) / 0.2 ** np.arange(len(scales))
    return problem, sets[:, 1:], terms[:, : DEGREE + 1].sum(axis=1)


@pytest.mark.parametrize("seed", range(5))
def test_no_feeder_is_cheaper_than_the_exact_lists_say(seed):
    problem, sets, losses = every_subtree(seed)
    pricing = Pricing(least_losses._build_mesh(problem), ~problem.grid.switchable, lambda: False)
    choice, rng = pricing.everything, np.random.default_rng(seed)
    head = int(np.flatnonzero(pricing.fed[pricing.heads] == 1)[0])
    is_down = np.arange(len(pricing.fed)) % 2 == 0
    choice = choice._replace(allowed=choice.allowed & is_down, forced=choice.forced & False)
    for _ in range(30):
        # Prizes near each bus's marginal losses make very many feeders nearly equal.
        near = np.argsort(abs(losses - rng.choice(losses)))[:300]
        fit = np.linalg.lstsq(np.c_[sets[near], np.ones(len(near))], losses[near], rcond=None)[0][:-1]
        prizes = fit * rng.normal(1, 0.02, len(fit)) + (np.arange(len(fit)) == 0)
        least = pricing.cheapest(choice, np.r_[0, prizes], 0.0, exact=True)[0][head]
        assert least == pytest.approx((losses - sets @ prizes).min(), abs=1e-8)
        assert -np.inf < pricing.rough_floors(choice, np.r_[0, prizes], 0.0)[head] <= least


@pytest.mark.parametrize("seed", range(4))
def test_study_gives_the_same_plan_by_prices_as_by_loops(seed, monkeypatch):
    """The voltage limit binds in some, where prices cannot finish the proof."""
    network, settings = loads_only(seed), Settings(loss_weight=1, v_min=(0.9, 0.985)[seed % 2], max_loading=1000)
    by_loops, proofs = solve(network, None, settings=settings), []
    prove = least_losses.LeastLosses.prove_by_prices
    monkeypatch.setattr(
        least_losses.LeastLosses, "prove_by_prices", lambda *given: proofs.append(prove(*given)) or proofs[-1]
    )
    for name, value in {"_MANY_LOOPS": 0, "_WORK_BEFORE_PRICES": 0, "_NODES_PER_TURN": 1}.items():
        monkeypatch.setattr(least_losses, name, value)
    by_prices = solve(network, None, settings=settings)
    assert by_prices.status == by_loops.status
    if by_loops.status == "optimal":
        assert proofs == [True] or seed % 2
        assert by_prices.losses_mw == pytest.approx(by_loops.losses_mw, rel=1e-4)
        assert -by_prices.bound <= by_loops.losses_mw


def test_rough_floor_stands_in_where_lists_cannot_be_exact():
    network = loads_only(2, ties=3)
    r_ohm = np.where(np.arange(len(network.lines)) == 0, 0.0, network.lines.r_ohm)  # reactance alone
    problem = problem_of(replace(network, lines=replace(network.lines, r_ohm=r_ohm)))
    least, mesh = min(every_switching(problem).values()), least_losses._build_mesh(problem)
    partition = Partition(mesh, ~problem.grid.switchable, least, lambda _: None, lambda _: 0.0, lambda: False)
    assert not partition.prove(3, lambda: least * (1 - 1e-3))
    assert 0.9 * least < partition.floor < least
