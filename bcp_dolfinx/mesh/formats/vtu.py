"""VTK's XML format for unstructured grids: text, base64 or raw, compressed or not."""

import base64
import lzma
import re
import zlib
from bisect import bisect
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.contents import (
    Contents,
    as_indices,
    decode,
    join_pieces,
    parse_numbers,
    parse_xml,
)
from bcp_dolfinx.mesh.formats.vtk_cells import Piece, contents_of

_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


class EmptyGridError(InputError):
    """A grid without cells, as a rank that has none writes it."""


def read(path: Path) -> Contents:
    file = _File(path.read_bytes())
    if file.root.get("compressor", "") not in ("", *_DECOMPRESSORS):
        return library.read_vtk("xml", path)
    elements = file.root.findall("UnstructuredGrid/Piece")
    if not elements:
        raise InputError(f"it holds a {file.root.get('type')}, not an UnstructuredGrid")
    # Without cells, the points may still carry data.
    counted = "NumberOfCells" if any(int(e.attrib["NumberOfCells"]) for e in elements) else None
    elements = [e for e in elements if int(e.attrib[counted or "NumberOfPoints"])]
    if not elements:
        raise EmptyGridError("it holds no unstructured grid with cells")
    pieces = [contents_of(_piece(file, element)) for element in elements]
    return pieces[0] if len(pieces) == 1 else join_pieces(pieces)


class _File:
    """The XML tree, and the decoding of its arrays."""

    def __init__(self, data: bytes) -> None:
        # Raw appended data is not valid XML, so it is cut off first.
        self._appended, self._raw = b"", False
        if b"<VTKFile" not in data:  # text in a wide encoding
            data = decode(data).encode()
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended = data[start.end() : data.rindex(b"</AppendedData>")]
            self._raw = b"raw" in start[1]
            data = data[: start.start()] + b"</VTKFile>"
        self.root = parse_xml(data)
        self._offsets = sorted(int(e.attrib["offset"]) for e in self.root.iterfind(".//*[@offset]"))

    def array(self, element: Element) -> np.ndarray:
        """The values of a DataArray, flat."""
        dtype = self._dtype(element.attrib["type"])
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        match element.get("format", "ascii").lower():
            case "ascii":
                values = parse_numbers(text)
                return values if dtype.kind == "f" else as_indices(values)
            case "binary":
                data = _decode_base64(text.encode())
            case _:
                start = int(element.attrib["offset"])
                later = bisect(self._offsets, start)
                end = self._offsets[later] if later < len(self._offsets) else None
                data = self._appended[start:end]
                data = data if self._raw else _decode_base64(data)
        return np.frombuffer(self._unpack(data), dtype)

    def _dtype(self, name: str) -> np.dtype:
        big_endian = self.root.get("byte_order") == "BigEndian"
        return np.dtype(name.lower()).newbyteorder(">" if big_endian else "<")

    def _unpack(self, data: bytes) -> bytes:
        """Strip the header of lengths from binary data, and decompress it."""
        word = self._dtype(self.root.get("header_type", "UInt32"))
        count = int(np.frombuffer(data, word, 1)[0])
        compressor = self.root.get("compressor")
        if not compressor:
            return data[word.itemsize : word.itemsize + count]
        header = np.frombuffer(data, word, 3 + count)
        ends = np.cumsum([header.nbytes, *header[3:].tolist()])
        return b"".join(_DECOMPRESSORS[compressor](data[a:b]) for a, b in pairwise(ends))


def _decode_base64(text: bytes) -> bytes:
    """Header and data may have been encoded apart, which leaves padding in the middle."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _arrays(piece: Element, section: str) -> dict[str, Element]:
    return {
        array.get("Name", ""): array
        for array in piece.iterfind(f"{section}/DataArray")
        if array.get("type") not in ("String", "Bit")
    }


def _piece(file: _File, element: Element) -> Piece:
    points = file.array(element.findall("Points/DataArray")[0]).astype(np.float64)
    count, cells = int(element.attrib["NumberOfCells"]), _arrays(element, "Cells")
    nodes, ends, types = (
        as_indices(file.array(cells[name]) if count else np.empty(0))
        for name in ("connectivity", "offsets", "types")
    )
    if not len(ends) == len(types) == count:
        raise ValueError("the cell arrays do not match NumberOfCells")
    return Piece(
        points.reshape(int(element.attrib["NumberOfPoints"]), -1),
        nodes,
        ends,
        types,
        {key: partial(file.array, array) for key, array in _arrays(element, "PointData").items()},
        {key: file.array(array) for key, array in _arrays(element, "CellData").items() if count},
    )
