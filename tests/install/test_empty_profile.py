"""The zip in real QGIS, with an empty profile and only what QGIS brings, through the one-click install to a plan."""

import os
import subprocess
from pathlib import Path

from tests.install.route import check_route
from tools import build_zip


def test_from_the_zip_to_a_solved_example(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    environment.update(
        PATH="/usr/bin:/bin",  # QGIS would take the libraries of a virtual environment that is on the path
        PYTHONNOUSERSITE="1",
        QT_QPA_PLATFORM="xcb",
        ROPF_ZIP=str(build_zip.build(tmp_path)),
        ROPF_OUT=str(tmp_path),
    )
    script = Path(__file__).with_name("walk_through.py")
    command = ["xvfb-run", "-a", "qgis", "--nologo", "--noversioncheck", "--profiles-path", tmp_path, "--code", script]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=1800)
    assert (tmp_path / "walk_through.json").exists(), done.stderr
    check_route(tmp_path, whole=bool(os.environ.get("ROPF_WHOLE_ROUTE")))
