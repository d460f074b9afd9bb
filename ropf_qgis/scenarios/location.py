"""Where a project's scenario file lies."""

from __future__ import annotations

import itertools
import uuid
from pathlib import Path

from qgis.core import QgsApplication, QgsProject

SUFFIX = ".scenarios.gpkg"


def project_path(project: QgsProject) -> Path | None:
    """None for a project that is not saved yet, or that is kept in a database."""
    name = project.absoluteFilePath()
    return Path(name) if name and project.projectStorage() is None else None


def project_folder(project: QgsProject) -> Path:
    path = project_path(project)
    return path.parent if path else Path.home()


def waiting_folder() -> Path:
    """For scenarios whose project has no folder yet. It is not temporary, so a crash loses nothing."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "ropf" / "scenarios"


def usual_path(project: QgsProject) -> Path | None:
    path = project_path(project)
    return path.with_name(path.stem + SUFFIX) if path else None


def free_path(project: QgsProject) -> Path:
    """A place for a new file. One that exists is never overwritten: another project may use it."""
    path = project_path(project)
    if path is None:
        return waiting_folder() / f"{uuid.uuid4().hex}{SUFFIX}"
    names = itertools.chain([path.stem], (f"{path.stem}-{number}" for number in itertools.count(2)))
    return next(free for name in names if not (free := path.with_name(name + SUFFIX)).exists())


def stored_name(project: QgsProject, path: Path) -> str:
    """Relative when beside the project, so that the two can be moved together."""
    return path.name if project_path(project) and path.parent == project_folder(project) else str(path)
