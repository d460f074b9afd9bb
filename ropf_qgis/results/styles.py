"""Symbols, renderers and labels for result layers. All colours can be told apart by colour-blind readers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Callable, NamedTuple

from qgis.core import (
    QgsFeatureRequest,
    QgsLabelingEngineSettings,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProject,
    QgsProperty,
    QgsRuleBasedRenderer,
    QgsSimpleLineCallout,
    QgsSimpleLineSymbolLayer,
    QgsSymbol,
    QgsSymbolLayer,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt.QtGui import QColor, QFont, QFontInfo

from solver_core.base.language import localized
from solver_core.base.limits import LIMITS
from solver_core.presentation.colours import VIRIDIS as VIRIDIS
from solver_core.presentation.colours import ramp as ramp

from ..common import tr

# Okabe and Ito's
BLUE, VERMILION, YELLOW, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#F0E442", "#009E73", "#CC79A7", "#E69F00"
INK, GREY, LIGHT_GREY, WHITE = "#222222", "#808080", "#B8B8B8", "#FFFFFF"
DARK_RED = "#7A0A2B"


class Rule(NamedTuple):
    label: str
    condition: str  # an expression over our own field names; users' text never goes into one
    symbol: QgsSymbol
    optional: bool = False  # left out of the legend when no feature meets the condition


def marker(shape: str, colour: str, size_mm: float, outline: str = WHITE, outline_mm: float = 0.2) -> QgsMarkerSymbol:
    return QgsMarkerSymbol.createSimple(
        {
            "name": shape,
            "color": colour,
            "size": str(size_mm),
            "outline_color": outline,
            "outline_width": str(outline_mm),
        }
    )


def stroke(colour: str, width_mm: float, *, dashed: bool = False, level: int = 1) -> QgsLineSymbol:
    """A line on a white casing, which hides the input layer beneath. A higher `level` is drawn later."""
    symbol = QgsLineSymbol.createSimple({"color": WHITE, "width": str(width_mm + 0.5), "joinstyle": "round"})
    line = {"line_color": colour, "line_width": str(width_mm), "joinstyle": "round", "capstyle": "round"}
    if dashed:
        line.update(use_custom_dash="1", customdash="1.2;1", capstyle="flat")
    symbol.appendSymbolLayer(QgsSimpleLineSymbolLayer.create(line))
    symbol.symbolLayer(1).setRenderingPass(0 if dashed else level)
    return symbol


def with_width(symbol: QgsLineSymbol, expression: str) -> QgsLineSymbol:
    """A `stroke` whose width in millimetres comes from an expression."""
    for part, extra in zip(symbol.symbolLayers(), (0.5, 0)):
        width = QgsProperty.fromExpression(f"{extra} + {expression}")
        part.setDataDefinedProperty(QgsSymbolLayer.Property.PropertyStrokeWidth, width)
    return symbol


def switch_marker(closing: bool) -> QgsMarkerSymbol:
    """A plus on a green disc to close, a cross on a red square to open."""
    symbol = marker("circle", GREEN, 5.2, WHITE, 0.5) if closing else marker("square", VERMILION, 4.6, WHITE, 0.5)
    sign = marker("cross" if closing else "cross2", WHITE, 2.4 if closing else 2.0, WHITE, 0.6)
    symbol.appendSymbolLayer(sign.symbolLayer(0).clone())
    return symbol


def source_rule(condition: str) -> Rule:
    return Rule(tr("Source"), condition, marker("square", INK, 3.6, WHITE, 0.4), optional=True)


def open_rule() -> Rule:
    return Rule(tr("Open line"), 'NOT "closed"', stroke(LIGHT_GREY, 0.25, dashed=True), optional=True)


def limit_rules(symbol: Callable[[str], QgsSymbol]) -> list[Rule]:
    """A rule for each limit that the field "limit" names, with the symbol made from that limit's colour."""
    return [Rule(one.title, f"\"limit\" = '{one.name}'", symbol(one.colour), True) for one in LIMITS.values()]


def node_size_mm(count: int) -> float:
    """As large as leaves room for the lines when the whole network is in view."""
    return round(min(3.2, max(1.1, 11 / max(count, 1) ** 0.27)), 1)


def classes(field: str, breaks: Sequence[float], unit: str) -> list[tuple[str, str]]:
    """The legend's label and the condition for each range that `breaks` makes, the open ends included."""
    edges = [-math.inf, *breaks, math.inf]
    found = []
    for low, high in zip(edges, edges[1:]):
        if math.isinf(low):
            found.append((tr("under {high:g}{unit}", high=high, unit=unit), f'"{field}" < {high}'))
        elif math.isinf(high):
            found.append((tr("{low:g}{unit} or more", low=low, unit=unit), f'"{field}" >= {low}'))
        else:
            found.append(
                (f"{localized(low, 'g')} – {localized(high, 'g')}{unit}", f'"{field}" >= {low} AND "{field}" < {high}')
            )
    return found


def apply_rules(layer: QgsVectorLayer, rules: Sequence[Rule], order_by: str = "") -> None:
    """Draw each feature by every rule that it meets, in ascending order of the expression `order_by`."""
    root = QgsRuleBasedRenderer.Rule(None)
    for rule in rules:
        request = QgsFeatureRequest().setFilterExpression(rule.condition).setLimit(1)
        if not rule.optional or any(True for _ in layer.getFeatures(request)):
            root.appendChild(QgsRuleBasedRenderer.Rule(rule.symbol, 0, 0, rule.condition, rule.label))
    renderer = QgsRuleBasedRenderer(root)
    if order_by:
        renderer.setOrderBy(QgsFeatureRequest.OrderBy([QgsFeatureRequest.OrderByClause(order_by, True, True)]))
        renderer.setOrderByEnabled(True)
    layer.setRenderer(renderer)


def keep_labels_whole(project: QgsProject) -> None:
    """For projects of our own making: no label runs off the edge of the map."""
    settings = project.labelingEngineSettings()
    settings.setFlag(QgsLabelingEngineSettings.Flag.UsePartialCandidates, False)
    project.setLabelingEngineSettings(settings)


def label(
    layer: QgsVectorLayer,
    field: str = "label",
    *,
    colour: str = INK,
    size_pt: float = 8,
    bold: bool = False,
    distance_mm: float = 1.5,
    priority: int = 5,
    callout: bool = False,
    by_limit: bool = False,
) -> None:
    """Label with a field's text, exactly as it is. Where labels collide, the higher `priority` (to 10) wins."""
    font = QFont(QFontInfo(QFont()).family())  # the default may be an alias, which QGIS reports as missing
    font.setBold(bold)
    text = QgsTextFormat()
    text.setFont(font)
    text.setSize(size_pt)
    text.setColor(QColor(colour))
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.9)
    text.buffer().setColor(QColor(WHITE))
    settings: Any = QgsPalLayerSettings()
    settings.fieldName, settings.priority, settings.dist = field, priority, distance_mm
    settings.setFormat(text)
    if by_limit:  # in the colour of the limit that the field "limit" names
        cases = " ".join(f"WHEN \"limit\" = '{one.name}' THEN '{one.colour}'" for one in LIMITS.values())
        colours = QgsProperty.fromExpression(f"CASE {cases} ELSE '{colour}' END")
        settings.dataDefinedProperties().setProperty(QgsPalLayerSettings.Property.Color, colours)
    on_lines = layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry
    settings.placement = QgsPalLayerSettings.Placement.AroundPoint
    if on_lines:  # beside the middle: on a short line, the label would hide what it is about
        settings.geometryGenerator = "closest_point($geometry, centroid($geometry))"
        settings.geometryGeneratorType = QgsWkbTypes.GeometryType.PointGeometry
        settings.geometryGeneratorEnabled = True
    settings.obstacleSettings().setIsObstacle(not on_lines and priority > 5)
    settings.obstacleSettings().setFactor(priority / 5)
    if callout:
        leader = QgsSimpleLineCallout()
        leader.setEnabled(True)
        leader.setOffsetFromAnchor(2.4)
        leader.setLineSymbol(QgsLineSymbol.createSimple({"color": colour, "width": "0.3"}))
        settings.setCallout(leader)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)
