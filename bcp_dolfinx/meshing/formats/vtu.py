"""VTK's XML format for unstructured grids: text, base64 or raw, compressed or not."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.formats.contents import (
    Block,
    Contents,
    as_indices,
    parse_numbers,
    polygonal_kind,
    rows_at,
)

_CELL_TYPES = {
    "points": (1, 2),
    "lines": (3, 21, 35, 68, 75),
    "polylines": (4,),
    "triangles": (5, 22, 34, 69, 76),
    "tetrahedra": (10, 24, 71, 78),
    "triangle strips": (6,),
    "polygons": (7,),
    "quadrilaterals": (8, 9, 23, 28, 70, 77),
    "hexahedra": (11, 12, 25, 29, 72, 79),
    "prisms": (13, 26, 32, 73),
    "pyramids": (14, 27),
    "polyhedra": (42,),
}
_KINDS = {code: kind for kind, codes in _CELL_TYPES.items() for code in codes}
_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read(path: Path) -> Contents:
    file = _File(path.read_bytes())
    pieces = [
        piece
        for piece in file.root.iterfind("UnstructuredGrid/Piece")
        if int(piece.attrib["NumberOfCells"])
    ]
    if not pieces:
        raise InputError("it holds no unstructured grid with cells")
    points, blocks, first_point = [], [], 0
    for piece in pieces:
        count = int(piece.attrib["NumberOfPoints"])
        points.append(file.array(piece.findall("Points/DataArray")[0]).reshape(count, -1))
        blocks += list(_blocks(file, piece, first_point))
        first_point += count
    return Contents(
        np.concatenate(points, dtype=np.float64),
        blocks,
        point_data={
            name: partial(_point_data, file, pieces, name)
            for name in _arrays(pieces[0], "PointData")
        },
        in_pieces=len(pieces) > 1,
    )


class _File:
    """The XML tree, and the decoding of its arrays."""

    def __init__(self, data: bytes) -> None:
        # Raw appended data is not valid XML, so it is cut off first.
        self._appended, self._raw = b"", False
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended = data[start.end() : data.rindex(b"</AppendedData>")]
            self._raw = b"raw" in start[1]
            data = data[: start.start()] + b"</VTKFile>"
        self.root = fromstring(data.lstrip())
        self._offsets = [int(e.attrib["offset"]) for e in self.root.iterfind(".//*[@offset]")]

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
                end = min((offset for offset in self._offsets if offset > start), default=None)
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
        if compressor not in _DECOMPRESSORS:
            raise InputError(f"{compressor} is not supported: save it with ZLib, LZMA or none")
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


def _blocks(file: _File, piece: Element, first_point: int) -> Iterator[Block]:
    arrays = _arrays(piece, "Cells")
    nodes, ends, types = (
        as_indices(file.array(arrays[name])) for name in ("connectivity", "offsets", "types")
    )
    if not len(ends) == len(types) == int(piece.attrib["NumberOfCells"]):
        raise ValueError("the cell arrays do not match NumberOfCells")
    data = {name: file.array(array) for name, array in _arrays(piece, "CellData").items()}
    scalars = {name: values for name, values in data.items() if len(values) == len(types)}
    widths = np.diff(ends, prepend=0)
    for code in np.unique(types).tolist():
        for width in np.unique(widths[types == code]).tolist():
            chosen = (types == code) & (widths == width)
            yield Block(
                polygonal_kind(_KINDS.get(code, f"cells of VTK type {code}"), width),
                first_point + rows_at(nodes, ends[chosen] - width, width),
                {name: values[chosen] for name, values in scalars.items()},
            )


def _point_data(file: _File, pieces: list[Element], name: str) -> np.ndarray:
    return np.concatenate([file.array(_arrays(piece, "PointData")[name]) for piece in pieces])
