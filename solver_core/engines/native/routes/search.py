"""A ceiling for any number of changes: branch and bound over the generators' routes to a source, the best first."""

from __future__ import annotations

from functools import partial

import numpy as np

from ....base.compiled import lean_entry, lean_kernel, record
from ..layout import Flat
from ..runner import Runner
from .chains import UNDECIDED, Chains, build_chains
from .flow import Net, build_net, most_flow, rising_flow, tip_of

# The switchings of step `above` in which `end` feeds its junction. `tip` is the junction to decide next, or -1.
STEP = record("ceiling", "above end tip ties")
FEWEST_TIES = 3  # smaller budgets are spared compiling this search
_MOST_STEPS = 1_000_000  # 48 MB
_ROUNDING = 1e-9  # relative


def can_route(flat: Flat, most_ties: int) -> bool:
    wanted = most_ties >= FEWEST_TIES and flat.generation_weight > 0
    return bool(wanted and (flat.running[0] == 1).all() and (flat.lines[0]["r"] >= 0).all())


class Routes:
    def __init__(self, flat: Flat, state: np.ndarray, most_ties: int) -> None:
        self._graph = graph = build_chains(flat, state)
        self._net, self._most_ties, self._weight = build_net(graph), most_ties, flat.generation_weight
        # Parallel transformers with unequal taps have a shunt of negative losses.
        lines, highest = flat.lines[0], flat.demand[0]["nu_hi"][flat.arcs["bus"]]
        regained = -(np.minimum(lines["closed_p"], lines["open_p"]).clip(max=0) * highest).sum()
        existing = graph.junctions["gives"].sum() + graph.chains["gives"].sum()
        self._offset = float(flat.loss_weight * regained - self._weight * existing)
        self._steps, self._heap = np.empty(_MOST_STEPS, STEP), np.empty(_MOST_STEPS, np.int64)
        self._counts, self._fed_by = np.zeros(2, np.int64), np.empty(len(graph.junctions) - 1, np.int64)

    def advance(self, work: float, enough: float, runner: Runner) -> float:
        """Searches on until the ceiling that it returns is low `enough`. A step's `work` is the net's size."""
        steps = self._steps[: self._counts[0] + 1 + int(work / len(self._net.links))]
        state = steps, self._heap, self._counts, self._fed_by
        aim = self._most_ties, (enough - self._offset) / self._weight
        flow = runner.call(partial(_advance, self._graph, self._net, *state, *aim, runner.stop))
        return self._weight * flow * (1 + _ROUNDING) + self._offset


@lean_entry
def _advance(
    graph: Chains,
    net: Net,
    steps: np.ndarray,
    heap: np.ndarray,
    counts: np.ndarray,  # of the steps, and of those in the heap
    fed_by: np.ndarray,
    most_ties: int,
    enough: float,
    stop: np.ndarray,
) -> float:
    """Splits the highest step while there is room for more, and returns the highest ceiling."""
    junctions, ends = graph.junctions, graph.ends
    while counts[0] == 0 or counts[1]:
        above = heap[0] if counts[0] else -1
        for junction in range(len(fed_by)):
            fed_by[junction] = junctions[junction].fed_by
        if above < 0:
            _add(graph, net, steps, heap, counts, fed_by, above, above, counts[0], np.inf)
            continue
        ceiling, tip = steps[above].ceiling, steps[above].tip
        first, last = junctions[tip].first_end, junctions[tip + 1].first_end
        if tip < 0 or ceiling <= enough or counts[0] + last - first > len(steps) or stop[0]:
            return float(ceiling)
        _pop(steps, heap, counts)
        earlier = above
        while earlier:
            fed_by[ends[steps[earlier].end].junction], earlier = steps[earlier].end, steps[earlier].above
        for place in range(first, last):
            end = graph.ends_at[place]
            ties = steps[above].ties + graph.chains[end >> 1].ties
            if ties <= most_ties and _may_feed(graph, fed_by, end):
                fed_by[tip] = end
                _add(graph, net, steps, heap, counts, fed_by, above, end, ties, ceiling)
                fed_by[tip] = UNDECIDED
    return -np.inf


@lean_kernel
def _may_feed(graph: Chains, fed_by: np.ndarray, end: int) -> bool:
    """Not if that makes a loop, or leaves a chain without a switch open."""
    junction = graph.ends[end].junction
    for place in range(graph.junctions[junction].first_end, graph.junctions[junction + 1].first_end):
        other = graph.ends_at[place]
        beyond = fed_by[graph.ends[other ^ 1].junction]
        if other != end and graph.chains[other >> 1].locked and beyond != UNDECIDED and beyond != other ^ 1:
            return False
    return bool(tip_of(graph, fed_by, graph.ends[end ^ 1].junction) != junction)


@lean_kernel
def _add(
    graph: Chains,
    net: Net,
    steps: np.ndarray,
    heap: np.ndarray,
    counts: np.ndarray,
    fed_by: np.ndarray,
    above: int,
    end: int,
    ties: int,
    ceiling: float,
) -> None:
    number, place = counts[0], counts[1]
    step = steps[number]
    step.ceiling, step.above, step.end, step.ties = min(ceiling, most_flow(graph, net, fed_by)), above, end, ties
    step.tip = _next_tip(graph, net, fed_by)
    counts[0], counts[1] = number + 1, place + 1
    while place and _is_before(steps, number, heap[(place - 1) // 2]):
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = number


@lean_kernel
def _next_tip(graph: Chains, net: Net, fed_by: np.ndarray) -> int:
    """Of the unfinished routes, one that has no choice, or else the one that carries the most."""
    junctions, chosen, most = graph.junctions, -1, -np.inf
    for junction in range(len(fed_by)):
        tip = tip_of(graph, fed_by, junction) if junctions[junction].generation > 0 else -1
        if tip >= 0 and fed_by[tip] == UNDECIDED:
            choices, flow = 0, 0.0
            for end in graph.ends_at[junctions[tip].first_end : junctions[tip + 1].first_end]:
                choices, flow = choices + _may_feed(graph, fed_by, end), flow + rising_flow(graph, net, end)
            if choices <= 1:
                return tip
            if flow > most:
                chosen, most = tip, flow
    return chosen


@lean_kernel
def _pop(steps: np.ndarray, heap: np.ndarray, counts: np.ndarray) -> None:
    counts[1] -= 1
    last, place, child = heap[counts[1]], 0, 1
    while child < counts[1]:
        child += child + 1 < counts[1] and _is_before(steps, heap[child + 1], heap[child])
        if not _is_before(steps, heap[child], last):
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = last


@lean_kernel
def _is_before(steps: np.ndarray, one: int, other: int) -> bool:
    """Of equal ceilings the later goes first, which leads down to whole routes."""
    return bool(
        steps[one].ceiling > steps[other].ceiling or (steps[one].ceiling == steps[other].ceiling and one > other)
    )
