"""Less code for the same kernel, as numba turns it into LLVM's language. This reaches below numba's public interface.

Kernels take tuples of many arrays. numba copies the whole tuple at each use, and counts a reference to each array
in it. Writing all that, and having LLVM take it out again, costs much of the compile time.
"""

from __future__ import annotations

from collections import Counter
from functools import cache
from typing import Any

from llvmlite.ir import InsertValue, IRBuilder
from numba.core import compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass


class _Builder(IRBuilder):
    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """A member that was put into a tuple in this function is still at hand."""
        wanted, built = list(idx) if isinstance(idx, (tuple, list)) else [idx], agg
        while isinstance(built, InsertValue):
            if list(built.indices) == wanted:
                return built.value
            if built.indices[0] == wanted[0]:
                break
            built = built.aggregate
        return super().extract_value(agg, idx, name)


class _Lower(lowering.Lower):
    """An argument that is never assigned to is borrowed: its caller keeps it alive, and it needs no variable."""

    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.builder.__class__ = _Builder
        assignments = [one for block in self.blocks.values() for one in block.find_insts(ir.Assign)]
        counts = Counter(one.target.name for one in assignments)
        self._borrowed = {
            one.target.name: one.value.index
            for one in assignments
            if isinstance(one.value, ir.Arg)
            and counts[one.target.name] == 1
            and self.typeof(one.target.name) == fndesc.argtypes[one.value.index]
            and not isinstance(self.typeof(one.target.name), types.Omitted)
            and self.generator_info is None
        }

    def lower_inst(self, inst: Any) -> None:
        if not (isinstance(inst, ir.Assign) and inst.target.name in self._borrowed):
            super().lower_inst(inst)

    def loadvar(self, name: str) -> Any:
        return self.fnargs[self._borrowed[name]] if name in self._borrowed else super().loadvar(name)

    def delvar(self, name: str) -> None:
        if name not in self._borrowed:
            super().delvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = f"{__name__}.lowering"
    lowering_class = _Lower


class Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        pipelines: list[Any] = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (_Lowering if step is typed_passes.NativeLowering else step, text) for step, text in pipeline.passes
            ]
            pipeline.finalize()
        return pipelines


def compile_once_for_all_integers(kernel: Any) -> None:
    """numba would compile a copy for each constant that it sees passed, even the 0 at which a counter starts."""
    usual = kernel.get_call_template

    def get_call_template(args: Any, kws: Any) -> Any:
        return usual(tuple(types.unliteral(one) if isinstance(one, types.IntegerLiteral) else one for one in args), kws)

    kernel.get_call_template = get_call_template


def flag_values(flags: Any) -> dict[str, Any]:
    """As `Flags.values`, in a tenth of the time. numba asks for each candidate of each operation that it types."""
    return {**_default_flags(type(flags)), **flags._values}  # type: ignore[arg-type]


@cache
def _default_flags(kind: Any) -> dict[str, Any]:
    return {name: option.default for name, option in kind.options.items()}
