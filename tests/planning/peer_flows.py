"""Run by the peers' Python: pandapower's load flow of each state in a JSON file, printed as JSON."""

import json
import sys
from pathlib import Path

import numpy as np
import pandapower as pp

job = json.loads(Path(sys.argv[1]).read_text())
net = pp.create_empty_network()
pp.create_buses(net, len(job["kv"]), job["kv"])
pp.create_loads(net, net.bus.index, 0.0)
pp.create_ext_grid(net, job["source"])
pp.create_lines_from_parameters(net, job["from_node"], job["to_node"], 1.0, 1.0, 1.0, 0.0, 1.0)
answers = []
for state in job["states"]:
    net.line["r_ohm_per_km"], net.line["x_ohm_per_km"] = state["r_ohm"], state["x_ohm"]
    net.line["in_service"] = state["closed"]
    net.load["p_mw"], net.load["q_mvar"], net.ext_grid["vm_pu"] = state["p_mw"], state["q_mvar"], state["v_set_pu"]
    pp.runpp(net, init="flat", tolerance_mva=1e-8, numba=False)
    amperes = 1000 * np.nan_to_num(net.res_line.i_ka.to_numpy())
    answers.append({"v_pu": list(net.res_bus.vm_pu), "amperes": list(amperes), "export": -net.res_ext_grid.p_mw[0]})
print(json.dumps(answers))
