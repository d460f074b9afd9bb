"""The native engine on real networks, through the command and the API."""

import json
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

from solver_core import InputError, Settings, read_case, solve
from solver_core.cli.main import main
from solver_core.network.model import Generators, Lines, Network, Nodes
from tests.support import matpower_case, random_network, shared
from tools.paper_cases import bw33, three_bus

LEAST_LOSSES = Settings(loss_weight=1, v_min=0.9, max_loading=250)


def test_three_bus_gives_the_papers_optimum():
    result = solve(three_bus(), 0)
    assert (result.status, round(result.total_mw, 4)) == ("optimal", 7.7518)
    assert {(state.limit, state.element) for state in result.binding} == {("v_max", "1"), ("loading", "1")}


def test_bw33_gains_with_each_pair_of_changes():
    steps = solve(bw33(), [0, 2, 4]).steps
    assert [step.status for step in steps] == ["optimal"] * 3
    assert [step.total_mw for step in steps] == pytest.approx([10.4479, 11.3032, 12.8848], rel=1e-4)
    assert not steps[0].holds_without_generators
    assert steps[0].violations_without_generators[0].limit == "v_min"
    assert "heavy_losses" in [finding.code for finding in steps[1].findings]


def test_least_generation_on_bw33_is_the_papers():
    result = solve(bw33(), 0, settings=Settings(objective="least-generation"))
    assert (result.status, round(result.total_mw, 2)) == ("optimal", 1.93)


@pytest.mark.parametrize(
    ("case", "budgets"),
    [(case, "0,2,4") for case in ("zh118", "reds202", "reds874", "mt533")]
    + [(case, "0,2,4,6,8") for case in ("bw33", "ma136", "reds30", "reds84", "reds136")],
)
def test_benchmarks_are_proven_and_pass_the_independent_check(case, budgets, tmp_path):
    folder, output = shared(f"cases/{case}"), tmp_path / "result.json"
    assert main(["solve", str(folder), "-k", budgets, "--json", str(output)]) == 0
    known = {plan["k"]: plan["total_mw"] for plan in json.loads((folder / "best_plans.json").read_text())}
    for step in json.loads(output.read_text())["steps"]:
        best = max(total for k, total in known.items() if k <= step["k"])
        assert step["status"] == "optimal"
        assert step["bound"] >= best - 1e-6
        assert step["total_mw"] >= best * (1 - 1e-4)
        output.write_text(json.dumps(step))
        checked = subprocess.run([sys.executable, shared("tools/verify.py"), folder, output], capture_output=True)
        assert checked.returncode == 0, checked.stdout


@pytest.mark.parametrize(("case", "kw"), [("case33bw", 139.55), ("case118zh", 869.73), ("case136ma", 280.19)])
def test_classic_least_losses_are_proven(case, kw):
    network = read_case(matpower_case(case))
    network = replace(network, lines=replace(network.lines, rating_a=np.inf), generators=Generators())
    network = replace(network, nodes=replace(network.nodes, v_min_pu=np.nan, v_max_pu=np.nan))
    result = solve(network, None, settings=LEAST_LOSSES)
    assert (result.status, round(1000 * result.losses_mw, 2)) == ("optimal", kw)


def test_an_infeasible_case_names_what_breaks():
    network = replace(bw33(), generators=Generators())
    result = solve(network, 0)
    assert (result.status, result.total_mw, result.bound) == ("infeasible", None, None)
    worst = result.violations[0]
    assert (worst.limit, worst.element, round(worst.value, 4), worst.allowed) == ("v_min", "18", 0.9131, 0.95)


def test_cancel_keeps_the_best_plan_and_a_true_bound():
    network, cancel, seen = bw33(), threading.Event(), []

    def watch(progress):
        seen.append(progress)
        if progress.objective and progress.objective > 11:
            cancel.set()

    result, finished = solve(network, 8, progress=watch, cancel=cancel), solve(network, 8)
    assert (result.status, result.safe) == ("cancelled", True)
    assert 11 < result.total_mw < finished.total_mw <= result.bound
    assert all(progress.bound >= finished.total_mw for progress in seen if progress.bound)


def test_a_time_limit_never_claims_a_proof():
    result = solve(bw33(), None, settings=Settings(time_limit=1e-9))
    assert result.status == "time_limit"
    assert result.bound >= 13.3121


def test_generators_that_fit_with_room_to_spare_give_no_reactive_power():
    network = three_bus()
    result = solve(replace(network, generators=replace(network.generators, p_max_mw=3.0)), 0)
    assert (result.total_mw, result.generators[0].q_mvar) == (3.0, 0.0)
    assert [state.limit for state in result.binding] == ["p_max"]


def test_net_generation_held_by_the_sources_line_is_its_rating_plus_the_load():
    network = bw33()
    units = Generators(id=list("abcdef"), node=[2, 7, 13, 20, 23, 29], s_max_mva=5.0, p_max_mw=5.0)
    result = solve(replace(network, generators=units), None, settings=Settings(objective="net-generation"))
    rating_mva = network.lines.rating_a[0] * 12.66e-3 * 3**0.5
    assert (result.status, result.closed) == ("optimal", ())
    assert result.objective == pytest.approx(rating_mva + network.nodes.p_mw.sum(), rel=1e-4)


def test_locked_lines_stay_as_they_are():
    network = bw33()
    free = solve(network, 2)
    locked = np.isin(network.lines.id, free.opened + free.closed)
    result = solve(replace(network, lines=replace(network.lines, switchable=~locked)), 2)
    assert result.status == "optimal"
    assert not set(result.opened + result.closed) & set(free.opened + free.closed)
    assert result.total_mw < free.total_mw


def test_the_limit_of_a_merged_node_still_binds():
    count = 150
    v_max = np.where(np.arange(count) == 75, 1.01, np.nan)
    network = Network(
        Nodes(id=list(map(str, range(count))), kv=10.0, is_source=np.arange(count) == 0, v_max_pu=v_max),
        Lines(
            id=list(map(str, range(1, count))), from_node=range(count - 1), to_node=range(1, count), r_ohm=0.01, x_ohm=0
        ),
        Generators(id=["unit"], node=count - 1, s_max_mva=9.0, p_max_mw=9.0, min_pf=1.0),
    )
    result = solve(network, 0)
    current = 0.01 / 0.0075
    assert (result.status, result.total_mw) == ("optimal", pytest.approx((1 + 0.0149 * current) * current, rel=1e-4))


@pytest.mark.parametrize("k", [-2, 1.5, "4", []])
def test_a_bad_budget_is_refused(k):
    with pytest.raises(InputError, match="switch changes"):
        solve(random_network(0), k)
