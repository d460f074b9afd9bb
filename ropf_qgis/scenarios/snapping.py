"""The node or line nearest to a place on the map."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

from qgis.core import QgsFeature, QgsGeometry, QgsPointXY, QgsSpatialIndex

from ..results.geometry import places_of

if TYPE_CHECKING:
    from solver_core.network.model import Network

NODE, LINE, SWITCH = "node", "line", "switch"


class Snapper:
    """Finds one kind of element. Points and distances are in the network's CRS."""

    def __init__(self, network: Network, kind: str) -> None:
        self.places, self.kind = places_of(network), kind
        lines = network.lines
        self.ids = (network.nodes.id if kind == NODE else lines.id[lines.switchable | (kind == LINE)]).tolist()
        self._index = QgsSpatialIndex(QgsSpatialIndex.Flag.FlagStoreFeatureGeometries)
        for row, name in enumerate(self.ids):
            feature = QgsFeature(row)
            feature.setGeometry(self.shape(name))
            self._index.addFeature(feature)

    def shape(self, name: str) -> QgsGeometry:
        shape = self.places.node(name) if self.kind == NODE else self.places.line(name)
        return shape if shape.length() > 0 else QgsGeometry(shape.vertexAt(0))

    def marker(self, name: str) -> QgsGeometry:
        point = self.places.node(name) if self.kind == NODE else self.places.middle(name)
        return QgsGeometry.fromPointXY(point.asPoint())

    def nearest(self, point: QgsPointXY, within: float = 0.0) -> list[str]:
        """Several when they lie equally near, as the two sides of a transformer do. `within` 0 is any distance."""
        return [self.ids[row] for row in sorted(self._index.nearestNeighbor(point, 1, within))]


@lru_cache(maxsize=3)
def snapper(network: Network, kind: str) -> Snapper:
    return Snapper(network, kind)
