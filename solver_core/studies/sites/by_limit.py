"""What each site could take if one limit were the only one, on its own switching and at its own power factor."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ...base.errors import Finding
from ...base.language import tr
from ...base.limits import LIMITS, UNLIMITED, Limit
from ...engines.sitemap.tables import UNLIMITED_MW
from ...grid.curves import NO_CURVE
from ...network.model import Network
from ...network.phases import is_by_phase
from ...phases.controls import TAPS_TOGETHER
from ...powerflow.resting import regulation_of
from ...powerflow.state import State
from ...powerflow.tap_ramps import every_rest
from ...results.sites import Site, SitesResult
from .reserve import base_network
from .trials import Trial
from .trials_by_phase import trials_of

PRECISION = 1e-4
LEAST_STEP_MW = 1e-3
MOST_GROWTH, MOST_STEPS = 4.0, 60
NEAR_COLLAPSE = 1.15  # a limit that holds this near to the end of the load flow never binds
FAR_WITHIN = -1e12


def with_by_limit(network: Network, result: SitesResult, cancel: threading.Event | None = None) -> SitesResult:
    """Sites that have it already keep it. After `cancel`, the rest go without."""
    has_many_states = any(one.counts for one in result.reserve) or any(
        one.code == TAPS_TOGETHER for one in result.findings
    )
    has_curve = result.settings.inverter_curve != NO_CURVE
    if (has_many_states or has_curve) and is_by_phase(network, result.settings):
        message = tr(
            "By phase, the capacity for each limit alone is not worked out with reserved plants, an inverter curve or"
            " several moving taps."
        )
        note = Finding("note", "by_limit_by_phase", message)
        return replace(result, findings=tuple(dict.fromkeys([*result.findings, note])))

    def plan(site: Site) -> tuple[object, ...]:
        return site.node, site.opened, site.closed, site.capacity_mw

    plans = {plan(site): site for site in result.sites if site.capacity_mw is not None and site.by_limit is None}
    sites = list(plans.values())
    found: dict[tuple[object, ...], dict[str, float | None]] = {}
    trials = trials_of(base_network(network, result.settings, result.reserve), result)
    limits = [limit for limit in LIMITS.values() if limit.measure and limit.at != "generator"]
    whole = trials.whole_state()
    limits = [limit for limit in limits if np.isfinite(whole.allowed(limit)).any()]

    def work(job: tuple[Trial, np.ndarray]) -> None:
        trial, places = job
        for some in trial.batches(len(places)):
            if cancel and cancel.is_set():
                return
            own = [sites[place] for place in places[some]]
            rows = np.arange(len(places))[some]
            found.update(zip(map(plan, own), _by_limit(trial, rows, own, limits)))

    with ThreadPoolExecutor(trials.workers) as pool:
        waiting = []
        for job in trials.of(sites):
            waiting.append(pool.submit(work, job))
            if len(waiting) > 4 * trials.workers:  # each keeps its part of the network in memory
                waiting.pop(0).result()
        for future in waiting:
            future.result()

    def told(site: Site) -> Site:
        if site.capacity_mw is None:
            return replace(site, by_limit={limit.name: None for limit in limits if site.limit == UNLIMITED})
        return replace(site, by_limit=found.get(plan(site), site.by_limit))

    return replace(result, sites=tuple(map(told, result.sites)))


def _by_limit(trial: Trial, rows: np.ndarray, sites: list[Site], limits: list[Limit]) -> list[dict[str, float | None]]:
    capacity = np.array([site.capacity_mw for site in sites], float)
    second = 1.25 * capacity + LEAST_STEP_MW
    here = [limit for limit in limits if np.isfinite(trial.idle(trial.hours[0]).allowed(limit)).any()]
    at_first, at_second = _excess(trial, rows, capacity, here), _excess(trial, rows, second, here)
    found: list[dict[str, float | None]] = [{limit.name: None for limit in limits} for _ in sites]
    for limit, first, then in zip(here, at_first, at_second):
        for own, mw in zip(found, _first_crossing(trial, rows, limit, (capacity, first), (second, then)).tolist()):
            own[limit.name] = mw if mw == mw else None
    for own, site in zip(found, sites):
        if site.limit in own and own[site.limit] is None:  # it binds beyond the reach of the batch
            own[site.limit] = site.capacity_mw
    return found


def _first_crossing(
    trial: Trial, rows: np.ndarray, limit: Limit, start: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, ...]
) -> np.ndarray:
    """From outputs that hold, upwards. Each element's excess is nearly straight, so the secant finds its crossing."""
    (before, was), (mw, excess) = start, second
    low, high, ends = before.copy(), np.full(len(rows), np.inf), np.zeros(len(rows), bool)
    answer, active = np.full(len(rows), np.nan), np.arange(len(rows))
    for step in range(MOST_STEPS):
        worst = excess.max(axis=0)
        holds, solved = worst <= 0, ~np.isnan(worst)
        low[active[holds]], high[active[~holds]], ends[active[~holds]] = mw[holds], mw[~holds], ~solved[~holds]
        lo, hi = low[active], high[active]
        with np.errstate(all="ignore"):
            slope = (excess - was) / (mw - before)
            guess = np.where((slope > 0) & (excess > FAR_WITHIN), mw - excess / slope, np.inf).min(axis=0)
        close = PRECISION * np.maximum(lo, LEAST_STEP_MW)
        is_found = (holds & (guess - mw <= close)) | ((hi - lo <= close) & ~ends[active])
        never = (ends[active] & (hi <= NEAR_COLLAPSE * lo + LEAST_STEP_MW)) | (lo >= UNLIMITED_MW)
        answer[active[is_found]] = lo[is_found]
        guess = np.where(guess - lo < close, lo + close / 2, guess - close / 2)
        trusted = solved & (guess < hi) & (step < 8 or step % 2 == 0)  # a tap that steps makes the excess jump
        guess = np.minimum(np.where(trusted, guess, (lo + hi) / 2), MOST_GROWTH * lo + 100 * LEAST_STEP_MW)
        before, was = np.where(solved, mw, before), np.where(solved, excess, was)
        going = ~is_found & ~never
        if not going.any():
            return answer
        active, before, was, mw = active[going], before[going], was[:, going], guess[going]
        (excess,) = _excess(trial, rows[active], mw, [limit])
    answer[active] = low[active]
    return answer


def _excess(trial: Trial, rows: np.ndarray, mw: np.ndarray, limits: list[Limit]) -> list[np.ndarray]:
    """For each limit [element and hour, site]: how far it is broken in the worst corner. NaN without a load flow."""
    found: list[list[np.ndarray]] = [[] for _ in limits]
    solved = np.ones(len(rows), bool)
    for case in trial.cases:
        state = trial.running(case, rows, mw)
        vars(state)["flows"] = state.quick_flows()  # what the batch cannot settle is far beyond any voltage limit
        solved &= state.flows.converged.reshape(len(rows), -1).all(axis=1)
        if not solved.any():
            return [np.full((len(trial.cases) * len(state.ids(limit)), len(rows)), np.nan) for limit in limits]
        kept = np.flatnonzero(solved)
        if trial.taps_move and not solved.all():
            state = trial.running(case, rows[kept], mw[kept])
        else:
            kept = np.arange(len(rows))
        rests = list(_at_rest(state))
        for own, limit in zip(found, limits):
            worst = _worst(limit, rests, state.points)
            own.append(np.full((len(worst), len(rows)), np.nan))
            own[-1][:, kept] = worst.reshape(len(worst), len(kept), -1).max(axis=2)
    return [np.where(solved, np.vstack(own), np.nan) for own in found]


def _at_rest(state: State) -> Iterator[tuple[np.ndarray | None, State]]:
    """The state itself, or some of its points at each place where the taps could rest."""
    if regulation := regulation_of(state):
        yield from ((rest.points, rest.state) for rest in every_rest(regulation))
    else:
        yield None, state


def _worst(limit: Limit, rests: list[tuple[np.ndarray | None, State]], points: int) -> np.ndarray:
    assert limit.measure
    worst = np.full((len(rests[0][1].ids(limit)), points), FAR_WITHIN)
    for some, state in rests:
        with np.errstate(all="ignore"):
            excess = limit.sign * (limit.measure(state) - state.allowed(limit)) - limit.scale.tolerance
            excess = np.fmax(excess, FAR_WITHIN)
        if some is None:
            return np.broadcast_to(excess, worst.shape)
        np.maximum.at(worst.T, some, excess.T)
    return worst
