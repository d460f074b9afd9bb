"""A year of load and generation, as shares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..base.errors import Finding, InputError
from ..base.language import tr, trn


@dataclass(frozen=True, eq=False)
class HourlyProfiles:
    """Arrays with one value for each time step. `read_hourly_profiles` makes one from files."""

    load: np.ndarray  # multiplies each node's load
    generation: np.ndarray  # the share of the plant's size that is available
    existing_generation: np.ndarray | None = None  # multiplies the nodes with a negative load; None follows `load`
    v_set_pu: np.ndarray | None = None  # of every source; None keeps each source's own
    node_load: Mapping[str, np.ndarray] = field(default_factory=dict)  # in place of the above, by node id
    step_hours: float = 1.0
    times: tuple[str, ...] = ()  # ISO 8601
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        steps = np.size(self.load)
        if not steps or len(self.times) not in (0, steps) or not 0 < self.step_hours < np.inf:
            raise InputError(tr("Profiles need at least one time step, a positive step length, and one time for each."))
        for name, least, most in (
            ("load", -np.inf, np.inf),
            ("generation", 0.0, 1.0),
            ("existing_generation", 0.0, np.inf),
            ("v_set_pu", 0.5, 1.5),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, _checked(name, getattr(self, name), steps, least, most))
        by_node = {str(node): _checked(f"load {node}", own, steps) for node, own in self.node_load.items()}
        object.__setattr__(self, "node_load", by_node)


def _checked(name: str, values: np.ndarray, steps: int, least: float = -np.inf, most: float = np.inf) -> np.ndarray:
    array = np.array(values, float)
    if array.shape != (steps,):
        raise InputError(
            trn(
                "The profile '{name}' has {count} value, but 'load' has {steps}.",
                "The profile '{name}' has {count} values, but 'load' has {steps}.",
                array.size,
                name=name,
                steps=steps,
            )
        )
    wrong = np.flatnonzero(~(np.isfinite(array) & (array >= least) & (array <= most)))
    if len(wrong):
        raise InputError(
            tr(
                "The profile '{name}' is {array:g} in step {wrong}, but must be a number from {least:g} to {most:g}.",
                name=name,
                array=array[wrong[0]],
                wrong=wrong[0] + 1,
                least=least,
                most=most,
            )
        )
    return array
