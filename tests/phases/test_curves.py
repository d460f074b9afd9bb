"""Plants that follow an inverter curve, by phase: beside OpenDSS and beside the balanced engine."""

from dataclasses import replace

import numpy as np
import pytest

from solver_core import InputError, Settings, connect, sites, solve
from solver_core.report.assumptions import _input_table
from solver_core.studies.sites.publish.about import criteria
from solver_core.studies.table import STUDIES
from tests.support import random_network

from .feeders import Judge, commands_of

NODES = ["n4", "b2", "two", "house", "works"]
WIDEST = np.tan(np.arccos(0.9))


def on_curve(master, network, site, curve, size=1.0, *more):
    """OpenDSS's worst excess at full and half output, and the Mvar at full output."""
    mw, phases = size * site.capacity_mw, [site.phase] if site.phase else [1, 2, 3]
    judge, excess, q = Judge(master, *commands_of(network, site), *more), [], 0.0
    for share in (0.5, 1.0):
        q = -WIDEST * mw * (share == 1)
        for _ in range(200):
            judge.run(f"edit generator.new kw={1000 * share * mw} kvar={1000 * q}")
            away = np.mean([judge.voltages[f"{site.node}.{phase}"] for phase in phases]) - 1
            asked = share * mw * WIDEST * np.interp(away, [-0.05, -0.02, 0.02, 0.05], [1, 0, 0, -1])
            if curve == "cos-phi-p" or abs(asked - q) < 1e-6 * mw:
                break
            q += 0.3 * (asked - q)
        excess.append(judge.excess)
    return max(excess), q


@pytest.mark.parametrize("curve", ["q-u", "cos-phi-p"])
def test_each_capacity_is_at_a_limit_in_opendss(master, network, curve):
    settings = Settings(inverter_curve=curve)
    result = sites(network, [0, 2], nodes=NODES, settings=settings)
    for site in result.sites:
        excess, q_mvar = on_curve(master, network, site, curve)
        assert excess < 2e-6 and site.q_mvar == pytest.approx(q_mvar, abs=1e-4 * site.capacity_mw)
        assert on_curve(master, network, site, curve, 1.003)[0] > 0
    assert any(site.status == "optimal" for site in result.sites) == (curve == "cos-phi-p")
    assert {one.code for one in result.findings} & {"curve_by_phase", "not_checked"} == {"curve_by_phase"}
    site = result.at(0)["b2"]
    fits, beyond = (
        connect(network, share * site.capacity_mw, node="b2", k=0, settings=settings).offer for share in (0.99, 1.01)
    )
    assert fits.fits and not beyond.fits and fits.phase == 2
    assert fits.q_mvar == pytest.approx(on_curve(master, network, site, curve, 0.99)[1], abs=1e-4)


@pytest.mark.parametrize("curve", ["q-u", "cos-phi-p"])
@pytest.mark.parametrize("seed", range(2))
def test_a_balanced_network_gives_the_balanced_answers(curve, seed):
    network = random_network(seed, generators=0, load_cases=seed % 2)
    settings = Settings(inverter_curve=curve, tolerate_existing=0.1)
    theirs, ours = (sites(network, 0, settings=replace(settings, by_phase=one)).sites for one in (False, True))
    for one, other in zip(ours, theirs):
        assert one.capacity_mw == pytest.approx(other.capacity_mw, rel=3e-3, abs=1e-4)
        assert (one.limit, one.limit_case) == (other.limit, other.limit_case)
        assert one.bound_mw is None or one.bound_mw >= other.capacity_mw


def test_what_does_not_follow_a_curve_refuses_it(network):
    with pytest.raises(InputError, match="only the site study"):
        solve(random_network(0), 0, settings=Settings(inverter_curve="cos-phi-p", by_phase=True))
    with pytest.raises(InputError, match="moving taps"):
        sites(network, 0, settings=Settings(inverter_curve="q-u", regulate=True))


def test_the_settings_shown_say_that_each_phase_was_modelled(network):
    result = sites(network, 0, min_pf=1, nodes=["n4"])
    for rows in (_input_table({STUDIES["sites"].subject: (network, result)}).rows, criteria(network, result)):
        assert dict(rows)["Model each phase"] == "yes"


@pytest.mark.parametrize("curve", ["q-u", "cos-phi-p"])
def test_an_independent_plant_stays_on_its_curve_on_the_way_up(master, network, curve):
    result = sites(network, 0, nodes=["n4", "b2"], settings=Settings(inverter_curve=curve, independent_plants=True))
    for site in result.sites:
        assert site.capacity_mw > 0.1 and site.bound_mw is None
        assert on_curve(master, network, site, curve)[0] < 2e-6


def test_a_reserved_plant_leaves_less_on_the_curve(master, network, tmp_path):
    (reserve := tmp_path / "reserve.csv").write_text("id,node,p_max_mw,min_pf\nfirst,n2,1,1\n")
    asked = {"nodes": ["n4"], "settings": Settings(inverter_curve="cos-phi-p")}
    (alone,), (site,) = (sites(network, 0, reserve=one, **asked).sites for one in (None, reserve))
    assert 0 < site.capacity_mw < alone.capacity_mw and site.q_mvar == pytest.approx(-WIDEST * site.capacity_mw)
    assert (
        on_curve(master, network, site, "cos-phi-p", 1.0, "new generator.first bus1=n2 kv=12.47 kw=1000 pf=1")[0] < 2e-6
    )
    with pytest.raises(InputError, match="reserved plants"):
        sites(network, 0, reserve=reserve, settings=Settings(inverter_curve="q-u"))
