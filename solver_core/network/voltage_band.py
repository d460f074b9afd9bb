"""A file's voltage band, the limits that most of its nodes share, and whether it or the study's limit applies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import Finding
from ..base.language import tr, trn
from ..base.settings import FILE_LIMIT_OF, SETTINGS, Settings
from .model import Network


@dataclass(frozen=True)
class Side:
    setting: str
    own: str  # the columns of the node table
    band: str
    sign: int  # of a step that tightens it

    def is_tight(self, limit: np.ndarray | float) -> np.ndarray:
        """Tighter than the default."""
        return np.asarray(self.sign * limit > self.sign * SETTINGS[self.setting].default)


SIDES = Side("v_min", "v_min_pu", "band_min_pu", 1), Side("v_max", "v_max_pu", "band_max_pu", -1)


def with_band_applied(network: Network, settings: Settings) -> Network:
    """The network whose own limits are those that apply under these settings. Applying it twice changes nothing."""
    nodes, columns, findings = network.nodes, {}, []
    if np.isnan([nodes.v_min_pu, nodes.v_max_pu, nodes.band_min_pu, nodes.band_max_pu]).all():
        return network
    uses = [getattr(settings, FILE_LIMIT_OF[side.setting]) for side in SIDES]
    no_room = ~nodes.is_source & (nodes.v_min_pu >= nodes.v_max_pu) & ("always" in uses)
    if no_room.any():
        message = trn(
            "The voltage limits of {count} node leave no room, so the study's apply there.",
            "The voltage limits of {count} nodes leave no room, so the study's apply there.",
            no_room.sum(),
        )
        findings.append(Finding("warning", "voltage_limits_unusable", message))
    for side, use in zip(SIDES, uses):
        own, band, limit = getattr(nodes, side.own), getattr(nodes, side.band), getattr(settings, side.setting)
        label = SETTINGS[side.setting].label.lower()
        is_typed = use == "never" or limit != SETTINGS[side.setting].default
        follows = np.isfinite(band) & (np.isnan(own) | (own == band))
        applies = (side.is_tight(band) | (use == "always")) & (not is_typed)
        applies &= ~(nodes.band_min_pu >= nodes.band_max_pu) | (use != "always")
        now = np.where(no_room, np.nan, np.where(follows, np.where(applies, band, np.nan), own))
        if (changed := follows & (np.isnan(now) != np.isnan(own))).any():
            message = (
                tr(
                    "The {label} is the study's {limit:g} pu, in place of the file's general {band:g} pu.",
                    label=label,
                    limit=limit,
                    band=band[changed][0],
                )
                if np.isnan(now[changed][0])
                else trn(
                    "The {label} is the file's general {band:g} pu, at {count} node.",
                    "The {label} is the file's general {band:g} pu, at {count} nodes.",
                    changed.sum(),
                    label=label,
                    band=band[changed][0],
                )
            )
            findings.append(Finding("note", "voltage_band", message))
        if is_typed and (looser := int((side.sign * now < side.sign * limit).sum())):
            message = trn(
                "{count} node has a {label} of its own, which is looser than the study's {limit:g} pu.",
                "{count} nodes have a {label} of their own, which is looser than the study's {limit:g} pu.",
                looser,
                label=label,
                limit=limit,
            )
            remedy = tr("Clear their own limits to hold them to the study's.")
            findings.append(Finding("warning", "own_limit_looser", message, field=side.own, remedy=remedy))
        if not np.array_equal(now, own, equal_nan=True):
            columns[side.own] = now
    findings = [finding for finding in findings if finding not in network.findings]
    if not (columns or findings):
        return network
    return replace(network, nodes=replace(nodes, **columns), findings=(*network.findings, *findings))


def has_own_limits(network: Network) -> bool:
    return any(np.isfinite(limits).any() for limits in limits_to_write(network))


def limits_to_write(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each node's lowest and highest voltage for a format that has one column for each; NaN where it has none."""
    low, high = (
        np.where(np.isnan(own := getattr(network.nodes, side.own)), getattr(network.nodes, side.band), own)
        for side in SIDES
    )
    return low, high
