"""Least losses on a large mesh: the buses are shared out among whole feeders, by prices and branching."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ..mesh import Mesh
from .ascent import Ascent, Prices
from .pricing import Choice, Feeder, Pricing

_MOST_BUSES = 1500  # with a choice of supply; the prices take a dense matrix of that size
_LEAST_ROUNDS, _MOST_ROUNDS, _MOST_CHECKS = 4, 300, 6
_STALLED = 0.03  # of the way to the target: when no more than this is in sight, the set is split
_MARGIN = 2e-4  # the quick lists miss about this much
_MOST_STALLS = 6
_NEARLY = 1e-3  # of the losses
_WHOLE = 0.005  # an arc with a smaller share of the mix is not in it


@dataclass(eq=False)
class _Part:
    choice: Choice
    prices: Prices
    feeders: list[Feeder]
    floor: float  # proven
    estimate: float
    is_left: bool = False  # it seems to hold no better tree, but only rough floors are to be had


class Partition:
    def __init__(
        self,
        mesh: Mesh,
        locked: np.ndarray,
        losses: float,
        offer: Callable[[np.ndarray], object],
        judge: Callable[[np.ndarray], float],
        stopped: Callable[[], bool],
    ) -> None:
        """`losses` are those of some plan. Trees are handed out as the lines that they close.

        `offer` gets promising ones. `judge` gives a floor on one tree's losses, which is infinite if it breaks a limit.
        """
        self._mesh, self._locked, self._offer, self._judge, self._stopped = mesh, locked, offer, judge, stopped
        self._pricing = Pricing(mesh, locked, stopped)
        self._load = np.hypot(mesh.buses["p"], mesh.buses["q"])
        prices = Prices(2 * losses * self._load / (self._load.sum() or 1.0), 0.0)
        self._parts = [_Part(self._pricing.everything, prices, [], 0.0, 0.0)]

    @property
    def floor(self) -> float:
        """On the losses of every tree within the last budget."""
        return min((part.floor for part in self._parts), default=math.inf)

    def prove(self, most_ties: int, target: Callable[[], float], most_parts: float = math.inf) -> bool:
        """Raises the floor to the target, which may fall meanwhile. A later call may have a smaller budget.

        False if it was stopped or cannot get there, as when the tree with the least losses breaks a limit.
        """
        if self._pricing.has_choice.sum() > _MOST_BUSES:
            return False
        while parts := [part for part in self._parts if part.floor < target() and not part.is_left]:
            part, most_parts = min(parts, key=lambda part: part.estimate), most_parts - 1
            if most_parts < 0 or not self._settle(part, most_ties, target):
                return False
        return self.floor >= target()

    def _settle(self, part: _Part, most_ties: int, target: Callable[[], float]) -> bool:
        """Lifts a part's floor to the target, or splits it."""
        allowed, fed = part.choice.allowed, self._pricing.fed
        is_open = allowed & (np.bincount(fed, allowed)[fed] > 1)
        if not is_open.any():
            is_within = (allowed & self._pricing.is_tie).sum() <= most_ties
            part.floor = max(part.floor, self._judge(allowed.reshape(-1, 2).any(axis=1))) if is_within else math.inf
            return part.floor >= target()
        ascent = Ascent(self._pricing, part.choice, most_ties, part.prices, part.feeders, target())
        checks = stalls = 0
        for rounds in range(1, _MOST_ROUNDS):
            ascent.step(target())
            if part.floor >= target():
                return True
            if self._stopped() or not math.isfinite(ascent.value):
                return False
            short, in_sight = target() - ascent.value, ascent.hope - ascent.value
            if short < -_MARGIN * target() or (short < 0 and in_sight < -0.3 * short):
                part.floor, part.prices, checks = max(part.floor, ascent.floor()), ascent.prices, checks + 1
                part.is_left = ascent.is_rough and not self._pricing.can_be_exact
                if part.floor >= target() or part.is_left:
                    part.feeders, part.estimate = ascent.feeders, part.floor
                    return True
                if checks == _MOST_CHECKS or ascent.is_rough:
                    break
            elif rounds >= _LEAST_ROUNDS and in_sight < _STALLED * short:
                stalls += 1
                if stalls > 1 and (stalls > _MOST_STALLS or self._most_divided(ascent.mix) is not None):
                    break
                self._offer(self._rounded(ascent.mix))
        # A floor well above the last is worth having, should the study be stopped.
        if not checks and ascent.value - part.floor > max(0.7 * (target() - part.floor), _NEARLY * target()):
            part.floor = max(part.floor, ascent.floor())
        part.prices, part.feeders, part.estimate = ascent.prices, ascent.feeders, ascent.value
        arc = self._most_divided(ascent.mix)
        if part.floor >= target():
            return True
        if arc is None:  # one tree, whose losses the series leaves short or which breaks a limit
            if ascent.value < (1 - _NEARLY) * target():
                return False
            arc = int(np.where(is_open, self._uses(ascent.mix)[1], -1).argmax())
        is_arc = np.arange(len(fed)) == arc
        sides = ~is_arc, is_arc | (fed != fed[arc])
        choices = [self._pricing.narrowed(allowed & side) for side in sides]
        self._parts += [replace(part, choice=choice) for choice in choices if choice]
        self._parts.remove(part)
        return True

    def _uses(self, mix: list[tuple[Feeder, float]]) -> tuple[np.ndarray, np.ndarray]:
        """By arc: its share in the mix, and the load that it carries there."""
        fed, tail = self._pricing.fed, self._pricing.tail
        shares, carried = np.zeros((2, len(fed)))
        for feeder, share in mix:
            below = np.zeros(len(self._load))
            for arc in feeder.arcs[::-1].tolist():
                load, below[fed[arc]] = below[fed[arc]] + self._load[fed[arc]], 0.0
                below[tail[arc]] += load
                shares[arc], carried[arc] = shares[arc] + share, carried[arc] + share * load
        return shares, carried

    def _most_divided(self, mix: list[tuple[Feeder, float]]) -> int | None:
        """The arc to the bus whose supply is most divided, by the load behind it. None if the mix is one tree."""
        (shares, carried), fed = self._uses(mix), self._pricing.fed
        beside = np.bincount(fed, carried)[fed] - carried
        is_divided = (shares > _WHOLE) & (np.bincount(fed, shares)[fed] - shares > _WHOLE)
        return int(np.where(is_divided, np.minimum(carried, beside), -1).argmax()) if is_divided.any() else None

    def _rounded(self, mix: list[tuple[Feeder, float]]) -> np.ndarray:
        """The tree with the most of the mix's lines."""
        is_source, is_tie = self._mesh.buses["is_source"] > 0, self._mesh.lines["is_tie"] > 0
        use = np.where(self._locked, np.where(is_tie, -np.inf, np.inf), self._uses(mix)[0].reshape(-1, 2).sum(axis=1))
        group = np.where(is_source, is_source.argmax(), np.arange(len(is_source)))
        closed = np.zeros(len(use), bool)
        for line in np.lexsort((is_tie, -use)):
            one, other = group[self._pricing.fed[2 * line : 2 * line + 2]]
            closed[line], group[group == one] = one != other, other
        return closed
