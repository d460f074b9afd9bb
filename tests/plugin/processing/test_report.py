"""The report as an algorithm: as a task, and in qgis_process."""

import json
import os
import shutil
import subprocess
import sys
import time

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
)
from qgis.PyQt.QtCore import QCoreApplication

from tests.support import ROOT


def test_the_report_runs_as_a_background_task(algorithms, run, case, planning, project, tmp_path):
    files = {"OUTPUT": str(tmp_path / "r.pdf"), "OUTPUT_TABLES": str(tmp_path / "r.xlsx")}
    parameters = {"CASE": case, "K": "2", "WITH_OUTAGES": True, "ADD_LAYOUT": True, **planning, **files}
    task, ended = QgsProcessingAlgRunnerTask(algorithm := algorithms("report"), parameters, run.context, run.log), []
    task.executed.connect(lambda ok, outputs: ended.append(outputs))
    QgsApplication.taskManager().addTask(task)
    deadline = time.monotonic() + 600
    while not ended:
        assert time.monotonic() < deadline, f"{algorithm.id()} did not end"
        QCoreApplication.processEvents()
        time.sleep(0.01)
    assert not run.log.errors
    (layout,) = project.layoutManager().layouts()
    assert (ended[0]["SAFE"], ended[0]["CAUTION"], ended[0]["PAGES"]) == (True, "", layout.pageCollection().pageCount())
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF") and (tmp_path / "r.xlsx").is_file()


def test_the_report_draws_what_is_built(run, case, planning, project, tmp_path):
    chosen = {"K": "0", "WITH_PLAN": False, "WITH_SITES": False, "CANDIDATES": planning["CANDIDATES"]}
    assert run("report", CASE=case, ADD_LAYOUT=True, OUTPUT=str(tmp_path / "r.pdf"), **chosen), run.log.errors
    (built,) = project.mapLayersByName("Reinforcements")
    assert [feature["id"] for feature in built.getFeatures()] == ["one", "two"]


def test_the_report_has_the_sections_and_the_fields_chosen(run, case, project, tmp_path):
    chosen = {"WITH_SITES": False, "WITH_FAULTS": True, "WITH_MAPS": False, "WITH_CHARTS": False, "AUTHOR": "Planning"}
    assert run("report", CASE=case, K="2", ADD_LAYOUT=True, OUTPUT=str(tmp_path / "r.pdf"), **chosen), run.log.errors
    (layout,) = project.layoutManager().layouts()
    texts = {item.currentText() for item in layout.items() if hasattr(item, "currentText")}
    assert {"Planning", "Fault levels", "Switching order", "The maps are left out. The charts are left out."} <= texts
    assert not {"Maps", "Voltage along the feeders concerned"} & texts and layout.referenceMap() is None


def test_qgis_process_makes_a_report_and_runs_a_scenario(case, scenario, tmp_path):
    # Debian 12's qgis_process script passes a flag that the program itself refuses.
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    profile = tmp_path / "profiles" / "default"
    (profile / "python" / "plugins").mkdir(parents=True)
    plugin = profile / "python" / "plugins" / "ropf_qgis"
    shutil.copytree(ROOT / "ropf_qgis", plugin, ignore=shutil.ignore_patterns("libraries"))
    shutil.copy(ROOT / "metadata.txt", plugin)
    paths = os.pathsep.join([*(path for path in sys.path if path.endswith("site-packages")), str(ROOT)])
    environment = {**os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(tmp_path), "PYTHONPATH": paths}

    def qgis_process(*words):
        return subprocess.run([program, *words], env=environment, cwd=tmp_path, capture_output=True, text=True)

    assert qgis_process("plugins", "enable", "ropf_qgis").returncode == 0
    done = qgis_process("run", "ropf:report", "--json", "--", f"CASE={case}", "K=2", "WITH_SITES=false", "OUTPUT=r.pdf")
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)["results"]
    assert results["SAFE"] is True and results["PAGES"] > 3
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")
    saved = f"--project_path={tmp_path / 'study.qgz'}"
    done = qgis_process("run", "ropf:flow", saved, "--", "SCENARIO=Windy", "OUTPUT_JSON=flow.json")
    assert done.returncode == 0 and "Scenario 'Windy'" in done.stdout, done.stderr
    assert json.loads((tmp_path / "flow.json").read_text())["settings"]["v_max"] == 1.04
    refused = qgis_process("run", "ropf:solve", "--", "CASE=absent.gpkg")
    assert refused.returncode == 1 and "no such file" in refused.stderr
