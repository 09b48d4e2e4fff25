"""What a flow costs. Each term is ½ v·Q v for some symmetric Q."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.problem.tables import Cost
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.runtime.series import Series
from bcp_dolfinx.runtime.timeline import Timeline


class EffortTerm(Protocol):
    @property
    def name(self) -> str: ...

    def products(self, v: Series) -> Iterator[Floats]:
        """Q v, for one of the series' blocks after another."""


def effort_terms(
    cost: Cost, space: ControlSpace, grid: Grid, timeline: Timeline
) -> list[EffortTerm]:
    durations = timeline.local_durations
    terms: list[EffortTerm] = [
        SpatialEffort("control", space.mass, cost.control_weight * durations)
    ]
    if beta := cost.smoothness_weight:
        terms.append(SpatialEffort("smoothness", space.stiffness(), beta * durations))
    if gamma := cost.steadiness_weight:
        terms.append(Steadiness(gamma, space.mass, grid, timeline))
    return terms


def steadiness_matrix(timeline: Timeline) -> sp.csr_array:
    """S with v·S v = Σ (v_{k+1} - v_k)² / gap_k, the gaps being those between midpoints."""
    count = timeline.interval_count
    jumps = sp.eye_array(count - 1, count, k=1) - sp.eye_array(count - 1, count)
    return sp.csr_array(jumps.T @ sp.diags_array(1 / np.diff(timeline.midpoints)) @ jumps)


@dataclass(frozen=True)
class SpatialEffort:
    """½ ∬ |v|² with the mass matrix, or β/2 ∬ |∇v|² with the stiffness matrix."""

    name: str
    matrix: RowProduct
    weights: Floats
    """The term's weight times the duration of each of this group's intervals."""

    def products(self, v: Series) -> Iterator[Floats]:
        for rows in v.blocks():
            product = self.matrix(v.read(rows))
            product *= self.weights[rows, None]
            yield product


class Steadiness:
    """γ/2 ∬ |∂v/∂t|², by differences between the midpoints of neighbouring intervals."""

    name = "steadiness"

    def __init__(self, weight: float, mass: RowProduct, grid: Grid, timeline: Timeline) -> None:
        self._mass, self._grid, self._timeline = mass, grid, timeline
        links = np.concatenate([[0], -weight * steadiness_matrix(timeline).diagonal(1), [0]])
        self._links = links[timeline.intervals.start : timeline.intervals.stop + 1, None]

    def products(self, v: Series) -> Iterator[Floats]:
        before, after = self._neighbours(v)
        for rows in v.blocks():
            first = v.row(rows.start - 1) if rows.start else before
            last = v.row(rows.stop) if rows.stop < v.pool.rows else after
            jumps = np.diff(np.vstack([first, v.read(rows), last]), axis=0)
            jumps *= self._links[rows.start : rows.stop + 1]
            yield self._mass(jumps[:-1] - jumps[1:])

    def _neighbours(self, v: Series) -> tuple[Floats, Floats]:
        before, after = np.zeros((2, v.pool.width))
        earlier, later = self._timeline.earlier_group, self._timeline.later_group
        if earlier is not None:
            self._grid.receive(before, earlier)
            self._grid.send(v.row(0), earlier)
        if later is not None:
            self._grid.send(v.row(v.pool.rows - 1), later)
            self._grid.receive(after, later)
        return before, after
