"""The dock's pages, in the order of a planner's work."""

from __future__ import annotations

from typing import NamedTuple

from ..common import tr


class PageEntry(NamedTuple):
    key: str
    title: str
    module: str  # within the plugin
    name: str  # of a Page subclass


def main_pages() -> list[PageEntry]:
    return [
        PageEntry("network", tr("Network"), "network.page", "NetworkPage"),
        PageEntry("scenarios", tr("Scenarios"), "scenarios.page", "ScenariosPage"),
        PageEntry("solve", tr("Solve"), "dock.solve_page", "SolvePage"),
        PageEntry("sites", tr("Sites"), "dock.sites_page", "SitesPage"),
    ]


def study_pages() -> list[PageEntry]:
    return [
        PageEntry("flexible", tr("Flexible connection"), "planning.flexible_page", "FlexiblePage"),
        PageEntry("outages", tr("Outages"), "planning.outages_page", "OutagesPage"),
        PageEntry("reinforce", tr("Reinforcement"), "planning.reinforce_page", "ReinforcePage"),
        PageEntry("pareto", tr("Generation against losses"), "studies.pareto", "ParetoPage"),
        PageEntry("compare", tr("Compare models"), "studies.compare", "ComparePage"),
    ]


def closing_pages() -> list[PageEntry]:
    return [
        PageEntry("report", tr("Report"), "report.page", "ReportPage"),
        PageEntry("settings", tr("Settings"), "install.page", "SettingsPage"),
    ]
