"""What a long search has to show if it is stopped: a good plan, and a ceiling within a few percent of it.

It is started by the clock, so the search itself never reads it, and ends with the same plan on any machine.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.control import relative_gap
from ...grid.faults import Faults
from .exchange import exchanges
from .ladder import Found, Ladder
from .layout import Flat
from .routes.search import Routes, can_route
from .runner import Runner

GAP = 0.0495
_LADDER_GAP = 0.01  # of the feeders that a move leaves alone, and of plans that beat the first by more than GAP
_ROUTES_WORK = 5e6


@dataclass(eq=False)
class Stopgap:
    most_ties: int
    plan: Found | None
    ceiling: float

    def improve(self, flat: Flat, faults: Faults | None, state: np.ndarray, gap: float, runner: Runner) -> None:
        for found in exchanges(flat, faults, state, self.plan, self.most_ties, gap, runner) if self.plan else ():
            self.plan = found
        enough = self.plan.value + GAP * abs(self.plan.value) if self.plan else -math.inf
        if can_route(flat, self.most_ties) and self.ceiling > enough and not runner.stopped():
            self.ceiling = min(self.ceiling, Routes(flat, state, self.most_ties).advance(_ROUTES_WORK, enough, runner))
        if self.plan is None or relative_gap(self.plan.value, self.ceiling) <= GAP or gap >= _LADDER_GAP:
            return
        rough = Ladder(flat, faults, state, _LADDER_GAP, enough, runner)
        while rough.rung < self.most_ties and rough.climb():
            pass
        if rough.rung == self.most_ties:
            self.ceiling = min(self.ceiling, rough.ceiling())
        if rough.best and rough.best.value > self.plan.value:
            self.plan = rough.best
