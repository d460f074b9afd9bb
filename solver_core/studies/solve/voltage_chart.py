"""The voltage along the feeders that a plan concerns, before and after."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...base.language import tr
from ...base.settings import Settings
from ...grid.build import build_grid
from ...grid.model import Grid
from ...grid.tree import Tree, radial_tree
from ...network.model import Network
from ...network.phases import LETTERS, is_by_phase
from ...presentation.chart_style import BLUE, GREEN, GREY, INK, VERMILION, new_figure, say_empty, style_axes
from ...presentation.phases import each_phase
from ...results.plans import LIVE_PU, NodeState, SolveResult
from ..flow.run import flow
from ..today import outline

PHASE_COLOURS = BLUE, "#E69F00", "#CC79A7"


def voltage_profile_chart(network: Network, result: SolveResult) -> Figure:
    """The base case, with the new generators off and on. "Before" has them on only if `result` includes K = 0."""
    start = next((step for step in result.steps if step.k == 0 and step.total_mw is not None), None)
    panels = [(tr("After switching"), network.switched(result.opened, result.closed), result)]
    if result.closed:
        panels.insert(0, (tr("As it stands"), network, start))  # type: ignore[arg-type]
    figure = new_figure(7.4, 4.0)
    changed = network.lines.rows([*result.opened, *result.closed])
    concerned = np.concatenate([network.lines.from_node[changed], network.lines.to_node[changed]])
    levels, counts = np.unique(network.nodes.kv, return_counts=True)
    kv = levels[counts.argmax()]
    by_phase = is_by_phase(network, result.settings)
    legend: dict[str, Any] = {}
    all_axes = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, state, plan) in zip(all_axes, panels):
        heading = title if result.closed else tr("Without switching")
        heading += tr(" (unsafe)") if plan and not plan.safe else ""
        style_axes(axes, heading, tr("Impedance from the source (Ω at {kv:g} kV)", kv=kv), tr("Voltage (pu)"))
        _draw_state(axes, state, plan, np.concatenate([concerned, network.generators.node]), kv, by_phase)
        for limit in (result.settings.v_min, result.settings.v_max):
            axes.axhline(limit, color=VERMILION, linestyle="--", linewidth=1, label=tr("Limits"))
        axes.label_outer()
        legend.update(zip(*axes.get_legend_handles_labels()[::-1]))
    if hasattr(figure, "supxlabel"):  # from matplotlib 3.4
        figure.supxlabel(" ", fontsize=16)  # keeps room for the legend
    figure.legend(legend.values(), legend.keys(), loc="lower center", ncol=len(legend), frameon=False, fontsize=9)
    return figure


def _draw_state(
    axes: Any, network: Network, plan: SolveResult | None, concerned: np.ndarray, kv: float, by_phase: bool
) -> None:
    grid = outline(network, Settings(by_phase=True)).grid if by_phase else build_grid(network)
    tree = radial_tree(grid, grid.closed)
    assert tree is not None  # both states have been through a load flow
    distance, feeder = _distances_and_feeders(network, grid, tree)
    distance *= kv**2
    chosen = np.isin(feeder, [-1, *feeder[grid.node_bus[concerned]]]) if len(concerned) else feeder >= -1
    buses = np.flatnonzero(chosen & (tree.parent >= 0))

    def curve(nodes: Sequence[NodeState], colour: str, width: float, label: str) -> np.ndarray:
        points = np.stack([distance, distance], axis=1)
        curves: list[tuple[Any, str, str]] = [([node.v_pu for node in nodes], colour, label)]
        if nodes[0].v_pu_by_phase:
            each = np.array([each_phase(node.limited_by_phase) for node in nodes], float).T
            looks = (
                [(colour, label)] * 3
                if colour == GREY
                else zip(PHASE_COLOURS, (tr("Phase {one}", one=one) for one in LETTERS))
            )
            curves = [(np.where(own > LIVE_PU, own, np.nan), shade, name) for own, (shade, name) in zip(each, looks)]
        for voltages, shade, name in curves:
            points[grid.node_bus, 1] = voltages
            segments = np.stack([points[tree.parent[buses]], points[buses]], axis=1)
            drawn = list(segments[np.isfinite(segments).all(axis=(1, 2))])
            axes.add_collection(LineCollection(drawn, colors=shade, linewidths=width, label=name))
        points[grid.node_bus, 1] = [node.v_pu for node in nodes]
        return points

    running = bool(plan and plan.generators)
    if off := flow(network, settings=Settings(by_phase=by_phase)).nodes:
        curve(
            off, GREY if running else INK, 0.8, tr("New generators off") if len(network.generators) else tr("Voltage")
        )
    if plan and running and plan.nodes:
        points = curve(plan.nodes, BLUE, 1.3, tr("New generators on"))[grid.node_bus[network.generators.node]]
        axes.scatter(*points.T, s=45, marker="^", color=GREEN, edgecolors=INK, lw=0.4, zorder=3, label=tr("Generator"))
    elif running or not off:
        say_empty(axes, tr("The load flow has no solution."))
    axes.autoscale_view()


def _distances_and_feeders(network: Network, grid: Grid, tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """By bus: per-unit impedance from its source, and its feeder's first bus, or -1 within a substation."""
    kv = np.zeros(grid.bus_count)
    kv[grid.node_bus] = network.nodes.kv
    distance, feeder = np.zeros(grid.bus_count), np.full(grid.bus_count, -1)
    for bus in tree.order[grid.is_source.sum() :]:
        parent, z = tree.parent[bus], grid.z[tree.feed[bus]]
        distance[bus], feeder[bus] = distance[parent] + abs(z), feeder[parent]
        if feeder[bus] < 0 and z != 0 and kv[bus] == kv[parent]:
            feeder[bus] = bus
    return distance, feeder
