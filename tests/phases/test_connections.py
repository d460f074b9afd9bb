"""Transformer connections, neutrals and load laws: the load flow beside OpenDSS, and the bounds beside a scan."""

import numpy as np
import pytest

from solver_core import Settings, flow, read_case, sites, solve, write_case

from .feeders import Judge, commands_of, needs_opendss
from .test_plans import with_plants
from .test_sites import check_bounds

HEAD = """
new circuit.z basekv=12.47 pu=1.02 bus1=s mvasc3=200 mvasc1=180
new linecode.t nphases=3 units=km normamps=260 cmatrix=(9 | -2 9 | -1 -2 9)
~ rmatrix=(.40 | .10 .41 | .09 .10 .40) xmatrix=(.66 | .29 .65 | .24 .27 .66)
new line.a bus1=s bus2=a linecode=t length=3 units=km
new load.a bus1=a.1 phases=1 kv=7.2 kw=150 pf=.95
"""
BEYOND = """
new line.c bus1=b bus2=c linecode=t length=1 units=km
new load.c1 bus1=c.1.2 phases=1 kv=4.16 kw=120 pf=.9 conn=delta
new load.c3 bus1=c kv=4.16 kw=300 pf=.9 conn=delta
"""
LINE = "new line.b bus1=a bus2=b linecode=t length=2 units=km\n"


def bank(conns, buses="a b"):
    return f"new transformer.t buses=({buses}) conns=({conns}) kvs=(12.47 4.16) kvas=(2000 2000) xhl=5{BEYOND}"


MODELS = {
    "wye-delta": bank("wye delta"),
    "delta-delta": bank("delta delta"),
    "unearthed wye-delta": bank("wye delta", "a.1.2.3.4 b"),
    "open wye-open delta": f"""
        new transformer.t1 phases=1 buses=(a.1 b.1.2) kvs=(7.2 4.16) kvas=(800 800) xhl=3
        new transformer.t2 phases=1 buses=(a.2 b.2.3) kvs=(7.2 4.16) kvas=(800 800) xhl=3{BEYOND}""",
    "high leg": """
        new transformer.t1 phases=1 windings=3 buses=(a.1 b.1.0 b.0.2) kvs=(7.2 .12 .12) kvas=(50 50 50)
        ~ xhl=2 xht=2 xlt=1.4
        new transformer.t2 phases=1 buses=(a.2 b.2.3) kvs=(7.2 .24) kvas=(25 25) xhl=2
        new load.m bus1=b kv=.24 kw=20 pf=.85 conn=delta""",
    "floating winding": """
        new transformer.t phases=1 buses=(a.1 b.1.2) kvs=(7.2 .24) kvas=(50 50) xhl=2
        new load.m bus1=b.1.2 phases=1 kv=.24 kw=20""",
    "three buses": f"""
        new transformer.t windings=3 buses=(a b third) conns=(wye wye delta) kvs=(12.47 4.16 .48) kvas=(2000 2000 500)
        ~ xhl=5 xht=6 xlt=3
        new load.t bus1=third kv=.48 kw=100 conn=delta{BEYOND}""",
    "autotransformer": f"new autotrans.t buses=(a b) conns=(s w) kvs=(12.47 4.16) kvas=(2000 2000) xhx=4{BEYOND}",
    "neutral": """
        new wiredata.p gmr=.0244 diam=.721 rac=.306 normamps=530 runits=mi radunits=in gmrunits=ft
        new linegeometry.g nconds=4 nphases=3 reduce=n cond=1 wire=p x=-4 h=28 units=ft cond=2 wire=p x=-1.5 h=28
        ~ cond=3 wire=p x=3 h=28 cond=4 wire=p x=0 h=24
        new line.b bus1=a.1.2.3.0 bus2=b.1.2.3.4 geometry=g length=4 units=km
        new load.b bus1=b.2.4 phases=1 kv=7.2 kw=300""",
    "star point of a load": f"{LINE}new load.b bus1=b.1.2.3.4 kv=12.47 kw=300 model=2",
    "open conductor": f"{LINE}new load.b bus1=b kv=12.47 kw=300\nopen line.b 1 2",
    "admittances": f"{LINE}new load.b bus1=b kv=12.47 kw=1500\nset loadmodel=admittance",
    "laws that step within the band": LINE
    + "".join(
        f"new load.m{m} bus1=b.{m % 3 + 1} phases=1 kv=6.9{m} kw=200 pf=.9 model={m} zipv=(.3 .3 .4 .5 .2 .3 .5)"
        " cvrwatts=.8 cvrvars=3\n"
        for m in range(1, 9)
    ),
}


def master_of(folder, text):
    needs_opendss()
    (folder / "m.dss").write_text(f"{HEAD}{text}\nset voltagebases=(12.47 4.16 .48 .208)\ncalcv\nsolve\n")
    return folder / "m.dss"


@pytest.mark.parametrize("name", MODELS)
def test_a_sound_model_agrees_with_opendss_and_has_room(tmp_path, name):
    master = master_of(tmp_path, MODELS[name])
    network = read_case(master)
    result = flow(network)
    assert Judge(master).apart_pu(result.nodes) < 1e-6 and not result.violations
    assert {one.code for one in result.findings} <= {"no_switches", "parallel_lines"}
    found = {site.node: site for site in check_bounds(network, Settings())}
    assert found["b"].status == "optimal" and found["b"].capacity_mw > 0.05


@pytest.mark.parametrize(
    ("name", "node", "others", "base"), [("delta-delta", "c", [1, 2, 0], 4160), ("neutral", "b", [3, 3, 3], 7200)]
)
def test_the_voltage_limit_holds_where_the_customers_are_connected(tmp_path, name, node, others, base):
    master = master_of(tmp_path, MODELS[name])
    network = with_plants(read_case(master), [node], min_pf=1.0)
    plan = solve(network, 0)
    write_case(network, tmp_path / "plan.dss", plan=plan)
    judge = Judge(master, f'redirect "{tmp_path}/plan.dss"')
    judge.circuit.SetActiveBus(node)
    voltage = np.asarray(judge.circuit.ActiveBus.Voltages).view(complex)
    theirs, ours = np.abs(voltage[:3] - voltage[others]) / base, next(one for one in plan.nodes if one.id == node)
    assert theirs.max() == pytest.approx(1.05, abs=1e-4) and ours.live_pu == pytest.approx(theirs, abs=1e-4)
    assert judge.apart_pu(plan.nodes) < 1e-6 and abs(max(ours.v_pu_by_phase.values()) - 1.05) > 1e-3
    assert sites(network, 0, min_pf=1, nodes=[node]).sites[0].capacity_mw == pytest.approx(plan.total_mw, rel=1e-3)


def test_a_third_winding_has_its_own_rating(tmp_path):
    (site,) = sites(read_case(master_of(tmp_path, MODELS["three buses"])), 0, min_pf=1, nodes=["third"]).sites
    assert site.limit_element == "transformer.t.third" and site.capacity_mw == pytest.approx(0.1 + 1.1 * 0.5, rel=0.03)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (f"{LINE}new generator.g bus1=b kv=12.47 kw=500 model=3 vpu=1.02 maxkvar=400 minkvar=-400", "output_held"),
        ("new transformer.t buses=(a b) conns=(delta wye) kvs=(12.47 2.4) kvas=(500 500)", "base_voltage_off"),
        (f"{LINE}new load.b bus1=b kv=12.47 kw=2500 pf=.8 model=4 cvrwatts=3 cvrvars=3", "several_load_flows"),
    ],
)
def test_what_is_assumed_is_named(tmp_path, text, code):
    assert code in [one.code for one in flow(read_case(master_of(tmp_path, text))).findings if one.assumed]


@pytest.mark.parametrize("kw", [2700, 3000])
def test_outputs_without_a_load_flow_at_a_step_of_a_law_are_no_collapse(tmp_path, kw):
    """Above its `vminpu` this load draws more, which takes it below again."""
    load = f"new load.b bus1=b kv=11.7 kw={kw} pf=.8 model=4 cvrwatts=3 cvrvars=3 vminpu=1.02 vmaxpu=1.2"
    master = master_of(tmp_path, LINE + load)
    network = read_case(master)
    (site,) = sites(network, 0, min_pf=1, nodes=["b"], settings=Settings(v_min=0.9)).sites
    assert site.limit == "loading" and abs(Judge(master, *commands_of(network, site)).excess) < 1e-4
