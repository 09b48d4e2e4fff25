"""The defaults that depend on other keys, above all on `defaults` itself."""

from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from .messages import shown, suggestion
from .tables import BOUNDS
from .values import as_choice

# Where each set differs from the defaults of the tables themselves.
DEFAULTS: dict[str, dict[str, object]] = {
    "paper": {},
    "physical": {
        "mesh.degree": 2,
        "time.scheme": "damped",
        "equation.data": "integrated",
        "equation.stabilisation": "auto",
        "control.walls": "slip",
        "solver.tolerance": None,
    },
}

_TRUTH = TypeAdapter(bool)


def read_defaults(source: Mapping[str, Any], errors: list[str]) -> str:
    """The name of the set of defaults. Whatever is wrong with it is added to `errors`."""
    name = as_choice(value := source.get("defaults", "paper"))
    if isinstance(name, str) and name in DEFAULTS:
        return name
    hint = suggestion(name, DEFAULTS) if isinstance(name, str) else ""
    errors.append(f"defaults: must be 'paper' or 'physical', not {shown(value)}{hint}")
    return "paper"


def with_defaults(source: Mapping[str, Any], name: str, errors: list[str]) -> dict[str, Any]:
    """The source, with these defaults wherever it says nothing."""
    time, control, limits = (_table(source, table) for table in ("time", "control", "limits"))
    defaults = dict(DEFAULTS[name])
    if is_steady(time):
        defaults |= {"time.end": 1.0, "time.steps": 1}
        errors.extend(
            f"time.{key}: does not apply to a steady problem; remove it, or time.steady"
            for key in ("end", "steps", "scheme")
            if key in time
        )
    if source.get("actuator"):
        defaults["control.kind"] = "actuators"
    elif source.get("variable") or as_choice(_table(source, "flow").get("model")) == "darcy":
        defaults["control.kind"] = "none"
    if as_choice(control.get("kind")) == "uniform":
        defaults["control.walls"] = "open"
    if source.get("species"):
        defaults["equation.diffusion"] = 0.0  # a species that needs one is asked for it
    if limits.keys() & BOUNDS:
        defaults["cost.control_weight"] = 0.0

    filled = dict(source)
    for dotted, value in defaults.items():
        table, key = dotted.split(".")
        if isinstance(said := filled.get(table, {}), dict):
            filled[table] = {key: value} | said
    return filled


def is_steady(time: Mapping[str, Any]) -> bool:
    """From the [time] table as it was written."""
    try:
        return _TRUTH.validate_python(time.get("steady", False))
    except ValidationError:
        return False


def _table(source: Mapping[str, Any], name: str) -> dict[str, Any]:
    table = source.get(name)
    return table if isinstance(table, dict) else {}
