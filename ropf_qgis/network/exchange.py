"""The Network page's files: profiles, and networks from and for other tools."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable

from qgis.core import QgsProject
from qgis.PyQt.QtWidgets import QFileDialog, QMenu

from solver_core.base.errors import InputError
from solver_core.formats.atomic import replacing
from solver_core.formats.table import chosen_case, file_filter, written_suffixes
from solver_core.mapping.profile import Profile, load_profile, shipped_profiles
from solver_core.presentation.words import counted

from ..common import tr
from ..dock.chart_view import ask_for_file
from ..dock.context import Context
from ..layers.case import open_case_layers, save_as_layers
from ..layers.read import find_layer, stored_name

if TYPE_CHECKING:
    from solver_core.network.model import Network


def bound_to_project(project: QgsProject, profile: Profile) -> tuple[Profile, list[str]]:
    """The profile with the ids of the project's layers, and the names of those that it needs and lacks."""
    layers = [find_layer(project, source) for source in profile.layers]
    sources = [
        replace(one, layer_id=None if layer is None else layer.id()) for one, layer in zip(profile.layers, layers)
    ]
    missing = [source.layer for source in sources if not source.layer_id and not source.optional]
    return replace(profile, layers=tuple(sources)), missing


class Exchange:
    import_again: Callable[[], None] | None = None  # while an import runs, in case it is refused

    def __init__(self, page: Any, context: Context) -> None:
        """`page` is the Network page, which owns this."""
        self._page, self._context, self._project = page, context, context.project

    def _add_action(
        self, menu: QMenu, text: str, tooltip: str, action: Callable[[], object], enabled: bool = True
    ) -> None:
        def guarded() -> None:
            with self._context.reporting_errors():
                action()

        entry = menu.addAction(text, guarded)
        entry.setToolTip(tooltip)
        entry.setEnabled(enabled)

    def fill_profile_menu(self, menu: QMenu) -> None:
        for name in shipped_profiles():
            profile = load_profile(name)
            self._add_action(
                menu, tr("Use {profile}", profile=profile.name), profile.description, partial(self.load, name)
            )
        menu.addSeparator()
        self._add_action(menu, tr("Load from a file…"), tr("Its layers are found by their names"), self._ask_load)
        tooltip = tr("For another project, or for the command line's --profile")
        self._add_action(menu, tr("Save to a file…"), tooltip, self._ask_save, bool(self._page.profile.layers))

    def fill_export_menu(self, menu: QMenu) -> None:
        tooltip = tr("As it stands in the active scenario")
        self._add_action(menu, tr("The network…"), tooltip, partial(self._ask_export, False))
        solved = self._context.results.get("solve")
        has_plan = solved is not None and solved.result.total_mw is not None
        tooltip = tr("Switched as planned, with the new generators at their set points, to check in another tool")
        self._add_action(menu, tr("The network with the plan…"), tooltip, partial(self._ask_export, True), has_plan)

    def _ask_open(self, title: str, kinds: str) -> Path | None:
        path, _ = QFileDialog.getOpenFileName(self._page, title, self._project.absolutePath(), kinds)
        return Path(path) if path else None

    def _ask_load(self) -> None:
        if path := self._ask_open(tr("Load a profile"), tr("Profiles (*.json)")):
            self.load(path)

    def load(self, path_or_name: str | Path) -> None:
        profile, missing = bound_to_project(self._project, load_profile(path_or_name))
        self._page.use_profile(profile)
        if missing:
            self._context.show_message(
                tr(
                    "The project lacks the layers {missing}. Add them, or choose others in their place.",
                    missing=", ".join(missing),
                ),
                "warning",
            )
            self._page.more.setCollapsed(False)

    def _ask_save(self) -> None:
        if path := ask_for_file(self._page, tr("Save the profile"), "profile.json", {tr("Profile"): ".json"}):
            self.save(path)

    def save(self, path: Path) -> None:
        """Under the layers' names in their own files, which both QGIS and the command line can find."""
        profile, sources = self._page.profile, []
        for source in profile.layers:
            layer = find_layer(self._project, source)
            sources.append(replace(source, layer=source.layer if layer is None else stored_name(layer), layer_id=None))
        with replacing(path) as draft:
            draft.write_text(replace(profile, layers=tuple(sources)).to_json(), encoding="utf-8")
        self._context.show_message(tr("Saved {path}.", path=path), "success")

    def ask_import(self) -> None:
        if chosen := self._ask_open(tr("Import a network"), file_filter(writing=False)):
            case = chosen_case(chosen)
            title, name = tr("Save its layers as"), f"{case.stem}_layers.gpkg"
            if path := ask_for_file(self._page, title, name, {"GeoPackage": ".gpkg"}):
                self.import_case(case, path)

    def _refuse_if_in_use(self, path: Path) -> None:
        for layer in self._project.mapLayers().values():
            if Path(layer.source().partition("|")[0][:1000]) in (path, path.resolve()):
                raise InputError(tr("The layer '{name}' is kept in that file. Choose another name.", name=layer.name()))

    def import_case(self, case: Path, path: Path) -> None:
        self._refuse_if_in_use(path)
        if path.resolve() == case.resolve():
            raise InputError(tr("That is the file being imported. Choose another name."))
        leave_out, state = self._page.profile.leave_out_unsupplied, self._page.state.values()
        switching = {name: state[name] for name in ("opened", "closed", "open_loops") if name in state}

        def job(*_: object) -> Network:
            from solver_core.formats.cases import read_case
            from solver_core.intake.present_state import opened_on_loops

            network = read_case(case, leave_out_unsupplied=leave_out, **switching)
            # The layers keep the file's loops, so that every result goes on saying where they were opened.
            save_as_layers(network.switched((), opened_on_loops(network)), path)
            return network

        if self._context.run(job, partial(self._show_imported, path), tr("Importing the network")):
            self.import_again = partial(self.import_case, case, path)

    def _show_imported(self, path: Path, network: Network) -> None:
        self.import_again = None
        layers = open_case_layers(self._project, path)
        self._context.network_changed.emit()
        self._page.findings.clear()
        canvas = self._context.map.canvas
        canvas.setExtent(canvas.mapSettings().layerExtentToOutputExtent(layers[0], layers[0].extent()).scaled(1.1))
        canvas.refresh()
        notes = list(map(str, network.findings))
        if network.load_cases:
            notes.append(tr("Its further load cases are not studied until you add them to a scenario."))
        self._report(
            tr(
                "Imported {nodes} and {lines}.",
                nodes=counted(len(network.nodes), "node"),
                lines=counted(len(network.lines), "line"),
            ),
            notes,
        )

    def _ask_export(self, with_plan: bool) -> None:
        if path := ask_for_file(self._page, tr("Export the network"), "network", written_suffixes()):
            self.export(path, with_plan)

    def export(self, path: Path, with_plan: bool = False) -> None:
        self._refuse_if_in_use(path)
        solved = self._context.results.get("solve") if with_plan else None
        source = self._context.network_source() if solved is None else partial(getattr, solved, "network")

        def job(*_: object) -> Any:
            from solver_core.formats.cases import write_case

            return write_case(source(), path, plan=solved.result if solved else None)

        self._context.run(job, partial(self._report, tr("Saved {path}.", path=path)), tr("Exporting the network"))

    def _report(self, text: str, notes: Any) -> None:
        text += " " + tr("Notes: {count}.", count=len(notes)) if notes else ""
        self._context.show_message(text, "warning" if notes else "success", "\n".join(notes))
