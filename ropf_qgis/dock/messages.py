"""Messages in QGIS's message bar. They may hold users' text, so they are never read as HTML."""

from __future__ import annotations

import html
from typing import Any

from qgis.core import Qgis, QgsMessageLog

LEVELS = {
    "info": Qgis.MessageLevel.Info,
    "success": Qgis.MessageLevel.Success,
    "warning": Qgis.MessageLevel.Warning,
    "error": Qgis.MessageLevel.Critical,
}
SECONDS_SHOWN = {"info": 6, "success": 6, "warning": 12, "error": 0}  # 0 stays until it is closed


def show_message(iface: Any, text: str, level: str, details: str = "") -> None:
    shown, more = html.escape(text, quote=False), html.escape(details, quote=False)
    if details:
        QgsMessageLog.logMessage(f"{shown}\n{more}", "ROPF", LEVELS[level], False)
        more = f'<div style="white-space: pre-wrap">{more}</div>'
        iface.messageBar().pushMessage("ROPF", shown, more, LEVELS[level], SECONDS_SHOWN[level])
    else:
        iface.messageBar().pushMessage("ROPF", shown, LEVELS[level], SECONDS_SHOWN[level])
