"""Reading OpenDSS, and the load flow by phase beside that of OpenDSS."""

import base64
import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from solver_core import InputError, Settings, check, faults, flow, outages, read_case, write_case
from tests.support import ROOT, shared

from .feeders import FEEDER, Judge, needs_opendss, town, written

MASTERS = "ieee123/IEEE123Switches.dss", "k1/Master_NoPV.dss"  # `make bench` has all four


def test_every_kind_of_element_agrees_with_opendss(master, network):
    result, judge = flow(network), Judge(master)
    assert judge.apart_pu(result.nodes) < 1e-6 and not result.violations
    judge.circuit.SetActiveElement("line.t1")
    ours = next(line for line in result.lines if line.id == "line.t1")
    currents = judge.circuit.ActiveCktElement.CurrentsMagAng[::2].reshape(2, 3).max(axis=0)
    assert list(ours.current_a_by_phase.values()) == pytest.approx(currents, rel=1e-5)
    assert set(network.lines.id[~network.lines.closed]) == {"line.tie", "line.tie_a", "line.tie_b"}
    assert network.nodes.x[network.nodes.position["n2"]] == 5000


def test_a_model_that_was_stored_as_lists_still_opens(network):
    def as_lists(text):
        model = json.loads(text) | {"version": 1}
        for key in {"y", "source_y"} & set(model):
            model[key] = np.frombuffer(base64.b64decode(model[key]), "<f8").tolist()
        return json.dumps(model)

    nodes, lines = (
        replace(one, phase_model=list(map(as_lists, one.phase_model))) for one in (network.nodes, network.lines)
    )
    assert flow(replace(network, nodes=nodes, lines=lines)).nodes == flow(network).nodes


@pytest.mark.parametrize("name", MASTERS)
def test_the_public_feeders_agree_with_opendss(name):
    needs_opendss()
    master = shared(f"opendss/{name}")
    assert Judge(master).apart_pu(flow(read_case(master)).nodes) < 1e-5


def test_loads_beyond_their_voltage_range_follow_opendss(tmp_path):
    master = written(tmp_path, "set controlmode=off loadmult=5\nsolve\n")
    result = flow(read_case(master))
    assert min(node.v_pu for node in result.nodes) < 0.9 and Judge(master).apart_pu(result.nodes) < 1e-6


def test_a_script_runs_nothing_and_writes_nothing(tmp_path, monkeypatch, network):
    monkeypatch.chdir(tmp_path)
    more = f"""
    doscmd touch {tmp_path}/ran
    set editor=touch tracecontrol=yes recorder=yes demandinterval=yes log=yes
    new monitor.m element=line.t1 action=save
    new loadshape.s npts=2 interval=1 mult=(1 2) action=dblsave
    edit regcontrol.reg_a debugtrace=yes
    solve
    exp voltages {tmp_path}/voltages.csv
    sho voltages
    save circuit dir={tmp_path}/saved
    plot profile
    dump
    fileedit town.dss
    """
    before = written(tmp_path, more).read_bytes()
    read = read_case(tmp_path / "town.dss")
    assert sorted(os.listdir(tmp_path)) == ["BusCoords.csv", "town.dss"] and os.getcwd() == str(tmp_path)
    assert (tmp_path / "town.dss").read_bytes() == before and flow(read).losses_mw == pytest.approx(
        flow(network).losses_mw
    )
    assert "doscmd" in next(one.message for one in read.findings if one.code == "script_skipped")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("new generator.g bus1=n1 model=6 usermodel=own.dll", "DLL"),
        ("redirect town.dss", "without end"),
        ("redirect absent.dss", "no file 'absent.dss'"),
        ("new line.x bus1=n1 bus2=n9 colour=red", "town.dss, line 45"),
        ("new isource.i bus1=n1 amps=5", "isource.i"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, more, words):
    with pytest.raises(InputError, match=words):
        town(tmp_path, more)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_read_alike(tmp_path, network, encoding):
    (tmp_path / "Sub folder").mkdir()
    (tmp_path / "Sub folder" / "Town.DSS").write_bytes(f"! Växjö\n{FEEDER}".replace("\n", "\r\n").encode(encoding))
    (tmp_path / "MASTER.DSS").write_text('Compile "sub folder\\town.dss"')
    assert flow(read_case(tmp_path / "MASTER.DSS")).nodes == flow(network).nodes


@pytest.mark.parametrize("name", ["layers.gpkg", "folder"])
def test_layers_keep_the_model_by_phase(tmp_path, master, network, name):
    write_case(network, tmp_path / name)
    assert Judge(master).apart_pu(flow(read_case(tmp_path / name)).nodes) < 1e-6


def test_an_edit_that_the_model_would_not_follow_is_refused(network):
    edited = replace(network, lines=replace(network.lines, r_ohm=2 * network.lines.r_ohm))
    (error,) = (one for one in check(edited).findings if one.severity == "error")
    assert (error.layer, error.field) == ("lines", "r_ohm")


@pytest.mark.parametrize("study", [faults, outages])
def test_a_study_for_balanced_networks_refuses(network, study):
    with pytest.raises(InputError, match="modelled by phase"):
        study(network)


def test_a_limit_that_is_not_held_by_phase_is_named(network):
    findings = flow(network, settings=Settings(min_sc_ratio=20, max_total_voltage_change=2)).findings
    assert [one.code for one in findings].count("not_checked") == 2


def test_a_tie_must_bring_every_phase(network):
    assert flow(network, opened=["line.s2"], closed=["line.tie_b"]).converged
    with pytest.raises(InputError, match="without its phase 2"):
        flow(network, opened=["line.s1"], closed=["line.tie_a"])


def test_a_loop_is_a_finding(tmp_path):
    assert "closed_loop" in [one.code for one in check(written(tmp_path, "enable line.tie")).findings]


READ_AFTER_THE_ENVIRONMENT_GREW = """
import os, sys, threading
from solver_core.formats.opendss.script import library
os.environ["FIRST"] = "1"  # from now on, the C library owns the list
library()
os.environ.update({f"MORE_{number}": "1" for number in range(3000)})
thread = threading.Thread(target=lambda: print(library().Version[:3]))
thread.start()
thread.join()
"""


def test_a_variable_set_after_the_library_has_loaded_does_not_crash_it(monkeypatch):
    needs_opendss()
    monkeypatch.setenv("MALLOC_PERTURB_", "165")  # spoils freed memory
    done = subprocess.run([sys.executable, "-c", READ_AFTER_THE_ENVIRONMENT_GREW], cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, b"DSS"), done.stderr
