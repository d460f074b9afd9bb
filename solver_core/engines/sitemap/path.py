"""Encloses the load flow along one site's path, and shrinks a box of outputs to those that may keep every limit.

Given the site's p, q and ν, DistFlow is explicit from the site up to the source. Each quantity on the way is a form.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.compiled import Record, inlined_kernel, lean_kernel, plain_int
from ...grid.nose import NOSE
from .forms import Form, Point, in_outputs, largest, over, plus, product, shifted, store, stored, swing, times
from .polygon import LEAST_NU, beyond_rating, clip, cut_circles, extent, keep_above, keep_below, keep_within
from .tables import ROUNDING, Given, Path

NOISE = 1e-12
MOST_ROUNDS = 10
MEANINGLESS = 1e3  # an error in ν; far outside the limits, errors square from branch to branch


@lean_kernel
def trace(
    arcs: np.ndarray, path: Path, lumps: np.ndarray, depth: int, held: float, sign: float, scale: float, centre: Point,
    radius: Point, rigour: float,
) -> Form:  # fmt: skip
    """Fill `path.forms`, and return the site's ν less its centre, in p and q, given that the source's ν is `held`.

    The output is `scale` times p and q. With a `rigour` of 0 and no radius the errors are dropped, which leaves the
    tangent at the centre.
    """
    p = Form(-sign * scale * centre.p, -sign * scale, 0.0, 0.0, 0.0)
    q = Form(-sign * scale * centre.q, 0.0, -sign * scale, 0.0, 0.0)
    nu = Form(centre.nu, 0.0, 0.0, 1.0, 0.0)
    for place in range(depth + 1):
        lump, forms = lumps[place], path.forms[place]
        p = plus(shifted(p, lump.p, rigour * lump.p_rad), lump.p_nu, nu)
        q = plus(shifted(q, lump.q, rigour * lump.q_rad), lump.q_nu, nu)
        store(forms.nu, nu)
        store(forms.p, p)
        store(forms.q, q)
        if place < depth:
            arc, inverse = arcs[path.arcs[place]], 1 / max(nu.at, 0.01)
            u, w = p.at * inverse, q.at * inverse
            current = _squared_current(p, q, nu, u, w, lump.least, radius, rigour)
            nu = times(arc.inverse_gain, plus(plus(plus(nu, 2 * arc.r, p), 2 * arc.x, q), arc.z2, current))
            p, q = _with_loss(p, arc.r, current, 2 * arc.r * u), _with_loss(q, arc.x, current, 2 * arc.x * w)
    if not (abs(nu.on_nu) > 1e-3 and nu.error <= 2 * abs(nu.on_nu) * radius.nu):
        return Form(0.0, 0.0, 0.0, 0.0, radius.nu)  # the source says less about the site's ν than the box does
    return shifted(times(-1 / nu.on_nu, Form(nu.at - held, nu.on_p, nu.on_q, 0.0, nu.error)), 0.0, rigour * NOISE)


@lean_kernel
def _with_loss(flow: Form, z: float, current: Form, own_share: float) -> Form:
    """flow + zℓ. The plane of zℓ holds `own_share` times the flow, so the flow's error counts once, with its sign."""
    return shifted(plus(flow, z, current), 0.0, (abs(1 + own_share) - 1 - abs(own_share)) * flow.error)


@lean_kernel
def _squared_current(
    p: Form, q: Form, nu: Form, u: float, w: float, least_nu: float, radius: Point, rigour: float
) -> Form:
    """ℓ = 2uP + 2wQ − (u² + w²) ν + η, where η = ((P − uν)² + (Q − wν)²) / ν lies between 0 and twice `half`."""
    least = max(least_nu, nu.at - swing(nu, radius) - nu.error)
    half = (largest(plus(p, -u, nu), radius) ** 2 + largest(plus(q, -w, nu), radius) ** 2) * (0.5 * rigour / least)
    return shifted(plus(plus(times(2 * u, p), 2 * w, q), -(u * u + w * w), nu), half, half)


@lean_kernel
def draw_box(polygon: np.ndarray, box: Record, centre: Point) -> tuple[int, Point]:
    """Draw the outputs of `box` around `centre`. Returns the number of vertices, and how far they reach."""
    noise = NOISE * (1 + box.p_hi)
    for vertex in range(4):
        output = box.p_hi if vertex == 1 or vertex == 2 else box.p_lo
        polygon[vertex, 0] = output - centre.p
        polygon[vertex, 1] = output * (box.ratio_lo if vertex < 2 else box.ratio_hi) - centre.q
    count = clip(polygon, plain_int(4), centre.q - box.q_hi - noise, 0.0, 1.0)
    count = clip(polygon, count, box.q_lo - centre.q - noise, 0.0, -1.0)
    p_radius, q_radius = max(box.p_hi - centre.p, centre.p - box.p_lo), max(box.q_hi - centre.q, centre.q - box.q_lo)
    return count, Point(p_radius + noise, q_radius + noise, 0.0)


@lean_kernel
def outline(
    given: Given, path: Path, lumps: np.ndarray, case: int, depth: int, site: Form, radius: Point, rigour: float,
    size: float, count: int, circles: int,
) -> tuple[int, int]:  # fmt: skip
    """Cut the polygon to what the traced forms allow, for outputs up to `size` MVA. Counts vertices and circles.

    Where the `radius` has a ν, the site's ν is known to lie within that of the centre.
    """
    polygon, noise, origin = path.polygon, NOISE * (1 + size), given.cases[case].origin
    arcs, source = given.arcs[origin], path.buses[depth]
    for place in range(depth + 1):
        lump, forms = lumps[place], path.forms[place]
        if count == 0 or not forms.nu.error < MEANINGLESS:
            break
        nu, p, q = in_outputs(forms.nu, site), in_outputs(forms.p, site), in_outputs(forms.q, site)
        lowest, highest = nu.at - swing(nu, radius), nu.at + swing(nu, radius)
        if highest - nu.error > lump.nu_hi:
            count = keep_below(polygon, count, nu, lump.nu_hi)
        if lowest + nu.error < lump.nu_lo:
            count = keep_above(polygon, count, nu, lump.nu_lo)
        if place == depth:
            if site.on_p == 0 and site.on_q == 0 and site.error > 0:  # the site's ν was not taken from the source's
                held = given.v_set[origin, source] ** 2
                count = keep_within(polygon, count, nu, held - noise, held + noise)
            if given.export[origin, source] < np.inf:
                count = keep_above(polygon, count, p, -given.export[origin, source] - noise)
            if size > path.turns[case].calm:
                spread = Point(rigour * radius.p, rigour * radius.q, 0.0)
                return _cut_nose(arcs, path, lumps, depth, site, spread, count, circles), circles + 1
            break
        arc = arcs[path.arcs[place]]
        if arc.reverse < np.inf:
            count = keep_above(polygon, count, _sent(path.forms[place + 1], lumps[place + 1], arc, site), -arc.reverse)
        least, most = max(lowest - nu.error, lump.nu_lo), min(highest + nu.error, lump.nu_hi)
        own = forms.nu  # at the top of the box's ν, which may say more than the source does through wide lumps
        capped = Form(own.at + abs(own.on_nu) * radius.nu, own.on_p, own.on_q, 0.0, own.error)
        is_capped = radius.nu > 0 and capped.at + capped.error < nu.at + nu.error
        if is_capped:
            most = min(most, capped.at + swing(capped, radius) + capped.error)
        for index in range(arc.first_meter, arc.end_meter):
            meter = given.meters[index]
            x, y = plus(p, meter.p_nu, nu), plus(q, meter.q_nu, nu)
            if largest(x, radius) ** 2 + largest(y, radius) ** 2 <= meter.l_max * least:
                continue
            least_x = abs(x.at) - swing(x, radius) - x.error
            room = meter.l_max * most - (least_x**2 if least_x > 0 else 0.0)  # for y²
            if room < 0:
                return 0, 0
            if largest(y, radius) ** 2 > room:
                count = keep_within(polygon, count, y, -math.sqrt(room), math.sqrt(room))
            along_x = times(math.copysign(1.0, x.at), x)
            count = keep_below(polygon, count, beyond_rating(along_x, nu, meter.reach, max(nu.at, LEAST_NU)), 0.0)
            if is_capped:
                beyond = beyond_rating(along_x, capped, meter.reach, max(capped.at, LEAST_NU))
                count = keep_below(polygon, count, beyond, 0.0)
            circle, circles = path.circles[circles], circles + 1
            store(circle.x, x)
            store(circle.y, y)
            store(circle.nu, nu)
            circle.reach = meter.reach
    return count, circles


@lean_kernel
def _sent(above: Record, beside: Record, arc: Record, site: Form) -> Form:
    """The active power into a branch of the path: what its upper bus takes, less the lump that `trace` added there."""
    nu, p = stored(above.nu), stored(above.p)
    p = shifted(plus(p, arc.near_shunt - beside.p_nu, nu), -beside.p, 0.0)
    error = max(above.p.error - beside.p_rad - abs(beside.p_nu) * nu.error, 0.0) + abs(arc.near_shunt) * nu.error
    at, on_p, on_q, _, error = plus(Form(p.at, p.on_p, p.on_q, 0.0, error), p.on_nu, site)
    return Form(at, on_p, on_q, 0.0, error)


@lean_kernel
def _cut_nose(
    arcs: np.ndarray, path: Path, lumps: np.ndarray, depth: int, site: Form, radius: Point, count: int, circles: int
) -> int:
    """Add the circle |E / V − 1| ≤ NOSE. Each branch multiplies E / V by 1 + z conj(S) / ν."""
    real, imaginary = Form(1.0, 0.0, 0.0, 0.0, 0.0), Form(0.0, 0.0, 0.0, 0.0, 0.0)
    for place in range(depth):
        arc, forms, least = arcs[path.arcs[place]], path.forms[place], lumps[place].least
        nu, p, q = in_outputs(forms.nu, site), in_outputs(forms.p, site), in_outputs(forms.q, site)
        along = shifted(over(plus(times(arc.r, p), arc.x, q), nu, least, radius), 1.0, 0.0)
        across = over(plus(times(arc.x, p), -arc.r, q), nu, least, radius)
        real, imaginary = (
            plus(product(real, along, radius), -1.0, product(imaginary, across, radius)),
            plus(product(real, across, radius), 1.0, product(imaginary, along, radius)),
        )
    real, circle = shifted(real, -1.0, 0.0), path.circles[circles]
    store(circle.x, real)
    store(circle.y, imaginary)
    store(circle.nu, Form(1.0, 0.0, 0.0, 0.0, 0.0))
    circle.reach, size = NOSE + ROUNDING, math.sqrt(real.at**2 + imaginary.at**2)
    return keep_below(
        path.polygon, count, plus(times(real.at / size, real), imaginary.at / size, imaginary), circle.reach
    )


@inlined_kernel
def first_box(given: Given, path: Path, case: int, depth: int, bottom: float, top: float, box: Record) -> bool:
    """All outputs from `bottom` to `top` whose current the path could carry, less what hangs below each branch."""
    lumps, turn, arcs = path.lumps[case], path.turns[case], given.arcs[given.cases[case].origin]
    most, diverted, scale, r, x, side_drop = np.inf, 0.0, 1.0, 0.0, 0.0, 0.0
    for place in range(depth):
        lump, arc = lumps[place], arcs[path.arcs[place]]
        drawn = abs(lump.p + lump.p_nu) + abs(lump.q + lump.q_nu) + lump.p_rad + lump.q_rad
        drawn += (abs(lump.p_nu) + abs(lump.q_nu)) * max(lump.nu_hi - 1, 1 - lump.nu_lo)
        diverted += scale * drawn / min(lump.nu_lo, 1.0)
        for index in range(arc.first_meter, arc.end_meter):
            meter = given.meters[index]
            shift = abs(meter.p_nu) + abs(meter.q_nu)
            most = min(most, diverted + scale * (meter.reach + shift * max(lump.nu_hi, 1.0)))
        referred = 1.0 if scale == 1 else 1 / scale**2
        r, x = r + referred * arc.r, x + referred * arc.x
        side_drop += referred * (abs(arc.r) + abs(arc.x)) * diverted
        if arc.gain != 1:
            scale /= math.sqrt(arc.gain)
    lowest, highest, impedance = math.sqrt(lumps[0].nu_lo), math.sqrt(lumps[0].nu_hi), math.sqrt(r * r + x * x)
    turn.calm = (NOSE * lowest - side_drop) * lowest / impedance if turn.share > 0 else np.inf
    most = min(most, (NOSE * highest + side_drop + ROUNDING) / impedance)
    box.p_lo, box.p_hi = turn.share * bottom, min(turn.share * top, most * highest)
    leader = path.turns[given.cases[case].leader]
    box.ratio_lo, box.ratio_hi = leader.ratio_lo, leader.ratio_hi
    box.q_lo = min(box.ratio_lo * box.p_lo, box.ratio_lo * box.p_hi)
    box.q_hi = max(box.ratio_hi * box.p_lo, box.ratio_hi * box.p_hi)
    box.nu_lo, box.nu_hi = lumps[0].nu_lo, lumps[0].nu_hi
    return box.p_lo <= box.p_hi


@lean_kernel
def measure(box: Record) -> tuple[Point, Point]:
    """A box's centre and radius."""
    centre = Point(0.5 * (box.p_hi + box.p_lo), 0.5 * (box.q_hi + box.q_lo), 0.5 * (box.nu_hi + box.nu_lo))
    return centre, Point(box.p_hi - centre.p, box.q_hi - centre.q, box.nu_hi - centre.nu)


@lean_kernel
def apparent(box: Record) -> float:
    return math.sqrt(box.p_hi**2 + max(-box.q_lo, box.q_hi) ** 2)


@lean_kernel
def shrink(given: Given, path: Path, case: int, depth: int, box: Record) -> bool:
    """Shrink `box` for as long as that pays. False proves that no output in it keeps the limits."""
    lumps, polygon, origin = path.lumps[case], path.polygon, given.cases[case].origin
    held = given.v_set[origin, path.buses[depth]] ** 2
    for _ in range(MOST_ROUNDS):
        centre, radius = measure(box)
        site = trace(given.arcs[origin], path, lumps, depth, held, given.sign, 1.0, centre, radius, 1.0)
        blur = path.forms[depth].nu.error
        box.blur = blur if blur < MEANINGLESS else MEANINGLESS
        count, reach = draw_box(polygon, box, centre)
        reach = Point(reach.p, reach.q, radius.nu)
        count = keep_within(polygon, count, site, box.nu_lo - centre.nu, box.nu_hi - centre.nu)
        count, circles = outline(given, path, lumps, case, depth, site, reach, 1.0, apparent(box), count, plain_int(0))
        count = cut_circles(polygon, count, path.circles[:circles], 1.0, 0.0, 4.0)
        if count == 0:
            return False
        noise = NOISE * (1 + box.p_hi)
        low, high = extent(polygon, count, 1.0, 0.0)
        box.p_lo, box.p_hi = max(box.p_lo, centre.p + low - noise), min(box.p_hi, centre.p + high + noise)
        low, high = extent(polygon, count, 0.0, 1.0)
        box.q_lo, box.q_hi = centre.q + low - noise, centre.q + high + noise
        low, high = extent(polygon, count, site.on_p, site.on_q)
        middle = centre.nu + site.at
        box.nu_lo, box.nu_hi = max(box.nu_lo, middle + low - site.error), min(box.nu_hi, middle + high + site.error)
        if given.shares_q and box.p_lo > 1e3 * noise:
            low, high = np.inf, -np.inf
            for vertex in range(count):
                ratio = (centre.q + polygon[vertex, 1]) / (centre.p + polygon[vertex, 0])
                low, high = min(low, ratio), max(high, ratio)
            blur = noise * (1 + abs(low) + abs(high)) / box.p_lo
            box.ratio_lo, box.ratio_hi = max(box.ratio_lo, low - blur), min(box.ratio_hi, high + blur)
        size = max(abs(centre.p), 0.01)
        before = radius.p + radius.q + size * radius.nu
        if box.p_hi - box.p_lo + box.q_hi - box.q_lo + size * (box.nu_hi - box.nu_lo) > 1.5 * before:
            break
    return True


@lean_kernel
def split(boxes: np.ndarray, index: int, spare: int) -> None:
    """Halve a box where it is widest, and put the upper half in the `spare` place."""
    boxes[spare] = boxes[index]
    box, upper = boxes[index], boxes[spare]
    p_width, q_width = box.p_hi - box.p_lo, box.q_hi - box.q_lo
    if (box.nu_hi - box.nu_lo) * max(box.p_hi, 1e-3) > max(p_width, q_width):
        box.nu_hi = upper.nu_lo = 0.5 * (box.nu_lo + box.nu_hi)
    elif 1.5 * p_width < q_width:
        box.q_hi = upper.q_lo = 0.5 * (box.q_lo + box.q_hi)
    elif box.p_hi > 4 * box.p_lo:
        box.p_hi = upper.p_lo = max(math.sqrt(box.p_lo * box.p_hi), 0.25 * box.p_hi)
    else:
        box.p_hi = upper.p_lo = 0.5 * (box.p_lo + box.p_hi)
