"""Builds dist/ropf_qgis-VERSION.zip, to the rules of the QGIS plugin repository."""

from __future__ import annotations

import configparser
import sys
import zipfile
from pathlib import Path

from solver_core import __version__
from solver_core.formats.atomic import replacing

ROOT = Path(__file__).resolve().parents[1]
PLUGIN = "ropf_qgis"
MAX_BYTES = 25_000_000
REQUIRED_METADATA = ("name", "description", "about", "version", "qgisMinimumVersion", "author")
BINARIES = {".so", ".dll", ".dylib", ".pyd", ".exe", ".whl"}
LEFTOVERS = (".pyc", ".nbi", ".nbc", ".ts", ".orig", "-wal", "-shm", "~")


def contents() -> dict[str, Path]:
    """Each file by its name in the plugin's folder."""
    files = {name: ROOT / name for name in ("metadata.txt", "LICENSE", "README.md")}
    for folder, base in ((PLUGIN, ROOT / PLUGIN), ("solver_core", ROOT), ("resources", ROOT)):
        for path in (ROOT / folder).rglob("*"):
            parts = path.relative_to(base).parts
            hidden = parts[0] == "libraries" or any(part.startswith(".") or part == "__pycache__" for part in parts)
            if path.is_file() and not hidden and not path.name.endswith(LEFTOVERS):
                files["/".join(parts)] = path
    return dict(sorted(files.items()))


def broken_rules(files: dict[str, Path]) -> list[str]:
    metadata = configparser.ConfigParser()
    metadata.read(files["metadata.txt"], encoding="utf-8")
    general = metadata["general"]
    broken = [f"metadata.txt has no {key}" for key in REQUIRED_METADATA if not general.get(key)]
    if general.get("version") != __version__:
        broken.append(f"metadata.txt has version {general.get('version')}, but solver_core has {__version__}")
    if general.get("icon") not in files:
        broken.append(f"the icon {general.get('icon')} is not in the zip")
    return broken + [f"{name} is a binary" for name, path in files.items() if path.suffix in BINARIES]


def build(folder: Path) -> Path:
    files = contents()
    if broken := broken_rules(files):
        sys.exit("\n".join(broken))
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"{PLUGIN}-{__version__}.zip"
    with replacing(target) as draft:
        with zipfile.ZipFile(draft, "w") as archive:
            for name, path in files.items():
                entry = zipfile.ZipInfo(f"{PLUGIN}/{name}")  # with a fixed date: the same source gives the same zip
                entry.external_attr = 0o100644 << 16
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
        if draft.stat().st_size > MAX_BYTES:
            sys.exit(f"The zip has {draft.stat().st_size:,} bytes; the plugin repository takes {MAX_BYTES:,}.")
    return target


if __name__ == "__main__":
    print(build(ROOT / "dist").relative_to(ROOT))
