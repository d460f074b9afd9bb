"""A network of thousands of segments on one page: its lines joined by their look, and its dots thinned out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qgis.core import (
    QgsGeometry,
    QgsLineSymbol,
    QgsProperty,
    QgsRenderContext,
    QgsSymbolLayer,
    QgsVectorLayer,
)

from ..results.sketch import Sketch
from ..results.store import ResultLayer

CROWDED_DOTS, CROWDED_LINES, PACKED_LINES = 150, 400, 5000  # features of one layer
THINNER = 0.5  # of the width of packed lines
DOTS_ACROSS, LABELS_ACROSS = 30, 6  # the longer side of the map
DOT_LAYERS = ("nodes",)
# Of the dots in one cell, the one that stays has the largest of these.
_WORST = {"v_pu": lambda v: abs(v - 1), "ik_max_ka": abs, "capacity_mw": lambda mw: -mw}


def is_crowded(layer: ResultLayer) -> bool:
    count = len(list(layer.rows))
    return (
        count > CROWDED_LINES
        if layer.geometry == "MultiLineString"
        else layer.key in DOT_LAYERS and count > CROWDED_DOTS
    )


def legible(layer: ResultLayer, span: float, *, lines_tell: bool) -> ResultLayer:
    """`span` is the longer side of the network. Where the `lines_tell` the same, plain dots are dropped."""
    if not is_crowded(layer) or layer.style is None:
        return layer
    whole = Sketch(layer)
    rows, looks = list(layer.rows), _looks(whole)
    if layer.geometry == "Point":
        rows = _thinned(layer, rows, looks, span / DOTS_ACROSS, lines_tell)
    else:
        rows = _joined(layer, _few_labels(layer, rows, span / LABELS_ACROSS), looks)
    # Sizes follow the number of features, so the style is that of the whole layer.
    # Copies: deleting rules and symbols that Python made, and still holds, would corrupt memory.
    renderer, labeling = whole.renderer.clone(), whole.labeling and whole.labeling.clone()
    if layer.geometry == "Point" and lines_tell:
        for rule in renderer.rootRule().children():
            if _is_graded(rule.filterExpression()):
                renderer.rootRule().removeChild(rule)
    if layer.geometry != "Point" and whole.featureCount() > PACKED_LINES:
        for rule in renderer.rootRule().children():
            _thin(rule.symbol())

    def style(made: QgsVectorLayer) -> None:
        made.setRenderer(renderer.clone())
        made.setLabeling(labeling.clone() if labeling else None)
        made.setLabelsEnabled(bool(labeling))

    return replace(layer, rows=rows, style=style)


def _thin(symbol: QgsLineSymbol) -> None:
    """Without its white casing, which would rub out the neighbours."""
    if symbol.symbolLayerCount() > 1:
        symbol.deleteSymbolLayer(0)
    line, key = symbol.symbolLayer(0), QgsSymbolLayer.Property.PropertyStrokeWidth
    line.setWidth(THINNER * line.width())
    if width := line.dataDefinedProperties().property(key).expressionString():
        line.setDataDefinedProperty(key, QgsProperty.fromExpression(f"{THINNER} * ({width})"))


def _is_graded(condition: str) -> bool:
    """Whether a rule is one class of a figure, as `styles.classes` writes it."""
    return condition.startswith(tuple(f'"{field}" {sign}' for field in _WORST for sign in "<>"))


def _looks(layer: Sketch) -> list[frozenset[str]]:
    """By feature, the conditions of the rules that draw it."""
    renderer, context = layer.renderer.clone(), QgsRenderContext()
    context.setExpressionContext(layer.context())
    conditions = {rule.ruleKey(): rule.filterExpression() for rule in renderer.rootRule().children()}
    renderer.startRender(context, layer.fields)
    looks = []
    for feature in layer.features:
        context.expressionContext().setFeature(feature)
        looks.append(frozenset(conditions.get(key, "") for key in renderer.legendKeysForFeature(feature, context)))
    renderer.stopRender(context)
    return [look - {""} for look in looks]


def _thinned(
    layer: ResultLayer, rows: list[Sequence[Any]], looks: list[frozenset[str]], cell: float, lines_tell: bool
) -> list[Sequence[Any]]:
    """One dot in a cell for each kind of mark, so that no broken limit is lost. Sources and labels all stay."""
    kept: dict[object, tuple[float, Sequence[Any]]] = {}
    for place, (row, look) in enumerate(zip(rows, looks)):
        values, point = dict(zip(layer.fields, row[1:])), row[0].asPoint()
        marks = frozenset(condition for condition in look if not _is_graded(condition))
        if lines_tell and not marks:
            continue
        alone = values.get("label") or values.get("is_source") or values.get("status") == "source"
        key = place if alone else (point.x() // (cell or 1), point.y() // (cell or 1), marks)
        rank = next((worst(values[field]) for field, worst in _WORST.items() if values.get(field) is not None), 0.0)
        if key not in kept or rank > kept[key][0]:
            kept[key] = rank, row
    return [row for _, row in kept.values()]


def _few_labels(layer: ResultLayer, rows: list[Sequence[Any]], cell: float) -> list[Sequence[Any]]:
    """Segments in a row reach a limit together. In a cell, one is labelled for each limit that binds or is broken."""
    if "label" not in layer.fields:
        return rows
    column, taken, few = 1 + list(layer.fields).index("label"), set(), list(rows)
    labelled = [(place, dict(zip(layer.fields, row[1:]))) for place, row in enumerate(rows) if row[column]]
    for place, values in sorted(
        labelled, key=lambda one: (not one[1].get("limit"), -(one[1].get("loading_percent") or 0))
    ):
        centre = rows[place][0].boundingBox().center()
        where = centre.x() // (cell or 1), centre.y() // (cell or 1)
        if (where, values.get("limit")) in taken:
            few[place] = (*rows[place][:column], None, *rows[place][column + 1 :])
        taken |= {(where, values.get("limit")), (where, None)}
    return few


def _joined(layer: ResultLayer, rows: list[Sequence[Any]], looks: list[frozenset[str]]) -> list[Sequence[Any]]:
    """One feature for all lines that look alike, with the figures of the first. A labelled line stays its own."""
    alike: dict[object, list[Sequence[Any]]] = {}
    for place, (row, look) in enumerate(zip(rows, looks)):
        values = dict(zip(layer.fields, row[1:]))
        alike.setdefault(place if values.get("label") else (look, values.get("rating_a")), []).append(row)
    joined: list[Sequence[Any]] = []
    for first, *others in alike.values():
        shape = QgsGeometry.collectGeometry([row[0] for row in (first, *others)])
        merged = shape.mergeLines()
        figures = [None if others and name == "id" else value for name, value in zip(layer.fields, first[1:])]
        joined.append((shape if merged.isEmpty() else merged, *figures))
    return joined
