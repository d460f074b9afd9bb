"""Finds the closed loops that a radial model can still hold: parallel lines, also across busbar couplers."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..network.model import Lines, Network


def join_parallel_lines(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The bus of each node, and the branch of each line (-1 for a coupler within one bus)."""
    lines, node_count = network.lines, len(network.nodes)
    is_coupler = lines.closed & (lines.r_ohm == 0) & (lines.x_ohm == 0) & (lines.ratio == 1)
    is_coupler &= (lines.g_us == 0) & (lines.b_us == 0)
    busbar = _components(lines, is_coupler, node_count)
    start, end = busbar[lines.from_node], busbar[lines.to_node]
    spanning = np.flatnonzero(lines.closed & ((lines.r_ohm != 0) | (lines.x_ohm != 0)) & (start != end))
    ends = (np.minimum(start, end) * node_count + np.maximum(start, end))[spanning]
    if not is_coupler.any() and len(set(ends.tolist())) == len(ends):
        return busbar, np.arange(len(lines))

    _, first, bundle, size = np.unique(ends, return_index=True, return_inverse=True, return_counts=True)
    first_of_bundle, on_parallel_path = np.arange(len(lines)), np.zeros(len(lines), bool)
    first_of_bundle[spanning], on_parallel_path[spanning] = spanning[first[bundle]], size[bundle] > 1
    inside_bus = _couplers_on_loops(lines, is_coupler, on_parallel_path, busbar)
    line_branch = np.full(len(lines), -1)
    line_branch[~inside_bus] = np.unique(first_of_bundle[~inside_bus], return_inverse=True)[1]
    return _components(lines, inside_bus, node_count), line_branch


def _components(lines: Lines, chosen: np.ndarray, node_count: int) -> np.ndarray:
    if not chosen.any():
        return np.arange(node_count, dtype=np.int64)
    edges = (np.ones(chosen.sum()), (lines.from_node[chosen], lines.to_node[chosen]))
    return connected_components(coo_matrix(edges, shape=(node_count, node_count)), directed=False)[1].astype(np.int64)


def _couplers_on_loops(lines: Lines, is_coupler: np.ndarray, is_parallel: np.ndarray, busbar: np.ndarray) -> np.ndarray:
    """The couplers that lie between the ends of one bundle, or on a loop of couplers. The rest stay switchable."""
    neighbours: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for line in np.flatnonzero(is_coupler).tolist():
        start, end = int(lines.from_node[line]), int(lines.to_node[line])
        neighbours[start].append((end, line))
        neighbours[end].append((start, line))
    upward: dict[int, tuple[int, int, int]] = {}  # a spanning forest: depth, parent, coupler
    for root in neighbours:
        if root not in upward:
            upward[root] = (0, -1, -1)
            queue = [root]
            for node in queue:
                for other, line in neighbours[node]:
                    if other not in upward:
                        upward[other] = (upward[node][0] + 1, node, line)
                        queue.append(other)

    marked = is_coupler.copy()
    marked[[line for _, _, line in upward.values() if line >= 0]] = False
    pairs = [(int(lines.from_node[line]), int(lines.to_node[line])) for line in np.flatnonzero(marked)]
    first_end: dict[tuple[int, int], int] = {}
    for line in np.flatnonzero(is_parallel):
        ends = int(lines.from_node[line]), int(lines.to_node[line])
        for near, far in (ends, ends[::-1]):
            pairs.append((near, first_end.setdefault((busbar[near], busbar[far]), near)))
    for one, other in pairs:
        while one != other:
            if upward[one][0] < upward[other][0]:
                one, other = other, one
            _, one, line = upward[one]
            marked[line] = True
    return marked
