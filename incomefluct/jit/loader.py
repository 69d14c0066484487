"""Links cached machine code into this process, with llvmlite and without numba."""

from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

ENTRY = "incomefluct_kernel"

_engines: list[Any] = []  # an engine owns its code, so it must outlive every call


def machine() -> str:
    """Returns a description of everything on this machine that machine code depends on."""
    return f"{llvmlite.__version__} {llvm.get_process_triple()} {_processor()}"


def target_machine() -> Any:
    """Returns LLVM's code generator for this processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def load(code: bytes) -> int:
    """Links an object file into this process, and returns the address of its entry point."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(ENTRY)


@cache
def _processor() -> tuple[str, str]:
    """Returns the processor's name, and its features if LLVM can detect them."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""
