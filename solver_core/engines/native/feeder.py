"""The proven best set points of one feeder with a fixed switching: spatial branch and bound."""

from __future__ import annotations

import numpy as np

from ...compiled import inner_kernel
from .contract import contract, new_relaxation
from .layout import HI, LO, UNLIMITED, Net
from .local import climb, limit_voltage_change
from .tree import Tree, copy_into

_ROUNDS = 12
_PROGRESS = 0.8
_DEEPEST = 200
_LEAST_TOLERANCE_MW = 2e-8
# A box with less blame than this is as exact as the arithmetic allows.
_LEAST_BLAME = 1e-13


@inner_kernel
def solve_feeder(
    net: Net, tree: Tree, cutoff: float, gap: float, stop: np.ndarray, best: np.ndarray
) -> tuple[float, float]:
    """(value, ceiling), with the ceiling at most `cutoff` or within the relative `gap` of the value, unless stopped.

    The value is that of the point left in `best`, or -inf.
    """
    if net.max_change < UNLIMITED and not limit_voltage_change(net, tree):
        return -np.inf, -np.inf
    work, limits, flows, variables = new_relaxation(tree), tree.variables.copy(), tree.flows, tree.variables
    value, settled, visited = -np.inf, -np.inf, 0
    waiting = [(np.inf, 0, flows.copy(), variables.copy())]
    while len(waiting) and (visited == 0 or not stop[0]):
        ceiling, depth, kept_flows, kept_variables = waiting.pop()
        copy_into(flows, kept_flows)
        copy_into(variables, kept_variables)
        visited += 1
        rounds = 0 if visited == 1 else _ROUNDS
        while True:
            tolerance = max(gap * abs(value), _LEAST_TOLERANCE_MW) if value > -np.inf else 0.0
            target = max(cutoff, value + tolerance, settled)
            if ceiling > target:
                ceiling = min(ceiling, contract(net, tree, work, target, rounds, _PROGRESS, 0.1 * tolerance))
            if ceiling <= target:
                break
            earlier = value
            if visited < 8 or visited % 4 == 0 or value == -np.inf:
                value = climb(net, tree, work, limits, value, best)
            if rounds and not value > max(earlier + tolerance, target):
                break
            rounds = _ROUNDS
        case, slot, kind = _most_to_blame(work.blame)
        if ceiling <= target or depth == _DEEPEST or work.blame[case, slot, kind] < _LEAST_BLAME:
            settled = max(settled, ceiling)
            continue

        index, linear = tree.active[slot], work.linear
        middle = 0.5 * (flows[case, index, kind, LO] + flows[case, index, kind, HI])
        reached = linear.offsets[case, slot, kind, 0]
        for variable in range(len(best)):
            reached += linear.forms[case, slot, kind, variable] * work.best[variable]
        for side in (HI, LO) if reached > middle else (LO, HI):  # the half with the best point is searched first
            half = flows.copy()
            half[case, index, kind, side] = middle
            waiting.append((ceiling, depth + 1, half, variables.copy()))
    for entry in waiting:
        settled = max(settled, entry[0])
    return value, max(settled, value)


@inner_kernel
def _most_to_blame(blame: np.ndarray) -> tuple[int, int, int]:
    flat, chosen = blame.reshape(-1), 0
    for index in range(len(flat)):
        if flat[index] > flat[chosen]:
            chosen = index
    return chosen // (3 * blame.shape[1]), chosen // 3 % blame.shape[1], chosen % 3
