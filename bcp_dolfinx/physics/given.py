"""The initial state, the load of each tick, and the boundary values."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.step_data import StepData
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.physics.coefficients import Coefficient, pieces_of
from bcp_dolfinx.physics.integrated import integrated_initial, integrated_loads
from bcp_dolfinx.problem import Field, as_field, depends_on_state, is_zero
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.operators import Operators


class Supply(NamedTuple):
    """A source on some coarse cells, or a flux through some rows of the boundary."""

    key: str
    field: Field
    rows: Indices
    is_flux: bool
    loads: Callable[[range], Floats]
    """A dual row for each of some ticks."""


class Given:
    """Collective."""

    def __init__(
        self, operators: Operators, clock: Clock, store: bool, capacity: Coefficient
    ) -> None:
        self._operators, self._clock = operators, clock
        domain, points = operators.domain, operators.part.points
        problem, sampler = domain.problem, domain.sampler
        least_capacity = -float(operators.grid.ranks.max(-capacity.lowest.min(initial=np.inf)))
        self._is_integrated = problem.equation.data == "integrated"
        entry_of_node = self._holding_entries()
        self.fixed: Mask = entry_of_node > -2
        self.initial: Floats = (
            integrated_initial(operators, capacity.initial)
            if self._is_integrated
            else sampler.at(problem.equation.initial, points)(0.0).copy()
        )
        self.supplies = self._supplies()  # last, since bad data may stop some ranks only

        steady = all(sampler.is_steady(supply.field) for supply in self.supplies)
        unit = least_capacity * operators.lumped(operators.mass)
        self.loads = StepData(
            partial(_total, self.supplies, len(points)), clock.ticks, steady, store, unit
        )

        held = {
            index: entry.value
            for index, entry in enumerate(problem.boundary)
            if entry.value is not None and not is_zero(entry.value)
        }
        entries = entry_of_node[self.fixed]
        places = {index: entries == index for index in held}
        samples = {i: sampler.at(value, points[self.fixed][places[i]]) for i, value in held.items()}

        def boundary_values(ticks: range) -> Floats:
            rows = np.zeros((len(ticks), len(entries)))
            for index, sample in samples.items():
                rows[:, places[index]] = [sample(clock.boundary_time(tick)) for tick in ticks]
            return rows

        steady = all(map(sampler.is_steady, held.values()))
        self.held = StepData(boundary_values, clock.ticks, steady, store) if held else None

    def _holding_entries(self) -> Indices:
        """The entry whose value holds each node: -1 for the default, and -2 for none."""
        domain, part = self._operators.domain, self._operators.part
        rows = np.flatnonzero(domain.conditions == "value")
        nodes = part.local_index[domain.levels.keys_of(domain.mesh.boundary[rows])]
        entries = np.full(len(part) + 1, -2)  # the last takes the nodes of other ranks
        np.maximum.at(entries, nodes, domain.entry[rows, None])  # where two meet, the later wins
        return entries[:-1]

    def _supplies(self) -> list[Supply]:
        domain = self._operators.domain
        found = [
            (key, as_field(source), cells, False)
            for key, (source, cells) in pieces_of(domain, "source").items()
        ]
        for part in boundary_parts(domain):
            if part.entry >= 0 and (flux := domain.problem.boundary[part.entry].flux) is not None:
                found.append((f"boundary.{part.entry}.flux", flux, part.rows, True))
        integrated = partial(integrated_loads, self._operators, self._clock)
        loads = integrated if self._is_integrated else self._nodal_loads
        return [
            Supply(key, field, rows, is_flux, loads(field, rows, is_flux))
            for key, field, rows, is_flux in found
            if not (is_zero(field) or depends_on_state(field))
        ]

    def _nodal_loads(self, field: Field, rows: Indices, is_flux: bool) -> Callable[[range], Floats]:
        operators, on = self._operators, self._operators.assembler
        points, product = operators.part.points, operators.apply_mass
        if is_flux or len(rows) < len(operators.domain.mesh.cells):
            mass = on.matrix(forms.mass(on.trial, on.test, (on.ds if is_flux else on.dx)(rows)))
            nodes = np.unique(mass.indices)
            points, product = points[nodes], RowProduct(mass[:, nodes])
        sample, clock = operators.domain.sampler.at(field, points), self._clock
        return lambda ticks: product(np.array([sample(clock.time(tick)) for tick in ticks]))


def _total(supplies: list[Supply], size: int, ticks: range) -> Floats:
    first, *rest = [supply.loads(ticks) for supply in supplies] or [np.zeros((len(ticks), size))]
    return sum(rest, first)
