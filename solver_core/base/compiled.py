"""The decorators for hot loops: compiled by numba, free of the GIL, and cached on disk."""

from __future__ import annotations

import contextlib
import hashlib
import re
import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any, Callable, TypeVar, cast

import numpy as np

from .cache_folder import cache_root, locked
from .control import COMPILING, Control
from .errors import EngineError
from .hosting import HOST
from .language import tr

COMPILES = HOST.delegate is None
if COMPILES:
    import numba

    from . import link_only
    from .numba_parts import CheckedFiles

    _SHORTCUTS = link_only.find_shortcuts()

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])
Record = Any  # an item of an array of `record`

_STRICT = {"nogil": True, "error_model": "numpy", "fastmath": False, "_nrt": True, "no_cfunc_wrapper": True}
_FAST = {**_STRICT, "fastmath": {"reassoc": True, "contract": True}}
_OPTIONS = {
    "plain": _STRICT,
    "inner": {**_FAST, "no_cpython_wrapper": True},
    "lean": {**_FAST, "no_cpython_wrapper": True, "_nrt": False},
    "lean entry": {**_FAST, "_nrt": False},
}
KERNELS: dict[str, Any] = {}  # all that have been imported, by name
# Wraps an integer constant that is passed to a kernel; numba would otherwise compile a copy of it for that value.
plain_int = cast(Callable[[int], int], np.int64)


def record(floats: str, integers: str = "") -> np.dtype:
    """The type of an array whose items have named fields, which kernels read and write as attributes."""
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])


def kernel(function: FunctionT) -> FunctionT:
    return _compile(function, "plain")


def inner_kernel(function: FunctionT) -> FunctionT:
    """A kernel that only other kernels call. It compiles sooner, and its sums may be reordered to use SIMD."""
    return _compile(function, "inner")


def lean_kernel(function: FunctionT) -> FunctionT:
    """An inner kernel that allocates nothing, and is spared counting references to its arrays."""
    return _compile(function, "lean")


def inlined_kernel(function: FunctionT) -> FunctionT:
    """A lean kernel that is copied into its callers, which spares them passing large tuples of arrays word by word."""
    return _compile(function, "lean", forceinline=True)


def lean_entry(function: FunctionT) -> FunctionT:
    """A lean kernel that Python may call too."""
    return _compile(function, "lean entry")


def _compile(function: FunctionT, kind: str, **more: bool) -> FunctionT:
    if not COMPILES:
        return function
    # numba checks only a function's own file for changes, and would keep stale copies of what it calls. So each cache
    # folder is named after the options, and every kernel and constant within reach of the function's module.
    previous = numba.config.CACHE_DIR
    source = Path(function.__code__.co_filename)
    folder = cache_root() / _digest(function.__module__)
    numba.config.CACHE_DIR = str(folder)
    # numba also goes by the source's path and date. A copy in the cache keeps both from one install to the next.
    with contextlib.suppress(OSError):
        with locked(folder), contextlib.suppress(FileExistsError), (folder / source.name).open("xb") as copy:
            copy.write(source.read_bytes())
        function.__code__ = function.__code__.replace(co_filename=str(folder / source.name))
    pipeline = {}
    if _SHORTCUTS:
        is_inner = _OPTIONS[kind].get("no_cpython_wrapper")
        pipeline["pipeline_class"] = _SHORTCUTS.inner_compiler if is_inner else _SHORTCUTS.entry_compiler
    try:
        compiled = numba.njit(cache=True, **pipeline, **_OPTIONS[kind], **more)(function)
    finally:
        numba.config.CACHE_DIR = previous
    with contextlib.suppress(AttributeError):  # with NUMBA_DISABLE_JIT there is no cache
        compiled._cache._cache_file.__class__ = CheckedFiles
        KERNELS[f"{function.__module__}.{function.__qualname__}"] = compiled
        if _SHORTCUTS:
            _SHORTCUTS.prepare(compiled)
    return cast(FunctionT, compiled)


def warm_up(exercise: Callable[[], object], control: Control) -> None:
    """Run `exercise`, a tiny job that calls every kernel, so that loading or compiling stays off the study's clock.

    Says so when it takes long, and returns at once on cancel: the compiler cannot be interrupted, so it goes on behind.
    """
    if not COMPILES:
        raise EngineError(tr("ROPF was started with another Python for its searches. Restart it to search here."))
    key = f"{exercise.__module__}:{exercise.__qualname__}"
    if HOST.wait_for_kernels and key not in _warming:
        HOST.wait_for_kernels(control, key)
    with _warming_lock:
        if key not in _warming:
            if HOST.wait_for_kernels and control.cancel.is_set():
                return
            _warming[key] = _Warming(exercise)
            _warming[key].start()
    job = _warming[key]
    if job.is_alive():
        with numba.core.event.install_recorder("numba:compile") as compilations:
            announced = False
            while job.is_alive() and not control.cancel.is_set():
                job.join(0.05)
                if compilations.buffer and not announced:
                    announced = True
                    control.report(COMPILING)
        control.restart_clock()
    if job.error:
        with _warming_lock:
            _warming.pop(key, None)
        raise job.error


class _Warming(threading.Thread):
    def __init__(self, exercise: Callable[[], object]) -> None:
        super().__init__(daemon=True)
        self._exercise = exercise
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            self._exercise()
        except Exception as error:
            self.error = error


_warming: dict[str, _Warming] = {}
_warming_lock = threading.Lock()


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all that it has imported and a kernel could use: other kernels, and constants."""
    names = vars(sys.modules[module])
    digest = hashlib.sha256(f"{module} {numba.__version__} {_OPTIONS}".encode() + Path(names["__file__"]).read_bytes())
    for name in ("link_only.py", "lowering.py") if _SHORTCUTS else ():
        digest.update(re.sub(rb"  # (nosec|type:).*", b"", Path(__file__).with_name(name).read_bytes()))
    for name, value in sorted(names.items()):
        if hasattr(value, "py_func"):
            digest.update(_digest(value.__module__).encode())
        elif isinstance(value, type) and issubclass(value, tuple):
            digest.update(f"{value.__module__} {getattr(value, '_fields', '')}".encode())
        elif isinstance(value, (int, float, complex, tuple, np.generic, np.dtype, np.ndarray)):
            digest.update(f"{name} {value!r}".encode())
    return digest.hexdigest()[:16]
