"""Pointing at things on the map: zooming, and drawing a switching over the layers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsGeometry, QgsProject, QgsRectangle
from qgis.PyQt.QtCore import QObject

from ..results.geometry import Places, places_of

if TYPE_CHECKING:
    from solver_core.network.model import Network

CLOSE_UP_SHARE = 0.12  # of the network's size: near enough to see the switch, wide enough to know the place


class MapView(QObject):
    def __init__(self, iface: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.canvas = iface.mapCanvas()

    def zoom_to(self, network: Network, *, lines: Sequence[str] = (), nodes: Sequence[str] = ()) -> None:
        """Zoom to these lines and nodes and flash them; with neither, show the whole network."""
        places = places_of(network)
        shapes = [*map(places.line, lines), *map(places.node, nodes)]
        self._show(places, shapes)
        if shapes:
            self.canvas.flashGeometries(shapes, places.crs)

    def clear(self) -> None:
        pass

    def to_map(self, crs: QgsCoordinateReferenceSystem) -> QgsCoordinateTransform:
        return QgsCoordinateTransform(crs, self.canvas.mapSettings().destinationCrs(), QgsProject.instance())

    def _show(self, places: Places, shapes: Sequence[QgsGeometry]) -> None:
        whole = places.extent()
        box = QgsRectangle(shapes[0].boundingBox() if shapes else whole)
        for shape in shapes:
            box.combineExtentWith(shape.boundingBox())
        size = max(whole.width(), whole.height())
        box.grow(size * CLOSE_UP_SHARE / 2 if shapes else size * 0.06)
        self.canvas.setExtent(self.to_map(places.crs).transformBoundingBox(box))
        self.canvas.refresh()
