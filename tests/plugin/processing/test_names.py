"""The algorithms' names, parameters and help, which saved models rely on."""

import subprocess
import sys

import pytest

from solver_core.base.settings import settings_of
from solver_core.studies.table import STUDIES
from tests.support import ROOT

NETWORK = "LINES NODES GENERATORS CASE LOAD_CASES PROFILE PROFILE_SETTINGS LEAVE_OUT_UNSUPPLIED"
PRESENT = "OPEN CLOSE OPEN_LOOPS SOURCE_VOLTAGE TAP LUMP_BELOW RULES RULES_EXCEPT"
SCENARIO = "SCENARIO SCENARIO_FILE SCENARIO_SETTINGS"
LIMITS = "V_MIN V_MAX MAX_LOADING MAX_EXPORT_MW"
SEARCH = f"{LIMITS} K HOLD_WITHOUT_GENERATORS MAX_VOLTAGE_CHANGE FIXED_PF GAP TIME_LIMIT WORKERS"
STUDY = f"{SEARCH} OUTPUT_JSON STATUS"
STATE = "OUTPUT_LINES OUTPUT_NODES"
PLAN = f"{STATE} OUTPUT_GENERATORS OUTPUT_SWITCHES TOTAL_MW OPENED CLOSED"
# Saved models and scripts use these names: add to them, and never take one away.
PROMISED = {
    "check": f"{LIMITS} OUTPUT_FINDINGS OUTPUT_JSON OK ERRORS WARNINGS",
    "flow": f"{LIMITS} {STATE} OPEN CLOSE OUTPUT_JSON CONVERGED LOSSES_MW VIOLATIONS",
    "solve": f"{STUDY} {PLAN} OBJECTIVE LOSS_WEIGHT ENGINE MODEL SAFE LOSSES_MW BOUND GAP BINDING_CASES OUTPUT_CHART",
    "sites": f"{STUDY} KIND MIN_PF SITE_NODES OUTPUT_SITES OUTPUT_LINES OUTPUT_BOTTLENECKS OUTPUT_BARS OUTPUT_TABLE "
    "NOT_PROVEN OUTPUT_GPKG OUTPUT_CHART OUTPUT_CHART_3D RESERVE BY_LIMIT BOTH_KINDS OUTPUT_HTML OUTPUT_HTML_INTERNAL",
    "report": f"{SEARCH} OBJECTIVE LOSS_WEIGHT ENGINE MODEL WITH_PLAN WITH_SITES WITH_OUTAGES TITLE ORGANISATION LOGO "
    "TEMPLATE ADD_LAYOUT KIND MIN_PF SITE_NODES MAX_CHANGES OUTAGE_LINES PLANT_NODE PLANT_MW HOURLY DATE_ORDER "
    "CANDIDATES BUDGET OUTPUT OUTPUT_TABLES SAFE CAUTION FINGERPRINT PAGES RESERVE BY_LIMIT BOTH_KINDS "
    "WITH_FAULTS WITH_MAPS WITH_ORDER WITH_CHARTS WITH_TABLES WITH_ASSUMPTIONS REFERENCE AUTHOR APPROVER",
    "flexible": f"{STUDY} ENGINE HOURLY DATE_ORDER PLANT_MW PLANT_NODE MIN_PF OUTPUT_TABLE OUTPUT_CHART OPENED CLOSED "
    "CURTAILED_MWH_BEFORE CURTAILED_MWH HOURS_CURTAILED",
    "outages": f"{STUDY} ENGINE MAX_CHANGES OUTAGE_LINES OUTPUT_OUTAGES OUTPUT_TABLE OUTPUT_CHART OPENED CLOSED "
    "NOT_RESTORED STATE PLAN",
    "reinforce": f"{STUDY} {PLAN} ENGINE CANDIDATES BUDGET PLANT_NODE MIN_PF OUTPUT_CHART BUILT COST GAIN_MW",
    "pareto": f"{STUDY} ENGINE MODEL POINTS LOSS_WEIGHTS WITH_RELAXATION OUTPUT_TABLE OUTPUT_CHART",
    "compare": f"{STUDY} OBJECTIVE LOSS_WEIGHT MODELS ENGINES OUTPUT_TABLE OUTPUT_CHART UNSAFE",
}


@pytest.mark.parametrize("name", PROMISED)
def test_names_are_kept_and_explained(algorithms, name):
    algorithm = algorithms(name)
    offered = {one.name() for one in (*algorithm.parameterDefinitions(), *algorithm.outputDefinitions())}
    settings = {one.parameter for one in (settings_of(STUDIES[name].settings) if name in STUDIES else settings_of())}
    assert offered == settings | set(f"{NETWORK} {PRESENT} {SCENARIO} {PROMISED[name]}".split())
    assert len(algorithm.shortHelpString()) > 200
    assert all(one.help() for one in algorithm.parameterDefinitions())
    assert f"`ropf:{name}`" in (manual := (ROOT / "docs" / "processing.md").read_text(encoding="utf-8"))
    assert [one for one in offered if f"`{one}`" not in manual] == []


@pytest.mark.parametrize("name", [*STUDIES, "report"])
def test_every_option_and_setting_is_a_parameter_with_its_row(algorithms, name):
    study = STUDIES.get(name)
    rows = [line for line in (ROOT / "docs" / "processing.md").read_text("utf-8").splitlines() if line.startswith("|")]
    (own_row,) = (row for row in rows if row.startswith(f"| `ropf:{name}`"))
    settings, options = (settings_of(study.settings), study.options) if study else (settings_of(), ())
    algorithm = algorithms(name)
    for option in (*settings, *options):
        assert algorithm.parameterDefinition(option.parameter).description().startswith(option.label)
        has_own_row = option in settings or option.name == "k"
        assert (
            any(f"`{option.parameter}`" in row.split("|")[1] for row in rows)
            if has_own_row
            else (f"`{option.parameter}`" in own_row)
        ), option.parameter


def test_the_provider_loads_without_the_libraries():
    program = """
import sys
sys.modules.update(dict.fromkeys(["numba", "pandas", "scipy", "matplotlib"]))
from qgis.core import QgsApplication
from ropf_qgis.processing.provider import RopfProvider
application = QgsApplication([], False)
application.processingRegistry().addProvider(provider := RopfProvider())
print(len(provider.algorithms()), flush=True)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == str(len(STUDIES) + 1), done.stderr
