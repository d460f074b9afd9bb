"""The connected parts of a graph. SciPy takes longer to check its input than a small search takes to find them."""

from __future__ import annotations

import numpy as np

from ..base.compiled import kernel, lean_kernel


@kernel
def components(count: int, edges: np.ndarray) -> tuple[int, np.ndarray]:
    """Their number, and the one of each of `count` places. They are numbered by their first places."""
    link = np.empty(count, np.int64)  # to an earlier place of the same part, or to itself
    for place in range(count):
        link[place] = place
    for edge in range(len(edges)):
        one, other = _first(link, edges[edge, 0]), _first(link, edges[edge, 1])
        link[max(one, other)] = min(one, other)
    parts = 0
    for place in range(count):
        is_first = link[place] == place
        link[place] = parts if is_first else link[link[place]]
        parts += is_first
    return parts, link


@lean_kernel
def _first(link: np.ndarray, place: int) -> int:
    while link[place] != place:
        link[place] = link[link[place]]
        place = link[place]
    return place
