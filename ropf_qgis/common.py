"""What every part of the plugin needs: translated text and the files under resources/."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication
from qgis.PyQt.QtGui import QIcon

TRANSLATION_CONTEXT = "ropf"
_PLUGIN_FOLDER = Path(__file__).resolve().parent
# Inside the plugin's folder in the zip, and beside it in a checkout.
RESOURCES = (_PLUGIN_FOLDER if (_PLUGIN_FOLDER / "resources").is_dir() else _PLUGIN_FOLDER.parent) / "resources"


def tr(text: str) -> str:
    """`text`, a literal, in the user's language. Fill in values afterwards, with `format`."""
    return QCoreApplication.translate(TRANSLATION_CONTEXT, text.encode())


def user_folder() -> Path:
    """For files that belong to no project. It lies in the QGIS profile, and outlives updates of the plugin."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "ropf"


def icon(name: str) -> QIcon:
    return QIcon(str(RESOURCES / "icons" / f"{name}.svg"))
