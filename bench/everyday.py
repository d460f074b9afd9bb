"""What planners ask beside the paper's table, on this tree and on the release. A run that is stopped counts as 60 s."""

from __future__ import annotations

import csv
import json
from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np

from .beside import Row, compare_rows
from .measure import CASES, has_cases
from .release import SITES_TOLERANCE

TIME_LIMIT_S = 60.0
SOLVED = {
    "mt533 K=4, net generation": "mt533 -k 4 --objective net-generation",
    "mt533 K=4, two load cases and rules": "mt533 -k 4 --hold-without-generators --max-voltage-change 2 "
    "--load-case mt533_max_load/nodes.csv",
    "mt533 K=4, export 20 MW": "mt533 -k 4 --max-export 20",
    "mt533 K=6": "mt533 -k 6",
    "mt533 K=8": "mt533 -k 8",
    "mt533 K=2, 40 plants": "mt533 -k 2 --generators everyday/mt533_40x3mw.csv",
    "mt533 K=4, 40 plants": "mt533 -k 4 --generators everyday/mt533_40x3mw.csv",
    "mt533 K=2, 100 plants": "mt533 -k 2 --generators everyday/mt533_100x1mw.csv",
    "mt533 K=0, 250 plants": "mt533 -k 0 --generators everyday/mt533_250x0.5mw.csv",
    "zh118 K=4, export 10 MW": "zh118 -k 4 --max-export 10",
    "ma136 K=4, export 25 MW": "ma136 -k 4 --max-export 25",
    "zh118 K=8": "zh118 -k 8",
}
PLANT_COUNTS, ALL_PLANTS_MW, PLANT_PF = (25, 50, 100, 250), 120.0, 0.95
OBERRHEIN, OBERRHEIN_GROWTH = "../gis/oberrhein", 4


def write_plants(folder: Path, plants: list[tuple[object, float]]) -> None:
    rows = (f"G{place},{node},{mw / PLANT_PF},{mw},{PLANT_PF}" for place, (node, mw) in enumerate(plants))
    (folder / "plants.csv").write_text("\n".join(["id,node,s_max_mva,p_max_mw,min_pf", *rows]))


def write_random_plants(count: int, folder: Path) -> None:
    """On mt533's 12 kV nodes. They share the same total, so only their number grows."""
    with (CASES / "mt533" / "nodes.csv").open(newline="") as file:
        nodes = [node["id"] for node in csv.DictReader(file) if node["kv"] == "12"]
    chosen = np.random.default_rng(count).choice(nodes, count, replace=False)
    write_plants(folder, [(node, ALL_PLANTS_MW / count) for node in chosen])


def write_oberrhein_plants(folder: Path) -> None:
    plants = [one["properties"] for one in json.loads((CASES / OBERRHEIN / "sgen.geojson").read_text())["features"]]
    write_plants(folder, [(plant["bus"], OBERRHEIN_GROWTH * plant["p_mw"]) for plant in plants])


def _with_plants(name: str, words: str, prepare: Callable[[Path], None]) -> Row:
    return Row(name, f"solve {words} --generators {{scratch}}/plants.csv", time_limit_s=TIME_LIMIT_S, prepare=prepare)


ROWS = (
    *(Row(f"solve {name}", f"solve {words}", time_limit_s=TIME_LIMIT_S) for name, words in SOLVED.items()),
    Row("sites mt533 K=6", "sites mt533 -k 6", tolerance=SITES_TOLERANCE, time_limit_s=TIME_LIMIT_S),
    Row("map Mux K=0,2,4", "sites ../gis/mux_mv.gpkg --profile bdgd -k 0,2,4", tolerance=SITES_TOLERANCE),
    *(
        _with_plants(f"growth mt533 K=2, {count} plants", "mt533 -k 2", partial(write_random_plants, count))
        for count in PLANT_COUNTS
    ),
    *(
        _with_plants(f"growth Oberrhein K={k}", f"{OBERRHEIN} --profile pandapower -k {k}", write_oberrhein_plants)
        for k in (0, 2)
    ),
)


def main() -> bool:
    return not has_cases() or compare_rows(ROWS)
