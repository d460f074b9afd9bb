"""A small dense simplex, for programs with few variables, rows that arrive as they are needed, and many objectives.

Every row has two finite sides, so any basis is dual feasible for any objective once its rows sit on the right sides.
Nothing that is returned rests on the pivoting being accurate: each bound, and each proof that no point exists, is
worked out again from the rows themselves, and holds for any multipliers whatever.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.compiled import inner_kernel, lean_kernel, record
from .layout import HI, LO

# `on_p`, `on_q` and `on_nu` tell how strongly a row leans on the flows of its slot.
ROW = record("on_p on_q on_nu", "case slot")
BASIC = record("dual side pull", "row")
VALUE, SPARE = 2, 3  # beside LO and HI
EMPTY = -(2**40)  # in place of a number of rows added, when no point can keep one; any sum with it is negative
_FEASIBLE = 2e-10
_LEAST_PIVOT = 1e-9
_NUDGE = 1e-11  # on the duals, unequally, so that ties cannot cycle
_ROUNDING = 1e-13
_LANES = 16  # loops over rows run to a multiple of this, so that all of each is SIMD


class Program(NamedTuple):
    matrix: np.ndarray  # rows of unit length; the first are the variables' own bounds
    rows: np.ndarray
    levels: np.ndarray  # [LO | HI | VALUE | SPARE, row]
    basis: np.ndarray
    tableau: np.ndarray  # [i, row]: how the row moves when basic row i alone grows by one
    point: np.ndarray  # the first rows' values
    cost: np.ndarray
    draft: np.ndarray  # a row in the making
    size: np.ndarray  # the number of rows, and of pivots since the tableau was exact


@inner_kernel
def new_program(width: int) -> Program:
    capacity = _padded(6 * width + 40)
    levels = np.zeros((4, capacity))
    return Program(
        np.empty((capacity, width)),
        np.empty(capacity, ROW),
        levels,
        np.empty(width, BASIC),
        np.empty((width, capacity)),
        levels[VALUE][:width],
        np.zeros(width),
        np.zeros(width),
        np.zeros(2, np.int64),
    )


@lean_kernel
def _padded(count: int) -> int:
    return (count + _LANES - 1) // _LANES * _LANES


@lean_kernel
def restart(program: Program, variables: np.ndarray) -> None:
    """Drops every row but the variables' bounds. Those beyond `variables` run from −1 to 1."""
    matrix, levels, width = program.matrix, program.levels, len(program.basis)
    for index in range(width):
        for other in range(width):
            matrix[index, other] = index == other
        levels[LO, index], levels[HI, index], program.rows[index].slot = -1.0, 1.0, -1
        if index < len(variables):
            levels[LO, index], levels[HI, index] = variables[index, LO], variables[index, HI]
    program.size[0] = width
    _reset_basis(program)


@lean_kernel
def _reset_basis(program: Program) -> None:
    matrix, basis, tableau, count = program.matrix, program.basis, program.tableau, program.size[0]
    for index in range(len(basis)):
        basis[index].row, basis[index].side, basis[index].dual = index, 1.0, 0.0
        for row in range(_padded(count)):
            tableau[index, row] = matrix[row, index] if row < count else 0.0
    program.size[1] = 0


@lean_kernel
def add_row(
    program: Program, low: float, high: float, case: int, slot: int, leaning: tuple[float, float, float]
) -> bool:
    """Adds low ≤ draft · x ≤ high. False when no point within the variables' bounds can keep it."""
    matrix, levels, tableau, draft, size = program.matrix, program.levels, program.tableau, program.draft, program.size
    width, length, least, most = len(draft), 0.0, 0.0, 0.0
    for index in range(width):
        at_lo, at_hi = draft[index] * levels[LO, index], draft[index] * levels[HI, index]
        length, least, most = length + draft[index] ** 2, least + min(at_lo, at_hi), most + max(at_lo, at_hi)
    pad = _ROUNDING * (1 + abs(least) + abs(most))
    if low > most + pad or high < least - pad or low > high + pad:
        return False
    if not 1e-24 < length < np.inf:
        return True
    place = size[0]
    if place == len(matrix):  # replace the row that is furthest from binding
        loosest = 1e-7
        for row in range(width, len(matrix)):
            slack = min(levels[HI, row] - levels[VALUE, row], levels[VALUE, row] - levels[LO, row])
            if slack > loosest:
                place, loosest = row, slack
        if place == len(matrix):
            return True
    else:
        size[0] += 1
        for index in range(width if place % _LANES == 0 else 0):
            for row in range(_LANES):
                tableau[index, place + row] = 0.0
    scale, row = 1 / math.sqrt(length), program.rows[place]
    for index in range(width):
        matrix[place, index], moved = draft[index] * scale, 0.0
        for other in range(width):
            moved += draft[other] * tableau[index, other]
        tableau[index, place] = moved * scale
    levels[LO, place], levels[HI, place] = max(low, least - pad) * scale, min(high, most + pad) * scale
    levels[VALUE, place], row.case, row.slot = levels[LO, place], case, slot
    row.on_p, row.on_q, row.on_nu = abs(leaning[0]) * scale, abs(leaning[1]) * scale, abs(leaning[2]) * scale
    return True


@lean_kernel
def add_if_broken(
    program: Program, high: float, slack: float, case: int, slot: int, leaning: tuple[float, float, float]
) -> int:
    """Adds draft · x ≤ high if the point breaks it by more than `slack`. Returns the number of rows added, or EMPTY."""
    excess = -high
    for index in range(len(program.draft)):
        excess += program.draft[index] * program.point[index]
    if not excess > slack:
        return 0
    return 1 if add_row(program, -np.inf, high, case, slot, leaning) else EMPTY


@lean_kernel
def maximise(program: Program, enough: float) -> float:
    """A ceiling on cost · x, or -inf if there is no point. Stops early once the ceiling is at most `enough`."""
    basis, levels, cost = program.basis, program.levels, program.cost
    if program.size[1] > 40 * len(basis) + 200:
        _reset_basis(program)
    misplaced = _price(program)
    if misplaced and program.size[1]:
        _locate(program)
        if _most_broken(levels, program.size[0], 1e3 * _FEASIBLE) < 0:
            _improve(program)
    for index in range(len(basis)):
        basic = basis[index]
        if basic.dual * basic.side < -_NUDGE:
            basic.side = -basic.side
        basic.dual = basic.side * (abs(basic.dual) + _NUDGE * (1 + index / len(basis)))
    _locate(program)
    if not _repair(program, enough):
        return -np.inf
    _price(program)
    for index in range(len(basis)):
        levels[SPARE, index], basis[index].pull = cost[index], -basis[index].dual
    return _ceiling(program)


@lean_kernel
def _price(program: Program) -> bool:
    """Sets the duals. True when a basic row sits on the wrong side for them."""
    basis, tableau, cost, misplaced = program.basis, program.tableau, program.cost, False
    for index in range(len(basis)):
        dual = 0.0
        for other in range(len(basis)):
            dual += cost[other] * tableau[index, other]
        basis[index].dual = dual
        misplaced |= dual * basis[index].side < -_NUDGE
    return misplaced


@lean_kernel
def _locate(program: Program) -> None:
    basis, tableau, levels, span = program.basis, program.tableau, program.levels, _padded(program.size[0])
    for row in range(span):
        levels[VALUE, row] = 0.0
    for index in range(len(basis)):
        level = levels[HI if basis[index].side > 0 else LO, basis[index].row]
        for row in range(span):
            levels[VALUE, row] += level * tableau[index, row]


@lean_kernel
def _most_broken(levels: np.ndarray, count: int, worst: float) -> int:
    broken = -1
    for row in range(count):
        excess = max(levels[VALUE, row] - levels[HI, row], levels[LO, row] - levels[VALUE, row])
        if excess > worst:
            broken, worst = row, excess
    return broken


@lean_kernel
def _improve(program: Program) -> None:
    """Primal steps from a feasible point, which is the short way from one objective to the next."""
    basis, tableau, levels, count = program.basis, program.tableau, program.levels, program.size[0]
    for _ in range(3 * len(basis)):
        leaving, steepest = -1, 0.0
        for index in range(len(basis)):
            if basis[index].dual * basis[index].side < -_NUDGE:
                length = 0.0
                for other in range(len(basis)):
                    length += tableau[index, other] ** 2
                if basis[index].dual ** 2 > steepest * length:
                    leaving, steepest = index, basis[index].dual ** 2 / length
        if leaving < 0:
            return
        entering, fastest, away, line = -1, 0.0, -basis[leaving].side, tableau[leaving]
        low, high, values, speeds = levels[LO], levels[HI], levels[VALUE], levels[SPARE]
        for row in range(_padded(count)):  # without a branch, so that it is SIMD
            moved, up, down = away * line[row], high[row] - values[row], values[row] - low[row]
            left = up if moved > 0 else down
            speeds[row] = (abs(moved) if abs(moved) > _LEAST_PIVOT else 0.0) / ((left if left > 0 else 0.0) + _FEASIBLE)
        for row in range(count):
            if speeds[row] > fastest:
                entering, fastest = row, speeds[row]
        if entering < 0:
            return
        _pivot(program, leaving, entering, 1.0 if away * tableau[leaving, entering] > 0 else -1.0)


@lean_kernel
def _repair(program: Program, enough: float) -> bool:
    """Dual steps until no row is broken. False once it has proven that no point exists."""
    basis, levels, cost = program.basis, program.levels, program.cost
    for _ in range(10 * len(basis) + 50):
        value = 0.0
        for index in range(len(basis)):
            value += cost[index] * levels[VALUE, index]
        entering = _most_broken(levels, program.size[0], _FEASIBLE)
        if value < enough - 1e-7 or entering < 0:
            break
        side = 1.0 if levels[VALUE, entering] > levels[HI, entering] else -1.0
        leaving = _choose_leaving(program, entering, side)
        if leaving < 0:
            for index in range(len(basis)):
                levels[SPARE, index] = -side * program.matrix[entering, index]
            return not _ceiling(program) < (-levels[HI, entering] if side > 0 else levels[LO, entering])
        _pivot(program, leaving, entering, side)
    return True


@lean_kernel
def _choose_leaving(program: Program, entering: int, side: float) -> int:
    """The ratio test. A basic row that cannot mend the broken one by going all across is moved there, with no pivot."""
    basis, tableau, levels, values = program.basis, program.tableau, program.levels, program.levels[VALUE]
    for index in range(len(basis)):
        basis[index].pull = side * tableau[index, entering]
    while True:
        leaving, dual, pull = -1, 1.0, 0.0
        for index in range(len(basis)):
            basic = basis[index]
            own_pull, own_dual = basic.pull * basic.side, max(basic.dual * basic.side, 0.0) + 0.01 * _NUDGE
            if own_pull > _LEAST_PIVOT and own_dual * pull < dual * own_pull:
                leaving, dual, pull = index, own_dual, own_pull
        if leaving < 0:
            return leaving
        basic, line = basis[leaving], tableau[leaving]
        across = levels[HI, basic.row] - levels[LO, basic.row]
        if not pull * across < side * (values[entering] - levels[HI if side > 0 else LO, entering]) - _FEASIBLE:
            return leaving
        basic.side = -basic.side
        across *= basic.side
        for row in range(_padded(program.size[0])):
            values[row] += across * line[row]


@lean_kernel
def _pivot(program: Program, leaving: int, entering: int, side: float) -> None:
    basis, tableau, levels, span = program.basis, program.tableau, program.levels, _padded(program.size[0])
    scale, level = 1 / tableau[leaving, entering], levels[HI if side > 0 else LO, entering]
    move, dual = level - levels[VALUE, entering], basis[leaving].dual * scale
    values, direction = levels[VALUE], levels[SPARE]
    for row in range(span):
        direction[row] = tableau[leaving, row] * scale
    direction[entering] = 1.0
    for row in range(span):
        values[row] += move * direction[row]
    for index in range(len(basis)):
        line = tableau[index]
        pull = line[entering]
        if index == leaving:
            for row in range(span):
                line[row] = direction[row]
        elif pull != 0:
            basis[index].dual -= dual * pull
            for row in range(span):
                line[row] -= pull * direction[row]
    values[entering], basis[leaving].row, basis[leaving].side, basis[leaving].dual = level, entering, side, dual
    program.size[1] += 1


@lean_kernel
def _ceiling(program: Program) -> float:
    """Weak duality for the objective in SPARE, with −pull as multipliers. The box bounds what they leave of it."""
    matrix, levels, width = program.matrix, program.levels, len(program.basis)
    residual, total, magnitude = levels[SPARE], 0.0, 0.0
    for index in range(width):
        row, multiplier = program.basis[index].row, -program.basis[index].pull
        if row >= width and multiplier != 0:
            term = multiplier * levels[HI if multiplier > 0 else LO, row]
            total, magnitude = total + term, magnitude + abs(term) + abs(multiplier)
            for other in range(width):
                residual[other] -= multiplier * matrix[row, other]
    for index in range(width):
        term = residual[index] * levels[HI if residual[index] > 0 else LO, index]
        total, magnitude = total + term, magnitude + abs(term)
    total += 100 * _ROUNDING * magnitude
    return total if abs(total) < np.inf else np.inf
