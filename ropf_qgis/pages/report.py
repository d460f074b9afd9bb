"""The dock's Report page."""

from __future__ import annotations

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsMapLayer, QgsPrintLayout, QgsSettings
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QCheckBox, QLineEdit, QVBoxLayout

from solver_core.base.control import Progress
from solver_core.base.errors import InputError, RopfError
from solver_core.base.language import trn
from solver_core.presentation.document import Report
from solver_core.report.choices import SIGNING, TOPICS, report_keywords
from solver_core.studies.table import STUDIES

from ..common import tr
from ..dock.chart_view import ask_for_file
from ..dock.context import Context
from ..dock.fields import add_field
from ..dock.page import Page
from ..dock.widgets import Banner, Form, Label, Section, StaleBanner
from ..report.export import SUFFIXES, export_layout
from ..report.layout import add_report_layout
from ..report.letterhead import Letterhead
from ..worker import Job

LETTERHEAD_KEY = "ropf/report/{}"  # in the user's settings, since a logo belongs to no one project


class ReportPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.report: Report | None = None
        self._layout_name = ""
        about = tr("A print layout of the latest results, which you can edit, and export as PDF, PNG or SVG.")
        self.body.addWidget(Label(about, quiet=True))
        self.title = QLineEdit(placeholderText=tr("From the network's name"))
        self.organisation, self.logo, self.template = QLineEdit(), QgsFileWidget(), QgsFileWidget()
        self.logo.setFilter(tr("Pictures") + " (*.svg *.png *.jpg *.jpeg)")
        self.template.setFilter(tr("Layout templates") + " (*.qpt)")
        self.backgrounds = QCheckBox(tr("Draw the background maps"))
        form, more = Form(), Section(tr("Letterhead and backgrounds"))
        form.add(tr("Title"), self.title, tr("On the first page, and at the top of every other."))
        self.choices = {option.name: add_field(form, option) for option in SIGNING}
        sections = Section(tr("Sections"))
        self.studies = {name: QCheckBox(one.subject) for name, one in STUDIES.items() if not one.reads_network}
        ticks = QVBoxLayout()  # a form would keep a gap for each hidden one
        sections.form.addRow(ticks)
        for box in self.studies.values():
            box.setToolTip(tr("Include the latest result of this study."))
            ticks.addWidget(box)
        self.choices.update({option.name: add_field(sections.form, option) for option in TOPICS.values()})
        more.form.add(
            tr("Organisation"), self.organisation, tr("At the top of every page. Kept for all your projects.")
        )
        more.form.add(tr("Logo"), self.logo, tr("An SVG, PNG or JPEG for every page. Kept for all projects."))
        reuse = tr(
            "Restyle the first page of a report, choose Layout > Save as Template, and pick that file here. Its page "
            "size, header and footer are then used on every page of new reports."
        )
        more.form.add(tr("Template"), self.template, reuse)
        more.form.add("", self.backgrounds, tr("Put the project's visible raster and tile layers under the network."))
        self.body.addLayout(form)
        self.body.addWidget(sections)
        self.body.addWidget(more)
        self.contents = Label()
        self.stale = StaleBanner()
        self.body.addWidget(self.contents)
        self.body.addWidget(self.stale)
        self.make_button = self.button(tr("Make report"), about, self.start, main=True)
        self.body.addWidget(self.make_button)
        self.banner = Banner()
        self.body.addWidget(self.banner)
        self._afterwards = [
            self.button(tr("Export…"), tr("Save the pages, with your edits, as PDF, PNG or SVG."), self._ask_to_export),
            self.button(tr("Edit…"), tr("Open the report in QGIS's layout designer."), self.edit),
            self.button(tr("Tables…"), tr("Save every table in full, as XLSX or CSV."), self._ask_for_tables),
        ]
        self.add_row(*self._afterwards)
        self.body.addStretch()
        stored = {one.name: QgsSettings().value(LETTERHEAD_KEY.format(one.name), "", str) for one in fields(Letterhead)}
        self.organisation.setText(stored["organisation"])
        self.logo.setFilePath(stored["logo"])
        self.template.setFilePath(stored["template"])
        self._load_project()
        for box in self.studies.values():
            box.toggled.connect(self._refresh)
        context.project_changed.connect(self._load_project)
        for signal in (
            context.result_changed,
            context.network_changed,
            context.settings_changed,
            context.freshness_changed,
        ):
            signal.connect(self._refresh)

    def start(self) -> None:
        results = self.context.results
        studies = {key: (one.network, one.result) for key, one in results.items() if self._is_chosen(key)}
        if not results:
            raise InputError(tr("There is nothing to report yet. Run a study first."))
        if not studies:
            raise InputError(tr("There is nothing to report. Tick at least one study under Sections."))
        title, letterhead, project = self.title.text().strip(), self._letterhead(), self.context.project
        values = {name: field.get() for name, field in self.choices.items()}
        left_out = [name for name, box in self.studies.items() if not box.isChecked()]
        stored = {"title": title, "backgrounds": self.backgrounds.isChecked(), "studies_left_out": left_out}
        self.context.write("report", {**stored, **{name: values[name] for name in values if name != "approver"}})
        for name, value in asdict(letterhead).items():
            QgsSettings().setValue(LETTERHEAD_KEY.format(name), value)
        visible = project.layerTreeRoot().checkedLayers() if self.backgrounds.isChecked() else []
        backgrounds = [layer for layer in visible if layer.type() != QgsMapLayer.LayerType.VectorLayer]

        keywords = {**report_keywords(values), "out_of_date": [key for key in studies if self._is_stale(key)]}

        def make(progress: Any, cancel: Any) -> tuple[Report, QgsPrintLayout]:
            from solver_core.report.build import report_of

            report = report_of(studies, title=title, **keywords, progress=progress, cancel=cancel)
            progress(Progress(tr("Setting the pages")))
            return report, add_report_layout(project, report, letterhead, backgrounds, cancel)

        self._run(make, lambda made: self._show(*made), tr("Making the report"))

    def print_layout(self) -> QgsPrintLayout:
        layout = self.context.project.layoutManager().layoutByName(self._layout_name)
        if layout is None:
            raise InputError(tr("The layout was removed or renamed. Make the report again, or use Project > Layouts."))
        return layout

    def edit(self) -> None:
        self.context.iface.openLayoutDesigner(self.print_layout())

    def export(self, path: str | Path) -> None:
        layout = self.print_layout()
        self._run(lambda _, cancel: export_layout(layout, path, cancel), self._say_saved, tr("Exporting the report"))

    def export_tables(self, path: str | Path) -> None:
        from solver_core.presentation.table_files import write_tables

        if report := self.report:
            self.context.run(lambda *_: write_tables(report, path), self._say_saved, tr("Writing the tables"))

    def _letterhead(self) -> Letterhead:
        return Letterhead(self.organisation.text().strip(), self.logo.filePath(), self.template.filePath())

    def _run(self, job: Job, on_done: Callable[[Any], object], title: str) -> None:
        """A job that is cancelled leaves nothing, and that is no error."""

        def quiet(progress: Any, cancel: Any) -> Any:
            try:
                return job(progress, cancel)
            except RopfError:
                if not cancel.is_set():
                    raise
                return None

        self.context.run(quiet, lambda value: value and on_done(value), title)

    def _is_chosen(self, study: str) -> bool:
        return study in self.studies and self.studies[study].isChecked()

    def _is_stale(self, study: str) -> bool:
        studied = self.context.results[study]
        return self.context.is_stale(studied) or not self.context.other_inputs_hold(studied)

    def _show(self, report: Report, layout: QgsPrintLayout) -> None:
        self.report, self._layout_name = report, layout.name()
        made = trn(
            "“{name}” has {count} page, and is saved with the project.",
            "“{name}” has {count} pages, and is saved with the project.",
            layout.pageCollection().pageCount(),
            name=layout.name(),
        )
        self.banner.say(f"{made} {report.caution}".strip(), "warning" if report.caution else "success")
        self._refresh()

    def _load_project(self) -> None:
        stored = self.context.read("report", {})
        self.title.setText(str(stored.get("title", "")))
        self.backgrounds.setChecked(bool(stored.get("backgrounds")))
        for option in (*SIGNING, *TOPICS.values()):
            self.choices[option.name].put(stored.get(option.name, option.default))
        for name, box in self.studies.items():
            box.setChecked(name not in stored.get("studies_left_out", ()))
        self.report, self._layout_name = None, ""
        self.banner.say("")
        self._refresh()

    def _refresh(self, *_: object) -> None:
        results = {name: one for name, one in self.context.results.items() if self._is_chosen(name)}
        for name, box in self.studies.items():
            box.setVisible(name in self.context.results)
        none = tr("No study is ticked under Sections.") if self.context.results else tr("No study has been run yet.")
        names = ", ".join(study.subject.lower() for name, study in STUDIES.items() if name in results)
        self.contents.setText(tr("It will cover: {names}.", names=names) if names else none)
        self.stale.setVisible(any(map(self.context.is_stale, results.values())))
        for button in self._afterwards:
            button.setEnabled(self.report is not None)

    def _ask_to_export(self) -> None:
        if path := ask_for_file(self, tr("Export the report"), "report", SUFFIXES):
            self.export(path)

    def _ask_for_tables(self) -> None:
        if path := ask_for_file(self, tr("Save the tables"), "report", {"XLSX": ".xlsx", "CSV": ".csv"}):
            self.export_tables(path)

    def _say_saved(self, paths: list[Path]) -> None:
        more = trn(
            "Saved {paths} and {count} more file beside it.",
            "Saved {paths} and {count} more files beside it.",
            len(paths) - 1,
            paths=paths[0],
        )
        self.context.show_message(more if len(paths) > 1 else tr("Saved {paths}.", paths=paths[0]), "success")
