"""solve, queue and connect by phase."""

import itertools
from dataclasses import replace

import pytest

from solver_core import Application, InputError, ReservedPlant, Settings, connect, flow, queue, sites, solve, write_case
from solver_core.network.model import Generators
from solver_core.report.build import report_of
from solver_core.results.sites import Site
from tests.support import random_network

from .feeders import Judge, commands_of


def with_plants(network, nodes, **columns):
    columns = {"s_max_mva": 8.0, "p_max_mw": 8.0, "min_pf": 0.95, **columns}
    return replace(network, generators=Generators(id=nodes, node=network.nodes.rows(nodes), **columns))


def judged(master, network, plan, running):
    commands = commands_of(network, Site("n1", 0, "", 0.0, None, 0.0, plan.opened, plan.closed))
    for unit in running:
        (new,) = commands_of(network, Site(unit.id, 0, "", unit.p_mw, None, unit.q_mvar, phase=unit.phase))
        commands.append(new.replace("generator.new", f"generator.{unit.id}"))
    return Judge(master, *commands)


def test_a_plan_is_at_a_limit_in_opendss_and_is_not_called_proven(master, network):
    network = with_plants(network, ["n4", "b2", "two", "n1"], phases=[None, None, None, "C"])
    plan = solve(network, [0, 2])
    assert plan.total_mw > 1.05 * plan.steps[0].total_mw and (plan.status, plan.bound, plan.safe) == (
        "unproven",
        None,
        True,
    )
    assert [unit.phase for unit in plan.generators][::3] == [None, 3]
    judge = judged(master, network, plan, plan.generators)
    assert abs(judge.excess) < 2e-6 and judge.apart_pu(plan.nodes) < 1e-6
    assert not flow(network, opened=plan.opened, closed=plan.closed, generators=plan.generators).violations


@pytest.mark.parametrize("settings", [Settings(), Settings(independent_plants=True), Settings(loss_weight=1.0)])
def test_a_balanced_network_gets_the_balanced_plan(settings):
    network = random_network(1)
    theirs, ours = (solve(network, 2, settings=replace(settings, by_phase=one)) for one in (False, True))
    assert (
        ours.objective == pytest.approx(theirs.objective, rel=2e-3, abs=1e-5) and ours.objective <= theirs.bound + 1e-5
    )


def test_grants_hold_whatever_the_other_plants_do(master, network):
    asked = [("b2", 0.2), ("two", 2.0), ("n4", 6.0)]
    listed = [Application(node, node, f"2025-01-0{day}", mw, min_pf=1.0) for day, (node, mw) in enumerate(asked, 1)]
    result = queue(network, listed, 2)
    assert queue(network, [replace(listed[2], phases="C")], 0).generators[0].phase == 3
    assert (
        result.status == "unproven" and result.safe and [one.outcome for one in result.grants][:2] == ["full", "part"]
    )
    mixes = (mix for count in (1, 2, 3) for mix in itertools.combinations(result.generators, count))
    assert -1e-4 < max(judged(master, network, result, mix).excess for mix in mixes) < 2e-6


def test_a_request_gets_its_terms_or_a_proven_no(network):
    today, switched = sites(network, [0, 2], min_pf=1, nodes=["b2"]).sites
    yes = connect(network, (today.capacity_mw + switched.capacity_mw) / 2, node="b2", min_pf=1)
    assert (yes.answer, yes.status, yes.offer.closed, yes.offer.phase) == ("switching", "optimal", switched.closed, 2)
    no = connect(network, 1.01 * switched.capacity_mw, node="b2", min_pf=1)
    assert (no.answer, no.status) == ("no", "optimal")
    with_q = connect(network, 1.04 * today.capacity_mw, node="b2", k=0)
    assert with_q.offer.fits and -0.48 * with_q.size_mw < with_q.offer.q_mvar < 0


def test_a_plan_is_checked_in_opendss_as_a_script(tmp_path, master, network):
    network = with_plants(network, ["n4", "b2", "house"])
    network = replace(network, generators=replace(network.generators, id=["a b", "x\nshow voltages", "ö.1"]))
    plan = solve(network, 2)
    write_case(network, tmp_path / "plan.dss", plan=plan)
    assert plan.closed and Judge(master, f'redirect "{tmp_path}/plan.dss"').apart_pu(plan.nodes) < 1e-6
    assert "\nshow" not in (tmp_path / "plan.dss").read_text()
    for path, words in (
        (master, "part of your model"),
        (tmp_path / "plan.m", "by phase"),
        (tmp_path / "a.gpkg", "as .dss"),
    ):
        with pytest.raises(InputError, match=words):
            write_case(network, path, plan=plan)


def test_the_report_tells_each_phase(network):
    network = with_plants(network, ["n4", "b2"])
    results = {"flow": flow(network), "solve": solve(network, [0, 2]), "sites": sites(network, 0, nodes=["two"])}
    tables = {one.name: one for one in report_of({name: (network, one) for name, one in results.items()}).tables()}
    assert [row[-1] for row in tables["set_points"].rows] == ["ABC", "B"] and tables["sites"].rows[0][-1] in "AC"
    assert next(row for row in tables["voltages_by_phase"].rows if row[0] == "two")[2::2] == (None, None)


def test_a_tee_is_a_line_split_in_opendss(master, network):
    tee = connect(network, 0.5, at=(3000, 0), k=0, reach_m=100, min_pf=1).offer
    assert (tee.line, tee.along, tee.fits) == ("line.t2", pytest.approx(1 / 3), True)
    split = "edit line.t2 bus1=tee length=2", "new line.half bus1=n1 bus2=tee linecode=trunk length=1 units=km"
    plant = f"new generator.new bus1=tee kv=12.47 kw={1000 * tee.firm_mw} pf=1 vmaxpu=2"
    assert -1e-4 < Judge(master, *split, plant, "makebuslist", "setkvbase bus=tee kvll=12.47").excess < 2e-6


RESERVE = (
    ReservedPlant("x", "n4", 1.2, grant_mvar=-0.2),
    ReservedPlant("y", "n1", 0.25, phases="C"),
    ReservedPlant("z", "b2", 0.1, kind="load"),
)


def worst_with_reserve(master, network, site, share=1.0):
    worst = -1.0
    for mix in itertools.product((0, 1), repeat=len(RESERVE)):
        commands = commands_of(network, site, share)
        for on, one, phase in zip(mix, RESERVE, (None, 3, 2)):
            given = on * one.given_mva(1.0)
            (new,) = commands_of(network, Site(one.node, 0, "", given.real, None, given.imag, phase=phase))
            commands.append(new.replace("generator.new", f"generator.{one.id}"))
        worst = max(worst, Judge(master, *commands).excess)
    return worst


def test_what_reserved_plants_leave_holds_with_every_mix_of_them_in_opendss(master, network):
    result = sites(network, 2, min_pf=1, nodes=["n2", "a1"], reserve=RESERVE)
    assert (result.status, result.reserve_corners) == ("optimal", "every")
    for site in result.sites:
        assert worst_with_reserve(master, network, site) < 2e-6 < worst_with_reserve(master, network, site, 1.004)
    most = result.sites[1].capacity_mw
    yes, no = (connect(network, share * most, node="a1", k=2, min_pf=1, reserve=RESERVE) for share in (0.99, 1.01))
    assert yes.is_yes and (no.answer, no.status) == ("no", "optimal")
    with pytest.raises(InputError, match="phases A, C"):
        sites(network, 0, nodes=["n2"], reserve=[ReservedPlant("w", "two", 0.1)])


def test_each_limit_alone_binds_in_opendss_at_its_own_capacity(master, network):
    (site,) = sites(network, 0, min_pf=1, nodes=["b2"], by_limit=True).sites
    assert site.by_limit[site.limit] == pytest.approx(site.capacity_mw, rel=1e-3) and site.limit != "loading"
    judge = Judge(master, *commands_of(network, site, site.by_limit["loading"] / site.capacity_mw))
    judge.circuit.SetActiveElement("line.b")
    assert max(judge.circuit.ActiveCktElement.CurrentsMagAng[::2]) == pytest.approx(100, rel=1e-3)
