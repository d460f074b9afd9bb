"""The site study on networks whose answers are known, and its ways of stopping and resuming."""

import json
import math
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

from solver_core import InputError, Settings, read_case, sites
from solver_core.engines.sitemap import engine
from solver_core.engines.sitemap.ceilings import any_topology_ceilings
from solver_core.formats.plans import read_result
from solver_core.grid.problem import build_problem
from solver_core.network.model import Lines, LoadCase, Network, Nodes
from solver_core.results.sites import SitesResult
from solver_core.studies.sites import pace
from solver_core.studies.sites import run as study
from tests.sites.brute import audited
from tests.sites.test_properties import check_plans, random_study
from tests.support import matpower_case, random_network, shared


def one_line(r_ohm=1.0, rating_a=1000.0, p_mw=0.0):
    return Network(
        Nodes(id=["source", "site"], kv=10.0, is_source=[True, False], p_mw=[0.0, p_mw]),
        Lines(id=["line"], from_node=0, to_node=1, r_ohm=r_ohm, x_ohm=0.0, rating_a=rating_a),
    )


def long_feeder(seed, nodes):
    network = random_network(seed, nodes=nodes, ties=3)
    lines = network.lines
    return replace(network, lines=replace(lines, r_ohm=lines.r_ohm * 4 / nodes, x_ohm=lines.x_ohm * 4 / nodes))


def only_site(network, **options):
    return sites(network, 0, **{"min_pf": 1.0, **options}).sites[0]


@pytest.fixture(scope="module")
def sweden():
    return read_case(matpower_case("case533mt_lo"))


@pytest.mark.parametrize(
    ("network", "options", "mw", "limit"),
    [
        (one_line(), {}, 1.05 * 0.05 / 0.01, "v_max"),
        (one_line(), {"kind": "load"}, 0.95 * 0.05 / 0.01, "v_min"),
        (one_line(), {"settings": Settings(max_voltage_change=2)}, 1.02 * 0.02 / 0.01, "voltage_change"),
        (one_line(), {"settings": Settings(max_export_mw=1)}, 1.01, "export"),
        (one_line(rating_a=100), {}, math.sqrt(3) * (1 + 0.01 * math.sqrt(3)), "loading"),
        (one_line(r_ohm=0.0, rating_a=100, p_mw=0.5), {}, math.sqrt(3) + 0.5, "loading"),
    ],
)
def test_one_line_by_hand(network, options, mw, limit):
    site = only_site(network, **options)
    assert (site.status, site.limit) == ("optimal", limit)
    assert site.capacity_mw == pytest.approx(mw, rel=1e-5)
    assert mw <= site.bound_mw <= 1.001 * mw


def test_a_load_draws_reactive_power_and_runs_in_every_load_case():
    winter = LoadCase("winter", np.array([0.0, 2.0]), np.zeros(2), np.ones(2), generation_share=0.0)
    site = only_site(replace(one_line(), load_cases=(winter,)), kind="load", min_pf=0.8)
    assert site.q_mvar == pytest.approx(0.75 * site.capacity_mw)
    assert site.limit_case == "winter" and site.capacity_mw < 2.75


def test_a_network_that_needs_the_generator_says_so():
    result = sites(one_line(p_mw=6.0), 0, min_pf=1.0)
    assert result.sites[0].capacity_mw == pytest.approx(11.25, rel=1e-5)
    assert "only while" in result.sites[0].reason
    assert [(state.limit, state.element) for state in result.violations] == [("v_min", "site")]


def test_where_nothing_fits_the_reason_names_the_place():
    site = only_site(one_line(p_mw=6.0), settings=Settings(hold_without_generators=True))
    assert (site.status, site.capacity_mw) == ("infeasible", None)
    assert "node site is at 0.93" in site.reason


def test_no_room_is_not_a_bare_zero():
    site = only_site(one_line(), settings=Settings(v_max=1.0))
    assert site.status == "optimal" and site.capacity_mw < 1e-6
    assert (site.limit, "already at its limit" in site.reason) == ("v_max", True)


def test_a_site_that_nothing_limits_gets_no_number():
    result = sites(one_line(r_ohm=0.0, rating_a=math.inf), 0)
    site = result.sites[0]
    assert result.status == "optimal"
    assert (site.limit, site.capacity_mw, site.bound_mw) == ("unlimited", None, None)


def test_a_rated_coupler_between_parallel_transformers_is_respected():
    network = Network(
        Nodes(id=["grid", "left", "right"], kv=10.0, is_source=[True, False, False]),
        Lines(
            id=["t1", "t2", "coupler"],
            from_node=[0, 0, 1],
            to_node=[1, 2, 2],
            r_ohm=[0.1, 0.1, 0.0],
            x_ohm=[0.5, 0.5, 0.0],
            rating_a=[400, 400, 100],
        ),
    )
    result = sites(network, 0, min_pf=1.0, nodes=["left"])
    assert audited(network, result, result.sites[0]).violations == ()
    assert (result.status, result.sites[0].limit_element) == ("optimal", "coupler")
    assert sites(network, 0, min_pf=1.0, nodes=["left"], kind="load").sites[0].limit_element == "coupler"
    assert result.sites[0].capacity_mw == pytest.approx(2 * math.sqrt(3), rel=5e-3)


def test_no_switch_moves_for_less_than_the_gap():
    network = one_line()
    tie = Lines(
        id=["tie"], from_node=0, to_node=1, r_ohm=0.9995, x_ohm=0.0, rating_a=1000.0, closed=False, switch_id="S1"
    )
    network = replace(network, lines=network.lines.extended(tie))
    assert sites(network, 2, min_pf=1.0).sites[0].closed == ()
    finer = sites(network, 2, min_pf=1.0, settings=Settings(gap=1e-5))
    assert (finer.sites[0].opened, finer.sites[0].closed, finer.switch_ids) == (("line",), ("tie",), {"tie": "S1"})


@pytest.mark.parametrize(
    "options", [{"min_pf": 0}, {"min_pf": math.nan}, {"kind": "wind"}, {"nodes": ["x"]}, {"nodes": []}, {"k": -2}]
)
def test_bad_questions_are_refused(options):
    with pytest.raises(InputError):
        sites(one_line(), **options)


@pytest.mark.parametrize("seed", range(20))
def test_the_ceiling_of_a_stopped_search_is_above_every_plan(seed):
    network, options = random_study(seed, nodes=12)
    ceilings = any_topology_ceilings(build_problem(network, options["settings"]))
    for site in sites(network, None, **options).sites:
        assert (site.capacity_mw or 0) <= ceilings[network.nodes.position[site.node]]


def test_the_answers_do_not_depend_on_the_cores(sweden):
    one, three = (sites(sweden, (0, 2), settings=Settings(workers=count)) for count in (1, 3))
    assert one.status == "optimal" and one.sites == three.sites
    check_plans(sweden, replace(one, sites=one.sites[::25]))
    assert sum(len(bottleneck.nodes) for bottleneck in one.bottlenecks(0)) == 532


def test_cancel_keeps_what_is_finished_and_true_bounds(sweden):
    cancel, seen = threading.Event(), []

    def progress(state):
        seen.append(state)
        if (state.k or 0) >= 4:
            cancel.set()

    result = sites(sweden, (0, 2, None), progress=progress, cancel=cancel)
    assert result.status == "cancelled" and seen[-1].fraction is not None
    assert {site.status for k in (0, 2) for site in result.at(k).values()} == {"optimal"}
    for node, site in result.at(None).items():
        assert site.bound_mw >= site.capacity_mw >= result.at(2)[node].capacity_mw
        assert site.status == "cancelled" or site.bound_mw <= 1.001 * site.capacity_mw


def test_progress_counts_the_audit_and_changes_no_answer(monkeypatch):
    network, seen = long_feeder(3, nodes=130), []
    monkeypatch.setattr(pace, "REPORT_EVERY_SECONDS", 0.0)
    assert sites(network, (0, 2), progress=seen.append).sites == sites(network, (0, 2)).sites
    searching, auditing = ([one.fraction for one in seen if (one.k is None) == is_audit] for is_audit in (False, True))
    assert searching[-1] == pytest.approx(pace.SHARE_OF_SEARCH) and auditing
    assert searching + auditing == sorted(searching + auditing) and auditing[-1] < 1
    assert [one.seconds_left for one in seen if one.k is not None][-1] > 0  # when the search has nothing left


def test_the_time_limit_ends_a_search_that_is_too_large(sweden):
    result = sites(sweden, 10, nodes=["195", "250"], settings=Settings(time_limit=0.5))
    assert result.status == "time_limit"
    check_plans(sweden, result)


def test_a_study_resumes_from_what_it_saved_on_the_way(tmp_path, monkeypatch):
    network, output = long_feeder(3, nodes=130), tmp_path / "sites.json"
    settings = Settings(workers=1)
    whole, started, real_work = sites(network, settings=settings), [], engine.SiteSearch._work
    saved = threading.Event()

    def dying(search, job, previous):
        if job.exchanges == 2 and job.proves and job.batch is search._batches[1]:
            saved.clear()
            for _ in range(2):
                assert saved.wait(30)
                saved.clear()
            raise KeyboardInterrupt
        real_work(search, job, previous)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        real_write = study.write_json
        patch.setattr(study, "SAVE_EVERY_SECONDS", 0.0)
        patch.setattr(study, "write_json", lambda *arguments: (real_write(*arguments), saved.set()))
        patch.setattr(engine.SiteSearch, "_work", dying)
        sites(network, settings=settings, output=output)
    assert {site.status for site in read_result(SitesResult, output).at(4).values()} >= {"optimal", "cancelled"}

    monkeypatch.setattr(engine.SiteSearch, "_work", lambda *job: (started.append(job[1].batch), real_work(*job)))
    resumed = sites(network, settings=settings, output=output)
    assert resumed.sites == whole.sites == read_result(SitesResult, output).sites
    assert 0 < sum(len(batch.buses) for batch in set(started)) < len(whole.at(0))
    assert [finding.code for finding in resumed.findings] == ["resumed"]


def test_the_output_of_another_study_is_not_resumed(tmp_path):
    output = tmp_path / "sites.json"
    sites(one_line(), 0, min_pf=1.0, output=output)
    assert only_site(one_line(r_ohm=2.0), output=output).capacity_mw == pytest.approx(5.25 / 2, rel=1e-5)
    assert sites(one_line(r_ohm=2.0), 0, min_pf=1.0, output=output, resume=False).findings == ()


@pytest.mark.parametrize("pf", ["0.9", "1"])
def test_the_swedish_map_is_proven_verified_and_above_the_best_known(pf, tmp_path):
    case, output = shared("cases/mt533"), tmp_path / "sites.json"
    result = sites(read_case(case), min_pf=float(pf), output=output)
    assert len(result.sites) == 1596 and {site.status for site in result.sites} == {"optimal"}
    for known in json.loads((case / f"best_sites_pf{pf}.json").read_text())["sites"]:
        assert result.at(known["k"])[known["node"]].bound_mw >= known["capacity_mw"]
    verified = subprocess.run([sys.executable, shared("tools/verify.py"), case, output], capture_output=True, text=True)
    assert verified.returncode == 0, verified.stdout
