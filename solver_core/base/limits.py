"""Every limit, once: its words, its margins, how the audit measures it and how a map draws it.

A row here is all that the audit needs. An engine that does not list a limit in force among its `HOLDS` proves nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Callable, Literal

from .language import Words, localized, worded
from .options import with_unit
from .terms import id_words, term

Reading = Callable[[Any], Any]  # of a `powerflow.state.State`: an array [element, point], or one that broadcasts to it
CEILING, FLOOR = 1, -1
NO_LOAD_FLOW, VOLTAGE_COLLAPSE, UNLIMITED = "no_load_flow", "voltage_collapse", "unlimited"


@dataclass(frozen=True)
class Scale:
    """A limit is broken beyond `tolerance`, and binds within `near`."""

    unit: str
    digits: int
    tolerance: float
    near: float
    point: float = 0.0  # one point of a margin; by default a hundredth of the limit


PER_UNIT = Scale("pu", 4, 1e-6, 1e-4, 0.01)
OF_NOMINAL = Scale("%", 2, 1e-4, 1e-2, 1.0)
OF_RATING = Scale("%", 1, 1e-3, 0.1, 1.0)
MW, MVAR, MVA = (Scale(unit, 3, 1e-6, 1e-4) for unit in ("MW", "Mvar", "MVA"))
KA, AMPERES, TIMES = Scale("kA", 3, 1e-6, 1e-4), Scale("A", 1, 1e-3, 0.1), Scale("times", 2, 1e-5, 1e-2)


_PLACES = Words(
    {
        "node": "{limit} at node {id}",
        "source": "{limit} at source {id}",
        "line": "{limit} of line {id}",
        "generator": "{limit} of generator {id}",
    }
)


@worded("title", "state", "remedy")
@dataclass(frozen=True)
class Limit:
    name: str  # in results
    title: str
    at: Literal["node", "line", "source", "generator", ""] = ""
    state: str = ""  # a sentence, of the element, its value and the value allowed
    scale: Scale = Scale("", 0, 0.0, 1.0)
    sign: int = CEILING
    measure: Reading | None = None  # None for what only says why a study stopped
    allowed: Reading | None = None  # by default the element's `field`, or else `setting`; infinite is not in force
    field: str = ""  # of the element's table
    setting: str = ""
    lifted: float = math.inf  # the value of `field` that takes the limit away
    colour: str = "#555555"  # on maps
    symbol: str = ""  # before the value in a map's label
    remedy: str = ""  # where the network breaks it as it stands
    across_feeders: bool = False  # a plant moves it on every feeder of its source
    lacks: Callable[[Any], str] | None = None  # of a `powerflow.unchecked.Gaps`: why it is not checked, or ""
    by_phase: bool = False  # a `phases.state.PhaseState` measures it too

    def figure(self, value: float) -> str:
        return with_unit(localized(value, f".{self.scale.digits}f"), term(self.scale.unit))

    def place(self, element: object) -> str:
        """Which limit, and where."""
        return _PLACES[self.at].format(limit=self.title, id=id_words(element)) if self.at else self.title

    def sentence(self, element: str, value: float, allowed: float) -> str:
        return self.state.format(id_words(element), self.figure(value), localized(allowed, f".{self.scale.digits}f"))


_VOLTAGE_REMEDY = "Check the source voltage, the taps and the loads. If they are right, a plan must mend it."
# fmt: off
LIMITS = {limit.name: limit for limit in (
    Limit(
        "v_min", "Lower voltage limit", "node", "node {} is at {}; the lower limit is {}", PER_UNIT, FLOOR,
        lambda state: state.lowest_pu, by_phase=True,
        field="v_min_pu", setting="v_min", lifted=0.5, colour="#1B7837", remedy=_VOLTAGE_REMEDY,
    ),
    Limit(
        "v_max", "Upper voltage limit", "node", "node {} is at {}; the upper limit is {}", PER_UNIT, CEILING,
        lambda state: state.highest_pu, by_phase=True,
        field="v_max_pu", setting="v_max", lifted=1.5, colour="#762A83", remedy=_VOLTAGE_REMEDY,
    ),
    Limit(
        "loading", "Rating", "line", "line {} is at {} of its rating; the limit is {}%", OF_RATING, CEILING,
        lambda state: state.loading_percent, lambda state: state.settings.max_loading, by_phase=True,
        field="rating_a", setting="max_loading", colour="#7A0A2B",
        remedy="Check its rating and the loads beyond it. If they are right, a plan must relieve it.",
    ),
    Limit(
        "voltage_change", "Voltage change", "node", "node {} moves by {} of nominal voltage; the limit is {}%",
        OF_NOMINAL, CEILING, lambda state: state.change_percent, by_phase=True,
        setting="max_voltage_change", colour="#0072B2", symbol="ΔV ",
    ),
    Limit(
        "export", "Export limit", "source", "source {} exports {}; the limit is {}", MW, CEILING,
        lambda state: state.export_mw, by_phase=True,
        field="max_export_mw", setting="max_export_mw", colour="#D55E00",
        remedy="Check the limit and the existing generation.",
    ),
    Limit(
        "p_min", "Least output", "generator", "generator {} gives {}; its least is {}", MW, FLOOR,
        lambda state: state.set_point_mw, lambda state: state.problem.units.p_min[:, None], by_phase=True,
    ),
    Limit(
        "p_max", "Full output", "generator", "generator {} gives {}; its most is {}", MW, CEILING,
        lambda state: state.set_point_mw, lambda state: state.problem.units.p_max[:, None], by_phase=True,
    ),
    Limit(
        "q_min", "Least reactive power", "generator", "generator {} gives {}; its least at this output is {}",
        MVAR, FLOOR, lambda state: state.given.imag, lambda state: state.reactive_range[0], by_phase=True,
    ),
    Limit(
        "q_max", "Most reactive power", "generator", "generator {} gives {}; its most at this output is {}",
        MVAR, CEILING, lambda state: state.given.imag, lambda state: state.reactive_range[1], by_phase=True,
    ),
    Limit(
        "s_max", "Apparent power", "generator", "generator {} gives {}; its rating is {}", MVA, CEILING,
        lambda state: abs(state.given), field="s_max_mva", by_phase=True,
    ),
    Limit(
        "reverse_flow", "Reverse flow", "line", "line {} carries {} towards the source; the limit is {}", MW, CEILING,
        lambda state: state.reverse_mw, lambda state: state.most_reverse_mw, by_phase=True,
        field="max_reverse_mw", colour="#B8860B", lacks=lambda gaps: gaps.reverse_flow,
        remedy="Check the limit and the existing generation. If they are right, a plan must move load or generation.",
    ),
    Limit(
        "fault_level", "Fault level", "node", "a fault at node {} draws {}; its switchgear is rated {}", KA, CEILING,
        lambda state: state.faults.largest_ka, lambda state: state.faults.rated_ka,
        field="max_fault_ka", colour="#CC3399", across_feeders=True, lacks=lambda gaps: gaps.fault_level,
        remedy="Check the rating, and the source's short-circuit power.",
    ),
    Limit(
        "protection_reach", "Protection reach", "line", "the relay of line {} sees {} of its least fault; it needs {}",
        AMPERES, FLOOR, lambda state: state.faults.seen_a, lambda state: state.faults.must_see_a,
        field="trip_a", lifted=0.0, colour="#008B8B", lacks=lambda gaps: gaps.protection_reach,
        remedy="Check its trip current, and that the relays and fuses beyond it are in the data.",
    ),
    Limit(
        "short_circuit_ratio", "Short-circuit ratio", "node",
        "the short-circuit power at node {} is {} its new plants; the least is {}", TIMES, FLOOR,
        lambda state: state.faults.ratio, lambda state: state.faults.least_ratio,
        setting="min_sc_ratio", colour="#5D4037", lacks=lambda gaps: gaps.short_circuit_ratio,
    ),
    Limit(
        "total_voltage_change", "Voltage change of all generation", "node",
        "all generation together moves node {} by {} of nominal voltage; the limit is {}%", OF_NOMINAL, CEILING,
        lambda state: 100 * abs(state.voltage_pu - state.without_generation.voltage_pu),
        setting="max_total_voltage_change", colour="#003F7F", symbol="ΔV ",
        remedy="Check the existing generation. If it is right, a plan must move some to a stronger feeder.",
    ),
    Limit(
        "inverter_curve", "Inverter curve", "node", "the plant at node {} settles {} off its curve; the most is {}",
        MVAR, CEILING, lambda state: state.off_curve_mvar,
        lambda state: math.inf if state.settings.inverter_curve == "none" else 1e-3, by_phase=True,
    ),
    Limit(
        "unbalance", "Voltage unbalance", "node", "the voltage at node {} is unbalanced by {}; the limit is {}%",
        OF_NOMINAL, CEILING, lambda state: state.unbalance_percent, lambda state: state.most_unbalance, by_phase=True,
        setting="max_unbalance", colour="#6B8E23", lacks=lambda gaps: gaps.unbalance,
        remedy="Check the phases of the loads. If they are right, move some to another phase.",
    ),
    Limit(
        NO_LOAD_FLOW, "No load-flow solution", state="the load flow has no solution",
        remedy="Check the units of the loads (MW, not kW) and of the impedances (ohm for the whole line).",
    ),
    Limit(VOLTAGE_COLLAPSE, "Voltage collapse", "node"),
    Limit(UNLIMITED, "No limit in the data"),
)}
# fmt: on
GENERATOR_LIMITS = frozenset(name for name, limit in LIMITS.items() if limit.at == "generator")
