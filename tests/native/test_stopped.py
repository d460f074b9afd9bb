"""What a stopped search shows: the ceiling from the generators' routes, the exchanges and the stopgap."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest

from solver_core import Settings, solve
from solver_core.base.control import Control
from solver_core.engines.native import engine, search, stopgap
from solver_core.engines.native.exchange import exchanges
from solver_core.engines.native.ladder import Ladder
from solver_core.engines.native.layout import flatten
from solver_core.engines.native.routes.search import Routes
from solver_core.engines.native.runner import Runner
from solver_core.grid.problem import build_problem
from tests.native.test_properties import GAP, ROUNDING_MW
from tests.support import random_network

RULES = [
    {},
    {"max_export_mw": 1.5},
    {"objective": "net-generation"},
    {"loss_weight": 0.3},
    {"hold_without_generators": True},
    {"fixed_pf": -0.95},
    {"max_loading": 60.0},
]


def rated_study(seed):
    """Ratings bind rather than voltages, so the routes' ceiling is near the optimum and an error would show."""
    network = random_network(
        seed,
        nodes=13,
        ties=3,
        generators=1 + seed % 4,
        sources=1 + seed % 3,
        equipment=seed % 2,
        load_cases=seed % 9 == 8,
    )
    lines, rng, shorter = network.lines, np.random.default_rng(seed), [0.02, 0.15, 0.4][seed // 2 % 3]
    reverse = np.where((rng.random(len(lines)) < 0.2) & (seed % 5 == 3), rng.uniform(0, 2, len(lines)), np.nan)
    lines = replace(lines, r_ohm=lines.r_ohm * shorter, x_ohm=lines.x_ohm * shorter, max_reverse_mw=reverse)
    nodes = replace(network.nodes, p_mw=network.nodes.p_mw - 0.3 * (seed % 4 == 2) * ~network.nodes.is_source)
    units = replace(network.generators, s_max_mva=12.0, p_max_mw=12.0)
    return replace(network, nodes=nodes, lines=lines, generators=units), Settings(workers=1, **RULES[seed % len(RULES)])


def ceilings_and_optima(monkeypatch, seed):
    """For each budget with a plan: the routes' first and last ceiling, and what the rungs find without them."""
    problems, run = [], engine._search
    monkeypatch.setattr(engine, "_search", lambda problem, *rest: problems.append(problem) or run(problem, *rest))
    network, settings = rated_study(seed)
    steps = solve(network, [0, 2, 6], settings=settings).steps
    flat, state = flatten(problems[-1]), problems[-1].grid.closed.astype(np.int8)
    with Runner(1, Control()) as runner:
        for step in steps:
            routes = Routes(flat, state, step.k // 2)
            if step.safe:
                yield routes.advance(0.0, -math.inf, runner), routes.advance(1e9, -math.inf, runner), step.objective


def test_no_plan_beats_the_routes_and_they_are_often_tight(monkeypatch):
    found = []
    for seed in range(600, 642):
        with monkeypatch.context() as patch:
            found += ceilings_and_optima(patch, seed)
    first, last, optimum = np.array(found).T
    assert (last >= optimum - ROUNDING_MW).all()
    assert (first >= last).all()
    assert np.median(last / optimum) < 1.08
    assert np.count_nonzero(last < 0.9 * first) > len(found) / 5


def test_two_exchanges_at_once_go_on_where_single_ones_end():
    gains = []
    with Runner(1, Control()) as runner:
        for seed in range(650, 662):
            problem = build_problem(random_network(seed, nodes=24, ties=6, generators=3, sources=3), Settings())
            flat, state = flatten(problem), problem.grid.closed.astype(np.int8)
            present = Ladder(flat, None, state, GAP, -math.inf, runner)
            if present.climb() and present.best:
                plans = [present.best, *exchanges(flat, None, state, present.best, 5, GAP, runner)]
                single = plans[-1].value
                plans += exchanges(flat, None, state, plans[-1], 5, GAP, runner, at_once=2)
                assert all(np.diff([plan.value for plan in plans]) > 0)
                assert all((plan.state > state).sum() <= 5 for plan in plans)
                gains.append(plans[-1].value / single - 1)
    assert max(gains) > 0.01


@pytest.mark.parametrize("seed", (670, 671, 673, 676))
def test_the_stopgap_bounds_a_stopped_run_and_leaves_a_finished_one_alone(monkeypatch, seed):
    network = random_network(seed, nodes=24, ties=5, generators=4, sources=2)
    plain = solve(network, 6)
    monkeypatch.setattr(search, "_LONG_SECONDS", 0.0)
    with_stopgap = solve(network, 6)
    assert (plain.opened, plain.generators, plain.bound) == (
        with_stopgap.opened,
        with_stopgap.generators,
        with_stopgap.bound,
    )

    cancel, improve = threading.Event(), stopgap.Stopgap.improve
    monkeypatch.setattr(stopgap.Stopgap, "improve", lambda *given: (improve(*given), cancel.set()))
    stopped = solve(network, 6, cancel=cancel)
    assert stopped.safe
    assert stopped.status == "cancelled"
    assert stopped.objective <= plain.bound
    assert stopped.bound >= plain.objective - ROUNDING_MW
    assert stopped.gap < 0.05
