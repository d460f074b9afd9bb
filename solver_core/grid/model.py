"""What the engines and the load flow see: per unit on 1 MVA, with parallel lines joined into one branch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses and branches. A radial state supplies every bus from exactly one source.

    A closed branch is an ideal transformer and then a series impedance. With V' = V(from) / ratio and I the series
    current from that side, V(to) = V' − z I. Every shunt is written as the complex power that it draws at 1 pu, so it
    draws shunt × |V|² at its own bus. Its real part counts as losses on a branch, and as load on a bus.

    Ratings are held by meters: meter m allows |meter_v[m] V' + meter_i[m] I| ≤ meter_rating[m] on its branch while that
    is closed. A plain line has one, (0, 1). A line with charging or a ratio has one for each end, and a bundle has
    those of all its lines. The square of a meter's current is linear in the DistFlow variables: see `meter_terms`.
    """

    is_source: np.ndarray
    bus_shunt: np.ndarray
    from_bus: np.ndarray
    to_bus: np.ndarray
    z: np.ndarray
    ratio: np.ndarray
    closed: np.ndarray
    switchable: np.ndarray
    closed_shunt: np.ndarray  # [branch, end], at the from and to bus while closed
    open_shunt: np.ndarray  # [branch, end], while open
    meter_branch: np.ndarray  # ascending
    meter_v: np.ndarray
    meter_i: np.ndarray
    meter_rating: np.ndarray  # inf is unrated
    meter_line: np.ndarray  # rows of the network's line table
    node_bus: np.ndarray  # the bus of each node; nodes share one across the couplers of parallel lines
    line_branch: np.ndarray  # the branch of each line, or -1 for a line within one bus

    @property
    def bus_count(self) -> int:
        return len(self.is_source)

    @property
    def branch_count(self) -> int:
        return len(self.from_bus)

    def meter_terms(self, reverse: bool) -> np.ndarray:
        """[meter, 4]: the squared current's coefficients on (ν, P, Q, ℓ) where power enters the series impedance.

        ν is |V'|² when the branch is fed from its from bus, and |V(to)|² when it is fed in `reverse`.
        """
        on_v = self.meter_v
        on_i = -(on_v * self.z[self.meter_branch] + self.meter_i) if reverse else self.meter_i
        cross = 2 * on_v * np.conj(on_i)
        return np.stack([np.abs(on_v) ** 2, cross.real, -cross.imag, np.abs(on_i) ** 2], axis=1)
