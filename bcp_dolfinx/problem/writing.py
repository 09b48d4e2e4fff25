"""A problem as plain data or TOML, with every default filled in."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from .definition import Problem
from .fields import GivenControl, PythonData, Unsaved
from .scenario_rules import varied_parameters
from .source import as_written
from .tables import TABLES
from .tokens import names_in


def to_dict(problem: Problem) -> dict[str, Any]:
    """The problem's tables as JSON-able data, without the keys that are unset.

    Python objects cannot be saved, and appear as ``{"python": description}``.
    """
    tables = {name: getattr(problem, name) for name in ("defaults", "parameters", *TABLES)}
    if not problem.scenario:
        return dict(_plain(tables))
    source = problem._source
    tables["parameters"] = source.get("parameters")  # the attribute has the first scenario's
    return dict(_with_formulas(_plain(tables), source, varied_parameters(source)))


def to_toml(problem: Problem) -> str:
    """The text of a problem file that loads to an equal problem, from any folder."""
    return tomli_w.dumps(to_dict(problem))


def timing(tables: Mapping[str, Any]) -> tuple[float, int, int]:
    """The end, the steps and the control's intervals, from the tables of a saved problem."""
    time = tables["time"]
    if time.get("steady"):
        return 1.0, 1, 1
    return time["end"], time["steps"], tables.get("control", {}).get("intervals") or time["steps"]


def _with_formulas(plain: Any, source: Any, varied: set[str]) -> Any:
    """Puts back the formulas in these parameters, where only their values were kept."""
    if not names_in(source) & varied:
        return plain
    if isinstance(plain, dict) and isinstance(source, dict):
        both = {key: _with_formulas(plain.get(key), item, varied) for key, item in source.items()}
        return plain | {key: item for key, item in both.items() if item is not None}
    if isinstance(plain, list) and isinstance(source, list) and len(plain) == len(source):
        return [_with_formulas(*pair, varied) for pair in zip(plain, source, strict=True)]
    return _plain(source) if plain is None or isinstance(plain, int | float) else plain


def _plain(value: object) -> Any:
    match value := as_written(value):
        case Mapping():
            entries = {key: _plain(item) for key, item in value.items() if item is not None}
            return {key: item for key, item in entries.items() if item not in ({}, [])}
        case tuple() | list():
            return [_plain(item) for item in value]
        case Path():
            return str(value)
        case str() | int() | float():
            return value
        case GivenControl(Unsaved(description)):
            return {"python": description}
        case PythonData(wrapped) | GivenControl(wrapped):
            return _placeholder(wrapped)
    return _placeholder(value)


def _placeholder(value: object) -> dict[str, str]:
    """Names the object in the same way in every run, which its repr would not."""
    return {"python": getattr(value, "__qualname__", type(value).__qualname__)}
