"""Changes to a problem by dotted key, as given with --set or to Problem.replace."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bcp_dolfinx.errors import InputError

from .defaults import is_steady
from .mesh_table import MESH_SOURCES
from .messages import report, shown, suggestion
from .paths import PATH_KEYS
from .scenario_rules import settings_of_scenarios
from .source import as_source, holds_path
from .tables import REPEATED
from .tokens import MAX_LENGTH, names_in

_OF_A_FILE = ("boundary_file", "scale")
_OF_DOLFINX = ("facet_tags", "cell_tags", "names")
_OF_VISCOUS_FLOW = ("viscosity", "initial", "resistance", "stabilisation")

# Setting one of these keys removes those that could not stand beside it.
_DISPLACES = {
    ("mesh", "rectangle"): (*MESH_SOURCES, *_OF_DOLFINX, *_OF_A_FILE),
    ("mesh", "box"): (*MESH_SOURCES, *_OF_DOLFINX, *_OF_A_FILE, "holes", "size"),
    ("mesh", "disc"): (*MESH_SOURCES, *_OF_DOLFINX, *_OF_A_FILE, "cells"),
    ("mesh", "file"): (*MESH_SOURCES, *_OF_DOLFINX, "cells", "holes"),
    ("mesh", "dolfinx"): (*MESH_SOURCES, *_OF_A_FILE, "cells", "holes", "size"),
    ("mesh", "size"): ("cells",),
    ("mesh", "cells"): ("size",),
    ("time", "end"): ("steady",),
    ("time", "steps"): ("steady",),
    ("boundary", "value"): ("flux", "transfer", "ambient", "inflow"),
    ("boundary", "flux"): ("value", "transfer", "ambient", "inflow"),
    ("boundary", "transfer"): ("value", "flux", "inflow"),
    ("boundary", "inflow"): ("value", "flux", "transfer", "ambient"),
    ("flow", "velocity"): ("model", "force", *_OF_VISCOUS_FLOW, "conductivity", "recharge"),
    ("flow", "model"): ("velocity", "imbalance"),
    ("boundary", "velocity"): ("pressure",),
    ("boundary", "pressure"): ("velocity",),
    ("quantity", "at"): ("where", "within"),
    ("quantity", "where"): ("at",),
    ("actuator", "velocity"): ("force",),
    ("actuator", "force"): ("velocity", "where", "within"),
}


def parse_overrides(settings: Iterable[str]) -> dict[str, object]:
    """Read KEY=VALUE settings. A value that is not valid TOML is taken as text."""
    overrides: dict[str, object] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(f"--set needs KEY=VALUE, as in solver.method=cg, not {shown(setting)}")
        overrides.pop(key, None)  # so that a repeated key takes effect in its last place
        is_bare_path = holds_path(tuple(key.split("."))) and text[0] not in "\"'"
        overrides[key] = text if is_bare_path else _value(text)
    return overrides


def _value(text: str) -> object:
    if len(text) <= MAX_LENGTH:
        with suppress(ValueError, RecursionError):
            table = tomllib.loads(f"value = {text}")
            if len(table) == 1:
                return table["value"]
    return text


def overridden(source: Mapping[str, Any], overrides: Mapping[str, object]) -> dict[str, Any]:
    """A copy of the source with the overrides applied. None restores a key's default."""
    changed = as_source(source, Path.cwd())
    for key, value in overrides.items():
        _assign(changed, str(key), value)
        changed = as_source(changed, Path.cwd())
    _refuse_idle_parameters(source, changed)
    _refuse_hidden_parameters(overrides, changed)
    return changed


def _assign(source: dict[str, Any], key: str, value: object) -> None:
    parts = key.split(".")
    if not all(parts):
        raise InputError(f"{shown(key)} is not a dotted key such as solver.method")
    if parts[0] in REPEATED:
        source.setdefault(parts[0], [])
    holder: Any = source
    for depth, part in enumerate(parts[:-1]):
        slot = _slot(holder, part, parts[:depth])
        inner = holder.get(slot) if isinstance(holder, dict) else holder[slot]
        keeps_list = isinstance(inner, list) and not (depth and parts[depth + 1] in PATH_KEYS)
        if not (isinstance(inner, dict) or keeps_list):
            holder[slot] = {}
        holder = holder[slot]
    slot = _slot(holder, parts[-1], parts[:-1])
    # The keys of a table by species, or of a scenario's parameters, are the user's own words.
    if value is not None and isinstance(holder, dict) and len(parts) <= 2 + (parts[0] in REPEATED):
        for rival in _DISPLACES.get((parts[0], parts[-1]), ()):
            holder.pop(rival, None)
    holder[slot] = value
    if key == "time.steady" and is_steady(holder):
        for name in ("end", "steps", "scheme", "periodic"):
            holder.pop(name, None)
        if isinstance(source.get("control"), dict):
            source["control"].pop("intervals", None)


def _slot(holder: dict[str, Any] | list[Any], part: str, parents: list[str]) -> Any:
    """The key or index that `part` names. The index just past a list's end adds an entry."""
    if isinstance(holder, dict):
        return part
    if not re.fullmatch("[0-9]{1,9}", part) or int(part) > len(holder):
        name = ".".join(parents)
        raise InputError(
            f"{name}.{part}: {name} is a list, so an index from 0 to {len(holder)} must follow it"
        )
    if int(part) == len(holder):
        holder.append({})
    return int(part)


def _refuse_idle_parameters(before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """A mistyped name would otherwise add a parameter that nothing uses, in silence."""
    old, new = (source.get("parameters", {}) for source in (before, after))
    if isinstance(old, dict) and isinstance(new, dict) and (added := new.keys() - old.keys()):
        idle = sorted(added - names_in(after))
        if idle:
            raise report([f"parameters.{n}: no formula uses it{suggestion(n, old)}" for n in idle])


def _refuse_hidden_parameters(overrides: Mapping[str, object], source: Mapping[str, Any]) -> None:
    """A new value that every scenario replaces would change nothing, in silence."""
    cases = settings_of_scenarios(source)
    for key, value in overrides.items() if cases else ():
        table, _, name = str(key).partition(".")
        if table == "parameters" and value is not None and all(name in case for case in cases):
            raise InputError(
                f"{key}: every scenario has its own; set scenario.0.{key} and the like"
            )
