"""Abaqus and CalculiX input files, through meshio.

meshio gets a plain deck, because it keeps only the last *NODE section, knows few element types,
mixes up sets that are given twice or by name, and ignores instances and surfaces.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.abaqus_cards import (
    Card,
    listed_sets,
    meshio_type,
    read_cards,
    without_reference_points,
)
from bcp_dolfinx.mesh.formats.contents import (
    Block,
    Contents,
    parse_numbers,
)
from bcp_dolfinx.mesh.shapes import FACET_KINDS, SHAPES

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_FLATTEN = "Have Abaqus/CAE write the file without parts and assemblies, from one merged part"


def read(path: Path) -> Contents:
    cards = read_cards(path)
    if made := [
        c for c in cards if c.keyword in _GENERATORS or (c.keyword == "SYSTEM" and c.lines)
    ]:
        raise InputError(f"*{made[0].keyword} is not supported: list every node and element")
    cards = without_reference_points(cards)
    nodes = [_cartesian(line, c) for c in cards if c.keyword == "NODE" for line in c.lines]
    if not nodes:
        raise InputError("it has no *NODE section, so it is not an Abaqus mesh")
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1 or len({line.partition(",")[0].strip() for line in nodes}) < len(nodes):
        raise InputError(f"it has several parts or instances, each with its own nodes. {_FLATTEN}")

    elements = [c for c in cards if c.keyword == "ELEMENT" and c.lines and meshio_type(c)]
    deck = ["*NODE", *(",".join([*line.rstrip(", ").split(","), "0", "0"][:4]) for line in nodes)]
    for card in elements:
        deck += [f"*ELEMENT, TYPE={meshio_type(card)}", *card.lines]
    sets = listed_sets(cards)
    for number, (keyword, _, _, members) in enumerate(sets):
        deck += [f"*{keyword}, {keyword}={number}", ",".join(members)]
    listing = library.ask_meshio("abaqus", "mesh.inp", "\n".join(deck).encode())

    blocks = [  # a line's middle node comes between its ends
        replace(block, nodes=block.nodes[:, [0, -1]]) if block.kind == "lines" else block
        for block in library.meshio_blocks(listing)
    ]
    named, node_sets = [], {}
    for number, (keyword, name, side, _) in enumerate(sets):
        if keyword == "NSET":
            node_sets[name] = listing["point_sets"][str(number)]
            continue
        for block, rows in zip(blocks, listing["cell_sets"][str(number)], strict=True):
            if len(rows):
                named.append(replace(_sides(block.rows(rows), side), name=name))
    points = _placed(listing["points"], instances[0].lines) if instances else listing["points"]
    return Contents(points, blocks + named, node_sets=node_sets)


def _cartesian(line: str, card: Card) -> str:
    """A node may be at r, θ, z or at r, θ, φ, in degrees, with φ from the plane of x and y."""
    if (system := card.options.get("SYSTEM", "R").upper()) not in ("C", "S"):
        return line
    from scipy.special import cosdg, sindg

    number, *words = [*line.split(","), "", ""][:4]
    radius, angle, z = (float(word.strip() or 0) for word in words)
    if system == "S":
        radius, z = radius * cosdg(z), radius * sindg(z)
    return f"{number},{radius * cosdg(angle)},{radius * sindg(angle)},{z}"


def _sides(block: Block, side: str) -> Block:
    """The facets that a label such as S3 means. Without one, a surface takes all that it can."""
    if not side or side in ("SPOS", "SNEG") or block.dimension < 2:
        return block
    sides = SHAPES[block.kind].sides
    chosen = sides if side == "ANY" else [sides[int(side[1:]) - 1]]
    width = max(map(len, chosen))
    corners = [(*corners, corners[-1])[:width] for corners in chosen]  # a triangle among quads
    return Block(FACET_KINDS[width], block.nodes[:, corners].reshape(-1, width))


def _placed(points: Floats, lines: list[str]) -> Floats:
    """An instance is shifted by its first line, then turned about the axis in its second."""
    from scipy.spatial.transform import Rotation

    rows = [parse_numbers(line.replace(",", " ")) for line in lines]
    if rows:
        points = points + np.pad(rows[0], (0, 3 - len(rows[0])))
    if len(rows) > 1:
        start, axis, degrees = rows[1][:3], rows[1][3:6] - rows[1][:3], rows[1][6]
        turn = Rotation.from_rotvec(degrees * axis / np.linalg.norm(axis), degrees=True)
        points = start + turn.apply(points - start)
    return points
