"""What a run shows when it is stopped after ten seconds. The mark is a gap of 5%."""

from __future__ import annotations

from solver_core.base.settings import Settings
from solver_core.results.plans import SolveResult
from solver_core.studies.solve.run import solve

from .measure import alone, has_cases, header, row
from .scale import moved, with_generators
from .solve import PAPER_SECONDS

SECONDS, MARK = 10.0, 0.05
RUNS = (*((case, None) for case in (*PAPER_SECONDS, "reds10477")), ("zh118", 8))
MOVED, SEEDS = ("ma136", "reds136", "reds202"), (11, 12)


def run(case: str, k: int | None, seed: int | None) -> SolveResult:
    network = with_generators(case) if seed is None else moved(case, seed)
    return solve(network, k, settings=Settings(time_limit=SECONDS))


def measure(case: str, k: int | None, seed: int | None = None) -> bool:
    result, peak = alone(run, case, k, seed)
    name = case if seed is None else f"{case}, generators moved"
    found = result.status, f"{result.total_mw:.4f}", 2 * len(result.opened), f"{result.gap:.2%}"
    row(name, "any" if k is None else k, *found, result.solve_seconds, round(peak))
    return result.gap is not None and result.gap <= MARK


def main() -> bool:
    if not has_cases():
        return True
    header("Case", "K", "Status", "MW", "Changes", "Gap", "Seconds", "Peak MB")
    met = [measure(case, k) for case, k in RUNS]
    for case in MOVED:
        for seed in SEEDS:
            measure(case, None, seed)
    return all(met)
