"""Which parameters the scenarios change, and where those may stand."""

from collections.abc import Iterator, Mapping
from typing import Any

from .messages import printable, suggestion
from .parameters import depending_on
from .tokens import names_in
from .walk import Tables, entries

# These tables are the same in every scenario.
_SHARED = ("mesh", "time")
# Their values are names or choices, which may be spelled like a parameter.
_NOT_FORMULAS = ("name", "where", "periodic", "names", "scheme", "basis", "of", "when", "varies")


def base_parameters(source: Mapping[str, Any]) -> Any:
    """[parameters], and the first scenario's values of those that only the scenarios set."""
    table, cases = source.get("parameters", {}), _settings(source)
    if not (cases and isinstance(table, dict)):
        return table
    return {name: value for name, value in cases[0].items() if name not in table} | table


def varied_parameters(source: Mapping[str, Any]) -> set[str]:
    """Those whose values may differ between the scenarios."""
    names = {name for case in _settings(source) for name in case}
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
    for table in _SHARED:
        for key, value in source.get(table, {}).items():
            if key not in _NOT_FORMULAS and (names := names_in(value) & varied):
                yield (
                    f"{table}.{key}: uses {min(names)}, which differs between the scenarios, "
                    f"but they share [{table}]"
                )


def _settings(source: Mapping[str, Any]) -> list[dict[str, Any]]:
    cases = (
        case.get("parameters", {}) for case in source.get("scenario", []) if isinstance(case, dict)
    )
    return [case for case in cases if isinstance(case, dict)]
