"""Rules that tie several keys together.

Each takes the tables by name. A table that failed its own validation is None, and is skipped.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from .fields import Field
from .formula import Formula
from .tables import TABLES


def conflicts(tables: Mapping[str, Any]) -> Iterator[str]:
    mesh, time, control, cost = (tables[name] for name in ("mesh", "time", "control", "cost"))
    if cost and not (cost.tracking_weight or cost.terminal_weight):
        yield "cost: tracking_weight or terminal_weight must be positive"
    if control and control.kind == "uniform" and control.walls != "open":
        yield 'control.walls: must be "open" for a uniform control, which always crosses the walls'
    elif control and cost and control.walls == "no-slip" and not cost.smoothness_weight:
        yield 'control.walls: "no-slip" needs a positive cost.smoothness_weight'
    if control and time and (control.intervals or 0) > time.steps:
        yield (
            f"control.intervals: must be at most time.steps ({time.steps}), not {control.intervals}"
        )
    if mesh and mesh.dimension:
        yield from dimension_conflicts(tables, mesh.dimension)


def dimension_conflicts(tables: Mapping[str, Any], dimension: int) -> Iterator[str]:
    for key, value in _values(tables):
        is_vector = key in ("control.initial", "exact.control") and isinstance(value, tuple)
        if is_vector and len(value) != dimension:
            yield f"{key}: has {len(value)} components, but the mesh is {dimension}D"
    for key, field in named_fields(tables):
        if dimension == 2 and isinstance(field, Formula) and "z" in field.variables:
            yield f"{key}: uses z, but the mesh is 2D"


def named_fields(tables: Mapping[str, Any]) -> Iterator[tuple[str, Field]]:
    """Every scalar field with its dotted key, the components of vectors included."""
    for key, value in _values(tables):
        if isinstance(value, Field):
            yield key, value
        elif isinstance(value, tuple):
            yield from ((f"{key}.{i}", v) for i, v in enumerate(value) if isinstance(v, Field))


def _values(tables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name in TABLES:
        if name == "boundary":
            entries = {f"{name}.{index}": entry for index, entry in enumerate(tables[name])}
        else:
            entries = {name: tables[name]}
        for prefix, table in entries.items():
            yield from ((f"{prefix}.{key}", value) for key, value in table or ())
