"""Abaqus and CalculiX input files, through meshio.

meshio gets a plain deck, because it keeps only the last *NODE section, knows few element types,
mixes up sets that are given twice or by name, and ignores instances and surfaces.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.formats import library
from bcp_dolfinx.meshing.formats.contents import (
    Block,
    Contents,
    decode,
    find_companion,
    parse_numbers,
)
from bcp_dolfinx.meshing.shapes import FACET_KINDS, SHAPES

# meshio's names for the cells, by the pattern of an element's type and the number that it finds.
_SOLIDS = {4: "tetra", 10: "tetra10", 5: "pyramid", 6: "wedge", 15: "wedge15", 8: "hexahedron"}
_FLAT = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_FAMILIES = {
    r"(?:\w*C|F)3D(\d+)": _SOLIDS | {20: "hexahedron20", 27: "hexahedron27"},
    r"(?:STRI|\w*C2D|CPS|CPEG?|\w*CG?AX|D?S|M3D|R3D|SFM3D)(\d)": _FLAT,
    r"(?:T[23]D|\w*C1D|R2D)(\d)": {2: "line", 3: "line3"},
    r"(?:B|PIPE)[23](\d)": {1: "line", 2: "line3", 3: "line"},
}
_NOT_CELLS = re.compile("MASS|ROTARYI|SPRING|DASHPOT|CONN|GAP|DCOUP|HEATCAP")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_FLATTEN = "Have Abaqus/CAE write the file without parts and assemblies, from one merged part"


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    lines: list[str]


def read(path: Path) -> Contents:
    cards = _cards(_expanded(path))
    if made := [
        c for c in cards if c.keyword in _GENERATORS or (c.keyword == "SYSTEM" and c.lines)
    ]:
        raise InputError(f"*{made[0].keyword} is not supported: list every node and element")
    nodes = [line for card in cards if card.keyword == "NODE" for line in card.lines]
    if not nodes:
        raise InputError("it has no *NODE section, so it is not an Abaqus mesh")
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if len(instances) > 1 or len({line.partition(",")[0].strip() for line in nodes}) < len(nodes):
        raise InputError(f"it has several parts or instances, each with its own nodes. {_FLATTEN}")

    elements = [c for c in cards if c.keyword == "ELEMENT" and c.lines and _meshio_type(c)]
    deck = ["*NODE", *(",".join([*line.rstrip(", ").split(","), "0", "0"][:4]) for line in nodes)]
    for card in elements:
        deck += [f"*ELEMENT, TYPE={_meshio_type(card)}", *card.lines]
    sets = _sets(cards)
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


def _expanded(path: Path, including: tuple[Path, ...] = ()) -> str:
    """The text without comments, and with the files that it includes."""
    if path.resolve() in including:
        raise InputError(f"{path.name} includes itself")

    def include(card: re.Match[str]) -> str:
        other = find_companion(path.parent, card[2].strip('" '))
        start = "" if card[1].upper().startswith("*INCLUDE") else card[1] + card[3]
        return f"{start}\n{_expanded(other, (*including, path.resolve()))}"

    text = re.sub(r"(?m)^[ \t]*\*\*.*", "", decode(path.read_bytes()))
    needed = r"\*(?:include|node|element|nset|elset|surface)"
    return re.sub(rf"(?im)^[ \t]*({needed}(?: *,.*)?) *, *input *=([^,\n]+)(.*)", include, text)


def _cards(text: str) -> list[_Card]:
    cards = []
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, *lines = [line.strip() for line in section.split("\n") if line.strip()]
        while head.endswith(",") and lines and "=" in lines[0]:
            head += lines.pop(0)
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        settings = {key.strip().upper(): value.strip('" \t') for key, _, value in pairs}
        cards.append(_Card(keyword.strip().upper(), settings, lines))
    return cards


def _meshio_type(card: _Card) -> str | None:
    name = card.options["TYPE"].upper()
    for pattern, types in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in types:
            return types[int(found[1])]
    if not _NOT_CELLS.match(name):
        raise InputError(f"the element type {name} is not supported: use continuum elements")
    return None


def _sets(cards: list[_Card]) -> list[tuple[str, str, str, list[str]]]:
    """For each set, and each side of a surface: NSET or ELSET, name, side, members' numbers."""
    known: dict[tuple[str, str], list[str]] = defaultdict(list)  # names are in any letter case
    shown: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    spelling: dict[str, str] = {}

    def resolve(keyword: str, words: list[str]) -> Iterator[str]:
        for word in filter(None, (word.strip('" \t') for word in words)):
            local = word if (keyword, word.upper()) in known else word.rpartition(".")[2]
            yield from [local] if local.isdecimal() else known.get((keyword, local.upper()), [])

    def show(keyword: str, name: str, side: str, members: list[str]) -> None:
        shown[keyword, spelling.setdefault(name.upper(), name), side] += members

    for card in cards:
        keyword = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword, card.keyword)
        if keyword in ("NSET", "ELSET") and (name := card.options.get(keyword)):
            members = list(resolve(keyword, _listed_members(card)))
            known[keyword, name.upper()] += members
            if "INTERNAL" not in card.options:
                show(keyword, name, "", members)
        elif keyword == "SURFACE":
            keyword = "NSET" if card.options.get("TYPE", "").upper() == "NODE" else "ELSET"
            for line in card.lines:
                word, side, *_ = [*line.split(","), ""]
                side = side.strip().upper() or "ANY" if keyword == "ELSET" else ""
                show(keyword, card.options["NAME"], side, list(resolve(keyword, [word])))
    return [(*key, members) for key, members in shown.items() if members]


def _listed_members(card: _Card) -> list[str]:
    if card.keyword == "NODE":
        return [line.partition(",")[0] for line in card.lines]
    words = [word for word in ",".join(card.lines).split(",") if word.strip()]
    if card.keyword == "ELEMENT":
        cell_type = _meshio_type(card)
        return words[:: 1 + library.meshio_cell(cell_type)[1]] if cell_type else []
    if "GENERATE" not in card.options:
        return words
    ranges = ([*map(int, filter(str.strip, line.split(","))), 1] for line in card.lines)
    return [str(n) for first, last, by, *_ in ranges for n in np.arange(first, last + 1, by)]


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
