"""The [parameters] table: named constants, which may use one another in any order."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from bcp_dolfinx.errors import InputError

from .messages import is_full, shown
from .scope import Scope
from .tokens import is_name, names_in
from .values import read_number
from .vocabulary import RESERVED

# A faulty parameter gets this value, so that its uses are not reported as unknown names too.
_PLACEHOLDER = 1.0


def read_parameters(table: object, declared: Scope, errors: list[str]) -> dict[str, float]:
    """The parameters' values. Whatever is wrong with them is added to `errors`."""
    if not isinstance(table, dict):
        errors.append(f"parameters: must be a table, not {shown(table)}")
        return {}
    values = {}
    for name in table:
        if name in RESERVED:
            errors.append(f"parameters.{name}: formulas already use this name; choose another")
        elif not is_name(name):
            errors.append(f"parameters: {shown(name)} is not a name such as nu or alpha_1")
        else:
            values[name] = _PLACEHOLDER

    needs = {name: sorted(values.keys() & names_in(table[name])) for name in values}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as cycle:
        errors.append(f"parameters: defined in a circle: {shown(' -> '.join(cycle.args[1][::-1]))}")
        return values
    scope = declared.with_parameters(values)
    for name in order:
        if is_full(errors):
            break
        try:
            values[name] = read_number(table[name], scope)
        except InputError as error:
            errors.append(f"parameters.{name}: {error}")
    return values


def depending_on(names: Iterable[str], table: Mapping[str, object]) -> set[str]:
    """These parameters, and all those of the table that are computed from them."""
    users = defaultdict(list)
    for user, value in table.items():
        for name in names_in(value):
            users[name].append(user)
    found = set(pending := list(names))
    while pending:
        fresh = set(users[pending.pop()]) - found
        found |= fresh
        pending += fresh
    return found
