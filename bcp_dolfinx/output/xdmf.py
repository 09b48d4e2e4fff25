"""solution.h5 and solution.xdmf. Every rank writes its own rows straight into the file.

The XML has one full grid per time and no includes: the one form that pyvista and all of
ParaView's readers open.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.meshing.simplex import SimplexMesh, signed_measures
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.catalogue import NAMES, Catalogue
from bcp_dolfinx.output.rows import shared_file, whole_row
from bcp_dolfinx.output.stored import CELLS, POINTS, FieldsInFile
from bcp_dolfinx.parallel.series import write_at
from bcp_dolfinx.stack import hdf5

type Shapes = Mapping[str, tuple[tuple[int, ...], str]]


def write_solution(
    folder: Path,
    mesh: SimplexMesh,
    catalogue: Catalogue,
    rows: Iterable[tuple[str, Floats]],
    scalars: Unknowns,
) -> FieldsInFile:
    """Collective."""
    path, grid, count = folder / files.FIELDS, scalars.grid, len(mesh.points)
    shapes = {POINTS: (mesh.points.shape, "<f8"), CELLS: (mesh.cells.shape, "<i8")} | {
        catalogue.key(name, step): ((count, 3) if name == "control" else (count,), "<f8")
        for name in NAMES
        for step in catalogue.steps
    }
    offsets = grid.ranks.from_root(lambda: hdf5.allocate(files.unfinished(path), shapes))

    vectors = scalars.vector(3)
    with shared_file(path) as descriptor:
        if grid.ranks.is_root:
            cells = mesh.cells.astype("<i8")
            inverted = signed_measures(mesh.points[cells]) < 0  # ParaView integrates with signs
            cells[inverted, :2] = cells[inverted, 1::-1]
            write_at(descriptor, mesh.points.astype("<f8"), offsets[POINTS])
            write_at(descriptor, cells, offsets[CELLS])
        for turn, (key, local) in enumerate(rows):
            unknowns, size = (vectors, 3 * count) if key.startswith("control") else (scalars, count)
            row = whole_row(local, unknowns, size)
            if turn % grid.space.size == grid.space.rank:
                write_at(descriptor, row.astype("<f8", copy=False), offsets[key])

    def finish() -> FieldsInFile:
        with files.writing(path):
            files.unfinished(path).replace(path)
        files.write_text(folder / files.XDMF, _xml(mesh, catalogue, shapes))
        datasets = {key: (offsets[key], shape, dtype) for key, (shape, dtype) in shapes.items()}
        return FieldsInFile(path, catalogue, datasets)

    grid.ranks.sum(0)  # every rank has written
    return grid.ranks.from_root(finish)


def _xml(mesh: SimplexMesh, catalogue: Catalogue, shapes: Shapes) -> str:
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

    cell, axes = ("Triangle", "XY") if mesh.dimension == 2 else ("Tetrahedron", "XYZ")
    root = Element("Xdmf", Version="3.0")
    series = SubElement(SubElement(root, "Domain"), "Grid", Name="solution", GridType="Collection")
    series.set("CollectionType", "Temporal")
    for step in catalogue.steps:
        grid = SubElement(series, "Grid", Name="mesh", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(catalogue.timeline.time(step)))
        topology = SubElement(grid, "Topology", TopologyType=cell)
        topology.set("NumberOfElements", str(len(mesh.cells)))
        add_data(topology, CELLS)
        add_data(SubElement(grid, "Geometry", GeometryType=axes), POINTS)
        for name in NAMES:
            kind = "Vector" if name == "control" else "Scalar"
            field = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center="Node")
            add_data(field, catalogue.key(name, step))
    indent(root)
    return f'<?xml version="1.0"?>\n{tostring(root, encoding="unicode")}\n'
