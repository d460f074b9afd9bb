"""`ropf convert`."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..base.errors import InputError
from ..base.language import tr
from ..base.terms import term
from ..formats.cases import write_case
from ..formats.plans import read_plan
from ..formats.table import formats_help
from ..presentation.words import counted
from .case import add_case_arguments, case_from
from .output import print_findings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("output", metavar="OUTPUT", type=Path, help=formats_help(writing=True))
    plan = tr("a result of `ropf solve --json`: apply its switching, and run its generators at their set points")
    parser.add_argument("--plan", metavar="RESULT.json", help=plan)
    parser.add_argument("--overwrite", action="store_true", help=tr("replace OUTPUT if it exists"))


def run(arguments: argparse.Namespace) -> int:
    output: Path = arguments.output
    if output.exists() and any(path and Path(path).exists() and output.samefile(path) for path in _inputs(arguments)):
        raise InputError(tr("{output} is an input of this command. Give the output another name.", output=output))
    if not arguments.overwrite and (any(output.iterdir()) if output.is_dir() else output.exists()):
        raise InputError(tr("{output} exists. Give another name, or --overwrite to replace it.", output=output))
    if not output.resolve().parent.is_dir():
        raise InputError(tr("The folder {parent} does not exist.", parent=output.parent))
    network = case_from(arguments)
    notes = write_case(network, output, plan=read_plan(arguments.plan) if arguments.plan else None)
    print(
        tr("Wrote {output}.", output=output)
        if output.suffix.lower() == ".dss"  # a plan, without the network
        else tr(
            "Wrote {nodes} and {lines} to {output}.",
            nodes=counted(len(network.nodes), "node"),
            lines=counted(len(network.lines), "line"),
            output=output,
        )
    )
    print("".join(f"{term('note')}: {note}\n" for note in notes), end="")
    print_findings(network.findings)
    return 0


def _inputs(arguments: argparse.Namespace) -> list[str | None]:
    return [arguments.case, arguments.plan, arguments.generators, arguments.profile]
