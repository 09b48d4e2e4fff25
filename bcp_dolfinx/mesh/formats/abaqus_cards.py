"""The lower layer of an Abaqus input file: its keyword cards, element types and sets."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library
from bcp_dolfinx.mesh.formats.contents import (
    decode,
    find_companion,
)

# meshio's names for the cells, by the pattern of an element's type and the number that it finds.
_SOLIDS = {4: "tetra", 10: "tetra10", 5: "pyramid", 6: "wedge", 15: "wedge15", 8: "hexahedron"}
_FLAT = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_FAMILIES = {
    r"(?:\w*C|F)3D(\d+)": _SOLIDS | {13: "pyramid13", 20: "hexahedron20", 27: "hexahedron27"},
    r"(?:STRI|\w*C2D|CPS|CPEG?|\w*CG?AX|D?S|M3D|R3D|SFM3D)(\d)": _FLAT,
    r"(?:T[23]D|\w*C1D|R2D)(\d)": {2: "line", 3: "line3"},
    r"(?:B|PIPE)[23](\d)": {1: "line", 2: "line3", 3: "line"},
}
_NOT_CELLS = re.compile("MASS|ROTARYI|SPRING|DASHPOT|CONN|GAP|DCOUP|HEATCAP")


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    lines: list[str]
    in_part: bool  # or in an instance, and not in the assembly or a file without parts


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


def read_cards(path: Path) -> list[Card]:
    cards, in_part = [], False
    for section in re.split(r"(?m)^[ \t]*\*", _expanded(path))[1:]:
        head, *lines = [line.strip() for line in section.split("\n") if line.strip()]
        while head.endswith(",") and lines and "=" in lines[0]:
            head += lines.pop(0)
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        settings = {key.strip().upper(): value.strip('" \t') for key, _, value in pairs}
        keyword = keyword.strip().upper()
        if keyword.removeprefix("END ") in ("PART", "INSTANCE"):
            in_part = not keyword.startswith("END")
        cards.append(Card(keyword, settings, lines, in_part))
    return cards


def without_reference_points(cards: list[Card]) -> list[Card]:
    """The assembly numbers its own nodes anew. No cell uses them, so they go, with their sets."""
    inner, outer = (
        {
            n.strip()
            for c in cards
            if (c.keyword, c.in_part) == ("NODE", in_part)
            for n in _members(c, [])
        }
        for in_part in (True, False)
    )
    has_cells = any(c.keyword == "ELEMENT" and not c.in_part and meshio_type(c) for c in cards)
    if has_cells or not inner & outer:
        return cards

    def is_theirs(card: Card) -> bool:
        own_set = card.keyword == "NSET" and "INSTANCE" not in card.options
        numbers = (
            {word.strip() for word in _members(card, sorted(map(int, outer)))} if own_set else set()
        )
        return not card.in_part and (card.keyword == "NODE" or bool(numbers & outer))

    return [card for card in cards if not is_theirs(card)]


def meshio_type(card: Card) -> str | None:
    name = card.options["TYPE"].upper()
    for pattern, types in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in types:
            return types[int(found[1])]
    if not _NOT_CELLS.match(name):
        raise InputError(f"the element type {name} is not supported: use continuum elements")
    return None


def listed_sets(cards: list[Card]) -> list[tuple[str, str, str, list[str]]]:
    """For each set, and each side of a surface: NSET or ELSET, name, side, members' numbers."""
    known: dict[tuple[str, str], list[str]] = defaultdict(list)  # names are in any letter case
    shown: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    spelling: dict[str, str] = {}
    instance = next((c.options.get("NAME", "") for c in cards if c.keyword == "INSTANCE"), "")
    of_assembly = {_name(card).upper() for card in cards if not card.in_part}

    def qualified(name: str, in_part: bool) -> str:
        """A part's set takes the instance's name if the assembly has one of the same name."""
        return f"{instance}.{name}" if in_part and name.upper() in of_assembly else name

    def resolve(card: Card, keyword: str, words: list[str]) -> Iterator[str]:
        for word in filter(None, (word.strip('" \t') for word in words)):
            local = word if (keyword, word.upper()) in known else word.rpartition(".")[2]
            name = qualified(local, card.in_part or "INSTANCE" in card.options or local != word)
            found = known.get((keyword, name.upper())) or known.get((keyword, local.upper()), [])
            yield from [local] if local.isdecimal() else found

    def show(keyword: str, name: str, side: str, members: list[str]) -> None:
        shown[keyword, spelling.setdefault(name.upper(), name), side] += members

    numbers = {
        keyword: sorted(int(n) for c in cards if c.keyword == source for n in _members(c, []))
        for keyword, source in (("NSET", "NODE"), ("ELSET", "ELEMENT"))
    }
    for card in cards:
        keyword = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword, card.keyword)
        name = _name(card) and qualified(_name(card), card.in_part)
        if keyword in ("NSET", "ELSET") and name:
            members = list(resolve(card, keyword, _members(card, numbers[keyword])))
            known[keyword, name.upper()] += members
            if "INTERNAL" not in card.options:
                show(keyword, name, "", members)
        elif keyword == "SURFACE":
            keyword = "NSET" if card.options.get("TYPE", "").upper() == "NODE" else "ELSET"
            for line in card.lines:
                word, side, *_ = [*line.split(","), ""]
                side = side.strip().upper() or "ANY" if keyword == "ELSET" else ""
                show(keyword, name, side, list(resolve(card, keyword, [word])))
    return [(*key, members) for key, members in shown.items() if members]


def _name(card: Card) -> str:
    """Of the set or surface that a card defines, if any."""
    key = {"NODE": "NSET", "ELEMENT": "ELSET", "SURFACE": "NAME"}.get(card.keyword, card.keyword)
    return card.options.get(key, "")


def _members(card: Card, numbers: list[int]) -> list[str]:
    """Numbers and names of sets. A range stands for those of `numbers` that are in it."""
    if card.keyword == "NODE":
        return [line.partition(",")[0] for line in card.lines]
    words = [word for word in ",".join(card.lines).split(",") if word.strip()]
    if card.keyword == "ELEMENT":
        cell_type = meshio_type(card)
        return words[:: 1 + library.meshio_cell(cell_type)[1]] if cell_type else []
    if "GENERATE" not in card.options:
        return words
    ranges = ([*map(int, filter(str.strip, line.split(","))), 1] for line in card.lines)
    return [
        str(number)
        for first, last, step, *_ in ranges
        for number in numbers[bisect_left(numbers, first) : bisect_right(numbers, last)]
        if (number - first) % step == 0
    ]
