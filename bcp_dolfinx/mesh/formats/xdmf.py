"""XDMF 2 and 3, with data inline, in HDF5 or in raw binary files.

The grids of a file are taken as views of one set of points: the cells, tagged facets, fields.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import (
    Contents,
    Snapshot,
    Step,
    join_pieces,
    load_joined,
)
from bcp_dolfinx.mesh.formats.xdmf_cells import read_blocks, read_points
from bcp_dolfinx.mesh.formats.xdmf_document import Document, option

_CHECKPOINT = "finiteelementfunction"

type Source = tuple[Element, Element]  # a grid, and one of its attributes


def read(path: Path) -> Contents:
    document = Document(path)
    domains = list(document.root.iter("domain"))
    grids = [grid for domain in domains for _, grid in _grids(document, domain, every_step=False)]
    if not grids:
        raise InputError("it holds no grid")
    views = [(document.part(grid, "topology"), _attributes(grid, "cell")) for grid in grids]
    # Tags that DOLFINx writes to a file of their own rely on the points in the mesh's file.
    geometries = [document.part(g, "geometry") for g in grids if document.has(g, "geometry")]
    tags = [attribute for _, attributes in views for attribute in attributes.values()]
    document.preload([*geometries, *(topology for topology, _ in views), *tags])
    blocks = [read_blocks(document, *view)[0] for view in views]

    points, *others = [read_points(document, g) for g in dict.fromkeys(geometries)] or [
        np.empty((0, 3))
    ]
    if all(np.array_equal(points, other) for other in others):
        contents = Contents(points, [block for own in blocks for block in own])
    elif any(option(grid, "collectiontype") == "spatial" for grid in document.root.iter("grid")):
        pieces = zip(geometries, blocks, strict=True)
        contents = join_pieces([Contents(read_points(document, g), own) for g, own in pieces])
    else:
        raise InputError("its grids have different points: save the one mesh in a file of its own")
    return replace(contents, variables=_variables(document, domains))


def _grids(
    document: Document, parent: Element, every_step: bool, time: float | None = None
) -> Iterator[tuple[float | None, Element]]:
    """The grids within all collections, with their times; of a series, all or only the last."""
    children = parent.findall("grid")
    times = [time] * len(children)
    if option(parent, "collectiontype") == "temporal":
        times = list(document.times(parent, len(children)))
        if not every_step:
            children, times = children[-1:], times[-1:]
    for grid, own_time in zip(children, times, strict=True):
        if option(grid, "gridtype") in ("collection", "tree"):
            yield from _grids(document, grid, every_step, own_time)
        else:
            yield own_time, grid


def _variables(document: Document, domains: list[Element]) -> dict[str, list[Step]]:
    # By name and time, the grids that have a variable: several if they are pieces of a mesh.
    found: dict[str, dict[float | None, list[Source]]] = defaultdict(dict)
    for centre in ("other", "cell", "node"):
        own: dict[str, dict[float | None, list[Source]]] = defaultdict(lambda: defaultdict(list))
        for domain in domains:
            for time, grid in _grids(document, domain, every_step=True):
                for name, attribute in _attributes(grid, centre).items():
                    if centre != "other" or option(attribute, "itemtype") == _CHECKPOINT:
                        own[name][time].append((grid, attribute))
        found |= own

    def load(name: str, time: float | None) -> Snapshot:
        steps = found[name]
        if name not in fetched and time != next(reversed(steps)):  # the others will follow
            fetched.add(name)
            document.preload(
                e for step in steps.values() for s in step for e in _needs(document, s)
            )
        parts = {}  # on the same cells, a later array replaces an earlier
        for source in steps[time]:
            parts[_needs(document, source)[1]] = Step(time, partial(_snapshot, document, source))
        return load_joined(list(parts.values()))

    fetched: set[str] = set()
    return {name: [Step(t, partial(load, name, t)) for t in steps] for name, steps in found.items()}


def _needs(document: Document, source: Source) -> tuple[Element, Element, Element]:
    grid, attribute = source
    return document.part(grid, "geometry"), document.part(grid, "topology"), attribute


def _snapshot(document: Document, source: Source) -> Snapshot:
    geometry, topology, attribute = _needs(document, source)
    if option(attribute, "itemtype") == _CHECKPOINT:
        raise InputError("it holds a checkpoint of legacy FEniCS: save it with XDMFFile.write")
    document.preload([geometry, topology, attribute])
    points, values = read_points(document, geometry), document.array(attribute)
    blocks, rows = read_blocks(document, topology, {})
    if option(attribute, "center") == "cell":
        return Snapshot(points, blocks, values.reshape(len(rows), -1)[rows], on_cells=True)
    return Snapshot(points, blocks, values.reshape(len(points), -1))


def _attributes(grid: Element, centre: str) -> dict[str, Element]:
    return {
        attribute.get("name", ""): attribute
        for attribute in grid.iterfind("attribute")
        if (option(attribute, "center") or "node") == centre
    }
