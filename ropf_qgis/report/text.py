"""Fonts and labels for the layout, and how much room their text takes. Lengths are millimetres."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qgis.core import QgsLayout, QgsLayoutItemLabel, QgsTextFormat
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor, QFont, QFontInfo, QFontMetricsF

INK, GREY, RULE, PAPER, ACCENT, ALARM = "#222222", "#5F6368", "#C9CED3", "#F1F4F6", "#00598C", "#A33A00"
FAMILIES = ("Arial", "Helvetica", "Liberation Sans", "Noto Sans", "DejaVu Sans Condensed", "DejaVu Sans")
MEASURING_PIXELS = 400  # large, so that hinting does not distort the widths
POINT_MM = 25.4 / 72
SLACK = 1.03  # QGIS versions, and the devices that they draw on, differ a little


@dataclass(frozen=True)
class Style:
    points: float
    bold: bool = False
    colour: str = INK

    @cached_property
    def font(self) -> QFont:
        font = QFont(next((name for name in FAMILIES if QFontInfo(QFont(name)).family() == name), QFont().family()))
        font.setPointSizeF(self.points)
        font.setBold(self.bold)
        return font

    def text_format(self) -> QgsTextFormat:
        text_format = QgsTextFormat()
        text_format.setFont(self.font)
        text_format.setSize(self.points)
        text_format.setColor(QColor(self.colour))
        return text_format

    @cached_property
    def _metrics(self) -> QFontMetricsF:
        font = QFont(self.font)
        font.setPixelSize(MEASURING_PIXELS)
        return QFontMetricsF(font)

    @property
    def line_height(self) -> float:
        return SLACK * self._metrics.lineSpacing() * self.points * POINT_MM / MEASURING_PIXELS

    def width(self, text: str) -> float:
        return SLACK * self._metrics.horizontalAdvance(text) * self.points * POINT_MM / MEASURING_PIXELS

    def wrap(self, text: str, width: float) -> list[str]:
        lines: list[str] = []
        for word in self.breakable(text, width).split(" "):
            if lines and self.width(f"{lines[-1]} {word}") <= width:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        return lines

    def breakable(self, text: str, width: float) -> str:
        """`text` on one line, with a space put into any word that is wider than `width`."""
        words = []
        for word in text.split():
            while self.width(word) > width and len(word) > 1:
                fits = next(count for count in range(2, len(word) + 1) if self.width(word[:count]) > width) - 1
                words.append(word[:fits])
                word = word[fits:]
            words.append(word)
        return " ".join(words)

    def height(self, text: str, width: float) -> float:
        return len(self.wrap(text, width)) * self.line_height

    def shortened(self, text: str, width: float) -> str:
        first, *rest = self.wrap(text, width - self.width("…"))
        return first + "…" * bool(rest)


def literal(text: str) -> str:
    """`text` for a label, which would otherwise evaluate `[% ... %]` and replace `$CURRENT_DATE`."""
    return re.sub(r"\[(?=%)|\$(?=CURRENT_DATE)", lambda found: f"[% '{found.group()}' %]", text)


def new_label(layout: QgsLayout, text: str, style: Style, align: Any = None) -> QgsLayoutItemLabel:
    """A label whose `text` may hold expressions: pass users' text through `literal`."""
    label = QgsLayoutItemLabel(layout)
    label.setText(text)
    if hasattr(label, "setTextFormat"):
        label.setTextFormat(style.text_format())
    else:  # QGIS 3.22
        label.setFont(style.font)
        label.setFontColor(QColor(style.colour))
    label.setHAlign(align or Qt.AlignmentFlag.AlignLeft)
    return label
