"""The audit of many single connections, each with a switching of its own, as a site map gives them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..base.limits import GENERATOR_LIMITS
from ..base.settings import Settings
from ..grid.curves import NO_CURVE
from ..grid.part import problem_part
from ..grid.problem import Problem, build_problem
from ..grid.taps import moving_taps, watches_afar
from ..grid.tree import radial_tree
from ..network.model import Network
from ..network.smallest import smallest_network
from ..results.plans import LimitState
from .audit import case_state, holds, judge, limits_in_force, present_tree, share_that_holds, worst_first
from .batch import TILE_HOURS, BatchFlow
from .ramp import on_the_way
from .state import State
from .switchings import READ_FROM_FLOWS, SwitchedFlow, SwitchedState

AT_ONCE = 4 * TILE_HOURS
FEW = 16  # connections; a switching with fewer is audited together with others
FEW_IF_LARGE, LARGE_NODES = 4, 1000  # in a large part, a sweep of its own soon pays for its setting up
POLL_SECONDS = 0.1
MOST_IN_JOB = 8 * AT_ONCE  # connections, so that the threads share a switching that has many
MOST_WAITING = 64  # switchings; each keeps its part of the network in memory


class Connection(NamedTuple):
    node: int  # a row of the node table
    changed: tuple[int, ...]  # branches
    p_mw: float  # given; a load is negative
    q_mvar: tuple[float, ...]  # by case


class ConnectionAudit:
    """A source holds its voltage, so a connection changes only the feeders that it or its switching touches.

    Those are run, with every feeder that breaks a limit as it stands. The others keep the load flow that they passed
    with. Under a limit at a source, its feeders count as one, and without `by_feeder` the whole network does.
    """

    def __init__(
        self, network: Network, settings: Settings, problem: Problem, broken: Sequence[LimitState], *, by_feeder: bool
    ) -> None:
        self._network, self._settings, self._problem = network, settings, problem
        grid, lines, tree = problem.grid, network.lines, present_tree(problem)
        in_force = limits_in_force(network, settings, problem)
        at_sources = any(limit.at == "source" or limit.across_feeders for limit in in_force)
        feeder, source = list(range(grid.bus_count)), list(range(grid.bus_count))
        for bus, parent in zip(tree.order.tolist(), tree.parent[tree.order].tolist()):
            if parent >= 0:
                source[bus] = source[parent]
                feeder[bus] = feeder[parent] if at_sources or parent != source[bus] else bus
        self._feeder, self._source = np.array(feeder), np.array(source)
        has_rated_couplers = np.isfinite(lines.rating_a[grid.line_branch < 0]).any()
        needs_tree = has_rated_couplers or any(case.grid for case in problem.cases)
        needs_tree = needs_tree or settings.inverter_curve != NO_CURVE or bool(moving_taps(network, settings, problem))
        self._pools = not needs_tree and {limit.name for limit in in_force} <= READ_FROM_FLOWS | GENERATOR_LIMITS
        by_feeder = by_feeder and not (settings.regulate and watches_afar(network, grid))
        if not by_feeder or has_rated_couplers or not all(state.kind.at for state in broken):
            self._feeder[:], broken = tree.order[0], ()
        rows = lines.rows([state.element for state in broken if state.kind.at == "line"])
        nodes = network.nodes.rows([state.element for state in broken if state.kind.at != "line"])
        concerned = np.concatenate([nodes, lines.from_node[rows], lines.to_node[rows]])
        self._parts: dict[frozenset[int], _Part] = {}
        self._broken = frozenset(self._feeder[grid.node_bus[concerned]].tolist())

    def grouped(self, connections: Sequence[Connection]) -> Iterator[tuple[_Part, list[int]]]:
        """The connections that share a switching and a part of the network, by their places in `connections`."""
        grid = self._problem.grid
        of_node = self._feeder[grid.node_bus].tolist()
        alike: dict[tuple[int, tuple[int, ...]], list[int]] = defaultdict(list)
        for index, one in enumerate(connections):
            alike[of_node[one.node], one.changed].append(index)
        parts: dict[frozenset[int], dict[tuple[int, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
        for (feeder, changed), indices in alike.items():
            touched = self._feeder[[end[branch] for branch in changed for end in (grid.from_bus, grid.to_bus)]]
            parts[self._broken.union(touched.tolist(), [feeder])][changed] += indices
        for feeders, switchings in parts.items():
            part = self._part(feeders)
            yield from ((part, indices) for indices in switchings.values())

    def holds(self, connections: Sequence[Connection], advance: Callable[[float], None] | None = None) -> np.ndarray:
        """`advance` hears, on this thread, what share of them has been run."""
        kept, is_run = np.zeros((2, len(connections)), bool)

        def check(part: _Part, indices: list[int]) -> None:
            for own, states in zip(_runs(indices, AT_ONCE), part.states([connections[index] for index in indices])):
                kept[own], is_run[own] = _all_hold(states), True

        def check_pooled(part: _Part, indices: list[int]) -> None:
            kept[indices] = _all_hold(part.pooled_states([connections[index] for index in indices]))
            is_run[indices] = True
            for index in indices:
                if not kept[index]:  # perhaps only for want of a patient load flow
                    check(part, [index])

        def finish(future: Future[None]) -> None:
            while advance:
                advance(np.count_nonzero(is_run) / len(is_run))
                if wait([future], POLL_SECONDS).done:
                    break
            future.result()

        with ThreadPoolExecutor(self._problem.workers) as pool:
            running: deque[Future[None]] = deque()
            for job in self._jobs(connections):
                running.append(pool.submit(check_pooled if job.is_pooled else check, job.part, job.indices))
                while len(running) > MOST_WAITING:
                    finish(running.popleft())
            for future in running:
                finish(future)
        return kept

    def _jobs(self, connections: Sequence[Connection]) -> Iterator[_Job]:
        """Within a part, the switchings that have few connections are pooled."""
        for _, groups in groupby(self.grouped(connections), key=lambda group: id(group[0])):
            rest: list[int] = []
            for part, indices in groups:
                if self._pools and len(indices) < (FEW_IF_LARGE if len(part.nodes) > LARGE_NODES else FEW):
                    rest += indices
                else:
                    yield from (_Job(part, some, False) for some in _runs(indices, MOST_IN_JOB))
            yield from (_Job(part, some, True) for some in _runs(rest, AT_ONCE))

    def states(self, connection: Connection) -> list[tuple[str, State]]:
        """Of the feeders that it concerns, by the name of their case."""
        grid = self._problem.grid
        ends = [end[branch] for branch in connection.changed for end in (grid.from_bus, grid.to_bus)]
        feeders = self._broken.union(self._feeder[[grid.node_bus[connection.node], *ends]].tolist())
        return next(self._part(feeders).states([connection]))

    def share_that_holds(self, connection: Connection) -> tuple[float | None, LimitState]:
        """For one that fails: how much of it holds, if any, and the limit that stops more."""
        whole = self._part(frozenset(self._feeder.tolist()))

        def broken(share: float) -> tuple[LimitState, ...]:
            q_mvar = tuple(share * q for q in connection.q_mvar)
            (states,) = whole.states([connection._replace(p_mw=share * connection.p_mw, q_mvar=q_mvar)])
            return worst_first([one for case, state in states for one in judge(state, case)[0]])

        if found := broken(0.0):
            return None, found[0]
        (kept,), (above,) = share_that_holds(lambda share: not broken(share[0]))
        return float(kept), broken(above)[0]

    def _part(self, feeders: frozenset[int]) -> _Part:
        """Under moving taps a part is kept, and with it its grid at each tap."""
        if not self._settings.regulate:
            return self._new_part(feeders)
        if feeders not in self._parts:
            self._parts = {} if len(self._parts) >= MOST_WAITING else self._parts
            self._parts[feeders] = self._new_part(feeders)
        return self._parts[feeders]

    def _new_part(self, feeders: frozenset[int]) -> _Part:
        chosen = np.zeros(len(self._feeder), bool)
        chosen[list(feeders)] = True
        kept = chosen[self._feeder]
        kept[self._source[list(feeders)]] = True
        network, problem = self._network, self._problem
        nodes = kept[problem.grid.node_bus]
        if kept.all():
            return _Part(network, self._settings, problem, np.arange(problem.grid.branch_count), np.flatnonzero(nodes))
        return _Part(
            network.part(nodes),
            self._settings,
            *problem_part(problem, kept, nodes[network.lines.from_node] & nodes[network.lines.to_node]),
            np.flatnonzero(nodes),
        )


class _Part(NamedTuple):
    network: Network
    settings: Settings
    problem: Problem
    branches: np.ndarray  # which of the whole network's they are
    nodes: np.ndarray

    def states(self, connections: Sequence[Connection]) -> Iterator[list[tuple[str, State]]]:
        """For some of the connections at a time, which share their switching, the states of each case, by name."""
        grid, closed = self.problem.grid, self.problem.grid.closed.copy()
        closed[np.searchsorted(self.branches, connections[0].changed)] ^= True
        tree = radial_tree(grid, closed)
        assert tree is not None  # an exchange keeps the network radial
        batch = BatchFlow(grid, tree) if len(connections) > 2 else None
        ramps = self.problem.independent and not moving_taps(*self[:3])  # the audit follows moving taps' ramps itself
        for first in range(0, len(connections), AT_ONCE):
            rows, _, p_mw, q_mvar = zip(*connections[first : first + AT_ONCE])
            nodes, p = np.searchsorted(self.nodes, rows), np.diag(p_mw)
            states = []
            for case, q in zip(self.problem.cases, zip(*q_mvar)):
                points = len(rows) if case.share else 1  # without the plants, all points are one
                state = case_state(*self[:3], tree, case, nodes, p[:, :points], np.diag(q)[:, :points])
                state = replace(state, batch=batch if points > 2 and not case.grid else None)
                lower = on_the_way(state) if ramps and case.share else []
                states += [(case.name, one) for one in (state, *lower)]
            yield states

    def pooled_states(self, connections: Sequence[Connection]) -> list[tuple[str, State]]:
        """The same for connections with different switchings, where no limit needs to know the tree."""
        rows, changed, p_mw, q_mvar = zip(*connections)
        batch = SwitchedFlow(self.problem.grid, [np.searchsorted(self.branches, own) for own in changed])
        nodes, tree = np.searchsorted(self.nodes, rows), present_tree(self.problem)
        states: list[tuple[str, State]] = []
        for case, q in zip(self.problem.cases, zip(*q_mvar)):
            one = case_state(*self[:3], tree, case, nodes, np.diag(p_mw), np.diag(q))
            load = replace(one.load, series=np.ones((1, len(rows))))
            state = SwitchedState(**{**vars(one), "load": load, "batch": batch})
            lower = on_the_way(state) if self.problem.independent and case.share else []
            states += [(case.name, own) for own in (state, *lower)]
        return states


class _Job(NamedTuple):
    part: _Part
    indices: list[int]
    is_pooled: bool


def _runs(indices: list[int], length: int) -> list[list[int]]:
    return [indices[first : first + length] for first in range(0, len(indices), length)]


def _all_hold(states: list[tuple[str, State]]) -> np.ndarray:
    return reduce(np.logical_and, (holds(state) for _, state in states))


def exercise_batch() -> None:
    network, settings = smallest_network(), Settings(workers=1)
    checker = ConnectionAudit(network, settings, build_problem(network, settings), (), by_feeder=False)
    for count in (1, FEW):
        checker.holds([Connection(2, (), 0.0, (0.0,))] * count)
