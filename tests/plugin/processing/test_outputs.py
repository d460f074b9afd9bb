"""What the studies' algorithms give back."""

from operator import attrgetter

import pytest
from qgis.core import (
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
)
from qgis.PyQt.QtCore import QTimer

from solver_core.base.settings import Settings
from solver_core.studies.table import STUDIES
from tests.plugin.processing.conftest import TEMPORARY
from tests.report.networks import twin_feeders


def test_an_unsafe_answer_is_marked_in_outputs_layers_and_log(run, case):
    outputs = run("solve", CASE=case, K="0", MODEL="lindistflow-plain", OUTPUT_GENERATORS=TEMPORARY)
    assert (outputs["SAFE"], outputs["STATUS"]) == (False, "unproven")
    assert [feature["safe"] for feature in run.layer(outputs["OUTPUT_GENERATORS"]).getFeatures()] == [False]
    assert run.log.warnings[-1].startswith("UNSAFE")


def test_without_a_plan_the_layers_are_still_there(run, case):
    outputs = run("solve", CASE=case, V_MAX=0.99, OUTPUT_SWITCHES=TEMPORARY, OUTPUT_GENERATORS=TEMPORARY)
    assert (outputs["STATUS"], outputs["SAFE"]) == ("infeasible", False)
    assert [run.layer(outputs[name]).featureCount() for name in ("OUTPUT_SWITCHES", "OUTPUT_GENERATORS")] == [0, 0]


@pytest.mark.parametrize("name", ["solve", "outages", "reinforce", "sites"])
def test_an_infeasible_answer_is_no_error_and_writes_every_output(algorithms, run, case, name):
    algorithm = algorithms(name)
    outputs = {one.name(): TEMPORARY for one in algorithm.destinationParameterDefinitions()}
    found = run(name, CASE=case, V_MAX=0.99, **outputs)
    assert found, run.log.errors
    assert found["STATUS"] == ("optimal" if name == "sites" else "infeasible") and set(outputs) <= set(found)
    if name == "outages":
        assert not found["NOT_RESTORED"] and found["NOT_RESTORED"] != 0
        assert "outcome" in run.layer(found["OUTPUT_OUTAGES"]).fields().names()


def test_a_new_limit_is_labelled_and_has_its_colour_in_the_legend(qgis_app, monkeypatch):
    from ropf_qgis.results.layers import layers_of
    from ropf_qgis.results.sketch import Sketch
    from solver_core.base.limits import LIMITS, MW, Limit

    network = twin_feeders()
    for at, key, measure in (("node", "nodes", "voltage_pu"), ("line", "lines", "loading_percent")):
        read = attrgetter(measure)
        limit = Limit("new", "New limit", at, "{} {} {}", MW, 1, read, lambda _: 0.0, colour="#123456", symbol="N ")
        monkeypatch.setitem(LIMITS, "new", limit)
        part = STUDIES["flow"].present(network, STUDIES["flow"].start(network, {}, Settings()))
        layer = Sketch(next(one for one in layers_of(part) if one.key == key))
        labels = [feature["label"] for feature in layer.features if feature["limit"] == "new"]
        assert labels and all(label.startswith("N ") and label.endswith(" MW") for label in labels)
        (rule,) = (rule for rule in layer.renderer.rootRule().children() if rule.label() == "New limit")
        drawn = rule.symbol().symbolLayers()[-1]
        assert (drawn.strokeColor() if at == "node" else drawn.color()).name() == "#123456"


def test_cancel_reaches_the_study(run, case):
    QTimer.singleShot(0, run.log.cancel)  # as a click in batch mode, or Ctrl+C in qgis_process, it waits as an event
    assert run("solve", CASE=case, ENGINE="scip")["STATUS"] == "cancelled"
    assert run.log.warnings[-1].startswith("NOT PROVEN")
    assert run("sites", CASE=case)["STATUS"] == "cancelled"
    assert run.log.warnings[-1].startswith("NOT PROVEN")


def test_sites_fill_their_layers_and_table(run, case, tmp_path, monkeypatch):
    monkeypatch.delattr("ropf_qgis.results.store.QgsVectorLayer")  # an algorithm may run on any thread
    table = tmp_path / "sites.csv"
    outputs = run("sites", CASE=case, K="0,2", SITE_NODES="a0.2", OUTPUT_SITES=TEMPORARY, OUTPUT_TABLE=str(table))
    assert (outputs["STATUS"], outputs["NOT_PROVEN"], run.log.progress()) == ("optimal", 0, 100)
    site = next(run.layer(outputs["OUTPUT_SITES"]).getFeatures())
    assert (site["node"], site["k"]) == ("a0.2", "2") and site["capacity_mw"] > 4
    assert len(table.read_text().splitlines()) == 3


def test_the_further_studies(run, case, planning, tmp_path):
    files = {"OUTPUT_CHART": str(tmp_path / "chart.svg"), "OUTPUT_TABLE": str(tmp_path / "table.csv")}
    year = run("flexible", CASE=case, HOURLY=planning["HOURLY"], **files)
    assert year["CURTAILED_MWH_BEFORE"] > 10 and year["CURTAILED_MWH"] == pytest.approx(0, abs=1e-3)
    lost = run("outages", CASE=case, OUTAGE_LINES="tie 0,to a0.1", OUTPUT_OUTAGES=TEMPORARY, **files)
    assert (lost["CLOSED"], lost["NOT_RESTORED"]) == ("tie 0", 0)
    assert {f["id"] for f in run.layer(lost["OUTPUT_OUTAGES"]).getFeatures() if f["outcome"]} == {"tie 0", "to a0.1"}
    built = run("reinforce", CASE=case, K="0", CANDIDATES=planning["CANDIDATES"], OUTPUT_LINES=TEMPORARY)
    assert (built["BUILT"], built["COST"]) == ("one,two", 3.5)
    assert run("pareto", CASE=case, K="0", POINTS=2, **files)["STATUS"] == "optimal"
    assert (
        run("compare", CASE=case, K="0", MODELS="distflow,lindistflow-plain", ENGINES="native", **files)["UNSAFE"] == 1
    )
    assert "UNSAFE" in (tmp_path / "table.csv").read_text()


def test_a_model_passes_a_plan_on_to_a_load_flow(run, case, tmp_path):
    source, model = QgsProcessingModelChildParameterSource, QgsProcessingModelAlgorithm("Plan, then flow")
    for name in ("solve", "flow"):
        child = QgsProcessingModelChildAlgorithm(f"ropf:{name}")
        child.setChildId(name)
        child.addParameterSources("CASE", [source.fromStaticValue(case)])
        if name == "flow":
            child.addParameterSources("OPEN", [source.fromChildOutput("solve", "OPENED")])
            child.addParameterSources("CLOSE", [source.fromChildOutput("solve", "CLOSED")])
            output = QgsProcessingModelOutput("lines")
            output.setChildOutputName("OUTPUT_LINES")
            child.setModelOutputs({"lines": output})
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    assert model.toFile(str(tmp_path / "m.model3")) and model.fromFile(str(tmp_path / "m.model3"))
    (destination,) = (one.name() for one in model.destinationParameterDefinitions())
    lines = run.layer(run(model, **{destination: TEMPORARY})[destination])
    assert [feature["id"] for feature in lines.getFeatures() if not feature["closed"]] == ["to a0.2"]
