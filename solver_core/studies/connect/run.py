"""The connection study: one request, tried at the places within reach, and the terms on which it can connect."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...base.compiled import warm_up
from ...base.control import Control, ProgressCallback
from ...base.errors import Finding, InputError
from ...base.language import tr
from ...base.limits import GENERATOR_LIMITS, UNLIMITED
from ...base.options import MIN_PF, ordered_budgets
from ...base.settings import Settings, only_groups
from ...engines.sitemap.engine import load_kernels
from ...formats.candidates import read_candidates
from ...formats.hourly import read_hourly_profiles
from ...grid.problem import Problem
from ...network.candidates import Candidate
from ...network.hourly_profiles import HourlyProfiles
from ...network.model import Generators, Network
from ...network.phases import is_by_phase, refuse_by_phase
from ...phases.site_search import exercise_proof
from ...powerflow.audit import limits_in_force
from ...powerflow.connections import exercise_batch
from ...powerflow.existing import tolerated
from ...results.sites import PROVEN
from ..reinforce.network import check_candidates
from ..sites.hosting import Reserve, checked_reserve
from ..sites.reserve import at_existing_parts, remarks
from ..study import SEARCHING
from ..today import broken_today, outline, with_limits_of_today
from .joints import Joint, joints_in_reach, worth_trying
from .margin import offer_margins
from .options import ranked
from .remedies import Remedies
from .reserved import Reserved
from .result import AS_IT_STANDS, FLEXIBLE, NO, REINFORCEMENT, SWITCHING, UNDECIDED, Cable, ConnectResult
from .stubs import with_stubs
from .study import CABLES, KIND, MAX_CURTAILMENT, MOST_PLACES, REACH, SIZE, USUAL_CABLE
from .terms import Request

# An idle cable changes none of these. It would change others, such as the reach of a relay.
UNMOVED_BY_STUBS = frozenset({"v_min", "v_max", "loading", "voltage_change", "export"}) | GENERATOR_LIMITS
PLACES_REINFORCED = 3


def connect(
    network: Network,
    size_mw: float,
    *,
    at: Sequence[float] | None = None,
    node: str | None = None,
    kind: str = "generation",
    k: int | None | Sequence[int | None] = (0, 2),
    cable: Sequence[float] | None = None,
    reach_m: float = REACH.default,
    kv: float | None = None,
    min_pf: float = 0.9,
    most_places: int = MOST_PLACES.default,
    profiles: HourlyProfiles | None = None,
    max_curtailment: float = MAX_CURTAILMENT.default,
    candidates: Sequence[Candidate] = (),
    budget: float | None = None,
    reserve: Reserve = None,
    settings: Settings | None = None,
    progress: ProgressCallback | None = None,
    cancel: threading.Event | None = None,
) -> ConnectResult:
    """Say whether `size_mw` of generation, load or battery can connect, and on what terms.

    Give a `node`, or coordinates `at` in the network's CRS. Then up to `most_places` nodes and tees within `reach_m`
    are tried, each with a new `cable` of (ohm/km, ohm/km, amperes). If the size fits nowhere within `k` switch changes,
    a flexible connection is tried, over `profiles` or else by load case, and then the `candidates` within `budget`.

    `reserve` is as for `sites`: the answer holds with each connected or granted plant running or off.
    """
    settings, budgets = only_groups(settings or Settings(), SEARCHING), ordered_budgets(k)
    given = (size_mw, kind, reach_m, min_pf, most_places, max_curtailment)
    for option, value in zip((SIZE, KIND, REACH, MIN_PF, MOST_PLACES, MAX_CURTAILMENT), given):
        option.checked(math.nan if value is None else value)
    point, own_cable = _point(at, node), _cable(cable)
    check_candidates(network, candidates)
    plants = checked_reserve(network, reserve)
    min_pf = float(min_pf if settings.fixed_pf is None else abs(settings.fixed_pf))
    request, control = Request(kind, float(size_mw), min_pf, settings), Control(settings.time_limit, progress, cancel)
    if by_phase := is_by_phase(network, settings):
        if profiles or candidates:
            refuse_by_phase(network, settings)
        warm_up(exercise_proof, control)
    else:
        load_kernels(control)
        warm_up(exercise_batch, control)

    network = with_limits_of_today(replace(network, generators=Generators()), settings)
    problem = outline(network, settings)
    if point is None:
        row = int(network.nodes.rows([str(node)])[0])
        point, kv, new_cable = (network.nodes.x[row], network.nodes.y[row]), float(network.nodes.kv[row]), None
        in_reach = [Joint(row, None, None, 0.0, *point)]
    else:
        in_reach, kv = joints_in_reach(network, problem, point, reach_m, kv)
        new_cable = own_cable or CABLES[USUAL_CABLE]
    findings = _assumptions(network, own_cable, new_cable, kind, profiles)
    joints, found = worth_trying(network, problem, in_reach, most_places), []
    reserved = Reserved(plants)
    for group in _groups(network, settings, problem, joints):
        stubbed = with_stubs(network, group, new_cable, settings, plants)
        found += reserved.options(stubbed, request, budgets, control, findings)
    today = with_stubs(network, [], None, settings, plants)
    beside = {name: near for name, (_, _, near) in today.new_parts.items()}
    broken = at_existing_parts(broken_today(reserved.studied(today.network, kind), settings), beside)
    findings += remarks(network, settings, broken) if reserved.units else []
    options = ranked(found)
    best, statuses = options[0], {"optimal" if one.limit == UNLIMITED else one.status for one in options}
    proven = statuses <= set(PROVEN) and all(one.decided for one in options)
    refused = all(one.decided for one in options if one.k == budgets[-1])
    result = ConnectResult(
        answer=(SWITCHING if best.changes else AS_IT_STANDS) if best.fits else NO if refused else UNDECIDED,
        status=("optimal" if "optimal" in statuses else "infeasible") if proven else "unproven",
        kind=kind,
        size_mw=request.size_mw,
        min_pf=min_pf,
        k=tuple(budgets),
        options=tuple(options),
        offer=best,
        kv=kv,
        x=float(point[0]) if math.isfinite(point[0]) else None,
        y=float(point[1]) if math.isfinite(point[1]) else None,
        cable=new_cable,
        reach_m=float(reach_m) if new_cable else None,
        places_in_reach=len(in_reach),
        switch_ids={},
        findings=(),
        settings=settings,
        solve_seconds=0.0,
        candidates_offered=len(candidates),
        violations=broken,
        reserve=plants,
        tolerated=tolerated(network),
    )
    stopped = None if proven else control.stop_reason()
    places = {_place(network, joint): joint for joint in joints}
    if not best.fits:
        remedies = Remedies(network, request, new_cable, budgets[-1], control, findings, plants, reserved)
        result = _flexible(result, remedies, places[best.place], profiles, max_curtailment)
        if not result.is_yes and candidates:
            result = _reinforced(result, remedies, places, candidates, budget)
        if stopped := control.stop_reason():
            result = replace(result, answer=result.answer if result.is_yes else UNDECIDED)
    if result.offer.fits and not by_phase:
        offered = with_stubs(network, [places[result.offer.place]], new_cable, settings, plants)
        offered = offered.built(candidates, result.built)
        offered = replace(offered, network=reserved.studied(offered.network, kind))
        result = replace(result, margins=offer_margins(offered, request, result.offer))
    switched = {line for one in (*options, result.switching) for line in one.opened + one.closed}
    switched |= {line for one in options for line in one.firm_opened + one.firm_closed}
    said = {one.code for one in network.findings}  # the other studies repeat these, and count the new parts in
    return replace(
        result,
        status=stopped or ("optimal" if result.is_yes and result.status == "infeasible" else result.status),
        switch_ids=network.switch_ids(sorted(switched & network.lines.position.keys())),
        findings=(*network.findings, *dict.fromkeys(one for one in findings if one.code not in said)),
        reserve_corners=reserved.corners,
        solve_seconds=control.seconds,
    )


def connect_from_files(
    network: Network,
    hourly: Sequence[str] | None,
    date_order: str | None,
    candidates: str | Sequence[Candidate] | None,
    **inputs: Any,
) -> ConnectResult:
    if isinstance(candidates, str):
        findings = list(network.findings)
        candidates = read_candidates(candidates, findings=findings)
        network = replace(network, findings=tuple(findings))
    profiles = read_hourly_profiles(*hourly, date_order=date_order) if hourly else None
    return connect(network, profiles=profiles, candidates=candidates or (), **inputs)


def _flexible(
    result: ConnectResult, remedies: Remedies, joint: Joint, profiles: HourlyProfiles | None, most_percent: float
) -> ConnectResult:
    if profiles is not None and result.kind == "generation":
        year = remedies.year(joint, profiles)
        offered = year is not None and year.curtailed_percent <= most_percent
        return replace(result, year=year, answer=FLEXIBLE if offered else result.answer)
    caps = remedies.caps(joint, result.offer)
    return replace(result, caps=caps, answer=FLEXIBLE if caps else result.answer)


def _reinforced(
    result: ConnectResult,
    remedies: Remedies,
    places: dict[Any, Joint],
    candidates: Sequence[Candidate],
    budget: float | None,
) -> ConnectResult:
    best = result.best_by_place()[:PLACES_REINFORCED]
    offers = [offer for one in best if (offer := remedies.reinforcement(places[one.place], candidates, budget))]
    if not offers:
        return result
    cost, built, option = min(offers, key=lambda offer: (offer[0], offer[2].changes, offer[2].cable_m))
    return replace(result, answer=REINFORCEMENT, offer=option, built=built, cost=cost)


def _groups(network: Network, settings: Settings, problem: Problem, joints: list[Joint]) -> list[list[Joint]]:
    """Joints share a search where they leave each other's answers as they are. Splitting a line moves its charging."""
    if is_by_phase(network, settings):  # the parts of a line have its charging by their lengths
        return [joints]
    if any(limit.name not in UNMOVED_BY_STUBS for limit in limits_in_force(network, settings, problem)):
        return [[joint] for joint in joints]
    lines = network.lines
    apart = [one for one in joints if one.line is not None and (lines.b_us[one.line] or lines.g_us[one.line])]
    together = [one for one in joints if one not in apart]
    return [together] * bool(together) + [[joint] for joint in apart]


def _place(network: Network, joint: Joint) -> tuple[str | None, str | None]:
    return (str(network.nodes.id[joint.node]), None) if joint.line is None else (None, network.lines.id[joint.line])


def _point(at: Sequence[float] | None, node: str | None) -> tuple[float, float] | None:
    if (at is None) == (node is None):
        raise InputError(tr("Give the place of the request either as coordinates or as a node, and not both."))
    if at is None:
        return None
    if len(at) != 2 or not all(map(math.isfinite, at)):
        raise InputError(tr("The coordinates must be two numbers, X,Y, with a point as the decimal mark."))
    return float(at[0]), float(at[1])


def _cable(cable: Sequence[float] | None) -> Cable | None:
    if cable is None:
        return None
    if len(cable) != 3 or not (0 <= cable[0] <= 100 and 0 <= cable[1] <= 100 and 0 < cable[2] < math.inf):
        raise InputError(tr("The cable must be three numbers, R,X,AMPS: 0 to 100 ohm/km each, and a rating above 0 A."))
    return Cable(*map(float, cable))


def _assumptions(
    network: Network, given: Cable | None, used: Cable | None, kind: str, profiles: HourlyProfiles | None
) -> list[Finding]:
    found = []
    if used and not given:
        message = tr(
            "No cable was chosen, so it is a typical one: {usual_cable}, {used}.",
            usual_cable=tr(USUAL_CABLE),
            used=used,
        )
        found.append(Finding("warning", "cable_assumed", message, assumed=True))
    if given and not used:
        found.append(Finding("note", "cable_unused", tr("The request stands at a node, so no new cable is modelled.")))
    if used and network.crs is None:
        message = tr("The network has no coordinate system, so its coordinates are taken as metres.")
        found.append(Finding("warning", "metres_assumed", message, remedy=tr("If its map is schematic, give a node.")))
    if profiles is not None and kind != "generation":
        message = tr("Hourly profiles are used for generation only. A load or a battery gets a cap for each load case.")
        found.append(Finding("warning", "profiles_unused", message))
    return found
