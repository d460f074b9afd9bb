"""Runs the Processing algorithms on a small network."""

import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from ropf_qgis.processing.provider import RopfProvider
from solver_core.base.settings import Settings
from solver_core.formats.cases import write_case
from tests.report.networks import twin_feeders, write_hourly

TEMPORARY = "TEMPORARY_OUTPUT"


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings, self.errors = [], []

    def pushWarning(self, text):
        self.warnings.append(text)

    def reportError(self, text, fatal=False):
        self.errors.append(text)


@pytest.fixture(scope="module")
def algorithms(qgis_app):
    registry, provider = QgsApplication.processingRegistry(), RopfProvider()
    assert registry.addProvider(provider)
    yield lambda name: registry.createAlgorithmById(f"ropf:{name}")
    registry.removeProvider(provider)


@pytest.fixture
def run(algorithms, project):
    def run(name, **parameters):
        """The outputs, or None if it failed; `run.log` has what it said, and `run.layer` opens an output."""
        algorithm = algorithms(name) if isinstance(name, str) else name
        assert algorithm.checkParameterValues(parameters, run.context)[0]
        outputs, ok = algorithm.run(parameters, run.context, run.log)
        return outputs if ok else None

    run.context, run.log = QgsProcessingContext(), Log()
    run.context.setProject(project)
    run.layer = lambda where: QgsProcessingUtils.mapLayerFromString(where, run.context)
    yield run
    # Left to the garbage collector, its layers would be closed during some later test, on any thread.
    run.context.temporaryLayerStore().removeAllMapLayers()


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "twins.gpkg"
    write_case(twin_feeders(), path)
    return str(path)


def layers(case):
    return {name.upper(): QgsVectorLayer(f"{case}|layername={name}", name) for name in ("lines", "nodes", "generators")}


@pytest.fixture
def scenario(project, case, tmp_path):
    """Saves a project with the network and the scenario Windy, and gives the path of its scenarios."""
    from ropf_qgis.layers.read import use_layers
    from ropf_qgis.scenarios.store import Entry, ScenarioFile
    from solver_core.scenarios.model import Scenario

    sources = layers(case)
    project.addMapLayers(list(sources.values()))
    use_layers(project, *sources.values())
    assert project.write(str(tmp_path / "study.qgz"))
    (tmp_path / "night.csv").write_text("\n".join(["id,p_mw,q_mvar", *(f"{n},0,0" for n in twin_feeders().nodes.id)]))
    settings = Settings(v_max=1.04, max_loading=90, objective="net-generation")
    rows = {
        "load_cases": [{"name": "night", "file": "night.csv"}],
        "candidates": [{"id": "one", "cost": 1, "upgrades": "to a0.1", "rating_a": 300}],
    }
    file = ScenarioFile.create(tmp_path / "study.scenarios.gpkg", "")
    file.add(Entry(Scenario("Windy", k=(0,), settings=settings, load_scale=2.0)), rows)
    return str(file.path)


@pytest.fixture
def planning(tmp_path):
    (tmp_path / "candidates.csv").write_text("id;cost;upgrades;rating_a\none;1,5;to a0.1;300\ntwo;2;to a0.2;300\n")
    return {"HOURLY": str(write_hourly(tmp_path / "year.csv")), "CANDIDATES": str(tmp_path / "candidates.csv")}
