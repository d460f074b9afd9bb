"""Running the Python that QGIS embeds as a program of its own."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Callable

from qgis.PyQt.QtCore import QProcess, QProcessEnvironment

from .libraries import PLUGIN_FOLDER

_IDENTIFY = "import sys; print(sys.implementation.cache_tag)"


class Cancelled(Exception):
    pass


def candidates(executable: str, prefix: str, version: str) -> list[Path]:
    """Where the interpreter may be. On Windows and macOS `executable` is QGIS itself, which must never be started."""
    program, home = Path(executable), Path(prefix)
    names = (f"python{version}", "python3", "python", "python.exe", "python3.exe")
    folders = (home, home / "bin", home / "Scripts", program.parent, program.parent / "bin")
    own = [program] if program.name.lower().startswith("python") else []
    return [path for path in own + [folder / name for folder in folders for name in names] if path.is_file()]


def find_python() -> Path | None:
    """The first candidate that runs and has the embedded Python's version."""
    for path in candidates(sys.executable or "", sys.prefix, "{}.{}".format(*sys.version_info)):
        succeeded, output = run(path, ["-c", _IDENTIFY])
        if succeeded and sys.implementation.cache_tag in output.split():
            return path
    return None


def run(
    python: Path,
    arguments: Sequence[str],
    variables: Mapping[str, str] | None = None,
    on_line: Callable[[str], None] | None = None,
    cancel: threading.Event | None = None,
) -> tuple[bool, str]:
    """Whether it succeeded, and what it printed. It sees the libraries that QGIS sees. Needs no event loop."""
    environment = QProcessEnvironment.systemEnvironment()
    visible = [folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages", ".egg"))]
    own = [folder for folder in sys.path if PLUGIN_FOLDER / "libraries" in Path(folder).parents]
    defaults = {"PYTHONPATH": os.pathsep.join(own + visible), "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"}
    for name, value in {**defaults, **(variables or {})}.items():
        environment.insert(name, value)
    process = QProcess()
    process.setProcessEnvironment(environment)
    process.setProcessChannelMode(QProcess.ProcessChannelMode.MergedChannels)
    process.setWorkingDirectory(str(python.parent))
    process.start(str(python), list(arguments))
    if not process.waitForStarted():
        return False, process.errorString()
    process.closeWriteChannel()

    lines, running = [], True
    while running:
        process.waitForFinished(100)
        running = process.state() != QProcess.ProcessState.NotRunning
        if running and cancel and cancel.is_set():
            process.kill()
            process.waitForFinished()
            raise Cancelled
        while process.canReadLine() or (not running and process.bytesAvailable()):
            lines.append(bytes(process.readLine()).decode("utf-8", "replace").rstrip())
            if on_line:
                on_line(lines[-1])
    return process.exitStatus() == QProcess.ExitStatus.NormalExit and process.exitCode() == 0, "\n".join(lines)
