"""Generation against losses, in words."""

from __future__ import annotations

from ...base.language import tr, trn
from ...network.model import Network
from ...presentation.document import (
    Part,
    Text,
    Verdict,
    not_proven,
)
from ...presentation.words import (
    power,
    why_unproven,
    within,
    worst_of,
)
from ..models.present import answers_table
from ..models.result import ParetoResult


def present(network: Network, result: ParetoResult) -> Part:
    safe = [point for point in result.points if point.safe]
    words = trn(
        "{count:,} weighting of generation against losses was solved, {within}.",
        "{count:,} weightings of generation against losses were solved, {within}.",
        len(result.points),
        within=within(result.k),
    )
    if len(safe) > 1:
        ends = [
            tr(
                "{claimed_mw} at losses of {losses_mw}",
                claimed_mw=power(p.claimed_mw or 0.0),
                losses_mw=power(p.losses_mw or 0.0),
            )
            for p in (safe[0], safe[-1])
        ]
        words += tr(" They run from {ends} to {ends2}.", ends=ends[0], ends2=ends[1])
    if any(point.safe is False for point in result.points):
        verdict = Verdict(
            tr("UNSAFE. The load flow of some points on the curve breaks limits: see the table."),
            "unsafe",
            tr("UNSAFE"),
        )
    elif result.status == "optimal":
        verdict = Verdict(tr("Each point on the curve is proven, and confirmed by a load flow."), "good")
    elif result.status == "infeasible":
        verdict = Verdict(
            tr("No plan keeps every limit {within}. This is proven.", within=within(result.k)),
            "warning",
            tr("infeasible"),
        )
    else:
        verdict = not_proven(tr("Better points may exist: {why_unproven}.", why_unproven=why_unproven(result.status)))
    if result.status == "infeasible" and (broken := result.points[0].result.violations):
        words += tr(" As it stands, {worst_of}.", worst_of=worst_of(broken))
    table = answers_table("trade_off", tr("The points of the curve"), result.answers)
    return Part(network, result, verdict, [Text(words)], [table])
