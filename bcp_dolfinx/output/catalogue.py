"""Which fields a result has, at which steps, and under which names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bcp_dolfinx.problem import timing
from bcp_dolfinx.runtime.timeline import Timeline

VECTORS = ("control", "velocity", "force")
"""Stored with three components, in the plane too."""


@dataclass(frozen=True)
class Catalogue:
    timeline: Timeline
    every: int
    names: tuple[str, ...]
    degree: int
    is_steady: bool
    kind: str = "field"
    """Of the control."""
    actuators: tuple[str, ...] = ()
    is_inertial: bool = False
    """Whether the control drives Navier-Stokes, so that its flow changes within an interval."""

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Catalogue":
        """From the tables of a saved problem."""
        flow, names = tables.get("flow", {}), ["state", "control", "adjoint", "target"]
        kind, actuators = tables.get("control", {}).get("kind", "field"), tables.get("actuator", [])
        names += ["velocity"] * bool(flow or actuators)
        names += ["pressure"] * ("model" in flow) + ["force"] * (kind == "force")
        drives = kind == "force" or any("where" in one or "force" in one for one in actuators)
        degree, is_steady = tables["mesh"].get("degree", 1), tables["time"].get("steady", False)
        timeline = Timeline(*timing(tables))
        grid = timeline, tables["output"]["every"], tuple(names), degree, is_steady
        is_inertial = drives and flow.get("model") == "navier-stokes"
        return cls(*grid, kind, tuple(one["name"] for one in actuators), is_inertial)

    @property
    def steps(self) -> list[int]:
        count = self.timeline.count
        return [count] if self.is_steady else [*range(0, count, self.every), count]

    def key(self, name: str, step: int) -> str:
        """The row that holds a field. The steps of one interval share a control."""
        is_shared = name == "force" or (name == "control" and not self.is_inertial)
        return f"{name}/{self.timeline.interval_of(step) if is_shared else step}"

    def key_of_interval(self, name: str, interval: int) -> str:
        return self.key(name, int(self.timeline.interval_ends[interval + 1]))

    def keys(self, *, restartable: bool) -> list[str]:
        """All rows. Thinned output leaves a control's own values to the restart file, if any."""
        keys = [self.key(name, step) for name in self.names for step in self.steps]
        own = {"force": "force", "actuators": None}.get(self.kind, "control")
        for name in ("control", "force"):
            if name in self.names and (name != own or not restartable):
                keys += [self.key_of_interval(name, k) for k in range(self.timeline.interval_count)]
        return list(dict.fromkeys(keys))

    def shape(self, key: str, points: int) -> tuple[int, ...]:
        return (points, 3) if key.startswith(VECTORS) else (points,)
