"""The branches as both compiled searches read them.

An arc is a branch in one direction: arc 2b feeds branch b's to bus, and arc 2b + 1 its from bus. Its figures refer to
the bus that it feeds. With P + jQ drawn there, ν the squared voltage there and ℓ = (P² + Q²) / ν:

    gain × ν(parent) = ν + 2 (r P + x Q) + z2 ℓ,    z2 = r² + x²
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..base.compiled import record
from .model import Grid
from .nose import most_series_current
from .problem import Problem

# The shunts are those at the fed `bus`. No ℓ above `l_max` keeps the ratings. Random keys add up to a hash of a tree.
ARC = record(
    "closed_p closed_q open_p open_q l_max gain inverse_gain r x z2", "first_meter end_meter bus switchable key"
)
# |P + jQ + (p_nu + j q_nu) ν| ≤ reach √ν, and l_max = reach². `line` is its place in the line table, or NO_LINE.
METER = record("p_nu q_nu l_max reach", "line")
NO_LINE = -1


def fed_buses(grid: Grid) -> np.ndarray:
    return _by_arc(grid.to_bus, grid.from_bus).astype(np.int64)


def arcs_leaving(fed: np.ndarray, bus_count: int) -> tuple[np.ndarray, np.ndarray]:
    """(first, out): the arcs that leave a bus are out[first[bus] : first[bus + 1]]."""
    return _grouped(fed[np.arange(len(fed)) ^ 1], bus_count)


def build_arcs(problem: Problem, *, up_to_nose: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The arcs and their meters.

    `up_to_nose` adds the first rule of `nose.py`, as a further meter wherever the ratings allow more.
    """
    grid = problem.grid
    arcs = np.zeros(2 * grid.branch_count, ARC)
    z = _by_arc(grid.z, grid.z * grid.ratio**2)
    arcs["r"], arcs["x"], arcs["z2"], arcs["bus"] = z.real, z.imag, np.abs(z) ** 2, fed_buses(grid)
    arcs["gain"] = _by_arc(grid.ratio**-2, grid.ratio**2)
    arcs["inverse_gain"], arcs["switchable"] = 1 / arcs["gain"], np.repeat(grid.switchable, 2)
    arcs["key"] = _keys(len(arcs))
    for state, shunt in (("closed", grid.closed_shunt), ("open", grid.open_shunt)):
        at_fed = _by_arc(shunt[:, 1], shunt[:, 0])
        arcs[f"{state}_p"], arcs[f"{state}_q"] = at_fed.real, at_fed.imag

    rated = np.flatnonzero(np.isfinite(problem.meter_limit))
    branch, on_v, on_i = grid.meter_branch[rated], grid.meter_v[rated], grid.meter_i[rated]
    arc = np.concatenate([2 * branch, 2 * branch + 1])
    on_i = np.concatenate([on_v * grid.z[branch] + on_i, -on_i * grid.ratio[branch]])
    shift = np.conj(np.concatenate([on_v, on_v / grid.ratio[branch]]) / on_i)
    twice = np.concatenate([rated, rated])
    reach, line = problem.meter_limit[twice] / np.abs(on_i), grid.meter_line[twice]
    arcs["l_max"] = np.inf
    np.minimum.at(arcs["l_max"], arc, (reach + np.abs(shift) * problem.v_max.max()) ** 2)
    if up_to_nose:
        series = most_series_current(grid, problem.v_max.max())
        nose, tightest = _by_arc(series, series / grid.ratio), np.full(len(arcs), np.inf)
        arcs["l_max"] = np.minimum(arcs["l_max"], nose**2)
        np.minimum.at(tightest, arc, reach)
        if len(weak := np.flatnonzero(nose < tightest)):
            arc, reach = np.append(arc, weak), np.append(reach, nose[weak])
            shift, line = np.append(shift, np.zeros(len(weak))), np.append(line, np.full(len(weak), NO_LINE))
    meters = np.zeros(len(arc), METER)
    meters["p_nu"], meters["q_nu"], meters["line"] = shift.real, shift.imag, line
    meters["reach"], meters["l_max"] = reach, reach**2
    first, order = _grouped(arc, len(arcs))
    arcs["first_meter"], arcs["end_meter"] = first[:-1], first[1:]
    return arcs, meters.take(order)


def _by_arc(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    values = np.empty(2 * len(forward), forward.dtype)
    values[::2], values[1::2] = forward, backward
    return values


@lru_cache(maxsize=4)
def _keys(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1, 2**62, count)


def _grouped(owner: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(owner, kind="stable").astype(np.int64)
    return np.searchsorted(owner[order], np.arange(count + 1)).astype(np.int64), order
