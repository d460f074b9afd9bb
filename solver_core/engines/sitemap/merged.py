"""The network as a few neighbouring batches of sites need it: with the empty buses between other sites merged away.

Merging only drops limits, so a proof on the merged network holds for the whole one. Its plans must be checked there.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence

import numpy as np

from ...grid.merge import Merged, has_much_to_merge, merge_segments
from ...grid.problem import Problem
from .given import build_given
from .search import Searcher
from .tables import Given

# Each view takes a pass over the whole network to make, and is kept until the study ends.
MOST_VIEWS, MOST_BUSES_IN_VIEWS = 80, 400_000


class View:
    """Made by the first thread that needs it."""

    def __init__(self, problem: Problem, whole: Given, sites: np.ndarray) -> None:
        self._problem, self._whole, self._sites = problem, whole, sites
        self._made: tuple[Merged, Given] | None = None
        self._lock = threading.Lock()

    def open(self) -> tuple[Merged, Searcher]:
        """The searcher is the caller's own."""
        with self._lock:
            if self._made is None:
                merged, whole = merge_segments(self._problem, self._sites, keep_bends=True), self._whole
                given = build_given(merged.problem, whole.sign, (whole.q_ratio_min, whole.q_ratio_max))
                self._made = merged, given._replace(suspects=Searcher(merged.problem, given).failing_zones())
        merged, given = self._made
        return merged, Searcher(merged.problem, given)


def plan_views(problem: Problem, whole: Given, groups: Sequence[np.ndarray]) -> list[View | None]:
    """A view for each group of sites, or none where merging would not halve the network."""
    views: list[View | None] = [None] * len(groups)
    may_halve = is_worthwhile(np.count_nonzero(problem.cases[0].load), problem.grid.bus_count)
    if groups and problem.faults is None and may_halve and has_much_to_merge(problem):
        least = merge_segments(problem, keep_bends=True).problem.grid.bus_count
        count = max(1, min(len(groups), MOST_VIEWS, MOST_BUSES_IN_VIEWS // least))
        for run in np.array_split(np.arange(len(groups)), count):
            sites = np.concatenate([groups[index] for index in run])
            if is_worthwhile(least + len(sites), problem.grid.bus_count):
                views[run[0] : run[-1] + 1] = [View(problem, whole, sites)] * len(run)
    return views


def is_worthwhile(merged_buses: int, whole_buses: int) -> bool:
    return 2 * merged_buses <= whole_buses
