"""The ceiling of a box, and shrinking the box to the part that could beat a cutoff."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.compiled import inner_kernel, lean_kernel, plain_int, record
from .cuts import optimise, set_objective
from .intervals import propagate
from .layout import HI, LO, NU, Flat, P, Q
from .linear import MIDDLE, RADIUS, Linear, eliminate_over_box, new_linear, substitute
from .nose import is_past_nose
from .piece import Piece
from .simplex import Program, add_row, new_program, restart

# Every flow is given this much weight beside the duals', so that none can stay wide for ever.
_BASE_PRICE = 0.05
# Tightening is spent on the flows that carry at least this share of the largest blame.
_BLAME_SHARE = 0.1
# Tightening goes on while each round leaves at most this share of the ceiling's excess over the cutoff.
_PROGRESS = 0.7
_PASSES = plain_int(1)  # of adding rows, for each flow that is tightened
# The most lines whose η is a variable. More make the ceiling tighter and each pivot slower.
SPARE_COLUMNS = plain_int(50)
_REACHED = 0.01  # of a width: a side that the program's point comes this near to is not worth tightening
SIDE = record("", "case slot kind side")


class Relaxation(NamedTuple):
    linear: Linear
    program: Program
    best: np.ndarray  # the point at which the last ceiling was reached
    prices: np.ndarray  # [case, node, P | Q | NU]: how much the ceiling leans on each flow
    blame: np.ndarray  # [case, slot of a lead, P | Q | NU]: roughly what each flow's width adds to the ceiling
    sides: np.ndarray  # room for the sides that wait to be tightened


@inner_kernel
def new_relaxation(piece: Piece, most_spare: int) -> Relaxation:
    spare = min(most_spare, piece.own.shape[0] * (len(piece.active) - 1)) if len(piece.units) > 1 else 0
    cases, width = piece.own.shape[0], len(piece.variables) + spare
    prices, blame = np.zeros((cases, piece.own.shape[1], 3)), np.zeros((cases, len(piece.active), 3))
    sides = np.empty(2 * blame.size, SIDE)
    return Relaxation(new_linear(piece, spare), new_program(width), np.zeros(width), prices, blame, sides)


@lean_kernel
def contract(
    flat: Flat, piece: Piece, work: Relaxation, cutoff: float, rounds: int, precision: float, stop: np.ndarray
) -> float:
    """A ceiling on the box's objective. Tightens the box up to `rounds` times, which loses points up to `cutoff`.

    The result covers those points. A caller that goes on with the box must count `cutoff` as a ceiling itself.
    """
    linear, program, best = work.linear, work.program, work.best
    ceiling = np.inf
    for done in range(rounds + 1):
        if not propagate(flat, piece) or is_past_nose(piece):
            return cutoff if done else -np.inf
        restart(program, piece.variables)
        set_objective(flat, piece, program.cost)
        if not eliminate_over_box(flat, piece, linear):
            _blame(flat, piece, work)
            return ceiling
        substitute(piece, linear)
        previous, passes = ceiling, 20 + 4 * len(best)
        ceiling = min(ceiling, optimise(flat, piece, linear, program, piece.flows, cutoff, precision, passes, stop))
        if ceiling <= cutoff:
            return cutoff if done else ceiling
        for variable in range(len(best)):
            best[variable] = program.point[variable]
        _blame(flat, piece, work)
        if done == rounds or stop[0] or (done > 0 and not ceiling - cutoff < _PROGRESS * (previous - cutoff)):
            break
        if not _tighten(flat, piece, work, cutoff, ceiling, stop):
            return cutoff
    return ceiling


@lean_kernel
def _blame(flat: Flat, piece: Piece, work: Relaxation) -> None:
    """Carries the duals along the tree, to first order. This only steers the search; no bound rests on it."""
    flows, active, prices, blame = piece.flows, piece.active, work.prices, work.blame
    rows, tangents = work.program.rows, work.linear.tangents
    prices.fill(0.0)
    blame.fill(0.0)
    for basic in work.program.basis:
        row, dual = rows[basic.row], abs(basic.dual)
        if row.slot >= 0 and dual < np.inf:
            prices[row.case, active[row.slot], P] += dual * row.on_p
            prices[row.case, active[row.slot], Q] += dual * row.on_q
            prices[row.case, active[row.slot], NU] += dual * row.on_nu
    for case in range(len(piece.ports)):
        for port in piece.ports[case]:
            prices[case, port.node, P] += abs(port.on_p)
            prices[case, port.node, Q] += abs(port.on_q)
    for case in range(flows.shape[0]):
        nodes = piece.nodes[case]
        for index in range(len(nodes) - 1, -1, -1):
            node, tangent = nodes[index], tangents[case, index]
            if node.parent >= 0:
                by_losses = flat.loss_weight * node.r * (tangent.u**2 + tangent.w**2)
                prices[case, node.parent, NU] += prices[case, index, NU] + by_losses
        for index in range(len(nodes)):
            node, tangent = nodes[index], tangents[case, index]
            if node.parent < 0:
                prices[case, index, P] += _BASE_PRICE
                prices[case, index, Q] += _BASE_PRICE
                continue
            r, x, on_nu = node.r, abs(node.x), prices[case, index, NU]
            weight = r * prices[case, node.parent, P] + x * prices[case, node.parent, Q] + (r * r + x * x) * on_nu
            prices[case, index, P] += prices[case, node.parent, P] + 2 * r * (on_nu + flat.loss_weight * abs(tangent.u))
            prices[case, index, Q] += prices[case, node.parent, Q] + 2 * (
                x * on_nu + r * flat.loss_weight * abs(tangent.w)
            )
            run = nodes[node.lead].slot
            swing = flows[case, index, NU, HI] - flows[case, index, NU, LO]
            for kind in range(2):
                own = flows[case, index, kind, HI] - flows[case, index, kind, LO] if node.slot >= 0 else 0.0
                by_voltage = swing * abs(tangent.w if kind else tangent.u)
                blame[case, run, kind] += 0.25 * weight * own * (own + by_voltage)
                blame[case, run, NU] += 0.25 * weight * by_voltage * (own + by_voltage)


@lean_kernel
def _tighten(flat: Flat, piece: Piece, work: Relaxation, cutoff: float, ceiling: float, stop: np.ndarray) -> bool:
    """Minimises and maximises the flows most to blame, with the objective above the cutoff. False if it cannot be."""
    linear, program, blame, flows, variables = work.linear, work.program, work.blame, piece.flows, piece.variables
    forms, offsets, cost, levels, active = linear.forms, linear.offsets, program.cost, program.levels, piece.active
    width, largest = len(cost), 0.0
    for value in blame.flat:
        largest = max(largest, value)
    precision = 0.0
    if cutoff > -np.inf:
        precision = 0.4 * (ceiling - cutoff)
        set_objective(flat, piece, program.draft)
        if not add_row(program, cutoff, np.inf, 0, -1, (0.0, 0.0, 0.0)):
            return False
    count = 0
    for case in range(flows.shape[0]):
        for slot in range(len(active)):
            for kind in range(3):
                for side in range(2 if blame[case, slot, kind] > _BLAME_SHARE * largest else 0):
                    entry = work.sides[count]
                    entry.case, entry.slot, entry.kind, entry.side, count = case, slot, kind, side, count + 1
    while not stop[0]:
        count = _nearest_last(piece, work, count) - 1
        if count < 0:
            break
        entry = work.sides[count]
        case, slot, kind, side = entry.case, entry.slot, entry.kind, entry.side
        index, sign = active[slot], 2.0 * side - 1
        for variable in range(width):
            cost[variable] = sign * forms[case, slot, kind, variable]
        most = optimise(flat, piece, linear, program, flows, -np.inf, precision, _PASSES, stop)
        most += sign * offsets[case, slot, kind, MIDDLE] + offsets[case, slot, kind, RADIUS]
        flows[case, index, kind, side] = sign * min(most, sign * flows[case, index, kind, side])
        if flows[case, index, kind, LO] > flows[case, index, kind, HI]:
            return False
    for chosen in range(1 + len(piece.units) * (1 + flat.blocks), len(variables)):
        for side in range(2):
            sign = 2.0 * side - 1
            for variable in range(width):
                cost[variable] = sign * (variable == chosen)
            most = optimise(flat, piece, linear, program, flows, -np.inf, precision, _PASSES, stop)
            variables[chosen, side] = sign * min(most, sign * variables[chosen, side])
            if variables[chosen, LO] > variables[chosen, HI]:
                return False
        levels[LO, chosen], levels[HI, chosen] = variables[chosen, LO], variables[chosen, HI]
    return True


@lean_kernel
def _nearest_last(piece: Piece, work: Relaxation, count: int) -> int:
    """Drops the waiting sides that the point has reached, and counts the rest. The last takes the fewest pivots."""
    sides, forms, point, kept, nearest, chosen = work.sides, work.linear.forms, work.program.point, 0, np.inf, 0
    for place in range(count):
        case, slot, kind, side = sides[place].case, sides[place].slot, sides[place].kind, sides[place].side
        box, offsets = piece.flows[case, piece.active[slot], kind], work.linear.offsets[case, slot, kind]
        value = offsets[MIDDLE]
        for variable in range(len(point)):
            value += forms[case, slot, kind, variable] * point[variable]
        distance = ((2.0 * side - 1) * (box[side] - value) - offsets[RADIUS]) / (box[HI] - box[LO])
        if not abs(distance) <= _REACHED:
            if distance < nearest:
                nearest, chosen = distance, kept
            sides[kept] = sides[place]
            kept += 1
    if kept:
        one, other = sides[chosen], sides[kept - 1]
        one.case, one.slot, one.kind, one.side, other.case, other.slot, other.kind, other.side = (
            other.case, other.slot, other.kind, other.side, one.case, one.slot, one.kind, one.side
        )  # fmt: skip
    return kept


@lean_kernel
def total_blame(work: Relaxation) -> float:
    total = 0.0
    for value in work.blame.flat:
        total += value
    return total


@lean_kernel
def choose_cut(piece: Piece, work: Relaxation) -> tuple[int, int, int, float, bool]:
    """The case, node and kind of the flow most to blame, its middle, and whether the best point lies above that."""
    blame, linear = work.blame, work.linear
    case = slot = kind = 0
    for other_case in range(blame.shape[0]):
        for other_slot in range(blame.shape[1]):
            for other_kind in range(3):
                if blame[other_case, other_slot, other_kind] > blame[case, slot, kind]:
                    case, slot, kind = other_case, other_slot, other_kind
    index, reached = piece.active[slot], linear.offsets[case, slot, kind, MIDDLE]
    for variable in range(len(work.best)):
        reached += linear.forms[case, slot, kind, variable] * work.best[variable]
    middle = 0.5 * (piece.flows[case, index, kind, LO] + piece.flows[case, index, kind, HI])
    return case, index, kind, middle, reached > middle
