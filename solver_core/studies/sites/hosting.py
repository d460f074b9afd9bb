"""The site study in full: the search, less what is reserved, with each limit's figure and the other kind."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Union

from ...base.compiled import warm_up
from ...base.control import Control, ProgressCallback
from ...base.errors import InputError
from ...base.language import tr
from ...base.settings import Settings
from ...engines.sitemap.engine import load_kernels
from ...formats.atomic import write_json
from ...network.applications import KINDS, STATES, ReservedPlant
from ...network.model import Generators, Network
from ...network.phases import is_by_phase
from ...phases.site_search import exercise_proof
from ...powerflow.connections import exercise_batch
from ...results.fingerprint import fingerprint
from ...results.sites import SitesResult
from ..new_parts import faults_of_tee
from . import run
from .by_limit import with_by_limit
from .reserve import left_after_reserve, with_trips_marked

Reserve = Union[str, Path, Sequence[ReservedPlant], None]


def sites(
    network: Network,
    k: int | None | Sequence[int | None] = (0, 2, 4),
    *,
    min_pf: float = 0.9,
    nodes: Sequence[str] | None = None,
    kind: str = "generation",
    reserve: Reserve = None,
    by_limit: bool = False,
    both_kinds: bool = False,
    output: str | Path | None = None,
    resume: bool = True,
    settings: Settings | None = None,
    progress: ProgressCallback | None = None,
    cancel: threading.Event | None = None,
) -> SitesResult:
    """Find the largest single new connection at each node within `k` switch changes, and a proven bound.

    `k` is a number, None for any, or a list of them. `nodes` are ids, by default all but the sources. A generator may
    use any power factor down to `min_pf`; a load (`kind="load"`) draws reactive power at `min_pf`. The network's own
    new generators are ignored. Setting `cancel`, or reaching the time limit, keeps what is known so far.

    `reserve` is a file like generators.csv, or a list of `ReservedPlant`: the capacities are what those plants leave.
    `by_limit` gives each site the MW that each limit alone would allow. `both_kinds` adds `other_kind`, the map for
    load beside one for generation or the reverse, at the smallest `k`.

    `output` is a JSON file that is saved as the study goes. If it holds the same study, its proven nodes are kept,
    unless `resume` is false.
    """
    plants, settings = checked_reserve(network, reserve), settings or Settings()
    control, reserves = Control(settings.time_limit, progress, cancel), any(one.counts for one in plants)

    def search(network: Network, nodes: Sequence[str] | None, output: str | Path | None = None) -> SitesResult:
        left = None if settings.time_limit is None else max(control.seconds_left, 1e-9)
        return run.sites(
            network, k, min_pf=min_pf, nodes=nodes, kind=kind, output=output, resume=resume,
            settings=replace(settings, time_limit=left) if reserves else settings, progress=progress, cancel=cancel,
        )  # fmt: skip

    if reserves:
        run.require_json(output)
        blank = unstarted(network, k, min_pf, nodes, kind, settings, plants)
        result = found = (run.earlier_result(output, blank) if resume else None) or blank
        if is_by_phase(network, settings):
            warm_up(exercise_proof, control)
        else:
            load_kernels(control)
            warm_up(exercise_batch, control)
        if found.status != "optimal" and not control.cancel.is_set():
            result = left_after_reserve(network, found, search, control)
    else:
        found = search(network, nodes, output)
        result = with_trips_marked(network, found)
    if result.reserve != plants or result.other_kind:
        result = replace(result, reserve=plants, other_kind=None)
    if by_limit and not control.cancel.is_set():
        control.report(tr("Finding what each limit alone allows"))
        began, result = control.seconds, with_by_limit(network, result, cancel)
        result = replace(result, solve_seconds=result.solve_seconds + control.seconds - began)
    if both_kinds and not control.cancel.is_set():
        other = sites(
            network, result.k[0], min_pf=min_pf, nodes=nodes, kind="load" if kind == "generation" else "generation",
            reserve=plants, by_limit=by_limit, settings=settings, progress=progress, cancel=cancel,
        )  # fmt: skip
        result = replace(result, other_kind=other, solve_seconds=result.solve_seconds + other.solve_seconds)
    if output is not None and result is not found:
        write_json(output, result.to_dict())
    return result


def unstarted(
    network: Network,
    k: int | None | Sequence[int | None],
    min_pf: float,
    nodes: Sequence[str] | None,
    kind: str,
    settings: Settings | None,
    reserve: Reserve = None,
) -> SitesResult:
    """As `run.unstarted`. Only plants that take capacity change the fingerprint."""
    plants = checked_reserve(network, reserve)
    blank = replace(run.unstarted(network, k, min_pf, nodes, kind, settings), reserve=plants)
    if counted := sorted((replace(one, origin="") for one in plants if one.counts), key=lambda one: one.id):
        studied = replace(network, generators=Generators())  # with each case's share, at which the reserve runs
        return replace(blank, fingerprint=fingerprint(studied, None, blank.fingerprint, counted))
    return blank


def checked_reserve(network: Network, reserve: Reserve) -> tuple[ReservedPlant, ...]:
    if isinstance(reserve, (str, Path)):
        from ...formats.reserve import read_reserve  # pandas is slow to load

        reserve = read_reserve(reserve, network)
    seen = set()
    for one in reserve or ():
        if one.node not in network.nodes.position:
            raise InputError(
                tr(
                    "The plant '{id}' is at node '{node}', which the network lacks. Correct it.",
                    id=one.id,
                    node=one.node,
                )
            )
        if not 0 <= one.p_max_mw < float("inf") or one.state not in STATES or one.kind not in KINDS:
            choices = tr("a state ({states}) and a kind ({kinds})", states=", ".join(STATES), kinds=", ".join(KINDS))
            raise InputError(tr("The plant '{id}' needs a size from 0 MW, {choices}.", id=one.id, choices=choices))
        for field, why in faults_of_tee(network, one):
            raise InputError(
                tr("The plant '{id}' cannot be used, field '{field}': {why}", id=one.id, field=field, why=why)
            )
        if one.id in seen:
            raise InputError(
                tr("Two reserved plants have the id '{id}'. Rename one, or remove it if they are one.", id=one.id)
            )
        seen.add(one.id)
    return tuple(reserve or ())
