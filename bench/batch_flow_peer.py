"""Run by the peers' Python for batch_flow.py: times power-grid-model on the same hours, and prints JSON."""

from __future__ import annotations

import json
import sys
import time
from importlib.metadata import version
from typing import Any

import numpy as np

REPEATS = 3
RIGID_SOURCE_VA = 1e30


def timings(job: Any) -> list[tuple[str, float, float]]:
    from power_grid_model import PowerGridModel, initialize_array

    def table(kind: str, first_id: int, count: int, **columns: Any) -> np.ndarray:
        rows = initialize_array("input", kind, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            rows[name] = values
        return rows

    # With nominal ratios, the network referred to one voltage level is the same in per unit.
    kv, start, end, load = job["kv"], job["from_node"], job["to_node"], 1e6 * job["load"]
    scale, count = (kv.min() / np.minimum(kv[start], kv[end])) ** 2, len(kv)
    ends = {"from_node": start, "to_node": end, "from_status": 1, "to_status": 1}
    ohms = {"r1": scale * job["r_ohm"], "x1": scale * job["x_ohm"], "c1": 0, "tan1": 0}
    idle = {"status": 1, "type": 0, "p_specified": 0, "q_specified": 0}
    model = PowerGridModel(
        {
            "node": table("node", 0, count, u_rated=1000 * kv.min()),
            "line": table("line", count, len(start), **ends, **ohms),
            "sym_load": table("sym_load", 3 * count, count, node=np.arange(count), **idle),
            "source": table("source", 4 * count, 1, node=job["source"], status=1, u_ref=1, sk=RIGID_SOURCE_VA),
        }
    )
    update = {"sym_load": {"p_specified": load.real.copy(), "q_specified": load.imag.copy()}}
    found = []
    for method in ("iterative_current", "newton_raphson"):
        seconds = []
        for _ in range(REPEATS):
            started = time.perf_counter()
            output = model.calculate_power_flow(
                update_data=update,
                calculation_method=method,
                error_tolerance=float(job["tolerance"]),
                output_component_types={"node": ["u_pu"], "line": ["i_from"]},
            )
            seconds.append(time.perf_counter() - started)
        difference = float(np.abs(output["node"]["u_pu"] - job["voltage"]).max())
        name = f"power-grid-model {version('power-grid-model')}, {method.replace('_', ' ')}"
        found.append((name, min(seconds), difference))
    return found


if __name__ == "__main__":
    print(json.dumps(timings(np.load(sys.argv[1]))))
