"""The voltage limits of a format that gives every bus a pair."""

from __future__ import annotations

import numpy as np

from ..base.errors import Finding
from ..base.language import localized, tr, trn
from ..base.settings import SETTINGS
from ..network.voltage_band import SIDES


def own_voltage_limits(
    low: np.ndarray, high: np.ndarray, is_source: np.ndarray, layer: str, findings: list[Finding]
) -> dict[str, np.ndarray]:
    """The node table's columns of limits, as they apply under the default settings, and the file's band beside them.

    Most buses share one blanket pair. Taken as each node's own, that pair would silence the study's settings.
    """
    pinned = is_source & (low == high)
    columns, shared, single = {}, [], np.zeros(len(low), bool)
    for side, limits in zip(SIDES, (low, high)):
        limits = np.where(pinned | ~((limits > 0.5) & (limits < 1.5)), np.nan, limits)
        band, option = np.full(len(limits), np.nan), SETTINGS[side.setting]
        values, counts = np.unique(limits[np.isfinite(limits)], return_counts=True)
        for blanket in values[counts > (~pinned).sum() / 2].tolist():
            if blanket != option.default:
                band[limits == blanket] = blanket
                shared.append(f"{option.label.lower()} {localized(blanket, 'g')} pu")
            if not side.is_tight(blanket):
                limits[limits == blanket] = np.nan
        single |= np.isfinite(limits) & np.isnan(band)
        columns.update({side.own: limits, side.band: band})
    if shared:
        message = tr(
            "Most nodes share the file's {shared}. Such a limit applies if it is tighter than the default, or under the"
            " rule set planning. A typed limit takes its place.",
            shared=tr(" and ").join(shared),
        )
        findings.append(Finding("note", "voltage_limits", message, layer))
    if single.any():
        message = trn(
            "{count} of {count2} nodes keeps voltage limits from the file, in place of the study's.",
            "{count} of {count2} nodes keep voltage limits from the file, in place of the study's.",
            single.sum(),
            count2=len(low),
        )
        findings.append(Finding("note", "voltage_limits", message, layer))
    return columns
