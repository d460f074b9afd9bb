"""The load flow finds the upper solution right up to the nose, and only that one counts."""

import numpy as np
import pytest

from solver_core import Settings, solve
from solver_core.grid.problem import Plan, build_problem
from solver_core.network.model import Generators, Lines, Network, Nodes
from solver_core.powerflow.audit import audit, present_tree
from solver_core.powerflow.newton import COLLAPSED, SOLVED
from solver_core.powerflow.sweep import load_flow, solve_flow
from tests.support import random_network


def outcome(problem, share):
    grid, tree, case = problem.grid, present_tree(problem), problem.cases[0]
    arrays = np.array(grid.from_bus), np.array(grid.z), np.array(grid.ratio), tree.shunt, share * case.load
    filled = case.v_set + 0j, np.zeros(grid.bus_count, complex), np.zeros(grid.branch_count, complex)
    return solve_flow(tree.order, tree.parent, tree.feed, *arrays, *filled)


def one_line(p_mw, q_mvar):
    nodes = Nodes(id=["s", "a"], kv=10.0, is_source=[True, False], p_mw=[0, p_mw], q_mvar=[0, q_mvar])
    lines = Lines(id=["l"], from_node=[0], to_node=[1], r_ohm=0.0, x_ohm=1.0, rating_a=np.inf)
    return Network(nodes, lines, generators=Generators(id=["g"], node=[1], s_max_mva=1e3, p_max_mw=1e3, min_pf=0.1))


@pytest.mark.parametrize("p_mw", [10, 49, 49.99, 49.9999])
def test_one_line_is_solved_up_to_its_nose_at_50_mw(p_mw):
    problem = build_problem(one_line(p_mw, 0), Settings())
    flow = load_flow(problem.grid, present_tree(problem), problem.cases[0].load, problem.cases[0].v_set)
    assert abs(flow.voltage[1]) ** 2 == pytest.approx(0.5 + np.sqrt(0.25 - (p_mw / 100) ** 2), abs=1e-7)
    assert outcome(problem, 50.01 / p_mw) == COLLAPSED


@pytest.mark.parametrize("seed", range(8))
def test_the_last_load_that_is_solved_is_the_nose_and_keeps_kirchhoffs_laws(seed):
    problem = build_problem(random_network(seed, nodes=12, ties=2, equipment=True), Settings())
    low, high = 0.0, 4096.0
    while high - low > 1e-5 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if outcome(problem, middle) == SOLVED else (low, middle)
    assert outcome(problem, 1.001 * high) == COLLAPSED
    grid, tree, case = problem.grid, present_tree(problem), problem.cases[0]
    far, near, last = (load_flow(grid, tree, share * low * case.load, case.v_set) for share in (0.99, 0.999, 1))
    assert np.abs(last.voltage - near.voltage).max() > 0.25 * np.abs(near.voltage - far.voltage).max()  # as a root
    drawn = np.conj(low * case.load / last.voltage) + np.conj(tree.shunt) * last.voltage
    np.add.at(drawn, grid.from_bus, last.series_current / grid.ratio)
    np.add.at(drawn, grid.to_bus, -last.series_current)
    assert np.abs(drawn[~grid.is_source]).max() < 1e-6


@pytest.mark.parametrize(("drop", "violations"), [(0.97, []), (0.99, ["no_load_flow"])])
def test_a_new_connection_must_stay_short_of_its_nose(drop, violations):
    network, settings, angle = one_line(0, 0), Settings(), 2 * np.arcsin(drop / 2)
    problem = build_problem(network, settings)
    plan = Plan(problem.grid.closed, np.array([100 * np.sin(angle)]), np.array([[100 * (1 - np.cos(angle))]]))
    assert [one.limit for one in audit(network, settings, problem, plan).violations] == violations


@pytest.mark.parametrize(("engine", "least_mw"), [("native", 0.0), ("native", 1.0), ("scip", 0.0)])
def test_a_plan_keeps_clear_of_a_nose_that_charging_brings_nearer(engine, least_mw):
    nodes = Nodes(id=["s", "a", "b"], kv=10.0, is_source=[True, False, False])
    lines = Lines(["l", "m"], [0, 0], [1, 2], r_ohm=0.0, x_ohm=[4.0, 0.1], b_us=[2e4, 0], rating_a=np.inf)
    units = Generators(["g", "h"], [1, 2], s_max_mva=1e3, p_min_mw=[0, least_mw], p_max_mw=[1e3, 1], min_pf=1.0)
    network, settings = Network(nodes, lines, generators=units), Settings(v_min=0.55, v_max=1.45, engine=engine)
    nose_mw = 10.0**2 / (2 * 4.0) / (1 - 4.0 * 2e4 * 0.5e-6)
    result = solve(network, 0, settings=settings)
    assert result.safe and result.status == "optimal"
    assert 1 + 5e-5 <= nose_mw / result.generators[0].p_mw <= 1 + 1e-4
