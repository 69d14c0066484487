"""The boundary between Python and a kernel: checks the arguments, and finds the code to run."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, cast

import numpy as np

from incomefluct import cache, clock
from incomefluct.jit.program import Program
from incomefluct.notices import announce, on_first_compile

P = ParamSpec("P")

# An argument's kind: `float`, `int`, (dtype, dimensions), or [named tuple class, *its kinds].
Kind = Any
Entry = Callable[[Any, list[Any]], float]  # runs a kernel, given its arguments and their words

_OWN_SOURCES = sorted(map(str, Path(__file__).parent.glob("*.py")))  # they shape all machine code
_Out = ctypes.c_double * 2  # room for the result, and for a pointer to an exception
_first_byte: Callable[[Any], Any] = ctypes.c_char.from_buffer
_preparing = threading.Lock()


class Kernel(Generic[P]):
    """A function that is compiled at its first call with each combination of argument types."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._entries: dict[tuple[Kind, ...], Entry] = {}

    def with_source(self, generated: str) -> "Kernel[P]":
        """Returns this kernel with the functions in `generated` in place of their namesakes."""
        return Kernel(Program(self._program.function, generated))

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> float:
        if kwargs:
            raise TypeError("a kernel takes its arguments by position")
        words: list[Any] = []
        kinds = tuple([_flatten(argument, words) for argument in args])
        if (entry := self._entries.get(kinds)) is None:
            with clock.paused(), _preparing:  # another thread may have been here first
                entry = self._entries.get(kinds) or self._prepare(kinds, words, args)
                self._entries[kinds] = entry
        return entry(args, words)

    def _prepare(self, kinds: tuple[Kind, ...], words: list[Any], example: Any) -> Entry:
        """Returns the code to run for these kinds: cached machine code, or else plain numba."""
        _check_byte_order(example)
        checked = os.environ.get("INCOMEFLUCT_BOUNDS_CHECK") == "1"
        if not checked and (address := self._native(kinds)):
            return _caller(address, words)

        from incomefluct.jit.compiler import dispatcher

        plain = dispatcher(self._program, example, checked)
        return lambda args, _: plain(*args)

    def _native(self, kinds: tuple[Kind, ...]) -> int | None:
        """Returns the address of the machine code, compiling it first if it is not cached.

        Returns None if the code cannot run without numba.
        """
        from incomefluct.jit import loader

        label = self._program.function.__name__
        tools = sys.version, loader.machine(), cache.package_fingerprint("numba", "_version.py")
        jit = [cache.fingerprint(path) for path in _OWN_SOURCES]
        name = f"{label}-{cache.key(self._program.fingerprint(), repr(kinds), *tools, *jit)}.o"
        if (code := cache.read(name)) is None:
            announce(f"Compiling {label.strip('_').replace('_', ' ')} (first run only)")
            while on_first_compile:
                on_first_compile.pop()()
            from incomefluct.jit.compiler import object_code

            if (code := object_code(self._program, kinds)) is None:
                return None
            cache.write(name, code)
        return loader.load(code)


def kernel(function: Callable[P, float]) -> Kernel[P]:
    """Returns the function as a `Kernel`, which is compiled when it is first called."""
    return Kernel(Program(cast(FunctionType, function)))


def _caller(address: int, example: list[Any]) -> Entry:
    """Returns a function that calls the machine code at `address`.

    In numba's convention, places for the result and an exception come before the arguments' words.
    """
    types = [ctypes.c_double if isinstance(word, float) else ctypes.c_int64 for word in example]
    native = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *types)(address)

    def call(_: Any, words: list[Any]) -> float:
        out = _Out()
        if native(out, ctypes.addressof(out) + 8, *words):
            raise RuntimeError("a kernel raised an exception")
        return out[0]

    return call


def _flatten(argument: Any, words: list[Any]) -> Kind:
    """Returns the kind of `argument`, and appends to `words` the machine words that pass it."""
    if isinstance(argument, np.ndarray):
        try:
            words.append(ctypes.addressof(_first_byte(argument)))  # a third of `.ctypes`'s cost
        except (TypeError, ValueError):  # it is read-only, empty or strided
            if not argument.flags.c_contiguous:
                raise TypeError("a kernel takes only C-contiguous arrays") from None
            words.append(argument.ctypes.data)
        words += argument.shape
        return argument.dtype, argument.ndim
    if isinstance(argument, tuple):
        return type(argument), *[_flatten(field, words) for field in argument]
    kind = float if isinstance(argument, float) else int
    words.append(argument if kind is float else argument.__index__())
    return kind


def _check_byte_order(argument: Any) -> None:
    """Raises unless every array in `argument` is in the machine's own byte order."""
    if isinstance(argument, np.ndarray) and not argument.dtype.isnative:
        raise TypeError("a kernel takes only arrays in native byte order")
    for part in argument if isinstance(argument, tuple) else ():
        _check_byte_order(part)
