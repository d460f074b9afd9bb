"""A site map's progress: the search, and then the audit of its plans, which in a large zone takes as long."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

from ...base.control import Control
from ...base.language import tr
from ...engines.sitemap.batches import Answer
from ...engines.taps.search import Quiet

SAMPLE = 512  # neighbouring sites, whose audit without switching is timed while the search runs
SHARE_OF_SEARCH = 0.85  # of the progress bar
SHARE_OF_FLOWS = 0.9  # of the time after the search; the rest goes to writing the answers
TELLING_SHARE, REPORT_EVERY_SECONDS = 0.1, 0.1


class Pace(Quiet):
    """For the search to report to. `write` audits some answers, and `answer` is the search's."""

    def __init__(
        self, control: Control, places: Sequence[tuple[str, int]], budgets: int, workers: int,
        answer: Callable[[int, int], Answer], write: Callable[[list[tuple[str, int | None, Answer]]], object],
    ) -> None:  # fmt: skip
        super().__init__(control)
        first = max(len(places) - SAMPLE, 0) // 2
        self._sample, self._answers = places[first : first + SAMPLE], len(places) * budgets
        self._answer, self._write, self._workers = answer, write, workers
        self._audit_seconds: float | None = None

    def report(self, message: str, **figures: Any) -> None:
        if figures.get("fraction") is not None:
            figures["fraction"] *= SHARE_OF_SEARCH
        if figures.get("seconds_left") is not None:
            figures["seconds_left"] += self._expected()
        self._control.report(message, **figures)

    def audit_reporter(self) -> Callable[[float], None]:
        """To be made as the audit begins, and told what share of the plans it has run."""
        began = last = self.seconds

        def report(share: float) -> None:
            nonlocal last
            if self.seconds - last >= REPORT_EVERY_SECONDS:
                last, share = self.seconds, SHARE_OF_FLOWS * share
                left = (last - began) * (1 / share - 1) if share > TELLING_SHARE else self._audit_seconds
                fraction = SHARE_OF_SEARCH + (1 - SHARE_OF_SEARCH) * share
                self._control.report(tr("Confirming each site by load flow"), fraction=fraction, seconds_left=left)

        return report

    def _expected(self) -> float:
        if (
            self._audit_seconds is None
            and self._sample
            and all(self._answer(bus, 0).searched for _, bus in self._sample)
        ):
            wall, own = time.perf_counter(), time.thread_time()
            self._write([(node, 0, self._answer(bus, 0)) for node, bus in self._sample])
            wall, own = time.perf_counter() - wall, time.thread_time() - own
            flows = max(wall - own, 0.0) / (self._workers + 1)  # they now share the cores, and will have them all
            self._audit_seconds = (own + flows) * self._answers / len(self._sample)
        return self._audit_seconds or 0.0
