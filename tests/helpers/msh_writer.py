"""Writes .msh files with the oddities of real ones, following Gmsh's reference manual."""

import struct

import numpy as np

LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, TRIANGLE6, POINT = 1, 2, 3, 4, 9, 15
DIMENSION = {POINT: 0, LINE: 1, TRIANGLE: 2, QUADRILATERAL: 2, TRIANGLE6: 2, TETRAHEDRON: 3}
FLAVOURS = [("2.2", False), ("2.2", True), ("4.1", False), ("4.1", True)]


def write_msh(path, points, entities, names=(), flavour=("4.1", False), data=None):
    """`entities` are (element type, cells, group numbers); `names` are (dimension, number, name).

    Node tags have gaps, and nodes are listed backwards. `data` is a name and a value per point.
    """
    version, binary = flavour
    points = np.pad(np.asarray(points, float), [(0, 0), (0, 3 - len(points[0]))])
    tags = 7 + 3 * np.arange(len(points))
    entities = [(code, tags[np.asarray(cells)], groups) for code, cells, groups in entities]

    def row(layout, *values):
        if binary:
            return struct.pack("<" + layout, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    sections = {"MeshFormat": [f"{version} {int(binary)} 8\n".encode(), row("i", 1) * binary]}
    if names:
        lines = [str(len(names)), *(f'{dim} {number} "{name}"' for dim, number, name in names)]
        sections["PhysicalNames"] = [f"{line}\n".encode() for line in lines]
    if version == "2.2":
        sections |= _version_2(row, tags[::-1], points[::-1], entities, binary)
    else:
        sections |= _version_4(row, tags[::-1], points[::-1], entities)
    if data:
        header = f'1\n"{data[0]}"\n1\n0.0\n3\n0\n1\n{len(tags)}\n'.encode()
        sections["NodeData"] = [header, *(row("id", *x) for x in zip(tags, data[1], strict=True))]
    path.write_bytes(
        b"".join(
            b"$%b\n%b%b$End%b\n" % (name.encode(), b"".join(rows), b"\n" * binary, name.encode())
            for name, rows in sections.items()
        )
    )
    return path


def _version_2(row, tags, points, entities, binary):
    nodes = [row("i3d", tag, *point) for tag, point in zip(tags, points, strict=True)]
    elements = []
    for entity, (code, cells, groups) in enumerate(entities, 1):
        for group in groups or [0]:
            for cell in cells:
                number = len(elements) + 1
                lead = (code, 1, 2, number) if binary else (number, code, 2)
                elements.append(row(f"{6 + len(cell)}i", *lead, group, entity, *cell))
    return {
        "Nodes": [b"%d\n" % len(nodes), *nodes],
        "Elements": [b"%d\n" % len(elements), *elements],
    }


def _version_4(row, tags, points, entities):
    entities = sorted(entities, key=lambda entity: DIMENSION[entity[0]])
    total = sum(len(cells) for _, cells, _ in entities)
    listing = [row("4Q", *np.bincount([DIMENSION[e[0]] for e in entities], minlength=4))]
    elements = [row("4Q", len(entities), total, 1, total)]
    numbers = iter(range(1, total + 1))
    for entity, (code, cells, groups) in enumerate(entities, 1):
        box, bounded_by = ([0.0] * 6, [0]) if DIMENSION[code] else ([0.0] * 3, [])
        layout = f"i{len(box)}dQ{len(groups)}i{len(bounded_by)}Q"
        listing.append(row(layout, entity, *box, len(groups), *groups, *bounded_by))
        elements.append(row("3iQ", DIMENSION[code], entity, code, len(cells)))
        elements += [row(f"{1 + len(cell)}Q", next(numbers), *cell) for cell in cells]
    nodes = [
        row("4Q", 1, len(tags), tags.min(), tags.max()),
        row("3iQ", DIMENSION[entities[-1][0]], len(entities), 0, len(tags)),
        *(row("Q", tag) for tag in tags),
        *(row("3d", *point) for point in points),
    ]
    return {"Entities": listing, "Nodes": nodes, "Elements": elements}
