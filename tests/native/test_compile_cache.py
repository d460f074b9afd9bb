"""The compile cache is reused when it is whole, and heals when it is not."""

import importlib.util
import sys
from functools import cache

import numpy as np
import pytest
from numba.core.compiler import Flags
from numba.core.targetconfig import TargetConfig

from solver_core.base import compiled, link_only

SOURCE = "from solver_core.base.compiled import kernel\n\n@kernel\ndef doubled(x):\n    return 2 * x\n"
NESTED = """
import numpy as np
from solver_core.base.compiled import inner_kernel, kernel, lean_kernel

@lean_kernel
def checked(x):
    if x < 0:
        raise ValueError("negative")
    return x

@inner_kernel
def pair(x):
    return np.full(2, checked(x))

@kernel
def doubled(x):
    return pair(x).sum()
"""
BORROWING = """
import numpy as np
from solver_core.base.compiled import inner_kernel, kernel

@inner_kernel
def pick(pair, spare, which):
    if which == 2:
        spare = spare.copy()
    swapped = (pair[1], pair[0])
    return swapped[which] if which < 2 else spare

@kernel
def picks(pair, spare):
    return pick(pair, spare, 0), pick(pair, spare, 1), pick(pair, spare, 2), pick(pair, spare, 3), pair

@kernel
def doubled(x):
    return 2 * x
"""
with_shortcuts = pytest.mark.skipif(not compiled._SHORTCUTS, reason="this numba differs, and compiles in its own way")
DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "one bit": lambda data: data[: len(data) // 2] + bytes([data[len(data) // 2] ^ 1]) + data[len(data) // 2 + 1 :],
}


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Imports and runs a tiny kernel as a new process would, and says whether it had to be compiled."""
    (tmp_path / "tiny.py").write_text(SOURCE)
    monkeypatch.setattr(compiled, "cache_root", lambda: tmp_path / "cache")
    monkeypatch.setattr(compiled, "KERNELS", {})

    def run():
        monkeypatch.setattr(compiled, "_digest", cache(compiled._digest.__wrapped__))
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        assert module.doubled(21) == 42
        return not module.doubled.stats.cache_hits

    assert run()
    assert not run()
    return run


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_again_once(compiles, tmp_path, suffix, damage):
    (file,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert compiles()
    assert not compiles()


def test_other_options_get_another_folder(compiles, monkeypatch):
    monkeypatch.setitem(compiled._OPTIONS, "plain", {**compiled._OPTIONS["plain"], "fastmath": True})
    assert compiles()


@with_shortcuts
def test_inner_kernels_get_no_machine_code_and_serve_a_new_caller_from_the_cache(compiles, tmp_path):
    (tmp_path / "tiny.py").write_text(NESTED)
    assert compiles()
    (inner,) = sys.modules["tiny"].pair.overloads.values()
    assert not list(inner.library.get_defined_functions())
    for file in (tmp_path / "cache").rglob("*doubled*"):
        file.unlink()
    assert compiles() and sys.modules["tiny"].pair.stats.cache_hits
    assert not compiles()
    with pytest.raises(ValueError, match="negative"):
        sys.modules["tiny"].doubled(-1)


@with_shortcuts
def test_borrowed_arguments_are_neither_freed_nor_kept_and_constants_share_one_copy(compiles, tmp_path):
    (tmp_path / "tiny.py").write_text(BORROWING)
    compiles()
    tiny, arrays = sys.modules["tiny"], [np.full(2, float(value)) for value in range(3)]
    before = list(map(sys.getrefcount, arrays))
    *picked, pair = tiny.picks((arrays[0], arrays[1]), arrays[2])
    assert [one[0] for one in (*picked, *pair)] == [1, 0, 2, 2, 0, 1]
    assert [np.shares_memory(one, arrays[2]) for one in picked] == [False, False, False, True]
    del picked, pair
    assert list(map(sys.getrefcount, arrays)) == before
    assert len(tiny.pick.signatures) == 1


@with_shortcuts
def test_the_quick_flags_are_those_of_numba():
    flags = Flags()
    flags.nrt, flags.fastmath = True, {"contract"}
    assert flags.values() == TargetConfig.values(flags) != Flags().values()


@pytest.mark.parametrize("change", ["gone", "rewritten"])
def test_a_numba_that_differs_compiles_in_its_own_way_and_folder(compiles, tmp_path, monkeypatch, change):
    with monkeypatch.context() as other_numba:
        if change == "gone":
            other_numba.delattr("numba.core.codegen.CPUCodeLibrary._get_module_for_linking")
        else:
            other_numba.setattr("numba.core.codegen.CPUCodeLibrary.finalize", lambda self: None)
        assert link_only.find_shortcuts() is None
    differs = compiled._SHORTCUTS is not None
    monkeypatch.setattr(compiled, "_SHORTCUTS", None)
    assert compiles() == differs
    if change == "gone":
        (tmp_path / "tiny.py").write_text(NESTED)
        assert compiles()
