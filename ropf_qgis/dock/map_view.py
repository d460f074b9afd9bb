"""Pointing at things on the map: zooming to them, and finding the nodes that the user means."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QObject

from ..results.geometry import Places, places_of

if TYPE_CHECKING:
    from solver_core.network.model import Network

SPECK_SHARE = 0.2  # of the view: a network smaller than this is zoomed to
CLICK_PIXELS = 25
POINTS_AND_LINES = (QgsWkbTypes.GeometryType.PointGeometry, QgsWkbTypes.GeometryType.LineGeometry)
CLOSE_UP_SHARE = 0.2  # of the network's size: near enough to see the switch, wide enough to know the place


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

    def bring_into_view(self, network: Network) -> None:
        """Show the whole network, unless the user is looking at a part of it."""
        places = places_of(network)
        whole, view = self.to_map(places.crs).transformBoundingBox(places.extent()), self.canvas.extent()
        if (
            not view.intersects(whole)
            or max(whole.width() / view.width(), whole.height() / view.height()) < SPECK_SHARE
        ):
            self._show(places, [])

    def node_at(self, network: Network, point: QgsPointXY, among: Sequence[str]) -> str | None:
        """The nearest of these nodes to a click on the map, if the click was near it."""
        places, to_map = places_of(network), self.to_map(places_of(network).crs)
        to_network = QgsCoordinateTransform(to_map.destinationCrs(), places.crs, QgsProject.instance())
        node = places.nearest(to_network.transform(point), among)[0]
        pixels = to_map.transform(places.node(node).asPoint()).distance(point) / self.canvas.mapUnitsPerPixel()
        return node if pixels <= CLICK_PIXELS else None

    def selected_nodes(self, network: Network) -> list[str]:
        """The nodes, other than sources, at the selected points and at the ends of the selected lines."""
        places, project = places_of(network), QgsProject.instance()
        chosen: set[str] = set()
        for layer in project.mapLayers().values():
            if isinstance(layer, QgsVectorLayer) and layer.geometryType() in POINTS_AND_LINES:
                to_network = QgsCoordinateTransform(layer.crs(), places.crs, project)
                for feature in layer.getSelectedFeatures():
                    vertices = list(feature.geometry().vertices())
                    for end in vertices[:1] + vertices[1:][-1:]:
                        chosen.update(places.nearest(to_network.transform(QgsPointXY(end))))
        return [node for node in network.nodes.id[~network.nodes.is_source] if node in chosen]

    def to_map(self, crs: QgsCoordinateReferenceSystem) -> QgsCoordinateTransform:
        return QgsCoordinateTransform(crs, self.canvas.mapSettings().destinationCrs(), QgsProject.instance())

    def _show(self, places: Places, shapes: Sequence[QgsGeometry]) -> None:
        whole = places.extent()
        box = QgsRectangle(shapes[0].boundingBox() if shapes else whole)
        for shape in shapes:
            box.combineExtentWith(shape.boundingBox())
        size = max(whole.width(), whole.height())
        box.grow(size * CLOSE_UP_SHARE / 2 if shapes else size * 0.08)
        self.canvas.setExtent(self.to_map(places.crs).transformBoundingBox(box))
        self.canvas.refresh()
