"""`make bench`: runs the benchmarks named, or all of them, and prints Markdown tables. Run it on an idle machine."""

from __future__ import annotations

import importlib
import os
import platform
import sys

BENCHMARKS = (
    "solve",
    "peers",
    "scale",
    "stopped",
    "losses",
    "sites",
    "jobs",
    "batch_flow",
    "reading",
    "release",
    "everyday",
    "phases",
    "survey",
    "stalls",
    "first_run",
)


def main() -> None:
    names = sys.argv[1].split(",") if len(sys.argv) > 1 else BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. There are: {', '.join(BENCHMARKS)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if importlib.import_module(f"bench.{name}").main() is False:  # only some have a mark to meet
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
