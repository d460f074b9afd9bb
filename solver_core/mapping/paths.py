"""Line geometry as one array of vertices. A place on a line is a fractional index into that array."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..network.wkb import MULTI_LINE, line_wkb, multi_wkb
from .plane import Plane

UNDRAWN = np.full((2, 2), np.nan)


class Paths:
    """Each path is a list of parts, which follow one another. The gaps between parts have no length."""

    def __init__(self, parts_of_paths: Sequence[Sequence[np.ndarray]], plane: Plane) -> None:
        parts = [part for path in parts_of_paths for part in path]
        sizes = np.array([len(part) for part in parts], np.int64)
        self.xy = np.concatenate(parts) if parts else np.empty((0, 2))
        self._part = np.repeat(np.arange(len(parts)), sizes)
        self.path = np.repeat(np.arange(len(parts_of_paths)), [len(path) for path in parts_of_paths])[self._part]
        self.first = np.flatnonzero(np.diff(self.path, prepend=-1))
        self.last = np.append(self.first, len(self.xy))[1:] - 1
        self.metres = plane.metres(self.xy)
        self._plane = plane
        self._measure()

    def _measure(self) -> None:
        self._step_m = np.nan_to_num(self._plane.steps_m(self.xy)) * (np.diff(self._part) == 0)
        self._along_m = np.append(0.0, np.cumsum(self._step_m))

    def reverse(self, paths: np.ndarray) -> None:
        """Turn round the paths where `paths` is true."""
        if paths.any():
            vertex = np.arange(len(self.xy))
            order = np.where(paths[self.path], (self.first + self.last)[self.path] - vertex, vertex)
            self.xy, self.metres, self._part = self.xy[order], self.metres[order], self._part[order]
            self._measure()

    def along_m(self, place: np.ndarray) -> np.ndarray:
        """A running distance, whose differences are lengths within a path."""
        return _interpolated(self._along_m[:, None], place)[..., 0]

    def xy_at(self, place: np.ndarray) -> np.ndarray:
        return _interpolated(self.xy, place)

    def metres_at(self, place: np.ndarray) -> np.ndarray:
        return _interpolated(self.metres, place)

    def near(self, points_m: np.ndarray, within_m: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point, place and distance for each path that passes a point within that distance, nearest first."""
        segments, known = np.flatnonzero(self._step_m > 0), np.flatnonzero(np.isfinite(points_m[:, 0]))
        segments = segments[np.isfinite(self.metres[segments, 0] + self.metres[segments + 1, 0])]
        if not len(segments) or not len(known):
            return np.empty(0, np.int64), np.empty(0), np.empty(0)
        # Long segments are sampled, so that one small search radius serves them all.
        lengths = np.hypot(*(self.metres[segments + 1] - self.metres[segments]).T)
        spacing = max(lengths.mean() / 2, within_m)
        counts = np.ceil(lengths / spacing).astype(np.int64) + 1
        sampled = np.repeat(segments, counts)
        fraction = (np.arange(len(sampled)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5) / counts.repeat(
            counts
        )
        samples, targets = cKDTree(self.metres_at(sampled + fraction)), cKDTree(points_m[known])
        pairs = targets.sparse_distance_matrix(samples, spacing / 2 + within_m, output_type="ndarray")
        point, segment = known[pairs["i"]], sampled[pairs["j"]]
        share, distance = _projected(points_m[point], self.metres[segment], self.metres[segment + 1])
        order = np.flatnonzero(distance <= within_m)
        order = order[np.lexsort((segment[order], distance[order].round(3)))]
        _, firsts = np.unique(point[order] * len(self.first) + self.path[segment[order]], return_index=True)
        order = order[np.sort(firsts)]
        return point[order], (segment + share)[order], distance[order]

    def distance_m(self, point_m: np.ndarray, start: float, end: float) -> float:
        """From a point to the stretch between two places."""
        vertices = self.metres_at(_places(start, end))
        return float(_projected(point_m, vertices[:-1], vertices[1:])[1].min())

    def wkb(self, start: float, end: float) -> bytes | None:
        first, last = int(start), int(end)
        xy = self.xy[first : last + 1] if first == start and last == end else self.xy_at(_places(start, end))
        if self._part[first] == self._part[last]:
            return None if np.isnan(xy[0, 0]) else line_wkb(xy.tolist())
        parts = np.split(xy, np.flatnonzero(np.diff(self._part[_places(start, end).astype(np.int64)])) + 1)
        drawn = [line_wkb(part.tolist()) for part in parts if len(part) > 1]
        return multi_wkb(MULTI_LINE, drawn)


def chained(parts: list[np.ndarray]) -> list[np.ndarray]:
    """A feature's parts, with those that continue one another joined, whatever their order and direction."""
    parts = [part for part in parts if len(part) > 1 and np.isfinite(part).all()]
    if len(parts) < 2:
        return parts
    from shapely.ops import linemerge

    merged = linemerge([part.tolist() for part in parts])
    return [np.array(line.coords) for line in getattr(merged, "geoms", [merged])]


def _places(start: float, end: float) -> np.ndarray:
    return np.concatenate([[start], np.arange(np.floor(start) + 1, end), [end]])


def _interpolated(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    before, after = np.floor(place).astype(np.int64), np.ceil(place).astype(np.int64)
    return values[before] + (place - before)[..., None] * (values[after] - values[before])


def _projected(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far along each segment the point's foot lies, from 0 to 1, and the distance to it."""
    step, offset = end - start, point - start
    share = np.clip((step * offset).sum(axis=1) / np.maximum((step**2).sum(axis=1), 1e-18), 0, 1)
    return share, np.hypot(*(offset - share[:, None] * step).T)
