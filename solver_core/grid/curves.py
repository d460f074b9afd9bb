"""The inverter curves that grid codes prescribe, as the ratio of reactive to active power. Negative absorbs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.settings import Settings

NO_CURVE, BY_VOLTAGE, BY_POWER = "none", "q-u", "cos-phi-p"
KNEE_SHARE = 0.5  # of full output, up to which cos φ(P) gives no reactive power
HALF_OUTPUT = ", half output"  # after the name of a load case that is checked there


def ratio_by_voltage(settings: Settings, widest: Any, voltage_pu: Any) -> Any:
    """`widest` is the ratio at the plant's least power factor."""
    away = 100 * (voltage_pu - 1)
    depth = (np.abs(away) - settings.curve_dead_band) / (settings.curve_end - settings.curve_dead_band)
    return -np.sign(away) * np.clip(depth, 0, 1) * widest


def ratio_by_power(widest: Any, share: Any) -> Any:
    """The power factor falls in a straight line from the knee to full output."""
    depth = np.clip((share - KNEE_SHARE) / (1 - KNEE_SHARE), 0, 1)
    return -np.tan(np.arccos(1 - depth * (1 - 1 / np.hypot(1, widest))))
