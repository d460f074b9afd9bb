"""Good plans without a proof: the best few exchanges on the best plan, again and again."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...base.control import relative_gap
from ...grid.faults import Faults
from .ladder import Found, Ladder
from .layout import Flat
from .market import Market
from .runner import Runner

_MARKET_GAP = 1e-3


def exchanges(
    flat: Flat,
    faults: Faults | None,
    state: np.ndarray,
    best: Found,
    most_ties: int,
    gap: float,
    runner: Runner,
    at_once: int = 1,
) -> Iterator[Found]:
    """Ever better plans, while the budget from `state` lasts. It makes several `at_once` only if fewer gain nothing."""
    while not runner.stopped() and (best.state > state).sum() < most_ties:
        step, better = Ladder(flat, faults, best.state, gap, -math.inf, runner), None
        going = True
        while going and better is None and step.rung < min(at_once, most_ties - (best.state > state).sum()):
            going = step.climb()
            if step.rung and step.best and relative_gap(best.value, step.best.value) > gap:
                better = step.best
        if better is None:
            return
        yield (best := better)


def exchanges_by_prices(
    flat: Flat,
    state: np.ndarray,
    best: Found | None,
    most_ties: int,
    gap: float,
    ceiling: float,
    runner: Runner,
    at_once: int,
) -> Iterator[Found]:
    """The same, where a network is searched by prices. It may start without a plan."""
    ties = 1
    while not runner.stopped() and ties <= min(at_once, most_ties - ((best.state > state).sum() if best else 0)):
        found = [best] if best else []
        step = Market(max(gap, _MARKET_GAP), -math.inf, runner, found.copy, found.append)
        step.run(flat, best.state if best else state, ties, ceiling)
        better, ties = max(found, key=lambda one: one.value, default=None), ties + 1
        if better and (best is None or relative_gap(best.value, better.value) > gap):
            best, ties = better, 1
            yield best
