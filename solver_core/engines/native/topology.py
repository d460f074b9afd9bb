"""The proven best set points of one whole switching. Its feeders are independent, and each is solved only once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiled import inner_kernel
from .contract import contract, new_relaxation
from .feeder import solve_feeder
from .layout import Net, record
from .tree import grow, walk

_KNOWN = record("value ceiling", "key solved")
_REMEMBERED_FEEDERS = 509
_FIRST_PRECISION_MVA = 1e-4


class Memory(NamedTuple):
    """Feeders seen before, by a 62-bit hash of their arcs. A newer one takes an older one's place."""

    known: np.ndarray
    set_points: np.ndarray  # [place, p or a block's q, generator]


@inner_kernel
def new_memory(net: Net) -> Memory:
    return Memory(
        np.zeros(_REMEMBERED_FEEDERS, _KNOWN), np.empty((_REMEMBERED_FEEDERS, 1 + net.blocks, len(net.units)))
    )


@inner_kernel
def solve_topology(
    net: Net,
    state: np.ndarray,
    roots: np.ndarray,
    cutoff: float,
    gap: float,
    memory: Memory,
    stop: np.ndarray,
    set_points: np.ndarray,
) -> tuple[float, float]:
    """(value, ceiling) of the feeders at `roots`, as `solve_feeder` gives them for one."""
    visits, no_ranges = np.empty((len(net.is_source), 3), np.int64), np.empty((0, 2), np.int64)
    ceilings, value = np.zeros(len(roots)), 0.0
    for solving in (False, True):
        for number in range(len(roots)):
            others = 0.0
            for other in range(len(roots)):
                others += ceilings[other] if other != number else 0.0
            if solving and others + ceilings[number] <= cutoff:
                return -np.inf, others + ceilings[number]
            count, key = walk(net, state, roots[number : number + 1], visits), roots[number] + 1
            for row in range(1, count):
                key ^= net.arcs[visits[row, 2]].key
            known, kept = memory.known[key % _REMEMBERED_FEEDERS], memory.set_points[key % _REMEMBERED_FEEDERS]
            if known.key != key or (solving and not known.solved):
                tree = grow(net, net.demand, state, visits[:count], net.own_cases, no_ranges)
                if known.key != key:
                    known.key, known.solved, known.value = key, 0, -np.inf
                    work = new_relaxation(tree)
                    known.ceiling = contract(net, tree, work, -np.inf, np.int64(0), 0.0, _FIRST_PRECISION_MVA)
                    tree = grow(net, net.demand, state, visits[:count], net.own_cases, no_ranges) if solving else tree
                if solving:
                    point = np.zeros(len(tree.variables))
                    needed = cutoff - others if others < np.inf else -np.inf
                    known.value, ceiling = solve_feeder(net, tree, needed, gap, stop, point)
                    known.ceiling, known.solved = max(min(known.ceiling, ceiling), known.value), ceiling > needed
                    kept.fill(0.0)
                    for unit in range(len(tree.units)):
                        for block in range(len(kept)):
                            kept[block, tree.units[unit].index] = point[1 + block * len(tree.units) + unit]
            ceilings[number] = known.ceiling
            if known.ceiling == -np.inf:
                return -np.inf, -np.inf
            if solving:
                value += known.value
                if number == 0:
                    set_points.fill(0.0)
                for block in range(len(kept)):
                    for unit in range(kept.shape[1]):
                        set_points[block, unit] += kept[block, unit]
    total = 0.0
    for ceiling in ceilings:
        total += ceiling
    return value, total
