"""The boundary cut into named parts, each with one condition and one kind of wall."""

from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.problem import Formula
from bcp_dolfinx.space.domain import Domain, condition_of


class BoundaryPart(NamedTuple):
    name: str
    rows: Indices
    size: float
    entry: int
    """The boundary entry that gives its condition, or -1."""
    condition: str
    wall: str

    def describe(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("name", "size", "condition", "wall")}


def boundary_parts(domain: Domain) -> list[BoundaryPart]:
    """Parts take the names that their entries use, or else the mesh's own."""
    domain = domain.of(domain.species)
    mesh, entries = domain.mesh, domain.problem.boundary
    names = np.full(len(mesh.boundary), "rest", dtype=object)
    for name in mesh.part_names()[:0:-1]:
        names[mesh.select([name])] = name
    for index, entry in enumerate(entries):
        ours = domain.entry == index
        for name in entry.where if entry.where != ("all",) else ():
            rows = mesh.select([name])
            names[rows[ours[rows]]] = name
        if entry.within is not None:
            names[ours] += f" where {entry.within.text}"
    names[mesh.on_axis] = "axis"

    groups: dict[tuple[str, int, str], list[int]] = {}
    for row in np.flatnonzero(~domain.levels.seams).tolist():
        key = names[row], int(domain.entry[row]), str(domain.walls[row]) or "solid"
        groups.setdefault(key, []).append(row)
    parts: dict[str, BoundaryPart] = {}
    for (name, entry_index, wall), members in sorted(groups.items(), key=lambda item: -item[0][1]):
        rows, label = np.array(members), name
        while label in parts:
            label = f"{name}, {wall}" if label == name else f"{label}'"
        size = float(domain.facet_measures[rows].sum())
        condition = _condition(domain, entry_index, int(rows[0]))
        parts[label] = BoundaryPart(label, rows, size, entry_index, condition, wall)
    return sorted(parts.values(), key=lambda part: (part.entry < 0, part.entry, part.name))


def _condition(domain: Domain, index: int, row: int) -> str:
    if domain.mesh.on_axis[row]:
        return "symmetry"
    if index < 0:
        return f"{domain.conditions[row]} 0, by default"
    entry = domain.problem.boundary[index]
    kind = condition_of(entry)
    text = f"{kind} {_shown(getattr(entry, kind))}"
    return f"{text} to {_shown(entry.ambient)}" if kind == "transfer" else text


def _shown(field: object) -> str:
    if isinstance(field, float):
        return f"{field:g}"
    if not isinstance(field, Formula):
        return "from data"
    if field.constant is not None:
        return f"{field.constant:g}"
    return field.text if len(field.text) <= 40 else f"{field.text[:37]}..."
