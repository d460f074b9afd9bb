"""Least losses with many switch changes, on a network that only feeds loads: opening its mesh loop by loop."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Callable

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from ...base.control import relative_gap
from ...grid.arcs import arcs_leaving, fed_buses
from ...grid.problem import Problem
from ...grid.tree import radial_tree
from .ladder import Found
from .layout import UNLIMITED
from .mesh import AT_TREE, BUS, FRAME, FREE, KEPT, LABEL, LEAST_WEIGHT, LINE, OPENED, Mesh, Stack, descend
from .partition.search import Partition

_MOST_NUMBERS = 3e7  # in the stack of circulations: 240 MB
_WORK_PER_CALL = 2e7  # line × loop steps between looks at the clock
_NODES_PER_TURN = 5000
_NEIGHBOURHOODS = (4, 8)  # loops set free at a time while good plans are sought
_NODES_PER_NEIGHBOURHOOD = 3000
_EQUAL = 1e-7
_MANY_LOOPS = 16  # with fewer, opening them one by one is always quick
_WORK_BEFORE_PRICES = 1e6  # turns × lines × loops²: about a second
# Shares of the gap. The floor is this far under the best plan, and no plan with fewer changes is that near the floor.
_FLOOR_SHARE, _FEWER_SHARE = 0.8, 0.82
_PARTS_FOR_FEWER = 24  # searched for each smaller budget, once the losses are proven
_Trial = tuple[np.ndarray, float]  # which lines are closed, and the losses


def suits(problem: Problem) -> bool:
    """The floor needs flows that only grow, and voltages that only fall, as losses and loads are added."""
    grid, drawn = problem.grid, problem.cases[0].load[~problem.grid.is_source]
    shunts = (grid.bus_shunt, grid.closed_shunt, grid.open_shunt)
    passive = all((part.real >= 0).all() and (part.imag >= 0).all() for part in (drawn, grid.z, *shunts))
    fits = (grid.switchable & ~grid.closed).sum() ** 2 * grid.branch_count <= _MOST_NUMBERS
    untapped = (grid.ratio == 1).all() and problem.cases[0].grid is None
    return bool(len(problem.units) == 0 and problem.loss_weight > 0 and untapped and passive and fits)


def may_need_prices(problem: Problem) -> bool:
    return bool((problem.grid.switchable & ~problem.grid.closed).sum() >= _MANY_LOOPS) and suits(problem)


def exercise_prices(problem: Problem) -> None:
    partition = Partition(
        _build_mesh(problem), ~problem.grid.switchable, 1.0, lambda _: None, lambda _: 0.0, lambda: False
    )
    partition.prove(1, lambda: 1e-30)


class LeastLosses:
    def __init__(
        self,
        problem: Problem,
        plans: dict[int, Found],
        judge: Callable[[np.ndarray], float],
        stopped: Callable[[], bool],
    ) -> None:
        """`judge` solves one switching exactly, keeps it in `plans` (by ties closed) if good, and gives its ceiling."""
        self._problem, self._plans, self._judge, self._stopped = problem, plans, judge, stopped
        self._mesh, grid = _build_mesh(problem), problem.grid
        self._ties = np.flatnonzero(grid.switchable & ~grid.closed)
        self._ends = [
            np.where(grid.is_source[bus], grid.is_source.argmax(), bus) for bus in (grid.from_bus, grid.to_bus)
        ]
        hops = 1.0 + 5 * (grid.is_source[grid.from_bus] | grid.is_source[grid.to_bus])  # feeders barely meet there
        self._hops = coo_matrix((hops, self._ends), shape=(grid.bus_count,) * 2).tocsr()
        self._ceiling = math.inf
        self._partition: Partition | None = None

    @property
    def ceiling(self) -> float:
        by_prices = -self._problem.loss_weight * self._partition.floor if self._partition else math.inf
        return min(self._ceiling, by_prices)

    def run(self, most_ties: int) -> None:
        """The proof takes turns with a search for better plans, which shorten it."""
        stack, judged = _new_stack(self._problem, self._mesh, self._problem.grid.closed, self._ties), -math.inf
        random, prices_left = np.random.default_rng(0), may_need_prices(self._problem)
        for turn in itertools.count():
            for tree in self._trees(self._mesh, stack, lambda: self._limits(most_ties), _NODES_PER_TURN):
                judged = max(judged, self._judge(tree))
            floor = min(_open_floor(stack), self._limits(most_ties)[most_ties])
            ceiling = max(judged, -self._problem.loss_weight * floor if floor < UNLIMITED else -math.inf)
            self._ceiling = min(self._ceiling, ceiling)
            if stack.depth[0] < 0 or self._stopped():
                return
            work = (turn + 1) * len(self._mesh.lines) * len(self._ties) ** 2
            if prices_left and work >= _WORK_BEFORE_PRICES and self._limits(most_ties)[most_ties] < UNLIMITED:
                prices_left = False
                if self.prove_by_prices(most_ties):
                    return
            if turn == 0 or most_ties == len(self._ties):
                self._explore(most_ties, random if turn else None)

    def prove_by_prices(self, most_ties: int) -> bool:
        """It needs losses to beat. Once they are proven, it looks for plans within the gap that close fewer ties."""
        problem, budget, offered = self._problem, most_ties, set()

        def offer(closed: np.ndarray) -> None:
            if (budget, closed.tobytes()) in offered:
                return
            offered.add((budget, closed.tobytes()))
            closed, losses = self._polished((closed, UNLIMITED), budget, _NEIGHBOURHOODS[0])
            if losses < self._limits(budget)[closed[self._ties].sum()]:
                self._judge(closed)

        def judge(closed: np.ndarray) -> float:
            return -self._judge(closed) / problem.loss_weight

        def target() -> float:
            best = max((plan.value for ties, plan in self._plans.items() if ties <= most_ties), default=-math.inf)
            return min(-best * (1 - _FLOOR_SHARE * problem.gap), 1e-12 - problem.cutoff) / problem.loss_weight

        def fewest() -> int:
            gaps = {ties: relative_gap(plan.value, self._ceiling) for ties, plan in self._plans.items()}
            return min((ties for ties, gap in gaps.items() if gap < 0.999 * problem.gap), default=0)

        self._partition = partition = Partition(
            self._mesh, ~problem.grid.switchable, target(), offer, judge, self._stopped
        )
        is_proven = partition.prove(most_ties, target)
        floor, self._partition = min(partition.floor, target()), None
        self._ceiling = min(self._ceiling, -problem.loss_weight * floor)
        near = floor * (1 + _FEWER_SHARE * problem.gap)
        while is_proven and 0 <= fewest() - 1 < budget:
            budget = fewest() - 1
            partition.prove(budget, lambda: near if fewest() > budget else -math.inf, _PARTS_FOR_FEWER)  # noqa: B023
        return is_proven

    def _trees(self, mesh: Mesh, stack: Stack, limits: Callable[[], np.ndarray], nodes: int) -> Iterator[np.ndarray]:
        """Each tree under the limits that the next `nodes` nodes of the search reach."""
        portion = int(max(1, _WORK_PER_CALL / (len(mesh.lines) * (len(stack.frames) + 20))))
        while nodes > 0 and stack.depth[0] >= 0 and not self._stopped():
            if descend(mesh, stack, limits(), min(portion, nodes)) == AT_TREE:
                yield stack.status[-1] != OPENED
            else:
                nodes -= portion

    def _explore(self, most_ties: int, random: np.random.Generator | None) -> None:
        """Polishes the best plan. With `random`, it is first crossed with a good tree for somewhat other loads."""
        plans = [plan for ties, plan in self._plans.items() if ties <= most_ties]
        if not plans:
            return
        best = max(plans, key=lambda plan: plan.value)
        tree = best.state > 0, -best.value / self._problem.loss_weight
        if random:
            buses = self._mesh.buses.copy()
            scale = random.lognormal(-0.5, 1.0, len(buses))
            buses["p"], buses["q"], buses["nu_lo"] = buses["p"] * scale, buses["q"] * scale, 0.01
            start = self._problem.grid.closed, UNLIMITED
            other, _ = self._better(self._mesh._replace(buses=buses), start, self._ties, most_ties)
            worse = self._polished((other, UNLIMITED), most_ties, _NEIGHBOURHOODS[0])
            tree, worse = sorted((tree, worse), key=lambda one: one[1])
            tree = self._better(self._mesh, tree, np.flatnonzero(worse[0] & ~tree[0]), most_ties)
            if (tree[0] == best.state).all():
                return
        for size in _NEIGHBOURHOODS:
            tree = self._polished(tree, most_ties, size)
            self._judge(tree[0])

    def _polished(self, tree: _Trial, most_ties: int, size: int) -> _Trial:
        """Frees the open lines nearest to each open point in turn, until that gains nothing."""
        switchable, before, tried = self._problem.grid.switchable, math.inf, set()
        while tree[1] < before and not self._stopped():
            before = tree[1]
            for seed in np.flatnonzero(switchable & ~tree[0]):
                if self._stopped():
                    break
                distance = dijkstra(
                    self._hops, directed=False, indices=[bus[seed] for bus in self._ends], min_only=True
                )
                lines = np.flatnonzero(switchable & ~tree[0])
                nearest = np.argsort(np.minimum(*(distance[bus[lines]] for bus in self._ends)), kind="stable")[:size]
                if frozenset(lines[nearest]) not in tried:
                    tried.add(frozenset(lines[nearest]))
                    tree = self._better(self._mesh, tree, lines[nearest], most_ties)
        return tree

    def _better(self, mesh: Mesh, tree: _Trial, freed: np.ndarray, most_ties: int) -> _Trial:
        stack = _new_stack(self._problem, mesh, tree[0], freed)
        limits = np.where(np.arange(len(mesh.lines) + 2) <= most_ties, tree[1] * (1 - _EQUAL), -np.inf)
        for closed in self._trees(mesh, stack, lambda: limits, _NODES_PER_NEIGHBOURHOOD):
            tree = closed, float(stack.frames["floor"][-1])
            limits[: most_ties + 1] = tree[1] * (1 - _EQUAL)
        return tree

    def _limits(self, most_ties: int) -> np.ndarray:
        """The losses to beat, by ties closed. A plan with fewer changes than the best may be worse by up to the gap."""
        problem = self._problem
        limits = np.full(problem.grid.branch_count + 2, min(UNLIMITED, -problem.cutoff / problem.loss_weight + 1e-12))
        for ties, plan in self._plans.items():
            if ties <= most_ties:
                losses = -plan.value / problem.loss_weight
                limits = np.minimum(
                    limits, losses * np.where(np.arange(len(limits)) < ties, 1 + problem.gap, 1 - _EQUAL)
                )
        limits[most_ties + 1 :] = -np.inf
        return limits


def _open_floor(stack: Stack) -> float:
    """The least floor among the parts not yet searched."""
    floors = [math.inf]
    for frame, children in zip(stack.frames[: stack.depth[0] + 1], stack.floors):
        if frame["children"] < 0:
            floors.append(frame["floor"])
        elif frame["tried"] < frame["children"]:
            floors.append(children[frame["tried"]])
    return float(min(floors))


def _build_mesh(problem: Problem) -> Mesh:
    grid, case = problem.grid, problem.cases[0]
    buses, lines = np.zeros(grid.bus_count, BUS), np.zeros(grid.branch_count, LINE)
    drawn = case.load * ~grid.is_source
    buses["p"], buses["q"], buses["is_source"] = drawn.real, drawn.imag, grid.is_source
    buses["nu_lo"] = problem.v_min**2
    buses["nu_hi"] = np.where(grid.is_source, case.v_set, problem.v_max) ** 2
    lines["r"], lines["x"], lines["is_tie"] = grid.z.real, grid.z.imag, ~grid.closed
    fed = fed_buses(grid)
    first, out = arcs_leaving(fed, grid.bus_count)
    buses["first_out"], buses["end_out"] = first[:-1], first[1:]
    light = int((grid.z.real < LEAST_WEIGHT * buses["nu_hi"].max()).sum())
    return Mesh(buses, lines, fed, out, float(light * LEAST_WEIGHT * abs(drawn.sum()) ** 2))


def _new_stack(problem: Problem, mesh: Mesh, closed: np.ndarray, freed: np.ndarray) -> Stack:
    """The tree `closed`, with the open lines `freed` closed too."""
    grid, tree = problem.grid, radial_tree(problem.grid, closed)
    assert tree is not None  # every plan is radial
    frames, lines = len(freed) + 1, grid.branch_count
    stack = Stack(
        frames=np.zeros(frames, FRAME),
        status=np.zeros((frames, lines), np.int8),
        weights=np.zeros((frames, lines)),
        flows=np.zeros((frames, 2, lines)),
        loops=np.zeros((frames, len(freed), lines)),
        children=np.zeros((frames, lines), np.int64),
        floors=np.zeros((frames, lines)),
        depth=np.zeros(1, np.int64),
        labels=np.zeros(grid.bus_count, LABEL),
        queue=np.zeros(grid.bus_count + 1, np.int64),
        spread=np.zeros(lines),
        marks=np.zeros(lines, np.int8),
        least=np.zeros((2 * lines, 2)),
    )
    stack.status[0] = np.where(closed, np.where(grid.switchable, FREE, KEPT), OPENED)
    stack.status[0, freed] = FREE
    stack.frames["children"][0] = -1
    stack.frames["changes"][0] = ((stack.status[0] == OPENED) & grid.closed).sum()
    stack.weights[0] = np.maximum(grid.z.real / mesh.buses["nu_hi"].max(), LEAST_WEIGHT)

    # Both the loads and each freed line's circulation are carried along the tree.
    drawn = np.zeros((grid.bus_count, 2 + len(freed)))
    drawn[:, 0], drawn[:, 1], columns = mesh.buses["p"], mesh.buses["q"], 2 + np.arange(len(freed))
    drawn[grid.from_bus[freed], columns] += 1
    drawn[grid.to_bus[freed], columns] -= 1
    fed = tree.order[tree.parent[tree.order] >= 0]
    for bus, parent in zip(fed[::-1].tolist(), tree.parent[fed[::-1]].tolist()):
        drawn[parent] += drawn[bus]
    carried = np.zeros((lines, drawn.shape[1]))
    carried[tree.feed[fed]] = drawn[fed] * np.where(grid.to_bus[tree.feed[fed]] == fed, 1, -1)[:, None]
    carried[freed, columns] = 1
    stack.flows[0], stack.loops[0] = carried.T[:2], carried.T[2:]
    return stack
