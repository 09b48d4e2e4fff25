"""The lower layer of a .msh file: its sections, and the numbers in them as text or binary."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import as_indices, decode, parse_numbers

_SECTION_START = re.compile(rb"\$(\w+)[ \t]*\r?\n")


def split_sections(data: bytes) -> defaultdict[str, list[bytes]]:
    """By name, whatever lies between each `$Name` and `$EndName`."""
    if b"$MeshFormat\n" not in data and b"$MeshFormat\r\n" not in data:  # an editor's doing
        data = decode(data).encode()
    if b"$MeshFormat" not in data:
        raise InputError(
            "it has no $MeshFormat section, so it is not a Gmsh mesh of format 2 or 4, and it is "
            "not FreeFEM's or Fluent's. Gmsh converts its format 1"
        )
    sections = defaultdict(list)
    position = 0
    while start := _SECTION_START.search(data, position):
        name, closing = start[1].decode(), b"$End" + start[1]
        end = data.find(closing, start.end())
        if end < 0:
            raise ValueError(f"the ${name} section has no end")
        sections[name].append(data[start.end() : end])
        position = end + len(closing)
    return sections


@dataclass(frozen=True)
class Encoding:
    version: float
    binary: bool
    byte_order: Literal["<", ">"]
    size_bytes: int

    @classmethod
    def from_header(cls, body: bytes) -> Self:
        line, _, one = body.partition(b"\n")
        version, binary, size_bytes = map(float, line.split())
        if not (2 <= version < 3 or version in (4, 4.1)):
            raise InputError(f"Gmsh format {version:g} is not supported: save it as 4.1 or 2.2")
        return cls(version, bool(binary), ">" if one.startswith(b"\0") else "<", int(size_bytes))


class Numbers:
    """The numbers of a section, taken in order. Methods are named for Gmsh's C types."""

    def __init__(self, body: bytes, encoding: Encoding) -> None:
        self.encoding = encoding
        self._rest = np.frombuffer(body, np.uint8) if encoding.binary else parse_numbers(body)

    def floats(self, count: int) -> Floats:
        return self._take(count, "f8").astype(np.float64)

    def ints(self, count: int) -> Indices:
        return as_indices(self._take(count, "i4"))

    def sizes(self, count: int) -> Indices:
        return as_indices(self._take(count, f"u{self.encoding.size_bytes}"))

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def remaining_ints(self) -> Indices:
        return self.ints(len(self._rest) // 4 if self.encoding.binary else len(self._rest))

    def records(self, count: int, width: int) -> tuple[Indices, Floats]:
        """Rows of one int and `width` floats, as the ints and the floats."""
        if not self.encoding.binary:
            table = self.floats(count * (1 + width)).reshape(count, 1 + width)
            return as_indices(table[:, 0]), table[:, 1:]
        rows = self._take(count, f"i4,({width},)f8")
        return as_indices(rows["f0"]), rows["f1"].astype(np.float64)

    def finish(self) -> None:
        """Check that nothing is left over: a wrong count must not drop cells."""
        if self._rest.tobytes().strip() if self.encoding.binary else len(self._rest):
            raise ValueError("a section holds more than it announces")

    def _take(self, count: int, type_code: str) -> np.ndarray:
        dtype = np.dtype(type_code).newbyteorder(self.encoding.byte_order)
        length = count * dtype.itemsize if self.encoding.binary else count
        if not 0 <= length <= len(self._rest):
            raise ValueError("a section holds less than it announces")
        taken, self._rest = self._rest[:length], self._rest[length:]
        return taken.view(dtype) if self.encoding.binary else taken
