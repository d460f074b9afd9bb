"""Writes Oberrhein's tables as CSV, with more kinds of equipment, and prints pandapower's voltages. A peer script."""

import json
import sys
from pathlib import Path

import pandapower as pp
import pandapower.networks

net = pandapower.networks.mv_oberrhein("generation")
net.trafo.loc[114, ["tap_side", "tap_pos", "parallel", "vn_lv_kv"]] = "lv", 1, 2, 20.5
net.line.loc[3, ["parallel", "g_us_per_km"]] = 2, 5.0
net.load.loc[5, "in_service"] = False
pp.create_shunt(net, 103, q_mvar=-0.4, p_mw=0.002, step=2, max_step=2, vn_kv=21)
pp.create_storage(net, 174, p_mw=0.5, q_mvar=0.1, max_e_mwh=1)
coupled, low = pp.create_bus(net, 20), pp.create_bus(net, 0.4)
pp.create_switch(net, 194, coupled, "b")
pp.create_switch(net, coupled, pp.create_transformer(net, coupled, low, "0.63 MVA 20/0.4 kV", tap_pos=2), "t")
pp.create_load(net, low, 0.4, 0.1)
pp.runpp(net, tolerance_mva=1e-10)
for name in ("bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "shunt", "storage", "gen", "trafo3w"):
    net[name].drop(columns="geo", errors="ignore").to_csv(Path(sys.argv[1]) / f"{name}.csv", index_label="pp_index")
print(json.dumps({str(bus): v_pu for bus, v_pu in net.res_bus.vm_pu.items()}))
