"""Which fields a result has, at which steps, and under which names."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.problem import timing

VECTORS = ("control", "velocity")
"""Stored with three components, in the plane too."""


@dataclass(frozen=True)
class Catalogue:
    timeline: Timeline
    every: int
    names: tuple[str, ...]
    degree: int
    is_steady: bool

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Catalogue":
        """From the tables of a saved problem."""
        flow, names = tables.get("flow", {}), ["state", "control", "adjoint", "target"]
        names += ["velocity"] * bool(flow or tables.get("actuator"))
        degree, is_steady = tables["mesh"].get("degree", 1), tables["time"].get("steady", False)
        timeline = Timeline(*timing(tables))
        return cls(timeline, tables["output"]["every"], tuple(names), degree, is_steady)

    @property
    def steps(self) -> list[int]:
        count = self.timeline.count
        return [count] if self.is_steady else [*range(0, count, self.every), count]

    def key(self, name: str, step: int) -> str:
        """The row that holds a field. The steps of one interval share a control."""
        return f"{name}/{self.timeline.interval_of(step) if name == 'control' else step}"

    def shape(self, key: str, points: int) -> tuple[int, ...]:
        return (points, 3) if key.startswith(VECTORS) else (points,)
