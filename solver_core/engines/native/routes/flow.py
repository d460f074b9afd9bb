"""The most power that can flow from the generators to the loads, losses and sources, where some routes are fixed.

In a tree, power first flows towards the source and then away from it. So each place has a node for either part.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ....base.compiled import lean_kernel, record
from ..layout import UNLIMITED
from .chains import UNDECIDED, Chains

START, FINISH = 0, 1
LINK = record("capacity left", "to")  # link ^ 1 is the way back
NODE = record("current", "first level next queued group")
_TINY = 1e-9  # MW
# The links of each junction and chain come first. Then those of each end, by which power enters and leaves its chain.
_SINK, _PLACE_LINKS = 4, 6
_FALL_IN, _RISE_OUT, _FALL_OUT, _RISE_IN, _END_LINKS = 0, 2, 4, 6, 8


class Net(NamedTuple):
    links: np.ndarray
    nodes: np.ndarray  # one more than there are
    out: np.ndarray  # the links by the node that they leave


def build_net(graph: Chains) -> Net:
    junctions, chains, ends = graph.junctions[:-1], graph.chains, graph.ends
    rising = 2 + 2 * np.arange(len(junctions) + len(chains))
    at, middle = rising[ends["junction"]], np.repeat(rising[len(junctions) :], 2)
    given = np.append(junctions["gives"] + junctions["generation"], chains["gives"])
    taken = np.append(junctions["takes"], chains["takes"])
    groups: tuple[list[tuple[Any, Any, Any]], ...] = (
        [(START, rising, given), (rising, rising + 1, UNLIMITED), (rising + 1, FINISH, taken)],
        [
            (at + 1, middle + 1, ends["enters"]),
            (middle, at, ends["rises"]),
            (middle + 1, at + 1, ends["leaves"]),
            (at, middle, ends["enters"]),
        ],
        [(rising[: len(junctions)], FINISH, junctions["export"])],
    )
    table = [np.array([np.broadcast_arrays(*kind) for kind in kinds]).transpose(2, 0, 1) for kinds in groups]
    tails, heads, capacities = np.concatenate([part.reshape(-1, 3) for part in table]).T
    links = np.zeros(2 * len(tails), LINK)
    links["to"][::2], links["to"][1::2], links["capacity"][::2] = heads, tails, capacities
    tails, nodes = links["to"][np.arange(len(links)) ^ 1], np.zeros(2 * len(rising) + 3, NODE)
    out = np.argsort(tails, kind="stable").astype(np.int64)
    nodes["first"] = np.searchsorted(tails[out], np.arange(len(nodes)))
    return Net(links, nodes, out)


@lean_kernel
def most_flow(graph: Chains, net: Net, fed_by: np.ndarray) -> float:
    """The capacity of the narrowest cut, existing generation included."""
    links = net.links
    _open_links(graph, net, fed_by)
    while _find_levels(net):
        _fill(net)
    total = 0.0
    for link in range(0, len(links), 2):
        if net.nodes[links[link + 1].to].level >= 0 and net.nodes[links[link].to].level < 0:
            total += links[link].left + links[link + 1].left
    return total


@lean_kernel
def tip_of(graph: Chains, fed_by: np.ndarray, junction: int) -> int:
    """The source, or the undecided junction, at which the route from a junction ends."""
    while fed_by[junction] >= 0:
        junction = graph.ends[fed_by[junction] ^ 1].junction
    return junction


@lean_kernel
def rising_flow(graph: Chains, net: Net, end: int) -> float:
    """What the last flow sent from a junction towards a source through this end."""
    return float(net.links[_first_link(graph, end) + _RISE_IN + 1].left)


@lean_kernel
def _first_link(graph: Chains, end: int) -> int:
    return _PLACE_LINKS * (len(graph.junctions) - 1 + len(graph.chains)) + _END_LINKS * end


@lean_kernel
def _open_links(graph: Chains, net: Net, fed_by: np.ndarray) -> None:
    links, ends = net.links, graph.ends
    for link in range(len(links)):
        links[link].left = links[link].capacity
    for end in range(len(ends)):
        own, first = fed_by[ends[end].junction], _first_link(graph, end)
        if own == end:
            links[first + _FALL_IN].left = links[first + _RISE_OUT].left = 0.0
        elif own != UNDECIDED or fed_by[ends[end ^ 1].junction] == end ^ 1:
            links[first + _FALL_OUT].left = links[first + _RISE_IN].left = 0.0
    _add_losses(graph, net, fed_by)


@lean_kernel
def _add_losses(graph: Chains, net: Net, fed_by: np.ndarray) -> None:
    """Off the routes, a chain carries no more than is drawn in the group of undecided junctions that it touches."""
    junctions, chains, ends, nodes, count = graph.junctions, graph.chains, graph.ends, net.nodes, len(fed_by)
    for junction in range(count):
        nodes[junction].group, nodes[junction].current = junction, 0.0
    for chain in range(len(chains)):
        near, far = ends[2 * chain].junction, ends[2 * chain + 1].junction
        if fed_by[near] == UNDECIDED and fed_by[far] == UNDECIDED:
            nodes[_group(nodes, near)].group = _group(nodes, far)
    for junction in range(count):
        nodes[_group(nodes, junction)].current += junctions[junction].current
        if junctions[junction].generation > 0:
            nodes[_group(nodes, tip_of(graph, fed_by, junction))].current = UNLIMITED
    for summing in range(1, -1, -1):
        for chain in range(len(chains)):
            near, far = ends[2 * chain].junction, ends[2 * chain + 1].junction
            touched, current = near if fed_by[near] == UNDECIDED else far, chains[chain].current
            if fed_by[near] == 2 * chain or fed_by[far] == 2 * chain + 1:
                current = UNLIMITED
            elif fed_by[touched] == UNDECIDED:
                nodes[_group(nodes, touched)].current += summing * current
                current = nodes[_group(nodes, touched)].current
            if not summing:
                sink = net.links[_PLACE_LINKS * (count + chain) + _SINK]
                sink.left += min(chains[chain].lost, chains[chain].r * current**2)


@lean_kernel
def _group(nodes: np.ndarray, junction: int) -> int:
    while nodes[junction].group != junction:
        nodes[junction].group = nodes[nodes[junction].group].group
        junction = nodes[junction].group
    return junction


@lean_kernel
def _find_levels(net: Net) -> bool:
    """Numbers the nodes that more power can reach, by their distance. True if the finish is one."""
    links, nodes, out = net
    for node in range(len(nodes)):
        nodes[node].level, nodes[node].next = -1, nodes[node].first
    nodes[START].level, nodes[0].queued, count, done = 0, START, 1, 0
    while done < count:
        node, done = nodes[done].queued, done + 1
        for place in range(nodes[node].first, nodes[node + 1].first if node != FINISH else 0):
            link = links[out[place]]
            if link.left > _TINY and nodes[link.to].level < 0:
                nodes[link.to].level, nodes[count].queued, count = nodes[node].level + 1, link.to, count + 1
    return bool(nodes[FINISH].level >= 0)


@lean_kernel
def _fill(net: Net) -> None:
    """Dinic's step, but that the finish may be entered from any level."""
    links, nodes, out = net
    node, depth = START, 0
    while True:
        if node == FINISH:
            more = np.inf
            for step in range(depth):
                more = min(more, links[nodes[step].queued].left)
            for step in range(depth - 1, -1, -1):
                link = nodes[step].queued
                links[link].left -= more
                links[link ^ 1].left += more
                if links[link].left <= _TINY:
                    node, depth = links[link ^ 1].to, step
        elif nodes[node].next < nodes[node + 1].first:
            link = out[nodes[node].next]
            to = links[link].to
            if links[link].left > _TINY and (to == FINISH or nodes[to].level == nodes[node].level + 1):
                nodes[depth].queued, node, depth = link, to, depth + 1
            else:
                nodes[node].next += 1
        elif depth:
            depth -= 1
            node = links[nodes[depth].queued ^ 1].to
            nodes[node].next += 1
        else:
            return
