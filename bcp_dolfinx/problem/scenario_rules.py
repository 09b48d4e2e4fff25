"""Which parameters the scenarios change, where those may stand, and the control they share."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bcp_dolfinx.errors import InputError

from .messages import printable, suggestion
from .parameters import depending_on
from .tables import BOUNDS, REPEATED
from .tokens import names_in
from .walk import Tables, entries, places

SHARED = ("mesh", "time", "control", "solver", "output")
"""The tables that are the same in every scenario."""
# Their values are names or choices, which may be spelled like a parameter.
_NOT_FORMULAS = ("name", "where", "periodic", "names", "scheme", "basis", "of", "when", "varies")
_EFFORT_WEIGHTS = {
    "cost": ("control_weight", "smoothness_weight", "steadiness_weight"),
    "variable": ("weight", "smoothness_weight"),
}
_BOUNDS = {"limits": BOUNDS, "variable": ("range", "rate"), "actuator": ("range", "rate")}


def base_parameters(source: Mapping[str, Any]) -> Any:
    """[parameters], and the first scenario's values of those that only the scenarios set."""
    table, cases = source.get("parameters", {}), settings_of_scenarios(source)
    if not (cases and isinstance(table, dict)):
        return table
    return {name: value for name, value in cases[0].items() if name not in table} | table


def varied_parameters(source: Mapping[str, Any]) -> set[str]:
    """Those whose values may differ between the scenarios."""
    names = {name for case in settings_of_scenarios(source) for name in case}
    return depending_on(names, base_parameters(source))


def scenario_conflicts(source: Mapping[str, Any], tables: Tables) -> Iterator[str]:
    if not any(scenario.weight for scenario in tables["scenario"]):
        yield "scenario: needs a positive weight in at least one entry"
    stated, base = source.get("parameters", {}), base_parameters(source)
    used = names_in(dict(source))
    for key, scenario in entries(tables, "scenario"):
        for name in scenario.parameters:
            if name not in base or name not in used:
                fault = "no formula uses it" if name not in used else "is not in [parameters]"
                others = [other for other in stated if other != name]
                yield f"{key}.parameters.{printable(name[:60])}: {fault}{suggestion(name, others)}"
        for name in base.keys() - stated.keys() - scenario.parameters.keys():
            if name in used:
                yield f"{key}.parameters: leaves out {name}, which has no value in [parameters]"
    varied = varied_parameters(source)
    for place, content in places(source):
        table = tables[place[0]][place[1]] if place[0] in REPEATED else tables[place[0]]
        for key, value in content.items():
            names = set() if key in _NOT_FORMULAS else names_in(value) & varied
            if names and (reason := _why_shared(place[0], table, key, tables)):
                yield (
                    f"{'.'.join(map(str, place))}.{key}: uses {min(names)}, which differs between "
                    f"the scenarios, but {reason}"
                )


def _why_shared(name: str, table: Any, key: str, tables: Tables) -> str | None:
    one_control = "one control serves them all"
    if name in SHARED or name == "scenario":
        return f"they share [{name}]" if name in SHARED else "a weight must be a number"
    if key in _EFFORT_WEIGHTS.get(name, ()):
        return 'the worst case has one effort; use cost.over = "mean"' * (
            tables["cost"].over == "worst"
        )
    if name == "variable":
        return one_control * (key not in _BOUNDS[name] or table.sharp)
    if name == "actuator" and key not in _BOUNDS[name]:
        is_limited = bool(tables["limits"].given(*BOUNDS))
        return one_control if key == "initial" else "[limits] bound one flow for all" * is_limited
    if key == "within" and tables["control"].kind not in ("actuators", "none"):
        opens = name == "boundary" and table.given("inflow", "wall", "velocity", "pressure")
        if opens or (name == "material" and table.solid):
            return f"{one_control}, and this moves its walls"
    return None


def joint_tables(cases: Sequence[Tables], weights: Sequence[float]) -> dict[str, Any]:
    """The first scenario's tables, with the control's tightest bounds and its mean weights."""

    def joint(name: str, prefix: str, own: list[Any]) -> Any:
        changes: dict[str, Any] = {}
        for key in (*_EFFORT_WEIGHTS.get(name, ()), *_BOUNDS.get(name, ())):
            found = [getattr(table, key) for table in own]
            if len(set(found)) == 1:
                continue
            if key == "range":
                low, high = changes[key] = max(a for a, _ in found), min(b for _, b in found)
                if low >= high:
                    raise InputError(f"{prefix}.range: the scenarios leave no range in common")
            elif key in _BOUNDS.get(name, ()):
                changes[key] = min(found)
            else:
                changes[key] = math.sumprod(weights, found) / sum(weights)
        return own[0].model_copy(update=changes) if changes else own[0]

    tables = dict(cases[0])
    for name in ("cost", "limits"):
        tables[name] = joint(name, name, [case[name] for case in cases])
    for name in ("variable", "actuator"):
        rows = enumerate(zip(*(case[name] for case in cases), strict=True))
        tables[name] = tuple(
            joint(name, f"{name}.{i}", list(own)) if own[0] is not own[-1] else own[0]
            for i, own in rows
        )
    return tables


def settings_of_scenarios(source: Mapping[str, Any]) -> list[dict[str, Any]]:
    cases = (
        case.get("parameters", {}) for case in source.get("scenario", []) if isinstance(case, dict)
    )
    return [case for case in cases if isinstance(case, dict)]
