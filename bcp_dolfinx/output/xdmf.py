"""solution.h5 and solution.xdmf. Every rank writes its own rows straight into the file.

The XML has one full grid per time and no includes: the one form that pyvista and all of
ParaView's readers open.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.mesh.levels import Levels, chunks
from bcp_dolfinx.mesh.refine import split
from bcp_dolfinx.mesh.simplex import signed_measures
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.catalogue import VECTORS, Catalogue, facets_key
from bcp_dolfinx.output.rows import shared_file, whole_row
from bcp_dolfinx.output.stored import CELLS, CHECKSUMS, POINTS, TWINS, FieldsInFile, name_digest
from bcp_dolfinx.runtime import hdf5
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.operators import Operators

type Shapes = Mapping[str, tuple[tuple[int, ...], str]]


def write_solution(
    folder: Path,
    operators: Operators,
    catalogue: Catalogue,
    rows: Iterable[tuple[str, Floats]],
    whole: Mapping[str, Floats],
) -> FieldsInFile:
    """Collective."""
    path, grid, levels = folder / files.FIELDS, operators.grid, operators.domain.levels
    count, d, labels = levels.numbering.count, levels.dimension, _labels(operators.domain)
    keys = catalogue.keys(restartable=True)
    shapes = (
        {POINTS: ((count, d), "<f8"), CELLS: ((2**d * len(levels.coarse.cells), d + 1), "<i8")}
        | {key: (values.shape, "<i8") for key, values in labels.items()}
        | {key: (values.shape, "<f8") for key, values in whole.items()}
        | {key: (catalogue.shape(key, count), "<f8") for key in keys}
    )
    checksums = dict.fromkeys(shapes, 0)
    shapes[CHECKSUMS] = ((len(checksums), 2), "<i8")
    offsets = grid.ranks.from_root(lambda: hdf5.allocate(files.unfinished(path), shapes))

    unknowns = {1: operators.unknowns, 2: operators.unknowns.vector(3)}
    with shared_file(path, grid.ranks) as write:
        ends = dict(offsets)

        def append(key: str, values: np.ndarray) -> None:
            values = np.ascontiguousarray(values, shapes[key][1])
            write(values, ends[key])
            ends[key] += values.nbytes
            checksums[key] = zlib.crc32(values, checksums[key])

        if grid.ranks.is_root:
            for key, values in chain(labels.items(), whole.items(), _fine_mesh(levels)):
                append(key, values)
        for turn, (key, local) in enumerate(rows):
            shape = shapes[key][0]
            row = whole_row(local.ravel(), unknowns[len(shape)], int(np.prod(shape))).reshape(shape)
            if turn % grid.space.size == grid.space.rank:
                row[levels.twins.copies] = row[levels.twins.originals]
                append(key, row)
    sums = grid.ranks.sum(list(checksums.values())).astype(int)  # every rank has written

    def finish() -> FieldsInFile:
        with shared_file(path, grid.ranks) as write:
            table = np.column_stack([list(map(name_digest, checksums)), sums])
            write(table.astype("<i8"), offsets[CHECKSUMS])
        with files.writing(path):
            files.unfinished(path).replace(path)
        files.write_text(folder / files.XDMF, _xml(catalogue, shapes))
        datasets = {key: (offsets[key], shape, dtype) for key, (shape, dtype) in shapes.items()}
        return FieldsInFile(path, catalogue, datasets)

    return grid.ranks.from_root(finish)


def _fine_mesh(levels: Levels) -> Iterator[tuple[str, np.ndarray]]:
    """A piece at a time, so that no rank holds it whole."""
    numbering = levels.numbering
    for rows in chunks(numbering.count):
        yield POINTS, numbering.points_of(np.arange(rows.start, rows.stop))
    for rows in chunks(len(levels.coarse.cells)):
        cells = split(levels.families(rows))
        inverted = signed_measures(numbering.points_of(cells)) < 0  # ParaView integrates with signs
        cells[inverted, :2] = cells[inverted, 1::-1]
        yield CELLS, cells


def _labels(domain: Domain) -> dict[str, np.ndarray]:
    """The coarse boundary by part, the materials, variables' facets and periodic twins, if any."""
    parts, labels = boundary_parts(domain), {}
    if parts:
        labels["mesh/boundary"] = domain.mesh.boundary[np.concatenate([p.rows for p in parts])]
        labels["mesh/boundary_part"] = np.arange(len(parts)).repeat([len(p.rows) for p in parts])
    if domain.problem.material:
        labels["mesh/material"] = domain.material
    for index, variable in enumerate(domain.problem.variable):
        rows, on_boundary = domain.place_of_variable(index) if variable.in_space else (None, False)
        if on_boundary:
            labels[facets_key(variable.name)] = domain.mesh.boundary[rows]
    if domain.levels.seams.any():
        labels[TWINS] = np.column_stack(domain.levels.twins)
    return labels


def _xml(catalogue: Catalogue, shapes: Shapes) -> str:
    def add_data(parent: Element, key: str) -> None:
        shape, dtype = shapes[key]
        SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, shape)),
            NumberType="Float" if dtype == "<f8" else "Int",
            Precision="8",
            Format="HDF",
        ).text = f"{files.FIELDS}:/{key}"

    cell, axes = ("Triangle", "XY") if shapes[POINTS][0][1] == 2 else ("Tetrahedron", "XYZ")
    root = Element("Xdmf", Version="3.0")
    series = SubElement(SubElement(root, "Domain"), "Grid", Name="solution", GridType="Collection")
    series.set("CollectionType", "Temporal")
    for step in catalogue.steps:
        grid = SubElement(series, "Grid", Name="mesh", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(catalogue.timeline.time(step)))
        topology = SubElement(grid, "Topology", TopologyType=cell)
        topology.set("NumberOfElements", str(shapes[CELLS][0][0]))
        add_data(topology, CELLS)
        add_data(SubElement(grid, "Geometry", GeometryType=axes), POINTS)
        for name in catalogue.names:
            kind = "Vector" if name in VECTORS else "Scalar"
            field = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center="Node")
            add_data(field, catalogue.key(name, step))
    indent(root)
    return f'<?xml version="1.0"?>\n{tostring(root, encoding="unicode")}\n'
