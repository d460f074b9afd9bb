"""The feeders of a switching, and the ties between them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...grid.components import components
from .layout import CLOSED, Flat

Ties = tuple[int, ...]


class Feeders:
    """Sets of feeders are bit masks."""

    def __init__(self, flat: Flat, state: np.ndarray) -> None:
        ends, buses = flat.arcs["bus"].reshape(-1, 2), len(flat.is_source)
        closed = state == CLOSED
        self.count, of_bus = components(buses, ends[closed])
        self.of_bus, self.roots = of_bus, np.empty(self.count, np.int64)
        self.roots[of_bus[flat.is_source]] = np.flatnonzero(flat.is_source)
        unit_bus = np.repeat(np.arange(buses), np.diff(flat.first_unit))
        self.of_unit = np.empty(len(unit_bus), np.int64)
        self.of_unit[flat.units["index"]] = of_bus[unit_bus]

        ties = np.flatnonzero(~closed & (flat.arcs["switchable"][::2] > 0)).tolist()
        self.joined = {tie: (1 << int(of_bus[ends[tie, 0]])) | (1 << int(of_bus[ends[tie, 1]])) for tie in ties}
        self._ties_at: list[list[int]] = [[] for _ in range(self.count)]
        for tie, mask in self.joined.items():
            for feeder in members(mask):
                self._ties_at[feeder].append(tie)

        # Whatever the switching, a bus's generators give no more than it draws and its lines can carry away.
        demand, arcs, fed = flat.demand[0], flat.lines[0], flat.arcs["bus"]
        highest = demand["nu_hi"][fed]
        carried = np.sqrt(arcs["l_max"] * highest) + np.abs(arcs["closed_p"]) * highest
        idle = np.abs(arcs["open_p"]) * highest
        room = demand["p"] + np.abs(demand["p_nu"]) * demand["nu_hi"] + np.where(flat.is_source, np.inf, 0.0)
        room += _sums(fed, carried * np.repeat(closed, 2) + idle, buses)
        most, least = (_sums(unit_bus, flat.units[name], buses) for name in ("p_max", "p_min"))
        weight, hosted = flat.generation_weight, np.clip(room, 0, most)
        self.ceilings = _sums(of_bus, weight * (hosted if weight > 0 else least), self.count)
        lifted = max(weight, 0.0) * np.minimum((most - hosted)[fed], carried).reshape(-1, 2).sum(axis=1)
        self.lift = {tie: float(lifted[tie]) for tie in ties}  # what closing a tie can add to the ceilings

        # Nor do the generators of some feeders give more than their loads, their sources and their losses can take.
        at_source, drawn = flat.is_source[fed], demand["p"] + np.abs(demand["p_nu"]) * demand["nu_hi"]
        lost = np.repeat((np.abs(arcs["r"]) * arcs["l_max"]).reshape(-1, 2).max(axis=1), 2) / 2
        lost += np.abs(arcs["closed_p"]) * highest + idle
        by_bus = _sums(fed, weight * carried * at_source + max(weight - flat.loss_weight, 0) * lost, buses)
        by_bus += weight * np.where(flat.is_source, most, drawn)
        self.balances = _sums(of_bus, by_bus, self.count) if weight > 0 else np.full(self.count, np.inf)
        # The terms of that balance, weighted: loads and losses, the source's lines, the generators, and each tie.
        self.takes = _sums(
            of_bus, weight * drawn + _sums(fed, max(weight - flat.loss_weight, 0) * lost, buses), self.count
        )
        self.outlets, self.most = (
            _sums(of_bus[fed], weight * carried * at_source, self.count),
            _sums(of_bus, weight * most, self.count),
        )
        self.carries = {tie: weight * float(carried[2 * tie : 2 * tie + 2].max()) for tie in ties}
        self._tops: dict[int, tuple[float, float]] = {}

    def ceiling(self, ties: Ties, mask: int) -> float:
        """On these feeders with these ties closed."""
        if mask not in self._tops:
            self._tops[mask] = float(self.ceilings[members(mask)].sum()), float(self.balances[members(mask)].sum())
        return min(self._tops[mask][0] + sum(map(self.lift.__getitem__, ties)), self._tops[mask][1])

    def overall_ceiling(self, most_ties: int) -> float:
        lifted = self.ceilings.sum() + sum(sorted(self.lift.values(), reverse=True)[:most_ties])
        return float(min(lifted, self.balances.sum()))

    def grown(self, ties: Ties, mask: int) -> Iterator[tuple[Ties, int]]:
        """Each set with one more tie that touches these feeders."""
        touching = {tie for feeder in members(mask) for tie in self._ties_at[feeder]} if ties else self.joined
        for tie in touching:
            if tie not in ties:
                yield tuple(sorted((*ties, tie))), mask | self.joined[tie]


def _sums(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(groups, values, count).astype(float)  # of no values, it gives integers


def members(mask: int) -> list[int]:
    found = []
    while mask:
        lowest = mask & -mask
        found.append(lowest.bit_length() - 1)
        mask ^= lowest
    return found
