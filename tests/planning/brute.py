"""Brute force for networks with one new generator. It shares no arithmetic with the product: it lists every radial
state, solves the nodal equations with a dense matrix, and scans the generator's output."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from solver_core.network.model import LoadCase
from tests.support import random_network

COUPLER_OHM = 1e-6
SLACK = 1e-9


def small_network(seed, *, min_pf=1.0, size=12.0, **options):
    network = random_network(seed, **{"nodes": 7, "ties": 2, "generators": 1, **options})
    return replace(network, generators=replace(network.generators, min_pf=min_pf, p_max_mw=size, s_max_mva=2 * size))


def supplied(network, closed):
    reached = network.nodes.is_source.copy()
    start, end = network.lines.from_node[closed], network.lines.to_node[closed]
    for _ in range(len(reached)):
        joined = reached[start] | reached[end]
        reached[start[joined]] = reached[end[joined]] = True
    return reached


def radial_states(network, k, live=None):
    """Every state within k changes that supplies exactly the `live` nodes, each along one path."""
    lines, nodes = network.lines, network.nodes
    live = np.ones(len(nodes), bool) if live is None else live
    among_live = live[lines.from_node] & live[lines.to_node]
    free = np.flatnonzero(lines.switchable & among_live)
    for count in range(len(free) + 1 if k is None else k + 1):
        for changed in combinations(free, count):
            closed = lines.closed.copy()
            closed[list(changed)] ^= True
            paths = {
                frozenset(ends)
                for ends in zip(lines.from_node[closed & among_live], lines.to_node[closed & among_live])
            }
            doubled = (closed & among_live).sum() > len(paths)
            if doubled and not _only_standing_pairs(lines, closed):
                continue
            if len(paths) == (live & ~nodes.is_source).sum() and (supplied(network, closed) == live).all():
                yield closed


def _only_standing_pairs(lines, closed):
    """Lines that already run in parallel stay so; no other loop is allowed."""
    ends = [frozenset(pair) for pair in zip(lines.from_node, lines.to_node)]
    doubled = {pair for pair in ends if sum(closed[row] for row in range(len(ends)) if ends[row] == pair) > 1}
    return all(closed[row] == lines.closed[row] for row in range(len(ends)) if ends[row] in doubled)


class State:
    """One switching state, whose nodal equations are solved for many generator outputs at once."""

    def __init__(self, network, closed):
        self.network, self.closed, self.live = network, closed, supplied(network, closed)
        nodes, lines = network.nodes, network.lines
        kv = np.minimum(nodes.kv[lines.from_node], nodes.kv[lines.to_node])
        ohms = lines.r_ohm + 1j * lines.x_ohm
        series, half = kv**2 / np.where(ohms == 0, COUPLER_OHM, ohms), (lines.g_us + 1j * lines.b_us) * 5e-7 * kv**2
        self.amperes = 1000 / (3**0.5 * kv)
        self.ends = np.stack([lines.from_node, lines.to_node], axis=1)
        self.ports = np.zeros((len(lines), 2, 2), complex)
        self.y = np.diag(nodes.shunt_mw - 1j * nodes.shunt_mvar)
        for row, (y, shunt, tap) in enumerate(zip(series, half, lines.ratio)):
            port = np.array([[(y + shunt) / tap**2, -y / tap], [-y / tap, y + shunt]])
            if closed[row]:
                self.ports[row] = port
                self.y[np.ix_(self.ends[row], self.ends[row])] += port
            elif lines.open_at[row] != "both" and shunt:
                near = int(lines.open_at[row] == "from")
                self.y[self.ends[row, near], self.ends[row, near]] += np.linalg.det(port) / port[1 - near, 1 - near]
        self.fed = self.live & ~nodes.is_source
        self.z = np.linalg.inv(self.y[np.ix_(self.fed, self.fed)])

    def solve(self, case, output):
        """Voltages [node, output], percent loadings [line, output], exports [source, output], and which converged."""
        sources = self.network.nodes.is_source
        demand = np.repeat((case.p_mw + 1j * case.q_mvar)[:, None], len(output), axis=1)
        demand[self.network.generators.node[0]] -= output
        v = np.zeros(demand.shape, complex)
        v[sources] = case.v_set_pu[sources, None]
        fed = idle = -self.z @ self.y[np.ix_(self.fed, sources)] @ v[sources]
        with np.errstate(all="ignore"):
            for _ in range(60):
                fed, before = idle - self.z @ np.conj(demand[self.fed] / fed), fed
                moved = np.abs(fed - before).max(axis=0, initial=0)
                if not (moved > 1e-10).any():
                    break
        v[self.fed] = fed
        current = np.abs(np.einsum("lab,lbo->lao", self.ports, v[self.ends])).max(axis=1)
        export = -(v * np.conj(self.y @ v) + demand)[sources].real
        return np.abs(v), 100 * current * (self.amperes / self.network.lines.rating_a)[:, None], export, moved <= 1e-10

    def holds(self, settings, case, output):
        nodes = self.network.nodes
        v, loading, export, fine = self.solve(case, np.append(output, 0))
        low = np.where(np.isnan(nodes.v_min_pu), settings.v_min, nodes.v_min_pu)[:, None]
        high = np.where(np.isnan(nodes.v_max_pu), settings.v_max, nodes.v_max_pu)[:, None]
        most_export = np.inf if settings.max_export_mw is None else settings.max_export_mw
        most_export = np.where(np.isnan(nodes.max_export_mw), most_export, nodes.max_export_mw)[nodes.is_source, None]
        if settings.max_voltage_change:
            fine = fine & fine[-1] & (100 * np.abs(v - v[:, -1:]) <= settings.max_voltage_change + SLACK).all(axis=0)
        fine &= ((v >= low - SLACK) & (v <= high + SLACK))[self.live].all(axis=0)
        fine &= (loading <= settings.max_loading + SLACK).all(axis=0) & (export <= most_export + SLACK).all(axis=0)
        return fine[:-1]

    def capacity(self, settings, cases=None, most=None):
        """The largest set point that holds in every case, each with a reactive power of its own; None if none does."""
        unit, cases = self.network.generators, cases or all_cases(self.network)
        most = unit.p_max_mw[0] if most is None else most
        pf = settings.fixed_pf or unit.min_pf[0]
        steps = np.linspace(-1, 1, 81) if pf < 1 and not settings.fixed_pf else np.sign([pf])
        ratios = steps * np.tan(np.arccos(abs(pf)))
        if settings.hold_without_generators and not all(self.holds(settings, case, np.zeros(1))[0] for case in cases):
            return None

        def last_that_holds(p):
            fine = np.ones(len(p), bool)
            for case in cases:
                output = case.generation_share * np.outer(p, 1 + 1j * ratios)
                fine &= self.holds(settings, case, output.ravel()).reshape(output.shape).any(axis=1)
            return p[fine].max() if fine.any() else None

        step = most * self.live[unit.node[0]] / 48
        best = last_that_holds(np.arange(49) * step)
        for _ in range(4 if best is not None and step else 0):
            step /= 12
            best = last_that_holds(np.minimum(best + np.arange(13) * step, most))
        return best


def all_cases(network):
    nodes = network.nodes
    return [LoadCase("base", nodes.p_mw, nodes.q_mvar, nodes.v_set_pu), *network.load_cases]


def best_capacity(network, settings, k, live=None, most=None):
    found = [State(network, closed).capacity(settings, most=most) for closed in radial_states(network, k, live)]
    return max((mw for mw in found if mw is not None), default=None)


def agrees(found, expected):
    """Within the gap and the scan's last step. None, for no plan, agrees only with itself."""
    return found == expected if None in (found, expected) else abs(found - expected) <= 1e-4 * expected + 3e-5
