"""The flexible-connection study: a year of curtailment, before and after the switching."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...base.compiled import warm_up
from ...base.control import Control, ProgressCallback
from ...base.errors import Finding, InputError
from ...base.language import tr, trn
from ...base.options import one_budget
from ...base.settings import Settings
from ...formats.hourly import read_hourly_profiles
from ...grid.problem import build_problem
from ...network.hourly_profiles import HourlyProfiles
from ...network.model import LoadCase, Network
from ...network.smallest import smallest_network
from ...powerflow.audit import not_held, present_tree
from ...powerflow.batch import BatchFlow, Demand
from ...powerflow.existing import with_existing_tolerated
from ...powerflow.fault_size import share_within_fault_limits
from ...powerflow.part_load import checked_as_given
from ...powerflow.state import State
from ...results.plans import SolveResult
from ..flow.run import flow
from ..solve.variants import Solver, most_generation, with_plant
from .hourly_output import HOLDS, Dispatch, HourlyLimits, unit_sizes
from .regulated import hourly_limits
from .result import Curtailment, CurtailmentCause, FlexibleResult

# Hours are taken in pieces of about this many node-hours, which bounds the memory and the wait after Cancel.
PIECE_SIZE = 150_000


def flexible(
    network: Network,
    profiles: HourlyProfiles,
    *,
    node: str | None = None,
    size_mw: float | None = None,
    min_pf: float = 0.9,
    k: int | None = 2,
    plan: SolveResult | None = None,
    settings: Settings | None = None,
    progress: ProgressCallback | None = None,
    cancel: threading.Event | None = None,
) -> FlexibleResult:
    """Find how much of a plant's energy the network refuses over `profiles`, as it stands and after switching.

    The plant has `size_mw` at `node`; without those it is the network's new generators, curtailed in proportion.
    The switching is `plan`'s, or else the one within `k` changes that gives the most firm capacity.
    """
    settings, k = most_generation(settings), one_budget(k) if plan is None else plan.k
    control = Control(settings.time_limit, progress, cancel)
    network = _with_the_plant(network, node, size_mw, min_pf)
    year = _Year.of(network, profiles)
    network = with_existing_tolerated(network, settings)
    problem = build_problem(network, settings)
    size = float(unit_sizes(problem.units).sum())
    if size <= 0:
        raise InputError(tr("The new generators have no capacity, so there is nothing to curtail."))
    findings = [*network.findings, *profiles.findings, *_assumptions(network, profiles), *checked_as_given(problem)]
    findings += (unheld := not_held(network, settings, problem, HOLDS))
    warm_up(_exercise, control)
    if plan is None and k != 0:
        Solver(settings, control).warm_up()

    before = after = _curtailment(network, settings, year, control, tr("As it stands"), 0.0)
    if plan is None and k != 0 and before:
        control.report(tr("Choosing the switching"), fraction=0.5)
        plan = _best_switching(network, year, k, Solver(settings, control), findings)
    opened, closed = (plan.opened, plan.closed) if plan else ((), ())
    if opened or closed:
        after = _curtailment(network.switched(opened, closed), settings, year, control, tr("After the switching"), 0.5)
    stopped = control.stop_reason() if after is None or (plan and plan.status != "optimal") else None
    return FlexibleResult(
        status=stopped or ("unproven" if unheld else "complete"),
        nodes=tuple(dict.fromkeys(network.nodes.id[network.generators.node])),
        size_mw=size,
        k=k,
        opened=opened,
        closed=closed,
        switch_ids=network.switch_ids(opened + closed),
        available_mwh=float(profiles.generation.sum()) * size * profiles.step_hours,
        before=before,
        after=after,
        step_hours=profiles.step_hours,
        times=profiles.times,
        available_mw=tuple((size * profiles.generation).tolist()),
        findings=(*findings, *_warnings(before, after)),
        settings=settings,
        solve_seconds=control.seconds,
    )


def flexible_from_files(
    network: Network, hourly: Sequence[str], date_order: str | None, **inputs: Any
) -> FlexibleResult:
    return flexible(network, read_hourly_profiles(*hourly, date_order=date_order), **inputs)


def _with_the_plant(network: Network, node: str | None, size_mw: float | None, min_pf: float) -> Network:
    if node is not None and size_mw is not None:
        return with_plant(network, node, size_mw, min_pf)
    if node is not None or size_mw is not None or not len(network.generators):
        raise InputError(tr("Give both the plant's node and its size, or neither and a network with new generators."))
    return network


@dataclass(frozen=True, eq=False)
class _Year:
    """The profiles, tied to a network's nodes."""

    profiles: HourlyProfiles
    power: np.ndarray  # complex, by node
    row: np.ndarray  # by node, its row of `series`
    series: np.ndarray
    v_set: np.ndarray  # [source node, hour]

    @classmethod
    def of(cls, network: Network, profiles: HourlyProfiles) -> _Year:
        nodes, existing = network.nodes, profiles.existing_generation
        row = (nodes.p_mw < 0).astype(np.int64)
        unknown = [node for node in profiles.node_load if node not in nodes.position]
        if unknown:
            raise InputError(
                tr(
                    "The profiles have load columns for nodes that the network lacks: {unknown}.",
                    unknown=", ".join(unknown[:10]),
                )
            )
        row[nodes.rows(list(profiles.node_load))] = 2 + np.arange(len(profiles.node_load))
        series = np.stack(
            [profiles.load, profiles.load if existing is None else existing, *profiles.node_load.values()]
        )
        v_set = nodes.v_set_pu[nodes.is_source, None] if profiles.v_set_pu is None else profiles.v_set_pu
        shape = (int(nodes.is_source.sum()), series.shape[1])
        return cls(profiles, nodes.p_mw + 1j * nodes.q_mvar, row, series, np.broadcast_to(v_set, shape))

    def extremes(self) -> np.ndarray:
        """The hours of least and of most net load."""
        total = np.bincount(self.row, self.power.real, len(self.series)) @ self.series
        return np.array([total.argmin(), total.argmax()])

    def load_case(self, network: Network, name: str, hour: int, generation_share: float) -> LoadCase:
        load, v_set = self.power * self.series[self.row, hour], np.array(network.nodes.v_set_pu)
        v_set[network.nodes.is_source] = self.v_set[:, hour]
        return LoadCase(name, load.real, load.imag, v_set, generation_share)


def _best_switching(
    network: Network, year: _Year, k: int | None, solver: Solver, findings: list[Finding]
) -> SolveResult:
    """The switching must hold in the heaviest hour without the plant, unless the network already fails that."""
    lightest, heaviest = year.extremes()
    cases = [year.load_case(network, "lightest hour", lightest, 1.0)]
    peak = year.load_case(network, "heaviest hour", heaviest, 0.0)
    as_it_stands = flow(replace(network, load_cases=(peak,), eased=None), settings=solver.settings)
    if all(state.case != peak.name for state in as_it_stands.violations):
        cases.append(peak)
    with_extremes = replace(network, load_cases=(*network.load_cases, *cases), eased=None)
    plan = solver.solve(with_existing_tolerated(with_extremes, solver.settings), k)[0]
    if plan.total_mw is None:
        message = tr("No switching was found that keeps every limit in the load cases and in the year's extreme hours.")
        findings.append(
            Finding("warning", "no_switching", tr("{message} The network is left as it stands.", message=message))
        )
    elif plan.status != "optimal":
        findings.append(
            Finding("note", "switching_unproven", tr("The switching is the best found, and is not proven."))
        )
    return plan


def _curtailment(
    network: Network, settings: Settings, year: _Year, control: Control, title: str, start: float
) -> Curtailment | None:
    problem = build_problem(network, settings)
    grid, available, step = problem.grid, year.profiles.generation, year.profiles.step_hours
    tree = present_tree(problem)
    built, stop = share_within_fault_limits(network, settings, problem, tree, unit_sizes(problem.units))
    problem = replace(problem, faults=None)
    batch, size = BatchFlow(grid, tree), float(unit_sizes(problem.units).sum())
    v_set = year.v_set[np.argsort(grid.node_bus[network.nodes.is_source])]

    def limits(hours: np.ndarray) -> HourlyLimits:
        load = Demand(np.arange(len(year.power)), year.power, year.row, year.series[:, hours])
        no_plant = np.zeros(0, np.int64), np.zeros((0, len(hours)), complex)
        return hourly_limits(State(network, settings, problem, tree, load, v_set[:, hours], *no_plant, batch=batch))

    def study(hours: np.ndarray) -> tuple[Dispatch, float] | None:
        if control.stop_reason():
            return None
        room = limits(hours)
        return room.dispatch(built * available[hours]), room.firm_share(
            extreme.share[tightest], extreme.setting[tightest]
        )

    if control.stop_reason():
        return None
    # The extreme hours nearly always set the firm capacity, so that one load flow confirms it for each other hour.
    extreme = limits(year.extremes()).dispatch(np.full(2, built))
    tightest = extreme.share.argmin()
    count = min(len(available), -(-len(available) * grid.bus_count // PIECE_SIZE))
    pieces = []
    with ThreadPoolExecutor(problem.workers) as pool:
        for piece in pool.map(study, np.array_split(np.arange(len(available)), count)):
            if piece is None:
                return None
            pieces.append(piece)
            control.report(title, fraction=start + 0.5 * len(pieces) / count)
    hourly = Dispatch(*(np.concatenate([getattr(part, one.name) for part, _ in pieces]) for one in fields(Dispatch)))
    if stop:
        at_size = hourly.share >= built * available
        hourly.limit[at_size], hourly.element[at_size] = stop.limit, stop.element
    curtailed_mw = size * (available - hourly.share)
    return Curtailment(
        firm_mw=size * min(least for _, least in pieces),
        delivered_mwh=float(hourly.share.sum()) * size * step,
        curtailed_mwh=float(curtailed_mw.sum()) * step,
        curtailed_percent=float(100 * curtailed_mw.sum() / (size * available.sum())) if available.any() else 0.0,
        hours_curtailed=np.count_nonzero(curtailed_mw) * step,
        largest_curtailment_mw=float(curtailed_mw.max()),
        hours_broken_without_plant=np.count_nonzero(hourly.broken) * step,
        causes=_causes(hourly, curtailed_mw, step),
        delivered_mw=tuple((size * hourly.share).tolist()),
        q_mvar=tuple(hourly.q_mvar.tolist()),
    )


def _causes(hourly: Dispatch, curtailed_mw: np.ndarray, step_hours: float) -> tuple[CurtailmentCause, ...]:
    by_cause: dict[tuple[str, str], list[float]] = defaultdict(list)
    for hour in np.flatnonzero(curtailed_mw):
        by_cause[str(hourly.limit[hour]), hourly.element[hour]].append(float(curtailed_mw[hour]))
    causes = [CurtailmentCause(*key, len(mw) * step_hours, sum(mw) * step_hours) for key, mw in by_cause.items()]
    return tuple(sorted(causes, key=lambda cause: -cause.curtailed_mwh))


def _assumptions(network: Network, profiles: HourlyProfiles) -> list[Finding]:
    findings = []
    if profiles.existing_generation is None and (count := int((network.nodes.p_mw < 0).sum())):
        message = trn(
            "The existing generation at {count} node (a negative load) follows the load profile.",
            "The existing generation at {count} nodes (a negative load) follows the load profile.",
            count,
        )
        remedy = tr("Add a column existing_generation to give it its own.")
        findings.append(Finding("note", "existing_generation", message, remedy=remedy))
    return findings


def _warnings(before: Curtailment | None, after: Curtailment | None) -> list[Finding]:
    findings = []
    for when, state in ((tr("As it stands"), before), (tr("After the switching"), None if after is before else after)):
        if state and state.hours_broken_without_plant:
            message = trn(
                "{when}, the network breaks a limit without the plant for {count:g} hour. The plant is curtailed then"
                " wherever it would make that worse.",
                "{when}, the network breaks a limit without the plant for {count:g} hours. The plant is curtailed"
                " then wherever it would make that worse.",
                state.hours_broken_without_plant,
                when=when,
            )
            findings.append(Finding("warning", "broken_without_plant", message))
    if before and after and after.curtailed_percent > before.curtailed_percent + 1e-3:
        message = tr("Over these profiles the switching curtails more energy than the network as it stands.")
        findings.append(Finding("warning", "switching_curtails_more", message))
    return findings


def _exercise() -> None:
    network = smallest_network()
    year = _Year.of(network, HourlyProfiles(np.ones(2), np.ones(2)))
    _curtailment(network, Settings(workers=1), year, Control(), "", 0.0)
