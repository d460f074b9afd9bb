"""Phases from plain fields: a case's tables, mapped layers and pandapower."""

import json
from dataclasses import replace

import pytest

from solver_core import InputError, Settings, flow, read_case, sites
from solver_core.network.model import Lines, Network, Nodes
from solver_core.network.phases import phases_in
from tests.support import run_peer, shared

from .feeders import Judge

BY_PHASE = Settings(by_phase=True)
LATERAL = Network(
    Nodes(id=list("sab"), kv=11.0, p_mw=[0, 0.9, 0.3], q_mvar=[0, 0, 0.1], is_source=[1, 0, 0], p_c_mw=[0, 0.3, 0]),
    Lines(["x", "y"], [0, 1], [1, 2], r_ohm=1.0, x_ohm=2.0, r0_ohm=2.5, x0_ohm=7.0, phases=["ABCN", "BN"]),
)


def test_sequence_impedances_agree_with_opendss(tmp_path):
    loads = [("a.1", 200, 0), ("a.2", 200, 0), ("a.3", 500, 0), ("b.2", 300, 100)]
    (tmp_path / "m.dss").write_text(
        "new circuit.c bus1=s basekv=11 r1=0 r0=0 x1=1e-7 x0=1e-7\n"
        "new line.x bus1=s bus2=a r1=1 x1=2 r0=2.5 x0=7 c1=0 c0=0\n"
        "new line.y bus1=a.2 bus2=b.2 phases=1 rmatrix=(1.5) xmatrix=(3.6666667) cmatrix=(0)\n"
        + "".join(f"new load.{p}{at[-1]} bus1={at} phases=1 kv=6.35 kw={p} kvar={q} vminpu=.5\n" for at, p, q in loads)
        + "set voltagebases=(11)\ncalcv\n"
    )
    assert Judge(tmp_path / "m.dss").apart_pu(flow(LATERAL, settings=BY_PHASE).nodes) < 1e-6


def test_a_balanced_study_says_that_it_is_one():
    assert [[one.code for one in flow(LATERAL, settings=own).findings] for own in (None, BY_PHASE)] == [
        ["single_phase"],
        [],
    ]


def test_phases_are_read_as_people_write_them():
    texts = {"3": (1, 2, 3), "abcn": (1, 2, 3), "L1-L3": (1, 3), "CA": (1, 3), "T": (3,), "1": None, "mono": None}
    assert {text: phases_in(text) for text in texts} == texts
    with pytest.raises(InputError, match=r"'y'.*'phases'"):
        flow(replace(LATERAL, lines=replace(LATERAL.lines, phases=["ABC", "1"])), settings=BY_PHASE)


def test_the_laterals_of_mux_take_less_than_a_balanced_study_says():
    network = read_case(shared("gis/mux_mv.gpkg"), profile="bdgd")
    node = next(one for one in flow(network, settings=BY_PHASE).nodes if list(one.v_pu_by_phase) == ["3"]).id
    balanced, by_phase = (sites(network, 0, min_pf=1, nodes=[node], settings=own).sites[0] for own in (None, BY_PHASE))
    assert by_phase.phase == 3 and by_phase.capacity_mw < 0.4 * balanced.capacity_mw and network.nodes.p_b_mw.any()


PANDAPOWER = """
import json, sys
import pandapower as pp
net = pp.create_empty_network()
a, b, c = (pp.create_bus(net, 20) for _ in range(3))
pp.create_ext_grid(net, a, s_sc_max_mva=1e8, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
for ends in ((a, b), (b, c)):
    pp.create_line_from_parameters(net, *ends, 4, .3, .35, 0, .3, r0_ohm_per_km=0.7, x0_ohm_per_km=1.3, c0_nf_per_km=0)
pp.create_asymmetric_load(net, c, 0.9, 0.2, 0.4, 0.3, 0.1, 0)
pp.create_asymmetric_sgen(net, b, 0, 0.5, 0)
def solved(kind):
    pp.to_json(net, f"{sys.argv[1]}/{kind}.json")
    pp.runpp_3ph(net, numba=False)
    print(json.dumps(net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].values.ravel().tolist()))
for kind in ("wye", "delta"):
    last = pp.create_asymmetric_load(net, b, 0.3, 0, 0.1, type=kind)
    solved(kind)
net.asymmetric_load.loc[last, "type"], net.ext_grid["s_sc_max_mva"] = "wye", 80.0
d = pp.create_bus(net, 0.4)
zero = dict(vk0_percent=3.5, vkr0_percent=1, mag0_percent=1e6, mag0_rx=0, si0_hv_partial=0.9)
pp.create_transformer_from_parameters(net, c, d, .4, 20, .4, 1.2, 4, 0, 0, shift_degree=150, vector_group="Dyn", **zero)
pp.create_asymmetric_load(net, d, 0.08, 0.01, 0.02)
solved("weak")
"""


def test_a_transformer_without_a_phase_shift_is_named():
    stepped = replace(LATERAL, nodes=replace(LATERAL.nodes, kv=[33.0, 11.0, 11.0]))
    delta_wye = replace(stepped, lines=replace(stepped.lines, shift_degree=[150, 0]))
    assert [
        [one.code for one in flow(own, settings=BY_PHASE).findings].count("windings_assumed")
        for own in (stepped, delta_wye)
    ] == [1, 0]


def test_unbalanced_loads_agree_with_pandapower(tmp_path):
    """A delta load is shared among the phases as at nominal voltages, which is right to the first order."""
    (tmp_path / "make.py").write_text(PANDAPOWER)
    printed = run_peer(tmp_path / "make.py", tmp_path).splitlines()[-3:]
    for kind, theirs, within in zip(("wye", "delta", "weak"), map(json.loads, printed), (1e-6, 2e-4, 1e-6)):
        result = flow(read_case(tmp_path / f"{kind}.json"), settings=BY_PHASE)
        assert [v_pu for node in result.nodes for v_pu in node.live_pu] == pytest.approx(theirs, abs=within)
