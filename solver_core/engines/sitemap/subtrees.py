"""Encloses each subtree's exact load flow in one row, and keeps the rows current as branches are exchanged."""

from __future__ import annotations

import math

import numpy as np

from .inner import inner, lean, plain_int
from .tables import (
    BROKEN,
    CHANGES,
    CHILD_SCALE,
    CLOCK,
    END_METER,
    FIRST_METER,
    HI,
    LEAST,
    LO,
    MC,
    ME,
    MS,
    PARENT_SCALE,
    PC,
    PE,
    PS,
    QC,
    QE,
    QS,
    REACH,
    SHIFT_P,
    SHIFT_Q,
    WC,
    WE,
    WS,
    Z2,
    Net,
    R,
    Tree,
    X,
)  # fmt: skip

FLATTEST_SLOPE = 0.1


@inner
def arc_to(from_bus: np.ndarray, feed: np.ndarray, bus: int) -> int:
    return 2 * feed[bus] + (1 if from_bus[feed[bus]] == bus else 0)


@inner
def head_of(parent: np.ndarray, bus: int) -> int:
    """The first bus of the feeder; a source is its own."""
    while parent[bus] >= 0 and parent[parent[bus]] >= 0:
        bus = parent[bus]
    return bus


@inner
def zone_of(parent: np.ndarray, export: np.ndarray, bus: int) -> int:
    """The top of all that a connection at `bus` affects: its feeder, or its source when that has an export limit."""
    head = head_of(parent, bus)
    return parent[head] if parent[head] >= 0 and export[parent[head]] < np.inf else head


@inner
def start_row(row: np.ndarray, load: complex, shunt: complex, low: float, high: float, least: float) -> None:
    row[PC], row[PS], row[PE] = load.real, shunt.real, 0.0
    row[QC], row[QS], row[QE] = load.imag, shunt.imag, 0.0
    row[LO], row[HI], row[LEAST] = low, high, least
    row[WC], row[WS], row[WE] = 0.0, 1.0, 0.0


@inner
def add_children(row: np.ndarray, lifted: np.ndarray, links: np.ndarray, feed: np.ndarray, skip: int) -> None:
    for link in range(len(links)):
        child = links[link, 1]
        if feed[child] != links[link, 0] or child == skip:
            continue
        for field in range(LO):
            row[field] += lifted[child, field]
        row[LO], row[HI] = max(row[LO], lifted[child, LO]), min(row[HI], lifted[child, HI])
        constant, slope = lifted[child, WC], lifted[child, WS]
        if slope * slope * (row[WC] + row[WS]) > row[WS] * row[WS] * (constant + slope):
            row[WC], row[WS], row[WE] = constant, slope, lifted[child, WE]


@inner
def lift(row: np.ndarray, arc: np.ndarray, meters: np.ndarray, low: float, high: float, out: np.ndarray) -> None:
    """Carry `row` across its feeding branch. The result holds while the child's ν is between `low` and `high`."""
    r, x, scale = arc[R], arc[X], arc[CHILD_SCALE]
    middle, radius = 0.5 * (low + high), 0.5 * (high - low)
    inverse = 1 / (scale * middle)
    u, w = (row[PC] + row[PS] * middle) * inverse, (row[QC] + row[QS] * middle) * inverse
    # ℓ = 2uP + 2wQ − (u² + w²) ν + ((P − uν)² + (Q − wν)²) / ν for any u and w; the last term is the error.
    off_p, off_q = abs(row[PS] - u * scale) * radius + row[PE], abs(row[QS] - w * scale) * radius + row[QE]
    rest = 0.5 * (off_p * off_p + off_q * off_q) / (scale * low)
    l_c = 2 * (u * row[PC] + w * row[QC]) + rest
    l_s = 2 * (u * row[PS] + w * row[QS]) - (u * u + w * w) * scale
    l_e = 2 * (abs(u) * row[PE] + abs(w) * row[QE]) + rest
    v_c = arc[PARENT_SCALE] * (2 * (r * row[PC] + x * row[QC]) + arc[Z2] * l_c)
    v_s = arc[PARENT_SCALE] * (scale + 2 * (r * row[PS] + x * row[QS]) + arc[Z2] * l_s)
    v_e = arc[PARENT_SCALE] * (2 * (abs(r) * row[PE] + abs(x) * row[QE]) + arc[Z2] * l_e)

    least, most = row[LO], row[HI]
    for meter in range(int(arc[FIRST_METER]), int(arc[END_METER])):
        p_s, q_s = row[PS] + meters[meter, SHIFT_P] * scale, row[QS] + meters[meter, SHIFT_Q] * scale
        p, q, reach = row[PC] + p_s * middle, row[QC] + q_s * middle, meters[meter, REACH]
        if p * p + q * q <= 0.5 * reach * reach * scale * low:  # far from its rating
            continue
        size, root = math.sqrt(p * p + q * q), math.sqrt(scale * middle)
        constant = (p * row[PC] + q * row[QC] - abs(p) * row[PE] - abs(q) * row[QE]) / size - 0.5 * reach * root
        slope = (p * p_s + q * q_s) / size - 0.5 * reach * scale / root
        if slope < 0:
            least = max(least, -constant / slope)
        elif slope > 0:
            most = min(most, -constant / slope)
    if least > most:
        out[LO], out[HI] = np.inf, -np.inf
    else:
        out[LO] = v_c + min(v_s * least, v_s * most) - v_e
        out[HI] = v_c + max(v_s * least, v_s * most) + v_e

    m_c, m_s, m_e = middle, 0.0, radius
    if v_s > FLATTEST_SLOPE:
        m_s = 1 / v_s
        m_c, m_e = -v_c * m_s, v_e * m_s
    out[MC], out[MS], out[ME] = m_c, m_s, m_e
    p_s, q_s = row[PS] + r * l_s, row[QS] + x * l_s
    out[PC], out[PS], out[PE] = row[PC] + r * l_c + p_s * m_c, p_s * m_s, row[PE] + abs(r) * l_e + abs(p_s) * m_e
    out[QC], out[QS], out[QE] = row[QC] + x * l_c + q_s * m_c, q_s * m_s, row[QE] + abs(x) * l_e + abs(q_s) * m_e
    out[WC], out[WS], out[WE] = row[WC] + row[WS] * m_c, row[WS] * m_s, row[WE] + row[WS] * m_e


@inner
def refresh(net: Net, tree: Tree, bus: int, stop: int) -> None:
    """Rebuild the rows of `bus` and of the buses above it, up to but without `stop`."""
    while bus != stop:
        parent, links = tree.parent[bus], net.links[net.link_start[bus] : net.link_start[bus + 1]]
        broken = 0
        for case in range(len(net.share)):
            row, out = tree.whole[case, bus], tree.lifted[case, bus]
            low, high = net.domain[bus, 0], net.domain[bus, 1]
            start_row(row, net.load[case, bus], tree.shunt[bus], net.limits[bus, 0], net.limits[bus, 1], low)
            if parent >= 0 or net.export[bus] < np.inf:
                add_children(row, tree.lifted[case], links, tree.feed, bus)
            if parent >= 0:
                lift(row, net.arcs[arc_to(net.from_bus, tree.feed, bus)], net.meters, low, high, out)
                held = net.v_set[case, parent] ** 2
                if tree.parent[parent] < 0 and (held < out[LO] or held > out[HI]):
                    broken = 1
        tree.counts[BROKEN] += broken - tree.broken[bus]
        tree.broken[bus], tree.version[bus] = broken, tree.counts[CLOCK]
        bus = parent


@inner
def update_beside(net: Net, tree: Tree, case: int, child: int) -> None:
    """Renew the row of all that hangs on the parent of `child`, except `child`. Other feeders count only for export."""
    bus, row = tree.parent[child], tree.beside[case, child]
    if tree.beside_version[case, child] != tree.version[bus]:
        tree.beside_version[case, child] = tree.version[bus]
        start_row(row, net.load[case, bus], tree.shunt[bus], net.limits[bus, 0], net.limits[bus, 1], net.domain[bus, 0])
        if tree.parent[bus] >= 0 or net.export[bus] < np.inf:
            add_children(
                row, tree.lifted[case], net.links[net.link_start[bus] : net.link_start[bus + 1]], tree.feed, child
            )


@inner
def _total_shunt(net: Net, closed: np.ndarray, bus: int) -> complex:
    total = net.bus_shunt[bus]
    for link in range(net.link_start[bus], net.link_start[bus + 1]):
        branch = net.links[link, 0]
        ends = net.end_shunt[branch, closed[branch]]
        if net.links[link, 1] == bus:  # listed once for each end
            total += 0.5 * (ends[0] + ends[1])
        else:
            total += ends[0] if net.from_bus[branch] == bus else ends[1]
    return total


@lean
def build_rows(net: Net, tree: Tree, order: np.ndarray) -> None:
    for place in range(len(order) - 1, -1, -1):
        bus = order[place]
        tree.shunt[bus] = _total_shunt(net, tree.closed, bus)
        refresh(net, tree, bus, tree.parent[bus])


@inner
def meeting_bus(parent: np.ndarray, one: int, other: int) -> int:
    """Where the paths of two buses to their sources join, or -1."""
    first, second = one, other
    while first != second:  # each walks its own path and then the other's, so both arrive after as many steps
        first = other if first < 0 else parent[first]
        second = one if second < 0 else parent[second]
    return first


@lean
def exchange(net: Net, tree: Tree, closing: int, opening: int) -> None:
    """Close one branch and open another on the loop that this makes."""
    cut = net.to_bus[opening] if tree.feed[net.to_bus[opening]] == opening else net.from_bus[opening]
    left = tree.parent[cut]
    inside, outside = net.from_bus[closing], net.to_bus[closing]
    bus = inside
    while bus >= 0 and bus != cut:
        bus = tree.parent[bus]
    if bus < 0:
        inside, outside = outside, inside
    bus, parent, feed = inside, outside, closing
    while parent != cut:
        next_bus, next_feed = tree.parent[bus], tree.feed[bus]
        tree.parent[bus], tree.feed[bus] = parent, feed
        bus, parent, feed = next_bus, bus, next_feed

    for branch in (closing, opening):
        tree.closed[branch] = 1 - tree.closed[branch]
        count, place = tree.counts[CHANGES], 0
        while place < count and tree.changed[place] != branch:
            place += 1
        tree.changed[place] = branch if place == count else tree.changed[count - 1]
        tree.counts[CHANGES] += 1 if place == count else -1
    for bus in (cut, left, inside, outside):
        tree.shunt[bus] = _total_shunt(net, tree.closed, bus)
    tree.counts[CLOCK] += 1
    refresh(net, tree, left, meeting_bus(tree.parent, left, outside))
    refresh(net, tree, cut, plain_int(-1))
