"""A result layer's style, worked out without a QGIS layer.

PyQt learns late that a data provider made on another thread has gone, and may then take a new object at its address for
deleted. So the worker makes no layer, and hands a style this stand-in.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qgis.core import QgsExpression, QgsExpressionContext, QgsFeature, QgsFeatureRequest, QgsWkbTypes

from .store import ResultLayer, features_of, fields_of, shape_of


class Sketch:
    """The methods of QgsVectorLayer that styles call."""

    def __init__(self, layer: ResultLayer) -> None:
        self.fields, self.features, self._shape = fields_of(layer), list(features_of(layer)), shape_of(layer)
        self.renderer: Any = None
        self.labeling: Any = None
        if layer.style:
            layer.style(self)

    def context(self) -> QgsExpressionContext:
        context = QgsExpressionContext()
        context.setFields(self.fields)
        return context

    def getFeatures(self, request: QgsFeatureRequest) -> Iterator[QgsFeature]:
        condition, context = QgsExpression(request.filterExpression()), self.context()
        condition.prepare(context)
        for feature in self.features:
            context.setFeature(feature)
            if condition.evaluate(context):
                yield feature

    def featureCount(self) -> int:
        return len(self.features)

    def geometryType(self) -> Any:
        return QgsWkbTypes.geometryType(self._shape)

    def setRenderer(self, renderer: Any) -> None:
        self.renderer = renderer

    def setLabeling(self, labeling: Any) -> None:
        self.labeling = labeling

    def setLabelsEnabled(self, enabled: bool) -> None:
        self.labeling = self.labeling if enabled else None
