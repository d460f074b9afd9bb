"""What the benchmarks share: the cases, a fresh process for each measurement, and Markdown tables."""

from __future__ import annotations

import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"
ResultT = TypeVar("ResultT")


def has_cases() -> bool:
    if not CASES.exists():
        print("Skipped: the benchmark networks in ../shared/cases are not part of the repository.")
    return CASES.exists()


def alone(job: Callable[..., ResultT], *arguments: Any) -> tuple[ResultT, float]:
    """The job's result, and the peak MB of a process that did nothing else."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, job, *arguments).result()


def _with_peak(job: Callable[..., ResultT], *arguments: Any) -> tuple[ResultT, float]:
    result = job(*arguments)
    # getrusage would count the parent's peak too.
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return result, int(kilobytes) / 1024


def header(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )
