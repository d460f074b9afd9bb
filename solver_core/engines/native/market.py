"""The search by prices: a network is taken apart at its hubs, and branch and bound closes what prices leave open."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np

from ...base.control import GAP_FLOOR_MW
from .cut_off import cut_off_ceilings
from .hubs import Hub, crossing_ties, find_hubs, with_lateral_currents, with_locked
from .ladder import Found
from .layout import CLOSED, NU, OPEN, UNLIMITED, Flat, P
from .moves import Aim, search_ties
from .parts import Parts, Region
from .prices import Column, Key, Master, Mix
from .runner import Runner
from .splitting import cut_ports, cut_trunk
from .trunk import Box, take_apart

# Shares of the gap.
_TARGET_SHARE = 0.98
_EQUAL_SHARE = 0.4  # a plan with more changes that gains less than this is no better
_LEAST_SLACK_SHARE = 0.35  # with less room under the target, splitting is cheaper than a proof
# Tolerances, relative to the objective.
_CUT_OFF, _ROUGH, _CROWDED_SCREEN, _FIRST_SCREEN = 0.05, 0.02, 5e-3, 1e-3
_MOST_PRICINGS, _MOST_VISITS, _DEEPEST, _MOST_SWITCHINGS = 25, 12, 60, 12
_LEAST_PATIENCE, _FEW_MOVES = 4, 16
_BINDING_PRICE = 0.5
_FEW_UNITS = 50  # with more, fine proofs and climbs on the whole network are dear
_NARROW_NU = 0.01  # within this, the voltage gets no price at a part without generators
Task = Callable[[float], None]  # it is given the ceiling of its plans


class NoPlan(Exception):
    """Prices cannot prove that no plan exists."""


@dataclass(eq=False)
class _Base:
    """The switchings near `state` that keep the trunk closed."""

    flat: Flat
    state: np.ndarray
    parts: Parts
    master: Master
    visits_left: float
    counted: bool = False  # whether all its moves have been screened
    abandoned: bool = False


class Market:
    def __init__(
        self,
        gap: float,
        floor: float,
        runner: Runner,
        plans: Callable[[], Sequence[Found]],
        keep: Callable[[Found], None],
    ) -> None:
        """Plans up to `floor` are of no interest. `plans` gives those kept, from the fewest changes to the most."""
        self._gap, self._floor, self._runner, self._plans, self._keep = gap, floor, runner, plans, keep
        self._waiting: list[tuple[float, int, bool, Task]] = []
        self._numbers, self._settled, self._current = itertools.count(), -math.inf, math.inf
        self._fewer: list[float] = []  # a ceiling for each smaller budget
        self._tried: dict[bytes, tuple[float, np.ndarray]] = {}  # by switching: the last mix that was climbed from
        self._aim()

    def ceiling(self) -> float:
        return max(self._settled, self._current, -self._waiting[0][0] if self._waiting else -math.inf)

    def run(self, flat: Flat, state: np.ndarray, most_ties: int, ceiling: float) -> list[float]:
        """Returns a ceiling for each smaller budget, which may be loose."""
        self._fewer = [-math.inf] * most_ties
        self._add(ceiling, partial(self._begin, with_lateral_currents(flat, state), state, most_ties, True), new=True)
        while self._waiting:
            negative, _, new, task = heapq.heappop(self._waiting)
            self._current = -negative
            if self._current > self._target:
                task(self._current)
            else:
                self._settled = max(self._settled, self._current)
                self._fewer = [max(ceiling, self._current) for ceiling in self._fewer] if new else self._fewer
            if self._runner.stopped():
                return [math.inf] * most_ties
            self._current = -math.inf
        return self._fewer

    def _add(self, ceiling: float, task: Task, *, new: bool = False) -> None:
        """The plans of a `new` task are not yet counted in the ceilings of smaller budgets."""
        heapq.heappush(self._waiting, (-ceiling, next(self._numbers), new, task))

    def _aim(self) -> None:
        values = [found.value for found in self._plans()]
        self._best, self._target = max(values, default=-math.inf), self._floor
        size = self._best if values else self._floor
        self._size = max(abs(size) if math.isfinite(size) else 0.0, GAP_FLOOR_MW)
        self._room = self._gap * self._size
        for value in values:
            if value >= self._best - _EQUAL_SHARE * self._room:
                self._target = max(self._floor, value + _TARGET_SHARE * self._gap * max(abs(value), GAP_FLOOR_MW))
                return

    def _begin(self, flat: Flat, state: np.ndarray, most_ties: int, parting: bool, ceiling: float) -> None:
        hubs = find_hubs(flat, state, eager=1 < most_ties < len(self._fewer)) if parting else []
        for count, hub in enumerate(hubs, 1):
            if most_ties and hub.arc >= 0 and flat.arcs["switchable"][hub.arc]:
                self._add(ceiling, partial(self._open_trunk, flat, state, hubs[:count], most_ties), new=True)
        if parted := take_apart(flat, state, hubs, most_ties):
            parts = Parts(parted, most_ties, self._runner)
            region = parts.whole_region()
            parts.screen(region, lambda: -math.inf, UNLIMITED, UNLIMITED, lambda: None, 0)
            self._visit(
                _Base(flat, state, parts, Master(parted), _patience(len(flat.units), hubs)), region, 0, 0, ceiling
            )

    def _open_trunk(self, flat: Flat, state: np.ndarray, hubs: list[Hub], most_ties: int, ceiling: float) -> None:
        """The switchings that open the last hub's own line. Each crossing tie starts a search of its own."""
        ties, locked = crossing_ties(flat, state, hubs[-1]).tolist(), [hub.arc >> 1 for hub in hubs if hub.arc >= 0]
        if ties and (parted := take_apart(flat, state, hubs, most_ties, last_open=True)):
            parts = Parts(parted, most_ties, self._runner)
            for tie, own in cut_off_ceilings(parts, ties, lambda: self._target, _CUT_OFF * self._size).items():
                switched = state.copy()
                switched[tie], switched[hubs[-1].arc >> 1] = CLOSED, OPEN
                locked.append(tie)
                begin = partial(self._begin, with_locked(flat, locked), switched, most_ties - 1, True)
                self._add(min(ceiling, own), begin, new=True)

    def _visit(self, base: _Base, region: Region, depth: int, visits: int, ceiling: float) -> None:
        """Prices a region and searches its parts. It is then visited again, split, or done with."""
        parts, new, mix = base.parts, not base.counted, None
        if base.abandoned:
            return
        base.visits_left -= 1
        if base.visits_left < 0 and not new:
            self._abandon(base)
            return
        value, chosen = self._known(base, region)
        if visits and not new:
            self._confirm(base, value, chosen, _alone(chosen))
        if new or not visits or not self._leaves_room(value):
            bound_before = _binds(base, region)
            mix = self._settle_prices(base, region)
            if _binds(base, region) and not (bound_before or new):  # the moves' answers were sought for another aim
                parts.explore(region, region.prices, sorted(region.columns))
                mix = self._settle_prices(base, region)
            value, chosen = self._known(base, region)
            if mix and depth and not self._leaves_room(value) and self._is_trunk_to_blame(mix) and depth < _DEEPEST:
                self._branch(base, region, cut_trunk(region.box, mix), depth, ceiling)
                return
            self._confirm(base, value, mix.switching if mix else chosen, mix.weights if mix else _alone(chosen))

        provable, target = self._leaves_room(value), self._target
        # The price of a limit that binds at a hub depends much on the switching, so it is set again after small moves.
        early = new and not visits and parts.most_ties > 1 and _binds(base, region)
        tolerance = self._screen(base, region, value, visits, ceiling, parts.most_ties // (1 + early))
        if self._runner.stopped():
            return
        if early or ceiling <= self._target:
            self._add(ceiling, partial(self._visit, base, region, depth, visits + 1), new=new)
            return
        if new:
            base.counted, used = True, len(self._fewer) - parts.most_ties
            for ties in range(parts.most_ties):
                self._fewer[used + ties] = max(self._fewer[used + ties], parts.ceiling(region, ties))
        kept, dropped = parts.weed(region, self._target)
        self._settled, ceiling = max(self._settled, min(dropped, ceiling)), min(ceiling, kept)
        news = self._known(base, region)[0] > value + 0.02 * tolerance or self._target > target
        if ceiling <= self._target or ((provable or news or (new and parts.most_ties)) and visits < _MOST_VISITS):
            self._add(ceiling, partial(self._visit, base, region, depth, visits + 1))
        else:
            self._go_deeper(base, region, mix, depth, ceiling)

    def _screen(self, base: _Base, region: Region, value: float, visits: int, ceiling: float, sizes: int) -> float:
        """As finely as the room between the best `value` known and the target calls for. Returns that tolerance."""
        size, slack, record = max(self._size, abs(value) if value > -math.inf else 0.0), self._target - value, value
        if self._leaves_room(value):
            tolerance = 0.9 * slack / 2 ** max(0, visits - _MOST_VISITS // 2)
        else:
            tolerance = max(-0.5 * slack, self._room) if math.isfinite(slack) else _ROUGH * size
        # Fine proofs of many generators are wasted on a region that will be split.
        crowded, first = len(base.flat.units) > _FEW_UNITS, not base.counted and sizes > 0
        # So are those of moves that a better one is likely to beat.
        many = visits < _MOST_VISITS // 3 and len(region.ceilings) - len(base.parts.present) > _FEW_MOVES
        if (crowded and not self._leaves_room(value)) or many or first:
            tolerance = max(tolerance, (_CROWDED_SCREEN if crowded and first else _FIRST_SCREEN) * size)

        def improved() -> None:
            nonlocal record
            better, columns = self._known(base, region)
            if better > max(record, self._target):
                record = better
                self._confirm(base, better, columns, _alone(columns))

        def wanted() -> float:
            return self._target if ceiling > self._target else math.inf

        base.parts.screen(region, wanted, tolerance, max(tolerance, _ROUGH * size), improved, sizes)
        return tolerance

    def _go_deeper(self, base: _Base, region: Region, mix: Mix | None, depth: int, ceiling: float) -> None:
        if self._target == -math.inf:
            raise NoPlan
        if mix and depth < _DEEPEST:
            by_trunk = self._is_trunk_to_blame(mix)
            pieces = (
                cut_trunk(region.box, mix) if by_trunk else cut_ports(base.parts, region.box, mix, 1e-3 * self._room)
            )
            if pieces:
                self._branch(base, region, pieces, depth, ceiling)
                return
        if mix and self._confirm(base, mix.value, mix.switching, mix.weights, sparing=False):
            self._add(ceiling, partial(self._visit, base, region, depth, 1))
        elif base.parts.parted.hubs:
            self._abandon(base)
        else:
            self._settled = max(self._settled, ceiling)

    def _abandon(self, base: _Base) -> None:
        """It is searched whole instead, under the present ceiling, which is the highest of its regions'."""
        base.abandoned = True
        self._add(self._current, partial(self._begin, base.flat, base.state, base.parts.most_ties, False))

    def _branch(self, base: _Base, region: Region, pieces: list[Box], depth: int, ceiling: float) -> None:
        for box in pieces:
            self._add(ceiling, partial(self._visit, base, base.parts.narrowed(region, box), depth + 1, 0))

    def _leaves_room(self, value: float) -> bool:
        return -math.inf < value <= self._target - _LEAST_SLACK_SHARE * self._room

    def _is_trunk_to_blame(self, mix: Mix) -> bool:
        return bool(mix.overstated.max() > 0.3 * max(mix.value - self._target, 0.0) + 0.2 * self._room)

    def _known(self, base: _Base, region: Region) -> tuple[float, dict[Key, Column]]:
        value, columns = base.parts.best_known(region, region.prices)
        return value + region.trunk_ceiling, columns

    def _settle_prices(self, base: _Base, region: Region) -> Mix | None:
        """Seeks the prices that give the lowest ceiling, as far as local searches can tell."""
        parts, prices, mix = base.parts, region.prices, None
        if not parts.parted.hubs:
            return None
        region.switchings = [one for one in region.switchings if all(key in region.ceilings for key in one)]
        parts.explore(region, prices, sorted(set().union(*region.switchings) - set(region.columns)))
        wide = (np.diff(region.box.hubs[:, :, NU]) > _NARROW_NU).any(axis=(0, 2))[parts.parted.port_hub]
        chosen, room = parts.best_known(region, prices)[1], self._room
        for _ in range(_MOST_PRICINGS):
            usable = [one for one in (frozenset(chosen), *region.switchings) if one and one <= region.columns.keys()]
            region.switchings = list(dict.fromkeys(usable))[:_MOST_SWITCHINGS]
            if not usable or self._runner.stopped():
                break
            tied = wide | parts.generating_ports(set().union(*region.switchings))
            latest = base.master.solve(region.box, region.switchings, region.columns, tied, prices, 0.02 * room)
            if latest is None:
                break
            mix, prices = latest, latest.prices
            used = {key for key, own in mix.weights.items() if own} | set(parts.best_known(region, prices)[1])
            parts.explore(region, prices, parts.at_ports(used, tied))
            value, chosen = parts.best_known(region, prices)
            room = self._room if self._target > -math.inf else max(self._room, self._gap * abs(value))
            apart = abs(self._target - mix.value) if self._target > -math.inf else 0.0
            if value + mix.trunk_ceiling - mix.value <= max(0.05 * room, 0.2 * apart):
                break
        if mix:
            parts.reprice(region, prices, mix.trunk_ceiling)
        return mix

    def _confirm(
        self,
        base: _Base,
        value: float,
        keys: Iterable[Key],
        weights: Mapping[Key, Sequence[tuple[float, Column]]],
        *,
        sparing: bool = True,
    ) -> bool:
        """Climbs from a mix of the parts' answers, if its `value` promises a better plan. True when it gives one."""
        if value <= self._target - 2 * _LEAST_SLACK_SHARE * self._room:
            return False
        state, start = base.state.copy(), np.zeros((1 + base.flat.blocks, len(base.flat.units)))
        for key in sorted(keys):
            opened = max(weights[key], key=lambda entry: entry[0])[1].opened
            alike = [(share, column) for share, column in weights[key] if column.opened == opened]
            start += sum(share * column.set_points for share, column in alike) / sum(share for share, _ in alike)
            state[list(key[0])], state[list(opened)] = CLOSED, OPEN
        if state.tobytes() in self._tried:
            earlier, tried = self._tried[state.tobytes()]
            hopeless = value - self._best > max(0.3 * (earlier - self._best), 3 * self._room) < earlier - self._best
            if (hopeless and sparing and start.shape[1] > _FEW_UNITS) or np.allclose(start, tried, 0, 1e-4):
                return False
        self._tried[state.tobytes()] = value, start

        flat, roots, answer = (
            base.flat._replace(start=start),
            np.flatnonzero(base.flat.is_source),
            np.zeros(start.shape),
        )
        aim, no_ties, going, target = (
            Aim(-math.inf, 1.0, 0.0),
            np.zeros(0, np.int64),
            np.zeros(1, np.int64),
            self._target,
        )
        value, _ = search_ties(flat, None, state, roots, no_ties, aim, going, no_ties, answer)
        if value > -math.inf:
            self._keep(Found(value, state, answer))
            self._aim()
        return self._target > target


def _binds(base: _Base, region: Region) -> bool:
    """Whether a limit at a hub takes most of the worth of further generation."""
    return bool(region.prices[..., P].max(initial=0.0) > _BINDING_PRICE * base.flat.generation_weight)


def _patience(units: int, hubs: list[Hub]) -> float:
    """The visits after which a search of the whole would have been quicker. An export limit makes that much harder."""
    if not hubs:
        return math.inf
    return 2.0 ** min(units, 30) if any(hub.arc < 0 for hub in hubs) else _LEAST_PATIENCE + units**2 / 4


def _alone(columns: Mapping[Key, Column]) -> dict[Key, list[tuple[float, Column]]]:
    return {key: [(1.0, column)] for key, column in columns.items()}
