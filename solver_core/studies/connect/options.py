"""Each joint as an option: its firm capacity from the site study, and whether the size asked fits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Optional

from ...base.control import Control, relative_gap
from ...base.errors import Finding
from ...base.limits import UNLIMITED
from ...base.settings import SITES_GAP
from ...grid.curves import NO_CURVE
from ...network.model import Network
from ...network.phases import is_by_phase
from ...results.sites import Site
from ..sites.reserve import in_own_hours
from ..sites.run import sites
from ..solve.variants import Solver
from .by_phase import AuditorByPhase
from .joints import Joint
from .result import ConnectionOption
from .stubs import Stubbed
from .terms import Auditor, Request, Trial, with_request_fixed

Terms = tuple[Trial, dict[str, float]]  # with the reactive power by load case
Sites = dict[tuple[str, Optional[int]], Site]  # by node and budget
MOST_LEVEL_FILLED = 8  # every even number of changes up to this is tried before a larger budget


@dataclass
class Assessor:
    """Of one network with its stubs."""

    stubbed: Stubbed
    request: Request
    control: Control
    findings: list[Finding] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._network, self._nodes = self.stubbed.network, list(self.stubbed.plants.values())
        by_phase = is_by_phase(self._network, self.request.settings)
        self._auditor: Auditor | AuditorByPhase = (AuditorByPhase if by_phase else Auditor)(self._network, self.request)
        self._switched: dict[object, Sites] = {}
        # For each option returned: its capacity, and the size asked on its terms. None where it has no such figure.
        self.stated: list[tuple[Site | None, Site | None]] = []

    def options(self, budgets: Sequence[int | None]) -> list[ConnectionOption]:
        most = MOST_LEVEL_FILLED if budgets[-1] is None else min(budgets[-1], MOST_LEVEL_FILLED)
        levels: list[int | None] = [*sorted({*range(0, most + 1, 2), *(k for k in budgets if k is not None)})]
        levels += [None] * (None in budgets)
        found = [self._sites(self._network, one, levels, self._nodes) for one in self.request.directions.values()]
        terms: dict[str, Terms] = {}
        doubted: set[str] = set()
        firm: dict[str, Site] = {}
        options: list[ConnectionOption] = []
        for k in levels:
            ways = {node: [one[node, k] for one in found] for node in self._nodes}
            firm = {node: self._both_ways(own, firm.get(node)) if own[1:] else own[0] for node, own in ways.items()}
            unsettled = self._fit(k, {node: [firm[node], *ways[node]] for node in ways if node not in terms}, terms)
            for node, own_terms in terms.items():
                firm[node] = self._at_least(firm[node], _as_site(own_terms))
            if k in budgets:
                options += self._options(k, firm, terms, {*unsettled, *doubted.intersection(terms)})
            doubted |= unsettled
        return options

    def _sites(self, network: Network, way: Request, levels: Sequence[int | None], nodes: Sequence[str]) -> Sites:
        result = sites(network, levels, min_pf=way.min_pf, nodes=nodes, kind=way.kind, **way.within(self.control))
        self.findings += result.findings
        return {(site.node, site.k): in_own_hours(site, network, way.kind) for site in result.sites}

    def _under(self, plan: Site, way: Request) -> Sites:
        """Every node under one switching, since neighbours often share theirs."""
        key = plan.opened, plan.closed, way.kind
        if key not in self._switched:
            self._switched[key] = self._sites(self._network.switched(plan.opened, plan.closed), way, [0], self._nodes)
        return self._switched[key]

    def _both_ways(self, ways: Sequence[Site], so_far: Site | None) -> Site:
        """A battery's capacity is at most the lesser way's. Each way's best switching is tried in both."""
        if nothing := next((site for site in ways if site.status == "infeasible"), None):
            return nothing
        if all(site.limit == UNLIMITED for site in ways):
            return ways[0]
        node, bound = ways[0].node, min((site.bound_mw for site in ways if site.bound_mw is not None), default=None)
        best = so_far if so_far and so_far.capacity_mw is not None else None
        for plan in sorted((site for site in ways if site.capacity_mw is not None), key=_capacity):
            if best and _capacity(best) >= _capacity(plan):
                continue
            each = [
                site if site.opened + site.closed == plan.opened + plan.closed else self._under(plan, way)[node, 0]
                for site, way in zip(ways, self.request.directions.values())
            ]
            lesser = min(each, key=_capacity)
            trial = Trial(node, plan.opened, plan.closed, _capacity(lesser), _ratios(each[0], self._network))
            if trial.mw > (_capacity(best) if best else -1.0) and (q := self._auditor.terms([trial])[0]):
                best = replace(lesser, opened=plan.opened, closed=plan.closed)
                best = replace(best, q_mvar=next(iter(q.values())), q_mvar_by_case=q if len(q) > 1 else None)
        return self._judged(replace(best or Site(node, None, "", None, None, None), bound_mw=bound))

    def _at_least(self, site: Site, fitted: Site) -> Site:
        """A size that fits is a capacity too, where the search has found less."""
        if _capacity(site) >= _capacity(fitted):
            return site
        return self._judged(replace(fitted, k=site.k, bound_mw=site.bound_mw))

    def _judged(self, site: Site) -> Site:
        gap, bound = self.request.settings.gap, site.bound_mw
        proven = site.capacity_mw is not None and bound is not None
        proven = proven and relative_gap(_capacity(site), bound or 0.0) <= (SITES_GAP if gap is None else gap)
        return replace(site, status="optimal" if proven else self.control.stop_reason() or "unproven")

    def _fit(self, k: int | None, known: dict[str, list[Site]], terms: dict[str, Terms]) -> set[str]:
        """Adds the nodes that take the size within `k` changes to `terms`. Returns those that are left in doubt."""
        size = self.request.size_mw
        possible = {
            node: own
            for node, own in known.items()
            if own[0].status != "infeasible" and (own[0].bound_mw is None or size <= own[0].bound_mw)
        }
        trials = [
            Trial(node, s.opened, s.closed, size, _ratios(s, self._network)) for node in possible for s in known[node]
        ]
        self._keep(sorted(dict.fromkeys(trials), key=lambda trial: len(trial.closed)), terms)
        doubted = set()
        for node in (node for node in possible if node not in terms):
            # The largest plant's switching need not suit a smaller one, so this size gets a search of its own.
            if self.control.stop_reason() or not self._search(node, k, terms):
                doubted.add(node)
        return doubted

    def _search(self, node: str, k: int | None, terms: dict[str, Terms]) -> bool:
        """Whether it settles the question."""
        fixed = with_request_fixed(self._network, node, self.request)
        settings = self.request.settings
        if is_by_phase(fixed, settings):  # that search only names a switching, which is then audited on the curve
            settings = replace(settings, inverter_curve=NO_CURVE)
        plan = Solver(settings, self.control).solve(fixed, k)[0]
        if plan.total_mw is not None:
            hints = _hints(plan.generators[0].q_mvar_by_case, plan.generators[0].q_mvar, self.request.size_mw, fixed)
            self._keep([Trial(node, plan.opened, plan.closed, self.request.size_mw, hints)], terms)
        return node in terms or plan.status == "infeasible"

    def _keep(self, trials: list[Trial], terms: dict[str, Terms]) -> None:
        for trial, q in zip(trials, self._auditor.terms(trials) if trials else ()):
            if q is not None:
                terms.setdefault(trial.node, (trial, q))

    def _options(
        self, k: int | None, firm: dict[str, Site], terms: dict[str, Terms], doubted: set[str]
    ) -> list[ConnectionOption]:
        stated = [terms[node][0] if node in terms else Trial(node, s.opened, s.closed, 0.0) for node, s in firm.items()]
        when_off = dict(zip(firm, self._auditor.hold_when_off(stated)))
        return [
            self._option(joint, k, firm[node], terms.get(node), node not in doubted, when_off[node])
            for joint, node in self.stubbed.plants.items()
        ]

    def _option(
        self, joint: Joint, k: int | None, site: Site, terms: Terms | None, decided: bool, when_off: bool
    ) -> ConnectionOption:
        self.stated.append((None if site.capacity_mw is None else site, _as_site(terms) if terms else None))
        by_case = terms[1] if terms else site.q_mvar_by_case or {}
        return ConnectionOption(
            node=None if joint.node is None else self._network.nodes.id[joint.node],
            line=None if joint.line is None else self._network.lines.id[joint.line],
            cable_m=float(joint.cable_m),
            k=k,
            status=site.status,
            fits=terms is not None,
            firm_mw=site.capacity_mw,
            q_mvar=next(iter(by_case.values()), site.q_mvar),
            opened=(terms[0] if terms else site).opened,
            closed=(terms[0] if terms else site).closed,
            limit=site.limit,
            limit_element=self.stubbed.name(site.limit_element, joint),
            limit_case=site.limit_case,
            bound_mw=site.bound_mw,
            q_mvar_by_case=by_case if len(by_case) > 1 else None,
            firm_opened=site.opened,
            firm_closed=site.closed,
            decided=decided,
            holds_when_off=when_off if terms or site.capacity_mw is not None else None,
            phase=self._auditor.phases.get(terms[0]) if terms else site.phase,
            along=joint.along,
            x=float(joint.x) if math.isfinite(joint.x) else None,
            y=float(joint.y) if math.isfinite(joint.y) else None,
        )


def ranked(options: Sequence[ConnectionOption]) -> list[ConnectionOption]:
    """Those that fit by fewest changes and then shortest cable; the others by capacity, in steps of 1%."""

    def rank(one: ConnectionOption) -> tuple[float, ...]:
        k = math.inf if one.k is None else one.k
        if one.fits:
            return 0, one.changes, round(one.cable_m), k
        step = math.inf if one.firm_mw is None else -round(100 * math.log(max(one.firm_mw, 1e-4)))
        return 1, step, one.changes, round(one.cable_m), k

    return sorted(options, key=rank)


def _as_site(terms: Terms) -> Site:
    trial, q = terms
    site = Site(trial.node, None, "", trial.mw, None, next(iter(q.values())), trial.opened, trial.closed)
    return replace(site, q_mvar_by_case=q if len(q) > 1 else None)


def _capacity(site: Site) -> float:
    """Comparable: infinite where nothing limits it, and negative where nothing is known to fit."""
    return math.inf if site.limit == UNLIMITED else -1.0 if site.capacity_mw is None else site.capacity_mw


def _ratios(site: Site, network: Network) -> tuple[float, ...]:
    return _hints(site.q_mvar_by_case, site.q_mvar or 0.0, site.capacity_mw or 0.0, network)


def _hints(by_case: dict[str, float] | None, q_mvar: float, mw: float, network: Network) -> tuple[float, ...]:
    if not mw:
        return ()
    shares = {hour.name: hour.generation_share or 1.0 for hour in network.hours}
    return tuple(q / (mw * shares.get(case, 1.0)) for case, q in (by_case or {"": q_mvar}).items())
