"""The hosting-capacity map, from the toolbar button."""

import threading
from dataclasses import replace

import pytest
from qgis.core import QgsFeatureRequest, QgsPointXY
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtTest import QTest

from ropf_qgis.example import EXAMPLE
from ropf_qgis.layers.read import profile_layers
from ropf_qgis.results.geometry import places_of
from ropf_qgis.results.sites import site_layers
from ropf_qgis.results.store import group_layers, make_layers, result_groups
from solver_core.base.settings import Settings
from solver_core.formats.cases import read_case
from solver_core.studies.sites.run import sites
from tests.plugin.views import fill


@pytest.fixture
def mapped(example, plugin, wait):
    plugin.actions["sites"].trigger()
    wait(example.context)
    return example


def visible(project):
    layers = group_layers(project, "sites")
    return {key for key, layer in layers.items() if project.layerTreeRoot().findLayer(layer).isVisible()}


def drawn_as(layer):
    """How many features each entry of the legend draws."""
    rules = layer.renderer().rootRule().children()
    return {
        r.label(): len(list(layer.getFeatures(QgsFeatureRequest().setFilterExpression(r.filterExpression()))))
        for r in rules
    }


def test_the_button_maps_every_node_for_every_k(mapped, project, messages):
    result, layers, view = (
        mapped.context.results["sites"].result,
        group_layers(project, "sites"),
        mapped.pages["sites"].view,
    )
    assert not messages and result.status == "optimal" and view.verdict.level == "success"
    for k in (0, 2, 4):
        shown = {f["node"]: f["capacity_mw"] for f in layers[f"nodes_k{k}"].getFeatures() if f["status"] != "source"}
        assert shown == {node: site.capacity_mw for node, site in result.at(k).items()}
        assert {f["node"]: f[f"mw_k{k}"] for f in layers["bars"].getFeatures()} == shown
        assert sum(drawn_as(layers[f"nodes_k{k}"]).values()) == 31
    assert {f["node"]: f["gain_percent"] for f in layers["gain_k4"].getFeatures()} == result.gain_percent(4)
    ranked = [(f["id"], f["sites"]) for f in layers["bottlenecks_k0"].getFeatures()]
    assert ranked == [(one.element, len(one.nodes)) for one in result.bottlenecks(0) if one.is_line] != []
    assert view.charts["chart"].figure is not None and view.charts["chart_3d"].figure is not None


def test_the_boxes_switch_the_map(mapped, project):
    view = mapped.pages["sites"]
    assert visible(project) == {"nodes_k0", "lines_k0"}
    view.look.setCurrentIndex(view.look.findData("gain"))
    assert visible(project) == {"gain_k4", "sources", "network"}
    view.look.setCurrentIndex(view.look.findData("other"))
    assert visible(project) == {"other_nodes", "other_lines"}
    view.look.setCurrentIndex(0)
    view.budget.setCurrentIndex(1)
    assert visible(project) == {"nodes_k2", "lines_k2"}
    view.look.setCurrentIndex(view.look.findData("gain"))
    assert visible(project) == {"gain_k2", "sources", "network"}
    view.look.setCurrentIndex(view.look.findData("bars"))
    assert visible(project) == {"bars", "sources", "network"}


def test_a_click_on_a_node_shows_its_numbers_and_draws_its_switching(mapped, project, qgis_canvas):
    studied, view = mapped.context.results["sites"], mapped.pages["sites"].node
    mapped.pages["sites"].budget.setCurrentIndex(2)
    mapped.context.map.zoom_to(studied.network)
    view.pick.click()
    assert qgis_canvas.mapTool() is view.tool
    pixel = qgis_canvas.getCoordinateTransform().transform(places_of(studied.network).node("Ridge 7").asPoint())
    QTest.mouseClick(qgis_canvas.viewport(), Qt.MouseButton.LeftButton, pos=pixel.toQPointF().toPoint())

    assert [row[1] for row in view.table.texts()] == [
        f"{studied.result.at(k)['Ridge 7'].capacity_mw:.3f}" for k in (0, 2, 4)
    ]
    site = studied.result.at(4)["Ridge 7"]
    drawn = {feature["line"] for feature in group_layers(project, "one_site")["switches"].getFeatures()}
    assert drawn == {*site.opened, *site.closed} != set()
    assert visible(project)

    view.tool.canvasClicked.emit(QgsPointXY(-1e6, -1e6), Qt.MouseButton.LeftButton)
    assert "one_site" not in result_groups(project)


def test_only_the_selected_nodes_are_studied(example, project, wait, messages):
    page = example.pages["sites"]
    fill(page, selected=True)
    page.run_button.click()
    wait(example.context)
    assert "No node is selected" in messages.pop()[1]

    for layer in profile_layers(project):
        layer.selectByExpression("\"id\" IN ('Quarry', 'L1')")
    fill(page, kind="load")
    page.run_button.click()
    wait(example.context)
    result = example.context.results["sites"].result
    assert (set(result.at(0)), result.kind) == ({"Quarry", "Town 1"}, "load")


def test_the_study_is_back_after_reopening(mapped, project, tmp_path, wait):
    result = mapped.context.results["sites"].result
    assert project.write(str(tmp_path / "study.qgz"))
    project.clear()
    assert project.read(str(tmp_path / "study.qgz"))
    wait(mapped.memory)
    assert mapped.context.results["sites"].result.sites == result.sites
    assert not mapped.context.is_stale(mapped.context.results["sites"])
    mapped.pages["sites"].budget.setCurrentIndex(1)
    assert visible(project) == {"nodes_k2", "lines_k2"}


def test_a_broken_limit_is_named_and_not_painted_as_zero(example, project):
    network = read_case(EXAMPLE)
    result = sites(network, 0, settings=Settings(max_loading=20))
    example.context.show_result("sites", network, result)
    assert "already breaks a limit" in example.pages["sites"].view.cautions.text()
    nothing = sum(site.status == "infeasible" for site in result.sites)
    assert drawn_as(group_layers(project, "sites")["nodes_k0"])["Nothing fits: a limit stays broken"] == nothing > 0


def test_a_cancelled_study_is_marked_as_unproven(example, project):
    network, cancel = read_case(EXAMPLE), threading.Event()
    cancel.set()
    example.context.show_result("sites", network, sites(network, cancel=cancel))
    assert example.pages["sites"].view.verdict.level == "warning"
    assert "not all proven" in result_groups(project)["sites"].name()
    assert drawn_as(group_layers(project, "sites")["nodes_k4"])["Not finished"] == 30


def test_a_network_without_coordinates_is_drawn_without_the_window(project, tmp_path):
    network = read_case(EXAMPLE)
    network = replace(network, nodes=replace(network.nodes, x=float("nan")))
    layers = make_layers(site_layers(network, sites(network, 0), 0), places_of(network).crs, tmp_path / "a.gpkg")
    assert len({feature.geometry().asWkt() for feature in layers["nodes"].getFeatures()}) == 31
    assert not layers["nodes"].crs().isValid() and not project.mapLayers()
