"""A small dense dual simplex, for programs with few variables and rows that arrive as they are needed.

Every row has two finite sides, so any basis is dual feasible for any objective once its rows sit on the right sides.
Nothing that is returned rests on the pivoting being accurate: each bound, and each proof that no point exists, is
worked out again from the rows themselves, and holds for any multipliers whatever.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...compiled import inner_kernel
from .layout import HI, LO, record

# `on_p`, `on_q` and `on_nu` tell how strongly a row leans on the flows of its slot.
ROW = record("lo hi on_p on_q on_nu", "case slot basic")
BASIC = record("dual side pull", "row")
_FEASIBLE = 2e-10
_LEAST_PIVOT = 1e-9
_ROUNDING = 1e-13


class Program(NamedTuple):
    matrix: np.ndarray  # rows of unit length; the first are the variables' own bounds
    rows: np.ndarray
    basis: np.ndarray
    directions: np.ndarray  # row i is how the point moves when basic row i alone grows by one
    point: np.ndarray
    cost: np.ndarray
    draft: np.ndarray  # a row in the making
    residual: np.ndarray
    size: np.ndarray  # the number of rows, and of pivots since the basis was exact


@inner_kernel
def new_program(width: int) -> Program:
    capacity = 8 * width + 40
    return Program(
        np.empty((capacity, width)),
        np.empty(capacity, ROW),
        np.empty(width, BASIC),
        np.empty((width, width)),
        np.zeros(width),
        np.zeros(width),
        np.zeros(width),
        np.empty(width),
        np.zeros(2, np.int64),
    )


@inner_kernel
def restart(program: Program, variables: np.ndarray) -> None:
    """Drops every row but the variables' bounds."""
    matrix, rows = program.matrix, program.rows
    for index in range(len(variables)):
        for other in range(len(variables)):
            matrix[index, other] = index == other
        rows[index].lo, rows[index].hi, rows[index].slot = variables[index, LO], variables[index, HI], -1
    program.size[0] = len(variables)
    _reset_basis(program)


@inner_kernel
def _reset_basis(program: Program) -> None:
    rows, basis, directions = program.rows, program.basis, program.directions
    for index in range(program.size[0]):
        rows[index].basic = index < len(basis)
    for index in range(len(basis)):
        basis[index].row, basis[index].side, basis[index].dual = index, 1.0, 0.0
        for other in range(len(basis)):
            directions[index, other] = index == other
    program.size[1] = 0


@inner_kernel
def add_row(
    program: Program, low: float, high: float, case: int, slot: int, leaning: tuple[float, float, float]
) -> bool:
    """Adds low ≤ draft · x ≤ high. False when no point within the variables' bounds can keep it."""
    matrix, rows, draft, size = program.matrix, program.rows, program.draft, program.size
    width, length, least, most = len(draft), 0.0, 0.0, 0.0
    for index in range(width):
        at_lo, at_hi = draft[index] * rows[index].lo, draft[index] * rows[index].hi
        length, least, most = length + draft[index] ** 2, least + min(at_lo, at_hi), most + max(at_lo, at_hi)
    pad = _ROUNDING * (1 + abs(least) + abs(most))
    if low > most + pad or high < least - pad or low > high + pad:
        return False
    if not length > 1e-24:
        return True
    place = size[0]
    if place < len(rows):
        size[0] += 1
    else:  # replace the row that is furthest from binding
        point, loosest = program.point, -np.inf
        for index in range(width, len(rows)):
            value = 0.0
            for other in range(width):
                value += matrix[index, other] * point[other]
            slack = min(rows[index].hi - value, value - rows[index].lo)
            if not rows[index].basic and not slack <= loosest:
                place, loosest = index, slack
    scale, row = 1 / math.sqrt(length), rows[place]
    for index in range(width):
        matrix[place, index] = draft[index] * scale
    row.lo, row.hi, row.case, row.slot, row.basic = (
        max(low, least - pad) * scale,
        min(high, most + pad) * scale,
        case,
        slot,
        0,
    )
    row.on_p, row.on_q, row.on_nu = abs(leaning[0]) * scale, abs(leaning[1]) * scale, abs(leaning[2]) * scale
    return True


@inner_kernel
def maximise(program: Program, enough: float) -> float:
    """A ceiling on cost · x, or -inf if there is no point. Stops early once the ceiling is at most `enough`."""
    matrix, rows, basis, directions = program.matrix, program.rows, program.basis, program.directions
    point, cost, size, residual = program.point, program.cost, program.size, program.residual
    width = len(point)
    if size[1] > 40 * width + 200:
        _reset_basis(program)
    for index in range(width):
        point[index] = 0.0
    for index in range(width):
        basic, dual = basis[index], 0.0
        for other in range(width):
            dual += cost[other] * directions[index, other]
        if abs(dual) > 1e-13:
            basic.side = 1.0 if dual > 0 else -1.0
        basic.dual = dual + basic.side * 1e-13 * (1 + index)  # unequal nudges keep ties from cycling
        level = rows[basic.row].hi if basic.side > 0 else rows[basic.row].lo
        for other in range(width):
            point[other] += level * directions[index, other]

    for _ in range(10 * width + 50):
        value = 0.0
        for index in range(width):
            value += cost[index] * point[index]
        if value < enough:
            break
        entering, worst, side = -1, _FEASIBLE, 0.0
        for index in range(size[0]):
            if not rows[index].basic:
                if index < width:
                    value = point[index]
                else:
                    value = 0.0
                    for other in range(width):
                        value += matrix[index, other] * point[other]
                if value - rows[index].hi > worst:
                    entering, worst, side = index, value - rows[index].hi, 1.0
                elif rows[index].lo - value > worst:
                    entering, worst, side = index, rows[index].lo - value, -1.0
        if entering < 0:
            break

        longest = np.inf
        for index in range(width):
            basic, pull = basis[index], 0.0
            for other in range(width):
                pull += matrix[entering, other] * directions[index, other]
            basic.pull = side * pull
            if basic.pull * basic.side > _LEAST_PIVOT:
                longest = min(longest, (max(basic.dual * basic.side, 0.0) + 1e-14) / abs(pull))
        leaving, strongest = -1, _LEAST_PIVOT
        for index in range(width):
            basic = basis[index]
            if basic.pull * basic.side > strongest and basic.dual * basic.side <= longest * abs(basic.pull):
                leaving, strongest = index, abs(basic.pull)
        if leaving < 0:
            for index in range(width):
                residual[index] = -side * matrix[entering, index]
            if _ceiling(matrix, rows, basis, residual, True) < (-rows[entering].hi if side > 0 else rows[entering].lo):
                return -np.inf
            break

        gone = basis[leaving]
        step, scale = max(gone.dual / gone.pull, 0.0), side / gone.pull
        for other in range(width):
            directions[leaving, other] *= scale
            residual[other] = directions[leaving, other]
            point[other] -= side * worst * residual[other]
        for index in range(width):
            pull = basis[index].pull
            if index != leaving and pull != 0:
                basis[index].dual -= step * pull
                for other in range(width):
                    directions[index, other] -= side * pull * residual[other]
        rows[gone.row].basic, rows[entering].basic = 0, 1
        gone.row, gone.side, gone.dual = entering, side, side * step
        size[1] += 1

    for index in range(width):
        residual[index] = cost[index]
    return _ceiling(matrix, rows, basis, residual, False)


@inner_kernel
def _ceiling(matrix: np.ndarray, rows: np.ndarray, basis: np.ndarray, residual: np.ndarray, by_pull: bool) -> float:
    """Weak duality for the objective in `residual`: what the multipliers leave of it is bounded by the variables' box."""
    width, total, magnitude = len(basis), 0.0, 0.0
    for basic in basis:
        multiplier = -basic.pull if by_pull else basic.dual
        if basic.row >= width:
            term = multiplier * (rows[basic.row].hi if multiplier > 0 else rows[basic.row].lo)
            total, magnitude = total + term, magnitude + abs(term) + abs(multiplier)
            for other in range(width):
                residual[other] -= multiplier * matrix[basic.row, other]
    for index in range(width):
        term = residual[index] * (rows[index].hi if residual[index] > 0 else rows[index].lo)
        total, magnitude = total + term, magnitude + abs(term)
    total += 100 * _ROUNDING * magnitude
    return total if abs(total) < np.inf else np.inf
