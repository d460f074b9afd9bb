"""The two ways in to the large kernels. Each further entry would have all that it calls optimised again."""

from __future__ import annotations

import numpy as np

from ...base.compiled import lean_entry
from ...grid.faults import Faults
from .hulls import bound_hull, screen_exchanges, settle_survivors
from .meshes import Mesh, sift
from .settle import adopt
from .tables import Best, Given, Hull, LiveTree, Path, Zone
from .zones import holds_idle

SIFT, BOUND_HULL, SCREEN_EXCHANGES = range(3)
SETTLE, ADOPT, HOLDS_IDLE = range(3)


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


@lean_entry
def run_flows(
    job: int, given: Given, faults: Faults | None, tree: LiveTree, hull: Hull, path: Path, zone: Zone, best: Best,
    moves: np.ndarray, rows: np.ndarray, which: int,
) -> int:  # fmt: skip
    """The `rows` are survivors, or one plan's p and each case's q. `which` is that plan's site, or a zone's top."""
    if job == SETTLE:
        return settle_survivors(given, faults, tree, hull, path, zone, best, moves, rows)
    if job == ADOPT:
        return int(adopt(given, faults, tree, zone, best, which, rows[0, 0], rows[0, 1:]))
    return holds_idle(given, faults, tree, zone, which)
