"""The ROPF plugin for QGIS: it reads layers, runs a study of solver_core, and writes layers."""

from __future__ import annotations

import importlib.util
import sys
from pathlib import Path
from typing import Any

_PLUGIN_FOLDER = Path(__file__).resolve().parent
_CORE = "solver_core"


def _forget_submodules(package: str) -> None:
    """On an update QGIS forgets only the plugin modules that it saw imported; the rest would stay in use."""
    for name in [name for name in sys.modules if name.startswith(f"{package}.")]:
        del sys.modules[name]


def _load_core(folder: Path) -> None:
    """Import `folder` as solver_core, without putting the plugin's other folders on the path."""
    _forget_submodules(_CORE)
    spec = importlib.util.spec_from_file_location(_CORE, folder / "__init__.py")
    if spec is None or spec.loader is None:
        raise ImportError(f"{folder} is not a Python package")
    sys.modules[_CORE] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[_CORE])


_forget_submodules(__name__)
if (_PLUGIN_FOLDER / _CORE).is_dir():  # the zip
    _load_core(_PLUGIN_FOLDER / _CORE)
elif importlib.util.find_spec(_CORE) is None:  # a checkout, linked into a QGIS profile
    _load_core(_PLUGIN_FOLDER.parent / _CORE)


def classFactory(iface: Any) -> Any:
    """QGIS calls this to start the plugin. Under qgis_process, `iface` is None."""
    from .install import libraries

    libraries.activate()

    from .plugin import Plugin

    return Plugin(iface)
