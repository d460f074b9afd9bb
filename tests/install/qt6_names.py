"""Checks the Qt names that the plugin uses against PyQt6, for want of a QGIS on Qt 6. Run where PyQt6 is installed."""

import ast
import functools
import importlib
import sys
from pathlib import Path

PLUGIN = Path(__file__).resolve().parents[2] / "ropf_qgis"
MOVED = {"QAction": "QtGui", "QActionGroup": "QtGui", "QShortcut": "QtGui"}  # qgis.PyQt keeps them in QtWidgets


def names_in(path):
    """(line, module, dotted name) of each import from qgis.PyQt, and of each attribute reached from one."""
    nodes, homes = list(ast.walk(ast.parse(path.read_bytes()))), {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis.PyQt."):
            for name in node.names:
                homes[name.name] = MOVED.get(name.name, node.module.rpartition(".")[2])
                yield node.lineno, homes[name.name], name.name
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("PyQt5"):
            yield node.lineno, "QtCore", node.module
    for node in nodes:
        if isinstance(node, ast.Attribute):
            dotted = ast.unparse(node)
            if dotted.partition(".")[0] in homes and dotted.replace(".", "").replace("_", "").isalnum():
                yield node.lineno, homes[dotted.partition(".")[0]], dotted
            elif node.attr == "exec_":
                yield node.lineno, "QtWidgets", "QDialog.exec_"


if __name__ == "__main__":
    checked, unknown = 0, []
    for path in sorted(PLUGIN.rglob("*.py")):
        for line, module, dotted in names_in(path):
            checked += 1
            try:
                functools.reduce(getattr, dotted.split("."), importlib.import_module(f"PyQt6.{module}"))
            except AttributeError:
                unknown.append(f"{path}:{line}: PyQt6 has no {dotted}")
    print(f"{checked} uses of Qt names checked against PyQt6")
    sys.exit("\n".join(unknown) or 0)
