"""The one way in to all that screens sites. Each entry of its own would compile the screen again."""

from __future__ import annotations

import numpy as np

from ...base.compiled import lean_entry
from .hulls import bound_hull, screen_exchanges
from .meshes import Mesh, sift
from .tables import Best, Given, Hull, LiveTree, Path

SIFT, BOUND_HULL, SCREEN_EXCHANGES = range(3)


@lean_entry
def run_screens(
    job: int, given: Given, tree: LiveTree, hull: Hull, path: Path, mesh: Mesh, best: Best, free: np.ndarray,
    rows: np.ndarray, marks: np.ndarray, sites: int, always: int, survivors: np.ndarray,
) -> int:  # fmt: skip
    """The `rows` are sets of ties or moves, and the `marks` each set's sites or each site's watched bus."""
    if job == BOUND_HULL:
        return bound_hull(given, tree, hull, path, best, sites, rows, marks)
    if job == SCREEN_EXCHANGES:
        return screen_exchanges(given, tree, hull, path, best, sites, rows, marks, always, survivors)
    sift(given, tree, hull, path, mesh, best, free, rows, marks)
    return 0
