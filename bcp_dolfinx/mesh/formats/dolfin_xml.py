"""The XML format of legacy FEniCS. meshio reads the mesh; the markers are read here.

Markers are in the mesh's own <domains>, or in the two files that dolfin-convert puts beside it.
"""

import gzip
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.contents import GROUP, Block, Contents, as_indices, decode
from bcp_dolfinx.mesh.shapes import SIMPLICES
from bcp_dolfinx.mesh.topology import count_facets, find_rows


def read(path: Path) -> Contents:
    text = _text(path)
    if not (mesh := re.search(r"<mesh\s[^>]*celltype\s*=\s*.(\w+)", text)):
        raise InputError(
            "it holds no mesh of legacy FEniCS. Markers go in mesh.boundary_file, and a Function "
            "must be saved as XDMF or PVD"
        )
    if mesh[1] not in ("triangle", "tetrahedron"):
        raise InputError(f"its cells are of the type {mesh[1]}: have FEniCS save them as XDMF")
    for plural, single in (("vertices", "vertex"), ("cells", mesh[1])):
        size = re.findall(rf"<{plural}\s+size\s*=\s*.(\d+)", text)[0]
        listed = re.findall(rf"<{single}\s[^>]*?index\s*=\s*.(\d+)", text)
        if not len(set(listed)) == len(listed) == int(size):  # meshio would leave rubbish there
            raise ValueError(f"it announces {size} {plural} but lists {len(set(listed))}")
    domains = re.search(r"<domains>.*</domains>", text, re.DOTALL)
    plain = text.replace(domains[0], "") if domains else text
    listing = library.ask_meshio("dolfin", "mesh.xml", plain.encode())
    (cells,) = library.meshio_blocks(listing)

    markers = list(_markers(fromstring(domains[0]), cells.nodes)) if domains else []
    if not markers and (data := re.search(r"<data>.*</data>", text, re.DOTALL)):
        markers = list(_old_markers(fromstring(data[0]), cells.nodes))
    for sibling in _region_files(path):
        try:
            beside = list(_markers(fromstring(_text(sibling)), cells.nodes))
        except (InputError, ValueError, LookupError, SyntaxError) as error:
            raise InputError(f"its markers in {sibling} do not fit it: {error}") from error
        markers = [block for block in markers if block.kind not in {b.kind for b in beside}]
        markers += beside
    return Contents(listing["points"], [cells, *markers])


def read_tags(path: Path, mesh: Contents) -> Contents:
    """The markers in a file of their own, which numbers entities as `mesh` does."""
    cells = max(mesh.blocks, key=lambda block: (block.dimension, len(block.nodes)))
    if cells.kind not in SIMPLICES:
        raise InputError(f"markers of legacy FEniCS cannot be matched to {cells.kind}")
    return Contents(mesh.points, list(_markers(fromstring(_text(path)), cells.corners)))


def _text(path: Path) -> str:
    data = path.read_bytes()
    text = decode(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data)
    return re.sub(r"<\?xml.*?\?>|<!--.*?-->", "", text, flags=re.DOTALL).lstrip()


def _region_files(path: Path) -> Iterator[Path]:
    stem = re.sub(r"(?i)\.xml(\.gz)?$", "", path.name)
    for role in ("physical", "facet"):
        names = (path.with_name(f"{stem}_{role}_region{end}") for end in (".xml", ".xml.gz"))
        yield from [name for name in names if name.is_file()][:1]


def _markers(root: Element, cells: Indices) -> Iterator[Block]:
    """The marked cells and facets. FEniCS sorts a cell's vertices before it numbers anything."""
    cells, dimension = np.sort(cells, axis=1), cells.shape[1] - 1
    for element in root.iter():
        if not len(element) or int(element.get("dim", -1)) not in (dimension - 1, dimension):
            continue
        marks_cells = int(element.attrib["dim"]) == dimension
        if element[0].tag == "entity":
            entities = cells if marks_cells else count_facets(cells)[0]
            if len(element) != len(entities):
                raise InputError(
                    f"it marks {len(element)} entities, of a mesh with {len(entities)}"
                )
            rows = _column(element, "index", len(entities))
            nodes = entities[rows] if marks_cells else _facets(cells, entities, rows, element)
        elif element[0].tag == "value":
            nodes = cells[_column(element, "cell_index", len(cells))]
            if not marks_cells:  # a cell's facet i lies opposite its vertex i
                opposite = _column(element, "local_entity", dimension + 1)[:, None]
                nodes = nodes[np.arange(dimension + 1) != opposite].reshape(-1, dimension)
        else:
            continue
        values = np.array([float(child.attrib["value"]) for child in element])
        marked = np.abs(values) < 2**32 - 1  # the greatest size_t means that there is no marker
        block = Block(SIMPLICES[nodes.shape[1] - 1], nodes[marked])
        yield replace(block, tags={GROUP: as_indices(values[marked])})


def _facets(cells: Indices, facets: Indices, rows: Indices, element: Element) -> Indices:
    """FEniCS numbers facets in sorted order, but early releases did as the cells meet them.

    The file does not say which. The wrong one scatters the markers: more lie inside the domain,
    and they touch more vertices.
    """
    sides = np.stack([np.delete(cells, k, axis=1) for k in range(cells.shape[1])], axis=1)
    found = find_rows(np.concatenate(sides), facets)
    _, met, uses = np.unique(found, return_index=True, return_counts=True)
    marks = np.unique([child.attrib["value"] for child in element], return_inverse=True)[1]
    marked, early = marks != np.bincount(marks).argmax(), np.argsort(met)[rows]
    inner, early_inner = (np.count_nonzero(uses[own[marked]] > 1) for own in (rows, early))
    spread, early_spread = (len(np.unique(facets[own[marked]])) for own in (rows, early))
    is_early = early_inner < inner and (not early_inner or early_spread < spread)
    return facets[early if is_early else rows]


def _old_markers(data: Element, cells: Indices) -> Iterator[Block]:
    """Before <domains>, they were mesh functions in <data>, or three arrays there."""
    arrays = {}
    for entry in data.iter("data_entry"):
        name = entry.get("name", "").replace(" ", "_")
        if name in ("material_indicators", "exterior_facet_domains"):
            yield from _markers(entry, cells)
        elif name.startswith("boundary_"):
            listed = {int(e.attrib["index"]): int(e.attrib["value"]) for e in entry.iter("element")}
            arrays[name] = np.array([listed[k] for k in range(len(listed))], dtype=np.int64)
    if len(marks := arrays.get("boundary_indicators", ())):
        nodes, count = np.sort(cells[arrays["boundary_facet_cells"]], axis=1), cells.shape[1]
        nodes = nodes[np.arange(count) != arrays["boundary_facet_numbers"][:, None]]
        yield Block(
            SIMPLICES[count - 2], nodes.reshape(len(marks), count - 1), {GROUP: np.array(marks)}
        )


def _column(element: Element, key: str, limit: int) -> Indices:
    numbers = np.array([int(child.attrib[key]) for child in element])
    if numbers.min() < 0 or numbers.max() >= limit:
        raise InputError(f"its {key} reaches {numbers.max()}, so it belongs to another mesh")
    return numbers
