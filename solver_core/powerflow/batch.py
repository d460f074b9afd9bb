"""Many load flows on one radial state: the sweep of `sweep.py`, over a tile of hours at a time.

Real and imaginary parts are kept apart with the hour as the last index, so each step along the tree is one vector
operation over the tile, and a tile's arrays stay in the processor's cache.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.compiled import inlined_kernel, lean_entry, lean_kernel
from ..grid.model import Grid
from ..grid.tree import Tree

TILE_HOURS = 16
TOLERANCE_PU = 1e-10
MOST_SWEEPS = 200
# An hour is left to the single sweep once a voltage is this far from its value at no load, as a share of that value.
# Within it, both rules of `grid/nose.py` hold; beyond it, the hour must not keep the rest of its tile sweeping.
FARTHEST = 0.45
# Where each quantity begins in a bus's part of the tile. At fixed distances, the compiler sees that they never overlap.
TILE_ROWS = 7
P, Q, V_RE, V_IM, I_RE, I_IM, NO_LOAD = range(0, TILE_ROWS * TILE_HOURS, TILE_HOURS)
MOVED = 0


@dataclass(frozen=True, eq=False)
class Demand:
    """Net demand as a sum of terms: in hour h, term t draws power[t] × series[row[t], h] at bus[t]."""

    bus: np.ndarray
    power: np.ndarray  # complex
    row: np.ndarray
    series: np.ndarray  # [row, hour]


@dataclass(frozen=True, eq=False)
class Flows:
    """The hour is the last index. Hours that did not converge hold no meaningful values."""

    converged: np.ndarray
    state: np.ndarray  # the three below, stacked
    voltage: np.ndarray  # pu, by bus
    current: np.ndarray  # pu, by meter; negative while active power runs towards the source
    export: np.ndarray  # MW, by source in bus order

    @classmethod
    def empty(cls, grid: Grid, hours: int) -> Flows:
        buses, metered = grid.bus_count, grid.bus_count + len(grid.meter_branch)
        state = np.empty((metered + int(grid.is_source.sum()), hours))
        return cls(np.zeros(hours, bool), state, state[:buses], state[buses:metered], state[metered:])

    def of_hours(self, hours: np.ndarray) -> Flows:
        state, buses, metered = self.state[:, hours], len(self.voltage), len(self.voltage) + len(self.current)
        return Flows(self.converged[hours], state, state[:buses], state[buses:metered], state[metered:])


class _Buses(NamedTuple):
    """By place in the tree's order, which starts with the sources."""

    parent: np.ndarray
    step: np.ndarray
    z: np.ndarray
    shunt: np.ndarray
    bus: np.ndarray


_Arrays = tuple[np.ndarray, ...]


class BatchFlow:
    """A radial state, laid out once for any number of hours."""

    def __init__(self, grid: Grid, tree: Tree) -> None:
        self._grid, self._sources = grid, int(grid.is_source.sum())
        self._place = np.argsort(tree.order)
        fed = tree.order[self._sources :]
        branch = tree.feed[fed]
        reverse, tap = grid.from_bus[branch] == fed, grid.ratio[branch]
        # Whichever end the tap is at, V = step × V(parent) − z × drawn, and the parent supplies step × drawn.
        step, z = np.where(reverse, tap, 1 / tap), grid.z[branch] * np.where(reverse, tap**2, 1.0)
        at_sources = np.zeros(self._sources)
        meter_place = np.zeros(grid.branch_count, np.int64)
        meter_place[branch] = self._place[fed]
        meter_place = meter_place[grid.meter_branch]
        live, tap = tree.closed[grid.meter_branch], grid.ratio[grid.meter_branch]
        backwards = self._place[grid.from_bus[grid.meter_branch]] == meter_place
        self._buses = _Buses(
            np.concatenate([at_sources.astype(np.int64) - 1, self._place[tree.parent[fed]]]),
            np.concatenate([at_sources, step]),
            np.concatenate([at_sources, z]),
            tree.shunt[tree.order],
            np.array(tree.order),
        )
        self._meters = (
            meter_place,
            self._place[grid.from_bus[grid.meter_branch]],
            grid.meter_v / tap * live + 0j,
            grid.meter_i * np.where(backwards, -tap, 1.0) * live + 0j,
        )

    def run(self, demand: Demand, v_set: np.ndarray) -> Flows:
        """`v_set` is [source, hour], or broadcasts to that. The GIL is released, so threads may share the hours."""
        hours = demand.series.shape[1]
        terms = self._place[demand.bus], np.array(demand.power, complex), np.array(demand.row, np.int64)
        v_set = np.array(np.broadcast_to(v_set, (self._sources, hours)), float, order="C")
        series, flows = np.require(demand.series, float, ["C", "W"]), Flows.empty(self._grid, hours)
        space = _aligned(len(self._place) + 1, TILE_ROWS * TILE_HOURS)
        tile, work = space[1:], space[0]
        _sweep_hours(self._buses, self._meters, terms, series, v_set, flows.state, flows.converged, tile, work)
        return flows


def _aligned(rows: int, columns: int) -> np.ndarray:
    """An empty array that starts on a line of the cache, so that no vector straddles two."""
    space = np.empty(rows * columns + 8)
    return space[-space.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)


@lean_entry
def _sweep_hours(
    tree: _Buses, meters: _Arrays, terms: _Arrays, series: np.ndarray, v_set: np.ndarray, state: np.ndarray,
    converged: np.ndarray, tile: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    meter_place, meter_from, meter_v, meter_i = meters
    term_place, term_power, term_row = terms
    buses, sources, hours = len(tree.parent), len(v_set), len(converged)
    for first in range(0, hours, TILE_HOURS):
        width = min(TILE_HOURS, hours - first)
        for bus in range(buses):
            own, scale = tile[bus], 1.0 if bus < sources else tree.step[bus]
            start = v_set[bus, first:] if bus < sources else tile[tree.parent[bus], NO_LOAD:]
            for h in range(width):
                own[NO_LOAD + h], own[P + h], own[Q + h] = scale * start[h], 0.0, 0.0
        for term in range(len(term_place)):
            own, power, factor = tile[term_place[term]], term_power[term], series[term_row[term], first:]
            for h in range(width):
                share = factor[h]
                own[P + h] += power.real * share
                own[Q + h] += power.imag * share

        for bus in range(sources, buses):
            own, shunt = tile[bus], tree.shunt[bus]
            for h in range(width):
                _draw(own, h, own[NO_LOAD + h], 0.0, shunt)
        _sum_currents(tree, sources, tile, width)
        for _ in range(MOST_SWEEPS):
            _drop_voltages(tree, sources, tile, work, width)
            _sum_currents(tree, sources, tile, width)
            unsettled = 0
            for h in range(width):
                converged[first + h] = work[MOVED + h] < TOLERANCE_PU**2
                unsettled += TOLERANCE_PU**2 <= work[MOVED + h] < np.inf
            if not unsettled:
                break

        for bus in range(buses):
            own, out = tile[bus], state[tree.bus[bus], first:]
            for h in range(width):
                out[h] = np.sqrt(own[V_RE + h] * own[V_RE + h] + own[V_IM + h] * own[V_IM + h])
        for meter in range(len(meter_place)):
            own, near, out = tile[meter_place[meter]], tile[meter_from[meter]], state[buses + meter, first:]
            on_v, on_i = meter_v[meter], meter_i[meter]
            for h in range(width):
                current = on_v * complex(near[V_RE + h], near[V_IM + h]) + on_i * complex(own[I_RE + h], own[I_IM + h])
                size = np.sqrt(current.real * current.real + current.imag * current.imag)
                out[h] = size if own[V_RE + h] * own[I_RE + h] + own[V_IM + h] * own[I_IM + h] >= 0 else -size
        for bus in range(sources):
            for h in range(width):
                state[buses + len(meter_place) + bus, first + h] = -tile[bus, V_RE + h] * tile[bus, I_RE + h]


@inlined_kernel
def _draw(own: np.ndarray, h: int, re: float, im: float, shunt: complex) -> None:
    """Give a bus this voltage, and the current that it then draws itself."""
    inverse = 1.0 / (re * re + im * im)
    g, b = own[P + h] * inverse + shunt.real, own[Q + h] * inverse + shunt.imag
    own[V_RE + h], own[V_IM + h], own[I_RE + h], own[I_IM + h] = re, im, g * re + b * im, g * im - b * re


@lean_kernel
def _sum_currents(tree: _Buses, sources: int, tile: np.ndarray, width: int) -> None:
    for bus in range(sources):
        own = tile[bus]
        for h in range(width):
            _draw(own, h, own[NO_LOAD + h], 0.0, tree.shunt[bus])
    for bus in range(len(tile) - 1, sources - 1, -1):
        own, above, scale = tile[bus], tile[tree.parent[bus]], tree.step[bus]
        for h in range(width):
            above[I_RE + h] += scale * own[I_RE + h]
            above[I_IM + h] += scale * own[I_IM + h]


@lean_kernel
def _drop_voltages(tree: _Buses, sources: int, tile: np.ndarray, work: np.ndarray, width: int) -> None:
    """`work` is laid out as a bus. Its MOVED gets each hour's largest squared change, or inf if the hour is lost."""
    for h in range(width):
        work[MOVED + h] = 0.0
    for bus in range(sources, len(tile)):
        own, above, scale, r, x = tile[bus], tile[tree.parent[bus]], tree.step[bus], tree.z[bus].real, tree.z[bus].imag
        shunt = tree.shunt[bus]
        for h in range(width):
            work[V_RE + h] = scale * above[V_RE + h] - r * own[I_RE + h] + x * own[I_IM + h]
            work[V_IM + h] = scale * above[V_IM + h] - r * own[I_IM + h] - x * own[I_RE + h]
        for h in range(width):  # apart, as the compiler cannot tell that a bus is not its own parent
            re, im, start = work[V_RE + h], work[V_IM + h], own[NO_LOAD + h]
            by_re, by_im, away = re - own[V_RE + h], im - own[V_IM + h], (re - start) ** 2 + im * im
            change = by_re * by_re + by_im * by_im if away < (FARTHEST * start) ** 2 else np.inf
            work[MOVED + h] = change if change > work[MOVED + h] else work[MOVED + h]
            _draw(own, h, re, im, shunt)
