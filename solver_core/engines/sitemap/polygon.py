"""A convex polygon of outputs (p, q), cut down by half planes. Keeping too much is always safe."""

from __future__ import annotations

import math

import numpy as np

from .inner import inner
from .tables import MOST_VERTICES

CUT_TOLERANCE = 1e-8


@inner
def clip(polygon: np.ndarray, count: int, constant: float, on_p: float, on_q: float) -> int:
    """Keep the part where constant + on_p p + on_q q ≤ 0, and return its number of vertices. NaN cuts nothing."""
    outside = 0
    for vertex in range(count):
        outside += constant + on_p * polygon[vertex, 0] + on_q * polygon[vertex, 1] > 0
    if outside == 0 or 2 * count > MOST_VERTICES or not abs(constant) + abs(on_p) + abs(on_q) < np.inf:
        return count
    if outside == count:
        return 0
    kept = MOST_VERTICES
    last_p, last_q = polygon[count - 1, 0], polygon[count - 1, 1]
    last = constant + on_p * last_p + on_q * last_q
    for vertex in range(count):
        p, q = polygon[vertex, 0], polygon[vertex, 1]
        value = constant + on_p * p + on_q * q
        if (value > 0) != (last > 0):
            part = last / (last - value)
            polygon[kept, 0], polygon[kept, 1] = last_p + part * (p - last_p), last_q + part * (q - last_q)
            kept += 1
        if not value > 0:
            polygon[kept, 0], polygon[kept, 1] = p, q
            kept += 1
        last_p, last_q, last = p, q, value
    for vertex in range(kept - MOST_VERTICES):
        polygon[vertex, 0], polygon[vertex, 1] = polygon[MOST_VERTICES + vertex, 0], polygon[MOST_VERTICES + vertex, 1]
    return kept - MOST_VERTICES


@inner
def extent(polygon: np.ndarray, count: int, on_p: float, on_q: float) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for vertex in range(count):
        value = on_p * polygon[vertex, 0] + on_q * polygon[vertex, 1]
        low, high = min(low, value), max(high, value)
    return low, high


@inner
def cut_circles(polygon: np.ndarray, count: int, circles: np.ndarray, on_p: float, on_q: float, cuts: float) -> int:
    """While the vertex farthest along (on_p, on_q) overloads a meter, cut it off by that meter's tangent.

    A circle is x, y and ν as (centre, slope on p, slope on q, error), then the reach: |x + jy| ≤ reach √ν.
    """
    while count and cuts > 0:
        cuts -= 1
        far = 0
        for vertex in range(1, count):
            if on_p * (polygon[vertex, 0] - polygon[far, 0]) + on_q * (polygon[vertex, 1] - polygon[far, 1]) > 0:
                far = vertex
        p, q = polygon[far, 0], polygon[far, 1]
        worst, constant, slope_p, slope_q = 0.0, 0.0, 0.0, 0.0
        for index in range(len(circles)):
            c = circles[index]
            x, y, reach = c[0] + c[1] * p + c[2] * q, c[4] + c[5] * p + c[6] * q, c[12]
            level = max(c[8] + c[9] * p + c[10] * q, 0.1)
            if x * x + y * y <= reach * reach * level * (1 + 2 * CUT_TOLERANCE):
                continue
            inverse, weight = 1 / math.sqrt(x * x + y * y), 0.5 * reach / math.sqrt(level)
            x, y = x * inverse, y * inverse
            own = x * c[0] + y * c[4] - abs(x) * c[3] - abs(y) * c[7] - weight * (c[8] + c[11] + level)
            own_p, own_q = x * c[1] + y * c[5] - weight * c[9], x * c[2] + y * c[6] - weight * c[10]
            if own + own_p * p + own_q * q > worst:
                worst, constant, slope_p, slope_q = own + own_p * p + own_q * q, own, own_p, own_q
        if worst == 0:
            break
        count = clip(polygon, count, constant, slope_p, slope_q)
    return count
