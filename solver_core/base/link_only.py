"""Compiling a kernel that Python never calls only as far as its callers need.

numba copies a kernel into each caller, and optimises it and makes machine code of it there again, at every level of
calls. This leaves both to the kernel at the top. It reaches below numba's public interface.
"""

from __future__ import annotations

import itertools
import pkgutil
import secrets
from typing import Any, Callable, NamedTuple

from llvmlite import binding, ir

_IDENTITY = "numba.core.bytecode:FunctionIdentity"
_LIBRARY = "numba.core.codegen:JITCodeLibrary"
_LOWER = "numba.core.lowering:Lower"
# Each function of numba that this and `lowering` rely on, with the names and texts that show it still works that way.
_RELIED_ON = {
    f"{_IDENTITY}.from_function": "_unique_ids",
    "numba.core.compiler:Compiler.__init__": "state library",
    "numba.core.cpu:CPUContext.declare_env_global": "common",
    f"{_LIBRARY}.finalize": "_get_module_for_linking _optimize_final_module _finalize_final_module",
    f"{_LIBRARY}._finalize_final_module": "_finalize_dynamic_globals _final_module _finalized",
    f"{_LIBRARY}._get_module_for_linking": "_shared_module _final_module",
    f"{_LIBRARY}.serialize_using_object_code": "_get_module_for_linking",
    f"{_LIBRARY}._unserialize": "_shared_module",
    "numba.core.compiler:Compiler.define_pipelines": "define_nopython_pipeline",
    "numba.core.compiler_machinery:PassManager.run": "passes",
    "numba.core.targetconfig:TargetConfig.is_set": "_values",
    "numba.core.targetconfig:TargetConfig.values": "options",
    "numba.core.types.functions:Dispatcher.get_call_type": "get_call_template",
    "numba.core.typed_passes:NativeLowering.run_pass": "library enable_object_caching lowering_class",  # nosec B105
    f"{_LOWER}.lower_normal_function": "setup_function extract_function_arguments",
    f"{_LOWER}.lower_block": "lower_inst",
    f"{_LOWER}.lower_inst": "lower_assign storevar delvar",
    f"{_LOWER}.lower_assign": "fnargs loadvar incref",
}


class Shortcuts(NamedTuple):
    entry_compiler: type
    inner_compiler: type
    prepare: Callable[[Any], None]  # given each kernel


def find_shortcuts() -> Shortcuts | None:
    """None where numba differs: it then compiles in its own way, which only takes longer."""
    try:
        for place, words in _RELIED_ON.items():
            code = pkgutil.resolve_name(place).__code__
            if not set(words.split()) <= {*code.co_names, *code.co_consts}:
                return None
        compiler = pkgutil.resolve_name("numba.core.compiler:Compiler")
        if compiler.__init__.__code__.co_varnames[1:4] != ("typingctx", "targetctx", "library"):
            return None
        from . import lowering
    except (ImportError, AttributeError):
        return None
    # Code from the cache is linked by name. numba tells closures apart only by a count, which each process starts at 1.
    pkgutil.resolve_name(_IDENTITY)._unique_ids = itertools.count(secrets.randbits(48))
    pkgutil.resolve_name("numba.core.compiler:Flags").values = lowering.flag_values
    inner = _link_only(lowering.Compiler, pkgutil.resolve_name(_LIBRARY))
    return Shortcuts(lowering.Compiler, inner, lowering.compile_once_for_all_integers)


def _link_only(usual_compiler: Any, usual_library: Any) -> type:
    class Library(usual_library):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            """Keeps the code for the callers. All that is loaded are the pointers that numba sets for each function."""
            self._finalize_dynamic_globals()
            pointers = self.create_ir_module(self.name)
            self._finalized = True
            for variable in self._get_module_for_linking().global_variables:
                if variable.linkage == binding.Linkage.common:
                    pointer = ir.GlobalVariable(pointers, ir.IntType(64), variable.name)
                    pointer.linkage, pointer.initializer = "common", ir.Constant(ir.IntType(64), 0)
            self._final_module = binding.parse_assembly(str(pointers))
            super()._finalize_final_module()

    class Compiler(usual_compiler):
        def __init__(self, typingctx: Any, targetctx: Any, library: Any, *more: Any, **keywords: Any) -> None:
            library = Library(targetctx.codegen(), "inner kernel")
            library.enable_object_caching()
            super().__init__(typingctx, targetctx, library, *more, **keywords)

    return Compiler
