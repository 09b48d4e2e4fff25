"""Rules that tie several tables together.

Each takes the tables by name. A table that failed its own validation is None, and is skipped.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from .entries import Quantity
from .fields import BySpecies, Dispersivity, Field, FileData, components, is_whole_vector, names_of
from .formula import Formula
from .name_rules import name_conflicts
from .species_rules import species_conflicts
from .tables import BOUNDS, Cost
from .variable_rules import variable_conflicts
from .walk import Tables, entries, named_fields, role, values

_INITIAL_STATES = (("equation", "initial"), ("species", "initial"))


def conflicts(tables: Tables) -> Iterator[str]:
    for rule in (_timing, _kind, _without_control, _flow_model, _walls, _bounded):
        yield from rule(tables)
    yield from name_conflicts(tables)
    yield from species_conflicts(tables)
    yield from variable_conflicts(tables, _is_optimised(tables))
    if tables["mesh"] and tables["mesh"].dimension:
        yield from dimension_conflicts(tables, tables["mesh"].dimension)


def states_a_goal(cost: Cost, quantities: Sequence[Quantity | None]) -> bool:
    weights: list[Any] = [cost.tracking_weight, cost.terminal_weight]
    return bool(
        any(any(w.values()) if isinstance(w, BySpecies) else w for w in weights)
        or cost.given("term", "terminal_term")
        or any(quantity and quantity.goal and quantity.weight for quantity in quantities)
        or any(quantity and quantity.is_bounded for quantity in quantities)
    )


def _timing(tables: Tables) -> Iterator[str]:
    time, flow = tables["time"], tables["flow"]
    for key, entry in entries(tables, "control", "variable"):
        if time and (entry.intervals or 0) > time.steps:
            most = "1 in a steady problem" if time.steady else f"at most time.steps ({time.steps})"
            yield f"{key}.intervals: must be {most}, not {entry.intervals}"
    if time and time.steady:
        if flow and flow.initial:
            yield "flow.initial: does not apply to a steady problem"
        for key, variable in entries(tables, "variable"):
            if variable.in_time:
                yield f'{key}.varies: lists "time", but the problem is steady'
        for key, field in named_fields(tables):
            if isinstance(field, Formula) and field.depends_on_time:
                if role(key) not in _INITIAL_STATES:
                    yield f"{key}: uses t, but the problem is steady"
            elif isinstance(field, FileData) and field.series:
                yield f"{key}: follows a series in time, but the problem is steady"


def _kind(tables: Tables) -> Iterator[str]:
    if not (control := tables["control"]):
        return
    if control.kind != "none" and tables["flow"] and tables["flow"].model == "darcy":
        yield (
            f'control.kind: "{control.kind}" does not apply to a Darcy flow, which follows from '
            'its data; use "none", and a [[variable]] in the rate of a [[well]] or in a pressure'
        )
    elif control.kind != "actuators" and tables["actuator"]:
        yield f'control.kind: must be "actuators" beside an [[actuator]], not "{control.kind}"'
    elif control.kind == "actuators" and not tables["actuator"]:
        yield 'control.kind: "actuators" needs at least one [[actuator]]'
    elif control.kind == "actuators" and isinstance(control.initial, tuple):
        yield (
            "control.initial: actuators start from an earlier result or an array, not from a "
            "vector; or give each [[actuator]] its own initial"
        )


def _without_control(tables: Tables) -> Iterator[str]:
    control, cost, limits = tables["control"], tables["cost"], tables["limits"]
    if not (control and cost and limits and control.kind == "none"):
        return
    idle = {f"limits.{name}": True for name in limits.given(*BOUNDS)} | {
        "cost.smoothness_weight": cost.smoothness_weight,
        "cost.steadiness_weight": cost.steadiness_weight,
        "control.perturbation": control.perturbation,
        "control.initial": isinstance(control.initial, tuple),
    }
    for key in filter(idle.get, idle):
        yield (
            f'{key}: is for a control of the flow, but control.kind is "none"; '
            "a [[variable]] has its own initial, range, rate and weights"
        )


def _flow_model(tables: Tables) -> Iterator[str]:
    if not (flow := tables["flow"]):
        return
    if flow.model != "darcy":
        advice = 'needs flow.model = "darcy"'
        yield from (f"{key}: {advice}" for key, _ in entries(tables, "well"))
        yield from (
            f"{k}.conductivity: {advice}" for k, e in entries(tables, "material") if e.conductivity
        )
    advice = 'needs flow.model, "stokes" or "navier-stokes"'
    if not flow.is_viscous:
        yield from (
            f"{k}.resistance: {advice}" for k, e in entries(tables, "material") if e.resistance
        )
        for key, quantity in entries(tables, "quantity"):
            if quantity.of in ("power", "force"):
                yield f'{key}.of: "{quantity.of}" {advice}'
    if flow.model:
        return
    if tables["control"] and tables["control"].kind == "force":
        yield f'control.kind: "force" {advice}'
    for key, entry in entries(tables, "boundary"):
        if entry.velocity:
            yield f"{key}.velocity: {advice}; a flow that is known everywhere is flow.velocity"
        if entry.pressure:
            yield f'{key}.pressure: needs flow.model, "stokes", "navier-stokes" or "darcy"'
    for key, entry in entries(tables, "actuator"):
        yield from (f"{key}.{name}: {advice}" for name in entry.given("where", "force"))
    declared = {entry.name for _, entry in entries(tables, "species", "variable")}
    for key, quantity in entries(tables, "quantity"):
        if "pressure" in names_of(quantity.field) and "pressure" not in declared:
            yield f"{key}.field: uses pressure, which needs flow.model"


def _walls(tables: Tables) -> Iterator[str]:
    control, cost, limits, flow = (tables[name] for name in ("control", "cost", "limits", "flow"))
    if not control:
        return
    boundary = list(entries(tables, "boundary"))
    walls = {"control.walls": control.walls} | {f"{k}.wall": e.wall for k, e in boundary if e.wall}
    if control.kind == "uniform":
        crosses = "a uniform control, which always crosses the walls"
        yield from (f'{key}: must be "open" for {crosses}' for key in walls if walls[key] != "open")
        yield from (
            f"{k}.velocity: cannot be held under {crosses}" for k, e in boundary if e.velocity
        )
        for key, material in entries(tables, "material"):
            if material.solid:
                yield f"{key}.solid: a uniform control cannot flow round a solid"
    elif control.kind == "field" and _is_optimised(tables) and limits and flow:
        if cost.smoothness_weight or limits.rms_gradient or flow.model:
            return
        for key in (key for key in walls if walls[key] == "no-slip"):
            yield (
                f'{key}: "no-slip" needs a positive cost.smoothness_weight or limits.rms_gradient, '
                "or the best flow would slip in a layer of no thickness"
            )


def _bounded(tables: Tables) -> Iterator[str]:
    control, cost, limits = tables["control"], tables["cost"], tables["limits"]
    if not (control and limits and _is_optimised(tables)) or cost.control_weight:
        return
    if control.kind == "none":
        return
    if control.kind == "uniform":
        if not limits.given("rms_speed", "top_speed"):
            yield (
                "cost.control_weight: is 0, and a uniform control has no gradient to bound; "
                "give a positive weight, limits.rms_speed or limits.top_speed"
            )
        return
    in_range = control.kind == "actuators" and all(e.range for _, e in entries(tables, "actuator"))
    if not (limits.given(*BOUNDS) or cost.smoothness_weight or in_range):
        ranges = ", a range for every actuator" if control.kind == "actuators" else ""
        yield (
            "cost.control_weight: is 0, so nothing bounds the control; "
            f"give a positive weight{ranges} or [limits]"
        )


def _is_optimised(tables: Tables) -> bool:
    return bool(tables["cost"]) and states_a_goal(tables["cost"], tables["quantity"])


def dimension_conflicts(tables: Tables, dimension: int) -> Iterator[str]:
    if dimension == 2 and tables["mesh"] and "z" in tables["mesh"].periodic:
        yield "mesh.periodic: lists z, but the mesh is 2D"
    for key, value in values(tables):
        if _is_vector(value) or role(key) in (("quantity", "at"), ("quantity", "direction")):
            used = components(value, dimension) if is_whole_vector(value) else value
            if len(used) != dimension:
                yield f"{key}: has {len(value)} components, but the mesh is {dimension}D"
    for key, field in named_fields(tables):
        if dimension == 2 and isinstance(field, Formula) and "z" in field.variables:
            yield f"{key}: uses z, but the mesh is 2D"

    for key, quantity in entries(tables, "quantity"):
        if dimension == 2 and "u_z" in names_of(quantity.field):
            yield f"{key}.field: uses u_z, but the mesh is 2D"


def _is_vector(value: object) -> bool:
    is_list = isinstance(value, tuple) and any(isinstance(item, Field) for item in value)
    return is_list and not isinstance(value, Dispersivity)
