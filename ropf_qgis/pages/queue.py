"""The Queue page: the applications come from a layer or a file, and a button turns the result into grants."""

from __future__ import annotations

from contextlib import suppress

from qgis.core import QgsMapLayerProxyModel, QgsVectorLayer
from qgis.gui import QgsMapLayerComboBox
from qgis.PyQt.QtWidgets import QMessageBox

from solver_core.base.errors import InputError, RopfError
from solver_core.base.language import trn
from solver_core.base.settings import Settings
from solver_core.network.applications import Application
from solver_core.presentation.document import Part
from solver_core.studies.queue.result import QueueResult

from ..common import tr
from ..scenarios.applications import applications_in, applications_layer
from ..scenarios.granting import write_grants
from .study import Inputs, Run, StudyPage

LAYER_KEY = "queue_layer"
EDITS = ("repaintRequested", "layerModified", "afterRollBack")


class QueuePage(StudyPage):
    FOLDED = ("least_grant_mw", "date_order")
    COUNTS_GRANTS = True

    def set_up(self) -> None:
        self.layer_choice = QgsMapLayerComboBox()
        self.layer_choice.setFilters(QgsMapLayerProxyModel.Filter.VectorLayer)
        self.layer_choice.setAllowEmptyLayer(True, tr("The project's Applications layer"))
        self.layer_choice.setLayer(None)
        self.layer_choice.setSizeAdjustPolicy(self.layer_choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.form.add(tr("Applications"), self.layer_choice, tr("A layer or a table with the applications."))
        row = self.form.takeRow(self.layer_choice)
        self.form.insertRow(0, row.labelItem.widget(), row.fieldItem.widget())
        self.form.labelForField(self.inputs["applications"].widget).setText(tr("Or from a file"))
        self.layer_choice.activated.connect(self._on_edit)
        about = tr("Mark each applicant that gets something as granted, at that size. Later studies keep it.")
        self.grant_button = self.button(tr("Grant these…"), about, self._ask_to_grant)
        self.view.layout().insertWidget(self.view.layout().indexOf(self.view.switches), self.grant_button)
        self.view.lead_with("grants", before=self.grant_button)
        self._watched: QgsVectorLayer | None = None
        self.context.still_holds[self.study.name] = self._is_of_this_queue

    def load_inputs(self) -> None:
        self.layer_choice.setLayer(self.context.project.mapLayer(str(self.context.read(LAYER_KEY, ""))))
        super().load_inputs()

    def save_inputs(self) -> None:
        layer = self.layer_choice.currentLayer()
        self.context.write(LAYER_KEY, "" if layer is None else layer.id())
        super().save_inputs()

    def unused(self) -> tuple[str, ...]:
        return ("applications",) * (self.layer_choice.currentLayer() is not None)

    def prepare(self, inputs: Inputs, settings: Settings) -> Run:
        if (layer := self._layer()) is not None:
            inputs = {**inputs, "applications": applications_in(layer, inputs["date_order"])}
        elif not inputs["applications"]:
            raise InputError(
                tr("There are no applications. Add some on the Request page, or choose a layer or a file.")
            )
        return super().prepare(inputs, settings)

    def show_part(self, part: Part) -> None:
        super().show_part(part)
        self.grant_button.setEnabled(part.result.served > 0 and (part.result.safe or bool(part.result.overcommitted)))
        self._watch(self._layer())

    def grant(self) -> None:
        """Only an answer to the queue as it is now, since a grant rests on all the others."""
        result, layer = self._current(), self._layer()
        assert layer is not None
        write_grants(layer, result)
        words = trn(
            "{count} application is granted in the layer '{name}'.",
            "{count} applications are granted in the layer '{name}'.",
            result.served,
            name=layer.name(),
        )
        self.context.show_message(words + tr(" Save its edits to keep this.") * layer.isEditable(), "success")
        self.grant_button.setEnabled(False)

    def _ask_to_grant(self) -> None:
        result, layer = self._current(), self._layer()
        if layer is None:  # a file is never overwritten unasked
            self._ask_to_export(self.study.exports[0])
            return
        words = trn(
            "Grant {mw:.2f} MW to {count} applicant? Later studies never take it back.",
            "Grant {mw:.2f} MW to {count} applicants? Later studies never take it back.",
            result.served,
            mw=result.new_mw,
        )
        words += tr(" The grants need this plan's switch changes.") * bool(result.closed)
        words += tr(" The sharing is not proven.") * self.studied.part.verdict.unproven
        if QMessageBox.question(self, tr("Grant"), words) == QMessageBox.StandardButton.Yes:
            self.grant()

    def _current(self) -> QueueResult:
        result: QueueResult = self.studied.result
        if self.context.is_stale(self.studied) or not self._is_of_this_queue(result):
            raise InputError(tr("The network, the limits or the applications have changed. Share out the queue again."))
        return result

    def _layer(self) -> QgsVectorLayer | None:
        """None where the applications are a file, or there are none."""
        if (chosen := self.layer_choice.currentLayer()) is not None:
            return chosen
        return None if self.inputs["applications"].get() else applications_layer(self.context.project)

    def _applications(self) -> tuple[Application, ...]:
        from solver_core.formats.applications import read_applications

        path, order = self.inputs["applications"].get(), self.inputs["date_order"].get()
        if (layer := self._layer()) is not None:
            return applications_in(layer, order)
        return read_applications(path, date_order=order) if path else ()

    def _is_of_this_queue(self, result: QueueResult) -> bool:
        try:
            return self._applications() == result.applications
        except (RopfError, OSError):  # the next study says what is wrong
            return False

    def _watch(self, layer: QgsVectorLayer | None) -> None:
        if self._watched is not None:
            with suppress(RuntimeError, TypeError):  # it has been removed
                for signal in EDITS:
                    getattr(self._watched, signal).disconnect(self.check_other_inputs)
        self._watched = layer
        if layer is not None:
            for signal in EDITS:
                getattr(layer, signal).connect(self.check_other_inputs)

    def unload(self) -> None:
        self._watch(None)
