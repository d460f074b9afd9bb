"""A MATPOWER case as tables. Nodes are named by bus number, and lines by their row, from 1."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ...base.errors import Finding
from ...base.language import tr, trn
from ...intake.cells import id_text
from ...intake.naming import listed
from ...intake.raw import CaseTables, RawTable
from ..refusals import refusal, require_known_version
from ..text import read_text
from ..voltage_limits import own_voltage_limits
from .script import Script, read_script

FORMAT_VERSION = 1  # of the fields that `write_matpower` adds
BUS = "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin".split()
GEN = "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin".split()
BRANCH = "fbus tbus r x b rateA rateB rateC ratio angle status".split()
LOAD_BUS, VOLTAGE_BUS, SLACK_BUS, ISOLATED_BUS = 1, 2, 3, 4
ASSUMED_KV = 10.0
_BUS_FIELDS = {"id": "bus_i", "kv": "baseKV", "p_mw": "Pd", "q_mvar": "Qd", "is_source": "type", "v_set_pu": "Vg"}
_BRANCH_FIELDS = dict(
    zip("from_node to_node r_ohm x_ohm b_us rating_a closed".split(), "fbus tbus r x b rateA status".split())
)


def read_matpower(path: Path, own_generators: bool = True) -> CaseTables:
    findings: list[Finding] = []
    text = read_text(path, findings)
    script = read_script(text, path.name)
    if "branch_name" not in script.names:
        findings.clear()  # the encoding touches only comments
    bus, gen, branch = (_matrix(script, path.name, *of) for of in (("bus", BUS), ("gen", GEN), ("branch", BRANCH)))
    base = script.matrices.get("baseMVA", np.empty(0))
    if base.size != 1 or not 0 < base.item() < math.inf:
        raise refusal(path.name, tr("It gives no positive baseMVA."), tr("Check that it is a MATPOWER case."))
    own = script.matrices.get("ropf_version", np.empty(0))
    require_known_version(path.name, id_text(own.flat[0]) if own.size else None, FORMAT_VERSION)
    if script.matrices.get("dcline", np.empty((0, 0)))[:, 2:3].any():
        findings.append(
            Finding("error", "unsupported", tr("DC lines cannot be studied."), "dcline", remedy=tr("Remove them."))
        )

    phases = 3 if _is_per_phase(text, bus["baseKV"].to_numpy(), base.item()) else 1
    if phases == 3:
        message = tr("Its powers are per phase and its voltages line to neutral; they are read as three-phase totals.")
        findings.append(Finding("note", "per_phase", message, path.name))
    if len(bus) and not bus["baseKV"].any():
        message = tr(
            "No bus has a base voltage, so {assumed_kv:g} kV is assumed. Amperes and ohms depend on that.",
            assumed_kv=ASSUMED_KV,
        )
        findings.append(Finding("warning", "default_used", message, "bus", field="baseKV", assumed=True))
        bus["baseKV"] = ASSUMED_KV
    kv = bus["baseKV"].to_numpy() * math.sqrt(phases)
    bus["baseKV"] = np.where(np.abs(kv - kv.round(6)) < 1e-7, kv.round(6), kv) if phases == 3 else kv
    bus[["Pd", "Qd", "Gs", "Bs"]] *= phases
    gen[["Pg", "Qg"]] *= phases
    branch["rateA"] *= phases

    bus["id"] = _own_column(script.names.get("bus_name") if own.size else None, list(map(id_text, bus["bus_i"])))
    branch["id"] = _own_column(script.names.get("branch_name"), [str(row + 1) for row in range(len(branch))])
    branch["switch_id"] = _own_column(script.names.get("branch_switch"), [None] * len(branch))
    branch["switchable"] = _own_column(script.matrices.get("branch_switchable", np.empty(0)).ravel(), [1] * len(branch))
    branch["guessed"] = _own_column(script.matrices.get("branch_guessed", np.empty(0)).ravel(), [0] * len(branch))
    if (isolated := bus["type"] == ISOLATED_BUS).any():
        message = tr(
            "Isolated buses are left out, with their branches: {tolist}.", tolist=listed(bus["id"][isolated].tolist())
        )
        findings.append(Finding("warning", "left_out", message, "bus", field="type", assumed=True))
        gone = bus["bus_i"][isolated]
        bus, gen = bus[~isolated], gen[~gen["bus"].isin(gone)]
        branch = branch[~branch["fbus"].isin(gone) & ~branch["tbus"].isin(gone)]
    with np.errstate(all="ignore"):
        nodes, lines = _nodes(bus, gen, findings), _lines(branch, bus, base.item() * phases)
    holding = gen[gen["status"] > 0].merge(bus[bus["type"] == VOLTAGE_BUS], left_on="bus", right_on="bus_i")
    held = dict(zip(holding["id"], holding["Vg"]))
    return CaseTables(nodes, lines, name=path.stem, findings=tuple(findings), held_voltages=held)


def _matrix(script: Script, source: str, name: str, columns: list[str]) -> pd.DataFrame:
    if name not in script.matrices:
        raise refusal(source, tr("It assigns no mpc.{name}.", name=name), tr("Check that it is a MATPOWER case."))
    matrix = script.matrices[name] if script.matrices[name].size else np.empty((0, len(columns)))
    if matrix.shape[1] < len(columns):
        raise refusal(
            source,
            trn(
                "mpc.{name} has {count} column, and needs {total}.",
                "mpc.{name} has {count} columns, and needs {total}.",
                matrix.shape[1],
                name=name,
                total=len(columns),
            ),
        )
    return pd.DataFrame(matrix[:, : len(columns)].copy(), columns=columns)


def _own_column(given: list[str] | np.ndarray | None, otherwise: list) -> list | np.ndarray:
    """A list that rows were added to or taken from no longer says which row is which."""
    return given if given is not None and len(given) == len(otherwise) else otherwise


def _is_per_phase(text: str, kv: np.ndarray, base_mva: float) -> bool:
    """The format has no field for it. Such a case has bases like 12/sqrt(3) kV and 50/3 MVA."""

    def is_round(values: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.abs(values - np.round(values, 2)) < 1e-6)

    with np.errstate(all="ignore"):
        line_to_neutral = bool(len(kv) and np.all(is_round(kv * math.sqrt(3)) & ~is_round(kv)))
        third = bool(is_round(base_mva * 3) and not is_round(base_mva))
    return line_to_neutral and (third or re.search(r"(?:single|per).phase MW", text, re.IGNORECASE) is not None)


def _sources(bus: pd.DataFrame, gen: pd.DataFrame, findings: list[Finding]) -> np.ndarray:
    """As in MATPOWER, a reference bus needs a generator that is on. A file that lists none at any of them is spared."""
    is_reference = (bus["type"] == SLACK_BUS).to_numpy()
    if not gen["bus"].isin(bus["bus_i"][is_reference]).any():
        return np.asarray(is_reference)
    is_fed = bus["bus_i"].isin(gen["bus"][gen["status"] > 0]).to_numpy()
    for name in bus["id"][is_reference & ~is_fed]:
        message = tr(
            "The reference bus {name} has no generator that is on, so it is a load bus and not a source.", name=name
        )
        remedy = tr("If it is a source, give it a generator with status 1.")
        findings.append(Finding("warning", "source_off", message, "bus", name, "type", remedy))
    return np.asarray(is_reference & is_fed)


def _nodes(bus: pd.DataFrame, gen: pd.DataFrame, findings: list[Finding]) -> RawTable:
    is_source = _sources(bus, gen, findings)
    p_mw, q_mvar, v_set = (bus[column].to_numpy().copy() for column in ("Pd", "Qd", "Vm"))
    row_of, ids = {number: row for row, number in enumerate(bus["bus_i"])}, bus["id"].tolist()
    for unit in gen[gen["status"] > 0].itertuples():
        row, feature = row_of.get(unit.bus), str(unit.Index + 1)
        if row is None:
            message = tr("There is no bus {bus:g}.", bus=unit.bus)
            findings.append(Finding("error", "unknown_node", message, "gen", feature, "bus", tr("Correct the number.")))
        elif is_source[row]:
            v_set[row] = unit.Vg
        else:
            p_mw[row] -= unit.Pg
            q_mvar[row] -= unit.Qg
    columns = {
        "id": ids,
        "kv": bus["baseKV"].to_numpy(),
        "p_mw": p_mw,
        "q_mvar": q_mvar,
        "is_source": is_source,
        "v_set_pu": np.where(is_source, v_set, 1.0),
        "angle_degree": np.where(is_source, bus["Va"], 0.0),
        "shunt_mw": bus["Gs"].to_numpy(),
        "shunt_mvar": 0.0 - bus["Bs"].to_numpy(),
        **own_voltage_limits(bus["Vmin"].to_numpy(), bus["Vmax"].to_numpy(), is_source, "bus", findings),
    }
    return RawTable("bus", pd.DataFrame(columns), field_names=_BUS_FIELDS)


def _lines(branch: pd.DataFrame, bus: pd.DataFrame, base_mva: float) -> RawTable:
    names, kv_of = dict(zip(bus["bus_i"], bus["id"])), dict(zip(bus["bus_i"], bus["baseKV"]))
    kv = np.array([min(kv_of.get(f, 1.0), kv_of.get(t, 1.0)) for f, t in zip(branch["fbus"], branch["tbus"])])
    kv = np.where(kv > 0, kv, 1.0)  # the bus has its own error
    ohm = kv**2 / base_mva
    columns = {
        **{name: branch[name] for name in ("id", "switch_id", "switchable", "guessed")},
        "from_node": [names.get(number) or id_text(number) for number in branch["fbus"]],
        "to_node": [names.get(number) or id_text(number) for number in branch["tbus"]],
        "r_ohm": branch["r"] * ohm,
        "x_ohm": branch["x"] * ohm,
        "b_us": branch["b"] / ohm * 1e6,
        "rating_a": branch["rateA"].replace(0, math.inf) * 1000 / (math.sqrt(3) * kv),
        "ratio": branch["ratio"].replace(0, 1.0),
        "shift_degree": branch["angle"],
        "is_transformer": np.where(branch["ratio"] != 0, 1.0, np.nan),
        "closed": branch["status"],
        "open_at": "both",
    }
    return RawTable("branch", pd.DataFrame(columns).reset_index(drop=True), field_names=_BRANCH_FIELDS)
