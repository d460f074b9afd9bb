"""`ropf sites`, which beyond what every study does takes many cases, and resumes."""

from __future__ import annotations

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

from ..base.errors import InputError, RopfError
from ..base.language import tr, trn
from ..formats.atomic import write_json
from ..results.codec import FORMAT_VERSION
from ..studies.sites.many import CaseJob, CaseOutcome, run_locally, run_on_cluster
from ..studies.sites.study import STUDY
from . import study
from .case import case_from
from .options import settings_from
from .output import BAD_INPUT, NO_ANSWER, cancel_on_interrupt, print_part, show_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    study.add_arguments(STUDY, parser, many=True)
    add = parser.add_argument_group(tr("many cases")).add_argument
    add("--output-dir", type=Path, metavar="FOLDER", help=tr("Write each case's JSON, CSV and GeoPackage here."))
    add("--restart", action="store_true", help=tr("Start afresh, even if the output holds the same study."))
    add("--scheduler", metavar="ADDRESS", help=tr("Run the cases on this Dask scheduler. (this machine's cores)"))


def run(arguments: argparse.Namespace) -> int:
    options = {option.name: getattr(arguments, option.name, option.default) for option in STUDY.options}
    options.update(resume=not arguments.restart, settings=settings_from(arguments))
    jobs, alone = _jobs(arguments), len(arguments.case) == 1
    if not alone and any(getattr(arguments, output.name) for output in study.outputs(STUDY)):
        raise InputError(
            tr("--csv, --gpkg, --html and the charts take one case. For several, use --output-dir FOLDER.")
        )
    folders = [Path(one).resolve() for one in (arguments.html, arguments.html_internal) if one]
    if len(set(folders)) < len(folders):
        raise InputError(tr("--html and --html-internal need a folder each, or the loads would be published."))
    entries: dict[str, dict[str, Any]] = {name: {"case": name, "status": "cancelled"} for name in jobs}
    statuses = dict.fromkeys(jobs, NO_ANSWER)
    with cancel_on_interrupt() as cancel:
        runner = partial(run_on_cluster, arguments.scheduler) if arguments.scheduler else run_locally
        for outcome in runner(jobs, options, show_progress, cancel):
            if sys.stderr.isatty():
                print("\r\033[K", end="", file=sys.stderr)
            error = outcome.error or _finish(arguments, outcome, alone)
            if error and alone:
                raise error
            if error or not outcome.result:
                words = _error_words(error)
                print(tr("{outcome}: failed. {words}", outcome=outcome.name, words=words), file=sys.stderr)
                entries[outcome.name].update(status="error", error=words)
                statuses[outcome.name] = BAD_INPUT
                continue
            if arguments.json and not alone:
                entries[outcome.name].update(outcome.result.to_dict())
            if STUDY.answered(outcome.result):
                statuses[outcome.name] = 0
    if not alone:
        if arguments.json:
            write_json(arguments.json, {"format_version": FORMAT_VERSION, "cases": list(entries.values())})
        print(
            trn(
                "{count} of {count2} cases has answers.",
                "{count} of {count2} cases have answers.",
                list(statuses.values()).count(0),
                count2=len(jobs),
            )
        )
    return max(statuses.values())


def _jobs(arguments: argparse.Namespace) -> dict[str, CaseJob]:
    """By a name that is unique even on a file system that ignores letter case."""
    if arguments.output_dir:
        arguments.output_dir.mkdir(parents=True, exist_ok=True)
    jobs: dict[str, CaseJob] = {}
    for case in arguments.case:
        path = Path(case).resolve()
        name = stem = path.name if path.is_dir() else path.stem
        number = 1
        while name.casefold() in map(str.casefold, jobs):
            number += 1
            name = f"{stem}-{number}"
        if arguments.output_dir:
            output = arguments.output_dir / f"{name}.sites.json"
        else:
            output = arguments.json if len(arguments.case) == 1 else None
        jobs[name] = CaseJob(partial(case_from, arguments, case), output)
    targets = [arguments.json, arguments.csv, arguments.gpkg]
    if {target.resolve() for target in targets if target} & {Path(case).resolve() for case in arguments.case}:
        raise InputError(
            tr("An output file is also a case, and writing it would destroy the case. Choose another name.")
        )
    return jobs


def _finish(arguments: argparse.Namespace, outcome: CaseOutcome, alone: bool) -> Exception | None:
    assert outcome.result and outcome.network
    result, network = outcome.result, outcome.network
    part = STUDY.present(network, result)
    if alone:
        print_part(STUDY.subject, part)
    else:
        print(f"{outcome.name}:", *(one.text for one in (part.verdict, *part.conditions)), flush=True)
    try:
        for export in (one for one in STUDY.exports if one.suffixes and arguments.output_dir):
            export.write(result, network, arguments.output_dir / f"{outcome.name}.sites.{export.name}")
        if alone and arguments.json and arguments.output_dir:
            write_json(arguments.json, result.to_dict())
        study.write_outputs(STUDY, arguments, result, network)
    except (RopfError, OSError) as error:
        return error
    return None


def _error_words(error: Exception | None) -> str:
    if isinstance(error, RopfError):
        return " ".join([error.message, *map(str, error.findings)])
    return f"{type(error).__name__}: {error}"
