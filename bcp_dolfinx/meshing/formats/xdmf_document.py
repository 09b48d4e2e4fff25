"""The lower layer of an XDMF file: its XML in any letter case, references, and arrays."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.formats.contents import as_indices, parse_numbers
from bcp_dolfinx.stack import hdf5

_NUMBER_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def option(element: Element, *names: str) -> str:
    """The first of these XML attributes that is present, in lower case; or ""."""
    return next((element.attrib[n].strip().lower() for n in names if n in element.attrib), "")


class Document:
    """An XDMF tree whose tags and attribute names are in lower case."""

    def __init__(self, path: Path) -> None:
        self.root = fromstring(path.read_bytes().lstrip())
        for element in self.root.iter():
            element.tag = element.tag.rpartition("}")[2].lower()
            element.attrib = {name.lower(): value for name, value in element.attrib.items()}
        self._folder = path.parent
        self._datasets: dict[tuple[Path, str], np.ndarray] = {}

    def part(self, grid: Element, tag: str) -> Element:
        """A grid's geometry or topology. A grid without its own shares the first in the file."""
        if any(include.get("href") for include in grid.iterfind("include")):
            raise InputError("it includes another XDMF file: name the one that holds the mesh")
        for candidate in [*grid.iterfind(tag), *self.root.iter(tag)]:
            if candidate.find("dataitem") is not None:
                return candidate
        raise InputError(f"it holds no {tag} of an unstructured mesh")

    def preload(self, elements: Iterable[Element]) -> None:
        """Fetch the HDF5 data of these elements together, as each access starts a process."""
        wanted = defaultdict(set)
        for element in elements:
            for item in map(self._resolve, element.iter("dataitem")):
                if option(item, "format") == "hdf" and self._address(item) not in self._datasets:
                    file, name = self._address(item)
                    wanted[file].add(name)
        for file, names in wanted.items():
            for name, values in hdf5.read_datasets(file, names).items():
                self._datasets[file, name] = values

    def array(self, element: Element) -> np.ndarray:
        """The values of a DataItem, or of the one within an element."""
        item = self._resolve(
            element if element.tag == "dataitem" else element.findall("dataitem")[0]
        )
        item_type = option(element, "itemtype") or option(item, "itemtype")
        if item_type not in ("", "uniform"):
            raise InputError(f"XDMF items of type {item_type!r} are not supported")
        if option(item, "format") == "hdf":
            self.preload([item])
            return self._datasets[self._address(item)]

        shape = [int(length) for length in item.attrib["dimensions"].split()]
        number_type = option(item, "numbertype", "datatype") or "float"
        if option(item, "format") == "binary":
            order = ">" if option(item, "endian") == "big" else "<"
            size = 1 if number_type.endswith("char") else int(item.get("precision", 4))
            dtype = f"{order}{_NUMBER_KINDS[number_type]}{size}"
            data = self._find_file(item.text or "").read_bytes()
            values = np.frombuffer(data, dtype, math.prod(shape), int(item.get("seek", 0)))
        else:
            values = parse_numbers(item.text or "")
            values = values if number_type == "float" else as_indices(values)
        return values.reshape(shape)

    def _resolve(self, item: Element) -> Element:
        """The DataItem that a reference such as /Xdmf/Domain/DataItem[@Name="x"] points to."""
        reference = item.get("reference")
        if reference is None:
            return item
        path = (item.text or "").strip() if reference.lower() == "xml" else reference
        path = re.sub(r"""("[^"]*"|'[^']*')|(\w+)""", lambda m: m[1] or m[2].lower(), path)
        target = self.root.find("." + path.removeprefix("/xdmf"))
        if target is None:
            raise ValueError(f"the reference {path} leads nowhere")
        return target

    def _address(self, item: Element) -> tuple[Path, str]:
        """Split "mesh.h5:/Mesh/points". Both a drive letter and a dataset name may add colons."""
        match = re.fullmatch(r"((?:[A-Za-z]:(?=[\\/]))?[^:]+):(.+)", (item.text or "").strip())
        if not match:
            raise ValueError("an HDF5 item is not of the form file:dataset")
        return self._find_file(match[1]), match[2]

    def _find_file(self, name: str) -> Path:
        """A data file where it is named or, if the pair has been moved, beside this file."""
        named = self._folder / name.strip().replace("\\", "/")
        for path in (named, self._folder / PureWindowsPath(name.strip()).name):
            if path.is_file():
                return path
        raise InputError(f"its data file {named} is missing")
