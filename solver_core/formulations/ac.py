"""Two other exact forms, written in the admittances: rectangular AC (Capitanescu et al.) and Jabr's with equality.

Both describe a line by the squared voltages at its ends and by R + jT = V(from) V(to)*, all zero while it is open.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .algebra import Expression, Program
from .hour import Hour
from .switching import Switching


@dataclass(frozen=True, eq=False)
class Line:
    name: str
    branch: int
    start: int
    end: int
    closed: Expression
    u_start: Expression  # behind the tap
    u_end: Expression
    most_product: float  # of the two voltages
    least_r: float  # while closed
    most_t: float


def jabr(program: Program, switching: Switching, hour: Hour) -> None:
    """The paper's ACOPFJ, with ν in place of its √2 u."""
    meter_terms = hour.grid.meter_terms(False)
    for line in _lines(program, switching, hour):
        if hour.grid.z[line.branch] == 0:
            _coupler(program, hour, line, meter_terms)
            continue
        r = program.variable(f"R_{line.name}", min(line.least_r, 0), line.most_product)
        t = program.variable(f"T_{line.name}", -line.most_t, line.most_t)
        program.between(f"R_{line.name}", line.least_r * line.closed, r, line.most_product * line.closed)
        program.between(f"T_{line.name}", -line.most_t * line.closed, t, line.most_t * line.closed)
        program.equal(f"cone_{line.name}", r * r + t * t, line.u_start * line.u_end)
        _line_flows(program, hour, line, r, t, meter_terms)


def rectangular(program: Program, switching: Switching, hour: Hour) -> None:
    """The paper's ACOPFC: V = e + jf, with each line's flow multiplied by its switch state."""
    grid, meter_terms = hour.grid, hour.grid.meter_terms(False)
    e, f = _phasors(program, switching, hour)
    for line in _lines(program, switching, hour):
        e_start, f_start = (part[line.start] * (1 / grid.ratio[line.branch]) for part in (e, f))
        if grid.z[line.branch] == 0:
            _coupler(program, hour, line, meter_terms)
            for symbol, step in (("e", e_start - e[line.end]), ("f", f_start - f[line.end])):
                program.product(f"same_{symbol}_{line.name}", line.closed, step, 0 * step)
            continue
        r, t = (program.variable(f"{symbol}_{line.name}", -line.most_product, line.most_product) for symbol in "RT")
        program.equal(f"cosine_{line.name}", r, e_start * e[line.end] + f_start * f[line.end])
        program.equal(f"sine_{line.name}", t, f_start * e[line.end] - e_start * f[line.end])
        r, t = (program.product(f"alpha_{name}_{line.name}", line.closed, one) for name, one in zip("RT", (r, t)))
        _line_flows(program, hour, line, r, t, meter_terms)


def _phasors(program: Program, switching: Switching, hour: Hour) -> tuple[list[Expression], list[Expression]]:
    """Sources are at angle 0, and a line turns the angle by no more than its largest voltage drop allows."""
    grid, tree = hour.grid, switching.tree
    sine = np.abs(grid.z) * hour.most_current / hour.v_min[grid.to_bus]
    turn = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), math.pi)
    angle = np.where(grid.is_source, 0.0, turn[switching.on_loop].sum())
    fixed_turns = np.zeros(grid.bus_count)
    for bus in tree.order[~grid.is_source[tree.order]]:
        fixed_turns[bus] = fixed_turns[tree.parent[bus]] + turn[tree.feed[bus]] * ~switching.on_loop[tree.feed[bus]]
    angle = np.minimum(angle + fixed_turns, math.pi)
    least_e = np.cos(angle) * np.where(angle < math.pi / 2, hour.v_min, hour.v_max)
    most_f = np.sin(np.minimum(angle, math.pi / 2)) * hour.v_max
    e, f = [], []
    for bus in range(grid.bus_count):
        e.append(program.variable(f"e_n{bus}_{hour.name}", least_e[bus], hour.v_max[bus]))
        f.append(program.variable(f"f_n{bus}_{hour.name}", -most_f[bus], most_f[bus]))
        program.equal(f"magnitude_n{bus}_{hour.name}", e[bus] * e[bus] + f[bus] * f[bus], hour.nu[bus])
    return e, f


def _lines(program: Program, switching: Switching, hour: Hour) -> Iterator[Line]:
    grid = hour.grid
    for branch in np.flatnonzero(grid.closed | switching.on_loop).tolist():
        name, closed, ratio = f"b{branch}_{hour.name}", switching.closed[branch], grid.ratio[branch]
        start, end = int(grid.from_bus[branch]), int(grid.to_bus[branch])
        u_start = program.product(f"u_from_{name}", closed, hour.nu[start] * ratio**-2)
        u_end = program.product(f"u_to_{name}", closed, hour.nu[end])
        most_product = hour.v_max[start] / ratio * hour.v_max[end]
        most_drop = abs(grid.z[branch]) * hour.most_current[branch]
        least_r = max(((hour.v_min[start] / ratio) ** 2 + hour.v_min[end] ** 2 - most_drop**2) / 2, -most_product)
        most_t = min(most_drop * hour.v_max[end], most_product)
        yield Line(name, branch, start, end, closed, u_start, u_end, most_product, least_r, most_t)


def _line_flows(program: Program, hour: Hour, line: Line, r: Expression, t: Expression, terms: np.ndarray) -> None:
    admittance = 1 / hour.grid.z[line.branch]
    g, b = admittance.real, admittance.imag
    p_start, q_start = g * (line.u_start - r) - b * t, -b * (line.u_start - r) - g * t
    p_end, q_end = g * (line.u_end - r) + b * t, -b * (line.u_end - r) + g * t
    hour.send(line.start, p_start, q_start)
    hour.send(line.end, p_end, q_end)
    hour.losses.append(p_start + p_end)
    ell = abs(admittance) ** 2 * (line.u_start + line.u_end - 2 * r)
    program.between(f"current_{line.name}", 0, ell, hour.most_current[line.branch] ** 2 * line.closed)
    hour.limit_meters(program, line.branch, line.closed, terms, (line.u_start, p_start, q_start, ell))


def _coupler(program: Program, hour: Hour, line: Line, terms: np.ndarray) -> None:
    """A line without impedance has no admittance, so its flow is a variable of its own."""
    most_current = hour.most_current[line.branch]
    most_power = most_current * hour.v_max[line.end]
    p, q = (program.variable(f"{symbol}_{line.name}", -most_power, most_power) for symbol in "PQ")
    ell = program.variable(f"l_{line.name}", 0, most_current**2)
    for symbol, flow in (("P", p), ("Q", q)):
        program.between(f"{symbol}_{line.name}", -most_power * line.closed, flow, most_power * line.closed)
    program.equal(f"same_voltage_{line.name}", line.u_start, line.u_end)
    program.at_most(f"current_{line.name}", p * p + q * q, hour.nu[line.end] * ell)
    hour.send(line.start, p, q)
    hour.send(line.end, -p, -q)
    hour.limit_meters(program, line.branch, line.closed, terms, (line.u_start, p, q, ell))
