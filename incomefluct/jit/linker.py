"""Links an ELF object file for x86-64 into this process, without LLVM.

Loading LLVM takes longer than a solve. A kernel needs little of a linker: in the large code model
each reference is a whole address, of the kernel's own constants or of a function of the C library.
The layouts and the names of the constants are those of the System V ABI.
"""

import ctypes
import mmap
import struct
from functools import cache
from typing import NamedTuple

_IDENTITY, _X86_64 = b"\x7fELF\x02\x01", 62  # 64 bits, with the low byte first
_HEADER = struct.Struct("<6s12xH20xQ12xH")  # identity, machine, sections' offset and count
_SECTION = struct.Struct("<4xIQ8xQQIIQ8x")
_SYMBOL = struct.Struct("<I2xHQ8x")  # name, section, offset in it
_RELOCATION = struct.Struct("<QIIq")  # offset, kind, symbol, addend
_ADDRESS = struct.Struct("<Q")
_SHT_PROGBITS, _SHT_SYMTAB, _SHT_RELA, _SHT_X86_64_UNWIND = 1, 2, 4, 0x70000001
_SHF_WRITE, _SHF_ALLOC = 1, 2
_SHN_UNDEF, _R_X86_64_64 = 0, 1

_images: list[mmap.mmap] = []  # they hold the code, and so must outlive every call


class Unsupported(Exception):
    """The object file, or the system, needs more of a linker than this one does."""


class _Section(NamedTuple):
    kind: int
    flags: int
    offset: int  # in the file
    size: int
    link: int  # the section that holds a symbol table's names
    target: int  # the section that relocations apply to
    alignment: int

    def content(self, code: bytes) -> bytes:
        """Returns the section's part of the object file."""
        return code[self.offset : self.offset + self.size]


def link(code: bytes, entry: str) -> int:
    """Returns the address of the function `entry`, once the object file is in executable memory."""
    identity, machine, first, count = _HEADER.unpack_from(code)
    if (identity, machine) != (_IDENTITY, _X86_64):
        raise Unsupported("not ELF for x86-64")
    headers = _SECTION.iter_unpack(code[first : first + count * _SECTION.size])
    sections = [_Section(*header) for header in headers]
    places, size = _layout(sections)
    image = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    base = ctypes.addressof(ctypes.c_char.from_buffer(image))
    for index, place in places.items():
        image[place : place + sections[index].size] = sections[index].content(code)

    (table,) = (section for section in sections if section.kind == _SHT_SYMTAB)
    names = sections[table.link].content(code)
    symbols = [
        (names[name : names.index(0, name)].decode(), home, offset)
        for name, home, offset in _SYMBOL.iter_unpack(table.content(code))
    ]

    def address(name: str, home: int, offset: int) -> int:
        if home not in (_SHN_UNDEF, *places):
            raise Unsupported(f"{name} is in no section that is loaded")
        return _c_function(name) if home == _SHN_UNDEF else base + places[home] + offset

    for section in sections:
        if section.kind == _SHT_RELA and section.target in places:
            for offset, kind, symbol, addend in _RELOCATION.iter_unpack(section.content(code)):
                if kind != _R_X86_64_64:
                    raise Unsupported(f"a relocation of kind {kind}")
                place = places[section.target] + offset
                _ADDRESS.pack_into(image, place, address(*symbols[symbol]) + addend)

    executable = mmap.PROT_READ | mmap.PROT_EXEC  # and no longer writable
    if _c_library().mprotect(ctypes.c_void_p(base), ctypes.c_size_t(size), executable):
        raise Unsupported("the system refuses to make memory executable")
    _images.append(image)
    return next(address(*symbol) for symbol in symbols if symbol[0] == entry)


def _layout(sections: list[_Section]) -> tuple[dict[int, int], int]:
    """Returns the place in memory of each section of code or constants, and the size of them all.

    The tables for unwinding the stack are left out, since a kernel throws no C++ exception.
    """
    places, size = {}, 0
    for index, section in enumerate(sections):
        if section.flags & _SHF_ALLOC and section.kind != _SHT_X86_64_UNWIND:
            if section.flags & _SHF_WRITE or section.kind != _SHT_PROGBITS:
                raise Unsupported("a section that is neither code nor constants")
            places[index] = size + -size % max(section.alignment, 1)
            size = places[index] + section.size
    return places, size


@cache
def _c_library() -> ctypes.CDLL:
    """Returns the symbols of this process, which include the C library's."""
    return ctypes.CDLL(None)


@cache
def _c_function(name: str) -> int:
    """Returns the address of a function of the C library."""
    try:
        return ctypes.addressof(ctypes.c_char.in_dll(_c_library(), name))
    except ValueError:
        raise Unsupported(f"{name} is not in this process") from None
