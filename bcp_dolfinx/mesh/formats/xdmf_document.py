"""The lower layer of an XDMF file: its XML in any letter case, references, and arrays."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import (
    as_indices,
    find_companion,
    parse_numbers,
    parse_xml,
)
from bcp_dolfinx.runtime import hdf5

_NUMBER_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def option(element: Element, *names: str) -> str:
    """The first of these XML attributes that is present, in lower case; or ""."""
    return next((element.attrib[n].strip().lower() for n in names if n in element.attrib), "")


class Document:
    """An XDMF tree whose tags and attribute names are in lower case."""

    def __init__(self, path: Path) -> None:
        self._folders: dict[Element, Path] = {}  # of the file that each DataItem is written in
        self._fetched: dict[Element, np.ndarray] = {}
        self._tree = cache(self._parse)
        self._first = cache(_first_with_data)
        self._folder = path.parent
        self.root = self._tree(path)

    def has(self, grid: Element, tag: str) -> bool:
        return self._find_part(grid, tag) is not None

    def part(self, grid: Element, tag: str) -> Element:
        """A grid's geometry or topology: its own, or else the first in the file it points to."""
        if (found := self._find_part(grid, tag)) is None:
            raise InputError(f"it holds no {tag} of an unstructured mesh")
        return found

    def times(self, series: Element, count: int) -> Iterator[float]:
        """Of the steps in a temporal collection. Without any, the steps count from 0."""
        times = np.arange(count, dtype=float)
        for listed in series.findall("time[dataitem]"):
            times = self.array(listed).ravel()
            if option(listed, "timetype", "type") == "hyperslab":
                times = times[0] + times[1] * np.arange(count)
        for index, grid in enumerate(series.iterfind("grid")):
            own = grid.find("time[@value]")
            stated = [] if own is None else own.attrib["value"].split()
            yield float([*stated, *times[index : index + 1], index][0])

    def preload(self, elements: Iterable[Element]) -> None:
        """Fetch the HDF5 data of these elements together, as each access starts a process."""
        wanted: dict[Path, dict[Element, tuple[str, hdf5.Slab | None]]] = defaultdict(dict)
        pending = [item for element in elements for item in _items(element)]
        seen = set()
        while pending:
            item = source = self._resolve(pending.pop())
            if item in self._fetched or item in seen:
                continue
            seen.add(item)
            slab = None
            if _item_type(item) == "hyperslab":
                source, slab = self._hyperslab(item)
            if option(source, "format") == "hdf" and not len(source):
                file, name, own_slab = self._address(source)
                wanted[file][item] = name, slab or own_slab
            else:
                pending += item.findall("dataitem")
        for file, slabs in wanted.items():
            self._fetched.update(zip(slabs, hdf5.read_slabs(file, slabs.values()), strict=True))

    def array(self, element: Element) -> np.ndarray:
        """The values of a DataItem, or of the one within an element."""
        item = self._resolve(_items(element)[0])
        self.preload([item])
        if item not in self._fetched:
            self._fetched[item] = self._evaluate(item)
        values = self._fetched[item]
        is_sliced = _item_type(item) == "hyperslab" or "|" in (item.text or "")[:1000]
        return values.reshape(_shape(item)) if is_sliced and "dimensions" in item.attrib else values

    def _evaluate(self, item: Element) -> np.ndarray:
        if _item_type(item) == "hyperslab":
            source, (shape, slices) = self._hyperslab(item)
            return self.array(source).reshape(shape)[slices]
        if re.fullmatch(r"join\((\s*\$\d\s*,?)+\)", formula := option(item, "function")):
            columns = [self.array(child).ravel() for child in item.iterfind("dataitem")]
            return np.column_stack([columns[int(n)] for n in re.findall(r"\d", formula)])
        if _item_type(item) not in ("", "uniform"):
            raise InputError(
                f"XDMF items of type {_item_type(item)!r} are not supported: "
                "have ParaView save the file as .vtu"
            )
        number_type = option(item, "numbertype", "datatype") or "float"
        if option(item, "format") == "binary":
            order = ">" if option(item, "endian") == "big" else "<"
            size = 1 if number_type.endswith("char") else int(item.get("precision", 4))
            dtype = f"{order}{_NUMBER_KINDS[number_type]}{size}"
            data = find_companion(self._folders[item], item.text or "").read_bytes()
            values = np.frombuffer(data, dtype, math.prod(_shape(item)), int(item.get("seek", 0)))
        else:
            values = parse_numbers(item.text or "")
            values = values if number_type == "float" else as_indices(values)
        return values.reshape(_shape(item))

    def _parse(self, path: Path) -> Element:
        root = parse_xml(path.read_bytes())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2].lower()
            element.attrib = {name.lower(): value for name, value in element.attrib.items()}
        self._folders |= dict.fromkeys(root.iter("dataitem"), path.parent)
        return root

    def _find_part(self, grid: Element, tag: str) -> Element | None:
        if (own := grid.find(f"{tag}[dataitem]")) is not None:
            return own
        for include in grid.iterfind("include"):
            href = include.get("href")
            tree = self._tree(find_companion(self._folder, href)) if href else self.root
            names = re.findall(r"""@Name\s*=\s*["']([^"']*)""", include.get("xpointer", ""))
            if (found := self._first(tree, tag, *names[-1:])) is not None:
                return found
        return self._first(self.root, tag)

    def _resolve(self, item: Element) -> Element:
        """The DataItem that a reference such as /Xdmf/Domain/DataItem[@Name="x"] points to."""
        reference = item.get("reference")
        if reference is None:
            return item
        path = (item.text or "").strip() if reference.lower() == "xml" else reference
        path = re.sub(r"""("[^"]*"|'[^']*')|(\w+)""", lambda m: m[1] or m[2].lower(), path)
        target = self.root.find("." + path.removeprefix("/xdmf"))
        if target is None or target.tag != "dataitem":
            raise ValueError(f"the reference {path} leads nowhere")
        return target

    def _hyperslab(self, item: Element) -> tuple[Element, hdf5.Slab]:
        selection, source = map(self._resolve, item.findall("dataitem"))
        return source, (_shape(source), _slices(self.array(selection)))

    def _address(self, item: Element) -> tuple[Path, str, hdf5.Slab | None]:
        """Split "mesh.h5:/Mesh/points". Both a drive letter and a dataset name may add colons.

        "|starts:strides:counts:shape" may follow, to select a part.
        """
        pattern = r"((?:[A-Za-z]:(?=[\\/]))?[^:]+):(.+?)(?:\|([\d :]+):([\d ]+))?"
        if not (match := re.fullmatch(pattern, (item.text or "").strip())):
            raise ValueError("an HDF5 item is not of the form file:dataset")
        file, name, selection, shape = match.groups()
        slab = None
        if selection:
            slab = (
                tuple(map(int, shape.split())),
                _slices(parse_numbers(selection.replace(":", " "))),
            )
        return find_companion(self._folders[item], file), name, slab


def _first_with_data(tree: Element, tag: str, grid_name: str | None = None) -> Element | None:
    """In the grid of that name if it has one, or else anywhere."""
    named = [grid for grid in tree.iter("grid") if grid_name and grid.get("name") == grid_name]
    parts = (part for within in (*named, tree) for part in within.iter(tag))
    return next((part for part in parts if part.find("dataitem") is not None), None)


def _items(element: Element) -> list[Element]:
    return [element] if element.tag == "dataitem" else element.findall("dataitem")


def _item_type(item: Element) -> str:
    return option(item, "itemtype") or ("hyperslab" if option(item, "type") == "hyperslab" else "")


def _shape(item: Element) -> tuple[int, ...]:
    return tuple(map(int, item.attrib["dimensions"].split()))


def _slices(selection: np.ndarray) -> tuple[slice, ...]:
    """From the starts, then the strides, then the counts."""
    rows = as_indices(selection).reshape(3, -1).T.tolist()
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in rows)
