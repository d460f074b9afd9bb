"""The form for one change."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, Callable

from qgis.core import QgsProject
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import QLocale
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QDialog, QDialogButtonBox, QLineEdit, QVBoxLayout, QWidget

from ..common import tr
from ..dock.widgets import Banner, Form, Label
from .schema import Field, Row, Table


class ChangeDialog(QDialog):
    """Asks for the fields in `asked`. OK is refused, with the reason, until they are usable."""

    def __init__(
        self, parent: QWidget, title: str, note: str, table: Table, row: Row, asked: Collection[str], taken: set[str]
    ) -> None:
        """`taken` holds the names that other rows of the table have."""
        super().__init__(parent)
        self.setWindowTitle(title)
        self.setMinimumWidth(self.fontMetrics().averageCharWidth() * 58)
        self.row, self._table, self._taken = dict(row), table, taken
        self.inputs: dict[str, Any] = {}
        self._readers: dict[str, Callable[[], Any]] = {}
        form, self.banner = Form(), Banner()
        for field in table.fields:
            if field.name in asked:
                self.inputs[field.name], self._readers[field.name] = _input(field, row.get(field.name))
                label = "" if field.kind is bool else field.label_with_unit
                form.add(label, self.inputs[field.name], field.tooltip)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        layout.addWidget(Label(note, quiet=True))
        layout.addLayout(form)
        layout.addWidget(self.banner)
        layout.addWidget(buttons)
        next(iter(self.inputs.values())).setFocus()

    def accept(self) -> None:
        for field in self._table.fields:
            if field.name in self._readers:
                self.row[field.name] = self._readers[field.name]()
                if problem := self._problem(field, self.row[field.name]):
                    self.banner.say(f"{field.label}: {problem}", "error")
                    self.inputs[field.name].setFocus()
                    return
        super().accept()

    def _problem(self, field: Field, value: Any) -> str | None:
        if value is None:
            return tr("this needs a value.") if field.empty is None else None
        if field is self._table.fields[0] and value in self._taken:
            return tr("this name is already in use.")
        limits = self._table.range(field)
        if limits and math.isnan(value):
            return tr("this must be a number, without a unit or thousands separators.")
        if limits and not limits[0] <= value <= limits[1]:
            return self._table.range_in_words(field)
        return None


def _input(field: Field, value: Any) -> tuple[QWidget, Callable[[], Any]]:
    if field.kind is bool:
        box = QCheckBox(field.label)
        box.setChecked(bool(value))
        return box, box.isChecked
    if field.choices:
        choice = QComboBox()
        for stored, label in [(None, field.empty), *field.choices.items()]:
            choice.addItem(label, stored)
        choice.setCurrentIndex(max(0, choice.findData(value)))
        return choice, lambda: choice.currentData() or None
    if field.name == "file":
        chooser = QgsFileWidget()
        chooser.setDefaultRoot(QgsProject.instance().absolutePath())
        if QgsProject.instance().absolutePath():
            chooser.setRelativeStorage(QgsFileWidget.RelativeStorage.RelativeProject)
        chooser.setFilePath(value or "")
        chooser.lineEdit().setPlaceholderText(field.empty)
        return chooser, lambda: chooser.filePath() or None
    text = QLineEdit(placeholderText=field.empty or "")
    if field.kind is str:
        text.setText(value or "")
        return text, lambda: text.text().strip() or None
    text.setText("" if value is None else f"{value:.12g}".replace(".", QLocale().decimalPoint()))
    return text, lambda: _number(text.text())


def _number(text: str) -> float | None:
    """A point or a comma is the decimal sign. "1,500" is NaN where that could mean fifteen hundred."""
    text, locale = "".join(text.split()), QLocale()
    grouped = locale.groupSeparator() in text and len(text.rpartition(locale.groupSeparator())[2]) == 3
    if grouped and not text.lstrip("-").startswith("0"):
        return math.nan
    try:
        return float(text.replace(",", ".")) if text else None
    except ValueError:
        return math.nan
