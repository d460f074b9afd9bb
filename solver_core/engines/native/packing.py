"""Spending the switch budget: the best choice of changes that share no feeder, and whose gains therefore add up."""

from __future__ import annotations

import math
from collections.abc import Mapping

Shape = tuple[int, int]  # the feeders that a change touches, as a bit mask, and the number of ties that it closes
_MOST_STEPS = 20_000


class Packing:
    def __init__(self, gains: Mapping[Shape, float], broken: int) -> None:
        """Every feeder in `broken` must be touched by one of the changes chosen."""
        useful = [(gain, *shape) for shape, gain in gains.items() if gain > (-math.inf if shape[0] & broken else 0)]
        self._changes = sorted(useful, key=lambda change: (-change[0] / change[2], change[1:]))
        self._broken = broken

    def best(self, budget: int, taken: int = 0) -> tuple[float, tuple[Shape, ...], float]:
        """The gain and shapes of the best choice found beside the feeders `taken`, and a ceiling on all choices."""
        self._gain, self._ceiling, self._steps = -math.inf, -math.inf, 0
        self._shapes: tuple[Shape, ...] = ()
        self._extend(0, budget, taken, 0.0, ())
        return self._gain, self._shapes, max(self._gain, self._ceiling)

    def _extend(self, start: int, budget: int, taken: int, gain: float, shapes: tuple[Shape, ...]) -> None:
        waiting = self._broken & ~taken
        if not waiting and gain > self._gain:
            self._gain, self._shapes = gain, shapes
        if budget == 0 or not self._changes:
            return
        self._steps += 1
        if self._steps > _MOST_STEPS:
            self._ceiling = max(self._ceiling, gain + budget * max(0.0, self._changes[0][0] / self._changes[0][2]))
            return
        for index in range(start, len(self._changes)):
            more, mask, size = self._changes[index]
            if not waiting and gain + budget * more / size <= self._gain:
                break  # the changes are ordered by gain for each tie
            if size <= budget and not mask & taken and (not waiting or mask & waiting & -waiting):
                self._extend(
                    0 if waiting else index + 1, budget - size, taken | mask, gain + more, (*shapes, (mask, size))
                )
