"""Switches, regulators and transformers as lines between two nodes."""

from __future__ import annotations

import numpy as np

from ..base.language import tr
from ..intake.draft import Columns
from ..intake.windings import MAKE_THEM_AGREE, UNLIKE_ITS_GROUP, settled_shifts
from .conductors import KV_POWERS, in_parallel, split_rating
from .features import Features
from .profile import Profile


def may_be_operated(features: Features, profile: Profile, otherwise: bool) -> np.ndarray:
    operable = features.flags("switchable", otherwise) == 1
    if profile.remote_only and operable.any():
        if not features.gives("remote"):
            message = tr("Only remote-controlled switches may be operated, and no field says that any here is.")
            features.report(
                "warning", "no_remote_field", message, None, "remote", tr("Choose its field, or set a default.")
            )
        operable &= features.flags("remote", False) == 1
    return operable


def bare_links(features: Features) -> Columns:
    """Closed, locked and without impedance; rated where the layer says so."""
    count = len(features)
    rating = features.numbers("rating") if "rating" in features.quantities else np.full(count, np.nan)
    in_mva = "rating" in features.quantities and features.unit("rating").needs == "kv"
    return {
        **{name: np.zeros(count) for name in ("r_ohm", "x_ohm", "g_us", "b_us")},
        **split_rating(np.where(np.isnan(rating), np.inf, rating), in_mva),
        "ratio": np.ones(count),
        "shift_degree": np.zeros(count),
        "guessed": np.zeros(count, bool),
        **{f"{name}_at_1_kv": np.zeros(count, bool) for name in KV_POWERS},
        "closed": np.ones(count),
        "switchable": np.zeros(count, bool),
        "open_at": np.full(count, "to", object),
        "switch_id": np.full(count, None),
        **{name: np.full(count, np.nan) for name in ("kv", "hv_kv", "lv_kv")},
    }


def switch_values(switches: Features, profile: Profile) -> Columns:
    if not switches.gives("closed"):
        message = tr("No field says which are open. Taken as closed: {}.")
        switches.report_rows("note", "default_used", message, np.ones(len(switches), bool), "closed", assumed=True)
    return {
        **bare_links(switches),
        "closed": switches.flags("closed", None if switches.gives("closed") else True),
        "switchable": may_be_operated(switches, profile, True),
        "switch_id": switches.ids.copy(),
    }


def _tap_change(features: Features) -> np.ndarray:
    """The share of voltage that the tap adds; NaN where no position is given."""
    steps = features.numbers("tap") - np.nan_to_num(features.numbers("tap_neutral"))
    step = features.numbers("tap_step")
    features.require("tap_step", np.isnan(step) & (np.abs(steps) > 0))
    return steps * np.nan_to_num(step)


def regulator_values(regulators: Features) -> Columns:
    boost = regulators.numbers("boost")
    boost = np.where(np.isnan(boost), 1 + _tap_change(regulators), boost)
    message, remedy = (
        tr("No tap is given for {}, so they pass the voltage on unchanged."),
        tr("Give the voltage ratio."),
    )
    regulators.report_rows("note", "default_used", message, np.isnan(boost), "boost", remedy, assumed=True)
    return {**bare_links(regulators), "ratio": 1 / np.maximum(np.nan_to_num(boost, nan=1.0), 1e-3)}


def _shifts(transformers: Features) -> np.ndarray:
    shifts, unlike = settled_shifts(transformers.numbers("shift"), transformers.texts("vector_group"))
    message = tr(UNLIKE_ITS_GROUP) + tr(" This holds for {}.")
    transformers.report_rows("warning", "conflicting_values", message, unlike, "shift", tr(MAKE_THEM_AGREE))
    if transformers.gives("vector_group") or transformers.gives("shift"):
        message = tr("Neither a vector group with a clock number nor a phase shift is given for {}, so 0° is taken.")
        name = "vector_group" if transformers.gives("vector_group") else "shift"
        remedy = tr("Give one, such as Dyn11: it decides which ties may be closed.")
        transformers.report_rows("warning", "default_used", message, np.isnan(shifts), name, remedy, assumed=True)
    return np.nan_to_num(shifts)


def transformer_values(transformers: Features) -> Columns:
    """The pi section that equals the T model, at the low-voltage winding. `ratio` is in kV per kV as yet."""
    size, ur, hv_kv, lv_kv = map(transformers.needed, ("size", "ur", "hv_kv", "lv_kv"))
    ux = transformers.numbers("ux")
    uk = transformers.numbers("uk", ~np.isnan(ux))
    transformers.require(
        "uk", np.isnan(uk) & np.isnan(ux) & ~transformers.broken("ux"), tr(" or that of the reactance")
    )
    uk = np.where(np.isnan(uk), np.hypot(ur, ux), uk)
    for rows, name, message in (
        (ur > uk, "ur", tr("It is above the whole short-circuit voltage.")),
        (lv_kv > hv_kv, "lv_kv", tr("It is above the high voltage.")),
    ):
        for row in np.flatnonzero(rows).tolist():
            transformers.report("error", "out_of_range", message, row, name, tr("Correct it, or its unit."))
    change = np.nan_to_num(_tap_change(transformers))
    idle = (transformers.flags("tap_acts", True) == 0) & (change != 0)
    message = tr("The tap is off neutral, but marked as not changing the ratio, in {}.")
    transformers.report_rows("warning", "tap_ignored", message, idle, "tap_acts", tr("Correct that if it does."))
    tapped = np.maximum(1 + change * ~idle, 1e-3)
    side = np.array([(text or "hv").casefold() for text in transformers.texts("tap_side")], object)
    for row in np.flatnonzero((side != "hv") & (side != "lv")).tolist():
        transformers.report(
            "error", "unknown_code", tr("'{side}' is no side.", side=side[row]), row, "tap_side", tr("Use hv or lv.")
        )
    high, low = hv_kv * np.where(side == "lv", 1, tapped), lv_kv * np.where(side == "lv", tapped, 1)

    iron, magnetising = transformers.numbers_or("no_load_loss", 0), transformers.numbers_or("no_load_current", 0) * size
    with np.errstate(invalid="ignore"):  # NaN stands for a value that has its error already
        z = (ur + 1j * np.sqrt(np.maximum(uk**2 - ur**2, 0))) * low**2 / size
        y = (iron - 1j * np.sqrt(np.maximum(magnetising**2 - iron**2, 0))) / low**2
        z, y = z * (1 + z * y / 4), y / (1 + z * y / 4)
    values = {"r_ohm": z.real, "x_ohm": z.imag, "g_us": y.real * 1e6, "b_us": y.imag * 1e6}
    values.update(split_rating(size * 1000 / (np.sqrt(3) * lv_kv), False))
    return {
        **bare_links(transformers),
        **in_parallel(transformers, values),
        "ratio": high / low,
        "shift_degree": _shifts(transformers),
        "closed": transformers.flags("closed", True),
        "hv_kv": hv_kv,
        "lv_kv": lv_kv,
    }
