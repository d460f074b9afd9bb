"""The most that a plant can give in each hour, on one radial state. Every answer passes the audit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.compiled import kernel
from ...base.limits import GENERATOR_LIMITS, NO_LOAD_FLOW
from ...grid.curves import BY_POWER, NO_CURVE
from ...grid.problem import Units
from ...powerflow.audit import holds, judge, share_that_holds, worst_first
from ...powerflow.batch import Flows
from ...powerflow.plant_rules import on_power_curve
from ...powerflow.short_circuit import FAULT_LIMITS
from ...powerflow.state import State

HOLDS = GENERATOR_LIMITS | {"v_min", "v_max", "loading", "voltage_change", "export", "reverse_flow", *FAULT_LIMITS}
SHARE_TOLERANCE = 1e-6  # of the plant's size, and of a limit's headroom
LEAST_HEADROOM = 1e-8  # above the load flow's own noise, so that a limit out of the plant's reach never stops it
MOST_ROOT_STEPS = 80
REACTIVE_STEPS = 14  # of a golden-section search, which leaves 0.1% of the range of reactive power
GOLDEN = (5**0.5 - 1) / 2
UNSOLVED = -1


def unit_sizes(units: Units) -> np.ndarray:
    """Each generator's most active power, at the least reactive power that it may have."""
    ratio = np.clip(0.0, units.q_ratio_min, units.q_ratio_max)
    room = np.where(ratio < 0, -units.q_min, units.q_max)
    by_reactive = np.divide(room, np.abs(ratio), out=np.full(len(units), np.inf), where=ratio != 0)
    return np.minimum.reduce([units.p_max, units.s_max / np.hypot(1, ratio), np.maximum(by_reactive, 0)])


@dataclass(frozen=True, eq=False)
class Dispatch:
    """By hour."""

    share: np.ndarray  # of the plant's size
    setting: np.ndarray  # of the reactive power, from -1 to 1
    q_mvar: np.ndarray
    limit: np.ndarray  # where curtailed, the limit's name
    element: np.ndarray  # and the id of its line or node
    broken: np.ndarray  # the network breaks a limit without the plant


class HourlyLimits:
    """The room that each limit leaves for the plant in some hours. A limit broken without it may not get worse."""

    scan_step = 2.0  # between the settings that are tried before the best is refined; 2 tries only the ends

    def __init__(self, idle: State) -> None:
        self._idle, self._problem = idle, idle.problem
        problem, grid, off = idle.problem, idle.problem.grid, idle.flows
        self._sizes = unit_sizes(problem.units)
        export = problem.max_export[grid.is_source]
        reverse = np.broadcast_to(idle.most_reverse_mw, (len(idle.network.lines), 1))[:, 0]
        self._one_way = np.flatnonzero(np.isfinite(reverse) & np.append(idle.tree.closed, False)[grid.line_branch])
        ceilings = np.concatenate([export, reverse[self._one_way]])
        upper = np.concatenate([problem.v_max, problem.meter_limit, ceilings])[:, None]
        lower = np.concatenate([problem.v_min, -problem.meter_limit, np.full(len(ceilings), -np.inf)])[:, None]
        self._off, self._solvable = self._limited(idle, off), off.converged
        self._upper, self._lower = upper, lower
        self._above, self._below = upper - self._off, self._off - lower
        self._broken = ~holds(idle)
        for room in (self._above, self._below):
            np.minimum(room[: grid.bus_count], problem.max_voltage_change, out=room[: grid.bus_count])
            np.maximum(room, LEAST_HEADROOM, out=room)

    def dispatch(self, available: np.ndarray) -> Dispatch:
        """Give what is available, or the most that fits, using reactive power only where that avoids curtailment."""
        units, hours = self._problem.units, np.flatnonzero((available > 0) & self._solvable)
        share, setting = np.zeros(len(available)), np.zeros(len(available))
        stop = np.full(len(available), UNSOLVED)

        def attempt(hours: np.ndarray, trial: np.ndarray, guess: np.ndarray, to_beat: bool = False) -> np.ndarray:
            found, stopped_by = self._largest_share(hours, trial, available[hours], guess, to_beat)
            better = found > share[hours]
            better |= (trial == 0) & (found == share[hours])
            share[hours[better]], setting[hours[better]] = found[better], trial[better]
            stop[hours[better]] = stopped_by[better]
            return found

        fits = self._passes(hours, available[hours], setting[hours])
        share[hours[fits]], hours = available[hours[fits]], hours[~fits]
        searched = hours
        attempt(hours, np.zeros(len(hours)), available[hours])
        if (units.q_ratio_max > units.q_ratio_min).any() and self._idle.settings.inverter_curve == NO_CURVE:
            for end in (-1.0, 1.0):
                hours = hours[share[hours] < available[hours]]
                no_worse = hours[self._usage(hours, share[hours], np.full(len(hours), end))[0] <= 1]
                attempt(no_worse, np.full(len(no_worse), end), available[no_worse])
            # Where voltage binds, all the reactive power is best, and one step back from that end shows it.
            at_end = hours[(setting[hours] != 0) & (share[hours] < available[hours])]
            attempt(at_end, setting[at_end] * (1 - GOLDEN**REACTIVE_STEPS), share[at_end], to_beat=True)
            for trial in np.arange(self.scan_step - 1, 1, self.scan_step):
                hours = hours[share[hours] < available[hours]]
                attempt(hours, np.full(len(hours), trial), share[hours], to_beat=True)
            hours = hours[((np.abs(setting[hours]) < 1) | (self.scan_step < 2)) & (share[hours] < available[hours])]
            # The better of the two inner points is kept as `inner`, and the next trial mirrors it in the bracket.
            low, high = (np.clip(setting[hours] + way * self.scan_step, -1, 1) for way in (-1, 1))
            inner = high - GOLDEN * (high - low)
            at_inner = attempt(hours, inner, share[hours])
            for _ in range(REACTIVE_STEPS):
                short = share[hours] < available[hours]
                hours, low, high, inner, at_inner = (array[short] for array in (hours, low, high, inner, at_inner))
                trial = low + high - inner
                at_trial = attempt(hours, trial, at_inner, to_beat=True)
                wins = at_trial > at_inner
                loser, inner = np.where(wins, inner, trial), np.where(wins, trial, inner)
                low, high = np.where(loser < inner, loser, low), np.where(loser > inner, loser, high)
                at_inner = np.maximum(at_inner, at_trial)
        limit, element = self._causes(stop)
        searched = searched[share[searched] > 0]
        if len(failed := searched[~self._passes(searched, share[searched], setting[searched])]):
            kept, above = share_that_holds(
                lambda part: self._passes(failed, part * share[failed], setting[failed]), len(failed)
            )
            for hour, part in zip(failed[:, None], above):
                broken = worst_first(judge(self._state(hour, part * share[hour], setting[hour]), "", no_worse=True)[0])
                limit[hour], element[hour] = broken[0].limit, broken[0].element
            share[failed] *= kept
        q_mvar = self._state(np.arange(len(share)), share, setting).given.imag.sum(axis=0)
        return Dispatch(share, setting, q_mvar, limit, element, self._broken)

    def firm_share(self, share: float, setting: float) -> float:
        """What fits in every hour, up to `share`. Most hours take that with the `setting` that suited another."""
        ones = np.ones(len(self._solvable))
        fits = self._passes(np.arange(len(ones)), share * ones, setting * ones)
        doubtful = ~(fits & self._solvable)
        return float(self.dispatch(share * doubtful).share[doubtful].min(initial=share))

    def _limited(self, state: State, flows: Flows) -> np.ndarray:
        """[row, hour]: voltages, currents, exports, and then the reverse flows that have a limit."""
        if not len(self._one_way):
            return flows.state
        return np.concatenate([flows.state, np.nan_to_num(state.reverse_mw_in(flows)[self._one_way])])

    def _outputs(self, share: np.ndarray, setting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[generator, hour]. A `setting` of -1 absorbs all the reactive power allowed, and 1 gives all of it."""
        units = self._problem.units
        p = self._sizes[:, None] * share
        middle, reach = (units.q_ratio_max + units.q_ratio_min) / 2, (units.q_ratio_max - units.q_ratio_min) / 2
        circle = np.sqrt(np.maximum(units.s_max[:, None] ** 2 - p**2, 0))
        least, most = np.minimum(units.q_min, 0)[:, None], np.maximum(units.q_max, 0)[:, None]
        wanted = p * (middle[:, None] + reach[:, None] * setting)
        return p, np.clip(wanted, np.maximum(least, -circle), np.minimum(most, circle))

    def _state(self, hours: np.ndarray, share: np.ndarray, setting: np.ndarray) -> State:
        p, q = self._outputs(share, setting)
        network, output = self._idle.network, p + 1j * q
        if self._idle.settings.inverter_curve == BY_POWER:
            output = on_power_curve(network, self._problem, network.generators.node, output, share)
        return self._idle.with_plants(hours, network.generators.node, output)

    def _passes(self, hours: np.ndarray, share: np.ndarray, setting: np.ndarray) -> np.ndarray:
        return holds(self._state(hours, share, setting), no_worse=True)

    def _usage(self, hours: np.ndarray, share: np.ndarray, setting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest part of any limit's headroom that this output takes, and twice that row, plus 1 for a floor."""
        state = self._state(hours, share, setting)
        flows = state.quick_flows()
        usage, where = np.zeros(len(hours)), np.zeros(len(hours), np.int64)
        _headroom_used(self._limited(state, flows), self._off, self._above, self._below, np.array(hours), usage, where)
        return np.where(flows.converged, usage, np.inf), np.where(flows.converged, where, UNSOLVED)

    def _largest_share(
        self, hours: np.ndarray, setting: np.ndarray, most: np.ndarray, guess: np.ndarray, to_beat: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Secant steps inside a bracket whose lower end always fits. Usage is nearly in step with output.

        With `to_beat`, a share below the guess is of no interest, and is given as 0.
        """
        low, high, stop = np.zeros(len(hours)), np.full(len(hours), np.inf), np.full(len(hours), UNSOLVED)
        last, last_usage = np.zeros(len(hours)), np.zeros(len(hours))
        trial, open_ = np.where(guess > 0, guess, most), np.arange(len(hours))
        for step in range(MOST_ROOT_STEPS):
            if not len(open_):
                break
            usage, where = self._usage(hours[open_], trial, setting[open_])
            fits, full = usage <= 1, np.abs(usage - 1) <= SHARE_TOLERANCE
            low[open_[fits]], high[open_[~fits]] = trial[fits], trial[~fits]
            stop[open_[full | ~fits]] = where[full | ~fits]
            with np.errstate(divide="ignore", invalid="ignore"):
                slope = (usage - last_usage[open_]) / (trial - last[open_])
                secant = np.minimum(trial + (1 - SHARE_TOLERANCE / 2 - usage) / slope, most[open_])
            last[open_], last_usage[open_] = trial, usage
            start, end = low[open_], high[open_]
            trusted = (secant > start) & (secant < end) & (step < 6 or step % 2 == 1)
            trial = np.where(trusted, secant, np.minimum((start + end) / 2, most[open_]))
            going = ~(fits & full) & (start < most[open_]) & (end - start > SHARE_TOLERANCE)
            if to_beat and step == 0:
                going &= fits | (guess <= 0)
            open_, trial = open_[going], trial[going]
        return low, stop

    def _causes(self, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By hour, the name of the limit and the id of its element."""
        problem, row, floor, hours = self._problem, stop // 2, stop % 2 == 1, np.arange(len(stop))
        room = np.where(floor, self._below[row, hours], self._above[row, hours])
        buses, meters = problem.grid.bus_count, len(problem.meter_limit)
        names = np.select(
            [
                stop == UNSOLVED,
                row >= len(self._off) - len(self._one_way),
                row >= buses + meters,
                row >= buses,
                room == problem.max_voltage_change,
                floor,
            ],
            [NO_LOAD_FLOW, "reverse_flow", "export", "loading", "voltage_change", "v_min"],
            "v_max",
        )
        grid, nodes, lines = problem.grid, self._idle.network.nodes, self._idle.network.lines
        bus_names = np.empty(grid.bus_count, object)
        bus_names[grid.node_bus] = nodes.id
        bus_names[grid.node_bus[nodes.is_source]] = nodes.id[nodes.is_source]
        return names.astype(object), np.concatenate(
            [bus_names, lines.id[grid.meter_line], bus_names[grid.is_source], lines.id[self._one_way], [""]]
        )[row]


@kernel
def _headroom_used(
    state: np.ndarray,
    off: np.ndarray,
    above: np.ndarray,
    below: np.ndarray,
    hours: np.ndarray,
    usage: np.ndarray,
    where: np.ndarray,
) -> None:
    for row in range(len(state)):
        for place in range(len(hours)):
            hour = hours[place]
            change = state[row, place] - off[row, hour]
            if change > usage[place] * above[row, hour]:
                usage[place], where[place] = change / above[row, hour], 2 * row
            elif -change > usage[place] * below[row, hour]:
                usage[place], where[place] = -change / below[row, hour], 2 * row + 1
