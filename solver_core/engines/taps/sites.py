"""A site map under moving taps: the site search, wrapped in the search over where they rest."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Callable

import numpy as np

from ...base.control import Control
from ...base.language import tr
from ...base.settings import Settings
from ...grid.problem import Problem, without_generators
from ...grid.taps import MOVING_TAPS, Taps, moving_taps
from ...grid.tree import radial_tree
from ...network.model import Network
from ...powerflow.audit import case_state, holds, idle_violations, judge, present_tree, worst_first
from ...powerflow.connections import AT_ONCE, LARGE_NODES, Connection, ConnectionAudit
from ...powerflow.resting import some_points
from ...powerflow.state import State
from ..sitemap.batches import Answer, SitePlan, group_sites
from ..sitemap.engine import SiteSearch
from ..sitemap.tables import UNLIMITED_MW
from .busbars import Busbars
from .conditions import Failure, carriers, reactive_power
from .places import failing_places, resting_today, widened
from .search import ROUGH_GAP, Branch, Found, Quiet, TapSearch, as_if_running

A_LITTLE_MORE = 1.01
MOST_CHECKED_MW = UNLIMITED_MW / 2
MOST_TOGETHER = 700  # sites that share their branches; a stopped search keeps the proofs of each such round
AT_BAND = -1  # a plan's case, when a dead band stopped it


def covered(taps: Taps | None) -> frozenset[str]:
    """What the search holds beside the engine's limits."""
    return frozenset([MOVING_TAPS] if taps and taps.every_combination else [])


def site_search(
    network: Network, budgets: Sequence[int | None], settings: Settings, problem: Problem, buses: np.ndarray,
    sign: float, q_ratios: tuple[float, float],
) -> SiteSearch | TapSiteSearch:  # fmt: skip
    """With too many controls to prove, it searches at today's taps, and the study cuts each plan back."""
    taps = moving_taps(network, settings, problem)
    if taps and covered(taps):
        return TapSiteSearch(network, settings, problem, taps, buses, sign, q_ratios, budgets)
    if taps:
        problem = replace(problem, grid=taps.at(resting_today(network, settings, problem, taps)[0][0])[1])
    return SiteSearch(problem, buses, sign, q_ratios)


class TapSiteSearch:
    """As `SiteSearch`, for the given budgets."""

    def __init__(
        self,
        network: Network,
        settings: Settings,
        problem: Problem,
        taps: Taps,
        buses: np.ndarray,
        sign: float,
        q_ratios: tuple[float, float],
        budgets: Sequence[int | None],
    ) -> None:
        self._network, self._settings, self._problem, self._taps = network, settings, problem, taps
        self._buses, self._sign, self._q_ratios, self._budgets = buses, sign, q_ratios, budgets
        self._today = today = resting_today(network, settings, problem, taps)
        self._node = {bus: node for node, bus in enumerate(problem.grid.node_bus.tolist())}
        broken = idle_violations(network, settings, problem, problem.grid.closed)
        self._audit = ConnectionAudit(network, settings, problem, broken, by_feeder=True)
        self._search = TapSearch[SitePlan](problem, taps, self, today)
        self._answers: dict[int | None, dict[int, Answer]] = defaultdict(dict)
        self._idle, self._busbars = without_generators(problem), Busbars(problem, taps, q_ratios)
        self._off_fails: dict[tuple[int, ...], bool] = {}

    def answer(self, bus: int, k: int | None) -> Answer:
        if bus in self._answers[k]:
            return self._answers[k][bus]
        plan = self._search.plans.get(bus)
        return Answer(plan and replace(plan, case=max(plan.case, 0)), math.inf, False)

    def run(
        self, k: int | None, control: Control, finished: Collection[int] = (), on_poll: Callable[[], None] | None = None
    ) -> None:
        self._control, tree = Quiet(control), present_tree(self._problem)
        wanted = np.array(sorted(set(self._buses.tolist()) - set(finished)), np.int64)
        buses = [bus for group in group_sites(tree, wanted) for bus in group.tolist()]
        for budget in self._budgets:

            def report(budget: int | None = budget) -> None:
                control.report(tr("Searching sites under moving taps"), k=budget)
                if on_poll:
                    on_poll()

            waiting = buses
            while waiting:
                rounds = 1 if control.stop_reason() else math.ceil(len(waiting) / MOST_TOGETHER)
                count = math.ceil(len(waiting) / rounds)
                self._answers[budget] |= self._searched(sorted(waiting[:count]), budget, control, report)
                waiting = waiting[count:]

    def _searched(
        self, buses: list[int], k: int | None, control: Control, report: Callable[[], None]
    ) -> dict[int, Answer]:
        search = self._search
        bounds = search.bounds(buses, k, control, report)
        searched = not control.stop_reason()
        refused = search.refused if searched else {}  # cutting each one back would long outlast the stop
        plans = {bus: search.simplest(bus, bounds[bus]) or refused.get(bus) for bus in buses}
        plans.update(self._named({bus: plan for bus, plan in plans.items() if plan and plan.case == AT_BAND}))
        for bus, plan in plans.items():
            plans[bus] = plan and replace(plan, fails_when_off=self._fails_when_off(plan.changed))
        passed = {bus: plan for bus, plan in plans.items() if bus in search.plans and plan and plan.p < MOST_CHECKED_MW}
        return {bus: Answer(plans[bus], bounds[bus], searched, passed.get(bus)) for bus in buses}

    def calculate(
        self, problem: Problem, branch: Branch, floors: Mapping[int, float], k: int | None
    ) -> dict[int, Found]:
        can = self._busbars.can_hold(problem)
        found = {bus: Found(None, -math.inf, -math.inf) for bus in floors if not can[bus]}
        if k != 0 and problem.gap == ROUGH_GAP:  # any plan above its floor says that the tap can be reached
            today = self.calculate(problem, branch, floors, 0).items()
            found |= {bus: one._replace(bound=math.inf) for bus, one in today if one.value > floors[bus]}
        if not (floors := {bus: floor for bus, floor in floors.items() if bus not in found}):
            return found
        search = SiteSearch(problem, np.array(list(floors)), self._sign, self._q_ratios, np.array([*floors.values()]))
        search.run(k, self._control)
        for bus in floors:
            answer = search.answer(bus, k)
            if plan := answer.plan:
                condition = branch[plan.case]
                at_band = condition.move or (plan.limit in ("v_min", "v_max") and plan.element in self._taps.buses)
                q = tuple(reactive_power(self._problem, branch, np.array(plan.q)).tolist())
                plan = replace(plan, q=q, case=AT_BAND if at_band else condition.place.case, fails_part_way=False)
            found[bus] = Found(plan, plan.p if plan else -math.inf, answer.bound)
        return found

    def is_possible(self, problem: Problem, k: int | None) -> bool:
        source = np.flatnonzero(problem.grid.is_source)[:1]  # a plant there changes nothing
        search = SiteSearch(replace(as_if_running(problem), faults=None), source, 1.0, (0.0, 0.0))
        search.run(k, self._control)
        return search.answer(int(source[0]), k).bound > -math.inf

    def check(self, plans: Mapping[int, SitePlan], branch: Branch) -> dict[int, float | Failure | None]:
        verdicts: dict[int, float | Failure | None] = {bus: plan.p for bus, plan in plans.items()}
        known, asked = carriers(self._problem, branch), [bus for bus in plans if plans[bus].p < MOST_CHECKED_MW]
        verdicts.update(dict.fromkeys(asked))  # until it is checked

        def check_some(buses: list[int], states: list[State], taps: Taps | None) -> None:
            if not self._control.stop_reason():
                verdicts.update({bus: plans[bus].p for bus in buses})
                for point, failure in failing_places(states, taps or self._taps, known).items():
                    verdicts[buses[point]] = widened(failure, taps, self._taps, self._today) if taps else failure

        jobs = self._chunks({bus: plans[bus] for bus in asked})
        if len(self._network.nodes) < LARGE_NODES:  # the load flows are too short to let another thread run
            for job in jobs:
                check_some(*job)
            return verdicts
        with ThreadPoolExecutor(self._problem.workers) as pool:
            running: deque[Future[None]] = deque()
            for job in jobs:
                running.append(pool.submit(check_some, *job))
                if len(running) > self._problem.workers:
                    running.popleft().result()
            for future in running:
                future.result()
        return verdicts

    def _chunks(self, plans: Mapping[int, SitePlan]) -> Iterator[tuple[list[int], list[State], Taps | None]]:
        """Some buses at a time with their states, on the feeders that they concern if those have taps of their own."""
        asked = list(plans)
        connections = [self._connection(bus, plans[bus]) for bus in asked]
        for part, indices in self._audit.grouped(connections):
            own, taps = [asked[index] for index in indices], moving_taps(*part[:3])
            if taps:
                named = part.states([connections[index] for index in indices])
                chunks = (
                    (own[at * AT_ONCE :][:AT_ONCE], [state for _, state in states]) for at, states in enumerate(named)
                )
            for buses, states in chunks if taps else self._states({bus: plans[bus] for bus in own}):
                if self._control.stop_reason():
                    return
                yield buses, states, taps

    def _connection(self, bus: int, plan: SitePlan) -> Connection:
        return Connection(self._node[bus], plan.changed, self._sign * plan.p, tuple(self._sign * q for q in plan.q))

    def _fails_when_off(self, changed: tuple[int, ...]) -> bool:
        if self._settings.hold_without_generators or self._settings.independent_plants:
            return False
        if changed not in self._off_fails:
            idle, nothing = self._idle, np.zeros((0, 1))
            tree = radial_tree(idle.grid, _closed(idle, changed))
            assert tree is not None  # an exchange keeps the network radial
            given, plants = (self._network, self._settings, idle, tree), (np.zeros(0, np.int64), nothing, nothing)
            self._off_fails[changed] = not all(holds(case_state(*given, case, *plants))[0] for case in idle.cases)
        return self._off_fails[changed]

    def _named(self, plans: Mapping[int, SitePlan]) -> dict[int, SitePlan]:
        """A dead band is no limit, so these get the one that a little more would break, at the next tap."""
        network, problem = self._network, self._problem
        named = {bus: replace(plan, case=0) for bus, plan in plans.items()}
        for buses, states in self._states(plans):
            for point, bus in enumerate(buses):
                broken, binding = [], []
                for case, state in zip(problem.cases, states):
                    if case.share > 0:
                        state = some_points(state, np.array([point]))
                        broken += judge(replace(state, output=A_LITTLE_MORE * state.output), case.name)[0]
                        binding += judge(state, case.name)[1] if not broken else []
                for stop in [one for one in (*worst_first(broken), *binding) if one.kind.at][:1]:
                    on_line = stop.kind.at == "line"
                    row = (network.lines if on_line else network.nodes).position[stop.element]
                    element = row if on_line else int(problem.grid.node_bus[row])
                    index = [case.name for case in problem.cases].index(stop.case)
                    named[bus] = replace(plans[bus], limit=stop.limit, element=element, case=index)
        return named

    def _states(self, plans: Mapping[int, SitePlan]) -> Iterator[tuple[list[int], list[State]]]:
        return site_states(self._network, self._settings, self._problem, self._sign, plans)


def site_states(
    network: Network, settings: Settings, problem: Problem, sign: float, plans: Mapping[int, SitePlan]
) -> Iterator[tuple[list[int], list[State]]]:
    """For some buses at a time that share their switching, a state for each case with a point for each bus."""
    node, alike = np.zeros(problem.grid.bus_count, np.int64), defaultdict(list)
    node[problem.grid.node_bus] = np.arange(len(network.nodes))
    for bus, plan in plans.items():
        alike[plan.changed].append(bus)
    for changed, sharing in alike.items():
        tree = radial_tree(problem.grid, _closed(problem, changed))
        assert tree is not None  # an exchange keeps the network radial
        for first in range(0, len(sharing), AT_ONCE):
            buses, states = sharing[first : first + AT_ONCE], []
            p = sign * np.diag([plans[bus].p for bus in buses])
            for index, case in enumerate(problem.cases):
                q, count = sign * np.diag([plans[bus].q[index] for bus in buses]), None if case.share else 1
                states.append(
                    case_state(network, settings, problem, tree, case, node[buses], p[:, :count], q[:, :count])
                )
            yield buses, states


def _closed(problem: Problem, changed: tuple[int, ...]) -> np.ndarray:
    closed = problem.grid.closed.copy()
    closed[list(changed)] ^= True
    return closed
