"""Reverse flow, fault level and reach under moving taps, against brute force. ROPF_TAP_SEEDS=50 tries more."""

import os
import threading
from dataclasses import replace

import numpy as np

from solver_core import Settings, sites
from solver_core.engines.taps import sites as under_taps
from solver_core.grid.problem import build_problem
from solver_core.grid.tree import radial_tree
from solver_core.network.applications import ReservedPlant
from solver_core.powerflow.lines import closed_lines
from tests.sites.brute import ABOVE_BOUND, flows, keeps_fault_limits, ratio_range, topologies
from tests.sites.test_limits import FURTHER, with_limits
from tests.taps.networks import EveryTap, regulated_network

SEEDS = range(int(os.environ.get("ROPF_TAP_SEEDS", 4)))
MOVING = Settings(regulate=True, workers=1)


def signed(seed):
    """Some have the fault level or the reach alone, which the others would hide."""
    network, rng = regulated_network(seed, nodes=6, ties=2), np.random.default_rng(seed + 5)
    count, lines = len(network.nodes), network.lines
    rated = np.where(rng.random(count) < 0.7, 1.0, np.nan)
    nodes = replace(network.nodes, sk_max_mva=900.0, sk_min_mva=600.0, max_fault_ka=rated)
    lines = replace(lines, trip_a=np.where((rng.random(len(lines)) < 0.4) & (lines.id != "T"), 1.0, np.nan))
    return with_limits(
        replace(network, nodes=nodes, lines=lines),
        seed,
        FURTHER[1:2] if seed == 1 else FURTHER[2:3] if seed % 4 == 0 else FURTHER[:3],
    )[0]


def fits(network, result, every, tree, node, outputs, reserved_mw=0.0):
    """By output: at every tap that rests, with the reserved plant at n3 on and off."""
    problem, kept = build_problem(network, result.settings), np.ones(len(outputs), bool)
    (case,), bus = problem.cases, network.nodes.position[node]
    for running in {0.0, reserved_mw}:
        demand, rests = np.tile(case.load, (len(outputs), 1)), np.zeros(len(outputs), bool)
        demand[:, bus] -= outputs
        demand[:, 3] -= running
        for positions, (_, grid, _) in every.variants.items():
            voltage, holds = flows(replace(problem, grid=grid), tree, case, demand, np.full(len(outputs), bus))
            resting = every.are_resting(positions, voltage.T)
            kept, rests = kept & (holds | ~resting), rests | resting
        kept &= rests
    infeed = np.maximum(-network.nodes.p_mw, 0) + reserved_mw * (network.nodes.id == "n3")
    fed, closed = replace(network.nodes, inverter_mva=infeed), closed_lines(problem.grid, tree.closed)
    for index in np.flatnonzero(kept):
        kept[index] = keeps_fault_limits(replace(network, nodes=fed), result, closed, node, outputs[index].real)
    return kept


def test_each_binds_and_is_a_column_and_nothing_fits_above_a_bound():
    stops = set()
    for seed in SEEDS:
        network, reserved_mw = signed(seed), 0.1 * (seed % 4 == 3)
        reserve = [ReservedPlant("R", "n3", reserved_mw)] if reserved_mw else None
        result = sites(network, 2, reserve=reserve, by_limit=True, settings=MOVING)
        grid, every = build_problem(network, MOVING).grid, EveryTap(network)
        assert result.status == "optimal"
        for site in result.sites:
            sizes = np.linspace(0, 8, 17) if site.bound_mw is None else site.bound_mw * ABOVE_BOUND[:5]
            outputs = np.outer(sizes, 1 + 1j * np.linspace(*ratio_range(result), 9)).ravel()
            for tree in topologies(grid, 2) if site.node in ("n2", "n5") or len(SEEDS) > 4 else ():
                assert not fits(network, result, every, tree, site.node, outputs, reserved_mw).any(), (seed, site)
            if site.capacity_mw:
                tree = radial_tree(grid, grid.closed ^ np.isin(network.lines.id, site.opened + site.closed))
                plan = np.array([(site.capacity_mw + 1j * site.q_mvar) * (1 - 1e-5)])
                assert fits(network, result, every, tree, site.node, plan, reserved_mw).all(), (seed, site)
                assert min(filter(None, site.by_limit.values())) >= 0.998 * site.capacity_mw
                if site.limit in FURTHER:
                    assert site.by_limit[site.limit] <= 1.02 * site.capacity_mw + 1e-3, (seed, site)
                    stops.add(site.limit)
    assert stops == set(FURTHER[:3])


def test_a_map_in_rounds_is_the_same_and_a_stopped_one_keeps_its_finished_rounds(monkeypatch):
    network, settings = regulated_network(2, nodes=7, ties=2), replace(MOVING, workers=2, independent_plants=True)
    whole = sites(network, (0, 2), settings=settings)
    monkeypatch.setattr(under_taps, "MOST_TOGETHER", 2)
    monkeypatch.setattr(under_taps, "LARGE_NODES", 0)
    assert whole.status == "optimal"
    for one, other in zip(sites(network, (0, 2), settings=settings).sites, whole.sites):
        assert one.status == other.status == "optimal"
        assert one.capacity_mw <= other.bound_mw and other.capacity_mw <= one.bound_mw

    cancel, searched = threading.Event(), under_taps.TapSiteSearch._searched

    def once(*given):
        answers = searched(*given)
        cancel.set()
        return answers

    monkeypatch.setattr(under_taps.TapSiteSearch, "_searched", once)
    stopped = sites(network, (0, 2), settings=settings, cancel=cancel)
    assert [site.k for site in stopped.sites if site.status == "optimal"] == [0, 0]
