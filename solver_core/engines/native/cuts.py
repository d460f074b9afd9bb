"""The limits as rows of the linear program, each added only once the program's point breaks it.

A row takes the most favourable value within every radius, so no feasible point is ever cut off.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.compiled import Record, lean_kernel
from .further import cut_changes, cut_gauges, cut_set_points
from .layout import HI, LO, NU, Flat, P, Q
from .linear import MIDDLE, RADIUS, Linear, add_flows
from .losses import draft_losses
from .nose import cut_angle
from .piece import LOSS, Piece
from .simplex import EMPTY, Program, add_row, maximise

SLACK_SHARE = 0.05  # of a ceiling's excess over what is enough: by this much a curved limit may stay broken
_NO_LEANING = (0.0, 0.0, 0.0)
_SIDE, _RATING = 0, 1
_NU_WEIGHT = 100  # an excess in ν counts as this many MVA
_BREACH_SHARE = 0.3  # of the worst: a lesser breach waits, since mending the worst often mends it too
_LEAST_EXCESS = 2e-9
_RATING_PRECISION = 2e-8  # relative


@lean_kernel
def set_objective(flat: Flat, piece: Piece, cost: np.ndarray) -> None:
    for index in range(len(cost)):
        cost[index] = flat.generation_weight if 1 <= index <= len(piece.units) else 0.0
    cost[LOSS] = -1.0 if piece.ports.size else -flat.loss_weight


@lean_kernel
def optimise(
    flat: Flat,
    piece: Piece,
    linear: Linear,
    program: Program,
    flows: np.ndarray,
    enough: float,
    precision: float,
    passes: int,
    stop: np.ndarray,
) -> float:
    """A ceiling on the program's cost under all limits, with curved ones followed to within `precision` MVA.

    Far above `enough`, they are followed less closely.
    """
    ceiling = maximise(program, enough)
    for _ in range(passes):
        if ceiling <= enough or stop[0]:
            break
        slack = max(precision, SLACK_SHARE * (ceiling - enough)) if enough > -np.inf else precision
        added = _separate(flat, piece, linear, program, flows, slack)
        if added == EMPTY:
            return -np.inf
        if added == 0:
            break
        ceiling = min(ceiling, maximise(program, enough))
    return ceiling


@lean_kernel
def _separate(flat: Flat, piece: Piece, linear: Linear, program: Program, flows: np.ndarray, precision: float) -> int:
    """Adds the most broken box side and rating of each run of nodes in series, and counts them."""
    active, point, draft, width = piece.active, program.point, program.draft, len(program.point)
    added = _separate_units(flat, piece, program, precision)
    if added >= 0 and len(piece.rows):
        added += cut_set_points(piece, program)
    if added < 0:
        return EMPTY
    for case in range(len(linear.forms) - 1, -1, -1):
        _find_breaches(flat, piece, linear, flows, case, point, precision)
        for slot in range(len(active)):
            if width > len(piece.variables) and linear.tangents[case, active[slot]].column:
                added += _cut_current(piece, linear, program, case, slot, precision)
            if piece.nodes[case, active[slot]].weak:
                added += cut_angle(piece, linear, program, flows, case, active[slot])
        if piece.ports.size and 0 <= flat.cases[case].off < len(linear.forms):
            added += cut_changes(flat, piece, linear, program, case)
        if piece.terms.shape[1]:
            added += cut_gauges(piece, linear, program, flows, case, precision)
        if added < 0:
            return EMPTY
        worst_side = worst_rating = 0.0
        for run in range(len(active)):
            worst_side = max(worst_side, linear.worst[run, _SIDE].excess)
            worst_rating = max(worst_rating, linear.worst[run, _RATING].excess)
        for run in range(len(active)):
            side, rating = linear.worst[run, _SIDE], linear.worst[run, _RATING]
            if side.excess > _BREACH_SHARE * worst_side:
                if not _cut_side(linear, program, case, side.slot, side.which, flows[case, active[side.slot]]):
                    return EMPTY
                added += 1
            if rating.excess > _BREACH_SHARE * worst_rating:
                box = flows[case, active[rating.slot]]
                if not _cut_rating(linear, program, case, rating.slot, flat.meters[rating.which], box):
                    return EMPTY
                added += 1
    if flat.loss_weight > 0 or piece.ports.size:
        least = draft_losses(piece, linear, flows, point, draft) if flat.loss_weight > 0 else 0.0
        if piece.ports.size:
            least = flat.loss_weight * least + _draft_ports(flat, piece, linear, draft)
        shortfall = least
        for variable in range(width):
            shortfall += draft[variable] * point[variable]
        if shortfall > 0.1 * precision + 1e-9:
            return added + 1 if add_row(program, -np.inf, -least, 0, -1, _NO_LEANING) else EMPTY
    return added


@lean_kernel
def _draft_ports(flat: Flat, piece: Piece, linear: Linear, draft: np.ndarray) -> float:
    """Turns a floor on the losses into one on their weight less what the ports earn. Returns the ports' constant."""
    for variable in range(len(draft)):
        draft[variable] = flat.loss_weight * draft[variable] if flat.loss_weight > 0 else 0.0
    draft[LOSS], least = -1.0, 0.0
    for case in range(len(piece.ports)):
        for port in piece.ports[case]:
            least += add_flows(linear, draft, case, port.node, (-port.on_p, -port.on_q, -port.on_nu))
            least += port.on_nu * port.nu_ref
    return least


@lean_kernel
def _find_breaches(
    flat: Flat, piece: Piece, linear: Linear, flows: np.ndarray, case: int, point: np.ndarray, precision: float
) -> None:
    """Fills `linear.values` and `linear.worst` for one case at `point`."""
    nodes, active, values, worst = piece.nodes[case], piece.active, linear.values, linear.worst
    for slot in range(len(active)):
        worst[slot, _SIDE].excess = worst[slot, _RATING].excess = 0.0
    for slot in range(len(active)):
        node, box = nodes[active[slot]], flows[case, active[slot]]
        forms, offsets, run = linear.forms[case, slot], linear.offsets[case, slot], nodes[node.lead].slot
        p, q, nu = offsets[P, MIDDLE], offsets[Q, MIDDLE], offsets[NU, MIDDLE]
        for variable in range(len(point)):
            p += forms[P, variable] * point[variable]
            q += forms[Q, variable] * point[variable]
            nu += forms[NU, variable] * point[variable]
        values[slot, P], values[slot, Q], values[slot, NU] = p, q, nu
        for kind in range(3):
            excess = max(values[slot, kind] - box[kind, HI], box[kind, LO] - values[slot, kind])
            excess = (excess - offsets[kind, RADIUS] - _LEAST_EXCESS) * (_NU_WEIGHT if kind == NU else 1)
            _keep_worst(worst[run, _SIDE], excess, slot, kind)
        highest = max(min(nu + offsets[NU, RADIUS], box[NU, HI]), box[NU, LO])
        for place in range(node.first_meter, node.end_meter):
            meter = flat.meters[place]
            squared = max(abs(p + meter.p_nu * nu) - offsets[P, RADIUS], 0.0) ** 2
            squared += max(abs(q + meter.q_nu * nu) - offsets[Q, RADIUS], 0.0) ** 2
            if squared > meter.l_max * highest:
                excess = math.sqrt(squared) - math.sqrt(meter.l_max * highest) * (1 + _RATING_PRECISION)
                excess -= (abs(meter.p_nu) + abs(meter.q_nu)) * offsets[NU, RADIUS] + precision
                _keep_worst(worst[run, _RATING], excess, slot, place)


@lean_kernel
def _keep_worst(breach: Record, excess: float, slot: int, which: int) -> None:
    if excess > breach.excess:
        breach.excess, breach.slot, breach.which = excess, slot, which


@lean_kernel
def _cut_side(linear: Linear, program: Program, case: int, slot: int, kind: int, box: np.ndarray) -> bool:
    for variable in range(len(program.draft)):
        program.draft[variable] = linear.forms[case, slot, kind, variable]
    middle, radius = linear.offsets[case, slot, kind, MIDDLE], linear.offsets[case, slot, kind, RADIUS]
    leaning = 1.0 * (kind == P), 1.0 * (kind == Q), 1.0 * (kind == NU)
    return add_row(program, box[kind, LO] - middle - radius, box[kind, HI] - middle + radius, case, slot, leaning)


@lean_kernel
def _cut_current(piece: Piece, linear: Linear, program: Program, case: int, slot: int, precision: float) -> int:
    """Where η is a variable, so is ℓ, and the rating holds for it directly."""
    node, tangent = piece.nodes[case, piece.active[slot]], linear.tangents[case, piece.active[slot]]
    leaning = 2 * tangent.u, 2 * tangent.w, -(tangent.u**2) - tangent.w**2
    offsets, values, high = linear.offsets[case, slot], linear.values[slot], node.l_max - tangent.noise
    excess = tangent.noise * program.point[tangent.column] - high
    for kind, factor in enumerate(leaning):
        excess += factor * values[kind] - abs(factor) * offsets[kind, RADIUS]
        high += abs(factor) * offsets[kind, RADIUS] - factor * offsets[kind, MIDDLE]
    if excess < 0.2 * tangent.noise or excess * (node.r + abs(node.x)) < 0.3 * precision + _LEAST_EXCESS:
        return 0
    _draft_flows(linear, program.draft, case, slot, *leaning)
    program.draft[tangent.column] += tangent.noise
    return 1 if add_row(program, -np.inf, high, case, slot, leaning) else EMPTY


@lean_kernel
def _draft_flows(
    linear: Linear, draft: np.ndarray, case: int, slot: int, on_p: float, on_q: float, on_nu: float
) -> None:
    forms = linear.forms[case, slot]
    for index in range(len(draft)):
        draft[index] = on_p * forms[P, index] + on_q * forms[Q, index] + on_nu * forms[NU, index]


@lean_kernel
def _cut_rating(linear: Linear, program: Program, case: int, slot: int, meter: Record, box: np.ndarray) -> bool:
    """The flow along one direction is at most √(l_max ν), and the root lies below its tangent."""
    offsets, values = linear.offsets[case, slot], linear.values[slot]
    p, q = values[P] + meter.p_nu * values[NU], values[Q] + meter.q_nu * values[NU]
    p = math.copysign(max(abs(p) - offsets[P, RADIUS], 0.0), p)
    q = math.copysign(max(abs(q) - offsets[Q, RADIUS], 0.0), q)
    on_p, on_q = p / math.sqrt(p * p + q * q), q / math.sqrt(p * p + q * q)
    on_nu, nu = on_p * meter.p_nu + on_q * meter.q_nu, max(values[NU] + offsets[NU, RADIUS], box[NU, LO])
    if nu >= box[NU, HI]:
        high = math.sqrt(meter.l_max * box[NU, HI])
    else:
        high = 0.5 * math.sqrt(meter.l_max * nu)
        on_nu -= high / nu
    for kind, factor in enumerate((on_p, on_q, on_nu)):
        high += abs(factor) * offsets[kind, RADIUS] - factor * offsets[kind, MIDDLE]
    _draft_flows(linear, program.draft, case, slot, on_p, on_q, on_nu)
    return add_row(program, -np.inf, high, case, slot, (on_p, on_q, on_nu))


@lean_kernel
def _separate_units(flat: Flat, piece: Piece, program: Program, precision: float) -> int:
    units, point, draft, added = piece.units, program.point, program.draft, 0
    for case in flat.cases:
        for index in range(len(units) if case.owns else 0):
            unit, reactive = units[index], 1 + len(units) * (1 + case.block) + index
            p, q = case.share * point[1 + index], point[reactive]
            apparent = math.sqrt(p * p + q * q)
            if q > unit.ratio_max * p + _LEAST_EXCESS:
                on_p, on_q, high = -unit.ratio_max, 1.0, 0.0
            elif q < unit.ratio_min * p - _LEAST_EXCESS:
                on_p, on_q, high = unit.ratio_min, -1.0, 0.0
            elif apparent > unit.s_max + precision + 1e-8:
                on_p, on_q, high = p / apparent, q / apparent, unit.s_max
            else:
                continue
            for variable in range(len(draft)):
                draft[variable] = 0.0
            draft[1 + index], draft[reactive] = on_p * case.share, on_q
            if not add_row(program, -np.inf, high + 1e-12, 0, -1, _NO_LEANING):
                return EMPTY
            added += 1
    return added
