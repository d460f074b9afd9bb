"""A tree of admittance blocks, factored once and then solved by two sweeps.

Per unit is of each node's voltage to earth, and of 1 MVA on one conductor. The last slot of a vector is the earth.
A load's current moves with its voltage and with the conjugate of that. So an entry is a pair: what it makes of 1, and
what it makes of j.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.compiled import inlined_kernel, kernel, lean_entry, lean_kernel
from .lanes import Lanes, clear, every, get, length, paired, put

DEAD_PIVOT = 3e-15  # of the largest admittance at the conductor: below it, nothing but rounding connects it


class Factors(NamedTuple):
    """The inverse of the admittance matrix. Values are [hour, node, its row, its own or its parent's column, 2]."""

    tree: np.ndarray  # from the sources outwards: the node, its first slot and its size, and these two of its parent
    up: np.ndarray  # the parent's current for the child's
    down: np.ndarray  # the child's voltage for the parent's
    own: np.ndarray  # the impedance within a node, with its parent earthed

    def transposed(self) -> Factors:
        def turned(pairs: np.ndarray) -> np.ndarray:
            found = pairs.copy()
            found[..., 0].imag, found[..., 1].real = pairs[..., 1].real, pairs[..., 0].imag
            return found

        return Factors(self.tree, turned(self.down), turned(self.up), turned(self.own.swapaxes(2, 3)))

    def counted_from(self, lift: np.ndarray, parent: np.ndarray) -> Factors:
        """For voltages that count from other conductors. `lift` is [node, conductor, the one that it counts from]."""
        up, down, own = self.up.copy(), self.down.copy(), self.own.copy()
        nodes = np.flatnonzero(lift.any(axis=(1, 2)))
        below = np.flatnonzero(lift.any(axis=(1, 2))[parent] & (parent >= 0))
        for block in (up, down, own):
            block[:, nodes] -= np.einsum("nik,hnkjp->hnijp", lift[nodes], block[:, nodes])
        own[:, nodes] -= np.einsum("njk,hnikp->hnijp", lift[nodes], own[:, nodes])
        for block in (up, down) if len(below) else ():
            block[:, below] += np.einsum("nkj,hnikp->hnijp", lift[parent[below]], block[:, below])
        return Factors(self.tree, up, down, own)

    def norms(self) -> Factors:
        """For `sweep_sizes`: the most by which each entry lengthens a phasor."""
        up, down, own = found = np.empty((3, *self.up.shape[:-1]))
        for pairs, norms in zip(self[1:], found):
            _fill_norms(pairs.reshape(-1, 2), norms.reshape(-1))
        return Factors(self.tree, up, down, own)


@inlined_kernel
def norm(of_one: Lanes, of_j: Lanes) -> Lanes:
    return (length(of_one - 1j * of_j) + length(of_one + 1j * of_j)) / 2


@lean_entry
def _fill_norms(pairs: np.ndarray, norms: np.ndarray) -> None:
    for entry in range(len(norms)):
        norms[entry] = norm(pairs[entry, 0], pairs[entry, 1])


@inlined_kernel
def _times(of_one: complex, of_j: complex, x: Lanes) -> Lanes:
    return paired(of_one.real * x.real + of_j.real * x.imag, of_one.imag * x.real + of_j.imag * x.imag)


@inlined_kernel
def _plus_times(total: Lanes, of_one: complex, of_j: complex, x: Lanes) -> Lanes:
    """In the order that makes each product one fused instruction."""
    return paired(
        total.real + of_one.real * x.real + of_j.real * x.imag, total.imag + of_one.imag * x.real + of_j.imag * x.imag
    )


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
def walk(start: np.ndarray, end: np.ndarray, is_reached: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes that lines join to those that are reached, from these outwards, and each node's parent or -1."""
    count, found = len(is_reached), 0
    order, parent, last, before = (
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(2 * len(start), np.int64),
    )
    for node in range(count):
        parent[node], last[node] = -1, -1
        if is_reached[node]:
            order[found], found = node, found + 1
    for side in range(len(before)):  # each node's line ends, as a linked list
        node = end[side // 2] if side % 2 else start[side // 2]
        before[side], last[node] = last[node], side
    for rank in range(count):
        side = last[order[rank]] if rank < found else -1
        while side >= 0:
            other, side = start[side // 2] if side % 2 else end[side // 2], before[side]
            if not is_reached[other]:
                is_reached[other], parent[other], order[found], found = True, order[rank], other, found + 1
    return order[:found], parent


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


@inlined_kernel
def _gather(up: np.ndarray, first: int, size: int, above: int, width: int, current: np.ndarray) -> None:
    for j in range(width):
        total = get(current, above + j)
        for i in range(size):
            total = _plus_times(total, up[i, j, 0], up[i, j, 1], get(current, first + i))
        put(current, above + j, total)


@inlined_kernel
def _hand_down(
    own: np.ndarray,
    down: np.ndarray,
    first: int,
    size: int,
    above: int,
    width: int,
    current: np.ndarray,
    voltage: np.ndarray,
) -> None:
    for i in range(size):
        total = _times(own[i, 0, 0], own[i, 0, 1], get(current, first))
        for j in range(1, size):
            total = _plus_times(total, own[i, j, 0], own[i, j, 1], get(current, first + j))
        for j in range(width):
            total = _plus_times(total, down[i, j, 0], down[i, j, 1], get(voltage, above + j))
        put(voltage, first + i, total)


@lean_entry
def sweep(factors: Factors, hour: int, current: np.ndarray, voltage: np.ndarray) -> None:
    """The voltages of the nodes' slots that these injected currents give. The currents are used up.

    The usual sizes of a node and its parent have calls of their own, in which the compiler unrolls the loops.
    """
    tree, up, down, own = factors.tree, factors.up[hour], factors.down[hour], factors.own[hour]
    for rank in range(len(tree) - 1, -1, -1):
        node, first, size, above, width = tree[rank, 0], tree[rank, 1], tree[rank, 2], tree[rank, 3], tree[rank, 4]
        if size == width == 3:
            _gather(up[node], first, 3, above, 3, current)
        elif size == width == 1:
            _gather(up[node], first, 1, above, 1, current)
        else:
            _gather(up[node], first, size, above, width, current)
    for rank in range(len(tree)):
        node, first, size, above, width = tree[rank, 0], tree[rank, 1], tree[rank, 2], tree[rank, 3], tree[rank, 4]
        if size == width == 3:
            _hand_down(own[node], down[node], first, 3, above, 3, current, voltage)
        elif size == width == 1:
            _hand_down(own[node], down[node], first, 1, above, 1, current, voltage)
        else:
            _hand_down(own[node], down[node], first, size, above, width, current, voltage)
    clear(voltage[-1:])


@lean_kernel
def sweep_sizes(norms: Factors, hour: int, current: np.ndarray, voltage: np.ndarray) -> None:
    """The most voltage that currents of these sizes give, whatever their angles."""
    tree, up, down, own = norms.tree, norms.up[hour], norms.down[hour], norms.own[hour]
    for rank in range(len(tree) - 1, -1, -1):
        node, first, size, above, width = tree[rank, 0], tree[rank, 1], tree[rank, 2], tree[rank, 3], tree[rank, 4]
        for j in range(width):
            total = get(current, above + j)
            for i in range(size):
                total += up[node, i, j] * get(current, first + i)
            put(current, above + j, total)
    for rank in range(len(tree)):
        node, first, size, above, width = tree[rank, 0], tree[rank, 1], tree[rank, 2], tree[rank, 3], tree[rank, 4]
        for i in range(size):
            total = every(0.0)
            for j in range(size):
                total += own[node, i, j] * get(current, first + j)
            for j in range(width):
                total += down[node, i, j] * get(voltage, above + j)
            put(voltage, first + i, total)
    clear(voltage[-1:])
