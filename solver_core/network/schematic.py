"""A readable layout for a network without coordinates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .model import Network

LINE_LENGTH = 100.0


def with_coordinates(network: Network) -> Network:
    """The network itself if every node has coordinates; otherwise a copy with a schematic layout and no CRS."""
    nodes = network.nodes
    if np.isfinite(nodes.x).all() and np.isfinite(nodes.y).all():
        return network
    x, y = schematic_layout(network).T
    return replace(network, nodes=replace(nodes, x=x, y=y), lines=replace(network.lines, wkb=None), crs=None)


def schematic_layout(network: Network) -> np.ndarray:
    count, lines = len(network.nodes), network.lines
    sources = np.flatnonzero(network.nodes.is_source)
    start, end = (
        np.r_[lines.from_node[lines.closed], sources],
        np.r_[lines.to_node[lines.closed], [count] * len(sources)],
    )
    graph = sparse.csr_matrix((np.ones(len(start)), (start, end)), (count + 1, count + 1))
    order, parent = csgraph.depth_first_order(graph, count, directed=False)
    depth, angle = np.zeros(count + 1), np.zeros(count + 1)
    angle[order] = np.linspace(0, 2 * np.pi, len(order))
    for node in order[1:]:
        depth[node] = depth[parent[node]] + 1
    return LINE_LENGTH * (depth * [np.cos(angle), np.sin(angle)]).T[:count]
