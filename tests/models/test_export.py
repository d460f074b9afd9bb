"""Exported models, read back into SCIP."""

import csv
import locale
from dataclasses import replace

import pyscipopt
import pytest

from solver_core.base.errors import InputError
from solver_core.base.settings import Settings
from solver_core.cli.main import main
from solver_core.engines.scip import NO_AGGREGATION, NO_CRASH
from solver_core.formats.cases import write_case
from solver_core.studies.models.export import export_model
from solver_core.studies.solve.run import solve
from tests.support import random_network
from tools.paper_cases import three_bus


def solved_file(path):
    model = pyscipopt.Model()
    model.hideOutput()
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")  # see engines.scip.write
    model.readProblem(str(path))
    locale.setlocale(locale.LC_NUMERIC, before)
    model.setParams({**NO_AGGREGATION, **NO_CRASH, "limits/gap": 1e-5})
    model.optimize()
    return model


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".nl"])
def test_the_file_has_the_same_optimum(tmp_path, suffix):
    network, settings = random_network(3, nodes=5, equipment=True), Settings(loss_weight=0.3)
    wanted = solve(network, 2, settings=settings)
    assert wanted.opened
    files = export_model(network, tmp_path / f"nät 1{suffix}", 2, settings=settings)
    assert set(files) == set(tmp_path.iterdir())
    assert solved_file(files[0]).getObjVal() == pytest.approx(wanted.objective, rel=2e-4)


def test_the_command_writes_names_that_lead_back_to_the_ids(tmp_path):
    network = three_bus()
    write_case(replace(network, generators=replace(network.generators, id=["wind + sun"])), tmp_path / "case")
    assert main(["export-model", str(tmp_path / "case"), str(tmp_path / "model.lp"), "-k", "0"]) == 0
    with (tmp_path / "model.names.csv").open(encoding="utf-8-sig") as file:
        names = {row["id"]: row["name"] for row in csv.DictReader(file) if row["kind"] == "generator"}
    model = solved_file(tmp_path / "model.lp")
    values = {variable.name: model.getVal(variable) for variable in model.getVars()}
    assert values[f"p_{names['wind + sun']}"] == pytest.approx(7.7518, abs=1e-4)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.lp, \.mps"):
        export_model(three_bus(), tmp_path / "model.txt")
    assert not list(tmp_path.iterdir())
