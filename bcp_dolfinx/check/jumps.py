"""Data with jumps. One grid's samples may have their total by luck, and the next grid's not."""

from collections.abc import Iterator

from bcp_dolfinx.problem import Field, Formula, Problem, for_species, key_of, species_names
from bcp_dolfinx.problem.vocabulary import JUMPS

_TABLES = ("equation", "material", "boundary", "flow", "actuator")
_OF_SPECIES = {"initial", "source", "value", "flux", "inflow", "transfer", "ambient"}


def data_with_jumps(problem: Problem) -> dict[str, str]:
    """For each such datum, the key that says how it is taken, and what that key says now."""
    found: dict[str, str] = {}
    for name in species_names(problem):
        own = for_species(problem, name)
        for table, *words in _keys_with_jumps(own):
            if "velocity" in words or (table == "actuator" and "force" in words):
                found["equation.data"] = problem.equation.data
            elif table != "actuator" and _OF_SPECIES & {*words}:
                found[key_of(problem, name, "data")] = own.equation.data
    return found


def _keys_with_jumps(problem: Problem) -> Iterator[list[str]]:
    for key, field in problem.fields():
        if key.startswith(_TABLES) and _has_a_jump(field):
            yield key.split(".")


def _has_a_jump(field: Field) -> bool:
    if not isinstance(field, Formula):
        return False
    steps = (index for index, step in enumerate(field.steps) if step.operation in (*JUMPS, "mod"))
    return any(field.part(index).variables for index in steps)
