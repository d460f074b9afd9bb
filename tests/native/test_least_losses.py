"""The meshed floor on losses, against the load flow of every switching."""

from dataclasses import replace

import numpy as np
import pytest

from solver_core import Settings, solve
from solver_core.engines.native.least_losses import suits
from solver_core.grid.problem import build_problem
from solver_core.powerflow.sweep import load_flow, meter_currents
from tests.native.brute_force import switchings
from tests.support import random_network


def loads_only(seed):
    network = random_network(seed, nodes=9, ties=6, generators=0, equipment=seed % 2 == 1)
    nodes, lines, loaded = network.nodes, network.lines, np.arange(9) % 4 != 3
    nodes = replace(nodes, p_mw=2 * abs(nodes.p_mw) * loaded, q_mvar=abs(nodes.q_mvar) * loaded, shunt_mvar=0.0)
    return replace(network, nodes=nodes, lines=replace(lines, ratio=1.0, b_us=0.0, g_us=0.0, switchable=True))


@pytest.mark.parametrize("seed", range(16))
def test_least_losses_match_brute_force(seed):
    network, settings = loads_only(seed), Settings(loss_weight=1, v_min=(0.9, 0.97, 0.98)[seed % 3])
    problem, k, least = build_problem(network, settings), (None, 10)[seed % 4 == 0], np.inf
    assert suits(problem)
    for tree in switchings(problem.grid, k or 12):
        flow = load_flow(problem.grid, tree, problem.cases[0].load, problem.cases[0].v_set)
        if flow and (meter_currents(problem.grid, tree, flow) <= problem.meter_limit).all():
            if ((problem.v_min <= abs(flow.voltage)) & (abs(flow.voltage) <= problem.v_max)).all():
                least = min(least, flow.losses)
    result = solve(network, k, settings=settings)
    if least == np.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.losses_mw) == ("optimal", pytest.approx(least, rel=1e-4))
        assert -result.bound <= least * (1 + 1e-9)


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("nodes", {"p_mw": -0.1}),
        ("nodes", {"q_mvar": -0.1}),
        ("nodes", {"shunt_mvar": -0.1}),
        ("lines", {"b_us": 10.0}),
        ("lines", {"x_ohm": -0.1}),
        ("lines", {"ratio": 0.99}),
    ],
)
def test_whatever_can_raise_a_voltage_goes_to_the_general_search(table, change):
    network = loads_only(0)
    network = replace(network, **{table: replace(getattr(network, table), **change)})
    assert not suits(build_problem(network, Settings(loss_weight=1)))
