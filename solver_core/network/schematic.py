"""A readable layout for a network without coordinates.

Each branch of the tree starts in a wedge of its own, so no closed lines cross, and branches that a tie joins start
side by side. Forces then spread the nodes evenly, in steps too short for any node to pass through a line.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from .model import Network

MAP_UNITS = 100.0  # for one spacing, the usual distance between neighbouring nodes; lengths below are in spacings
REACH = 1.8  # nodes push each other within this distance
LINE_REACH = 0.8  # and lines push nodes
LONGEST_STEP = 0.25
PULL, TIE_PULL = 0.22, 0.06
AREA_PER_NODE = 2.0
STRETCH = 1.2  # screens and pages are wider than tall
WORK = 200_000  # nodes times rounds, which keeps a large network quick


@lru_cache(maxsize=2)
def with_coordinates(network: Network) -> Network:
    """The network with a place for every node. Where most nodes have none, that is a schematic layout, with no CRS."""
    nodes, lines = network.nodes, network.lines
    placed = np.isfinite(nodes.x) & np.isfinite(nodes.y)
    if placed.all():
        return network
    if placed.mean() < 0.5:
        x, y = schematic_layout(network).T
        return replace(
            network, nodes=replace(nodes, x=x, y=y), lines=replace(lines, wkb=np.full(len(lines), None)), crs=None
        )
    graph, known = _graph(lines.from_node, lines.to_node, len(nodes)), np.flatnonzero(placed)
    nearest = csgraph.dijkstra(graph, directed=False, indices=known, min_only=True, return_predecessors=True)[2]
    nearest[nearest < 0] = known[0]
    return replace(network, nodes=replace(nodes, x=nodes.x[nearest], y=nodes.y[nearest]))


def schematic_layout(network: Network) -> np.ndarray:
    """[node, (x, y)], the same each time. Loops and islands are laid out too."""
    count, lines = len(network.nodes), network.lines
    if count < 2:
        return np.zeros((count, 2))
    tree = _Tree(network)
    start, end = lines.from_node, lines.to_node
    is_tie = (tree.parent[start] != end) & (tree.parent[end] != start) & (start != end)
    ties = np.array([start[is_tie], end[is_tie]])
    child = np.flatnonzero(tree.parent[:count] < count)
    places = tree.fan_out(tree.directions(ties))[:count]
    places = _spread(places, np.array([tree.parent[child], child]), ties, int(np.clip(WORK // count, 12, 300)))
    xy = np.c_[places.real, places.imag]
    return np.round(MAP_UNITS * (xy - xy.min(axis=0)), 4)


class _Tree:
    """The closed lines as one tree, under a made-up root that comes after the network's nodes."""

    def __init__(self, network: Network) -> None:
        self.root, lines = len(network.nodes), network.lines
        start, end = lines.from_node[lines.closed], lines.to_node[lines.closed]
        part = csgraph.connected_components(_graph(start, end, self.root), directed=False)[1]
        sources_first = np.argsort(~network.nodes.is_source, kind="stable")
        heads = sources_first[np.unique(part[sources_first], return_index=True)[1]]
        graph = _graph(np.r_[start, heads], np.r_[end, np.full(len(heads), self.root)], self.root + 1)
        order, self.parent = csgraph.breadth_first_order(graph, self.root, directed=False)
        self.downwards = list(zip(order[1:].tolist(), self.parent[order[1:]].tolist()))
        self.parent[self.root] = self.root
        self.size = self._subtree_sums(np.ones(self.root + 1))

    def directions(self, ties: np.ndarray) -> np.ndarray:
        """The middle of each node's wedge, with siblings in the order that gave the shortest ties."""
        rng = np.random.default_rng(0)
        best = angle = self._angles(np.arange(self.root + 1.0))
        rounds = int(np.clip(WORK // self.root, 12, 200)) if ties.size else 0
        for _ in range(rounds):
            turn = np.angle(np.exp(1j * (angle[ties[1]] - angle[ties[0]])))
            wish = self._subtree_sums(np.bincount(ties.ravel(), np.r_[turn, -turn], self.root + 1))
            ends = self._subtree_sums(np.bincount(ties.ravel(), minlength=self.root + 1))
            angle = self._angles(angle + rng.random(len(angle)) * wish / np.maximum(ends, 1))
            best = min(best, angle, key=lambda one: abs(np.diff(np.exp(1j * one[ties]), axis=0)).sum())
        return best

    def fan_out(self, angle: np.ndarray) -> np.ndarray:
        """Places as complex numbers. Each level lies far enough out for it and those within it to have room."""
        depth = self._path_sums(np.ones(self.root + 1)).astype(int)
        level = np.bincount(depth)
        radius = np.sqrt(AREA_PER_NODE * (np.cumsum(level) - level / 2) / np.pi)
        step = np.maximum(np.diff(radius, prepend=0), 0.6)[depth]
        places = self._path_sums(step * np.exp(1j * angle))
        return places.real * STRETCH + 1j * places.imag / STRETCH

    def _angles(self, key: np.ndarray) -> np.ndarray:
        """Siblings share their parent's wedge by size, in the order of `key`."""
        order = np.lexsort((key[:-1], self.parent[:-1]))
        before = np.cumsum(self.size[order]) - self.size[order]
        offset = np.zeros(self.root + 1)
        offset[order] = 0.5 + before - before[np.searchsorted(self.parent[order], self.parent[order])]
        return 2 * np.pi * (self._path_sums(offset) + self.size / 2) / self.size[self.root]

    def _subtree_sums(self, values: np.ndarray) -> np.ndarray:
        sums = values.tolist()
        for node, parent in reversed(self.downwards):
            sums[parent] += sums[node]
        return np.array(sums)

    def _path_sums(self, values: np.ndarray) -> np.ndarray:
        sums = [0 * values[0]] * len(values)
        own = values.tolist()
        for node, parent in self.downwards:
            sums[node] = sums[parent] + own[node]
        return np.array(sums)


def _graph(start: np.ndarray, end: np.ndarray, count: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(start)), (start, end)), (count, count))


def _spread(places: np.ndarray, lines: np.ndarray, ties: np.ndarray, rounds: int) -> np.ndarray:
    count = len(places)
    step = np.zeros(count, complex)
    for done in range(rounds):
        index = _index(places)
        first, second = index.query_pairs(REACH, output_type="ndarray").T
        apart = places[first] - places[second]
        push = _unit(apart) * (REACH - abs(apart)) ** 2 / REACH
        force = _total(first, push, count) - _total(second, push, count)
        for (start, end), strength in ((lines, PULL), (ties, TIE_PULL)):
            along = places[end] - places[start]
            pull = strength * _unit(along) * np.minimum(abs(along), 3)
            force += _total(start, pull, count) - _total(end, pull, count)
        node, start, end, share = _near_lines(places, index, lines)
        away = places[node] - (1 - share) * places[start] - share * places[end]
        gap, away = abs(away), _unit(away)
        push = 3 * away * np.maximum(LINE_REACH - gap, 0) * (share > 0) * (share < 1)
        force += _total(node, push, count) - _total(start, (1 - share) * push, count) - _total(end, share * push, count)

        step = 0.7 * step + 0.15 * force
        step = _unit(step) * np.minimum(abs(step), LONGEST_STEP * min(1, 0.2 + 3 * (1 - done / rounds)))
        # The node and both ends of the line stay on their own sides of the middle of the gap.
        mover, towards = np.r_[node, start, end], np.r_[-away, away, away]
        middle = np.tile(places[node] - away * gap / 2, 3)
        closing = (step[mover] * towards.conj()).real
        room = np.maximum(((middle - places[mover]) * towards.conj()).real - np.tile(0.1 * gap, 3), 0)
        blocked = closing > room
        allowed = np.ones(count)
        np.minimum.at(allowed, mover[blocked], room[blocked] / closing[blocked])
        step *= allowed
        places = places + step
    return places


def _near_lines(places: np.ndarray, index: cKDTree, lines: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each node that is near a line which does not end at it: the node, the line's ends, and how far along it lies."""
    along = places[lines[1]] - places[lines[0]]
    pieces = abs(along).astype(int) + 1
    line = np.repeat(np.arange(len(pieces)), pieces)
    piece = np.arange(len(line)) - (np.cumsum(pieces) - pieces)[line]
    middles = places[lines[0, line]] + along[line] * (piece + 0.5) / pieces[line]
    near = index.sparse_distance_matrix(_index(middles), 0.5 + 2 * LONGEST_STEP, output_type="ndarray")
    node, line = np.divmod(np.unique(near["i"] * len(places) + line[near["j"]]), len(places))
    foreign = (node != lines[0, line]) & (node != lines[1, line])
    node, line = node[foreign], line[foreign]
    start, end = lines[:, line]
    return node, start, end, np.clip(((places[node] - places[start]) / along[line]).real, 0, 1)


def _index(places: np.ndarray) -> cKDTree:
    return cKDTree(np.c_[places.real, places.imag])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (abs(vectors) + 1e-300)


def _total(rows: np.ndarray, vectors: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(rows, vectors.real, count) + 1j * np.bincount(rows, vectors.imag, count)
