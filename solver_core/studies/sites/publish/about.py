"""What a published map says of itself: its views, its criteria and what was not checked. It names no element."""

from __future__ import annotations

from dataclasses import dataclass

from ....base.language import localized, machine_note, tr
from ....base.limits import LIMITS
from ....base.settings import Settings, settings_of
from ....base.terms import term
from ....network.model import Network
from ....network.phases import as_studied
from ....powerflow.unchecked import unchecked
from ....presentation.colours import VIRIDIS, ramp
from ....presentation.conditions import ONE_LOAD
from ....presentation.words import counted, within
from ....results.sites import SitesResult
from ..classes import GAIN_BREAKS, GAIN_COLOURS, capacity_breaks
from ..present_more import reserve_words
from ..rollup import MEANING
from .tables import SWITCHED, kinds_of

_ALWAYS_TOLD = ("v_min", "v_max", "max_loading")


@dataclass(frozen=True)
class View:
    """One way to colour the map."""

    title: str
    field: str
    prefix: str  # of the fields that say whether the answer is proven, and holds with the plant off
    unit: str
    breaks: list[float]
    colours: list[str]
    limits: list[str]

    @property
    def labels(self) -> list[str]:
        breaks, unit = self.breaks, self.unit
        between = [f"{localized(low, 'g')} – {localized(high, 'g')}{unit}" for low, high in zip(breaks, breaks[1:])]
        return [
            tr("under {breaks:g}{unit}", breaks=breaks[0], unit=unit),
            *between,
            tr("{breaks:g}{unit} or more", breaks=breaks[-1], unit=unit),
        ]


def views_of(result: SitesResult) -> list[View]:
    """The first is the one that the map opens on."""
    views = []
    for one in kinds_of(result):
        breaks = capacity_breaks(one)
        switching = tr("today's switching") if one.k[0] == 0 else within(one.k[0])
        title = tr("New {kind}, {switching}", kind=term(one.kind), switching=switching)
        views.append(
            View(title, f"{one.kind}_mw", one.kind, " MW", breaks, ramp(VIRIDIS, len(breaks) + 1), one.limits_alone)
        )
    if len(result.k) > 1:
        title = tr("Gain for {kind} {within}", kind=term(result.kind), within=within(result.k[-1]))
        views.insert(1, View(title, "gain_percent", SWITCHED, "%", list(GAIN_BREAKS), list(GAIN_COLOURS), []))
    return views


def criteria(network: Network, result: SitesResult) -> list[tuple[str, str]]:
    settings, usual = as_studied(network, result.settings), Settings()
    rows = [(tr("Rule set"), settings.rule_set)]
    for option in settings_of(("limits", "rules")):
        value = getattr(settings, option.name)
        if option.name in _ALWAYS_TOLD or (option.stales and value != getattr(usual, option.name)):
            rows.append((option.label, option.words(value)))
    rows.append(
        (tr("Least power factor") if settings.fixed_pf is None else tr("Power factor"), localized(result.min_pf, "g"))
    )
    if result.limits_alone:
        rows.append((tr("Limits checked"), ", ".join(LIMITS[name].title for name in result.limits_alone)))
    if lacking := unchecked(network, settings):
        rows.append((tr("Not checked in full, for lack of data"), ", ".join(LIMITS[name].title for name in lacking)))
    return [*rows, (tr("Load cases"), str(len(network.hours)))]


def notes(network: Network, result: SitesResult) -> list[str]:
    said = [
        tr(
            "Each figure is for one new connection, and is no offer to connect. A segment has the figure of its weaker"
            " end. A generator may have to give or absorb the reactive power shown."
        ),
        reserve_words(result),
        tr(MEANING),
        tr("A limit's own figure is what would fit if it were the only one, at the same switching and power factor."),
    ]
    if not network.load_cases:
        said.append(tr(ONE_LOAD.text))
    if unproven := sum(len(one.unsettled) for one in kinds_of(result)):
        said.append(tr("Not proven, so more may fit: {answers}.", answers=counted(unproven, "answer")))
    if result.tolerated:
        said.append(
            tr("The network already breaks some limits. A connection may bring those no further than the margin.")
        )
    if result.violations:
        said.append(tr("The network breaks a limit before any new connection, so at many places nothing fits."))
    if not {*network.lines.id[network.lines.guessed]}.isdisjoint(line for one in result.sites for line in one.closed):
        said.append(tr("Some switchings close a tie whose connection was guessed from its position on the map."))
    if assumed := sum(finding.assumed for finding in result.findings):
        said.append(
            tr(
                "The study rests on {assumptions} about the data, which its report lists.",
                assumptions=counted(assumed, "assumption"),
            )
        )
    return said + [machine_note()] * bool(machine_note())
