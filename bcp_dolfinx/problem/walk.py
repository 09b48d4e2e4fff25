"""Goes through the tables of a problem. One that failed its own validation is None."""

from collections.abc import Iterator, Mapping
from typing import Any

from .fields import BySpecies, Field, components
from .table import Table
from .tables import REPEATED, TABLES

type Tables = Mapping[str, Any]
type Place = tuple[Any, ...]  # a table's name, and an entry's index


def places(source: Mapping[str, Any]) -> Iterator[tuple[Place, Any]]:
    """Each table as it was written."""
    for name in TABLES:
        if name in REPEATED:
            yield from (((name, i), entry) for i, entry in enumerate(source.get(name, [])))
        else:
            yield (name,), source.get(name, {})


def entries(tables: Tables, *names: str) -> Iterator[tuple[str, Any]]:
    """The valid tables of these names, with their dotted keys."""
    for name in names:
        if name in REPEATED:
            yield from ((f"{name}.{i}", entry) for i, entry in enumerate(tables[name]) if entry)
        elif isinstance(tables[name], Table):
            yield name, tables[name]


def values(tables: Tables, *names: str) -> Iterator[tuple[str, Any]]:
    """What is set in these tables, or in all, by dotted key. Each species has its own key."""
    for prefix, table in entries(tables, *(names or TABLES)):
        for key, value in vars(table).items():
            if isinstance(value, BySpecies):
                yield from ((f"{prefix}.{key}.{name}", item) for name, item in value.items())
            elif value is not None:
                yield f"{prefix}.{key}", value


def named_fields(tables: Tables, dimension: int = 3) -> Iterator[tuple[str, Field]]:
    """Every scalar field with its dotted key, the components of vectors included."""
    for key, value in values(tables):
        if isinstance(value, Field):
            yield key, value
        elif isinstance(value, tuple):
            parts = enumerate(components(value, dimension))
            yield from ((f"{key}.{i}", part) for i, part in parts if isinstance(part, Field))


def role(key: str) -> tuple[str, str]:
    """The table and the key in it: ("boundary", "flux") for boundary.2.flux.a."""
    parts = key.split(".")
    return parts[0], parts[2 if parts[0] in REPEATED else 1]


def is_complete(tables: Tables) -> bool:
    """Whether every table is valid, so that something may be reported as missing from all."""
    return all(all(tables[name]) if name in REPEATED else tables[name] for name in TABLES)
