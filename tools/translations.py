"""Collects the plugin's text for translators: `python -m tools.translations sv` updates ropf_qgis/i18n/ropf_sv.ts."""

from __future__ import annotations

import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

PLUGIN = Path(__file__).resolve().parents[1] / "ropf_qgis"
CONTEXT = "ropf"


def calls_of_tr() -> list[tuple[str, str | None]]:
    """The place of each call of `tr`, and its text, which is None unless it is a literal."""
    calls = []
    for path in sorted(PLUGIN.rglob("*.py")):
        if "libraries" not in path.relative_to(PLUGIN).parts:
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "tr":
                    text = node.args[0].value if isinstance(node.args[0], ast.Constant) else None
                    calls.append((f"{path.relative_to(PLUGIN)}:{node.lineno}", text if isinstance(text, str) else None))
    return calls


def update(path: Path, language: str) -> None:
    """Write Qt Linguist's file, keeping the translations that it already has."""
    earlier = ElementTree.parse(path).iter("message") if path.exists() else ()
    known = {message.findtext("source"): message for message in earlier}
    root = ElementTree.Element("TS", version="2.1", language=language)
    context = ElementTree.SubElement(root, "context")
    ElementTree.SubElement(context, "name").text = CONTEXT
    for text in dict.fromkeys(text for _, text in calls_of_tr() if text):
        if text not in known:
            known[text] = ElementTree.Element("message")
            ElementTree.SubElement(known[text], "source").text = text
            ElementTree.SubElement(known[text], "translation", type="unfinished")
        context.append(known[text])
    ElementTree.indent(root)
    path.parent.mkdir(exist_ok=True)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


if __name__ == "__main__":
    for code in sys.argv[1:] or sys.exit(__doc__):
        update(PLUGIN / "i18n" / f"ropf_{code}.ts", code)
