"""A tree of admittance blocks, factored once and then solved by two sweeps.

Per unit is of each node's voltage to earth, and of 1 MVA on one conductor. The last slot of a vector is the earth.
A load's current moves with its voltage and with the conjugate of that. So an entry is a pair: what it makes of 1, and
what it makes of j.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, identity

from ..base.compiled import inlined_kernel, kernel, lean_entry, lean_kernel
from .lanes import Lanes, add, clear, get, length, paired

DEAD_PIVOT = 3e-15  # of the largest admittance at the conductor: below it, nothing but rounding connects it


class Factors(NamedTuple):
    """The inverse of the admittance matrix. Values are [hour, entry, 2], and links come from the sources outwards."""

    child: np.ndarray
    parent: np.ndarray
    up: np.ndarray  # the parent's current for the child's
    down: np.ndarray  # the child's voltage for the parent's
    row: np.ndarray
    column: np.ndarray
    own: np.ndarray  # the impedance within a node, with its parent earthed

    def transposed(self) -> Factors:
        def turned(pairs: np.ndarray) -> np.ndarray:
            real = pairs.view(float).reshape(*pairs.shape, 2)
            return np.ascontiguousarray(real.swapaxes(-1, -2)).view(complex)[..., 0]

        up, down, own = turned(self.down), turned(self.up), turned(self.own)
        return Factors(self.child, self.parent, up, down, self.column, self.row, own)

    def counted_from(self, reference: np.ndarray) -> Factors:
        """For voltages that count from these slots: the earth, or the first of their own node."""
        earth = len(reference) - 1
        if (reference == earth).all():
            return self
        moved = np.flatnonzero(reference != earth)
        lift = csr_matrix((np.ones(len(moved)), (moved, reference[moved])), (earth + 1, earth + 1))
        less, more = identity(earth + 1) - lift, identity(earth + 1) + lift

        def turned(pairs: np.ndarray, rows: np.ndarray, columns: np.ndarray, right: Any) -> np.ndarray:
            found = np.zeros_like(pairs)
            for hour, part in np.ndindex(len(pairs), 2):
                whole = less @ csr_matrix((pairs[hour, :, part], (rows, columns)), lift.shape) @ right
                found[hour, :, part] = np.ravel(whole[rows, columns])
            return found

        up, down = (turned(one, self.child, self.parent, more) for one in (self.up, self.down))
        return self._replace(up=up, down=down, own=turned(self.own, self.row, self.column, less.T))

    def norms(self) -> Factors:
        """For `sweep_sizes`: the most by which each entry lengthens a phasor."""

        def norm(pairs: np.ndarray) -> np.ndarray:
            return (
                np.asarray(np.abs(pairs[..., 0] - 1j * pairs[..., 1]) + np.abs(pairs[..., 0] + 1j * pairs[..., 1])) / 2
            )

        return self._replace(up=norm(self.up), down=norm(self.down), own=norm(self.own))


@inlined_kernel
def _times(of_one: complex, of_j: complex, x: Lanes) -> Lanes:
    return paired(of_one.real * x.real + of_j.real * x.imag, of_one.imag * x.real + of_j.imag * x.imag)


@lean_kernel
def _invert(block: np.ndarray, count: int, scale: np.ndarray) -> None:
    for k in range(count):
        a, b = block[k, k, 0], block[k, k, 1]
        determinant = a.real * b.imag - b.real * a.imag
        over = 1 / determinant if abs(determinant) > (DEAD_PIVOT * scale[k]) ** 2 else 0.0
        a, b = complex(b.imag * over, -a.imag * over), complex(-b.real * over, a.real * over)
        block[k, k, 0], block[k, k, 1] = 1.0, 1j
        for j in range(count):
            for part in range(2):
                block[k, j, part] = _times(a, b, block[k, j, part])
        for i in range(count):
            if i != k:
                a, b = block[i, k, 0], block[i, k, 1]
                block[i, k, 0], block[i, k, 1] = 0.0, 0.0
                for j in range(count):
                    for part in range(2):
                        block[i, j, part] -= _times(a, b, block[k, j, part])


@kernel
def factor(
    own: np.ndarray,
    coupling: np.ndarray,
    order: np.ndarray,
    parent: np.ndarray,
    size: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
    thevenin: np.ndarray,
) -> None:
    """Turns each node's block into its inverse, and fills the last three. Links are [child, its row, the parent's]."""
    scale = np.zeros((len(size), own.shape[1]))
    for node in order:
        for i in range(size[node]):
            scale[node, i] = length(own[node, i, i, 0])
    for rank in range(len(order) - 1, -1, -1):
        node = order[rank]
        count, above = size[node], parent[node]
        _invert(own[node], count, scale[node])
        for j in range(size[above] if above >= 0 else 0):
            for part in range(2):
                for i in range(count):
                    for k in range(count):
                        link = coupling[node, k, j]
                        turned = 1j * link if part else link
                        down[node, i, j, part] -= _times(own[node, i, k, 0], own[node, i, k, 1], turned)
                        up[node, i, j, part] -= link * own[node, k, i, part]
                for i in range(size[above]):
                    for k in range(count):
                        own[above, i, j, part] += coupling[node, k, i] * down[node, k, j, part]
    for node in order:
        above = parent[node]
        for i in range(size[node]):
            for j in range(size[node]):
                for part in range(2):
                    total = own[node, i, j, part]
                    for k in range(size[above] if above >= 0 else 0):
                        there = 0j
                        for m in range(size[above]):
                            there += _times(thevenin[above, k, m, 0], thevenin[above, k, m, 1], up[node, j, m, part])
                        total += _times(down[node, i, k, 0], down[node, i, k, 1], there)
                    thevenin[node, i, j, part] = total


@lean_entry
def sweep(factors: Factors, hour: int, current: np.ndarray, voltage: np.ndarray) -> None:
    """The voltages that these injected currents give. The currents are used up."""
    child, parent, row, column = factors.child, factors.parent, factors.row, factors.column
    up, down, own = factors.up[hour], factors.down[hour], factors.own[hour]
    for entry in range(len(child) - 1, -1, -1):
        add(current, parent[entry], _times(up[entry, 0], up[entry, 1], get(current, child[entry])))
    clear(voltage)
    for entry in range(len(row)):
        add(voltage, row[entry], _times(own[entry, 0], own[entry, 1], get(current, column[entry])))
    for entry in range(len(child)):
        add(voltage, child[entry], _times(down[entry, 0], down[entry, 1], get(voltage, parent[entry])))


@lean_kernel
def sweep_sizes(norms: Factors, hour: int, current: np.ndarray, voltage: np.ndarray) -> None:
    """The most voltage that currents of these sizes give, whatever their angles."""
    child, parent, row, column = norms.child, norms.parent, norms.row, norms.column
    up, down, own = norms.up[hour], norms.down[hour], norms.own[hour]
    for entry in range(len(child) - 1, -1, -1):
        add(current, parent[entry], up[entry] * get(current, child[entry]))
    clear(voltage)
    for entry in range(len(row)):
        add(voltage, row[entry], own[entry] * get(current, column[entry]))
    for entry in range(len(child)):
        add(voltage, child[entry], down[entry] * get(voltage, parent[entry]))
