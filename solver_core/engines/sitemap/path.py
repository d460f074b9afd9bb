"""Encloses the load flow along one site's path, and shrinks a box of outputs to those that may keep every limit.

Given the site's p, q and ν, DistFlow is explicit from the site up to the source. Each quantity on the way is held as
a form: a plane in those three, and an error that covers the rest over the whole box.
"""

from __future__ import annotations

import math

import numpy as np

from .inner import inner, plain_int
from .polygon import clip, cut_circles, extent
from .tables import (
    BLUR,
    CHILD_SCALE,
    END_METER,
    FIRST_METER,
    HI,
    LEAST,
    LO,
    P_HI,
    P_LO,
    PARENT_SCALE,
    PC,
    PE,
    PS,
    Q_HI,
    Q_LO,
    QC,
    QE,
    QS,
    REACH,
    SHIFT_P,
    SHIFT_Q,
    V_HI,
    V_LO,
    Z2,
    Net,
    Path,
    R,
    X,
)  # fmt: skip

Triple = tuple[float, float, float]
Plane = tuple[float, float, float, float]  # centre, slope on p, slope on q, error
NOISE = 1e-12
MOST_ROUNDS = 10
MEANINGLESS = 1e3  # an error in ν; far outside the limits, errors square from branch to branch


@inner
def trace(
    arcs: np.ndarray, steps: np.ndarray, rows: np.ndarray, forms: np.ndarray, sign: float, held: float,
    centre: Triple, radius: Triple, rigour: float,
) -> Plane:  # fmt: skip
    """Fill `forms`, and return the site's ν less its centre, as a plane, given that the source is `held` at its ν.

    With a `rigour` of 0 and no radius the errors are dropped, which leaves the tangent at the centre.
    """
    r_p, r_q, r_v = radius
    p0, p1, p2, p3, p4 = -sign * centre[0], -sign, 0.0, 0.0, 0.0
    q0, q1, q2, q3, q4 = -sign * centre[1], 0.0, -sign, 0.0, 0.0
    v0, v1, v2, v3, v4 = centre[2], 0.0, 0.0, 1.0, 0.0
    for place in range(len(steps) + 1):
        s = rows[place, PS]
        p0, p1, p2, p3 = p0 + rows[place, PC] + s * v0, p1 + s * v1, p2 + s * v2, p3 + s * v3
        p4 += rigour * rows[place, PE] + abs(s) * v4
        s = rows[place, QS]
        q0, q1, q2, q3 = q0 + rows[place, QC] + s * v0, q1 + s * v1, q2 + s * v2, q3 + s * v3
        q4 += rigour * rows[place, QE] + abs(s) * v4
        form = forms[place]
        form[0, 0], form[0, 1], form[0, 2], form[0, 3], form[0, 4] = v0, v1, v2, v3, v4
        form[1, 0], form[1, 1], form[1, 2], form[1, 3], form[1, 4] = p0, p1, p2, p3, p4
        form[2, 0], form[2, 1], form[2, 2], form[2, 3], form[2, 4] = q0, q1, q2, q3, q4
        if place == len(steps):
            break
        arc = arcs[steps[place]]
        r, x, z2, s = arc[R], arc[X], arc[Z2], arc[CHILD_SCALE]
        v0, v1, v2, v3, v4 = s * v0, s * v1, s * v2, s * v3, s * v4
        least = max(s * rows[place, LEAST], v0 - abs(v1) * r_p - abs(v2) * r_q - abs(v3) * r_v - v4)
        inverse = 1 / max(v0, 0.01)
        u, w = p0 * inverse, q0 * inverse
        off_p = abs(p0 - u * v0) + abs(p1 - u * v1) * r_p + abs(p2 - u * v2) * r_q + abs(p3 - u * v3) * r_v
        off_q = abs(q0 - w * v0) + abs(q1 - w * v1) * r_p + abs(q2 - w * v2) * r_q + abs(q3 - w * v3) * r_v
        off_p, off_q = off_p + p4 + abs(u) * v4, off_q + q4 + abs(w) * v4
        rest = (off_p * off_p + off_q * off_q) * (0.5 * rigour / least)
        s, u, w = u * u + w * w, 2 * u, 2 * w
        l0, l1 = u * p0 + w * q0 - s * v0 + rest, u * p1 + w * q1 - s * v1
        l2, l3 = u * p2 + w * q2 - s * v2, u * p3 + w * q3 - s * v3
        l4 = abs(u) * p4 + abs(w) * q4 + s * v4 + rest
        s, u, w = arc[PARENT_SCALE], 2 * r, 2 * x
        v0, v1 = s * (v0 + u * p0 + w * q0 + z2 * l0), s * (v1 + u * p1 + w * q1 + z2 * l1)
        v2, v3 = s * (v2 + u * p2 + w * q2 + z2 * l2), s * (v3 + u * p3 + w * q3 + z2 * l3)
        v4 = s * (v4 + abs(u) * p4 + abs(w) * q4 + z2 * l4)
        p0, p1, p2, p3, p4 = p0 + r * l0, p1 + r * l1, p2 + r * l2, p3 + r * l3, p4 + abs(r) * l4
        q0, q1, q2, q3, q4 = q0 + x * l0, q1 + x * l1, q2 + x * l2, q3 + x * l3, q4 + abs(x) * l4
    if not (abs(v3) > 1e-3 and v4 <= 2 * abs(v3) * r_v):  # the source says less about the site's ν than the box does
        return 0.0, 0.0, 0.0, r_v
    return (held - v0) / v3, -v1 / v3, -v2 / v3, v4 / abs(v3) + rigour * NOISE


@inner
def flatten(form: np.ndarray, site: Plane) -> Plane:
    """A form with the site's ν put in."""
    on_v = form[3]
    return form[0] + on_v * site[0], form[1] + on_v * site[1], form[2] + on_v * site[2], form[4] + abs(on_v) * site[3]


@inner
def outline(
    net: Net, path: Path, rows: np.ndarray, depth: int, held: float, site: Plane, centre: Triple, box: np.ndarray
) -> tuple[int, int]:
    """Draw the outputs within `box` that the traced forms allow, around `centre`. Counts vertices and circles."""
    polygon, forms = path.polygon, path.forms
    for vertex in range(4):
        p = box[P_HI] if vertex == 1 or vertex == 2 else box[P_LO]
        polygon[vertex, 0] = p - centre[0]
        polygon[vertex, 1] = p * (net.q_ratio_min if vertex < 2 else net.q_ratio_max) - centre[1]
    noise = NOISE * (1 + box[P_HI])
    count = clip(polygon, plain_int(4), centre[1] - box[Q_HI] - noise, 0.0, 1.0)
    count = clip(polygon, count, box[Q_LO] - centre[1] - noise, 0.0, -1.0)
    count = clip(polygon, count, centre[2] + site[0] - site[3] - box[V_HI], site[1], site[2])
    count = clip(polygon, count, box[V_LO] - centre[2] - site[0] - site[3], -site[1], -site[2])
    r_p = max(box[P_HI] - centre[0], centre[0] - box[P_LO]) + noise
    r_q = max(box[Q_HI] - centre[1], centre[1] - box[Q_LO]) + noise
    circles = 0
    for place in range(depth + 1):
        if count == 0 or not forms[place, 0, 4] < MEANINGLESS:
            break
        v0, v1, v2, v_e = flatten(forms[place, 0], site)
        v_r = abs(v1) * r_p + abs(v2) * r_q
        if v0 + v_r - v_e > rows[place, HI]:
            count = clip(polygon, count, v0 - v_e - rows[place, HI], v1, v2)
        if v0 - v_r + v_e < rows[place, LO]:
            count = clip(polygon, count, rows[place, LO] - v0 - v_e, -v1, -v2)
        p0, p1, p2, p_e = flatten(forms[place, 1], site)
        if place == depth:
            if site[1] == 0 and site[2] == 0 and site[3] > 0:  # the site's ν was not taken from the source's
                count = clip(
                    polygon, clip(polygon, count, v0 - v_e - held - noise, v1, v2), held - v0 - v_e - noise, -v1, -v2
                )
            if net.export[path.buses[depth]] < np.inf:
                count = clip(polygon, count, -p0 - p_e - net.export[path.buses[depth]] - noise, -p1, -p2)
            break
        q0, q1, q2, q_e = flatten(forms[place, 2], site)
        arc = net.arcs[path.arcs[place]]
        s = arc[CHILD_SCALE]
        least, most = s * max(v0 - v_r - v_e, rows[place, LO]), s * min(v0 + v_r + v_e, rows[place, HI])
        for meter in range(int(arc[FIRST_METER]), int(arc[END_METER])):
            a, b, reach = net.meters[meter, SHIFT_P] * s, net.meters[meter, SHIFT_Q] * s, net.meters[meter, REACH]
            x0, x1, x2, x_e = p0 + a * v0, p1 + a * v1, p2 + a * v2, p_e + abs(a) * v_e
            y0, y1, y2, y_e = q0 + b * v0, q1 + b * v1, q2 + b * v2, q_e + abs(b) * v_e
            x_r, y_r = abs(x1) * r_p + abs(x2) * r_q + x_e, abs(y1) * r_p + abs(y2) * r_q + y_e
            if (abs(x0) + x_r) ** 2 + (abs(y0) + y_r) ** 2 <= reach * reach * least:
                continue
            nearest = abs(x0) - x_r
            room = reach * reach * most - (nearest * nearest if nearest > 0 else 0.0)
            if room < 0:
                return 0, 0
            if (abs(y0) + y_r) ** 2 > room:
                room = math.sqrt(room) + y_e
                count = clip(polygon, clip(polygon, count, y0 - room, y1, y2), -y0 - room, -y1, -y2)
            level = max(s * v0, 0.1)
            weight, side = 0.5 * reach / math.sqrt(level), math.copysign(1.0, x0)
            constant = side * x0 - x_e - weight * (s * (v0 + v_e) + level)
            count = clip(polygon, count, constant, side * x1 - weight * s * v1, side * x2 - weight * s * v2)
            c = path.circles[circles]
            c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7] = x0, x1, x2, x_e, y0, y1, y2, y_e
            c[8], c[9], c[10], c[11], c[12] = s * v0, s * v1, s * v2, s * v_e, reach
            circles += 1
    return count, circles


@inner
def first_box(net: Net, path: Path, case: int, depth: int, floor: float, top: float, box: np.ndarray) -> bool:
    """All outputs from `floor` to `top` whose current each branch of the path could carry, less what hangs below it."""
    rows, share = path.rows[case], net.share[case]
    most, diverted, scale = np.inf, 0.0, 1.0
    for place in range(depth):
        row, arc = rows[place], net.arcs[path.arcs[place]]
        drawn = abs(row[PC] + row[PS]) + abs(row[QC] + row[QS]) + row[PE] + row[QE]
        drawn += (abs(row[PS]) + abs(row[QS])) * max(row[HI] - 1, 1 - row[LO])
        diverted += scale * drawn / min(row[LO], 1.0)
        if arc[CHILD_SCALE] != 1:
            scale *= math.sqrt(arc[CHILD_SCALE])
        for meter in range(int(arc[FIRST_METER]), int(arc[END_METER])):
            shift = abs(net.meters[meter, SHIFT_P]) + abs(net.meters[meter, SHIFT_Q])
            most = min(
                most, diverted + scale * (net.meters[meter, REACH] + shift * max(row[HI] * arc[CHILD_SCALE], 1.0))
            )
        if arc[PARENT_SCALE] != 1:
            scale *= math.sqrt(arc[PARENT_SCALE])
    box[P_LO], box[P_HI] = share * floor, min(share * top, most * math.sqrt(rows[0, HI]))
    box[Q_LO] = min(net.q_ratio_min * box[P_LO], net.q_ratio_min * box[P_HI])
    box[Q_HI] = max(net.q_ratio_max * box[P_LO], net.q_ratio_max * box[P_HI])
    box[V_LO], box[V_HI] = rows[0, LO], rows[0, HI]
    return box[P_LO] <= box[P_HI]


@inner
def measure(box: np.ndarray) -> tuple[Triple, Triple]:
    """A box's centre and radius."""
    centre = 0.5 * (box[P_HI] + box[P_LO]), 0.5 * (box[Q_HI] + box[Q_LO]), 0.5 * (box[V_HI] + box[V_LO])
    return centre, (box[P_HI] - centre[0], box[Q_HI] - centre[1], box[V_HI] - centre[2])


@inner
def shrink(net: Net, path: Path, case: int, depth: int, box: np.ndarray) -> bool:
    """Shrink `box` for as long as that pays. False proves that no output in it keeps the limits."""
    rows, polygon, held = path.rows[case], path.polygon, net.v_set[case, path.buses[depth]] ** 2
    for _ in range(MOST_ROUNDS):
        centre, radius = measure(box)
        site = trace(net.arcs, path.arcs[:depth], rows, path.forms, net.sign, held, centre, radius, 1.0)
        box[BLUR] = path.forms[depth, 0, 4] if path.forms[depth, 0, 4] < MEANINGLESS else MEANINGLESS
        count, circles = outline(net, path, rows, depth, held, site, centre, box)
        count = cut_circles(polygon, count, path.circles[:circles], 1.0, 0.0, 4.0)
        if count == 0:
            return False
        noise = NOISE * (1 + box[P_HI])
        low, high = extent(polygon, count, 1.0, 0.0)
        box[P_LO], box[P_HI] = max(box[P_LO], centre[0] + low - noise), min(box[P_HI], centre[0] + high + noise)
        low, high = extent(polygon, count, 0.0, 1.0)
        box[Q_LO], box[Q_HI] = centre[1] + low - noise, centre[1] + high + noise
        low, high = extent(polygon, count, site[1], site[2])
        middle = centre[2] + site[0]
        box[V_LO], box[V_HI] = max(box[V_LO], middle + low - site[3]), min(box[V_HI], middle + high + site[3])
        size = max(abs(centre[0]), 0.01)
        before = radius[0] + radius[1] + size * radius[2]
        if box[P_HI] - box[P_LO] + box[Q_HI] - box[Q_LO] + size * (box[V_HI] - box[V_LO]) > 1.5 * before:
            break
    return True


@inner
def split(box: np.ndarray, upper: np.ndarray) -> None:
    """Halve `box` where it is widest, and put the upper half in `upper`."""
    for field in range(len(box)):
        upper[field] = box[field]
    p_width, q_width = box[P_HI] - box[P_LO], box[Q_HI] - box[Q_LO]
    low = P_LO if 1.5 * p_width >= q_width else Q_LO
    if (box[V_HI] - box[V_LO]) * max(box[P_HI], 1e-3) > max(p_width, q_width):
        low = V_LO
    middle = 0.5 * (box[low] + box[low + 1])
    if low == P_LO and box[P_HI] > 4 * box[P_LO]:
        middle = max(math.sqrt(box[P_LO] * box[P_HI]), 0.25 * box[P_HI])
    box[low + 1] = upper[low] = middle
