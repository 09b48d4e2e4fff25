"""Turns plain tables into validated ones, gathering every error before it gives up."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bcp_dolfinx.errors import InputError

from .consistency import conflicts
from .defaults import read_defaults, with_defaults
from .mesh_table import Disc, Hole
from .messages import MAX_ERRORS_SHOWN, is_full, printable, report, shown, suggestion
from .name_rules import declared
from .parameters import read_parameters
from .scenario_rules import SHARED, base_parameters, scenario_conflicts, varied_parameters
from .scope import Scope
from .table import Table
from .tables import MAX_ENTRIES, REPEATED, TABLES
from .tokens import names_in
from .walk import Place, Tables, places

_TABLE_NAMES = (*TABLES, "parameters", "defaults")
_EXPECTED = {
    "model_type": "a table",
    "dict_type": "a table",
    "tuple_type": "a list in square brackets",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def validate(source: Mapping[str, Any]) -> dict[str, Any]:
    """Every table of a problem by its name, or an InputError that lists all that is wrong."""
    for name, most in MAX_ENTRIES.items():
        if (count := len(source.get(name, []))) > most:
            raise InputError(f"{name}: has {count} entries; the limit is {most}")
    errors = [
        f"{_key([name])}: unknown table{_advice(name, _TABLE_NAMES)}"
        for name in source
        if name not in _TABLE_NAMES
    ]
    scope = declared(source)
    parameters = read_parameters(base_parameters(source), scope, errors)
    defaults = read_defaults(source, errors)
    source = with_defaults(source, defaults, errors)
    scope = scope.with_parameters(parameters)

    tables: dict[str, Any] = {"parameters": parameters, "defaults": defaults}
    for name in TABLES:
        if name in REPEATED:
            entries = enumerate(source.get(name, []))
            tables[name] = tuple(_read((name, i), entry, scope, errors) for i, entry in entries)
        else:
            tables[name] = _read((name,), source.get(name, {}), scope, errors)
    errors.extend(islice(conflicts(tables), MAX_ERRORS_SHOWN + 1))
    if errors:
        raise report(errors)
    return tables


def validate_scenarios(source: Mapping[str, Any], base: Tables) -> list[dict[str, Any]]:
    """The tables of each scenario. Those that no scenario changes are the very ones of `base`."""
    errors = list(islice(scenario_conflicts(source, base), MAX_ERRORS_SHOWN + 1))
    if errors:
        raise report(errors)
    varied, scope = varied_parameters(source), declared(source)
    filled = with_defaults(source, base["defaults"], errors)
    changed = [
        (place, content)
        for place, content in places(filled)
        if place[0] not in (*SHARED, "scenario") and names_in(content) & varied
    ]
    found = []
    for index, scenario in enumerate(base["scenario"]):
        parameters = read_parameters(base_parameters(source) | scenario.parameters, scope, errors)
        tables = {name: list(table) if name in REPEATED else table for name, table in base.items()}
        for place, content in changed:
            table = _read(place, content, scope.with_parameters(parameters), errors)
            (tables[place[0]] if place[0] in REPEATED else tables)[place[-1]] = table
        tables |= {name: tuple(tables[name]) for name in REPEATED}
        found.append(tables := tables | {"parameters": parameters, "scenario": ()})
        errors.extend(islice(conflicts(tables), MAX_ERRORS_SHOWN + 1))
        if errors:
            raise report([f"scenario.{index} ({scenario.name}): {error}" for error in errors])
    return found


def _read(place: Place, content: object, scope: Scope, errors: list[str]) -> Table | None:
    if is_full(errors):
        return None
    try:
        return TABLES[place[0]].model_validate(content, context=scope)
    except ValidationError as failure:
        for error in failure.errors():
            if not is_full(errors):
                errors.append(f"{_key([*place, *error['loc']])}: {_explain(error, place[0])}")
        return None


def _key(parts: list[str | int]) -> str:
    return ".".join(printable(str(part)[:60]) for part in parts)


def _explain(error: ErrorDetails, table: str) -> str:
    kind, value = error["type"], error["input"]
    keys = TABLES[table].model_fields
    if table == "mesh" and len(error["loc"]) > 1:
        keys = (Hole if error["loc"][0] == "holes" else Disc).model_fields
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind == "missing":
        return "is required"
    if kind == "extra_forbidden":
        return f"unknown key{_advice(str(error['loc'][-1]), tuple(keys))}"
    if kind == "literal_error":
        choices = re.findall("'(.*?)'", error["ctx"]["expected"])
        hint = suggestion(value, choices) if isinstance(value, str) else ""
        return f"must be {error['ctx']['expected']}, not {shown(value)}{hint}"
    if kind in _EXPECTED:
        return f"must be {_EXPECTED[kind]}, not {shown(value)}"
    return error["msg"]


def _advice(key: str, valid: tuple[str, ...]) -> str:
    if key == "defaults":
        return "; this key belongs at the top of the file, before any table"
    if homes := " or ".join(_homes(key)):
        return f"; this key belongs under {homes}"
    return suggestion(key, valid) or f"; choose from {', '.join(valid)}"


def _homes(key: str) -> Iterator[str]:
    for name, table in TABLES.items():
        if key in table.model_fields and (name != "species" or key == "mobile"):
            yield f"[[{name}]]" if name in REPEATED else f"[{name}]"
