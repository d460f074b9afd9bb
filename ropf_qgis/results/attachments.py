"""Stops QGIS from warning, on every close, that the result layers are temporary and will be lost.

They are not: they are saved with the project. But QGIS unpacks a project's attachments into the temporary folder, and
calls every layer temporary whose path starts with that folder. So while the plugin runs, the layers use another
spelling of the same path, and the project is saved with the usual one.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

from qgis.core import QgsDataProvider, QgsMapLayer, QgsProject
from qgis.PyQt.QtCore import QObject


class AttachmentPaths(QObject):
    def __init__(self, project: QgsProject) -> None:
        super().__init__()
        self._project = project
        project.layersAdded.connect(self._respell)
        project.writeMapLayer.connect(self._write_usual)
        self._respell(project.mapLayers().values())

    def unload(self) -> None:
        self._project.layersAdded.disconnect(self._respell)
        self._project.writeMapLayer.disconnect(self._write_usual)
        for layer in self._project.mapLayers().values():
            if path := self._attachment(layer):
                self._set_path(layer, path)

    def _attachment(self, layer: QgsMapLayer) -> str | None:
        """The usual path of a layer that lies in one of ROPF's attachments."""
        if layer.providerType() != "ogr":
            return None
        path = PurePath(layer.source().partition("|")[0])
        return next(
            (one for one in self._project.attachedFiles() if "ropf" in path.name and PurePath(one) == path), None
        )

    def _respell(self, layers: Iterable[QgsMapLayer]) -> None:
        for layer in layers:
            if path := self._attachment(layer):
                self._set_path(layer, path.replace("/", "/./", 1))

    def _set_path(self, layer: QgsMapLayer, path: str) -> None:
        dirty, crs = self._project.isDirty(), layer.crs()
        source = "".join((path, *layer.source().partition("|")[1:]))
        layer.setDataSource(source, layer.name(), "ogr", QgsDataProvider.ProviderOptions())
        if layer.crs() != crs:
            layer.setCrs(crs)
        self._project.setDirty(dirty)

    def _write_usual(self, layer: QgsMapLayer, element: Any, _: Any) -> None:
        if path := self._attachment(layer):
            source = "".join((self._project.writePath(path), *layer.source().partition("|")[1:]))
            element.firstChildElement("datasource").firstChild().setNodeValue(source)
