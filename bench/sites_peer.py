"""Run by the peers' Python for sites.py: every node's capacity by bisection over power-grid-model's batch load flow."""

from __future__ import annotations

import json
import sys
import time
from importlib.metadata import version
from typing import Any

import numpy as np

REPEATS = 3
RIGID_SOURCE_VA = 1e30
GAP = 1e-3


def build_model(job: Any) -> tuple[Any, np.ndarray]:
    """The model, and the lines' ratings in it. With nominal ratios, all can be referred to the lowest voltage level."""
    from power_grid_model import PowerGridModel, initialize_array

    def table(kind: str, first_id: int, count: int, **columns: Any) -> np.ndarray:
        rows = initialize_array("input", kind, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            rows[name] = values
        return rows

    kv, start, end, count = job["kv"], job["from_node"], job["to_node"], len(job["kv"])
    scale = kv.min() / np.minimum(kv[start], kv[end])
    line = {"from_node": start, "to_node": end, "from_status": 1, "to_status": 1, "c1": 0, "tan1": 0}
    units = {"node": np.arange(count), "status": 1, "type": 0}
    load = {"p_specified": 1e6 * job["p_mw"], "q_specified": 1e6 * job["q_mvar"]}
    tables = {
        "node": table("node", 0, count, u_rated=1000 * kv.min()),
        "line": table("line", count, len(start), **line, r1=scale**2 * job["r_ohm"], x1=scale**2 * job["x_ohm"]),
        "sym_load": table("sym_load", 2 * count, count, **units, **load),
        "sym_gen": table("sym_gen", 3 * count, count, **units, p_specified=0, q_specified=0),
        "source": table("source", 4 * count, 1, node=job["source"], status=1, u_ref=1, sk=RIGID_SOURCE_VA),
    }
    return PowerGridModel(tables), job["rating_a"] / scale


def bisect(job: Any, method: str) -> np.ndarray:
    """Each step is one batch, on every core, with a scenario for each site that is still open."""
    model, ratings = build_model(job)
    sites, low, high = job["sites"], np.zeros(len(job["sites"])), job["ceilings"].copy()
    while len(undecided := np.flatnonzero(high - low > GAP * np.maximum(low, 1e-3))):
        middle = (low[undecided] + high[undecided]) / 2
        ids = (3 * len(job["kv"]) + sites[undecided, None]).astype(np.int32)
        output = model.calculate_power_flow(
            update_data={"sym_gen": {"id": ids, "p_specified": 1e6 * middle[:, None]}},
            calculation_method=method,
            error_tolerance=1e-7,
            max_iterations=50,
            threading=0,
            continue_on_batch_error=True,
            output_component_types={"node": ["u_pu"], "line": ["i_from"]},
        )
        voltage = output["node"]["u_pu"]
        holds = ((voltage >= 0.95) & (voltage <= 1.05)).all(axis=1) & (output["line"]["i_from"] <= ratings).all(axis=1)
        if model.batch_error is not None:
            holds[model.batch_error.failed_scenarios] = False
        low[undecided[holds]], high[undecided[~holds]] = middle[holds], middle[~holds]
    return low


def fastest(job: Any) -> dict[str, Any]:
    runs = []
    for method in ("iterative_current", "newton_raphson") * REPEATS:
        started = time.perf_counter()
        capacities = bisect(job, method)
        runs.append((time.perf_counter() - started, method, capacities.tolist()))
    seconds, method, found = min(runs)
    name = f"power-grid-model {version('power-grid-model')}, {method.replace('_', ' ')}"
    return {"name": name, "seconds": seconds, "capacities": found}


if __name__ == "__main__":
    print(json.dumps(fastest(dict(np.load(sys.argv[1])))))
