"""Raises the floor of one set of trees, by changing the prices."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .master import best_step
from .pricing import Choice, Feeder, Pricing

_FIRST_REACH, _LEAST_SHARE, _IDLE_ROUNDS = 0.6, 2e-3, 12
_ROUNDING = 1e-9


class Prices(NamedTuple):
    prizes: np.ndarray  # by bus
    toll: float  # on each tie closed


class _Known(NamedTuple):
    feeder: Feeder
    uses: np.ndarray  # of each bus whose prize may change, and then minus the ties
    cost: float  # the losses less the other prizes


class Ascent:
    def __init__(
        self, pricing: Pricing, choice: Choice, most_ties: int, prices: Prices, feeders: list[Feeder], losses: float
    ) -> None:
        """`losses` is about the least, and sets the scale."""
        self._pricing, self._choice, self._most_ties = pricing, choice, most_ties
        self._buses = np.flatnonzero(pricing.has_choice)  # the others come with the bus that feeds them
        self._unit, self._reach, self._round = losses / max(len(self._buses), 1), _FIRST_REACH, 0
        self._known: dict[tuple[int, bytes], _Known] = {}
        self._last_used: dict[tuple[int, bytes], int] = {}
        self.prices = self._trial = prices
        self._learn([feeder for feeder in feeders if choice.allowed[feeder.arcs].all() and len(feeder.arcs)])
        self.value = -math.inf  # the floor that `prices` seem to give
        self.hope = math.inf  # the most that prices near them can give
        self.is_rough = False  # the last floor did not come from exact lists
        self.mix: list[tuple[Feeder, float]] = []  # feeders and shares that about supply each bus once

    @property
    def feeders(self) -> list[Feeder]:
        return [known.feeder for known in self._known.values()]

    def step(self, target: float) -> None:
        self._round += 1
        self._learn(self._pricing.cheapest(self._choice, *self._trial, exact=False)[1])
        value = self._value(self._trial)
        self.value = self._value(self.prices) if self._round > 1 else -math.inf
        if value > self.value:
            self._reach *= 1.5 if value - self.value > 0.5 * (self.hope - self.value) else 1.0
            self.value, self.prices = value, self._trial
        else:
            self._reach *= 0.97
        if math.isfinite(self.value):
            self._choose_trial(0.05 * min(abs(self.hope - self.value), abs(target - self.value)))

    def floor(self) -> float:
        """What `prices` are proven to give."""
        self.is_rough = True
        if self._pricing.can_be_exact:
            least, feeders = self._pricing.cheapest(self._choice, *self.prices, exact=True)
            self._learn(feeders)
            self.value, self.is_rough = self._value(self.prices), bool(np.isneginf(least).any())
        if self.is_rough:
            least = self._pricing.rough_floors(self._choice, *self.prices)
        paid = self.prices.prizes.sum() - self.prices.toll * self._most_ties
        return float(paid + least.sum() - _ROUNDING * abs(self.prices.prizes).sum())

    def _learn(self, feeders: list[Feeder]) -> None:
        pricing = self._pricing
        for feeder in feeders:
            key = feeder.head, np.sort(feeder.arcs).tobytes()
            self._last_used[key] = self._round
            if key not in self._known:
                visits = np.bincount(pricing.fed[feeder.arcs], minlength=len(pricing.has_choice))
                uses = np.append(visits[self._buses], -float(pricing.is_tie[feeder.arcs].sum()))
                self._known[key] = _Known(
                    feeder, uses, feeder.losses - (visits * ~pricing.has_choice) @ self.prices.prizes
                )

    def _costs(self, prices: Prices) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each known feeder's head, uses and cost, and the least cost at each head."""
        heads, known = np.array([head for head, _ in self._known], int), self._known.values()
        uses = np.array([one.uses for one in known]).reshape(len(heads), len(self._buses) + 1)
        costs = np.array([one.cost for one in known]) - uses @ np.append(prices.prizes[self._buses], prices.toll)
        least = np.full(len(self._pricing.heads), np.inf)
        np.minimum.at(least, heads, costs)
        return heads, uses, costs, least

    def _value(self, prices: Prices) -> float:
        return float(prices.prizes.sum() - prices.toll * self._most_ties + self._costs(prices)[3].sum())

    def _choose_trial(self, tolerance: float) -> None:
        """The variables are the changes in the prizes, in the toll, and in what each head gains on its best feeder."""
        has_toll, count = self._most_ties < self._pricing.tie_count, len(self._buses)
        start = self.prices._replace(toll=self.prices.toll + 0.03 * self._unit * has_toll)
        heads, uses, costs, least = self._costs(start)
        is_best, uses[:, -1] = costs <= least[heads], uses[:, -1] * has_toll
        best = np.zeros((len(least), count + 1))
        best[heads[is_best]] = uses[is_best]
        columns = np.c_[uses - best[heads], np.eye(len(least))[heads]]  # a head's feeders differ in few buses
        slack = (costs - least[heads]) / self._unit + 1
        if has_toll:  # it must not be negative
            columns, slack = np.r_[columns, -np.eye(1, columns.shape[1], count)], np.r_[slack, start.toll / self._unit]
        gains = np.r_[np.r_[np.ones(count), -self._most_ties * has_toll] - best.sum(axis=0), np.ones(len(least))]
        stiffness = np.r_[np.full(count + 1, 1 / self._reach), np.zeros(len(least))]
        step, shares = best_step(columns, slack, gains, stiffness, max(tolerance / self._unit, 1e-4))
        prizes = start.prizes.copy()
        prizes[self._buses] += step[:count] * self._unit
        self._trial = Prices(prizes, max(start.toll + step[count] * self._unit, 0.0))
        self.hope, self.mix = self._value(self._trial), []
        for key, share, stays in zip(list(self._known), shares, is_best):
            if share > _LEAST_SHARE:
                self._last_used[key] = self._round
                self.mix.append((self._known[key].feeder, share))
            elif self._last_used[key] < self._round - _IDLE_ROUNDS and not stays:
                del self._known[key], self._last_used[key]
