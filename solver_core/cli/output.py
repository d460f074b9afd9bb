"""What the commands share in talking to the terminal."""

from __future__ import annotations

import argparse
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from ..base.control import COMPILING, Progress
from ..base.errors import Finding, InputError
from ..base.language import tr, trn
from ..base.settings import Settings
from ..base.terms import term
from ..formats.in_use import refuse_if_in_use
from ..presentation.document import Part, Table, Text

NO_ANSWER, BAD_INPUT = 1, 2
MOST_ROWS = 30


def writable_path(text: str, suffixes: Sequence[str] = ()) -> Path:
    """Refuse a path at once, so that a long study is not lost at its end."""
    path = Path(text)
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise argparse.ArgumentTypeError(tr("'{text}' is a folder, or lies in a folder that does not exist", text=text))
    if suffixes and path.suffix.lower() not in suffixes:
        raise argparse.ArgumentTypeError(
            tr("'{text}' must end in one of {suffixes}", text=text, suffixes=", ".join(suffixes))
        )
    try:
        refuse_if_in_use(path)
    except InputError as error:
        raise argparse.ArgumentTypeError(error.message) from error
    return path


def print_part(subject: str, part: Part) -> None:
    print(
        tr(
            "{subject}: {word}, in {solve_seconds:.2f} s",
            subject=subject,
            word=part.verdict.word,
            solve_seconds=part.result.solve_seconds,
        )
    )
    if (rules := getattr(part.result, "settings", Settings).rule_set) != Settings.rule_set:
        print(tr("Rule set: {rules}", rules=rules))
    for block in part.statement:
        if isinstance(block, Text):
            print(block.text)
    for table in part.tables:
        if table.rows and table.most_rows != 0:
            print_table(table)
    said_above = [one for one in part.result.findings if one.severity == "note" and one.assumed and part.conditions]
    print_findings([one for one in part.result.findings if one not in said_above])


def print_findings(findings: Sequence[Finding]) -> None:
    for finding in findings:
        print(f"{term(finding.severity)}: {finding}")


def print_table(table: Table) -> None:
    rows = [[column.title for column in table.columns], *table.shown_rows()[:MOST_ROWS]]
    widths = [max(map(len, column)) for column in zip(*rows)]
    print(f"\n{table.title}")
    for row in rows:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip())
    if len(table.rows) >= len(rows):
        print(
            trn(
                "  ... and {count} more row; --json FILE has them all.",
                "  ... and {count} more rows; --json FILE has them all.",
                len(table.rows) - len(rows) + 1,
            )
        )


@cache
def _say_once(text: str) -> None:
    print(text, file=sys.stderr)


def show_progress(progress: Progress) -> None:
    if progress.message == COMPILING:
        _say_once(tr(COMPILING))
        if sys.stderr.isatty() and progress.fraction is not None:
            print(f"\r\033[K{progress.fraction:.0%}", end="", file=sys.stderr, flush=True)
    elif sys.stderr.isatty():
        parts = [f"{progress.seconds:.0f} s", progress.message]
        if progress.gap is not None:
            parts.append(
                tr(
                    "best {objective:.4f}, bound {bound:.4f}, gap {gap:.3%}",
                    objective=progress.objective,
                    bound=progress.bound,
                    gap=progress.gap,
                )
            )
        if progress.seconds_left is not None:
            parts.append(tr("about {seconds_left:.0f} s left", seconds_left=progress.seconds_left))
        print("\r\033[K" + "  ".join(parts), end="", file=sys.stderr, flush=True)


@contextmanager
def cancel_on_interrupt() -> Iterator[threading.Event]:
    """Ctrl+C cancels the study, which keeps its best answer so far. A second one ends the program."""
    cancel = threading.Event()

    def interrupted(*_: object) -> None:
        if cancel.is_set():
            raise KeyboardInterrupt
        cancel.set()

    on_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, interrupted) if on_main_thread else None
    try:
        yield cancel
    finally:
        if on_main_thread:
            signal.signal(signal.SIGINT, previous)
        if sys.stderr.isatty():
            print("\r\033[K", end="", file=sys.stderr)
