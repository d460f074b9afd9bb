"""Reading and checking time by format and size. Ten times the segments should take about ten times as long."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

from solver_core.formats.cases import read_case, write_case
from solver_core.network.model import Lines, Network, Nodes

SIZES = (10_000, 100_000)
FORMATS = {"Case folder": "", "GeoPackage": ".gpkg", "XLSX": ".xlsx", "MATPOWER": ".m", "pandapower JSON": ".json"}
SEGMENTS_PER_FEEDER = 500


def drawn_network(segments: int) -> Network:
    """Branching 20 kV feeders off one source, with coordinates."""
    rng, node = np.random.default_rng(0), np.arange(segments + 1)
    feeder, step = np.divmod(node[1:] - 1, SEGMENTS_PER_FEEDER)
    parent = np.where(step == 0, 0, node[1:] - np.minimum(rng.integers(1, 4, segments), step))
    p_mw = rng.uniform(0, 0.01, segments + 1).round(5)
    x, y = 400_000 + 30.0 * np.append(0, step), 6_200_000 + 200.0 * np.append(0, feeder)
    ohm = rng.uniform(0.002, 0.02, (2, segments)).round(6)
    return Network(
        Nodes(np.char.mod("n%d", node), np.array(20.0), p_mw, p_mw / 4, node == 0, x=x, y=y),
        Lines(np.char.mod("l%d", node[1:]), parent, node[1:], ohm[0], ohm[1], np.array(300.0)),
        crs="EPSG:3006",
    )


def main() -> None:
    print(f"| Format | {' | '.join(f'{size:,} segments, s' for size in SIZES)} | Ratio |")
    print("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for title, suffix in FORMATS.items():
            seconds = []
            for size in (SEGMENTS_PER_FEEDER, *SIZES):  # the first loads the reader's modules
                path = Path(folder) / f"case{size}{suffix}"
                write_case(drawn_network(size), path)
                started = time.process_time()
                network = read_case(path)
                seconds.append(time.process_time() - started)
                if len(network.lines) != size:
                    raise RuntimeError(f"{title}: read {len(network.lines)} of {size} segments")
            print(f"| {title} | {seconds[1]:.2f} | {seconds[2]:.2f} | {seconds[2] / seconds[1]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
