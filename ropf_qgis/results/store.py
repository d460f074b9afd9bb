"""Groups of result layers. Their GeoPackage is an attachment of the project, so it is saved and moved with it."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Callable

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsLayerTreeGroup,
    QgsLayerTreeNode,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QVariant

from solver_core.base.errors import RopfError
from solver_core.formats.atomic import replacing

from ..common import tr

FORMAT_VERSION = 1
GROUP_PROPERTY, LAYER_PROPERTY, VERSION_PROPERTY = "ropf/result", "ropf/result_layer", "ropf/format_version"
_STALE_MARK = "ropf/stale_mark"
_VARIANTS = {str: QVariant.String, float: QVariant.Double, int: QVariant.Int, bool: QVariant.Bool}


@dataclass(frozen=True)
class ResultLayer:
    key: str  # the table's name
    title: str
    geometry: str  # "Point", "MultiLineString" or "None"
    fields: dict[str, type]  # str, float, int or bool
    rows: Iterable[Sequence[Any]]  # a QgsGeometry or None, then a value for each field
    style: Callable[[QgsVectorLayer], object] | None = None
    visible: bool = True
    choice: str = ""  # layers with the same one share a subgroup, and one such subgroup shows at a time


@dataclass(frozen=True)
class Packed:
    """Layers whose rows have gone into the bytes of a GeoPackage."""

    layers: Sequence[ResultLayer]
    content: bytes


def packed(layers: Sequence[ResultLayer], crs: QgsCoordinateReferenceSystem) -> Packed:
    """The slow half of making layers. It is safe on the worker, as it makes no layer and no provider."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "layers.gpkg"
        for index, layer in enumerate(layers):
            _write_table(layer, crs, path, first=index == 0)
        return Packed([replace(layer, rows=()) for layer in layers], path.read_bytes())


def make_layers(
    layers: Sequence[ResultLayer], crs: QgsCoordinateReferenceSystem, path: str | Path
) -> dict[str, QgsVectorLayer]:
    """Styled layers by key, outside any project, in a new GeoPackage. Not for the worker: see `sketch`."""
    return unpacked(packed(layers, crs), crs, path)


def unpacked(pack: Packed, crs: QgsCoordinateReferenceSystem, path: str | Path) -> dict[str, QgsVectorLayer]:
    with replacing(path) as draft:
        draft.write_bytes(pack.content)
    made = {one.key: QgsVectorLayer(f"{path}|layername={one.key}", one.title, "ogr", _options()) for one in pack.layers}
    for layer in pack.layers:
        made[layer.key].setCrs(crs)
        made[layer.key].setCustomProperty(LAYER_PROPERTY, layer.key)
        made[layer.key].setCustomProperty(VERSION_PROPERTY, FORMAT_VERSION)
        if layer.style:
            layer.style(made[layer.key])
    return made


def write_group(
    project: QgsProject,
    key: str,
    title: str,
    layers: Sequence[ResultLayer] | Packed,
    crs: QgsCoordinateReferenceSystem,
    *,
    alone: bool = True,
) -> dict[str, QgsVectorLayer]:
    """Put `layers`, topmost first, at the top of the project, in place of the earlier group with this key.

    A group shown `alone` hides the other results.
    """
    pack = layers if isinstance(layers, Packed) else packed(layers, crs)
    path = project.createAttachedFile("ropf_results.gpkg")
    try:
        made = unpacked(pack, crs, path)
    except Exception:
        project.removeAttachedFile(path)
        raise
    project.addMapLayers(list(made.values()), False)
    remove_group(project, key)
    group = project.layerTreeRoot().insertGroup(0, title)
    group.setCustomProperty(GROUP_PROPERTY, key)
    for layer in pack.layers:
        made[layer.key].setReadOnly(True)
        node = (_choice_group(group, layer.choice) if layer.choice else group).addLayer(made[layer.key])
        node.setItemVisibilityChecked(layer.visible)
        expand(node, layer.visible)
    if alone:
        show_only(project, key)
    return made


def result_groups(project: QgsProject) -> dict[str, QgsLayerTreeGroup]:
    groups = project.layerTreeRoot().findGroups(True)
    return {group.customProperty(GROUP_PROPERTY): group for group in groups if group.customProperty(GROUP_PROPERTY)}


def group_layers(project: QgsProject, key: str) -> dict[str, QgsVectorLayer]:
    """The result layers of a group by their keys, topmost first; empty when there is no such group."""
    group = result_groups(project).get(key)
    layers = [node.layer() for node in group.findLayers() if node.layer()] if group else []
    return {layer.customProperty(LAYER_PROPERTY): layer for layer in layers if layer.customProperty(LAYER_PROPERTY)}


def show_only(project: QgsProject, *keys: str) -> None:
    """Results are drawn on the same lines and nodes, so only one at a time can be read."""
    for key, group in result_groups(project).items():
        group.setItemVisibilityChecked(key in keys)
        expand(group, key in keys)


def shown_groups(project: QgsProject) -> list[str]:
    return [key for key, group in result_groups(project).items() if group.isVisible()]


def expand(node: QgsLayerTreeNode, expanded: bool) -> None:
    """The Layers panel follows only a change, and a new group counts as expanded while it shows folded."""
    node.setExpanded(not expanded)
    node.setExpanded(expanded)


def mark_out_of_date(project: QgsProject, key: str, stale: bool) -> None:
    """Say in a group's name that its inputs have changed, or take that back."""
    if (group := result_groups(project).get(key)) is None:
        return
    earlier = group.customProperty(_STALE_MARK, "Out of date: ")  # it may have been set in another language
    if group.name().startswith(earlier) != stale:
        mark = tr("Out of date: ")
        group.setCustomProperty(_STALE_MARK, mark)
        group.setName(mark + group.name() if stale else group.name()[len(earlier) :])


def remove_group(project: QgsProject, key: str) -> None:
    """Remove a group's result layers. Any that the user has put into the group stay."""
    group = result_groups(project).get(key)
    if group is None:
        return
    ours = {layer.id() for layer in group_layers(project, key).values()}
    for node in group.findLayers():
        if node.layerId() in ours:
            node.parent().removeChildNode(node)
    project.removeMapLayers(list(ours))
    if group.findLayers():
        group.removeCustomProperty(GROUP_PROPERTY)
    else:
        group.parent().removeChildNode(group)
    drop_unused_files(project)


def drop_unused_files(project: QgsProject) -> None:
    used = {os.path.basename(layer.source().partition("|")[0]) for layer in project.mapLayers().values()}
    for path in project.attachedFiles():
        if path.endswith("ropf_results.gpkg") and os.path.basename(path) not in used:
            project.removeAttachedFile(path)


def _choice_group(group: QgsLayerTreeGroup, choice: str) -> QgsLayerTreeGroup:
    choices = next(iter(group.findGroups()), None)
    if choices is None:
        choices = group.addGroup(tr("Show one of"))
        choices.setIsMutuallyExclusive(True)
    return choices.addGroup(choice) if choices.findGroup(choice) is None else choices.findGroup(choice)


def _options() -> QgsVectorLayer.LayerOptions:
    options = QgsVectorLayer.LayerOptions()
    options.skipCrsValidation = True  # a schematic has no CRS, and QGIS may be set to ask for one
    return options


def fields_of(layer: ResultLayer) -> QgsFields:
    fields = QgsFields()
    for name, kind in layer.fields.items():
        fields.append(QgsField(name, _VARIANTS[kind]))
    return fields


def shape_of(layer: ResultLayer) -> Any:
    return QgsWkbTypes.Type.NoGeometry if layer.geometry == "None" else QgsWkbTypes.parseType(layer.geometry)


def features_of(layer: ResultLayer) -> Iterator[QgsFeature]:
    kinds, fields = list(layer.fields.values()), fields_of(layer)
    for shape, *values in layer.rows:
        feature = QgsFeature(fields)
        feature.setAttributes([_attribute(kind, value) for kind, value in zip(kinds, values)])
        if shape is not None:
            feature.setGeometry(shape)
        yield feature


def _attribute(kind: type, value: Any) -> Any:
    """NumPy's numbers as Python's, which Qt can store; NaN and infinity are NULL."""
    return None if value is None or (kind is float and not math.isfinite(value)) else kind(value)


def _write_table(layer: ResultLayer, crs: QgsCoordinateReferenceSystem, path: Path, *, first: bool) -> None:
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName = "GPKG", layer.key
    options.layerOptions = [f"DESCRIPTION=ROPF result; format_version={FORMAT_VERSION}"]
    options.layerOptions += ["SPATIAL_INDEX=NO"]  # it would be a third of the file, which QGIS zips on every save
    if not first:
        options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    fields, shape = fields_of(layer), shape_of(layer)
    writer = QgsVectorFileWriter.create(str(path), fields, shape, crs, QgsCoordinateTransformContext(), options)
    is_open = writer.hasError() == QgsVectorFileWriter.WriterError.NoError
    written, message = is_open and all(map(writer.addFeature, features_of(layer))), writer.errorMessage()
    del writer  # which closes the file
    if not written:
        raise RopfError(tr("The result could not be written: {message}", message=message))
