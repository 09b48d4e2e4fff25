"""Which fields a result has, at which steps, and under which names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bcp_dolfinx.problem import timing
from bcp_dolfinx.problem.vocabulary import STATE
from bcp_dolfinx.runtime.timeline import Timeline

VECTORS = ("control", "velocity", "force")
"""Stored with three components, in the plane too."""


class StoredVariable(NamedTuple):
    timeline: Timeline
    """With the variable's own intervals: one, unless it varies in time."""
    in_space: bool
    in_time: bool
    range: tuple[float, float] | None
    """With one, a field is linear on the fine cells, whatever the state's degree."""


@dataclass(frozen=True)
class Catalogue:
    timeline: Timeline
    every: int
    names: tuple[str, ...]
    """Of the fields that have a value at each node."""
    degree: int
    is_steady: bool
    kind: str = "field"
    """Of the control."""
    actuators: tuple[str, ...] = ()
    is_inertial: bool = False
    """Whether the control drives Navier-Stokes, so that its flow changes within an interval."""
    species: tuple[str, ...] = (STATE,)
    variables: Mapping[str, StoredVariable] = field(default_factory=dict)
    series: tuple[str, ...] | None = None
    """In the spectral basis, the periodic axes."""

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Catalogue":
        """From the tables of a saved problem."""
        flow, timeline = tables.get("flow", {}), Timeline(*timing(tables))
        kind, actuators = tables.get("control", {}).get("kind", "field"), tables.get("actuator", [])
        species = tuple(one["name"] for one in tables.get("species", [])) or (STATE,)
        variables = {one["name"]: _variable(one, timeline) for one in tables.get("variable", [])}
        names = [*species, "control", *(of_species("adjoint", name) for name in species)]
        names += [of_species("target", name) for name in species if _has_target(tables, name)]
        names += ["velocity"] * bool(flow or actuators)
        names += ["pressure"] * ("model" in flow) + ["force"] * (kind == "force")
        names += [name for name, variable in variables.items() if variable.in_space]
        drives = kind == "force" or any("where" in one or "force" in one for one in actuators)
        mesh = tables["mesh"]
        return cls(
            timeline,
            tables["output"]["every"],
            tuple(names),
            mesh.get("degree", 1),
            tables["time"].get("steady", False),
            kind,
            tuple(one["name"] for one in actuators),
            drives and flow.get("model") == "navier-stokes",
            species,
            variables,
            tuple(mesh.get("periodic", ())) if mesh.get("basis") == "spectral" else None,
        )

    @property
    def has_control(self) -> bool:
        """Of the flow."""
        return self.kind != "none"

    @property
    def steps(self) -> list[int]:
        count = self.timeline.count
        return [count] if self.is_steady else [*range(0, count, self.every), count]

    def key(self, name: str, step: int) -> str:
        """The row that holds a field. The steps of one interval share a control."""
        if name in self.variables and name in self.names:
            return variable_key(name, self.variables[name].timeline.interval_of(step))
        if name in self.species and name != STATE:
            return f"species/{name}/{step}"
        if name == "control" and not self.has_control:
            return "control/0"
        is_shared = name == "force" or (name == "control" and not self.is_inertial)
        return f"{name}/{self.timeline.interval_of(step) if is_shared else step}"

    def key_of_interval(self, name: str, interval: int) -> str:
        return self.key(name, int(self.timeline.interval_ends[interval + 1]))

    def keys_of_variable(self, name: str) -> list[str]:
        """A row for each interval of a field. Any other variable is one (intervals, 1) dataset."""
        variable = self.variables[name]
        count = variable.timeline.interval_count if variable.in_space else 1
        return [variable_key(name, interval) for interval in range(count)]

    def keys(self, *, restartable: bool) -> list[str]:
        """All rows. Thinned output leaves a control's own values to the restart file, if any."""
        keys = [self.key(name, step) for name in self.names for step in self.steps]
        own = {"force": "force", "actuators": None}.get(self.kind, "control")
        for name in ("control", "force"):
            if name in self.names and (name != own or not restartable):
                keys += [self.key_of_interval(name, k) for k in range(self.timeline.interval_count)]
        for name, variable in self.variables.items():
            keys += self.keys_of_variable(name) if variable.in_space else []
        return list(dict.fromkeys(keys))

    def shape(self, key: str, points: int) -> tuple[int, ...]:
        return (points, 3) if key.partition("/")[0] in VECTORS else (points,)


def of_species(kind: str, species: str) -> str:
    """The name of a species' "adjoint", "target", or column in a table."""
    return kind if species == STATE else f"{kind}.{species}"


def variable_key(name: str, interval: int = 0) -> str:
    return f"variables/{name}/{interval}"


def facets_key(variable: str) -> str:
    """The coarse facets of a variable that lives on the boundary."""
    return f"mesh/facets/{variable}"


def _variable(entry: Mapping[str, Any], timeline: Timeline) -> StoredVariable:
    varies = entry.get("varies", ())
    count = entry.get("intervals", timeline.interval_count) if "time" in varies else 1
    own = Timeline(timeline.end, timeline.count, count)
    return StoredVariable(own, "space" in varies, "time" in varies, entry.get("range"))


def _has_target(tables: Mapping[str, Any], species: str) -> bool:
    cost, names = tables.get("cost", {}), {one["name"] for one in tables.get("species", [])}

    def own(key: str) -> Any:
        value = cost.get(key)
        return value.get(species) if isinstance(value, dict) and set(value) <= names else value

    pairs = ("tracking_weight", "target"), ("terminal_weight", "terminal_target")
    return species == STATE or any(own(weight) and own(aim) is not None for weight, aim in pairs)
