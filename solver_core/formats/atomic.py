"""Writing files so that a crash or a full disk leaves the earlier file whole."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A path to write to, with the same suffix, that takes the place of `path` once the block has succeeded."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # /dev/stdout or a pipe: there is nothing to keep whole
        yield target
        return
    draft = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: str | Path, data: Any) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(data, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")
