"""A switching plan or a load flow as layers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from qgis.core import QgsVectorLayer

from solver_core.base.language import localized
from solver_core.base.numbers import percent
from solver_core.base.settings import Settings
from solver_core.network.phases import LETTERS
from solver_core.presentation.phases import each_phase, phase_letter
from solver_core.presentation.words import budget_words, in_case
from solver_core.results.plans import FlowResult, LimitState, LineState, NodeState, SolveResult

from ..common import tr
from . import styles
from .geometry import Places, places_of
from .store import ResultLayer
from .styles import Rule

if TYPE_CHECKING:
    from solver_core.network.model import Network

PLAN_GROUP = "plan"
PHASE_CURRENTS = "phase_a_a", "phase_b_a", "phase_c_a"
LOADING_BREAKS = (25, 50, 75, 90)
LOADING_COLOURS = ("#A9B4BF", "#F3C13A", "#F08A24", "#D6331F", "#7A0A2B")
VOLTAGE_COLOURS = ("#1B7837", "#7FBF7B", "#F7F7F7", "#AF8DC3", "#762A83")  # ColorBrewer's PRGn
BROKEN_COLOUR = "#E600E6"
NEAR_LIMIT_SHARE = 0.98  # a line this close to its limit is labelled as a bottleneck
LABEL_SPACING_SHARE = 0.12  # of the network's size
THINNEST_MM, THICKEST_MM = 0.3, 1.5
NO_LABEL = None, None
SWITCH_FIELDS: dict[str, type] = dict.fromkeys(("action", "switch", "line", "label"), str)
GENERATOR_FIELDS: dict[str, type] = {
    **{"id": str, "node": str, "p_mw": float, "q_mvar": float, "p_max_mw": float},
    **{"label": str, "limit": str},
}


def plan_layers(network: Network, result: SolveResult) -> list[ResultLayer]:
    """Topmost first. Without a plan, or without a load flow of it, the layers show the broken limits."""
    places = places_of(network)
    network_layers = _network_layers(places, result, result.settings, (*result.violations, *result.binding))
    if result.total_mw is None:
        return network_layers
    return [
        switch_layer(network, result.opened, result.closed, result.switch_ids),
        *([_generator_layer(places, result)] if result.generators else []),
        *network_layers,
    ]


def flow_layers(network: Network, result: FlowResult, settings: Settings | None = None) -> list[ResultLayer]:
    return _network_layers(places_of(network), result, settings or Settings(), result.violations)


def plan_title(result: SolveResult, status: str) -> str:
    budget = budget_words(result.k)
    if result.total_mw is None:
        return tr("K = {budget}: {status}", budget=budget, status=status)
    figure = f"{localized(result.total_mw, '.2f')} MW"
    if result.settings.weights()[0] == 0 and result.losses_mw is not None:
        figure = tr("{losses_mw:.1f} kW lost", losses_mw=1000 * result.losses_mw)
    if not result.safe:
        return tr("UNSAFE plan, K = {budget}: {figure}", budget=budget, figure=figure)
    return tr("Plan, K = {budget}: {figure}, {status}", budget=budget, figure=figure, status=status)


def switch_names(switch_ids: dict[str, str], lines: Sequence[str]) -> str:
    return ", ".join(switch_ids.get(line, line) for line in lines)


def switch_layer(
    network: Network, opened: Sequence[str], closed: Sequence[str], switch_ids: dict[str, str]
) -> ResultLayer:
    places, rows = places_of(network), []
    for action, words, lines in (("close", tr("Close {}"), closed), ("open", tr("Open {}"), opened)):
        for line in lines:
            name = switch_ids.get(line, line)
            rows.append((places.middle(line), action, name, line, words.format(name)))
    return ResultLayer("switches", tr("Switch changes"), "Point", SWITCH_FIELDS, rows, _style_switches)


def _style_switches(layer: QgsVectorLayer) -> None:
    styles.apply_rules(
        layer,
        [
            Rule(tr("Close this"), "\"action\" = 'close'", styles.switch_marker(True)),
            Rule(tr("Open this"), "\"action\" = 'open'", styles.switch_marker(False)),
        ],
    )
    styles.label(layer, size_pt=10, bold=True, distance_mm=6, priority=10, callout=True)


def _generator_layer(places: Places, result: SolveResult) -> ResultLayer:
    units, rows = places.network.generators, []
    broken = _labels([state for state in result.violations if state.of_generator])
    for unit in result.generators:
        row = units.position[unit.id]
        node = places.network.nodes.id[units.node[row]]
        text = f"{localized(abs(unit.p_mw), '.2f')} MW" if abs(unit.p_mw) >= 0.005 else None
        figures = unit.p_mw, unit.q_mvar, units.p_max_mw[row]
        rows.append((places.node(node), unit.id, node, *figures, *broken.get(unit.id, (text, None))))
    fields = GENERATOR_FIELDS
    if any(unit.phase for unit in result.generators):
        rows = [(*row, phase_letter(unit.phase)) for row, unit in zip(rows, result.generators)]
        fields = {**fields, "phase": str}
    return ResultLayer("generators", tr("New generators"), "Point", fields, rows, _style_generators)


def _style_generators(layer: QgsVectorLayer) -> None:
    running, full = '"p_mw" >= 0.005', '"p_mw" >= 0.999 * "p_max_mw"'
    looks = (
        (tr("At full output"), f"{running} AND {full}", styles.BLUE, styles.WHITE),
        (tr("Held back"), f"{running} AND NOT coalesce({full}, false)", "#8CCBF0", styles.BLUE),
        (tr("Off"), f"NOT {running}", styles.WHITE, styles.BLUE),
    )
    rules = [Rule(name, test, styles.marker("triangle", fill, 4, edge, 0.3), True) for name, test, fill, edge in looks]
    rules += styles.limit_rules(lambda colour: styles.marker("circle", "transparent", 6, colour, 0.5))
    styles.apply_rules(layer, rules)
    styles.label(layer, colour=styles.BLUE, bold=True, distance_mm=2.2, priority=7, by_limit=True)


def _labels(states: Sequence[LimitState]) -> dict[str, tuple[str, str | None]]:
    """By element, the label and the name of its first limit."""
    return {
        one.element: (in_case(one.kind.symbol + one.kind.figure(one.value), one.case), one.limit)
        for one in reversed(states)
    }


def _network_layers(
    places: Places, result: SolveResult | FlowResult, settings: Settings, limits: Sequence[LimitState]
) -> list[ResultLayer]:
    """`limits` are those to label, the most important first."""
    state = places.network
    if isinstance(result, SolveResult):
        state = state.switched(result.opened, result.closed)
    return [
        _node_layer(places, result.nodes, settings, limits, result.violations),
        _line_layer(places, state, result.lines, settings, limits, result.violations),
    ]


def _node_layer(
    places: Places,
    states: Sequence[NodeState],
    settings: Settings,
    limits: Sequence[LimitState],
    violations: Sequence[LimitState],
) -> ResultLayer:
    labels = _labels(_far_apart(places, [state for state in limits if state.kind.at in ("node", "source")]))
    broken = {state.element for state in violations if state.kind.at in ("node", "source")}
    nodes, voltage = places.network.nodes, {state.id: state.v_pu for state in states}
    rows = [
        (places.node(node), node, voltage.get(node), is_source, node in broken, *labels.get(node, NO_LABEL))
        for node, is_source in zip(nodes.id, nodes.is_source)
    ]
    fields = {"id": str, "v_pu": float, "is_source": bool, "over_limit": bool, "label": str, "limit": str}
    if by_phase := {
        one.id: (*each_phase(one.limited_by_phase), one.unbalance_percent) for one in states if one.v_pu_by_phase
    }:
        rows = [(*row, *by_phase.get(str(row[1]), [None] * 4)) for row in rows]
        fields.update(dict.fromkeys(("v_a_pu", "v_b_pu", "v_c_pu", "unbalance_percent"), float))
    style = partial(_style_nodes, settings=settings)
    if by_phase:
        style = partial(_style_by_phase, worst=style, fields=[f"v_{one}_pu" for one in "abc"])
    return ResultLayer("nodes", tr("Voltage"), "Point", fields, rows, style)


def _far_apart(places: Places, states: Sequence[LimitState]) -> list[LimitState]:
    """The first of each group of neighbours, which reach a voltage limit together."""
    box = places.extent()
    least = LABEL_SPACING_SHARE * max(box.width(), box.height())
    kept: list[LimitState] = []
    for state in states:
        place = places.node(state.element)
        if all(place.distance(places.node(other.element)) > least for other in kept if other.limit == state.limit):
            kept.append(state)
    return kept


def _style_by_phase(layer: QgsVectorLayer, worst: Callable[..., None], fields: Sequence[str]) -> None:
    """The worst phase shows. Each phase is a further style, in the layer's menu."""
    manager = layer.styleManager()
    for letter, field in zip(LETTERS, fields):
        worst(layer, field=field)
        name = tr("Phase {one}", one=letter)
        for rule in layer.renderer().rootRule().children():
            if field in rule.filterExpression():
                rule.setLabel(f"{name}: {rule.label()}")
        layer.setLabelsEnabled(False)  # their figures are of the worst phase
        manager.addStyleFromLayer(name)
    worst(layer)
    manager.renameStyle(manager.currentStyle(), tr("Worst phase"))


def _style_nodes(layer: QgsVectorLayer, settings: Settings, field: str = "v_pu") -> None:
    size = styles.node_size_mm(layer.featureCount()) * 0.85
    breaks = [round(settings.v_min + (settings.v_max - settings.v_min) * fifth / 5, 3) for fifth in range(1, 5)]
    rules = [
        Rule(name, f'{test} AND NOT "is_source"', styles.marker("circle", colour, size, "#555555", 0.12))
        for (name, test), colour in zip(styles.classes(field, breaks, " pu"), VOLTAGE_COLOURS)
    ]
    unknown = styles.marker("circle", styles.LIGHT_GREY, size)
    ring = styles.marker("circle", "transparent", size + 1.6, BROKEN_COLOUR, 0.5)
    rules = [rule._replace(optional=True) for rule in rules] + [
        Rule(tr("No load flow"), '"v_pu" IS NULL AND NOT "is_source"', unknown, True),
        styles.source_rule('"is_source"'),
        Rule(tr("Breaks its limit"), '"over_limit"', ring, True),
        *styles.limit_rules(lambda colour: styles.marker("diamond", "transparent", size + 3, colour, 0.4)),
    ]
    styles.apply_rules(layer, rules, '"is_source" OR "over_limit"')
    styles.label(layer, priority=6, distance_mm=2.5, by_limit=True)


def _line_layer(
    places: Places,
    switched: Network,
    states: Sequence[LineState],
    settings: Settings,
    limits: Sequence[LimitState],
    violations: Sequence[LimitState],
) -> ResultLayer:
    near = NEAR_LIMIT_SHARE * settings.max_loading
    labels: dict[str, tuple[str, str | None]] = {
        one.id: (percent(one.loading_percent or 0.0, 1), None) for one in states if (one.loading_percent or 0) >= near
    }
    labels.update(_labels([state for state in limits if state.kind.at == "line"]))
    broken = {state.element for state in violations if state.kind.at == "line"}
    lines, flows, rows = switched.lines, {state.id: state for state in states}, []
    for line, closed, rating in zip(lines.id, lines.closed, lines.rating_a):
        flow = flows.get(line)
        figures = (flow.loading_percent, flow.current_a, flow.p_mw, flow.q_mvar) if flow else (None,) * 4
        rows.append((places.line(line), line, closed, rating, *figures, line in broken, *labels.get(line, NO_LABEL)))
    fields: dict[str, type] = {"id": str, "closed": bool}
    fields.update(dict.fromkeys(("rating_a", "loading_percent", "current_a", "p_mw", "q_mvar"), float))
    fields.update(over_limit=bool, label=str, limit=str)
    if by_phase := {one.id: each_phase(one.current_a_by_phase) for one in states if one.current_a_by_phase}:
        rows = [(*row, *by_phase.get(str(row[1]), [None] * 3)) for row in rows]
        fields.update(dict.fromkeys(PHASE_CURRENTS, float))
    # Transformers are rated far above the lines, and would leave all of those thin.
    ratings = sorted(rating for rating in lines.rating_a.tolist() if math.isfinite(rating))
    style = partial(_style_lines, widest_a=max(ratings[int(0.97 * len(ratings))], 1e-3) if ratings else 1.0)
    if by_phase:
        style = partial(_style_by_phase, worst=style, fields=PHASE_CURRENTS)
    return ResultLayer("lines", tr("Loading (width by rating)"), "MultiLineString", fields, rows, style)


def _style_lines(layer: QgsVectorLayer, widest_a: float, field: str | None = None) -> None:
    """`field` has the current of one phase, where that is to show."""
    thickest = THICKEST_MM * styles.node_size_mm(layer.featureCount()) / 2.4
    width = f'coalesce(scale_linear("rating_a", 0, {widest_a}, {THINNEST_MM}, {thickest:.2f}), {THINNEST_MM})'
    within = '"closed" AND NOT "over_limit"'
    ranges = styles.classes(field or "loading_percent", LOADING_BREAKS, "%")
    if field:
        ranges = [(name, test.replace(f'"{field}"', f'100 * "{field}" / "rating_a"')) for name, test in ranges]
    rules = [
        Rule(name, f"{within} AND {test}", styles.with_width(styles.stroke(colour, 0.9, level=level), width))
        for level, ((name, test), colour) in enumerate(zip(ranges, LOADING_COLOURS), 2)
    ]
    rules += [
        Rule(tr("Breaks its limit"), '"over_limit"', styles.stroke(BROKEN_COLOUR, thickest + 0.3, level=9), True),
        Rule(tr("Loading unknown"), f'{within} AND "loading_percent" IS NULL', styles.stroke(styles.GREY, 0.4), True),
        styles.open_rule(),
        *styles.limit_rules(lambda colour: styles.stroke(f"#66{colour[1:]}", thickest + 1.6)),  # a pale halo
    ]
    styles.apply_rules(layer, rules)
    styles.label(layer, colour=LOADING_COLOURS[-1], size_pt=9, bold=True, priority=8, by_limit=True)
