"""What an algorithm is given: layers, settings, load cases and scenarios."""

import csv
import json

import pytest
from qgis.core import (
    NULL,
    QgsProcessingOutputLayerDefinition,
)

from solver_core.base.settings import SETTINGS, Settings
from solver_core.formats.cases import write_case
from tests.plugin.processing.conftest import TEMPORARY, layers
from tests.report.networks import twin_feeders
from tests.support import shared


def test_every_setting_reaches_the_study(run, case, tmp_path):
    released = {"v_min": 0.9, "v_max": 1.04, "max_loading": 90, "gap": 0.01, "time_limit": 500, "workers": 1}
    released.update(engine="scip", model="acopfj", objective="net-generation", loss_weight=0, fixed_pf=-0.95)
    released.update(hold_without_generators=True, max_voltage_change=2, max_export_mw=0)

    def other_than_usual(option):
        if option.kind == "choice":
            return [name for name in option.choices if name != option.default][0]
        return True if option.kind == "flag" else (option.default or max(option.low, 0)) + option.step

    later = {name: other_than_usual(one) for name, one in SETTINGS.items() if name not in {*released, "rule_set"}}
    by_phase = {name: later.pop(name) for name in ("by_phase", "max_unbalance")}  # which refuses an inverter curve
    for chosen in (released, later, by_phase):
        typed = {SETTINGS[name].parameter: value for name, value in chosen.items()}
        run("solve", CASE=case, K="0", OUTPUT_JSON=str(tmp_path / "r.json"), **typed)
        assert chosen.items() <= json.loads((tmp_path / "r.json").read_text())["settings"].items()
    run("solve", CASE=case, K="0", OUTPUT_JSON=str(tmp_path / "r.json"), GAP=None)
    assert Settings(**json.loads((tmp_path / "r.json").read_text())["settings"]) == Settings()


def test_layers_a_case_and_the_project_give_the_same_plan(run, case, project):
    from ropf_qgis.layers.read import use_layers

    sources = layers(case)
    project.addMapLayers(list(sources.values()))
    use_layers(project, *sources.values())
    mixed = {"CASE": case, "GENERATORS": sources["GENERATORS"]}
    for network in ({"CASE": case}, sources, mixed, {}, {"GENERATORS": sources["GENERATORS"]}):
        outputs = run("solve", **network, OUTPUT_SWITCHES=TEMPORARY, OUTPUT_LINES=TEMPORARY)
        assert outputs, run.log.errors
        assert [outputs[key] for key in ("STATUS", "SAFE", "CLOSED", "OPENED")] == ["optimal", True, "tie 0", "to a0.2"]
        assert outputs["TOTAL_MW"] == pytest.approx(4, rel=1e-4)
        assert {type(outputs[name]) for name in ("TOTAL_MW", "LOSSES_MW", "BOUND", "GAP")} == {float}
        assert [(f["action"], f["safe"]) for f in run.layer(outputs["OUTPUT_SWITCHES"]).getFeatures()] == [
            ("close", True),
            ("open", True),
        ]
        assert run.layer(outputs["OUTPUT_LINES"]).crs().authid() == "EPSG:4326"


def test_the_empty_cells_of_batch_mode_are_not_values(run, case, project):
    empty = {"OUTPUT_LINES": QgsProcessingOutputLayerDefinition(""), "OUTPUT_JSON": "", "LOAD_CASES": [NULL]}
    loaded = QgsProcessingOutputLayerDefinition(TEMPORARY, project)
    outputs = run("solve", CASE=case, K="0", MODEL="lindistflow-plain", PROFILE=NULL, OUTPUT_NODES=loaded, **empty)
    assert [name for name in outputs if name.startswith("OUTPUT")] == ["OUTPUT_NODES"]
    details = run.context.layerToLoadOnCompletionDetails(outputs["OUTPUT_NODES"])
    assert details.name == "UNSAFE: Node voltages"
    details.postProcessor().postProcessLayer(nodes := run.layer(outputs["OUTPUT_NODES"]), run.context, run.log)
    assert nodes.renderer().type() == "RuleRenderer"


def test_a_shipped_profile_reads_a_real_network(run):
    network = {"CASE": str(shared("gis/mux_mv.gpkg")), "PROFILE": "bdgd"}
    light, heavy = (run("flow", **network, PROFILE_SETTINGS=f"load_share={share}") for share in (0.05, 0.1))
    assert 0 < light["LOSSES_MW"] < heavy["LOSSES_MW"]


def test_a_load_case_binds_and_is_named(run, case, tmp_path):
    ids = twin_feeders().nodes.id
    (tmp_path / "night.csv").write_text("\n".join(["id,p_mw,q_mvar", *(f"{node},0,0" for node in ids)]))
    for network in ({"CASE": case}, layers(case)):
        outputs = run("solve", **network, K="0", FIXED_PF=1, LOAD_CASES=[str(tmp_path / "night.csv"), "summer", 1])
        assert outputs["BINDING_CASES"] == "summer"
    outputs = run("solve", CASE=case, K="0", FIXED_PF=1, LOAD_CASES=[str(tmp_path / "night.csv"), "summer", 0])
    assert outputs["BINDING_CASES"] == "base"


def test_a_scenario_gives_its_changes_settings_and_k(run, scenario, case, tmp_path):
    def result(name, **parameters):
        assert run(name, SCENARIO="Windy", OUTPUT_JSON=str(tmp_path / "r.json"), **parameters), run.log.errors
        return json.loads((tmp_path / "r.json").read_text())

    def used(plan):
        return plan["k"], plan["settings"]["v_max"], plan["settings"]["max_loading"]

    plan = result("solve", FIXED_PF=1)
    assert used(plan) == (0, 1.04, 90) and {one["case"] for one in plan["binding"]} >= {"night"}
    assert "V_MAX is the scenario's 1.04 pu." in run.log.textLog()
    assert used(result("solve", K="4", V_MAX=1.03, MAX_LOADING=100)) == (4, 1.03, 90)
    said = " ".join(run.log.warnings)
    assert "V_MAX is 1.03 pu, as given" in said and "MAX_LOADING is the scenario's 90%, and not 100%" in said
    assert used(result("solve", SCENARIO_SETTINGS=False)) == (2, 1.05, 100)
    assert result("check")["load_mw"] == pytest.approx(2 * twin_feeders().nodes.p_mw.sum())
    assert "does not take the scenario's OBJECTIVE" in run.log.textLog()
    assert [one["id"] for one in result("reinforce")["candidates"]] == ["one"]
    run.context.setProject(None)
    assert used(result("solve", CASE=case, SCENARIO_FILE=scenario)) == (0, 1.04, 90)
    assert run("solve", CASE=case, SCENARIO="Windy") is None and "no scenario file" in run.log.errors[-1]
    for name in ("Calm", ""):
        assert run("solve", CASE=case, SCENARIO=name, SCENARIO_FILE=scenario) is None
        assert run.log.errors[-1].endswith(": Windy.")


def test_check_returns_bad_data_and_the_others_refuse_it(run, tmp_path):
    write_case(twin_feeders(names=["=1+1", "b", "c", "d"]), tmp_path / "case")
    assert run("flow", CASE=str(tmp_path / "case"), OUTPUT_LINES=str(tmp_path / "lines.csv"))["CONVERGED"]
    with (tmp_path / "lines.csv").open(newline="") as file:
        assert "'=1+1" in [row["id"] for row in csv.DictReader(file)]
    lines = tmp_path / "case" / "lines.csv"
    lines.write_text(lines.read_text().replace("0.3", "much", 1))
    outputs = run("check", CASE=str(lines), OUTPUT_FINDINGS=TEMPORARY)
    assert (outputs["OK"], outputs["ERRORS"]) == (False, 1)
    assert next(run.layer(outputs["OUTPUT_FINDINGS"]).getFeatures())["field"] == "r_ohm"
    assert run("flow", CASE=str(lines)) is None
    assert "field 'r_ohm'" in run.log.errors[-1] and "Traceback" not in run.log.errors[-1]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"CASE": None}, "Choose a line layer or a case file"),
        ({"K": "two"}, "must be a number of switch changes"),
        ({"V_MIN": 1.2}, "must be above v_min"),
        ({"LOAD_CASES": ["a.csv", "a", "half"]}, "share"),
        ({"PROFILE_SETTINGS": "kv=10"}, "need a profile"),
        ({"OUTPUT_JSON": "no/such/folder/r.json"}, "folder that does not exist"),
    ],
)
def test_bad_parameters_are_explained(run, case, parameters, words):
    assert run("solve", **{"CASE": case, **parameters}) is None
    assert words in run.log.errors[-1]
