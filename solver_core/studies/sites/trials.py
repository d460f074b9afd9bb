"""Load flows of many sites at once, each at any output and with the reserved plants on or off."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...grid.problem import Case, build_problem, with_plants_at
from ...grid.taps import moving_taps
from ...grid.tree import radial_tree
from ...network.applications import ReservedPlant, reserved_units
from ...network.model import Network
from ...powerflow.audit import case_state, holds, present_tree
from ...powerflow.batch import BatchFlow, Demand
from ...powerflow.connections import Connection, ConnectionAudit
from ...powerflow.plant_rules import without_generation
from ...powerflow.ramp import on_the_way
from ...powerflow.state import State
from ...results.sites import Site, SitesResult

MOST_FOR_EVERY_CORNER = 6  # reserved plants in one part of the network
MOST_VALUES = 250_000  # nodes times points in one state, so that it stays near the processor's cache
MOST_SITES = 64


class Trials:
    """`network` is as the search had it, but for the reserve's load cases: see `reserve.base_network`."""

    def __init__(self, network: Network, result: SitesResult) -> None:
        self._network, self._sign = network, 1.0 if result.kind == "generation" else -1.0
        self.problem = with_plants_at(build_problem(network, result.settings), result.min_pf)
        self._settings, self.workers = result.settings, self.problem.workers
        self.plants = reserved_units(result.reserve)
        self._own_shares = [1.0 if result.kind == "load" else hour.generation_share for hour in network.hours]
        self._audit = ConnectionAudit(network, result.settings, self.problem, result.violations, by_feeder=True)

    def of(self, sites: Sequence[Site]) -> Iterator[tuple[Trial, np.ndarray]]:
        """Each trial, with the places in `sites` of those that it is for."""
        connections = [self._connection(site) for site in sites]
        for part, indices in self._audit.grouped(connections):
            for first in range(0, len(indices), MOST_SITES):
                some = indices[first : first + MOST_SITES]
                yield Trial(part, [connections[index] for index in some], self.plants), np.array(some)

    def whole_state(self) -> State:
        """Of the whole network as it stands."""
        problem, nothing = self.problem, np.zeros((0, 1))
        at = present_tree(problem), problem.cases[0], np.zeros(0, np.int64)
        return case_state(self._network, self._settings, problem, *at, nothing, nothing)

    def _connection(self, site: Site) -> Connection:
        """Of 1 MW, with the site's power factor in each hour."""
        network, mw = self._network, site.capacity_mw or 0.0
        by_case = site.q_mvar_by_case or {}
        q_mvar = [
            by_case.get(hour.name, share * (site.q_mvar or 0.0)) for hour, share in zip(network.hours, self._own_shares)
        ]
        changed = self.problem.grid.line_branch[network.lines.rows(site.opened + site.closed)]
        per_mw = tuple(self._sign * q / mw if mw else 0.0 for q in q_mvar)
        return Connection(network.nodes.position[site.node], tuple(sorted(changed.tolist())), self._sign, per_mw)


class Trial:
    """Some sites that share a switching, on the part of the network that they touch. A corner is a mix of plants on."""

    def __init__(self, part: Any, sites: Sequence[Connection], plants: Sequence[ReservedPlant]) -> None:
        self.network, self.settings, self.problem = part.network, part.settings, part.problem
        grid, position = self.problem.grid, self.network.nodes.position
        closed = grid.closed.copy()
        closed[np.searchsorted(part.branches, sites[0].changed)] ^= True
        tree = radial_tree(grid, closed)
        assert tree is not None  # an exchange keeps the network radial
        self.tree, self._batch = tree, BatchFlow(grid, tree)
        self._nodes = np.searchsorted(part.nodes, [one.node for one in sites])
        self._sign, self._q_per_mw = sites[0].p_mw, np.array([one.q_mvar for one in sites])
        self.plants = [one for one in plants if one.node in position]
        self._plant_nodes = np.array([position[one.node] for one in self.plants], np.int64)
        self.hours = self.problem.cases[: len(self.network.hours)]
        self.cases = (*self.hours, *(case for case in self.problem.cases if case.at_knee and self._sign > 0))
        self.taps_move = moving_taps(self.network, self.settings, self.problem) is not None
        self._idle: dict[int, State] = {}

    @property
    def has_every_corner(self) -> bool:
        return len(self.plants) <= MOST_FOR_EVERY_CORNER

    @cached_property
    def corners(self) -> np.ndarray:
        return corners_of(self.plants, self.problem.grid.node_bus[self._plant_nodes], self.tree.parent)

    def batches(self, count: int) -> Iterator[slice]:
        """As many sites at a time as one state should have."""
        step = max(1, MOST_VALUES // (len(self.network.nodes) * self.corners.shape[1]))
        return (slice(first, first + step) for first in range(0, count, step))

    def idle(self, case: Case) -> State:
        """A point for each corner, with no new connection."""
        case = self.hours[case.hour]
        if case.hour not in self._idle:
            count, nothing = self.corners.shape[1], np.zeros((0, self.corners.shape[1]))
            no_nodes = self._nodes[:0]
            state = case_state(self.network, self.settings, self.problem, self.tree, case, no_nodes, nothing, nothing)
            load = Demand(
                np.append(state.load.bus, self._plant_nodes),
                np.append(state.load.power, [-one.given_mva(case.share) for one in self.plants]),
                np.append(state.load.row, 1 + np.arange(len(self.plants))),
                np.vstack([np.ones(count), self.corners]),
            )
            v_set = np.repeat(state.v_set, count, axis=1)
            bare = np.append(without_generation(self.network, state.load.bus, state.load.power), [0] * len(self.plants))
            self._idle[case.hour] = replace(state, load=load, v_set=v_set, batch=self._batch, bare_power=bare)
        return self._idle[case.hour]

    def running(self, case: Case, sites: np.ndarray, mw: np.ndarray) -> State:
        """A point for each of these sites in each corner, the corner running fastest."""
        count = self.corners.shape[1]
        own = case if self._sign > 0 else replace(case, share=1.0)  # a new load runs in full in every hour
        plants = self._nodes[sites], np.diag(self._sign * mw), np.diag(self._q_per_mw[sites, case.hour] * mw)
        output = case_state(self.network, self.settings, self.problem, self.tree, own, *plants).output
        output = np.repeat(output, count, axis=1)
        return self.idle(case).with_plants(np.tile(np.arange(count), len(sites)), self._nodes[sites], output)

    @cached_property
    def holds_off(self) -> np.ndarray:
        """By corner, with no new connection."""
        return np.asarray(np.all([holds(self.idle(case)) for case in self.hours], axis=0))

    def holds(self, mw: np.ndarray, sites: np.ndarray | None = None) -> np.ndarray:
        """[site, corner]: whether the audit passes that output."""
        sites = np.arange(len(mw)) if sites is None else sites
        kept = np.ones((len(sites), self.corners.shape[1]), bool)
        if self.settings.hold_without_generators or self.settings.independent_plants:
            kept &= self.holds_off
        for some in self.batches(len(sites)):
            for case in self.cases:
                state = self.running(case, sites[some], mw[some])
                ramps = self.problem.independent and not self.taps_move  # the audit follows moving taps' ramps itself
                for one in (state, *(on_the_way(state) if ramps else ())):
                    kept[some] &= holds(one).reshape(kept[some].shape)
        return kept


def corners_of(plants: Sequence[ReservedPlant], buses: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """[plant, corner]. Of many plants: all, none, those beyond each line, and all but those.

    A line carries most with the plants beyond it on one side, and the others where they move its voltage most.
    """
    count = len(plants)
    if count <= MOST_FOR_EVERY_CORNER:
        return np.asarray((np.arange(2**count) >> np.arange(count)[:, None]) & 1 > 0)
    beyond = np.zeros((len(parent), count), bool)
    for plant, bus in enumerate(buses.tolist()):
        while bus >= 0:
            beyond[bus, plant], bus = True, parent[bus]
    sets = np.vstack([beyond[beyond.any(axis=1)], np.ones(count, bool)])
    is_load = np.array([one.kind == "load" for one in plants])  # off, it raises what a generator does on
    return np.unique(np.vstack([sets ^ is_load, ~sets ^ is_load, np.zeros(count, bool)]), axis=0).T
