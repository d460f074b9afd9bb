"""The search over which ties close, one more tie at a time.

Ties that share no feeder do not affect one another, so only connected sets of ties, called moves, are searched. Each
keeps its best value and its ceiling, and is searched again only when a later rung needs to know it better.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Callable

import numpy as np

from ...base.control import GAP_FLOOR_MW
from ...grid.faults import Faults
from .feeders import Feeders, Ties, members
from .layout import CLOSED, OPEN, Flat
from .moves import MOST_TIES, Aim, search_ties
from .packing import Packing, Shape
from .runner import Job, Runner

# Shares of the gap. A plan with more changes must beat the best by nearly all of it.
_TARGET_SHARE = 0.98
_MOVES_SHARE = 0.8
_PRESENT_SHARE = 0.15
_ROUGH_MARGIN, _CROWDED_UNITS = 0.2, 3
_MOST_MOVES = 1_500_000  # about 500 MB


@dataclass(frozen=True, eq=False)
class Found:
    value: float
    state: np.ndarray
    set_points: np.ndarray  # [p or a block's q, generator]


class _Move:
    __slots__ = ("ties", "value", "ceiling", "opened", "set_points")

    def __init__(self, ties: Ties, ceiling: float) -> None:
        self.ties, self.value, self.ceiling = ties, -math.inf, ceiling
        self.opened: np.ndarray | None = None
        self.set_points: np.ndarray | None = None


@dataclass(eq=False)
class _Group:
    """The moves of one shape, and what the present switching gives on their feeders."""

    feeders: list[int]
    value: float
    ceiling: float
    moves: list[_Move] = field(default_factory=list)


class Ladder:
    def __init__(
        self, flat: Flat, faults: Faults | None, state: np.ndarray, gap: float, cutoff: float, runner: Runner
    ) -> None:
        self._flat, self._state, self._gap, self._cutoff, self._runner = flat, state, gap, cutoff, runner
        self._faults, self.feeders = faults, Feeders(flat, state)
        self.rung = -1  # the most ties that the moves listed so far can close
        self.rung_done = 0.0  # the share of its largest moves that have been looked at
        self.best: Found | None = None
        self._present = [_Move((), ceiling) for ceiling in self.feeders.ceilings.tolist()]
        self._groups: dict[Shape, _Group] = {}
        self._champions: dict[Shape, _Move] = {}

    def climb(self) -> bool:
        """Searches the next rung. False when it was stopped, or has too many moves to list."""
        if self.rung < 0:
            self.rung = 0
            for rough in (True, False):
                self._runner.run(self._present_jobs(rough))
                self._settle_present()
                self._combine()
        elif self.rung < MOST_TIES and self._list_moves():
            self._combine()
            for size in range(1, self.rung + 1):
                self._runner.run(self._move_jobs(size))
        else:
            return False
        return not self._runner.stopped()

    def ceiling(self) -> float:
        """For every switching that closes at most `rung` ties."""
        if self.rung <= 0:
            return sum(move.ceiling for move in self._present)
        return self._present_ceiling + self._ceiling_packing().best(self.rung)[2]

    def _present_jobs(self, rough: bool) -> Iterator[Job]:
        """Crowded feeders are first solved roughly, so that there is a plan to show while their proof is under way."""
        units = np.bincount(self.feeders.of_unit, minlength=self.feeders.count)
        for feeder, move in enumerate(self._present):
            crowded = units[feeder] >= _CROWDED_UNITS
            margin = _ROUGH_MARGIN if rough and crowded else 2 * _PRESENT_SHARE * self._gap
            # The study's cutoff does not apply: what lies below it on one feeder can be part of a plan above it.
            cutoff = move.value + 0.5 * margin * abs(move.value) if move.value > -math.inf else -math.inf
            if (rough or crowded) and move.ceiling > cutoff:
                yield partial(self._search, move, [feeder], Aim(cutoff, margin, 0.0), None)

    def _settle_present(self) -> None:
        """A feeder without a plan counts as zero, and has to be touched by a move."""
        known = np.array([[move.value for move in self._present], [move.ceiling for move in self._present]])
        self._values, self._ceilings = np.nan_to_num(known, neginf=0.0)
        none = np.zeros((1 + self._flat.blocks, len(self._flat.units)))
        self._set_points = sum((move.set_points for move in self._present if move.set_points is not None), none)
        self._present_value, self._present_ceiling = float(self._values.sum()), float(self._ceilings.sum())
        self._unsolved = sum(1 << feeder for feeder, move in enumerate(self._present) if move.value == -math.inf)
        self._broken = sum(1 << feeder for feeder, move in enumerate(self._present) if move.ceiling == -math.inf)

    def _list_moves(self) -> bool:
        smaller = [
            (move.ties, mask)
            for (mask, size), group in self._groups.items()
            if size == self.rung
            for move in group.moves
        ]
        listed: dict[Ties, int] = {}
        for index, (ties, mask) in enumerate(smaller if self.rung else [((), 0)]):
            listed.update(self.feeders.grown(ties, mask))
            if len(listed) > _MOST_MOVES or (index % 256 == 0 and self._runner.stopped()):
                return False
        groups: dict[Shape, _Group] = {}
        for index, (ties, mask) in enumerate(listed.items()):
            if (mask, len(ties)) not in groups:
                feeders = members(mask)
                groups[mask, len(ties)] = _Group(feeders, self._values[feeders].sum(), self._ceilings[feeders].sum())
            groups[mask, len(ties)].moves.append(_Move(ties, self.feeders.ceiling(ties, mask)))
            if index % 4096 == 0 and self._runner.stopped():
                return False
        self._groups.update(groups)
        self.rung, self.rung_done = self.rung + 1, 0.0
        return True

    def _ceiling_packing(self, below_size: float = math.inf) -> Packing:
        gains = {
            shape: max(move.ceiling for move in group.moves) - group.ceiling
            for shape, group in self._groups.items()
            if shape[1] < below_size
        }
        return Packing(gains, self._broken)

    def _target(self) -> float:
        if self.best is None:
            return self._cutoff
        return max(self._cutoff, self.best.value + _TARGET_SHARE * self._gap * max(abs(self.best.value), GAP_FLOOR_MW))

    def _move_jobs(self, size: int) -> Iterator[Job]:
        """A job for each move of this size that could still be part of a better plan, the most promising first."""
        packing, pending, target = self._ceiling_packing(self.rung - size + 1), [], self._target()
        for index, (shape, group) in enumerate(self._groups.items()):
            if shape[1] == size:
                beside = self._present_ceiling - group.ceiling + packing.best(self.rung - size, shape[0])[2]
                pending += [(move, shape, beside) for move in group.moves if move.ceiling + beside > target]
            if index % 64 == 0 and self._runner.stopped():
                return
        promise = self._promise()
        pending.sort(key=lambda entry: (-sum(map(promise.__getitem__, entry[0].ties)), entry[0].ties))
        margin = _MOVES_SHARE * self._gap * size / self.rung
        for index, (move, shape, beside) in enumerate(pending):
            self.rung_done = index / len(pending) if size == self.rung else 0.0
            group = self._groups[shape]
            rest = self._present_value - group.value
            cutoff = self._target() - beside
            if shape in self._champions:  # of the moves that touch the same feeders, only the best can be in a plan
                record = self._champions[shape].value
                cutoff = max(cutoff, record + margin * max(abs(record + rest), GAP_FLOOR_MW))
            if move.ceiling > cutoff:
                # A hair lower, so that rounding cannot lift the sum of the ceilings back over the target.
                aim = Aim(cutoff - 1e-12 * abs(cutoff), margin, rest)
                yield partial(self._search, move, group.feeders, aim, shape)

    def _promise(self) -> dict[int, float]:
        """For each tie, the best gain of any move with it, and more if it is closed in the best plan."""
        promise = dict.fromkeys(self.feeders.joined, 0.0)
        for shape, move in self._champions.items():
            for tie in move.ties:
                promise[tie] = max(promise[tie], (move.value - self._groups[shape].value) / shape[1])
        bonus = max(promise.values(), default=0.0) + 1
        return {tie: gain + bonus * bool(self.best and self.best.state[tie]) for tie, gain in promise.items()}

    def _search(self, move: _Move, feeders: list[int], aim: Aim, shape: Shape | None) -> Callable[[], None]:
        flat, ties = self._flat, np.array(move.ties, np.int64)
        opened, set_points = np.zeros(len(ties), np.int64), np.zeros((1 + flat.blocks, len(flat.units)))
        roots, aim = self.feeders.roots[feeders], Aim(*map(float, aim))
        stop = self._runner.stop
        value, ceiling = search_ties(flat, self._faults, self._state, roots, ties, aim, stop, opened, set_points)

        def keep() -> None:
            move.ceiling = max(min(move.ceiling, ceiling), value, move.value)
            if value > move.value:
                move.value, move.opened, move.set_points = value, opened, set_points
                if shape and value >= self._champions.get(shape, move).value:
                    self._champions[shape] = move
                    self._combine()

        return keep

    def _combine(self) -> None:
        gains = {shape: move.value - self._groups[shape].value for shape, move in self._champions.items()}
        gain, shapes, _ = Packing(gains, self._unsolved).best(self.rung)
        if self._present_value + gain <= (self.best.value if self.best else -math.inf):
            return
        state, set_points = self._state.copy(), self._set_points.copy()
        for shape in shapes:
            if (move := self._champions[shape]).set_points is not None:
                own = (self.feeders.of_unit[:, None] == self._groups[shape].feeders).any(axis=1)
                state[list(move.ties)], state[move.opened], set_points[:, own] = CLOSED, OPEN, move.set_points[:, own]
        self.best = Found(self._present_value + gain, state, set_points)
