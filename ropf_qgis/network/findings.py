"""What a check found, as a list that zooms and as a layer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY, QgsRectangle, QgsVectorLayer
from qgis.PyQt.QtWidgets import QVBoxLayout, QWidget

from solver_core.base.errors import Finding, InputError
from solver_core.presentation.words import counted

from ..common import tr
from ..dock.context import Context
from ..dock.widgets import Banner, Label, Table
from ..layers.read import profile_layers
from ..results.store import ResultLayer, remove_group, write_group
from ..results.styles import BLUE, ORANGE, VERMILION, Rule, apply_rules, marker

if TYPE_CHECKING:
    from solver_core.studies.check.run import CheckResult

GROUP = "check"
MOST_OF_A_KIND = 200  # notes in the list; the layer has them all
CLOSE_UP_SHARE = 0.02  # of the network's size
_COLUMNS = ("severity", "code", "layer", "feature", "field", "message", "remedy")


def _severities() -> dict[str, str]:
    return {"error": tr("Error"), "warning": tr("Warning"), "note": tr("Note")}


def _place(finding: Finding) -> QgsGeometry | None:
    return None if finding.x is None else QgsGeometry.fromPointXY(QgsPointXY(finding.x, finding.y))


def findings_layer(findings: Sequence[Finding]) -> ResultLayer:
    def style(layer: QgsVectorLayer) -> None:
        symbols = marker("diamond", VERMILION, 5), marker("triangle", ORANGE, 3.6), marker("circle", BLUE, 2.4)
        named = zip(_severities().items(), symbols)
        rules = [Rule(label, f"\"severity\" = '{key}'", symbol, True) for (key, label), symbol in named]
        apply_rules(layer, rules, "\"severity\" = 'error'")
        layer.setDisplayExpression('"message"')

    rows = [(_place(finding), *(getattr(finding, column) for column in _COLUMNS)) for finding in findings]
    return ResultLayer("findings", tr("Findings"), "Point", dict.fromkeys(_COLUMNS, str), rows, style)


class FindingsView(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._crs = context, QgsCoordinateReferenceSystem()
        self.listed: list[Finding] = []
        self.verdict, self.detail = Banner(), Label()
        self.table = Table(["", tr("Feature"), tr("Finding")], most_rows=7)
        self.table.row_chosen.connect(self._choose)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (self.verdict, self.table, self.detail):
            layout.addWidget(widget)

    def clear(self) -> None:
        self.verdict.setText("")
        self._list([])

    def mark_out_of_date(self) -> None:
        if self.verdict.text():
            self.verdict.say(tr("The network has changed. Check it again."), "warning")

    def show_check(self, result: CheckResult) -> None:
        errors, warnings = (sum(one.severity == kind for one in result.findings) for kind in ("error", "warning"))
        if errors:
            text = tr(
                "Errors: {errors}. Warnings: {warnings}. Mend the errors before a study.",
                errors=errors,
                warnings=warnings,
            )
        else:
            text = tr(
                "Ready to study: {nodes} and {lines} (open: {open_lines}, switchable: {switchable_lines}), with"
                " {load:.2f} MW of load.",
                nodes=counted(result.counts["nodes"], "node"),
                lines=counted(result.counts["lines"], "line"),
                open_lines=result.counts["open_lines"],
                switchable_lines=result.counts["switchable_lines"],
                load=result.load_mw,
            )
            text += " " + tr("Warnings: {warnings}.", warnings=warnings) if warnings else ""
        self.verdict.say(text, "error" if errors else "warning" if warnings else "success")
        self._crs = QgsCoordinateReferenceSystem(result.crs or "")
        self._list(result.findings)
        if any(finding.x is not None for finding in result.findings):
            layers = [findings_layer(result.findings)]
            write_group(self._context.project, GROUP, tr("Network check"), layers, self._crs, alone=False)
        else:
            remove_group(self._context.project, GROUP)

    def show_refusal(self, error: InputError) -> None:
        self.verdict.say(tr("The network cannot be used as it is. {message}", message=error.message), "error")
        self._crs = QgsCoordinateReferenceSystem(getattr(error, "crs", None) or "")
        self._list(error.findings)
        self.detail.setText(str(self.listed[0]))

    def _list(self, findings: Sequence[Finding]) -> None:
        """Within a severity, the rarer kinds come first, so that hundreds of one kind hide nothing."""
        by_kind: dict[tuple[int, str], list[Finding]] = {}
        for finding in findings:
            by_kind.setdefault((list(_severities()).index(finding.severity), finding.code), []).append(finding)
        kinds = sorted(by_kind, key=lambda kind: (kind[0], len(by_kind[kind])))
        self.listed = [finding for kind in kinds for finding in _to_list(by_kind[kind])]
        names = _severities()
        rows = [(names[one.severity], (one.feature or one.layer or "")[:14], one.message) for one in self.listed]
        self.table.set_rows(rows, [None if one.severity == "note" else one.severity for one in self.listed])
        hint = tr("Click a row to read it and to zoom to it.") if findings else ""
        if len(self.listed) < len(findings):
            hint += " " + tr("The layer has {count} more of the same kinds.", count=len(findings) - len(self.listed))
        self.detail.setText(hint)

    def _choose(self, row: int) -> None:
        finding, view = self.listed[row], self._context.map
        named = ((tr("Layer"), finding.layer), (tr("feature"), finding.feature), (tr("field"), finding.field))
        where = ", ".join(f"{kind} {name}" for kind, name in named if name)
        self.detail.setText("\n".join(filter(None, (where, finding.message, finding.remedy))))
        with self._context.reporting_errors():
            if (place := _place(finding)) is not None:
                settings, whole = view.canvas.mapSettings(), QgsRectangle()
                whole.setMinimal()
                for layer in filter(QgsVectorLayer.isSpatial, profile_layers(self._context.project)):
                    whole.combineExtentWith(settings.layerExtentToOutputExtent(layer, layer.extent()))
                size = max(whole.width(), whole.height(), 0) * CLOSE_UP_SHARE or view.canvas.extent().width()
                centre = view.to_map(self._crs).transform(place.asPoint())
                view.canvas.setExtent(QgsRectangle.fromCenterAndSize(centre, size, size))
                view.canvas.refresh()
                view.canvas.flashGeometries([place], self._crs)


def _to_list(findings: list[Finding]) -> list[Finding]:
    return findings[:MOST_OF_A_KIND] if findings[0].severity == "note" else findings
