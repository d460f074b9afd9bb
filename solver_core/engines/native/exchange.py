"""Good plans without a proof: the best few exchanges on the best plan, again and again."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ...base.control import relative_gap
from ...grid.faults import Faults
from .ladder import Found, Ladder
from .layout import Flat
from .runner import Runner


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
