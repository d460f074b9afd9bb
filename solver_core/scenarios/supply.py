"""What a hand-made switching does to supply: a loop or a dark area is refused with the switches that mend it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ..base.errors import Finding, InputError
from ..base.language import tr, trn
from ..grid.build import build_grid
from ..grid.part import without_nodes
from ..grid.tree import radial_tree
from ..intake.naming import listed
from ..network.model import Network


class SwitchingError(InputError):
    """The switching is not radial. Operating any of `lines` helps."""

    def __init__(self, message: str, network: Network, lines: np.ndarray) -> None:
        names = [network.lines.switch_id[line] or network.lines.id[line] for line in lines]
        super().__init__(f"{message} {listed(names)}." if names else message)
        self.lines = tuple(network.lines.id[lines])


def without_lost_nodes(network: Network, closed_before: np.ndarray, out_of_service: Sequence[str]) -> Network:
    """`network`, if it is radial. Nodes cut off for good by `out_of_service` are left out, with a warning."""
    lines = network.lines
    supplied = _supplied(network, lines.closed)
    if not supplied.all():
        ties = ~lines.closed & lines.switchable & (supplied[lines.from_node] != supplied[lines.to_node])
        in_service = closed_before | lines.closed
        in_service[lines.rows(out_of_service)] = False
        dark = trn(
            "{count} node with {p_mw:.3f} MW of load has no supply",
            "{count} nodes with {p_mw:.3f} MW of load have no supply",
            (~supplied).sum(),
            p_mw=network.nodes.p_mw[~supplied].sum(),
        )
        if ties.any():
            raise SwitchingError(tr("{dark}. Close one of", dark=dark), network, np.flatnonzero(ties))
        if (_supplied(network, in_service) & ~supplied).any():
            raise SwitchingError(
                tr("{dark}, and the switches that could restore it are locked.", dark=dark), network, ties.nonzero()[0]
            )
        network = _part(network, supplied, tr("{dark}, and no switch can restore it, so they are left out", dark=dark))

    grid = build_grid(network)
    if radial_tree(grid, grid.closed) is None:
        lines, newly_closed = network.lines, lines.id[lines.closed & ~closed_before]
        for line in (lines.position[name] for name in newly_closed if name in lines.position):
            if len(loop := _switches_on_loop(network, line)):
                name = lines.switch_id[line] or lines.id[line]
                raise SwitchingError(tr("Closing {name} makes a loop. Open one of", name=name), network, loop)
        raise InputError(tr("The closed lines form a loop with no other switch on it. Open the line again."))
    return network


def _graph(network: Network, chosen: np.ndarray) -> tuple[csr_matrix, np.ndarray]:
    """The chosen lines, with all sources as one vertex, and the vertex of each node."""
    is_source, count = network.nodes.is_source, len(network.nodes)
    vertex = np.where(is_source, is_source.argmax(), np.arange(count))
    ends = vertex[network.lines.from_node[chosen]], vertex[network.lines.to_node[chosen]]
    return coo_matrix((np.ones(chosen.sum()), ends), shape=(count, count)).tocsr(), vertex


def _supplied(network: Network, closed: np.ndarray) -> np.ndarray:
    graph, vertex = _graph(network, closed)
    part = connected_components(graph, directed=False)[1][vertex]
    return part == part[network.nodes.is_source.argmax()]


def _switches_on_loop(network: Network, line: int) -> np.ndarray:
    lines = network.lines
    others = lines.closed & (np.arange(len(lines)) != line)
    graph, vertex = _graph(network, others)
    starts, ends = vertex[lines.from_node], vertex[lines.to_node]
    towards_start = breadth_first_order(graph, starts[line], directed=False)[1]
    on_path, node = np.zeros(len(vertex), bool), ends[line]
    while node >= 0:
        on_path[node], node = True, towards_start[node]
    return np.flatnonzero(others & lines.switchable & on_path[starts] & on_path[ends])


def _part(network: Network, kept: np.ndarray, why: str) -> Network:
    lost = ", ".join([*network.nodes.id[~kept], *network.generators.id[~kept[network.generators.node]]])
    warning = Finding("warning", "out_of_supply", f"{why}: {lost}.")
    return replace(without_nodes(network, ~kept), findings=(*network.findings, warning))
