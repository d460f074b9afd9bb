"""The paper's model on SCIP and Gurobi, against the paper, brute force and each other."""

import itertools
import math
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyscipopt
import pytest

from bench.gurobi_cases import fits_free_licence, free_licence_cases
from solver_core.base.control import Control
from solver_core.base.errors import EngineError
from solver_core.base.settings import Settings
from solver_core.engines.availability import available_engines
from solver_core.engines.set_points import climb, mend
from solver_core.grid.problem import Plan, build_problem
from solver_core.grid.tree import radial_tree
from solver_core.network.model import Generators
from solver_core.powerflow.audit import audit
from solver_core.studies.solve.run import solve, solve_problem
from tests.support import random_network
from tools.paper_cases import bw33, three_bus

both_engines = pytest.mark.parametrize("engine", ["scip", "gurobi"])
RULES = [
    {},
    {"max_voltage_change": 2},
    {"loss_weight": 0.7},
    {"max_export_mw": 2.0},
    {"objective": "least-generation", "v_min": 0.99},
    {"fixed_pf": -0.95, "hold_without_generators": True},
    {"loss_weight": 1.0},
    {"objective": "net-generation"},
]


def best_by_listing(network, settings, k):
    """The best plan that a local search finds on any topology, confirmed by the audit. It uses no model."""
    problem, best = build_problem(network, settings), -math.inf
    switches = np.flatnonzero(problem.grid.switchable)
    for changed in itertools.chain(*(itertools.combinations(switches, count) for count in range(0, k + 1, 2))):
        tree = radial_tree(problem.grid, problem.grid.closed ^ np.isin(np.arange(problem.grid.branch_count), changed))
        if tree and (found := climb(problem, tree, lambda: False)):
            assert not audit(network, settings, problem, found.plan).violations
            best = max(best, found.objective)
    return best


@both_engines
def test_the_papers_figures(engine):
    most = solve(three_bus(), 0, settings=Settings(engine=engine))
    assert (most.status, round(most.total_mw, 4)) == ("optimal", 7.7518)
    assert most.generators[0].q_mvar == pytest.approx(0.39754, abs=1e-4)
    least = solve(bw33(), 0, settings=Settings(engine=engine, objective="least-generation"))
    assert (least.status, round(least.total_mw, 2)) == ("optimal", 1.93)


def test_gurobi_proves_bw33_on_the_free_licence():
    result = solve(bw33(), 0, settings=Settings(engine="gurobi"))
    assert (result.status, round(result.total_mw, 2)) == ("optimal", 10.45)


@pytest.mark.parametrize("seed", range(len(RULES)))
def test_both_engines_match_a_listing_of_all_topologies(seed):
    network = random_network(seed, nodes=5, equipment=True, load_cases=int(seed in (0, 3)))
    listed = best_by_listing(network, Settings(**RULES[seed]), 2)
    for engine in ("scip", "gurobi"):
        result = solve(network, 2, settings=Settings(engine=engine, **RULES[seed]))
        if listed == -math.inf:
            assert result.status == "infeasible"
        else:
            assert result.status == "optimal" and result.safe
            assert result.bound >= listed - 1e-6
            assert result.objective == pytest.approx(listed, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("model", ["acopfc", "acopfj"])
@pytest.mark.parametrize(("engine", "seed"), [("scip", 2), ("gurobi", 1), ("gurobi", 3), ("gurobi", 5), ("gurobi", 7)])
def test_the_other_exact_forms_give_the_same_optimum(model, engine, seed):
    network = random_network(seed, nodes=4, ties=1, generators=1, sources=1, equipment=True)
    wanted = solve(network, 2, settings=Settings(engine="gurobi"))
    result = solve(network, 2, settings=Settings(engine=engine, model=model))
    assert result.status == wanted.status == "optimal" and result.safe
    assert result.total_mw == pytest.approx(wanted.total_mw, rel=2e-4)
    believed, real = ([node.v_pu for node in nodes] for nodes in (result.believed_nodes, result.nodes))
    assert believed == pytest.approx(real, abs=1e-4)


@both_engines
def test_a_ring_cut_off_from_the_source_is_no_plan(engine):
    """Each bus of the ring has a parent, and its generator could carry its load."""
    network = random_network(0, nodes=4, ties=1, generators=1, sources=1)
    lines = replace(network.lines, from_node=[0, 1, 2, 3], to_node=[1, 2, 3, 1], rating_a=[1, 400, 400, 400])
    result = solve(replace(network, lines=lines), None, settings=Settings(engine=engine, v_min=0.8, v_max=1.2))
    assert "l0" not in result.opened
    assert not [finding for finding in result.findings if finding.code in ("plan_refused", "engine")]
    assert result.status in ("optimal", "infeasible")


@both_engines
def test_infeasible_says_which_limit(engine):
    result = solve(replace(bw33(), generators=Generators()), 0, settings=Settings(engine=engine))
    assert (result.status, result.total_mw) == ("infeasible", None)
    assert (result.violations[0].limit, result.violations[0].element) == ("v_min", "18")
    source_too_low = solve(three_bus(), 0, settings=Settings(engine=engine, v_min=1.01))
    assert source_too_low.status == "infeasible"


@both_engines
@pytest.mark.parametrize(("cutoff", "status"), [(7.7, "optimal"), (7.8, "infeasible")])
def test_cutoff(engine, cutoff, status):
    network, settings = three_bus(), Settings(engine=engine)
    problem = replace(build_problem(network, settings), cutoff=cutoff)
    (result,) = solve_problem(network, settings, problem, [0], Control())
    assert result.status == status and result.bound >= 7.7517


def test_a_plan_just_over_a_limit_is_mended():
    network, settings = three_bus(), Settings()
    problem = build_problem(network, settings)
    over = Plan(problem.grid.closed, np.array([7.7523]), np.array([[0.398]]))
    assert audit(network, settings, problem, over).violations
    mended = mend(problem, over)
    assert not audit(network, settings, problem, mended.plan).violations
    assert mended.objective == pytest.approx(7.75179, abs=1e-5)
    assert mend(problem, replace(over, p=np.array([8.0]))) is None


def test_cancel_from_the_progress_report_keeps_plan_and_bound():
    """The report runs on this thread while SCIP solves, which it could not if SCIP held the GIL."""
    cancel, threads = threading.Event(), set()

    def progress(report):
        threads.add(threading.current_thread())
        if report.gap is not None:
            cancel.set()

    result = solve(bw33(), [4, 6], settings=Settings(engine="scip"), progress=progress, cancel=cancel)
    assert threads == {threading.current_thread()}
    assert [step.status for step in result.steps] == ["cancelled"] * 2
    assert result.safe and result.total_mw > 10.4
    assert result.steps[0].bound >= 12.8848 and result.bound is None


def test_the_time_limit_is_reported():
    assert solve(bw33(), 8, settings=Settings(engine="scip", time_limit=0.3)).status == "time_limit"


def test_scip_serves_more_threads_than_it_has_room_for():
    statuses, network = [], three_bus()
    for _ in range(70):
        settings = Settings(engine="scip", model="socp")
        thread = threading.Thread(target=lambda s=settings: statuses.append(solve(network, 0, settings=s).status))
        thread.start()
        thread.join()
    assert statuses == ["unproven"] * 70


def test_a_model_beyond_the_free_licence_names_the_other_engines():
    note = {engine.name: engine for engine in available_engines()}["gurobi"].note
    assert not fits_free_licence(bw33(), 2)
    if "full" in note:
        assert solve(bw33(), 2, settings=Settings(engine="gurobi")).status == "optimal"
    else:
        assert "200 variables" in note
        with pytest.raises(EngineError, match=r"\d+ variables.*allows 200.*native and scip"):
            solve(bw33(), 2, settings=Settings(engine="gurobi"))


def test_the_benchmarks_cases_fit_the_free_licence():
    cases = list(free_licence_cases())
    assert len(cases) >= 6 and all(fits_free_licence(network, k) for _, network, k in cases)


@pytest.mark.parametrize(
    ("engine", "model", "package"), [("gurobi", "distflow", "gurobipy"), ("native", "socp", "pyscipopt")]
)
def test_a_missing_library_is_named(monkeypatch, engine, model, package):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"solver_core.engines.{engine.replace('native', 'scip')}", raising=False)
    with pytest.raises(EngineError, match=f"Install the Python package {package}"):
        solve(three_bus(), 0, settings=Settings(engine=engine, model=model))
    assert [engine.available for engine in available_engines()].count(False) == 1


def test_scip_runs_without_the_parts_that_crash_and_is_freed_on_its_own_thread(monkeypatch):
    seen = []

    class Model(pyscipopt.Model):
        def optimizeNogil(self):
            options = Path(self.getParam("nlpi/ipopt/optfile")).read_text()
            seen.append((self.getParam("misc/usesymmetry"), "\nmumps_pivot_order 2" in options))
            super().optimizeNogil()

        def free(self):
            seen.append(threading.current_thread().name)
            super().free()

    monkeypatch.setattr(pyscipopt, "Model", Model)
    assert solve(three_bus(), 0, settings=Settings(engine="scip")).status == "optimal"
    assert seen[:2] == [(0, True), "ropf-solver"]
