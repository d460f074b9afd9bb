"""Branch and bound over the affordable sets of candidates, cheapest first. Each node is one `solve`.

Candidates that only add options (new ties, higher ratings) are all put in at once, which gives a valid ceiling for any
choice among them, and the search branches on those that the plan uses. A new impedance can do harm as well as good, so
no such ceiling exists for it, and every affordable set of those is solved.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...base.errors import InputError
from ...base.language import tr, trn
from ...network.candidates import Candidate
from ...network.model import Network
from ...results.plans import SolveResult
from ..flow.run import flow
from ..solve.variants import Solver
from .network import MESHED, is_radial, only_adds_options, with_candidates

COST_ROUNDING = 1e-9  # so that 0.1 and 0.2 fit a budget of 0.3
DIVE_FROM = 5  # candidates without a ceiling; with fewer, every set is soon solved anyway

Built = frozenset[Candidate]


def cost_of(built: Built) -> float:
    return math.fsum(one.cost for one in built)


@dataclass(frozen=True)
class Choice:
    """A plan, with the candidates that it needs."""

    built: Built
    plan: SolveResult
    total_mw: float


@dataclass(frozen=True)
class _Node:
    """The sets that hold `built` and any of `undecided`."""

    built: Built
    undecided: tuple[Candidate, ...]
    bound: float
    relaxed: Choice | None = None  # the best plan of a larger family


class Search:
    def __init__(
        self, network: Network, candidates: Sequence[Candidate], budget: float, k: int | None, solver: Solver
    ) -> None:
        self._network, self._candidates, self._k, self._solver = network, tuple(candidates), k, solver
        self._budget = budget * (1 + COST_ROUNDING)
        rivals = Counter(one.upgrades for one in candidates if one.upgrades is not None)
        self._optional = {
            one for one in candidates if only_adds_options(network, one) and rivals[one.upgrades or ""] < 2
        }
        self._solved: dict[Built, tuple[Choice | None, float]] = {}
        self.frontier: list[Choice] = []  # by rising cost, each better than all cheaper ones

    def network_with(self, built: Built) -> Network:
        return with_candidates(self._network, [one for one in self._candidates if one in built])

    def run(self, switching_only: SolveResult, its_bound: float) -> float:
        """Fills `frontier`, and returns a ceiling on every affordable choice."""
        self._remember(frozenset(), switching_only, its_bound)
        if len(self._candidates) - len(self._optional) >= DIVE_FROM:
            self._dive(switching_only)
        ceiling, order = -math.inf, itertools.count()
        root = _Node(frozenset(), self._candidates, float(self._network.generators.p_max_mw.sum()))
        waiting = [(0.0, next(order), root)]
        while waiting and not self._solver.control.stop_reason():
            if self.frontier:
                bound = max(ceiling, *(node.bound for _, _, node in waiting)) if len(waiting) < 1000 else root.bound
                message = trn(
                    "Choosing reinforcements: {count} set solved",
                    "Choosing reinforcements: {count} sets solved",
                    len(self._solved),
                )
                self._solver.control.report(message, k=self._k, objective=self.frontier[-1].total_mw, bound=bound)
            children, settled = self._expand(heapq.heappop(waiting)[2])
            ceiling = max(ceiling, settled)
            for child in children:
                heapq.heappush(waiting, (cost_of(child.built), next(order), child))
        return max([ceiling, *(node.bound for _, _, node in waiting)])

    def _expand(self, node: _Node) -> tuple[list[_Node], float]:
        """Either the node's two children, or its final ceiling."""
        cutoff, undecided = self._cutoff(node.built), self._affordable(node.built, node.undecided)
        if node.bound <= cutoff:
            return [], node.bound
        branch = next((one for one in undecided if one not in self._optional), None)
        if branch is None:
            everything = node.built.union(undecided)
            if node.relaxed is None or not node.relaxed.built <= everything:
                relaxed, bound = self._solve(everything, cutoff)
                node = replace(node, bound=min(node.bound, bound), relaxed=relaxed)
            used = [one for one in undecided if node.relaxed and one in node.relaxed.built]
            if not used or node.bound <= self._cutoff(node.built):
                return [], node.bound
            branch = max(used, key=lambda one: one.cost)
        rest = replace(node, undecided=tuple(one for one in undecided if one is not branch))
        return [rest, replace(rest, built=node.built | {branch})], -math.inf

    def _affordable(self, built: Built, others: Sequence[Candidate]) -> list[Candidate]:
        """Those that can still be added. A line takes only one upgrade."""
        left, upgraded = self._budget - cost_of(built), {one.upgrades for one in built} - {None}
        return [one for one in others if one not in built and one.cost <= left and one.upgrades not in upgraded]

    def _cutoff(self, built: Built) -> float:
        """What a set with these in it must beat: the best plan that costs no more."""
        cost = cost_of(built)
        cheaper = [choice.total_mw for choice in self.frontier if cost_of(choice.built) <= cost]
        return self._solver.worth_beating(max(cheaper, default=None))

    def _solve(self, built: Built, cutoff: float) -> tuple[Choice | None, float]:
        # Cutoffs only rise with the cost, so an earlier answer for the same set still settles it.
        if built not in self._solved:
            network = self.network_with(built)
            if (rebuilt := sorted(one.id for one in built - self._optional)) and not is_radial(network):
                raise InputError(
                    tr(
                        "The candidates {rebuilt} cannot be used together: {meshed}",
                        rebuilt=", ".join(rebuilt),
                        meshed=tr(MESHED),
                    )
                )
            self._remember(built, *self._solver.solve(network, self._k, cutoff))
        return self._solved[built]

    def _remember(self, offered: Built, plan: SolveResult, bound: float) -> None:
        choice = None if plan.total_mw is None else Choice(self._needed(offered, plan), plan, plan.total_mw)
        self._solved[offered] = choice, bound
        if choice and cost_of(choice.built) <= self._budget:
            ranked = sorted([*self.frontier, choice], key=lambda one: (cost_of(one.built), len(one.built)))
            self.frontier = ranked[:1]
            for one in ranked[1:]:
                if one.total_mw > self._solver.worth_beating(self.frontier[-1].total_mw):
                    same_cost = cost_of(one.built) == cost_of(self.frontier[-1].built)
                    self.frontier[len(self.frontier) - same_cost :] = [one]

    def _needed(self, offered: Built, plan: SolveResult) -> Built:
        """Leaves out the ties that the plan keeps open, and the higher ratings that it does not use."""
        needed = frozenset(
            one for one in offered if one not in self._optional or (not one.upgrades and one.id in plan.closed)
        )
        if not any(one.upgrades for one in offered - needed):
            return needed
        without = flow(
            self.network_with(needed),
            settings=self._solver.settings,
            opened=plan.opened,
            closed=plan.closed,
            generators=plan.generators,
        )
        overloaded = {state.element for state in without.violations if state.limit == "loading"}
        return needed | {one for one in offered if one.upgrades in overloaded}

    def _dive(self, plan: SolveResult) -> None:
        """Upgrade the fullest line again and again, so that a search that is stopped early has a good choice."""
        built: Built = frozenset()
        while not self._solver.control.stop_reason():
            loading = {line.id: line.loading_percent or 0.0 for line in plan.lines}
            upgrades = [one for one in self._affordable(built, self._candidates) if one.upgrades]
            if not upgrades:
                return
            built |= {max(upgrades, key=lambda one: (loading.get(one.upgrades or "", 0.0), -one.cost))}
            choice = self._solve(built, -math.inf)[0]
            plan = choice.plan if choice else plan
