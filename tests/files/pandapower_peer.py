"""Runs in the environment that has pandapower: saves its networks, and its load flows of them and of ours.

    pandapower_peer.py FOLDER [NAME ...]

Each NAME is a function below, a pandapower network or a SimBench code, and is saved as FOLDER/NAME.json. Then every
FOLDER/*.json gets its load flow in a .flow file, and every FOLDER/*.ppc (MATPOWER's matrices as JSON) too.
"""

import json
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

CABLE = {"r_ohm_per_km": 0.2, "x_ohm_per_km": 0.12, "c_nf_per_km": 280, "max_i_ka": 0.3}
TRANSFORMER = {"sn_mva": 25, "vn_hv_kv": 110, "vn_lv_kv": 20, "vk_percent": 12, "vkr_percent": 0.4}
TAP = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}


def oberrhein_load():
    return pn.mv_oberrhein("load")


def oberrhein_generation():
    return pn.mv_oberrhein("generation")


def oberrhein_substations():
    return pn.mv_oberrhein("generation", include_substations=True)


def cigre_mv():
    return pn.create_cigre_network_mv(with_der="all")


def _transformer(net, high, low, **more):
    return pp.create_transformer_from_parameters(
        net, high, low, **{**TRANSFORMER, "pfe_kw": 30, "i0_percent": 0.5, **TAP, "tap_side": "hv", **more}
    )


def _cable(net, start, end, km=3.0, **more):
    return pp.create_line_from_parameters(net, start, end, km, **{**CABLE, **more})


def _feeder(net, start, count):
    """A chain of loaded buses; returns the last."""
    for _ in range(count):
        end = pp.create_bus(net, net.bus.vn_kv[start])
        _cable(net, start, end)
        pp.create_load(net, end, 0.9, 0.3, scaling=0.8)
        start = end
    return start


def substation():
    """Two unlike transformers in parallel between coupled busbars, and two unlike cables in parallel."""
    net = pp.create_empty_network(sn_mva=10)
    high_a, high_b, low_a, low_b = (pp.create_bus(net, kv) for kv in (110, 110, 20, 20))
    pp.create_ext_grid(net, high_a, vm_pu=1.02)
    pp.create_switch(net, high_a, high_b, "b")
    pp.create_switch(net, low_b, low_a, "b")
    _transformer(net, high_a, low_a, tap_pos=-2, shift_degree=150)
    _transformer(net, high_b, low_b, tap_pos=1, sn_mva=40, vn_lv_kv=21, shift_degree=150)
    far = _feeder(net, low_a, 1)
    _cable(net, far, low_a, 5.0, r_ohm_per_km=0.4)
    ends = _feeder(net, far, 2), _feeder(net, low_b, 3)
    pp.create_switch(net, ends[0], _cable(net, *ends, 9.0), "l", closed=False)
    return net


def equipment():
    """One of everything that is read exactly."""
    net = pp.create_empty_network(f_hz=60, sn_mva=100)
    high = pp.create_bus(net, 110, index=7)
    pp.create_ext_grid(net, high, vm_pu=0.99, va_degree=20)
    pp.create_ext_grid(net, pp.create_bus(net, 110, in_service=False), in_service=False)
    variants = [
        {"tap_side": "lv", "tap_pos": 3, "parallel": 2, "df": 0.9},
        {"tap_pos": -2, "tap_step_degree": 30, "vn_hv_kv": 115},
        {"tap_pos": 4, "tap_changer_type": "Ideal"},
        {"tap_pos": 1, "tap2_side": "lv", "tap2_pos": 2, **{k.replace("tap", "tap2"): v for k, v in TAP.items()}},
        {"tap_pos": 2, "tap_dependency_table": True, "id_characteristic_table": 0},
        {"tap_pos": 0, "i0_percent": 3},
    ]
    tips = []
    for more in variants:
        low = pp.create_bus(net, 20)
        _transformer(net, high, low, **more)
        tips.append(_feeder(net, low, 2))
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "voltage_ratio": [1.01, 1.025], "angle_deg": 0.0}
    ).assign(vk_percent=[12.5, 13.0], vkr_percent=[0.5, 0.6])
    pp.create_switch(net, tips[0], _transformer(net, high, tips[0], tap_pos=3), "t", closed=False)
    pp.create_switch(net, high, _transformer(net, high, tips[1], tap_pos=-3), "t", closed=False)
    _transformer(net, high, tips[2], tap_pos=0, in_service=False)
    net.trafo["leakage_resistance_ratio_hv"] = np.where(net.trafo.index == 5, 0.2, 0.5)
    net.trafo["leakage_reactance_ratio_hv"] = np.where(net.trafo.index == 5, 0.7, 0.5)

    pp.create_shunt(net, tips[0], q_mvar=-0.4, p_mw=0.01, vn_kv=21, step=2, max_step=3)
    pp.create_sgen(net, tips[1], 3.0, -0.5, scaling=0.7)
    pp.create_sgen(net, tips[1], 50.0, in_service=False)
    pp.create_storage(net, tips[2], 0.6, 5, q_mvar=0.1, scaling=0.5)
    pp.create_ward(net, tips[3], 0.3, 0.1, 0.2, -0.3)
    pp.create_motor(net, tips[4], 0.5, 0.85, efficiency_percent=93, loading_percent=80)
    beyond = [pp.create_bus(net, 20) for _ in range(4)]
    pp.create_impedance(net, tips[5], beyond[0], 0.01, 0.03, 5, gf_pu=0.001, bf_pu=0.02, gt_pu=0.002, bt_pu=0.05)
    pp.create_switch(net, tips[4], beyond[1], "b", z_ohm=0.5)
    pp.create_switch(net, beyond[2], tips[3], "b")
    _cable(net, beyond[3], tips[2], parallel=2, df=0.8, g_us_per_km=5)
    pp.create_loads(net, beyond, 0.5, 0.2)

    for at in ([0], [1], [0, 1]):
        tie = _cable(net, tips[0], tips[1], 12.0)
        for end in at:
            pp.create_switch(net, tips[end], tie, "l", closed=False)
    _cable(net, tips[2], tips[3], in_service=False)
    pp.create_switch(net, tips[4], tips[5], "b", closed=False)
    dead = pp.create_bus(net, 20, in_service=False)
    pp.create_load(net, dead, 5.0)
    _cable(net, dead, tips[5], 15.0)
    spare = pp.create_bus(net, 20)
    pp.create_switch(net, spare, _cable(net, tips[3], spare, 15.0), "l", closed=False)
    return net


def _network(name):
    if name[0].isdigit():
        import simbench

        net = simbench.get_simbench_net(name)
        del net["profiles"]
        return net
    return (globals().get(name) or getattr(pn, name))()


def _save_flow(net, path):
    try:
        pp.runpp(net, tolerance_mva=1e-8 / net.sn_mva, numba=False, max_iteration=30)
    except pp.LoadflowNotConverged:
        pp.runpp(net, tolerance_mva=1e-6 / net.sn_mva, numba=False, init="flat")  # tiny impedances limit the accuracy
    kv, amperes = net.bus.vn_kv, {}

    def ids(table, prefix=""):
        return net[table].ropf_id if "ropf_id" in net[table] else [f"{prefix}{index}" for index in net[table].index]

    amperes.update(zip(ids("line"), 1000 * net.res_line.i_ka.fillna(0)))
    for name, (index, trafo) in zip(ids("trafo", "trafo "), net.trafo.iterrows()):
        flow = net.res_trafo.loc[index].fillna(0)
        amperes[name] = 1000 * max(flow.i_hv_ka * kv[trafo.hv_bus] / kv[trafo.lv_bus], flow.i_lv_ka)
    losses = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "impedance"))
    voltages = {name: v for name, v in zip(ids("bus"), net.res_bus.vm_pu) if np.isfinite(v)}
    loading = dict(zip(ids("line"), net.res_line.loading_percent.fillna(0)))
    path.write_text(json.dumps({"v_pu": voltages, "current_a": amperes, "loading": loading, "losses_mw": losses}))


def main(folder, names):
    from pandapower.converter.pypower import from_ppc

    for name in names:
        pp.to_json(_network(name), str(folder / f"{name}.json"))
    for path in sorted(folder.glob("*.json")):
        _save_flow(pp.from_json(str(path)), path.with_suffix(".flow"))
    for path in sorted(folder.glob("*.ppc")):
        matrices = {name: np.array(value) for name, value in json.loads(path.read_text()).items()}
        _save_flow(from_ppc({**matrices, "baseMVA": matrices["baseMVA"].item()}), path.with_suffix(".flow"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main(Path(sys.argv[1]), sys.argv[2:])
