"""The names that a problem declares must differ from each other, and from the package's own."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from .field_values import DATA_KEYS
from .paths import PATH_KEYS
from .scope import Scope
from .tokens import is_name
from .vocabulary import FLOW_WORDS, RESERVED, STATE
from .walk import Tables, entries

# The summary lists these beside the quantities that have goals.
_COST_PARTS = (
    *("total", "control", "tracking", "terminal", "smoothness", "steadiness"),
    *("term", "terminal_term"),
)
_STORED_FIELDS = ("control", "adjoint", "target", "velocity", "force", "pressure")
_IN_A_RESULT = re.compile(
    r"coarse-start|(start|grid)-[0-9]+|.*\.(toml|csv|json|xdmf|h5|bcp|html|png|gif)", re.IGNORECASE
)
_OF_FORMULAS = RESERVED | {STATE, "number", "negate"}  # the last two name steps of a parsed one


def declared(source: Mapping[str, Any]) -> Scope:
    """The species and variables, before their tables are validated. It has no parameters yet."""

    def words(table: str) -> list[str]:
        names = (entry.get("name") for entry in source.get(table, []) if isinstance(entry, dict))
        stripped = (name.strip() for name in names if isinstance(name, str))
        return [name for name in stripped if is_name(name) and name not in _OF_FORMULAS]

    return Scope({}, words("species"), words("variable"))


def name_conflicts(tables: Tables) -> Iterator[str]:
    for group in (("species", "actuator", "variable"), ("quantity",), ("well",), ("scenario",)):
        first_use: dict[str, str] = {}
        for key, entry in entries(tables, *group):
            table = key.partition(".")[0]
            # Scenarios name folders, and some file systems ignore the letter case.
            name = entry.name.casefold() if table == "scenario" else entry.name
            if user := _other_user(table, entry, tables["parameters"]):
                yield f"{key}.name: {user} {entry.name!r}; choose another name"
            elif first_use.setdefault(name, key) != key:
                yield f"{key}.name: {entry.name!r} is already the name of {first_use[name]}"


def _other_user(table: str, entry: Any, parameters: Mapping[str, float]) -> str | None:
    name, in_results = (
        entry.name,
        ["time"] * (table in ("species", "variable", "actuator", "quantity")),
    )
    if table in ("species", "variable"):
        if name in parameters:
            return "[parameters] already has"
        if name in _OF_FORMULAS or (table == "species" and name in FLOW_WORDS):
            return "formulas already use"
        if table == "species" and name in (*DATA_KEYS, *PATH_KEYS):
            return "a table by species could not have the key"
        in_results += _STORED_FIELDS if table == "species" or entry.in_space else ["control"]
    elif table == "quantity" and entry.goal:
        in_results += _COST_PARTS
    elif table == "well" and name == "all":
        return "the whole boundary is already"
    elif table == "scenario" and _IN_A_RESULT.fullmatch(name):
        return "a result's folder may already hold"
    return "the results already use" if name in in_results else None
