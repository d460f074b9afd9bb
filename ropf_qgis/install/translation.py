"""Loading the translation for QGIS's language."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

TRANSLATIONS = Path(__file__).resolve().parents[1] / "i18n"


def load_translation(folder: Path = TRANSLATIONS) -> QTranslator | None:
    """Install ropf_LANGUAGE.qm, if there is one. It applies for as long as the caller keeps the translator."""
    translator = QTranslator()
    if not translator.load(f"ropf_{QgsApplication.locale() or QLocale().name()}", str(folder)):
        return None
    QCoreApplication.installTranslator(translator)
    return translator
