"""The plants in a project that a hosting-capacity map takes off, or shows beside its figures."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qgis.core import QgsProject

from solver_core.base.errors import Finding, RopfError
from solver_core.network.applications import APPLIED, GRANTED, OWN_PARTS, ReservedPlant

from ..common import tr
from .applications import read_applications

if TYPE_CHECKING:
    from solver_core.network.model import Network

APPLICATIONS, SCENARIO, GENERATORS = "applications layer", "scenario", "generator layer"


def applied_plants(project: QgsProject) -> tuple[ReservedPlant, ...]:
    """Those of the applications layer, each in its own state. Call this on the main thread."""
    shared = "id", "node", "p_max_mw", "state", "fault_ratio", "kind", "grant_mvar", "phases", *OWN_PARTS
    return tuple(
        ReservedPlant(
            **{name: getattr(one, name) for name in shared},
            s_max_mva=one.s_max_mva or one.p_max_mw / one.min_pf,
            origin=APPLICATIONS,
        )
        for one in read_applications(project)
    )


def noting_grants(project: QgsProject) -> Callable[[Network], Network]:
    """For a study that knows nothing of the queue, whose plan could take the room of a grant."""
    try:
        granted = [one for one in applied_plants(project) if one.counts]
        words = tr(
            "The granted and connected applications are not in this study: {mw:.2f} MW. Its answer may break a limit"
            " when they run.",
            mw=sum(one.p_max_mw for one in granted),
        ) * bool(granted)
    except RopfError:
        words = tr("The applications cannot be read, and none of them is in this study.")
    remedy = tr("The Request, Queue and Map pages count them.")
    left_out = Finding("warning", "grants_left_out", words, remedy=remedy)
    return lambda network: replace(network, findings=(*network.findings, left_out)) if words else network


def with_generators(
    plants: Sequence[ReservedPlant], network: Network, drawn: Collection[str], counted: Collection[str]
) -> tuple[ReservedPlant, ...]:
    """`drawn` are the ids of the scenario's own generators. Those whose origin is not `counted` are applied for."""
    units, found, taken = network.generators, list(plants), {one.id for one in plants}
    for row, name in enumerate(units.id):
        origin = SCENARIO if name in drawn else GENERATORS
        sizes = float(units.s_max_mva[row]), float(units.fault_ratio[row])
        state, node = GRANTED if origin in counted else APPLIED, network.nodes.id[units.node[row]]
        plant = ReservedPlant(
            name, node, float(units.p_max_mw[row]), state, *sizes, origin=origin, phases=units.phases[row] or None
        )
        found.append(replace(plant, id=f"{name} ({origin})") if name in taken else plant)
    return tuple(found)
