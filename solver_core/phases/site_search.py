"""The site study by phase: each place is searched on every switching and audited, and then its bound is proven."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..base.control import GAP_FLOOR_MW, Control
from ..base.language import tr
from ..base.limits import LIMITS, UNLIMITED, VOLTAGE_COLLAPSE
from ..base.settings import SITES_GAP, Settings
from ..network.smallest import smallest_network
from ..results.taps import TapState
from .audit import PhaseAudit, audit_of_today
from .climb import FOUND, MOST_MW, climb_all, points_for
from .gauges import Gauges
from .lanes import LANES
from .proof import Proof
from .switchings import Change, Switchings

FIRST_RISE_PU, MOST_FIRST_MW = 0.02, 2.0  # of the first plant that is tried
SLOTS_SEARCHED, SLOTS_PROVEN = 100_000, 600_000  # times places, in one piece of work
SLOTS_KEPT = 50_000  # of the switchings that are kept from the search for the proof
FIRST_CUT = 2e-4  # of a plant that fails the audit: the share first taken off, which then grows
# A voltage that a plant raises turns and falls again as its angle grows. Moves are the plant's current times the
# impedance there. Within these, a voltage that is far too high cannot be back in its band.
SAFE_MOVE_PU, SAFE_SHARE_OF_RETURN = 0.25, 0.6
RETURN_PROBES = np.array([0.85, 0.95, 1.0, 1.05, 1.1, 1.2])


class Offer(NamedTuple):
    """A plant that has passed the audit."""

    p_mw: float
    ratio: float  # of q to p
    phase: int  # 0 is all three
    change: Change
    limit: tuple[str, str | None, str | None]  # its name, element and load case
    fails_when_off: bool
    taps: tuple[TapState, ...] = ()
    on_curve: dict[str, float] | None = None  # Mvar by load case, which `ratio` then does not give


class SiteSearch:
    """A place is a node with three phases, or one phase of any other node."""

    def __init__(
        self,
        today: PhaseAudit,
        switchings: Switchings,
        nodes: np.ndarray,
        sign: float,
        ratios: tuple[float, float],
        control: Control,
    ) -> None:
        self._today, self.network, self.sign, self.ratios = today, today.network, sign, ratios
        self.settings = settings = today.settings
        self._scenes = len(today.circuit.scenes)
        self._switchings, self._nodes, self._control = switchings, nodes, control
        self.gap = SITES_GAP if settings.gap is None else settings.gap
        has = switchings.today.phase_slots[nodes] >= 0
        whole = has.all(axis=1, keepdims=True)
        self.site, self.phase = np.nonzero(np.hstack([whole, has & ~whole]))
        self.node = nodes[self.site]
        self.best: list[Offer | None] = [None] * len(nodes)
        self._searched: set[Change] = set()
        self._ceilings: dict[Change, np.ndarray] = {}
        self._kept: dict[Change, _Switching | None] = {}

    def run(self, k: int | None) -> tuple[list[Offer | None], np.ndarray]:
        """Budgets come in ascending order. By node: the best offer, and a bound that is -inf where nothing fits."""
        changes = self._switchings.within(k)
        fresh = [change for change in changes if change not in self._searched]
        with ThreadPoolExecutor(self.settings.worker_count()) as self._pool:
            for number, change in enumerate(fresh):
                if not self._control.stop_reason() and (switching := self._on(change)):
                    self._search(switching, change, k, (number, len(fresh)))
                self._searched.add(change)
            aims = self._just_above(self.gap)
            bounds = aims.copy() if self.can_prove and self._switchings.is_complete else np.full(len(aims), np.inf)
            for number, change in enumerate(changes):
                known = self._ceilings.setdefault(change, np.full(len(self.site), np.inf))
                # Once a site cannot be proven, a switching is only asked for what would raise its bound.
                places = np.flatnonzero(known > bounds[self.site])
                if len(places) and not self._control.stop_reason():
                    known[places] = self._prove(change, places, bounds[self.site[places]], k, (number, len(changes)))
                np.maximum.at(bounds, self.site, known)
        return list(self.best), np.where(bounds > 0, bounds, -np.inf)

    @property
    def has_curve(self) -> bool:
        """`ratios` are then those that it can ask for. The audit has the curve itself, and sets the size."""
        return bool(self._today.widest) and self.sign > 0

    @property
    def can_prove(self) -> bool:
        most_controls = int(self.settings.independent_plants)
        if self.has_curve and most_controls:  # on its curve, a larger plant does not pass through a smaller one
            return False
        return self.ratios[0] == self.ratios[1] and len(self._switchings.today.regulators) <= most_controls

    def _on(self, change: Change) -> _Switching | None:
        """None if the switching is forbidden whatever the plant gives."""
        if change in self._kept:
            return self._kept[change]
        circuit = self._switchings.circuit(change)
        audit = circuit and (replace(self._today, circuit=circuit) if change else self._today)
        found = _Switching(self, audit) if audit and not audit.forbidding else None
        if found is None or sum(map(bool, self._kept.values())) * self._switchings.grid.earth <= SLOTS_KEPT:
            self._kept[change] = found
        return found

    def _in_pieces(
        self,
        job: Callable[[np.ndarray], None],
        places: np.ndarray,
        slots: int,
        words: str,
        k: int | None,
        of: tuple[int, int],
    ) -> None:
        size = LANES * max(1, slots // (LANES * self._switchings.grid.earth * self._scenes))
        pieces = [places[first : first + size] for first in range(0, len(places), size)]
        each = self._pool.map if min(len(pieces), self.settings.worker_count()) > 1 else map
        for done, _ in enumerate(each(lambda piece: self._control.stop_reason() or job(piece), pieces), 1):  # type: ignore[func-returns-value]
            self._control.report(words, fraction=(of[0] + done / len(pieces)) / of[1], k=k)

    def _search(self, switching: _Switching, change: Change, k: int | None, of: tuple[int, int]) -> None:
        floors = self._just_above(self.gap / 2)[self.site]
        usual = min(max(0.0, self.ratios[0]), self.ratios[1])
        ratios = np.array([offer.ratio if offer else usual for offer in self.best])[self.site]
        offers: dict[int, Offer] = {}

        def job(places: np.ndarray) -> None:
            offers.update(switching.offers(places, floors[places], ratios[places], change))

        if switching.is_settled:
            switching.gauges  # noqa: B018 (made once, before the threads share it)
            self._in_pieces(job, np.flatnonzero(floors < MOST_MW), SLOTS_SEARCHED, tr("Searching by phase"), k, of)
        places = sorted(offers)
        for place, site in zip(places, self.site[places].tolist()):
            so_far = self.best[site]
            if so_far is None or offers[place].p_mw > so_far.p_mw:
                self.best[site] = offers[place]

    def _prove(
        self, change: Change, places: np.ndarray, from_mw: np.ndarray, k: int | None, of: tuple[int, int]
    ) -> np.ndarray:
        """For each place, an output from which nothing fits on this switching."""
        if (switching := self._on(change)) is None:
            return np.zeros(len(places))
        found = np.full(len(places), np.inf)

        def job(rows: np.ndarray) -> None:
            found[rows] = switching.ceilings(places[rows], from_mw[rows])

        if switching.is_settled:
            self._in_pieces(job, np.arange(len(places)), SLOTS_PROVEN, tr("Proving by phase"), k, of)
        return found

    def _just_above(self, gap: float) -> np.ndarray:
        """Each node's best output, or 0."""
        best = np.array([offer.p_mw if offer else -1.0 for offer in self.best])
        return np.where(best < 0, 0.0, best + 0.99 * gap * np.maximum(best, GAP_FLOOR_MW))


class _Switching:
    def __init__(self, search: SiteSearch, audit: PhaseAudit) -> None:
        self._search, self.audit, circuit = search, audit, audit.circuit
        terminals, earth = circuit.terminals(search.node, search.phase), circuit.grid.earth
        used = terminals[:, :, 0] != earth
        self._terminals = np.ascontiguousarray(
            np.take_along_axis(terminals, np.argsort(~used, 1, "stable")[..., None], 1)
        )
        self._pairs, is_earthed = used.sum(axis=1), (terminals[:, :, 1] == earth).all(axis=1)
        self.is_settled = all(scene.settled for scene in circuit.scenes)
        place = self._terminals[:, 0, 0] - circuit.grid.first[search.node]
        impedance = np.where(is_earthed, np.abs(circuit.thevenin[search.node, place, place]), 1.0)
        self._first_mw = np.minimum(FIRST_RISE_PU * self._pairs / np.maximum(impedance, 1e-9), MOST_FIRST_MW)

    @cached_property
    def gauges(self) -> Gauges:
        """A row that is broken without the plant may get no worse on the way, and must hold in the end."""
        gauges = Gauges(self.audit.network, self.audit.settings, self.audit.circuit)
        task, size, slack = gauges.task, np.abs(gauges.task.idle_rows), gauges.slack
        low, high = task.low - 0.9 * slack, task.high + 0.9 * slack
        excess = np.maximum(low - size, size - high)
        hour, row = np.nonzero(excess > 0)
        self._broken = np.ascontiguousarray(
            np.column_stack([hour, row, low[hour, row], high[hour, row], excess[hour, row]])
        )
        low = np.maximum(np.minimum(task.low, size - slack / 20), 0.0)
        self._limit = cache(gauges.limit)
        self._eased = task._replace(low=low, high=np.maximum(task.high, size + slack / 20))
        return gauges

    @cached_property
    def _reach(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By place, rough MW: what the ratings carry, where the voltage is back down, and what moves it by 1 pu."""
        circuit, search, lines = self.audit.circuit, self._search, self.audit.network.lines
        grid, closed = circuit.grid, np.flatnonzero(circuit.closed)
        today = np.max([state.current_a[:, 0] for state in self.audit.idle_states], axis=0)
        most_pu = (np.maximum(lines.rating_a * search.settings.max_loading / 100, today) + today) / grid.amperes
        fed = np.where(circuit.forwards, lines.to_node, lines.from_node)[closed]
        carried, parent = np.bincount(fed, most_pu[closed], len(circuit.parent)).tolist(), circuit.parent.tolist()
        for node in circuit.order.tolist():
            carried[node] = min(carried[node], carried[parent[node]]) if parent[node] >= 0 else math.inf
        first, unit = grid.first[search.node], search.sign * complex(1, search.ratios[0])
        own = self._terminals[:, 0, 0] - first
        other = np.where(self._pairs == 3, self._terminals[:, 1, 0] - first, own)
        z = circuit.thevenin[search.node, own, own] - (self._pairs == 3) * circuit.thevenin[search.node, own, other]
        per_pu = self._pairs / np.maximum(np.abs(z * unit), 1e-12)
        back = 2.2 * np.cos(np.angle(z * unit.conjugate())) * per_pu
        return np.array(carried)[search.node] * self._pairs / abs(unit), back, per_pu

    @cached_property
    def _relieves(self) -> np.ndarray:
        """By place: there are lines that are overloaded without the plant, and it lies beyond all of them."""
        circuit, lines = self.audit.circuit, self.audit.network.lines
        rows = lines.rows([one.element for one in self.audit.idle_violations if one.limit == "loading"])
        fed = np.unique(np.where(circuit.forwards, lines.to_node, lines.from_node)[rows])
        passed, parent = np.bincount(fed, minlength=len(circuit.parent)).tolist(), circuit.parent.tolist()
        for node in circuit.order.tolist() if len(fed) else ():
            passed[node] += passed[parent[node]] if parent[node] >= 0 else 0
        return np.asarray((np.array(passed)[self._search.node] == len(fed)) & (len(fed) > 0) & (self._search.sign > 0))

    def offers(self, places: np.ndarray, floors: np.ndarray, ratios: np.ndarray, change: Change) -> dict[int, Offer]:
        first_mw, search = np.where(floors > 1e-5, floors, self._first_mw[places]), self._search
        offers = self._climbed(places, floors, ratios, first_mw, change)
        if search.settings.independent_plants:
            return offers
        rated, back, per_pu = self._reach
        if self.audit.idle_violations and len(rows := np.flatnonzero(self._relieves[places])):
            # The rating then binds in reverse, well before the current is as large again as it is today.
            own, so_far = places[rows], [offers[one].p_mw if one in offers else 0.0 for one in places[rows].tolist()]
            floor, start = np.maximum(np.maximum(floors[rows], so_far), 1e-6), np.minimum(rated, per_pu / 2)[own]
            offers.update(self._climbed(own, floor, ratios[rows], start, change, from_above=True))
        if search.ratios[0] != search.ratios[1]:
            return offers
        for index in np.flatnonzero((rated[places] > back[places]) & (back[places] > 0) & (back[places] < MOST_MW)):
            own, tried = places[index : index + 1], back[places[index]] * RETURN_PROBES
            output = search.sign * complex(1, ratios[index]) * tried[None]
            if len(held := tried[self.audit.holds(self._terminals[own], output)]):
                to_beat = max(floors[index], offers[own[0]].p_mw if own[0] in offers else 0.0)
                offers.update(self._climbed(own, np.array([to_beat]), ratios[index : index + 1], held[-1:], change))
        return offers

    def _climbed(
        self,
        places: np.ndarray,
        floors: np.ndarray,
        ratios: np.ndarray,
        first_mw: np.ndarray,
        change: Change,
        from_above: bool = False,
    ) -> dict[int, Offer]:
        search, gauges, found = self._search, self.gauges, np.zeros(len(places), FOUND)
        near = np.empty((len(places), *gauges.task.idle.shape), complex)
        task, broken = (gauges.task, self._broken[:0]) if from_above else (self._eased, self._broken)
        plants = self._terminals[places], search.sign, *search.ratios
        climb_all(task, broken, points_for(task, len(task.hours)), *plants, ratios, first_mw, floors, found, near)
        better = np.flatnonzero(found["p_mw"] >= floors)
        if not len(better):
            return {}
        found, places, floors, offers = found[better], places[better], floors[better], {}
        output = search.sign * found["p_mw"] * (1 + 1j * found["ratio"])
        shares, fails_when_off = (
            self._shares_that_hold(places, output, floors, near if len(better) == len(near) else near[better]),
            bool(self.audit.idle_violations),
        )
        states = list(self.audit.states(self._terminals[places], np.diag(output * shares))) if self._has_taps else []
        curve: Sequence[dict[str, float] | None] = [None] * len(places)
        if search.has_curve:
            curve = self.audit.q_mvar_on_curve(self._terminals[places], np.diag(output * shares))
        rows = zip(places.tolist(), search.phase[places].tolist(), shares.tolist(), found.tolist())
        for index, (place, phase, share, (p_mw, ratio, stop)) in enumerate(rows):
            limit: tuple[str, str | None, str | None] = (UNLIMITED, None, None)
            if p_mw < MOST_MW or share < 1:
                limit = self._limit(stop) if stop >= 0 else self._collapse(place)
            if search.has_curve and share > 0 and limit[0] != UNLIMITED:
                limit = self._stop(place, output[index] * share * (1 + 10 * FIRST_CUT)) or limit
            elif 0 < share < 0.99:
                limit = self._stop(place, output[index] * share * 1.1) or limit
            if share > 0:
                taps = self.audit.tap_states(states, index) if states else ()
                offers[place] = Offer(p_mw * share, ratio, phase, change, limit, fails_when_off, taps, curve[index])
        return offers

    @property
    def _has_taps(self) -> bool:
        return len(self.audit.circuit.regulators) > 0

    def _collapse(self, place: int) -> tuple[str, str, str]:
        network = self.audit.network
        return VOLTAGE_COLLAPSE, network.nodes.id[self._search.node[place]], network.hours[0].name

    def _stop(self, place: int, output: complex) -> tuple[str, str, str] | None:
        stops = self.audit.judged(self.audit.states(self._terminals[place : place + 1], np.array([[output]])))[0]
        return next(((one.limit, one.element, one.case) for one in stops if LIMITS[one.limit].at), None)

    def _shares_that_hold(
        self, places: np.ndarray, output: np.ndarray, floors: np.ndarray, near: np.ndarray
    ) -> np.ndarray:
        """1, or less as where a load's law has a step or a limit is broken on the way up. 0 is none above the floor."""
        low, high, cut = np.zeros(len(places)), np.ones(len(places)), 0.0

        def audit(rows: np.ndarray, share: np.ndarray) -> None:
            start = near if len(rows) == len(near) else near[rows]
            kept = self.audit.holds(self._terminals[places[rows]], np.diag(output[rows] * share).T, start)
            low[rows[kept]], high[rows[~kept]] = share[kept], share[~kept]

        while cut < 20 and len(rows := np.flatnonzero((low == 0) & (high * np.abs(output.real) >= floors))):
            audit(rows, np.full(len(rows), math.exp(-cut)))
            cut = 4 * cut or FIRST_CUT
        if self._search.has_curve:  # whose ratio differs between load cases, and so may allow more
            cut, high[(low == 1) & (output.real < MOST_MW)] = 3 * FIRST_CUT, np.inf
            while cut < 1 and len(rows := np.flatnonzero(np.isinf(high))):
                audit(rows, np.full(len(rows), math.exp(cut)))
                cut *= 4
            high = np.where(np.isinf(high), low, high)
        while len(rows := np.flatnonzero((low > 0) & (high - low > 4 * FIRST_CUT * high))):
            audit(rows, np.sqrt(low * high)[rows])
        return np.where(low * np.abs(output.real) >= floors, low, 0.0)

    @cached_property
    def _proof(self) -> Proof:
        return Proof(self.audit.circuit, self.gauges, self._search.sign * complex(1, self._search.ratios[0]))

    def ceilings(self, places: np.ndarray, from_mw: np.ndarray) -> np.ndarray:
        if self._search.settings.independent_plants:  # a larger plant passes through this output
            return np.where((self._proof.excess(self._terminals[places], from_mw) > 0).any(axis=1), from_mw, np.inf)
        rated, back, per_pu = self._reach
        may_return = rated > np.maximum(SAFE_MOVE_PU * per_pu, SAFE_SHARE_OF_RETURN * back)
        return self._proof.ceilings(self._terminals[places], from_mw, may_return[places])


def _exercise(ratios: tuple[float, float], settings: Settings) -> None:
    today = audit_of_today(smallest_network(), settings)
    SiteSearch(today, Switchings(today.circuit), np.array([2]), 1.0, ratios, Control()).run(0)


def exercise_search() -> None:
    _exercise((0.0, 0.0), Settings(workers=1, independent_plants=True))


def exercise_proof() -> None:
    exercise_search()
    _exercise((0.0, 0.0), Settings(workers=1))
