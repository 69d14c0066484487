"""Links cached machine code into this process without numba, and on x86-64 Linux without LLVM."""

import os
import sys
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import llvmlite

from incomefluct.jit import linker

ENTRY = "incomefluct_kernel"

_HAS_OWN_LINKER = sys.platform == "linux" and os.uname().machine == "x86_64" and sys.maxsize > 2**32
_CPU_INFO = Path("/proc/cpuinfo")
_CPU_FIELDS = "vendor_id", "cpu family", "model", "flags"  # what LLVM chooses instructions by

_engines: list[Any] = []  # an engine owns its code, so it must outlive every call


@cache
def machine() -> str:
    """Returns a description of everything on this machine that machine code depends on."""
    if _HAS_OWN_LINKER and (processor := _listed_processor()):
        return f"{llvmlite.__version__} linux {processor}"
    return f"{llvmlite.__version__} {_llvm().get_process_triple()} {_processor()}"


def target_machine() -> Any:
    """Returns LLVM's code generator for this processor."""
    llvm, (name, features) = _llvm(), _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def load(code: bytes) -> int:
    """Links an object file into this process, and returns the address of its entry point."""
    if _HAS_OWN_LINKER:
        with suppress(linker.Unsupported):
            return linker.link(code, ENTRY)
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(ENTRY)


@cache
def _llvm() -> Any:
    """Returns LLVM's bindings, which are slow to import, ready for this processor."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def _processor() -> tuple[str, str]:
    """Returns the processor's name, and its features if LLVM can detect them."""
    llvm = _llvm()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def _listed_processor() -> list[str] | None:
    """Returns the first processor's model and features as Linux lists them, or None."""
    try:
        with _CPU_INFO.open(errors="replace") as file:
            lines = [line.partition(":") for line in takewhile(str.strip, file)]
        fields = {name.strip(): value.strip() for name, _, value in lines}
        return [fields[name] for name in _CPU_FIELDS]
    except (OSError, KeyError):
        return None
