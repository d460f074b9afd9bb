"""Small networks on which switching helps, for the tests of the report and of Processing."""

import numpy as np

from solver_core.network.model import Generators, Lines, Network, Nodes

AWKWARD = ["=1+1", "<b>", "[% 1 %]", "$CURRENT_DATE"]


def twin_feeders(pairs=1, names=(), crs="EPSG:4326"):
    """Pairs of feeders off one source. Each weak one has a generator at its end, and a tie to a strong one.

    `names` replace the ids of the first tie, of the line that its plan opens, and of the first generator and its node.
    """
    nodes, lines, units = [("S", 0.0, 0.0, 0.0)], [], []
    for pair in range(pairs):
        for side, letter in enumerate("ab"):
            angle = 2 * np.pi * (pair + 0.45 * side) / max(pairs, 3)
            for step in (1, 2):
                nodes.append((f"{letter}{pair}.{step}", 0.1, step * np.cos(angle), step * np.sin(angle)))
                start = 0 if step == 1 else len(nodes) - 2
                rating = 400 if side else 100
                lines.append([f"to {nodes[-1][0]}", start, len(nodes) - 1, rating, True, step == 2 and not side])
        lines.append([f"tie {pair}", len(nodes) - 3, len(nodes) - 1, 400, False, True])
        units.append([f"G{pair}", len(nodes) - 3])
    node_ids, load, x, y = map(list, zip(*nodes))
    if names:
        lines[4][0], lines[1][0], units[0][0], node_ids[2] = names
    line_ids, start, end, rating, closed, switchable = map(list, zip(*lines))
    place = {"x": 13 + np.array(x) / 60, "y": 56 + np.array(y) / 110, "is_source": np.arange(len(x)) == 0}
    return Network(
        Nodes(id=node_ids, kv=10.0, p_mw=load, **(place if crs else {"is_source": place["is_source"]})),
        Lines(line_ids, start, end, r_ohm=0.3, x_ohm=0.2, rating_a=rating, closed=closed, switchable=switchable),
        Generators(id=[unit[0] for unit in units], node=[unit[1] for unit in units], s_max_mva=5.0, p_max_mw=4.0),
        name="Twins",
        crs=crs,
    )


def write_hourly(path):
    rows = [f"{0.5 + hour % 24 / 48},{hour % 12 / 11}" for hour in range(48)]
    path.write_text("\n".join(["load,generation", *rows]))
    return path
