"""The initial state, the load of each substep, and the boundary values."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.engine.step_data import StepData
from bcp_dolfinx.engine.system import TIME, Known
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.physics.coefficients import Coefficient, pieces_of
from bcp_dolfinx.physics.inputs import Combination
from bcp_dolfinx.physics.integrated import integrated_initial, integrated_loads
from bcp_dolfinx.physics.names import initial_of
from bcp_dolfinx.physics.nodal_data import FacetData, boundary_values, phases_of
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import (
    STATE,
    Field,
    Formula,
    as_field,
    is_zero,
    key_of,
    names_of,
)
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.samples import Samples


class Source(NamedTuple):
    """A source on some coarse cells, or a flux through some rows of the boundary."""

    key: str
    field: Field
    rows: Indices
    is_flux: bool


class Supply(NamedTuple):
    """A source that depends on no unknown, with its loads."""

    key: str
    field: Field
    rows: Indices
    is_flux: bool
    loads: Callable[[range], Floats]
    """A dual row for each of some substeps."""


def sources(domain: Domain) -> Iterator[Source]:
    """Those of a species. Beside variables or other species, known terms of a sum come apart."""
    problem = domain.problem
    found = [Source(k, as_field(f), c, False) for k, (f, c) in pieces_of(domain, "source").items()]
    for part in boundary_parts(domain):
        if part.entry >= 0 and (flux := problem.boundary[part.entry].flux) is not None:
            found.append(Source(f"boundary.{part.entry}.flux", flux, part.rows, True))
    for source in found:
        is_whole = not problem.species and names_of(source.field) <= {STATE}
        for field in [source.field] if is_whole else split_by_names(source.field):
            if isinstance(field, Formula) and field is not source.field:
                domain.sampler.owners[field] = source.key
            if field is not None and not is_zero(field):
                yield source._replace(field=field)


def split_by_names(field: Field) -> tuple[Field, Formula | None]:
    """The terms of a sum that read no names, and any others."""
    if not (isinstance(field, Formula) and field.names):
        return field, None
    terms = field.summands()
    return Formula.sum(t for t in terms if not t.names), Formula.sum(t for t in terms if t.names)


class Data:
    """Of one species. Collective."""

    def __init__(self, s: Symbols, store: bool, capacity: Coefficient) -> None:
        self._symbols, self._operators, self._clock = s, (operators := s.operators), s.clock
        self.store, sampler, size = store, s.domain.sampler, len(operators.part)
        least_capacity = -float(operators.grid.ranks.max(-capacity.lowest.min(initial=np.inf)))
        self._is_integrated = s.problem.equation.data == "integrated"
        entry_of_node = self._holding_entries()
        self.fixed: Mask = entry_of_node > -2
        self.initial_input = self._initial(capacity)
        self.initial: Floats = s.at_rest()[self.initial_input]
        """With any variables at their initial values."""
        self.supplies = [  # last, since bad data may stop some ranks only
            self.supply(*source) for source in sources(s.domain) if not names_of(source.field)
        ]
        steady = all(sampler.is_steady(supply.field) for supply in self.supplies)
        unit = least_capacity * operators.lumped(operators.mass)
        total = partial(_total, self.supplies, size)
        self.loads = StepData(total, s.clock.substeps, steady, store, unit)
        self.prescribed: StepData | None = None
        """The boundary values that depend on no variable, at the `fixed` nodes."""
        self.boundary_input = self._boundary_values(entry_of_node[self.fixed])

    def supply(self, key: str, field: Field, rows: Indices, is_flux: bool) -> Supply:
        integrated = partial(integrated_loads, self._operators, self._clock)
        loads = integrated if self._is_integrated else self._nodal_loads
        return Supply(key, field, rows, is_flux, loads(field, rows, is_flux))

    def known_initial(self, field: Field, capacity: Coefficient) -> Floats:
        if self._is_integrated:
            return integrated_initial(self._operators, field, capacity.initial)
        return self._symbols.domain.sampler.at(field, self._operators.part.points)(0.0).copy()

    def _initial(self, capacity: Coefficient) -> str:
        """Of a sum, the terms that are free of variables keep their totals."""
        s, points = self._symbols, self._operators.part.points
        key = key_of(s.problem, s.name, "initial")
        known, unknown = split_by_names(s.problem.equation.initial)
        values, name = self.known_initial(known, capacity), initial_of(s.name)
        if unknown is None:
            return s.add(Known(name, lambda at: values))
        parts = [s.add(Known(f"known {name}", lambda at: values)), s.nodal_input(key, unknown)]
        return s.add(Combination(name, len(points), dict.fromkeys(parts)))

    def _boundary_values(self, entries: Indices) -> str | None:
        s, clock, nodes = self._symbols, self._clock, np.flatnonzero(self.fixed)
        prescribed = {
            index: entry.value
            for index, entry in enumerate(s.problem.boundary)
            if entry.value is not None and not is_zero(entry.value)
        }
        places, sampler = {i: np.flatnonzero(entries == i) for i in prescribed}, s.domain.sampler
        parts: dict[str, None] = {}
        samples = {
            i: self._known_values(i, v, nodes[places[i]])
            for i, v in prescribed.items()
            if not names_of(v)
        }

        def rows_of(substeps: range) -> Floats:
            rows = np.zeros((len(substeps), len(entries)))
            for index, sample in samples.items():
                rows[:, places[index]] = [sample(substep) for substep in substeps]
            return rows

        if samples:
            steady = all(sampler.is_steady(prescribed[index]) for index in samples)
            self.prescribed = table = StepData(rows_of, clock.substeps, steady, self.store)
            name, times = f"boundary values of {s.name}", [TIME] * (not steady)
            parts[s.add(Known(name, lambda at: table.row(at.substep.number), *times))] = None
        if pieces := [
            (value, Samples.at_nodes(self._operators, nodes[places[index]]), places[index])
            for index, value in prescribed.items()
            if index not in samples
        ]:
            function = s.formula_input(
                f"boundary.{max(prescribed.keys() - samples.keys())}.value", len(nodes), pieces
            )
            function.time_of = lambda at: clock.boundary_time(at.substep.number)
            parts[function.name] = None
        if len(parts) < 2:
            return next(iter(parts), None)
        return s.add(Combination(f"all boundary values of {s.name}", len(nodes), parts))

    def _known_values(self, entry: int, field: Field, nodes: Indices) -> Callable[[int], Floats]:
        """From a substep to a boundary entry's value at some nodes."""
        domain, part, clock = self._symbols.domain, self._operators.part, self._clock
        if self._is_integrated:
            facets = domain.mesh.boundary[domain.entry == entry]
            data = FacetData(domain, [field], facets, phases_of(clock, True), is_level=True)
            if not data.is_resolved:
                chosen = np.searchsorted(data.keys, part.keys[nodes])
                return boundary_values(data, clock, chosen, self.initial[nodes])
        sample = domain.sampler.at(field, part.points[nodes])
        return lambda substep: sample(clock.boundary_time(substep))

    def _holding_entries(self) -> Indices:
        """The entry whose value holds each node: -1 for the default, and -2 for none."""
        domain, part = self._symbols.domain, self._operators.part
        rows = np.flatnonzero(domain.conditions == "value")
        nodes = part.local_index[domain.levels.keys_of(domain.mesh.boundary[rows])]
        entries = np.full(len(part) + 1, -2)  # the last takes the nodes of other ranks
        np.maximum.at(entries, nodes, domain.entry[rows, None])  # where two meet, the later wins
        return entries[:-1]

    def _nodal_loads(self, field: Field, rows: Indices, is_flux: bool) -> Callable[[range], Floats]:
        operators, on = self._operators, self._operators.assembler
        points, product = operators.part.points, operators.apply_mass
        if is_flux or len(rows) < len(operators.domain.mesh.cells):
            mass = on.matrix(forms.mass(on.trial, on.test, (on.ds if is_flux else on.dx)(rows)))
            nodes = np.unique(mass.indices)
            points, product = points[nodes], RowProduct(mass[:, nodes])
        sample, clock = operators.domain.sampler.at(field, points), self._clock
        return lambda substeps: product(
            np.array([sample(clock.time(substep)) for substep in substeps])
        )


def _total(supplies: list[Supply], size: int, substeps: range) -> Floats:
    first, *rest = [supply.loads(substeps) for supply in supplies] or [
        np.zeros((len(substeps), size))
    ]
    return sum(rest, first)
