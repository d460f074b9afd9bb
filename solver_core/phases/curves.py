"""One plant that follows an inverter curve, by phase."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.errors import InputError
from ..base.language import tr
from ..base.settings import Settings
from ..grid.curves import BY_POWER, NO_CURVE, ratio_by_power
from ..network.model import Network

MOST_ROUNDS, CLOSE = 30, 1e-6  # of the ratio of q to p


def refuse_curve(settings: Settings) -> None:
    if settings.inverter_curve != NO_CURVE:
        message = tr(
            "By phase, only the site study and the connection study model an inverter curve. Choose no curve, and a"
            " power factor instead."
        )
        raise InputError(message)


def refuse_curve_by_voltage() -> None:
    message = tr(
        "By phase, Q(U) is not modelled with moving taps or reserved plants. Go without those, or choose cos φ(P)."
    )
    raise InputError(message)


def ratios_asked(network: Network, settings: Settings, widest: float) -> tuple[float, float]:
    """The least and the most q over p that the curve can ask for in a load case."""
    if settings.inverter_curve != BY_POWER:
        return -widest, widest
    shares = [hour.generation_share for hour in network.hours if hour.generation_share > 0] or [1.0]
    return float(ratio_by_power(widest, max(shares))), float(ratio_by_power(widest, min(shares)))


def settled_ratios(asked_at: Callable[[np.ndarray], np.ndarray], widest: float, points: int) -> np.ndarray:
    """By point, the ratio at which the curve asks for just that. Secants within a bracket, as it may be steep."""
    low, high = np.full(points, -widest), np.full(points, widest)
    ratio, before, missed_before = np.zeros(points), np.zeros(points), np.zeros(points)
    for round_ in range(MOST_ROUNDS):
        missed = asked_at(ratio) - ratio
        if (is_done := np.abs(missed) <= CLOSE).all():
            break
        low, high = np.where(missed > 0, ratio, low), np.where(missed > 0, high, ratio)
        with np.errstate(all="ignore"):
            step = ratio + missed * ((ratio - before) / (missed_before - missed) if round_ else 1.0)
        step = np.where((low <= step) & (step <= high) & (round_ % 5 < 4), step, (low + high) / 2)
        before, missed_before, ratio = ratio, missed, np.where(is_done, ratio, step)
    return ratio
