"""Charts of a site study."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from ...base.language import tr
from ...base.limits import UNLIMITED
from ...base.terms import term
from ...network.model import Network
from ...network.schematic import with_coordinates
from ...presentation.chart_style import COLOURS, GREY, INK, LINE_COLOURS, new_chart, new_figure, say_empty
from ...presentation.words import budget_words, power, within
from ...results.sites import SitesResult

TALLEST_PERCENTILE = 97  # substations take many times more than the rest, and would flatten every other bar


def gain_share_chart(result: SitesResult) -> Figure:
    """For each budget, the share of nodes that gain at least y% over the smallest budget."""
    title = tr("Gain in capacity from switching") + (
        tr(", over K = {budget}", budget=budget_words(result.k[0])) if result.k[0] else ""
    )
    figure, axes = new_chart(title, tr("Share of nodes that gain at least this much (%)"), tr("Gain (%)"))
    for index, k in enumerate(result.k[1:], 1):
        gains = np.sort(list(result.gain_percent(k).values()))[::-1]
        if len(gains):
            label = tr(
                "K = {budget}: median {gains:.1f}%, largest {gains2:.0f}%",
                budget=budget_words(k),
                gains=np.median(gains),
                gains2=gains[0],
            )
            edges, colour = np.linspace(0, 100, len(gains) + 1), LINE_COLOURS[index % len(LINE_COLOURS)]
            axes.fill_between(edges, [*gains, gains[-1]], step="post", color=colour, alpha=0.15, linewidth=0)
            dashes = ("-", "--", "-.")[(len(result.k) - 1 - index) % 3]
            axes.step(
                edges, [*gains, gains[-1]], where="post", color=colour, linewidth=2, linestyle=dashes, label=label
            )
    axes.set_xlim(0, 100)
    if axes.get_legend_handles_labels()[0]:
        axes.set_ylim(0, max(1.0, axes.get_ylim()[1]))
        axes.legend(frameon=False, loc="upper right")
    elif len(result.k) < 2:
        say_empty(axes, tr("Study at least two numbers of switch changes to see a gain."))
    else:
        say_empty(
            axes,
            tr("No node has capacity {within} to compare with.", within=within(result.k[0])),
        )
    return figure


def capacity_share_chart(result: SitesResult) -> Figure:
    """For each budget, the share of nodes that have room for at least y MW."""
    figure, axes = new_chart(
        tr("Capacity for new {kind}", kind=term(result.kind)),
        tr("Share of nodes with room for at least this much (%)"),
        tr("Capacity (MW)"),
    )
    usual = 0.0
    for index, k in enumerate(result.k):
        sites = [site for site in result.at(k).values() if site.limit != UNLIMITED]
        capacities = np.sort([site.capacity_mw or 0.0 for site in sites])[::-1]
        if capacities.any():
            label = tr("{within}: largest {capacities}", within=within(k).capitalize(), capacities=power(capacities[0]))
            edges, colour = np.linspace(0, 100, len(capacities) + 1), LINE_COLOURS[index % len(LINE_COLOURS)]
            dashes = ("-", "--", "-.")[index % 3]
            axes.step(
                edges,
                [*capacities, capacities[-1]],
                where="post",
                color=colour,
                linewidth=2,
                linestyle=dashes,
                label=label,
            )
            usual = max(usual, min(capacities[0], 1.5 * np.percentile(capacities[capacities > 0], TALLEST_PERCENTILE)))
    axes.set_xlim(0, 100)
    if usual:
        axes.set_ylim(0, 1.08 * usual)
        axes.legend(frameon=False, loc="upper right")
    else:
        say_empty(axes, tr("No node has a capacity to show."))
    return figure


def capacity_bars_chart(result: SitesResult, network: Network) -> Figure:
    """A bar at each node, over the network: the capacity at the smallest budget, and each further budget's gain."""
    network = with_coordinates(network)
    nodes, lines, places = network.nodes, network.lines, _places(network)
    ids = [node for node in result.at(result.k[0]) if np.isfinite(places[nodes.position[node]]).all()]
    capacities = [[result.at(k)[node].capacity_mw or 0.0 for k in result.k] for node in ids]
    tops = np.maximum.accumulate(np.reshape(capacities, (len(ids), len(result.k))), axis=1)
    largest = tops.max(initial=0.0)
    tallest = min(largest, 1.5 * np.percentile(tops[tops[:, -1] > 0, -1], TALLEST_PERCENTILE)) if largest else 1.0

    figure = new_figure(8.0, 5.6)
    axes = figure.add_subplot(projection="3d")
    axes.computed_zorder = False
    figure.suptitle(
        tr("Capacity for new {kind}", kind=term(result.kind)),
        x=0.02,
        ha="left",
        color=INK,
        fontsize=11,
        fontweight="bold",
    )
    ground = np.column_stack([places, np.zeros(len(places))])
    segments = np.stack([ground[lines.from_node], ground[lines.to_node]], axis=1)
    for chosen, dashes in ((lines.closed, "-"), (~lines.closed, ":")):
        if len(drawn := segments[chosen & np.isfinite(segments).all(axis=(1, 2))]):
            axes.add_collection(Line3DCollection(drawn, colors=GREY, linewidths=0.7, linestyles=dashes, zorder=1))

    colours = [COLOURS[index % len(COLOURS)] for index in range(len(result.k))]
    heights = np.diff(np.minimum(tops, tallest), axis=1, prepend=0.0)
    site, layer = np.nonzero(heights > 1e-3 * tallest)
    if len(site):
        width = float(np.clip(0.2 / np.sqrt(len(nodes)), 0.002, 0.03))
        x, y = (places[nodes.rows(ids)][site] - width / 2).T
        bottoms = np.minimum(tops, tallest)[site, layer] - heights[site, layer]
        colour = [colours[index] for index in layer]
        axes.bar3d(x, y, bottoms, width, width, heights[site, layer], color=colour, linewidth=0, zorder=2)

    extent = np.maximum(np.nanmax(places, axis=0), 0.25)
    axes.set(xlim=(0, extent[0]), ylim=(0, extent[1]), zlim=(0, tallest), xticks=[], yticks=[], zlabel="MW")
    axes.set_box_aspect((*extent, 0.3), zoom=1.12)
    axes.view_init(elev=38, azim=-72)
    labels = [f"{(tr('Gain at ') if index else '')}K = {budget_words(k)}" for index, k in enumerate(result.k)]
    figure.legend([Patch(color=colour) for colour in colours], labels, frameon=False, loc="upper right")
    if cut := int((tops[:, -1] > tallest).sum()):
        note = tr(
            "Bars are cut at {tallest:.3g} MW; {cut} of them reach higher, up to {largest:.4g} MW.",
            tallest=tallest,
            cut=cut,
            largest=largest,
        )
        figure.text(0.02, 0.02, note, color=GREY, fontsize=9)
    return figure


def _places(network: Network) -> np.ndarray:
    """[node, (x, y)] within the unit square, at true proportions."""
    places = np.column_stack([network.nodes.x, network.nodes.y])
    if network.crs:
        from pyproj import CRS

        if CRS.from_user_input(network.crs).is_geographic:
            places[:, 0] *= np.cos(np.radians(np.nanmean(places[:, 1])))
    places -= np.nanmin(places, axis=0)
    return places / (np.nanmax(places) or 1.0)
