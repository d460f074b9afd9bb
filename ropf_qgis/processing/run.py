"""One run of an algorithm: its progress, its log and the outputs that it has written."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureSink,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication

from solver_core.base.control import Progress
from solver_core.base.errors import Finding, RopfError
from solver_core.base.options import Option
from solver_core.base.present_state import present_state
from solver_core.base.settings import SETTINGS, Settings
from solver_core.formats.spreadsheet import csv_text
from solver_core.presentation.document import Table, Text
from solver_core.studies.study import Study

from ..common import tr
from ..layers.read import on_own_thread
from ..main_thread import is_main_thread
from ..results.store import ResultLayer, features_of, fields_of, shape_of
from .inputs import given_state, network_source
from .parameters import Given
from .rules import apply_rules
from .scenario import ChosenScenario

if TYPE_CHECKING:
    from solver_core.network.model import Network

SECONDS_BETWEEN_TEXTS = 2.0
MOST_LINES_LOGGED = 30


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """Gives a loaded output the look that it has when the dock makes it."""

    waiting: list[_Styler] = []  # QGIS owns the C++ half only, and the Python half must live until it is called

    def __init__(self, style: Callable[[QgsVectorLayer], object]) -> None:
        super().__init__()
        self._style = style
        self.waiting.append(self)

    def postProcessLayer(self, layer: QgsVectorLayer, context: Any, feedback: Any) -> None:
        self._style(layer)
        layer.triggerRepaint()
        self.waiting.remove(self)


class Run:
    """Make it on the main thread, where it copies the layers. The rest is safe on any other."""

    def __init__(self, given: Given, options: Sequence[Option], feedback: QgsProcessingFeedback) -> None:
        self.given, self.feedback, self.cancel = given, feedback, threading.Event()
        self.values, state = {one.parameter: given.value(one) for one in options}, given_state(given)
        self._scenario = ChosenScenario(given) if given.has("SCENARIO") or given.has("SCENARIO_FILE") else None
        # A load flow tries a switching on the scenario's network, which may have lines of its own.
        tried = ("opened", "closed") if self._scenario and given.algorithm.name() == "flow" else ()
        self._tried = present_state({name: state.pop(name, None) for name in tried})
        self._read = network_source(given, state, feedback.pushWarning)
        apply_rules(given, options, self.values)
        if self._scenario:
            self._scenario.combine(options, self.values, feedback)
        self.settings = Settings(**{one.name: self.values[one.parameter] for one in options if one.name in SETTINGS})
        self.outputs: dict[str, Any] = {}
        self.stage = 0, 1  # which of how many studies is running
        self._said, self._said_at = "", -math.inf

    def network(self) -> Network:
        self.feedback.setProgressText(tr("Reading the network"))
        network = on_own_thread(self._read)
        if self._scenario is None:
            return network
        scenario = self._scenario.whole(network)
        if scenario.candidates and self.values.get("CANDIDATES"):
            self.feedback.pushWarning(tr("CANDIDATES takes the place of the scenario's candidates."))
        elif scenario.candidates:
            self.values["CANDIDATES"] = scenario.candidates
        from solver_core.scenarios.changes import changed_network

        changed, tried = on_own_thread(lambda: changed_network(scenario, network)), self._tried
        if tried.opened or tried.closed:
            return replace(changed.switched(tried.opened, tried.closed), present=tried)
        return changed

    def start(self, study: Study, network: Any, inputs: Mapping[str, Any] | None = None, **more: Any) -> Any:
        """`inputs`, by option name, take the place of parameters."""
        given = {one.name: self.values[one.parameter] for one in study.options if one.parameter in self.values}
        given.update(inputs or {})
        return study.start(network, given, self.settings, progress=self.progress, cancel=self.cancel, **more)

    def progress(self, progress: Progress) -> None:
        # Batch mode and qgis_process run on the main thread, where Cancel and Ctrl+C arrive only as events.
        if is_main_thread():
            QCoreApplication.processEvents()
        fraction, limit = progress.fraction, self.settings.time_limit
        if fraction is None and limit:
            fraction = min(1.0, progress.seconds / limit)
        if fraction is not None:
            self.feedback.setProgress(100 * (self.stage[0] + fraction) / self.stage[1])
        parts = [tr(progress.message)]
        if progress.gap is not None:
            parts.append(
                tr(
                    "best {objective:.4f} MW, bound {bound:.4f} MW, gap {gap:.3%}",
                    objective=progress.objective,
                    bound=progress.bound,
                    gap=progress.gap,
                )
            )
        if progress.seconds_left is not None:
            parts.append(tr("about {seconds_left:.0f} s left", seconds_left=progress.seconds_left))
        # Each text is a line of the log.
        if (text := "; ".join(parts)) != self._said and time.monotonic() - self._said_at >= SECONDS_BETWEEN_TEXTS:
            self._said, self._said_at = text, time.monotonic()
            self.feedback.setProgressText(text)

    def say(self, blocks: Iterable[object]) -> None:
        """Log the text, the findings and the tables among these."""
        for block in blocks:
            if isinstance(block, Text):
                alarming = block.level in ("warning", "unsafe")
                (self.feedback.pushWarning if alarming else self.feedback.pushInfo)(block.text)
            elif isinstance(block, Finding):
                self.say([Text(str(block), "note" if block.severity == "note" else "warning")])
            elif isinstance(block, Table) and (rows := block.shown_rows()[:MOST_LINES_LOGGED]):
                self.feedback.pushInfo(
                    tr("{title} ({count} of {count2} rows)", title=block.title, count=len(rows), count2=len(block.rows))
                )
                for number, row in enumerate(rows):
                    cells = "; ".join(f"{column.title}: {cell}" for column, cell in zip(block.columns, row) if cell)
                    self.say([Text(cells, "warning" if number in block.flagged else "plain")])

    def write_file(self, name: str, write: Callable[..., object]) -> None:
        if path := self.given.output_file(name):
            write(path)
            self.outputs[name] = path

    def write_layer(self, name: str, layer: ResultLayer, crs: QgsCoordinateReferenceSystem, mark: str) -> None:
        """`mark` goes before the name of a loaded layer."""
        algorithm, parameters, context = self.given.algorithm, self.given.parameters, self.given.context
        sink, where = algorithm.parameterAsSink(parameters, name, context, fields_of(layer), shape_of(layer), crs)
        if sink is None:
            raise RopfError(algorithm.invalidSinkError(parameters, name))
        for feature in features_of(layer):
            if where.lower().endswith(".csv"):
                feature.setAttributes([csv_text(v) if isinstance(v, str) else v for v in feature.attributes()])
            if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                raise RopfError(
                    tr(
                        "The output '{where}' could not be written: {lasterror}",
                        where=where,
                        lasterror=sink.lastError(),
                    )
                )
        del sink  # closes the file
        self.outputs[name] = where
        if context.willLoadLayerOnCompletion(where):
            details = context.layerToLoadOnCompletionDetails(where)
            if mark:
                details.name, details.forceName = f"{mark}: {details.name}", True
            if layer.style:
                details.setPostProcessor(_Styler(layer.style))
