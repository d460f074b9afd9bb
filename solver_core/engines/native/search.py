"""One run of the native engine over a list of switch budgets."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...base.control import GAP_FLOOR_MW, Control, relative_gap
from ...base.language import marked, tr
from ...grid.problem import Plan, Problem
from ..interface import Outcome
from .exchange import exchanges, exchanges_by_prices
from .fault_rows import flat_faults
from .hubs import find_hubs
from .ladder import Found, Ladder
from .layout import CLOSED, UNLIMITED, flatten
from .least_losses import LeastLosses, suits
from .market import Market, NoPlan
from .parts import TooManyMoves
from .routes.search import Routes, can_route
from .runner import Runner
from .scale import rescaled
from .stopgap import Stopgap

# Beyond this many ties a proof may be out of reach, so good plans are first sought by one exchange after another.
_PROVABLE_TIES = 4
_LEAST_UNITS, _NARROW = 6, 48  # generators, and their variables
_WIDEST_EXCHANGE = 3
_ROUTES_WORK, _ROUTES_GAIN = 4e7, 0.05  # a turn that lowers the ceiling by this share earns another
_RUNG_GROWTH, _LONG_SECONDS = 8, 8.0  # a rung takes about so many times as long as the one before
_FEWER_SHARE = 0.82  # of the gap: no plan with fewer changes is nearer than this to the bound
_TOO_MANY = marked("There are too many sets of ties to prove this budget. The bound holds, but is not tight.")


class Search:
    def __init__(self, problem: Problem, gap: float, control: Control, runner: Runner, scale: float) -> None:
        """The search counts powers in units of 1 / `scale` MW."""
        problem, self._scale = rescaled(problem, scale), scale
        self._problem, self._gap, self._control, self._runner = problem, gap, control, runner
        self._flat, self._state = flatten(problem), problem.grid.closed.astype(np.int8)
        self._faults = problem.faults and flat_faults(self._flat, problem.faults)
        self._ladder = Ladder(self._flat, self._faults, self._state, gap, problem.cutoff, runner)
        self._plans: dict[int, Found] = {}  # the best, by the number of ties closed
        self._ceilings: dict[int, float] = {}  # by rung
        self._exchanged: dict[int, int] = {}  # by budget: the most exchanges that were tried at once
        self._routes: dict[int, Routes] = {}  # for the last budget
        self._stopgap: Stopgap | None = None
        self._rung_seconds = 0.0
        self._market: tuple[int, Market] | None = None

    def run(self, budgets: Sequence[int | None]) -> tuple[list[Outcome], list[float]]:
        """The outcome of each budget, and the gap that it leaves where there is a plan above the cutoff."""
        ties = len(self._ladder.feeders.joined)
        allowed = [ties if budget is None else min(ties, budget // 2) for budget in budgets]
        self._runner.report = lambda: self._report(budgets[-1], allowed[-1])
        outcomes, gaps, climbing = [], [], True
        for most in allowed:
            if most > _PROVABLE_TIES and suits(self._problem):
                self._open_mesh(most)
            traded = self._is_for_market(most) and self._trade(most)
            while climbing and not traded and self._ladder.rung < most and not self._proven(most):
                climbing = self._climb(most)
            stopgap, self._stopgap = self._stopgap, None
            if stopgap and (self._runner.stopped() or not climbing):
                self._keep(stopgap.plan)
                self._ceilings[most] = min(self._ceiling(most), stopgap.ceiling)
            notes = () if climbing or self._runner.stopped() or self._proven(most) else (tr(_TOO_MANY),)
            chosen = self._choose(most)
            if chosen and not traded and (chosen.state != self._state).any() and not self._runner.stopped():
                self._judge(chosen.state)  # a move's set points are only sought to within most of the gap
            found, ceiling = self._choose(most), self._ceiling(most)
            outcomes.append(Outcome(self._plan(found), ceiling / self._scale, self._control.seconds, notes=notes))
            if found and ceiling > self._problem.cutoff:
                gaps.append(relative_gap(found.value / self._scale, ceiling / self._scale))
        return outcomes, gaps

    def _is_for_market(self, most: int) -> bool:
        """Finding prices takes a while, which a small search does not repay."""
        flat, limited = self._flat, bool((self._flat.max_export < UNLIMITED).any())
        width = len(flat.units) * (1 + flat.blocks) * (1 + (flat.loss_weight > 0))
        small = width <= _NARROW and most <= 1 and not limited
        return (
            self._faults is None
            and not small
            and len(flat.units) >= _LEAST_UNITS
            and bool(find_hubs(flat, self._state))
        )

    def _trade(self, most: int) -> bool:
        """Searches by prices. False when that cannot settle the budget."""
        try:
            for widest in (1, _WIDEST_EXCHANGE) if most > _PROVABLE_TIES else ():
                self._route(most)
                aim = self._best(most), most, self._gap, self._ceiling(most)
                for found in exchanges_by_prices(self._flat, self._state, *aim, self._runner, widest):
                    self._keep(found)
            self._run_market(most, self._gap, self._problem.cutoff)
            while not self._runner.stopped() and self._proven(most) and (chosen := self._choose(most)):
                fewer, ceiling = int((chosen.state > self._state).sum()) - 1, self._ceiling(most)
                floor = ceiling - _FEWER_SHARE * self._problem.gap * max(abs(ceiling), GAP_FLOOR_MW)
                if fewer >= 0 and self._ceiling(fewer) > floor:
                    self._run_market(fewer, (0.99 - _FEWER_SHARE) * self._gap, max(floor, self._problem.cutoff))
                if self._choose(most) is chosen:
                    break
        except (NoPlan, TooManyMoves):
            return False
        return True

    def _run_market(self, most: int, gap: float, floor: float) -> None:
        def plans() -> list[Found]:
            return [found for ties, found in sorted(self._plans.items()) if ties <= most]

        market = Market(gap, floor, self._runner, plans, self._keep)
        try:
            self._market = most, market
            for fewer, ceiling in enumerate(market.run(self._flat, self._state, most, self._ceiling(most))):
                self._ceilings[fewer] = min(ceiling, self._ceilings.get(fewer, math.inf))
            self._ceilings[most] = self._ceiling(most)
        finally:
            self._market = None

    def _keep(self, found: Found | None) -> None:
        if found:
            ties = int((found.state > self._state).sum())
            if ties not in self._plans or found.value > self._plans[ties].value:
                self._plans[ties] = found

    def _best(self, most: int) -> Found | None:
        return max((found for ties, found in self._plans.items() if ties <= most), key=lambda f: f.value, default=None)

    def _ceiling(self, most: int) -> float:
        overall = self._ladder.feeders.overall_ceiling(most)
        if self._market and self._market[0] >= most:
            overall = min(overall, self._market[1].ceiling())
        return min([overall, *(ceiling for rung, ceiling in self._ceilings.items() if rung >= most)])

    def _proven(self, most: int) -> bool:
        best, ceiling = self._best(most), self._ceiling(most)
        return ceiling <= self._problem.cutoff or (
            best is not None and relative_gap(best.value, ceiling) < 0.99 * self._gap
        )

    def _choose(self, most: int) -> Found | None:
        """Of the plans within the gap of the ceiling, the one with the fewest changes."""
        for ties, found in sorted(self._plans.items()):
            if ties <= most and relative_gap(found.value, self._ceiling(most)) < 0.999 * self._problem.gap:
                return found
        return self._best(most)

    def _exchange(self, most: int, widest: int) -> None:
        """With ever more exchanges at once, up to `widest`."""
        for at_once in range(self._exchanged.get(most, 0) + 1, widest + 1):
            if (best := self._best(most)) and not self._proven(most):
                self._exchanged[most] = at_once
                self._route(most)
                network = self._flat, self._faults, self._state
                for found in exchanges(*network, best, most, self._gap, self._runner, at_once):
                    self._keep(found)

    def _route(self, most: int) -> None:
        """The first call takes one ceiling, and each further one searches on while that pays."""
        if not can_route(self._flat, most) or self._runner.stopped():
            return
        work, best = _ROUTES_WORK if most in self._routes else 0.0, self._best(most)
        if most not in self._routes:
            self._routes = {most: Routes(self._flat, self._state, most)}
        enough = max(self._problem.cutoff, best.value + 0.9 * self._gap * abs(best.value) if best else -math.inf)
        while True:
            earlier = self._ceiling(most)
            self._ceilings[most] = min(earlier, self._routes[most].advance(work, enough, self._runner))
            gain, worthwhile = earlier - self._ceilings[most], _ROUTES_GAIN * abs(earlier)
            if not (work and gain > worthwhile) or self._runner.stopped():
                return

    def _climb(self, most: int) -> bool:
        """One rung. Before a long one that ends the search or nearly does, it makes sure of something to show."""
        control, ladder = self._control, self._ladder
        if most > _PROVABLE_TIES and ladder.rung >= 1:
            self._exchange(most, min(max(ladder.rung, 2), _WIDEST_EXCHANGE))
        if most > _PROVABLE_TIES and ladder.rung >= _PROVABLE_TIES:
            self._route(most)
        left, patience = most - ladder.rung, min(_LONG_SECONDS, control.seconds_left)
        if left <= 2 and _RUNG_GROWTH**left * self._rung_seconds > patience and not self._stopgap:
            self._stopgap = Stopgap(most, self._best(most), self._ceiling(most))
            self._stopgap.improve(self._flat, self._faults, self._state, self._gap, self._runner)
        started = control.seconds
        climbing = ladder.climb()
        self._rung_seconds = control.seconds - started
        self._keep(ladder.best)
        self._ceilings[ladder.rung] = min(ladder.ceiling(), self._ceiling(ladder.rung))
        self._runner.report()
        return climbing

    def _judge(self, closed: np.ndarray) -> float:
        """Solves one switching alone, keeps its plan if it is good, and gives its ceiling."""
        alone = Ladder(self._flat, self._faults, closed.astype(np.int8), self._gap, -math.inf, self._runner)
        alone.climb()
        self._keep(alone.best)
        return alone.ceiling()

    def _open_mesh(self, most: int) -> None:
        def stopped() -> bool:
            self._ceilings[most] = search.ceiling
            return self._runner.stopped()

        search = LeastLosses(self._problem, self._plans, self._judge, stopped)
        self._judge(self._problem.grid.closed)
        search.run(most)
        self._ceilings[most] = search.ceiling

    def _report(self, budget: int | None, most: int) -> None:
        self._keep(self._ladder.best)
        best, rung = self._best(most), max(self._ladder.rung, 0)
        ceiling = self._ceiling(most)
        if self._stopgap:
            best = max(filter(None, (best, self._stopgap.plan)), key=lambda found: found.value, default=None)
            ceiling = min(ceiling, self._stopgap.ceiling) if self._stopgap.most_ties == most else ceiling
        value, ceiling = best.value / self._scale if best else None, ceiling / self._scale
        fraction = (rung + self._ladder.rung_done) / (most + 1)
        if self._market:  # its work goes roughly by the digits of the gap
            rung, gap = self._market[0], 1.0 if value is None else relative_gap(value, ceiling)
            fraction = math.log(min(max(gap, self._gap), 1.0)) / math.log(min(self._gap, 0.5))
        self._control.report(
            tr("Searching plans with {rung} switch changes", rung=2 * rung),
            fraction=fraction,
            k=budget,
            objective=value,
            bound=max(ceiling, value) if value is not None else ceiling if math.isfinite(ceiling) else None,
        )

    def _plan(self, found: Found | None) -> Plan | None:
        if found is None:
            return None
        cases, set_points = self._flat.cases[: self._flat.own_cases], found.set_points / self._scale
        return Plan(found.state == CLOSED, set_points[0], set_points[1 + cases["block"]] * cases["q_share"][:, None])
