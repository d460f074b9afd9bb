"""What the search asks of the lists of subtrees: the arcs that a tree can use, and the cheapest feeders on them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from ..mesh import Mesh
from .dominance import COST, TERMS, WIDTH, P, Q
from .subtrees import LINK, NODE, PAUSED, SERIES, SETTLED, Lists, list_arcs, settle

_MOST_ROWS, _MOST_KEPT, _MOST_CORNERS = 2_000_000, 200_000, 2000  # 270 MB, if they are all used
_ROUNDS = {False: 8, True: 30}  # by whether the lists are exact
_JOINS_PER_CALL = 500_000
_RANKS = (0, 1, 2, 4, 7, 11, 17)  # of a head's feeders by cost: those that are handed on
_STEEP = 1e6
_EXACT_TRIES = 3


class Feeder(NamedTuple):
    head: int  # its place among the heads
    arcs: np.ndarray  # each before those below it; none if the head is open
    losses: float


class Choice(NamedTuple):
    """A set of trees."""

    allowed: np.ndarray  # by arc
    forced: np.ndarray
    resistance: np.ndarray  # by bus: the least to a source


class Pricing:
    def __init__(self, mesh: Mesh, locked: np.ndarray, stopped: Callable[[], bool]) -> None:
        """`locked` is by line. Those that are not closed can never close."""
        self._locked = locked
        self._mesh, self._stopped, buses, lines = mesh, stopped, mesh.buses, mesh.lines
        self._reverse = np.arange(len(mesh.fed)) ^ 1
        self.fed, self.tail = mesh.fed, mesh.fed[self._reverse]
        self._resistance = np.repeat(lines["r"], 2) + 1e-13 * lines["r"].mean() + 1e-300  # so couplers have an order
        self._by_resistance = np.argsort(self._resistance, kind="stable")
        self.is_tie, self._is_source = np.repeat(lines["is_tie"] > 0, 2), buses["is_source"] > 0
        self._kept_closed = np.repeat(locked, 2) & ~self.is_tie
        usable = ~(np.repeat(locked, 2) & self.is_tie) & ~self._is_source[self.fed] & (self.fed != self.tail)
        everything = self.narrowed(usable)
        assert everything is not None  # the present switching is among them
        self.everything = everything
        self.heads = np.flatnonzero(everything.allowed & self._is_source[self.tail])
        self.has_choice = self._supplies(everything.allowed) > 1
        self.tie_count = int((~locked & (lines["is_tie"] > 0)).sum())

        nodes, links = np.zeros(len(buses), NODE), np.zeros(len(self.fed), LINK)
        for name in ("p", "q", "first_out", "end_out"):
            nodes[name] = buses[name]
        links["fed"], used = self.fed, lines[np.flatnonzero(everything.allowed) >> 1]
        x_per_r = _steepest(used["x"], used["r"])
        # A MW lost below a line costs more there than one of load, since it also grows as the voltage falls.
        angle, sizes = buses["q"].sum() / max(buses["p"].sum(), buses["q"].sum() / 10, 1e-30), np.zeros(2 * TERMS)
        drop = 1.2 + angle * min(used["x"].sum() / max(used["r"].sum(), 1e-30), 10)
        sizes[P : P + TERMS], sizes[Q : Q + TERMS] = 1 + drop * np.arange(TERMS), angle
        self._lists = Lists(
            nodes=nodes,
            links=links,
            out=mesh.out,
            turn=self.heads,
            sizes=sizes / math.hypot(1, angle),
            tilts=np.outer([0, -0.8 * angle, 0.3], [-angle, 1]) / math.hypot(1, angle),
            least_x_per_r=1 / max(_steepest(used["r"], used["x"]), 1 / _STEEP),
            x_per_r=x_per_r,
            q_per_p=max(x_per_r, _steepest(buses["q"], buses["p"])),
            rows=np.zeros((_MOST_ROWS, WIDTH)),
            progress=np.zeros(2, np.int64),
            kept=np.zeros((_MOST_KEPT, WIDTH)),
            order=np.zeros(_MOST_KEPT, np.int64),
            hull=np.zeros((_MOST_CORNERS, 4)),
            series=np.zeros(SERIES),
        )
        self._arcs, self._waiting = np.zeros((2, 64 * len(buses)), np.int64)
        self._exact_tries = _EXACT_TRIES if math.isfinite(self._lists.q_per_p) else 0

    @property
    def can_be_exact(self) -> bool:
        """False once the exact lists have failed too often, or if they have no bounds on their slopes."""
        return self._exact_tries > 0

    def rough_floors(self, choice: Choice, prizes: np.ndarray, toll: float) -> np.ndarray:
        """As `cheapest` with `exact`, some tenths of a percent of the losses lower, from lists that stay short."""
        pricing, gain = self._along_one_angle
        return pricing.cheapest(choice, gain**2 * prizes, gain**2 * toll, exact=True)[0] / gain**2

    @cached_property
    def _along_one_angle(self) -> tuple[Pricing, float]:
        """A network without reactance or reactive power, whose losses are at most gain² times these."""
        buses, lines, x_per_r = self._mesh.buses.copy(), self._mesh.lines.copy(), self._lists.least_x_per_r
        sine = min(math.sin(math.atan2(buses["q"].sum(), buses["p"].sum())), x_per_r, 0.9)
        cosine = math.sqrt(1 - sine**2)
        gain = min(1 / cosine, x_per_r / sine if sine else 1.0, cosine + x_per_r * sine)
        buses["p"], buses["q"], lines["x"] = gain * (cosine * buses["p"] + sine * buses["q"]), 0.0, 0.0
        return Pricing(self._mesh._replace(buses=buses, lines=lines), self._locked, self._stopped), gain

    def narrowed(self, allowed: np.ndarray) -> Choice | None:
        """Without the arcs back to a bus through which all of their own supply passes. None if no tree is left."""
        allowed, sources = self._implied(allowed), np.flatnonzero(self._is_source)
        for bus in np.flatnonzero(self._supplies(allowed) > 2):
            reached, graph = self._is_source.copy(), self._graph(allowed & (self.fed != bus))
            reached[breadth_first_order(graph, sources[0], return_predecessors=False)] = True
            allowed &= (self.fed != bus) | reached[self.tail]
        allowed = self._implied(allowed)
        resistance = dijkstra(self._graph(allowed), indices=sources, min_only=True)
        if np.isinf(resistance).any() or (self._kept_closed & ~allowed & ~allowed[self._reverse]).any():
            return None
        return Choice(allowed, allowed & (self._supplies(allowed)[self.fed] == 1) | self._kept_closed, resistance)

    def _supplies(self, allowed: np.ndarray) -> np.ndarray:
        return np.bincount(self.fed[allowed], minlength=len(self._is_source))

    def _implied(self, allowed: np.ndarray) -> np.ndarray:
        """An arc that must be taken rules out its reverse, and its bus's other supplies."""
        while True:
            taken = allowed & ((self._supplies(allowed)[self.fed] == 1) | self._kept_closed & ~allowed[self._reverse])
            left = allowed & ~taken[self._reverse] & (self._supplies(taken)[self.fed] == taken)
            if (left == allowed).all():
                return left
            allowed = left

    def _graph(self, allowed: np.ndarray) -> csr_matrix:
        """All arcs from sources leave the first. Of those between the same buses, the one of least resistance stays."""
        tail, count = np.where(self._is_source[self.tail], self._is_source.argmax(), self.tail), len(self._is_source)
        arcs = self._by_resistance[allowed[self._by_resistance]]
        arcs = arcs[np.unique(tail[arcs] * count + self.fed[arcs], return_index=True)[1]]
        return csr_matrix((self._resistance[arcs], (tail[arcs], self.fed[arcs])), (count, count))

    def cheapest(
        self, choice: Choice, prizes: np.ndarray, toll: float, *, exact: bool
    ) -> tuple[np.ndarray, list[Feeder]]:
        """For each head the least of losses + `toll` × ties − prizes, and some feeders that cost about that.

        With `exact` it is a floor, which is −∞ where the lists did not settle. Otherwise it is the least that was seen.
        """
        least, feeders = np.zeros(len(self.heads)), list[Feeder]()
        head_nu = self._mesh.buses["nu_hi"][self.tail[self.heads]]
        for nu in np.unique(head_nu):
            state = self._settle(choice, prizes, toll, nu, exact)
            self._exact_tries -= exact and state != SETTLED
            for head in np.flatnonzero(head_nu == nu).tolist():
                link = self._lists.links[self.heads[head]]
                if not choice.allowed[self.heads[head]] or not link["forced"]:
                    feeders.append(Feeder(head, self._arcs[:0], 0.0))
                costs = self._lists.rows[link["start"] : link["start"] + link["count"], COST]
                least[head] = (
                    -math.inf if exact and state != SETTLED else costs.min(initial=math.inf if link["forced"] else 0.0)
                )
                for row in np.argsort(costs, kind="stable")[[rank for rank in _RANKS if rank < len(costs)]]:
                    if (count := list_arcs(self._lists.rows, link["start"] + row, self._arcs, self._waiting)) > 0:
                        arcs = self._arcs[:count].copy()
                        earned = prizes[self.fed[arcs]].sum() - toll * self.is_tie[arcs].sum()
                        feeders.append(Feeder(head, arcs, costs[row] + earned))
        return least, feeders

    def _settle(self, choice: Choice, prizes: np.ndarray, toll: float, nu: float, exact: bool) -> int:
        nodes, links, lines = self._lists.nodes, self._lists.links, self._mesh.lines
        nodes["prize"], nodes["resistance"] = prizes, choice.resistance / nu
        links["r"], links["x"] = np.repeat(lines["r"], 2) / nu, np.repeat(lines["x"], 2) / nu
        links["toll"], links["forced"], links["count"], links["is_stale"] = toll * self.is_tie, choice.forced, 0, 1
        # Most subtrees lead away from the sources, and then perhaps back towards them.
        arcs = np.flatnonzero(choice.allowed)
        depth = choice.resistance[self.tail[arcs]]
        turn = arcs[
            np.argsort(
                np.where(choice.resistance[self.fed[arcs]] >= depth, 2 * depth.max() - depth, depth), kind="stable"
            )
        ]
        lists, state = self._lists._replace(turn=turn), PAUSED
        lists.progress[:] = 1, 0
        while state == PAUSED and not self._stopped():
            state = settle(lists, exact, _ROUNDS[exact], _JOINS_PER_CALL)
        return state


def _steepest(above: np.ndarray, below: np.ndarray) -> float:
    return math.inf if (above > _STEEP * below).any() else float((above / np.maximum(below, 1e-300)).max(initial=0.0))
