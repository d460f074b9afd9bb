from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from shapely.geometry import MultiLineString

from solver_core.formats.cases import read_case
from solver_core.network.model import Lines, Network, Nodes
from solver_core.network.schematic import MAP_UNITS, schematic_layout, with_coordinates
from tests.support import matpower_case, random_network


def closed_lines_cross(network, places):
    lines = network.lines
    ends = zip(lines.from_node[lines.closed], lines.to_node[lines.closed])
    return not MultiLineString([(places[start], places[end]) for start, end in ends]).is_simple


def closest_pair(places):
    return cKDTree(places).query(places, 2)[0][:, 1].min()


def network_of(count, ends):
    start, end = np.array(ends, int).reshape(-1, 2).T
    nodes = Nodes(id=[str(node) for node in range(count)], kv=10.0, is_source=np.arange(count) == 0)
    return Network(
        nodes, Lines(id=[str(line) for line in range(len(start))], from_node=start, to_node=end, r_ohm=1, x_ohm=1)
    )


def test_the_swedish_network_has_no_crossings_and_room_for_every_node():
    network = read_case(matpower_case("case533mt_lo"))
    places = schematic_layout(network)
    assert not closed_lines_cross(network, places)
    assert closest_pair(places) > 0.4 * MAP_UNITS
    assert np.ptp(places, axis=0).max() / closest_pair(places) < 150  # 5 pixels apart on a map 750 wide


@pytest.mark.parametrize("seed", range(6))
def test_random_networks_have_no_crossings(seed):
    network = random_network(seed, nodes=20 + 25 * seed, ties=6, sources=1 + seed % 3)
    places = schematic_layout(network)
    assert not closed_lines_cross(network, places)
    assert closest_pair(places) > 0.3 * MAP_UNITS


def test_ten_thousand_nodes_have_no_crossings():
    rng = np.random.default_rng(0)
    network = network_of(
        10_000, [(0 if n % 120 == 1 else rng.integers(n - min(4, (n - 1) % 120), n), n) for n in range(1, 10_000)]
    )
    assert not closed_lines_cross(network, schematic_layout(network))


@pytest.mark.parametrize(
    "count, ends",
    [
        (2, [(0, 1)]),
        (3, []),
        (4, [(0, 1), (1, 2), (2, 0), (3, 3)]),
        (3, [(0, 1), (1, 0), (1, 2)]),
        (60, [(0, node) for node in range(1, 60)]),
    ],
    ids=["one line", "no lines", "loop and island", "parallel", "star"],
)
def test_odd_networks_get_separate_places(count, ends):
    assert closest_pair(schematic_layout(network_of(count, ends))) > 0.2 * MAP_UNITS


def test_the_layout_is_the_same_each_time():
    assert np.array_equal(schematic_layout(random_network(1)), schematic_layout(random_network(1)))


def test_coordinates_are_kept_and_a_stray_node_joins_its_neighbour():
    network = network_of(4, [(0, 1), (1, 2), (2, 3)])
    drawn = replace(network, nodes=replace(network.nodes, x=[0, 10, 20, 30], y=5.0), crs="EPSG:3006")
    assert with_coordinates(drawn) is drawn
    filled = with_coordinates(replace(drawn, nodes=replace(drawn.nodes, x=[0, 10, 20, np.nan])))
    assert (filled.nodes.x.tolist(), filled.crs) == ([0, 10, 20, 20], "EPSG:3006")
    assert with_coordinates(replace(network, crs="EPSG:3006")).crs is None
