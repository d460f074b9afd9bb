"""How the native engine grows with the network, and with other generator places."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solver_core.base.settings import Settings
from solver_core.formats.cases import read_case
from solver_core.network.model import Generators, Network
from solver_core.results.plans import SolveResult
from solver_core.studies.solve.run import solve

from .measure import CASES, alone, has_cases, header, row

MOVED_SECONDS, PLACEMENTS = 60.0, 14


def random_nodes(network: Network, count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).choice(np.flatnonzero(~network.nodes.is_source), count, replace=False)


def with_generators(case: str) -> Network:
    """A case without generators gets twenty of 150 MVA, at nodes drawn at random."""
    network = read_case(CASES / case)
    if len(network.generators):
        return network
    nodes = random_nodes(network, 20, seed=0)
    size = np.full(len(nodes), 150.0)
    return replace(network, generators=Generators(network.nodes.id[nodes], nodes, size, size))


def run(case: str, k: int) -> SolveResult:
    return solve(with_generators(case), k)


def moved(case: str, seed: int) -> Network:
    network = read_case(CASES / case)
    nodes = random_nodes(network, len(network.generators), seed)
    return replace(network, generators=replace(network.generators, node=nodes))


def run_moved(case: str, k: int, seed: int) -> SolveResult:
    return solve(moved(case, seed), k, settings=Settings(time_limit=MOVED_SECONDS))


def measure_placements() -> None:
    header("Generators placed at random", "K", "Settled", "Median, s", "Slowest, s")
    for case, k in (("zh118", 4), ("ma136", 4), ("reds202", 4), ("reds874", 4), ("mt533", 2)):
        results = [run_moved(case, k, seed) for seed in range(PLACEMENTS)]
        settled = sum(result.status in ("optimal", "infeasible") for result in results)
        seconds = [result.solve_seconds for result in results]
        row(case, k, f"{settled} of {PLACEMENTS}", float(np.median(seconds)), max(seconds))


def main() -> None:
    if not has_cases():
        return
    header("Case", "K", "Status", "MW", "Seconds", "Peak MB")
    for case in ("reds874", "reds10477"):
        for k in (0, 2, 4):
            result, peak = alone(run, case, k)
            row(case, k, result.status, f"{result.total_mw:.3f}", result.solve_seconds, round(peak))
    measure_placements()
