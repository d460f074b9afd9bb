"""The ROPF entry in the Processing toolbox."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

import solver_core

from ..common import icon, tr
from .models import Compare, Pareto
from .network import Check, Flow
from .planning import Flexible, Outages, Reinforce
from .report import MakeReport
from .studies import Sites, Solve

ALGORITHMS = (Check, Flow, Solve, Sites, MakeReport, Flexible, Outages, Reinforce, Pareto, Compare)


class RopfProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "ropf"

    def name(self) -> str:
        return "ROPF"

    def longName(self) -> str:
        return tr("ROPF: switching plans and hosting capacity")

    def versionInfo(self) -> str:
        return solver_core.__version__

    def icon(self) -> QIcon:
        return icon("ropf")

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())
