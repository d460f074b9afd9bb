"""A set of ties is given up only for sites that gain by it under no choice of open points."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from solver_core import sites
from solver_core.engines.sitemap import search
from solver_core.engines.sitemap.given import build_given
from solver_core.engines.sitemap.hopes import Hopes
from solver_core.engines.sitemap.tables import UNLIMITED_MW, new_best
from solver_core.grid.problem import build_problem
from solver_core.studies.sites.run import q_ratios
from tests.sites.brute import topologies
from tests.sites.test_properties import random_study
from tests.support import random_network


def sifted_sets(seed, nodes=9, ties=3, change=lambda network: network):
    """For each set of ties: the sites that have a plan with it, and those it keeps just under and at twice that."""
    network, options = random_study(seed, nodes=nodes, ties=ties)
    settings, kind = replace(options["settings"], independent_plants=seed % 5 == 0), options["kind"]
    problem = build_problem(change(network), settings, 1e-3)
    grid = problem.grid
    given = build_given(problem, -1.0 if kind == "load" else 1.0, q_ratios(kind, options["min_pf"], settings))
    searcher, buses = search.Searcher(problem, given), np.flatnonzero(~grid.is_source)
    searcher.given = given._replace(suspects=searcher.failing_zones())
    everyone, stop = (1 << len(buses)) - 1, np.zeros(1, np.int64)
    plans = defaultdict(lambda: new_best(given, buses, 2 * ties, stop))
    for tree in topologies(grid, 6):
        with searcher.switched(np.flatnonzero(tree.closed != grid.closed).tolist()):
            searcher.search(plans[tuple(np.flatnonzero(tree.closed & ~grid.closed))], everyone, 0)
    for closed, best in plans.items():
        own = sum(1 << site for site, p in enumerate(best.p) if 0.01 < p < UNLIMITED_MW / 4)
        kept = []
        for share in (0.9999 / (1 + given.gap), 2.0):
            hopes = Hopes(np.array([closed or (-1,)]), np.array([own]), np.arange(grid.branch_count))
            lower = best._replace(p=share * best.p, unproven=np.zeros(len(buses)))
            kept.append(int(searcher._sifted(lower, hopes).sites.sum()))
        yield own, *kept


def test_a_set_keeps_each_site_that_has_a_plan_with_it():
    tried = given_up = 0
    for seed in range(600, 640):
        for own, just_under, at_twice in sifted_sets(seed):
            assert just_under == own, seed
            tried, given_up = tried + len(search.members(own)), given_up + len(search.members(own & ~at_twice))
    assert given_up > 0.7 * tried > 500


def test_a_set_keeps_a_site_that_meets_a_rating_at_its_highest_voltage():
    """There the rating cuts with the site's own ν. With v_max just above the sources, many sites meet both."""

    def tight(network):
        highest = np.full(len(network.nodes), np.nanmax(network.nodes.v_set_pu[network.nodes.is_source]) + 0.005)
        lines = replace(network.lines, rating_a=np.minimum(network.lines.rating_a, 150.0))
        return replace(network, nodes=replace(network.nodes, v_max_pu=highest), lines=lines)

    tried = 0
    for seed in range(660, 690):
        for own, just_under, _ in sifted_sets(seed, change=tight):
            assert just_under == own, seed
            tried += len(search.members(own))
    assert tried > 300


@pytest.mark.parametrize("seed", range(650, 656))
def test_the_map_is_that_of_a_search_without_sets(seed, monkeypatch):
    """With many feeders, so that some ties are too far to change a site's zone, and some of those mend a feeder."""
    _, options = random_study(seed)
    network = random_network(seed, nodes=18, ties=5, sources=6, equipment=seed % 2 == 0)
    network = replace(network, nodes=replace(network.nodes, p_mw=4 * network.nodes.p_mw))
    sifted = sites(network, (4, 6), **options)
    monkeypatch.setattr(search, "LARGEST_SET", 0)
    for one, other in zip(sifted.sites, sites(network, (4, 6), **options).sites):
        assert one.status == other.status
        if one.capacity_mw is not None:
            assert one.capacity_mw <= other.bound_mw and other.capacity_mw <= one.bound_mw
