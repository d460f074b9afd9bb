"""Walks the topologies for a batch of sites. Each thread has a `Searcher` of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Callable

import numpy as np

from ...grid.problem import Problem
from ...powerflow.audit import present_tree
from .entries import ADOPT, BOUND_HULL, HOLDS_IDLE, SCREEN_EXCHANGES, SETTLE, SIFT, run_flows, run_screens
from .hopes import Hopes, list_hopes
from .hulls import OPENED, list_exchanges, survey
from .meshes import new_mesh
from .subtrees import build_lumps, exchange
from .tables import BROKEN, Best, Given, new_best, new_scratch, new_tree
from .zones import HOLDS

LARGEST_SET = 3  # of ties that are sifted together
FEW_HOPES = 150  # pairs of a last tie and a site; for more, a hull is quicker than sifting again
SIFTED_AT_ONCE, SHARE_OF_SIFTING = 500, 0.4  # sets between two reports, and the usual share of a search's time
_NO_SURVIVORS = np.empty((0, 3))
Advance = Callable[[float], None]  # hears what share of the work is done


def members(sites: int) -> list[int]:
    return [site for site in range(sites.bit_length()) if sites >> site & 1]


class Searcher:
    """Every method leaves the topology as it found it."""

    def __init__(self, problem: Problem, given: Given) -> None:
        self._present = present = present_tree(problem)
        self.given, self.tree = given, new_tree(given, present.parent, present.feed, present.closed)
        self._path, self._zone, self._hull = new_scratch(given)
        self._mesh, self._without_faults = new_mesh(given), given._replace(plant_infeed=0.0)
        self._free = np.array(problem.grid.switchable, np.int64)
        self._faults, self._moves = problem.faults, np.empty((64, 6), np.int64)
        build_lumps(given, self.tree, np.array(present.order, np.int64))

    def failing_zones(self) -> np.ndarray:
        """The top bus of each zone that is not known to keep its limits as it stands."""
        parent, limited = self.tree.parent, self.given.joint
        tops = np.flatnonzero((parent < 0) | ((parent[parent] < 0) & ~limited[parent]))
        nobody = new_best(self.given, tops[:0], 0, np.zeros(1, np.int64))
        return np.array([top for top in tops.tolist() if self._flows(HOLDS_IDLE, nobody, which=top) != HOLDS], np.int64)

    def forget_tangents(self) -> None:
        """So that no answer depends on which batches this thread has searched before."""
        self._zone.tangents["least"], self._zone.prepared["top"] = 0.0, -1

    def exchange_count(self) -> int:
        ties = self._ties()
        return len(self._exchanges(ties, np.zeros_like(ties)))

    def search(
        self, best: Best, sites: int, exchanges: int, advance: Advance | None = None, hopes: Hopes | None = None
    ) -> None:
        """Raise the sites' targets until they cover every topology that is `exchanges` away from the one in hand.

        Nearer topologies must be covered already, and so must all that `hopes` leaves out.
        """
        if exchanges == 0:
            self._settle(best, sites)
            return
        if self.tree.counts[BROKEN] > 2 * exchanges + 1:  # an exchange mends two feeders at most, and the site one
            return
        if hopes:
            hopes = hopes.of(sites)
            if exchanges > 1 or hopes.pair_count() <= FEW_HOPES:
                hopes = self._sifted(best, hopes)
            sites = int(np.bitwise_or.reduce(hopes.sites))
        if not sites or len(ties := self._ties()) < exchanges:
            return
        facts = np.empty((len(ties), 5), np.int64)
        waiting = survey(self.given, self.tree, self._hull, best, sites, ties, facts)
        (near, closeness, mends), zones = facts.T[:3], facts[:, 3:]
        if exchanges == 1:
            allowed = np.where(mends > 0, sites, sites & ~waiting)
            self._last_exchange(best, sites, ties, near, allowed & hopes.sites_by_tie(ties) if hopes else allowed)
            return

        always = self._settle(best, sites)
        if not hopes and exchanges <= LARGEST_SET:
            hopes = list_hopes(ties, near, zones, exchanges, always, len(self._free))
            hopes = hopes and self._sifted(best, hopes, advance)
        order = np.lexsort((-closeness, -hopes.count_by_tie(ties) if hopes else -closeness, -mends))
        ahead = np.bitwise_or.accumulate(near[order][::-1])[::-1] | always
        ahead[mends[order] == 0] &= ~waiting
        ahead[len(ties) - exchanges + 1 :] = 0  # too few ties would be left
        self._branch(best, ties[order], ahead, exchanges, advance, hopes)

    def _branch(
        self, best: Best, ties: np.ndarray, ahead: np.ndarray, exchanges: int, advance: Advance | None,
        hopes: Hopes | None,
    ) -> None:  # fmt: skip
        """Search with each tie as the first that closes, for the sites that are `ahead` at its place."""
        count, sets = np.count_nonzero(ahead), len(hopes.sets) if hopes else 0
        done = SHARE_OF_SIFTING if hopes else 0.0
        for place, tie in enumerate(ties):
            if not ahead[place] or best.stop[0] or (hopes and not len(hopes.sets)):
                break
            self._free[tie] = 0
            after, hopes = hopes.split(tie) if hopes else (None, None)
            if after and not len(after.sets):
                continue
            left = (1 - SHARE_OF_SIFTING) * len(hopes.sets) / sets if hopes else (1 - (place + 1) / count) ** exchanges
            loop = self._exchanges(ties[place : place + 1], ahead[place : place + 1])[:, OPENED].copy()
            for step, line in enumerate(loop):
                self._free[line] = 0  # open in this part, and closed in the later ones of this tie
                exchange(self.given, self.tree, tie, line)
                self.search(best, int(ahead[place]), exchanges - 1, None, after)
                exchange(self.given, self.tree, line, tie)
                if advance:
                    advance(done + (1 - left - done) * (step + 1) / len(loop))
            self._free[loop], done = 1, 1 - left
        self._free[ties] = 1

    def spread(self, best: Best, sites: int) -> None:
        """Let the sites try the switchings that have just been found for others, the nearest one's first."""
        found = {
            site: tuple(sorted(best.changed[site, :changes].tolist()))
            for site, changes in enumerate(best.facts["changes"].tolist())
            if changes
        }
        nearest = dict.fromkeys(found.values(), 0)
        for site in members(sites) if found else ():
            nearest[found[min(found, key=lambda other: abs(other - site))]] |= 1 << site
        for changed, own in [*nearest.items(), *((changed, sites & ~own) for changed, own in nearest.items())]:
            if own:
                with self.switched(changed):
                    self._settle(best, own)

    @contextmanager
    def switched(self, changed: Sequence[int]) -> Iterator[None]:
        """Take the topology in hand to the one in which these branches are toggled."""
        done = []
        for tie in [branch for branch in changed if not self.tree.closed[branch]]:
            loop = self._exchanges(np.array([tie], np.int64), np.zeros(1, np.int64))[:, OPENED]
            line = next(int(line) for line in loop if line in changed and self._present.closed[line])
            exchange(self.given, self.tree, tie, line)
            done.append((line, tie))
        yield
        for line, tie in reversed(done):
            exchange(self.given, self.tree, line, tie)

    def adopt(self, best: Best, site: int, found: Best) -> bool:
        """Take the site's plan from a search elsewhere, if the load flow confirms it in the topology in hand."""
        is_kept = bool(self._flows(ADOPT, best, np.array([[found.p[site], *found.q[site]]]), site))
        if is_kept:
            best.facts["fails_part_way"][site] = found.facts["fails_part_way"][site]
        return is_kept

    def _ties(self) -> np.ndarray:
        return (self._free > self.tree.closed).nonzero()[0].astype(np.int64, copy=False)

    def _exchanges(self, ties: np.ndarray, near: np.ndarray) -> np.ndarray:
        """A view of a buffer that the next call fills again."""
        count = list_exchanges(self.given, self.tree, self._free, ties, near.copy(), self._moves)
        if count > len(self._moves):
            self._moves = np.empty((2 * count, 6), np.int64)
            return self._exchanges(ties, near)
        return self._moves[:count]

    def _settle(self, best: Best, sites: int) -> int:
        """Returns the sites whose proof rests on another zone's failing."""
        if not sites:
            return 0
        return self._flows(SETTLE, best, np.array([(np.inf, -1, site) for site in members(sites)]))

    def _flows(self, job: int, best: Best, rows: np.ndarray = _NO_SURVIVORS, which: int = 0) -> int:
        """A survivor's move is one of those listed last."""
        scratch = self._hull, self._path, self._zone
        return run_flows(job, self.given, self._faults, self.tree, *scratch, best, self._moves, rows, which)

    def _screens(
        self, job: int, best: Best, rows: np.ndarray, marks: np.ndarray, sites: int = 0, always: int = 0,
        survivors: np.ndarray = _NO_SURVIVORS,
    ) -> int:  # fmt: skip
        given = self._without_faults if job == SIFT else self.given  # their rows read the topology in hand
        scratch = self._hull, self._path, self._mesh
        return run_screens(job, given, self.tree, *scratch, best, self._free, rows, marks, sites, always, survivors)

    def _sifted(self, best: Best, hopes: Hopes, advance: Advance | None = None) -> Hopes:
        for first in range(0, len(hopes.sets), SIFTED_AT_ONCE):
            some = slice(first, first + SIFTED_AT_ONCE)
            self._screens(SIFT, best, hopes.sets[some], hopes.sites[some])
            if advance:
                advance(SHARE_OF_SIFTING * min(some.stop / len(hopes.sets), 1))
        return hopes.of(-1)

    def _last_exchange(self, best: Best, sites: int, ties: np.ndarray, near: np.ndarray, allowed: np.ndarray) -> None:
        near = near & allowed
        watched = np.empty(len(best.bus), np.int64)
        moves = self._exchanges(ties[near != 0], near[near != 0])
        always = self._settle(best, self._screens(BOUND_HULL, best, moves, watched, sites))
        if always:
            concerned = (near | always) & allowed
            moves = self._exchanges(ties[concerned != 0], concerned[concerned != 0])
        survivors = np.empty((len(moves) * len(best.bus), 3))
        count = self._screens(SCREEN_EXCHANGES, best, moves, watched, sites, always, survivors)
        if count:
            self._flows(SETTLE, best, _in_turn(survivors[:count]))


def _in_turn(survivors: np.ndarray) -> np.ndarray:
    """Each site's highest ceiling, then each one's second, and so on. Within a turn, those of a move stand together."""
    ceiling, _, site = survivors.T
    survivors = survivors[np.lexsort((-ceiling, site))]
    _, move, site = survivors.T
    return survivors[np.lexsort((move, np.arange(len(site)) - np.searchsorted(site, site)))]
