"""The site study: the largest single connection at each node, for each number of switch changes."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ... import __version__
from ...base.compiled import warm_up
from ...base.control import Control, ProgressCallback
from ...base.errors import Finding, InputError
from ...base.language import tr, trn
from ...base.limits import GENERATOR_LIMITS
from ...base.options import MIN_PF, ordered_budgets
from ...base.settings import SITES_GAP, Settings
from ...engines.plant_rules.relaxations import bounded_limits, has_plant_rules
from ...engines.plant_rules.sites import under_plant_rules
from ...engines.sitemap.engine import HOLDS, load_fault_kernels, load_kernels
from ...engines.taps.sites import covered, site_search
from ...engines.taps.stations import stations_kept
from ...formats.atomic import write_json
from ...formats.plans import read_result
from ...grid.problem import Problem, build_problem, with_plants_at
from ...grid.taps import moving_taps
from ...network.model import Generators, Network
from ...network.phases import is_by_phase
from ...powerflow.audit import idle_violations, not_held
from ...powerflow.connections import exercise_batch
from ...powerflow.existing import tolerated, with_existing_tolerated
from ...results.fingerprint import fingerprint
from ...results.sites import Site, SitesResult
from .answers import STOPPED, SiteWriter
from .by_phase import sites_by_phase
from .filled import SearchBesideReserve
from .one_by_one import solved_one_by_one
from .pace import Pace
from .study import KIND
from .taps import with_tap_states

SAVE_EVERY_SECONDS = 2.0
MOST_TIME_SAVING = 0.05  # a large study saves less often, so as to spend no more than this share of its time on it


def sites(
    network: Network,
    k: int | None | Sequence[int | None] = (0, 2, 4),
    *,
    min_pf: float = 0.9,
    nodes: Sequence[str] | None = None,
    kind: str = "generation",
    output: str | Path | None = None,
    resume: bool = True,
    settings: Settings | None = None,
    progress: ProgressCallback | None = None,
    cancel: threading.Event | None = None,
) -> SitesResult:
    """Find the largest single new connection at each node within `k` switch changes, and a proven bound.

    `k` is a number, None for any, or a list of them. `nodes` are ids, by default all but the sources. A generator may
    use any power factor down to `min_pf`; a load (`kind="load"`) draws reactive power at `min_pf`. The network's own
    new generators are ignored. Setting `cancel`, or reaching the time limit, keeps what is known so far.

    `output` is a JSON file that is saved as the study goes. If it holds the same study, its proven nodes are kept,
    unless `resume` is false.
    """
    require_json(output)
    blank = unstarted(network, k, min_pf, nodes, kind, settings)
    settings, budgets, ids = blank.settings, blank.k, list(blank.at(blank.k[0]))
    control, network = Control(settings.time_limit, progress, cancel), _studied(network, kind)
    earlier = earlier_result(output, blank) if resume else None
    if earlier and earlier.status == "optimal":
        return earlier
    if is_by_phase(network, settings):
        by_phase = sites_by_phase(network, blank, q_ratios(kind, blank.min_pf, settings), control)
        if output is not None:
            write_json(output, by_phase.to_dict())
        return by_phase
    load_kernels(control)
    warm_up(exercise_batch, control)
    if control.cancel.is_set():
        return earlier or blank

    said, network = len(network.findings), with_existing_tolerated(network, settings)
    problem = with_plants_at(build_problem(network, settings, SITES_GAP), blank.min_pf)
    if problem.faults:
        load_fault_kernels(control)
    taps = moving_taps(network, settings, problem)
    unheld = not_held(network, settings, problem, HOLDS | GENERATOR_LIMITS | bounded_limits(settings) | covered(taps))
    kept = _proven_nodes(earlier)
    blank = replace(
        blank,
        violations=idle_violations(network, settings, problem, problem.grid.closed),
        findings=(*(earlier or blank).findings, *network.findings[said:], *unheld, *stations_kept(taps)),
        tolerated=tolerated(network),
    )
    buses = problem.grid.node_bus[network.nodes.rows(ids)].tolist()
    plant = 1.0 if kind == "generation" else -1.0, q_ratios(kind, blank.min_pf, settings)

    def search_of(own: Problem, at: np.ndarray, within: Sequence[int | None]) -> object:
        return under_plant_rules(partial(site_search, network, within), network, settings, own, at, *plant, within)

    search = SearchBesideReserve(search_of, network, problem, np.array(buses), budgets)
    writer = SiteWriter(network, settings, problem, kind, blank.violations, proves=not unheld)

    def so_far(stopped: str, advance: Callable[[float], None] | None = None) -> SitesResult:
        asked = [
            (node, one, search.answer(bus, one)) for node, bus in zip(ids, buses) if node not in kept for one in budgets
        ]
        written = iter(writer.sites(asked, stopped, advance))
        found = [site for node in ids for site in kept.get(node) or [next(written) for _ in budgets]]
        open_statuses = {site.status for site in found if not site.is_settled}
        return replace(
            blank,
            status=stopped if stopped in open_statuses else "unproven" if open_statuses else "optimal",
            sites=tuple(found),
            switch_ids=network.switch_ids(sorted({line for site in found for line in site.opened + site.closed})),
            solve_seconds=control.seconds + (earlier.solve_seconds if earlier else 0.0),
        )

    next_save = time.perf_counter() + SAVE_EVERY_SECONDS

    def save_when_due() -> None:
        nonlocal next_save
        now = time.perf_counter()
        if output is not None and now > next_save and (Path(output).is_file() or not Path(output).exists()):
            write_json(output, so_far("cancelled").to_dict())
            next_save = now + max(SAVE_EVERY_SECONDS, (time.perf_counter() - now) / MOST_TIME_SAVING)

    pending = [(node, bus) for node, bus in zip(ids, buses) if node not in kept]
    pace = Pace(
        control, pending, len(budgets), problem.workers, search.answer, partial(writer.sites, stopped="cancelled")
    )
    search.run(budgets[-1], pace if progress else control, set(buses) - {bus for _, bus in pending}, save_when_due)
    result = so_far(control.stop_reason() or "unproven", pace.audit_reporter())
    if taps:
        result = with_tap_states(result, network, problem, taps)
    elif not unheld and not has_plant_rules(settings):
        result = solved_one_by_one(network, result, control)
    if output is not None:
        write_json(output, result.to_dict())
    return result


def unstarted(
    network: Network,
    k: int | None | Sequence[int | None],
    min_pf: float,
    nodes: Sequence[str] | None,
    kind: str,
    settings: Settings | None,
) -> SitesResult:
    """The result of a study that was cancelled at once. Making it checks the question."""
    settings, budgets = settings or Settings(), ordered_budgets(k)
    KIND.checked(kind)
    MIN_PF.checked(min_pf)
    ids = network.nodes.id[_node_rows(network, nodes)].tolist()
    min_pf = float(min_pf if settings.fixed_pf is None else abs(settings.fixed_pf))
    question = replace(settings, time_limit=None), __version__, kind, min_pf, budgets, sorted(ids)
    return SitesResult(
        status="cancelled",
        kind=kind,
        min_pf=min_pf,
        k=tuple(budgets),
        sites=tuple(Site(node, one, "cancelled", None, None, None, reason=STOPPED) for node in ids for one in budgets),
        switch_ids={},
        violations=(),
        findings=(*network.findings, *_unused_settings(settings)),
        settings=settings,
        solve_seconds=0.0,
        fingerprint=fingerprint(_studied(network, kind), *question),
    )


def require_json(output: str | Path | None) -> None:
    if output is not None and Path(output).suffix.lower() in (".csv", ".gpkg"):
        raise InputError(
            tr("The output '{output}' must be a JSON file, because a study resumes from it.", output=output)
        )


def _node_rows(network: Network, nodes: Sequence[str] | None) -> np.ndarray:
    if nodes is None:
        rows = np.flatnonzero(~network.nodes.is_source)
    else:
        rows = network.nodes.rows(list(dict.fromkeys(map(str, [nodes] if isinstance(nodes, str) else nodes))))
    if not len(rows):
        raise InputError(tr("There is no node to study. Choose at least one, other than a source."))
    return rows


def _studied(network: Network, kind: str) -> Network:
    """A load case's share is of generation, so a new load runs in full in all of them."""
    hours = network.load_cases
    if kind == "load":
        hours = tuple(replace(hour, generation_share=1.0) for hour in hours)
    return replace(network, generators=Generators(), load_cases=hours)


def q_ratios(kind: str, min_pf: float, settings: Settings) -> tuple[float, float]:
    widest = math.tan(math.acos(min_pf))
    if kind == "load":
        return widest, widest
    if settings.fixed_pf is not None:
        return math.copysign(widest, settings.fixed_pf), math.copysign(widest, settings.fixed_pf)
    return -widest, widest


def _unused_settings(settings: Settings) -> list[Finding]:
    usual = Settings()
    names = [
        name
        for name in ("engine", "model", "objective", "loss_weight")
        if getattr(settings, name) != getattr(usual, name)
    ]
    message = tr(
        "A site study always finds the most MW under exact physics, so it ignores: {names}.", names=", ".join(names)
    )
    return [Finding("note", "unused_settings", message)] if names else []


def earlier_result(output: str | Path | None, study: SitesResult) -> SitesResult | None:
    """What `output` holds, if that is the same study."""
    if output is None or not Path(output).is_file():
        return None
    try:
        earlier = read_result(SitesResult, output)
    except InputError:  # some other file, which the user has asked to replace
        return None
    if earlier.fingerprint != study.fingerprint:
        return None
    kept = len(_proven_nodes(earlier))
    message = trn(
        "{count} of {total} nodes was already proven in {name}, and is kept.",
        "{count} of {total} nodes were already proven in {name}, and are kept.",
        kept,
        name=Path(output).name,
        total=len(study.at(study.k[0])),
    )
    return replace(earlier, findings=(*study.findings, Finding("note", "resumed", message))) if kept else None


def _proven_nodes(earlier: SitesResult | None) -> dict[str, list[Site]]:
    """The nodes that are proven for every budget."""
    if earlier is None:
        return {}
    by_node: dict[str, list[Site]] = {}
    for site in earlier.sites:
        by_node.setdefault(site.node, []).append(site)
    return {
        node: found
        for node, found in by_node.items()
        if tuple(site.k for site in found) == earlier.k and all(site.is_settled for site in found)
    }
