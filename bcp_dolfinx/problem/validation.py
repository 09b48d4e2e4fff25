"""Turns plain tables into validated ones, gathering every error before it gives up."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .consistency import conflicts
from .defaults import read_defaults, with_defaults
from .mesh_table import Disc, Hole
from .messages import is_full, printable, report, shown, suggestion
from .parameters import read_parameters
from .table import Table
from .tables import REPEATED, TABLES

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
    errors = [
        f"{_key([name])}: unknown table{_advice(name, _TABLE_NAMES)}"
        for name in source
        if name not in _TABLE_NAMES
    ]
    parameters = read_parameters(source.get("parameters", {}), errors)
    defaults = read_defaults(source, errors)
    source = with_defaults(source, defaults, errors)

    def read(name: str, content: object, *index: int) -> Table | None:
        if is_full(errors):
            return None
        try:
            return TABLES[name].model_validate(content, context=parameters)
        except ValidationError as failure:
            for error in failure.errors():
                if not is_full(errors):
                    errors.append(f"{_key([name, *index, *error['loc']])}: {_explain(error, name)}")
            return None

    tables: dict[str, Any] = {}
    for name in TABLES:
        if name in REPEATED:
            entries = enumerate(source.get(name, []))
            tables[name] = tuple(read(name, entry, index) for index, entry in entries)
        else:
            tables[name] = read(name, source.get(name, {}))
    errors.extend(conflicts(tables))
    if errors:
        raise report(errors)
    return tables | {"parameters": parameters, "defaults": defaults}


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
        if key in table.model_fields:
            yield f"[[{name}]]" if name in REPEATED else f"[{name}]"
