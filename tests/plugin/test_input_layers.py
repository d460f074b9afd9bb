"""What QGIS does to a layer, and would silently change the network: filters, removal and invalid geometry."""

import json
from dataclasses import replace

import pytest
from qgis.core import QgsFeatureRequest, QgsProcessingFeatureSourceDefinition

from ropf_qgis.layers.case import add_case_layers
from ropf_qgis.layers.read import snapshot_project, store_profile, stored_profile
from ropf_qgis.pages.network import NetworkPage
from solver_core import InputError, read_case
from tests.files.cases import NODES, case_folder
from tests.plugin.processing.conftest import algorithms, run  # noqa: F401


@pytest.fixture
def layers(project, tmp_path):
    """The tie, line 5, has no length."""
    network = read_case(case_folder(tmp_path / "case", NODES.replace("0,0,100", "0,200,100")))
    return dict(zip(("LINES", "NODES", "GENERATORS"), add_case_layers(project, network, tmp_path / "case.gpkg")))


def checked(run, tmp_path, **parameters):  # noqa: F811
    assert run("check", OUTPUT_JSON=str(tmp_path / "check.json"), **parameters), run.log.errors
    result = json.loads((tmp_path / "check.json").read_text("utf-8"))
    return result["counts"]["lines"], [one["layer"] for one in result["findings"] if one["code"] == "layer_filtered"]


@pytest.mark.parametrize("policy", ["GeometryAbortOnInvalid", "GeometrySkipInvalid"])
def test_processing_reads_a_line_without_length(run, layers, tmp_path, policy):  # noqa: F811
    assert not all(feature.geometry().isGeosValid() for feature in layers["LINES"].getFeatures())
    run.context.setInvalidGeometryCheck(getattr(QgsFeatureRequest.InvalidGeometryCheck, policy))
    assert checked(run, tmp_path, **layers) == (5, [])


def test_processing_warns_of_a_filter_or_a_selection(run, layers, tmp_path):  # noqa: F811
    lines = layers["LINES"]
    lines.selectByExpression("closed")
    selected = QgsProcessingFeatureSourceDefinition(lines.id(), True)
    assert checked(run, tmp_path, **{**layers, "LINES": selected}) == (4, ["lines"])
    lines.setSubsetString("closed = 1")
    for given in (layers, {name: layer.id() for name, layer in layers.items()}, {}):
        run.log.warnings.clear()
        assert checked(run, tmp_path, **given) == (4, ["lines"]) and "closed = 1" in run.log.warnings[0]


def test_the_dock_warns_of_a_filter_before_the_study(context, layers, messages, wait):
    layers["LINES"].setSubsetString("closed = 1")
    findings = []
    assert context.run_study(lambda *_: None, lambda network, _: findings.extend(network.findings))
    assert [level for level, text, _ in messages if "closed = 1" in text] == ["warning"] and not findings
    wait(context)
    assert [one.assumed for one in findings if one.code == "layer_filtered"] == [True]


def test_a_removed_layer_stops_the_study_until_it_is_set_to_none(context, project, layers):
    profile = stored_profile(project)
    store_profile(project, replace(profile, layers=(*profile.layers[:2], replace(profile.layers[2], optional=True))))
    project.removeMapLayer(layers["GENERATORS"])
    with pytest.raises(InputError, match=r"'generators'.*removed"):
        snapshot_project(project)
    page = NetworkPage(context)
    choice = page.main_layers.rows[2].choice
    assert "missing" in choice.currentText()
    choice.setCurrentIndex(0)
    choice.activated.emit(0)
    assert len(snapshot_project(project).network().generators) == 0
    page.unload()
