"""pandapower's lines, transformers, impedances and switches, as pi sections in per unit on 1 MVA."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.language import tr, trn
from ...intake.windings import FIT_THE_VOLTAGES, MAKE_THEM_AGREE, UNLIKE_ITS_GROUP, misfits, settled_shifts
from .buses import Buses, characteristic_rows
from .file import UNRATED, Elements, PandapowerFile

TABLES = "line trafo impedance switch".split()
SQRT3 = math.sqrt(3)


@dataclass(frozen=True, eq=False)
class Sections:
    """Branches of one kind. Each array has a row for every element of its table."""

    elements: Elements
    ends: np.ndarray  # [element, end], rows of the buses; -1 where unknown, or not a branch
    z: np.ndarray
    shunts: np.ndarray  # [element, end], admittances behind the ratio
    rating: np.ndarray  # pu
    ratio: np.ndarray | float = 1.0
    shift: np.ndarray | float = 0.0  # degrees


def _ends(elements: Elements, buses: Buses, *columns: str) -> tuple[np.ndarray, np.ndarray]:
    """[element, end] of the buses' rows, and of their voltages."""
    ends = np.stack([elements.rows_in(buses.table, column) for column in columns], axis=1)
    return ends, np.append(buses.kv, 1.0)[ends]


def _rated(elements: Elements, rating: np.ndarray) -> np.ndarray:
    factor, allowed = elements.numbers("df", 1, positive=True), elements.numbers("max_loading_percent", 100)
    lowered = (allowed > 0) & (allowed < 100)
    if lowered.any():
        message = trn(
            "It is below 100 in {count} row, and its rating is lowered to match.",
            "It is below 100 in {count} rows, and their ratings are lowered to match.",
            lowered.sum(),
        )
        elements.findings.append(elements.table.finding("note", "derated", message, None, "max_loading_percent"))
    return np.where(factor >= UNRATED, math.inf, rating * factor * np.where(lowered, allowed / 100, 1))


def line_sections(net: PandapowerFile, buses: Buses) -> Sections:
    lines = net["line"]
    ends, kv = _ends(lines, buses, "from_bus", "to_bus")
    km, parallel, ohm = lines.numbers("length_km"), lines.numbers("parallel", 1, positive=True), kv[:, 0] ** 2
    z = (lines.numbers("r_ohm_per_km") + 1j * lines.numbers("x_ohm_per_km")) * km / parallel / ohm
    radians_per_second = 2 * math.pi * net.number("f_hz", net.value("f_hz") or 50)
    y = lines.numbers("g_us_per_km", 0) * 1e-6 + 1e-9j * radians_per_second * lines.numbers("c_nf_per_km")
    half_y, ka = y * km * parallel * ohm / 2, lines.numbers("max_i_ka", math.nan)
    rating = _rated(lines, np.where(ka >= UNRATED, math.inf, ka) * parallel * SQRT3 * kv[:, 0])
    return Sections(lines, ends, z, np.stack([half_y, half_y], axis=1), rating)


def zero_sequence(sections: Sections, kv: np.ndarray) -> dict[str, np.ndarray]:
    """In ohms, where the file has it."""
    elements = sections.elements
    if "r0_ohm_per_km" in elements.table:
        km = elements.numbers("length_km", math.nan) / elements.numbers("parallel", 1)
        return {f"{part}0_ohm": elements.numbers(f"{part}0_ohm_per_km", math.nan) * km for part in "rx"}
    if "vk0_percent" not in elements.table:
        return {}
    vk0, vkr0, vk = (elements.numbers(f"{name}_percent", math.nan) for name in ("vk0", "vkr0", "vk"))
    per_percent = np.where(vk0 > 0, np.abs(sections.z) * kv**2 / vk, math.nan)
    return {"r0_ohm": vkr0 * per_percent, "x0_ohm": np.sqrt(vk0**2 - vkr0**2) * per_percent}


def transformer_sections(net: PandapowerFile, buses: Buses) -> Sections:
    trafos, steps = net["trafo"], net["trafo_characteristic_table"]
    ends, kv = _ends(trafos, buses, "hv_bus", "lv_bus")
    rated_kv = np.stack([trafos.numbers(f"vn_{side}_kv", positive=True) for side in ("hv", "lv")], axis=1)
    placed = np.flatnonzero(trafos.in_service & (ends >= 0).all(axis=1) & ~trafos.incomplete)
    for row, severity, message in misfits(rated_kv[placed], kv[placed]):
        trafos.report(severity, "rated_voltage", message, placed[row], "vn_hv_kv", tr(FIT_THE_VOLTAGES))
        if severity == "error":  # so that it causes no further errors
            rated_kv[placed[row]] = kv[placed[row]]
    taps = _tap_factors(trafos, "tap")
    rows = characteristic_rows(trafos, "tap_dependency_table", "tap_pos", steps)
    vk, vkr = (trafos.only(rows < 0).numbers(name) / 100 for name in ("vk_percent", "vkr_percent"))
    if (tabled := rows >= 0).any():
        steps = steps.only(rows[tabled])
        vk[tabled], vkr[tabled] = (steps.numbers(name)[rows[tabled]] / 100 for name in ("vk_percent", "vkr_percent"))
        factor = steps.numbers("voltage_ratio") * np.exp(1j * np.radians(steps.numbers("angle_deg", 0)))
        taps[tabled] = np.where(_tap_sides(trafos, "tap")[tabled], factor[rows[tabled], None], 1)
    message, remedy = (
        tr("Its impedance is taken at the neutral tap."),
        tr("Enter vk_percent and vkr_percent for this tap."),
    )
    trafos.report_all("warning", trafos.flags("tap_dependent_impedance", False), message, "vk_percent", remedy)
    for row in np.flatnonzero((vkr > np.abs(vk)) & trafos.in_service).tolist():
        trafos.report("error", "out_of_range", tr("It is above vk_percent."), row, "vkr_percent", tr("Correct it."))
    taps = taps * _tap_factors(trafos, "tap2")
    winding = rated_kv * np.abs(taps) / kv

    mva, parallel = trafos.numbers("sn_mva", positive=True), trafos.numbers("parallel", 1, positive=True)
    z = (vkr + 1j * np.sign(vk) * np.sqrt(np.maximum(vk**2 - vkr**2, 0))) * winding[:, 1] ** 2 / mva / parallel
    iron_mw, idle_mva = trafos.numbers("pfe_kw") / 1000, trafos.numbers("i0_percent") / 100 * mva
    y = (iron_mw - 1j * np.sqrt(np.maximum(idle_mva**2 - iron_mw**2, 0))) * parallel / winding[:, 1] ** 2
    shunts = np.stack([y / 2, y / 2], axis=1)
    if net.options.get("trafo_model") != "pi":
        r_share, x_share = (trafos.numbers(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
        high = z.real * r_share + 1j * z.imag * x_share
        low = z - high
        z = z + high * low * y  # the star of the T model, as a delta
        shunts = np.where(z[:, None] == 0, shunts, np.stack([low, high], axis=1) * (y / z)[:, None])
        z = np.where(vkr >= 0, np.maximum(z.real, 0), z.real) + 1j * z.imag  # below 0 by a hair without copper losses
    rating = _rated(trafos, mva * parallel * (kv / rated_kv).min(axis=1, initial=math.inf))
    shift, unlike = settled_shifts(trafos.numbers("shift_degree", 0), trafos.texts("vector_group"))
    trafos.report_all(
        "warning", unlike, tr(UNLIKE_ITS_GROUP), "shift_degree", tr(MAKE_THEM_AGREE), "conflicting_values"
    )
    shift += np.angle(taps[:, 0] / taps[:, 1], deg=True)
    return Sections(trafos, ends, z, shunts, rating, winding[:, 0] / winding[:, 1], shift)


def _tap_sides(trafos: Elements, tap: str) -> np.ndarray:
    return np.asarray(trafos.texts(f"{tap}_side")[:, None] == np.array(["hv", "lv"], object))


def _tap_factors(trafos: Elements, tap: str) -> np.ndarray:
    """[transformer, side]: the complex factor on each winding's rated voltage."""
    steps = np.nan_to_num(trafos.numbers(f"{tap}_pos", math.nan) - trafos.numbers(f"{tap}_neutral", math.nan))
    size, angle = trafos.numbers(f"{tap}_step_percent", 0) / 100, np.radians(trafos.numbers(f"{tap}_step_degree", 0))
    if f"{tap}_changer_type" in trafos.table:
        kind = trafos.texts(f"{tap}_changer_type")
        only_shifts, changes_ratio = kind == "Ideal", (kind == "Ratio") | (kind == "Symmetrical")
        ignored = (steps * size != 0) & ~only_shifts & ~changes_ratio & ~trafos.flags("tap_dependency_table", False)
        message, remedy = tr("Its tap has no type and is ignored, as pandapower ignores it."), tr("Set it to Ratio.")
        trafos.report_all("warning", ignored, message, f"{tap}_changer_type", remedy)
    else:  # before pandapower 3
        only_shifts = trafos.flags(f"{tap}_phase_shifter", False)
        changes_ratio = ~only_shifts
    shift = np.where(angle != 0, steps * angle, 2 * np.arcsin(steps * size / 2))
    factor = np.select([only_shifts, changes_ratio], [np.exp(1j * shift), 1 + steps * size * np.exp(1j * angle)], 1)
    return np.where(_tap_sides(trafos, tap), factor[:, None], 1)


def impedance_sections(net: PandapowerFile, buses: Buses) -> Sections:
    elements = net["impedance"]
    mva = elements.numbers("sn_mva", positive=True)
    z, back = (elements.numbers(f"r{way}_pu") + 1j * elements.numbers(f"x{way}_pu") for way in ("ft", "tf"))
    message = tr("An impedance that differs by direction cannot be studied.")
    elements.report_all("error", ~np.isclose(z, back, 1e-9, 0), message, "rtf_pu", tr("Make both directions equal."))
    shunts = [(elements.numbers(f"g{end}_pu", 0) + 1j * elements.numbers(f"b{end}_pu", 0)) * mva for end in "ft"]
    ends = _ends(elements, buses, "from_bus", "to_bus")[0]
    return Sections(elements, ends, z / mva, np.stack(shunts, axis=1), np.full(len(elements), math.inf))


def coupler_sections(net: PandapowerFile, buses: Buses) -> Sections:
    switches = net["switch"]
    joins_buses = switches.texts("et") == "b"
    ends = np.stack([switches.rows_in(buses.table, column, joins_buses) for column in ("bus", "element")], axis=1)
    kv, angle = (
        np.append(buses.kv, 1.0)[ends[:, 0]],
        net.number("switch_rx_ratio", net.options.get("switch_rx_ratio", 2)),
    )
    z = np.maximum(switches.numbers("z_ohm", 0), 0) / kv**2 * (angle + 1j) / math.hypot(angle, 1)
    return Sections(switches, ends, z, np.zeros((len(switches), 2), complex), switch_ka(switches) * SQRT3 * kv)


def switch_ka(switches: Elements) -> np.ndarray:
    ka = switches.numbers("in_ka", math.inf)
    return np.where(ka > 0, ka, math.inf)
