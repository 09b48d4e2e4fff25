"""Rules that tie several tables together.

Each takes the tables by name. A table that failed its own validation is None, and is skipped.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from .entries import Quantity
from .fields import Field, FileData, components, is_whole_vector
from .formula import Formula
from .table import Table
from .tables import BOUNDS, REPEATED, TABLES, Cost

type Tables = Mapping[str, Any]

# The summary lists these beside the quantities that have goals.
_COST_PARTS = (
    *("total", "control", "tracking", "terminal", "smoothness", "steadiness"),
    *("term", "terminal_term"),
)


def conflicts(tables: Tables) -> Iterator[str]:
    for rule in (_timing, _kind, _flow_model, _walls, _bounded, _measurable, _diffusion, _names):
        yield from rule(tables)
    if tables["mesh"] and tables["mesh"].dimension:
        yield from dimension_conflicts(tables, tables["mesh"].dimension)


def states_a_goal(cost: Cost, quantities: Sequence[Quantity | None]) -> bool:
    return bool(
        cost.tracking_weight
        or cost.terminal_weight
        or cost.given("term", "terminal_term")
        or any(quantity and quantity.goal and quantity.weight for quantity in quantities)
        or any(quantity and quantity.is_bounded for quantity in quantities)
    )


def _timing(tables: Tables) -> Iterator[str]:
    time, control, flow = tables["time"], tables["control"], tables["flow"]
    if time and control and (control.intervals or 0) > time.steps:
        most = "1 in a steady problem" if time.steady else f"at most time.steps ({time.steps})"
        yield f"control.intervals: must be {most}, not {control.intervals}"
    if time and time.steady:
        if flow and flow.initial:
            yield "flow.initial: does not apply to a steady problem"
        for key, field in named_fields(tables):
            if isinstance(field, Formula) and field.depends_on_time and key != "equation.initial":
                yield f"{key}: uses t, but the problem is steady"
            elif isinstance(field, FileData) and field.series:
                yield f"{key}: follows a series in time, but the problem is steady"


def _kind(tables: Tables) -> Iterator[str]:
    if not (control := tables["control"]):
        return
    if control.kind != "actuators" and tables["actuator"]:
        yield f'control.kind: must be "actuators" beside an [[actuator]], not "{control.kind}"'
    elif control.kind == "actuators" and not tables["actuator"]:
        yield 'control.kind: "actuators" needs at least one [[actuator]]'
    elif control.kind == "actuators" and isinstance(control.initial, tuple):
        yield (
            "control.initial: actuators start from an earlier result or an array, not from a "
            "vector; or give each [[actuator]] its own initial"
        )


def _flow_model(tables: Tables) -> Iterator[str]:
    if not tables["flow"] or tables["flow"].model:
        return
    advice = 'needs flow.model, "stokes" or "navier-stokes"'
    if tables["control"] and tables["control"].kind == "force":
        yield f'control.kind: "force" {advice}'
    for key, entry in _entries(tables, "boundary"):
        if entry.velocity:
            yield f"{key}.velocity: {advice}; a flow that is known everywhere is flow.velocity"
    for key, entry in _entries(tables, "actuator"):
        yield from (f"{key}.{name}: {advice}" for name in entry.given("where", "force"))


def _walls(tables: Tables) -> Iterator[str]:
    control, cost, limits, flow = (tables[name] for name in ("control", "cost", "limits", "flow"))
    if not control:
        return
    boundary = list(_entries(tables, "boundary"))
    walls = {"control.walls": control.walls} | {f"{k}.wall": e.wall for k, e in boundary if e.wall}
    if control.kind == "uniform":
        crosses = "a uniform control, which always crosses the walls"
        yield from (f'{key}: must be "open" for {crosses}' for key in walls if walls[key] != "open")
        yield from (
            f"{k}.velocity: cannot be held under {crosses}" for k, e in boundary if e.velocity
        )
        for key, material in _entries(tables, "material"):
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
    in_range = control.kind == "actuators" and all(e.range for _, e in _entries(tables, "actuator"))
    if not (limits.given(*BOUNDS) or cost.smoothness_weight or in_range):
        ranges = ", a range for every actuator" if control.kind == "actuators" else ""
        yield (
            "cost.control_weight: is 0, so nothing bounds the control; "
            f"give a positive weight{ranges} or [limits]"
        )


def _measurable(tables: Tables) -> Iterator[str]:
    control, limits, flow = (tables[name] for name in ("control", "limits", "flow"))
    if not (control and limits and flow and flow.model == "navier-stokes"):
        return
    drives = (entry.given("where", "force") for _, entry in _entries(tables, "actuator"))
    if control.kind == "force" or any(drives):
        yield from (
            f'limits.{name}: cannot bound a control that acts through "navier-stokes", whose flow '
            "is no sum of a background and the control's part; give a cost.control_weight or "
            'ranges for the actuators, or use flow.model = "stokes"'
            for name in limits.given(*BOUNDS)
        )


def _diffusion(tables: Tables) -> Iterator[str]:
    mesh, equation = tables["mesh"], tables["equation"]
    if equation and equation.diffusion == 0 and not (mesh and mesh.basis == "spectral"):
        yield "equation.diffusion: must be positive, not 0"


def _names(tables: Tables) -> Iterator[str]:
    for table in ("actuator", "quantity"):
        first_use: dict[str, str] = {}
        for key, entry in _entries(tables, table):
            is_in_cost = getattr(entry, "goal", None) is not None
            if entry.name == "time" or (is_in_cost and entry.name in _COST_PARTS):
                yield f"{key}.name: the results already use {entry.name!r}; choose another name"
            elif first_use.setdefault(entry.name, key) != key:
                yield f"{key}.name: {entry.name!r} is already the name of {first_use[entry.name]}"


def _is_optimised(tables: Tables) -> bool:
    return bool(tables["cost"]) and states_a_goal(tables["cost"], tables["quantity"])


def dimension_conflicts(tables: Tables, dimension: int) -> Iterator[str]:
    if dimension == 2 and tables["mesh"] and "z" in tables["mesh"].periodic:
        yield "mesh.periodic: lists z, but the mesh is 2D"
    for key, value in _values(tables):
        if _is_vector(value):
            used = components(value, dimension) if is_whole_vector(value) else value
            if len(used) != dimension:
                yield f"{key}: has {len(value)} components, but the mesh is {dimension}D"
    for key, field in named_fields(tables):
        if dimension == 2 and isinstance(field, Formula) and "z" in field.variables:
            yield f"{key}: uses z, but the mesh is 2D"


def named_fields(tables: Tables, dimension: int = 3) -> Iterator[tuple[str, Field]]:
    """Every scalar field with its dotted key, the components of vectors included."""
    for key, value in _values(tables):
        if isinstance(value, Field):
            yield key, value
        elif _is_vector(value):
            yield from ((f"{key}.{i}", v) for i, v in enumerate(components(value, dimension)))


def _is_vector(value: object) -> bool:
    return isinstance(value, tuple) and any(isinstance(item, Field) for item in value)


def _entries(tables: Tables, name: str) -> Iterator[tuple[str, Any]]:
    """The valid tables of this name, with their dotted keys."""
    if name in REPEATED:
        yield from ((f"{name}.{i}", entry) for i, entry in enumerate(tables[name]) if entry)
    elif isinstance(tables[name], Table):
        yield name, tables[name]


def _values(tables: Tables) -> Iterator[tuple[str, Any]]:
    for name in TABLES:
        for prefix, table in _entries(tables, name):
            yield from ((f"{prefix}.{key}", value) for key, value in table)
