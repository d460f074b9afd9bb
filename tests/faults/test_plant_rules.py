"""Inverter curves and the voltage change of all generation, against brute force on plain load flows."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from solver_core import InputError, SetPoint, Settings, flexible, flow, sites, solve
from solver_core.grid.problem import build_problem
from solver_core.network.hourly_profiles import HourlyProfiles
from solver_core.network.model import Generators, Lines, Network, Nodes
from solver_core.powerflow.audit import case_state, present_tree
from solver_core.powerflow.meshed import meshed_flow
from solver_core.powerflow.state import State
from tests.support import random_network

PF = 0.9
RULES = {
    "total": Settings(v_min=0.9, max_total_voltage_change=3.0),
    "q-u": Settings(v_min=0.9, inverter_curve="q-u"),
    "cos-phi-p": Settings(v_min=0.9, inverter_curve="cos-phi-p"),
    "both": Settings(v_min=0.9, inverter_curve="q-u", curve_dead_band=1.0, max_total_voltage_change=3.0),
}


def reference(network, settings, node, mw):
    """Whether a plant keeps the limits, and its Mvar, by the meshed solver and a root search for its curve."""
    hour, widest = network.hours[0], np.tan(np.arccos(PF))

    def run(p, q, load=hour):
        own = np.arange(len(hour.p_mw)) == node
        return meshed_flow(network, replace(load, p_mw=load.p_mw - p * own, q_mvar=load.q_mvar - q * own))

    def off_curve(q):
        start, end = settings.curve_dead_band / 100, settings.curve_end / 100
        away = abs(run(mw, q).voltage[node]) - 1
        return q - mw * widest * np.interp(away, [-end, -start, start, end], [1, 0, 0, -1])

    points = [(mw, 0.0)]
    if settings.inverter_curve == "cos-phi-p":
        points = [(mw, -widest * mw), (mw / 2, 0.0)]
    elif settings.inverter_curve == "q-u" and mw:
        points = [(mw, brentq(off_curve, -1.001 * widest * mw, 1.001 * widest * mw, xtol=1e-8))]
    draws, lines = hour.p_mw >= 0, network.lines
    bare = abs(run(0, 0, replace(hour, p_mw=hour.p_mw * draws, q_mvar=hour.q_mvar * draws)).voltage)
    for found in (run(*point) for point in points):
        v = abs(found.voltage)
        amperes = abs(found.entering_mva[:, 0]) / v[lines.from_node] * 100 / 3**0.5
        change = abs(v - bare).max() - (settings.max_total_voltage_change or 100) / 100
        if max(v.max() - 1.05, 0.9 - v.min(), change) > 2e-6 or (amperes > lines.rating_a * 1.00002).any():
            return False, points[0][1]
    return True, points[0][1]


def most_mw(network, settings, node):
    low, high = 0.0, 8.0
    if not reference(network, settings, node, 0.0)[0]:
        return 0.0
    for _ in range(13):
        middle = (low + high) / 2
        low, high = (middle, high) if reference(network, settings, node, middle)[0] else (low, middle)
    return low


def switchings(network):
    lines = network.lines
    for opened, closed in itertools.product(lines.id[lines.closed], lines.id[~lines.closed]):
        try:
            flow(network, opened=[opened], closed=[closed])
        except InputError:
            continue
        yield network.switched([opened], [closed])


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(3))
def test_plans_and_sites_hold_and_their_bounds_are_true(rule, seed):
    settings, network, node = RULES[rule], random_network(seed, nodes=6, ties=1), 5
    min_pf = 1.0 if rule == "total" else PF
    plant = Generators(id=["g"], node=[node], s_max_mva=20.0, p_max_mw=8.0, min_pf=min_pf)
    network = replace(network, generators=plant)
    today = most_mw(network, settings, node)
    best = {0: today, 2: max(today, *(most_mw(one, settings, node) for one in switchings(network)))}
    answers = [
        (one.k, one.status, one.total_mw, one.generators[0].q_mvar, one.bound, one)
        for one in solve(network, [0, 2], settings=settings).steps
    ]
    for one in sites(network, [0, 2], nodes=["n5"], min_pf=min_pf, settings=settings).sites:
        answers.append((one.k, one.status, one.capacity_mw, one.q_mvar, one.bound_mw, one))
    for k, status, mw, q_mvar, bound, answer in answers:
        holds, expected = reference(network.switched(answer.opened, answer.closed), settings, node, mw)
        assert holds and q_mvar == pytest.approx(expected, abs=1e-5)
        assert bound >= best[k] - 1e-3 and mw >= today * 0.998 - 1e-3
        assert status == "unproven" or mw >= best[k] * 0.998 - 1e-3
        assert status == "optimal" or not (rule == "total" and k == 0)


def weak_feeder(r_ohm, x_ohm, **nodes):
    return Network(
        Nodes(id=["S", "a", "b"], kv=10.0, is_source=[1, 0, 0], **nodes),
        Lines(id=["Sa", "ab"], from_node=[0, 1], to_node=[1, 2], r_ohm=r_ohm, x_ohm=x_ohm, rating_a=900.0),
        Generators(id=["g", "h"], node=[1, 2], s_max_mva=9.0, p_max_mw=[2.0, 8.0], min_pf=PF),
    )


def test_a_curve_is_proven_where_the_plant_s_own_voltage_binds():
    (site,) = sites(weak_feeder(2.0, 1.0), 0, nodes=["b"], settings=replace(RULES["q-u"], curve_end=8.0)).sites
    assert (site.status, site.limit) == ("optimal", "v_max")
    assert site.q_mvar / site.capacity_mw == pytest.approx(-0.5 * np.tan(np.arccos(PF)), rel=3e-3)


def test_half_output_decides_on_a_reactive_feeder():
    (site,) = sites(weak_feeder(2.0, 3.0), 0, nodes=["b"], settings=RULES["cos-phi-p"]).sites
    assert (site.status, site.limit, site.limit_case) == ("unproven", "v_max", "base, half output")
    assert site.capacity_mw == pytest.approx(most_mw(weak_feeder(2.0, 3.0), RULES["cos-phi-p"], 2), rel=2e-3)


def test_two_plants_on_a_steep_curve_settle_on_it():
    network, settings = weak_feeder(2.0, 4.0), replace(RULES["q-u"], curve_end=2.5)
    plan = solve(network, 0, settings=settings)
    assert plan.safe and plan.total_mw > 2
    for unit, node in zip(plan.generators, plan.nodes[1:]):
        depth = np.interp(node.v_pu, [0.975, 0.98, 1.02, 1.025], [-1, 0, 0, 1])
        assert unit.q_mvar == pytest.approx(-depth * unit.p_mw * np.tan(np.arccos(PF)), abs=1e-5)


def test_generation_behind_a_net_load_uses_up_the_voltage_change():
    hidden = weak_feeder(2.0, 1.0, p_mw=[0, 0, 0.1], generation_mw=[np.nan, np.nan, 0.4])
    (site,) = sites(hidden, 0, nodes=["b"], min_pf=1.0, settings=RULES["total"]).sites
    bare = weak_feeder(2.0, 1.0, p_mw=[0, 0, 0.5])
    assert site.capacity_mw == pytest.approx(most_mw(bare, RULES["total"], 2) - 0.4, abs=2e-3)
    assert (site.status, site.limit) == ("optimal", "total_voltage_change")


@pytest.mark.parametrize("rule", ["q-u", "cos-phi-p"])
def test_a_flexible_plant_follows_its_curve(rule):
    network, year = weak_feeder(2.0, 1.0), HourlyProfiles(np.ones(2), np.array([0.25, 1.0]))
    hours = flexible(network, year, node="b", size_mw=2.0, k=0, settings=RULES[rule]).before
    assert hours.delivered_mw[0] == pytest.approx(0.5) and hours.q_mvar[0] == pytest.approx(0, abs=1e-6)
    state = flow(network, generators=[SetPoint("h", hours.delivered_mw[1], hours.q_mvar[1])])
    assert state.nodes[2].v_pu == pytest.approx(1.05, abs=1e-5) and hours.q_mvar[1] < -0.3


def test_settings_that_contradict_are_refused():
    for given in ({"inverter_curve": "q-u", "fixed_pf": 0.95}, {"curve_end": 1.0}):
        with pytest.raises(InputError, match="curve"):
            Settings(**given)


def test_two_threads_can_be_in_a_state_s_load_flow_at_once():
    """A lock that all states share deadlocks under Q(U), where one state's flows wait for another's."""
    meeting = threading.Barrier(2, timeout=20)

    class Meeting(State):
        def quick_flows(self):
            meeting.wait()
            return super().quick_flows()

    network, none = weak_feeder(2.0, 1.0), np.zeros((2, 1))
    problem = build_problem(network, Settings())
    state = case_state(network, Settings(), problem, present_tree(problem), problem.cases[0], np.arange(2), none, none)
    with ThreadPoolExecutor(2) as pool:
        assert all(pool.map(lambda _: Meeting(**vars(state)).flows.converged.all(), range(2)))


def test_without_existing_generation_the_total_change_is_proven_under_switching():
    network = random_network(1, nodes=6, ties=1)
    network = replace(network, nodes=replace(network.nodes, p_mw=np.abs(network.nodes.p_mw)))
    of_new = replace(RULES["total"], max_total_voltage_change=None, max_voltage_change=3.0)
    plan = solve(network, 2, settings=RULES["total"])
    assert (plan.status, plan.total_mw) == ("optimal", pytest.approx(solve(network, 2, settings=of_new).total_mw, 2e-4))
    assert sites(network, 2, settings=RULES["total"]).status == "optimal"


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_bound_without_any_plan_proves_nothing_and_warns_of_no_arithmetic():
    result = solve(random_network(0, nodes=6, ties=1), 2, settings=Settings(max_total_voltage_change=0.01))
    assert result.status != "optimal" and result.total_mw is None
