"""A problem's data at this rank's vertices and steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.simplex import SimplexMesh
from bcp_dolfinx.meshing.sources import Sampler
from bcp_dolfinx.parallel.series import BLOCK
from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.pde.operators import Operators
from bcp_dolfinx.problem import Field, Problem, is_zero


def runs(steps: range) -> list[range]:
    """`steps` in blocks."""
    return [steps[first : first + BLOCK] for first in range(0, len(steps), BLOCK)]


class StepData:
    """One row of values per step: stored, computed on demand, or the same for all steps."""

    def __init__(
        self,
        compute: Callable[[range], Floats],
        steps: range,
        steady: bool,
        store: bool,
        unit: Floats | float = 1.0,
    ) -> None:
        self._compute, self._first, self._steady = compute, steps.start, steady
        self._stored: Floats | None = None
        self.lowest, self.highest = np.zeros((2, len(steps)))
        """Of each row, in multiples of `unit`."""
        # Everything is computed once even if it is not kept, so that bad data is found now.
        for run in runs(steps[:1] if steady else steps):
            rows, place = compute(run), slice(run.start - steps.start, run.stop - steps.start)
            scaled, covered = rows / unit, slice(None) if steady else place
            self.lowest[covered] = scaled.min(axis=1, initial=np.inf)
            self.highest[covered] = scaled.max(axis=1, initial=-np.inf)
            if store or steady:
                if self._stored is None:
                    self._stored = np.empty((1 if steady else len(steps), rows.shape[1]))
                self._stored[place] = rows

    def rows(self, steps: range) -> Floats:
        if self._stored is None:
            return self._compute(steps)
        if self._steady:
            return np.broadcast_to(self._stored, (len(steps), self._stored.shape[1]))
        return self._stored[steps.start - self._first : steps.stop - self._first]


@dataclass(frozen=True)
class Tabulator:
    """Makes `StepData` from fields."""

    sampler: Sampler
    timeline: Timeline
    points: Floats
    store: bool

    def at_steps(self, field: Field, steps: range) -> StepData:
        evaluate = self.sampler.at(field, self.points)

        def compute(run: range) -> Floats:
            return np.array([evaluate(self.timeline.time(step)) for step in run])

        return StepData(compute, steps, self.sampler.is_steady(field), self.store)


class BoundaryConditions:
    """Each facet follows the last entry that names it, and by default has the value zero."""

    def __init__(self, problem: Problem, operators: Operators) -> None:
        part = operators.part
        mesh = part.levels.fine
        entry_of_facet = assign_facets(problem, mesh)
        is_value = np.array([entry.value is not None for entry in problem.boundary] + [True])
        fixed_facets = is_value[entry_of_facet]
        # Where two value entries meet, the later one wins.
        entry_of_vertex = np.full(len(mesh.points), -2)
        corners = mesh.boundary[fixed_facets]
        np.maximum.at(entry_of_vertex, corners, entry_of_facet[fixed_facets, None])
        entry_of_vertex = entry_of_vertex[part.vertices]

        self.fixed: Mask = entry_of_vertex > -2
        self.values: list[tuple[Field, Indices]] = []
        self.fluxes = []
        for index, entry in enumerate(problem.boundary):
            if entry.value is not None and not is_zero(entry.value):
                self.values.append((entry.value, np.flatnonzero(entry_of_vertex == index)))
            elif entry.flux is not None and not is_zero(entry.flux):
                mass = operators.boundary_mass(np.flatnonzero(entry_of_facet == index))
                vertices = np.unique(mass.indices)
                self.fluxes.append((entry.flux, vertices, mass[:, vertices]))


def assign_facets(problem: Problem, mesh: SimplexMesh) -> Indices:
    """The boundary entry of each facet, or -1."""
    entry_of_facet = np.full(len(mesh.boundary), -1)
    faults = []
    for index, entry in enumerate(problem.boundary):
        try:
            entry_of_facet[mesh.select(entry.where)] = index
        except InputError as error:
            faults.append(f"boundary.{index}.where: {error}")
    if faults:
        raise InputError("\n".join(faults))
    return entry_of_facet


class EquationData:
    """The initial state, the right-hand side of each step, and the boundary values."""

    def __init__(
        self,
        problem: Problem,
        operators: Operators,
        boundary: BoundaryConditions,
        table: Tabulator,
        centre: float,
    ) -> None:
        sampler, timeline, points = table.sampler, table.timeline, table.points
        self.initial: Floats = sampler.at(problem.equation.initial, points)(0.0).copy()
        source = sampler.at(problem.equation.source, points)
        fluxes = [(sampler.at(flux, points[at]), mass) for flux, at, mass in boundary.fluxes]
        values = [(sampler.at(value, points[at]), at) for value, at in boundary.values]

        def loads(steps: range) -> Floats:
            times = [timeline.time(step - 1 + centre) for step in steps]
            rows = operators.apply_mass(np.array([source(t) for t in times]))
            for flux, mass in fluxes:
                rows += np.array([mass @ flux(t) for t in times])
            return rows

        def boundary_values(steps: range) -> Floats:
            rows = np.zeros((len(steps), len(points)))
            for value, at in values:
                rows[:, at] = [value(timeline.time(step)) for step in steps]
            return np.ascontiguousarray(rows[:, boundary.fixed])

        forcing = [problem.equation.source] + [flux for flux, _, _ in boundary.fluxes]
        steady = all(map(sampler.is_steady, forcing))
        self.loads = StepData(loads, timeline.steps, steady, table.store, operators.lumped_mass)
        self.boundary_values: StepData | None = None
        self.is_held = bool(boundary.fixed.any())
        if values:
            steady = all(sampler.is_steady(value) for value, _ in boundary.values)
            self.boundary_values = StepData(boundary_values, timeline.steps, steady, table.store)
