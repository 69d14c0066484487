"""Turns a kernel into an object file.

numba would optimize and emit each helper by itself, and again inside each of its callers. Here it
only translates them, all into one module, which LLVM then optimizes once.
"""

import re
from functools import cache, partial
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from incomefluct.jit import loader
from incomefluct.jit.program import Program
from incomefluct.jit.views import View

_C_LIBRARY = re.compile(r"llvm\..+|pow|exp|exp2|log|expm1|log1p|sqrt|ldexp|memcpy|memset")


@global_compiler_lock  # type: ignore[untyped-decorator]
def object_code(program: Program, kinds: tuple[Any, ...]) -> bytes | None:
    """Returns the kernel's object file for these kinds of argument.

    Returns None if the code needs a symbol that a process without numba would lack.
    """
    cpu_target.target_context.refresh()
    library = _Unoptimized(cpu_target.target_context.codegen(), "kernel")
    entry = program.compiled(partial(_callable, library))
    name = entry.translate(tuple(map(_numba_type, kinds)), numba.float64).fndesc.mangled_name
    library.finalize()

    module = llvm.parse_assembly(library.get_llvm_str())
    for symbol in [*module.functions, *module.global_variables]:
        if symbol.name == name:
            symbol.name = loader.ENTRY
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    machine = loader.target_machine()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = True
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)

    external = [s.name for s in [*module.functions, *module.global_variables] if s.is_declaration]
    return machine.emit_object(module) if all(map(_C_LIBRARY.fullmatch, external)) else None


def dispatcher(program: Program, example: tuple[Any, ...], checked: bool) -> Any:
    """Returns the kernel under plain numba, compiled for arguments like `example`."""
    plain = program.compiled(partial(numba.njit, boundscheck=checked))
    plain.compile(tuple(map(numba.typeof, example)))
    return plain


class _Unoptimized(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A code library that skips numba's own steps of optimization and code generation.

    Should numba rename these steps, compiling only gets slower.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    _finalize_final_module = _optimize_final_module


def _callable(library: Any, function: FunctionType, **options: Any) -> Any:
    """Returns what stands for `function` in its callers: a plain call into the same module."""
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, {"nopython": True, **options})
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.no_rewrites = True  # they serve array expressions
    flags.noalias, flags.forceinline = True, options.get("forceinline", True)
    flags.nrt = False  # so a kernel that allocates does not compile

    @cache
    def translate(types: tuple[Any, ...], result: Any = None) -> Any:
        contexts = cpu_target.typing_context, cpu_target.target_context
        return compiler.compile_extra(*contexts, function, types, result, flags, {}, library)

    def call(_: Any, *types: Any) -> Any:
        done = translate(tuple(map(numba.types.unliteral, types)))

        def build(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            args = [builder.extract_value(packed[0], i) for i in range(len(types))]
            return context.call_internal(builder, done.fndesc, done.signature, args)

        packed_type = numba.types.StarArgTuple.from_types(done.signature.args)
        return done.signature.return_type(packed_type), build

    stand_in = intrinsic(call)
    stand_in.translate = translate
    return stand_in


def _numba_type(kind: Any) -> Any:
    """Returns numba's type for a kind of argument, as `kernel.py` describes kinds."""
    if kind in (float, int):
        return numba.float64 if kind is float else numba.int64
    if isinstance(kind[0], type):
        return numba.types.BaseTuple.from_types([_numba_type(part) for part in kind[1:]], kind[0])
    return View(numba.from_dtype(kind[0]), kind[1])
