"""Proven switching plans and hosting capacity for radial distribution networks.

The names in ``__all__`` are the public API; every submodule is private. They load on first use, so that the QGIS
plugin can start, and say what is missing, before the numerical libraries are installed.
"""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "RopfError": "errors",
    "InputError": "errors",
    "EngineError": "errors",
    "Settings": "settings",
    "Progress": "control",
    "Network": "network.model",
    "SetPoint": "results",
    "Candidate": "candidates",
    "LoadCaseFile": "formats.cases",
    "read_case": "formats.cases",
    "write_case": "formats.cases",
    "read_candidates": "formats.candidates",
    "read_hourly_profiles": "formats.hourly",
    "check": "studies.check",
    "flow": "studies.flow",
    "solve": "studies.solve",
    "switching_order": "studies.switching_order",
    "sites": "studies.sites",
    "pareto": "studies.pareto",
    "compare": "studies.compare",
    "export_model": "studies.export_model",
    "flexible": "studies.flexible",
    "outages": "studies.outages",
    "reinforce": "studies.reinforce",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
