"""What a term is written in: UFL's stand-ins for the fields, the inputs and the data."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.engine.system import (
    STEP_TIME,
    Schedule,
    extrapolated,
    rate_of,
)
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.physics.declarations import Declarations, LazyRow
from bcp_dolfinx.physics.inputs import Argument, FormulaInput, Piece
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.problem import Field, Formula, as_field, for_species, names_of, species_names
from bcp_dolfinx.problem.symbolic import to_ufl
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.projected import projected
from bcp_dolfinx.space.samples import CellRule, Samples

type OnCells = tuple[Field | float, Indices]
"""A field, and the coarse cells of the whole mesh on which it holds."""
type AtSamples = tuple[Field | float, Samples, Indices | slice]
"""A field, its points, and their entries in an array."""


class Symbols(Declarations):
    """One for a problem, with a view for each species and one for the flow. The views share all
    that is declared through any of them."""

    is_flow_implicit = False
    """Whether the flow is solved for with the species, in their substeps."""

    def __init__(self, operators: Operators, clock: Clock) -> None:
        super().__init__(operators, clock)
        self.domain, self.problem, on = operators.domain, operators.domain.problem, self.assembler
        self.x, self.normal, self.dx = (
            ufl.SpatialCoordinate(on.mesh),
            ufl.FacetNormal(on.mesh),
            on.dx(),
        )
        self.rule = CellRule(operators)
        self.species = species_names(self.problem)
        self.words = {name: name for name in self.species}
        """For the words of formulas that are nodal scalars, the names that they stand for."""
        self.velocity = self.declare(VELOCITY, on.vector_space)
        self._variables = {one.name: (k, one) for k, one in enumerate(self.problem.variable)}
        for name in (*self._variables, *self.species):
            self._schedules[name] = Schedule()
            self._at_rest[name] = LazyRow(partial(self._start_of, name))
        for name in self.species:
            self.declare(name, on.space, self._at_rest[name])
            self.declare(extrapolated(name), on.space, self._at_rest[name])
            self.declare(rate_of(name), on.space)
        self._take(self.species[0])

    def of(self, species: str) -> Self:
        """The view of one species, whose `state`, `problem` and `domain` are its own."""
        view = copy(self)
        view.domain, view.problem = self.domain.of(species), for_species(self.problem, species)
        view._take(species)
        return view

    def of_flow(self) -> Self:
        """The view of what is held over each step. There the species are extrapolated."""
        view = copy(self)
        if not (self.clock.rule.is_steady or self.is_flow_implicit):
            view.words = {name: extrapolated(name) for name in self.species}
        view.time = STEP_TIME
        view.t = view._clock_constant()
        return view

    def with_words(self, words: Mapping[str, str]) -> Self:
        """A view whose formulas may read further nodal inputs."""
        view = copy(self)
        view.words = {**words, **self.words}
        return view

    def formula_input(self, key: str, size: int, pieces: Sequence[AtSamples]) -> FormulaInput:
        """A new input of some fields, in which any formulas may read any names."""
        fields = [as_field(field) for field, _, _ in pieces]
        made = [self._piece(f, *piece[1:]) for f, piece in zip(fields, pieces, strict=True)]
        is_steady = all(map(self.domain.sampler.is_steady, fields))
        name = f"{key} (input {len(self.inputs)})"
        self.add(function := FormulaInput(name, size, made, None if is_steady else self.time))
        if function.reads - {self.time} <= self._variables.keys():
            values = function.value(self.at_rest(time=self.at_rest().substep.time))
            for _, samples, entries in pieces:
                if not (finite := np.isfinite(values[entries])).all():
                    place = show_point(samples.points[finite.argmin()])
                    self._fault(
                        InputError(f"{key}: is not finite at {place} for the initial values")
                    )
        return function

    def nodal_input(self, key: str, field: Field | float, facets: Indices | None = None) -> str:
        """The name of a new input: a field at all nodes, or at those of some boundary rows."""
        nodes = self._nodes(facets)
        pieces = [(field, Samples.at_nodes(self.operators, nodes), nodes)]
        return self.formula_input(key, len(self.operators.part), pieces).name

    def on_nodes(self, field: Field | float, facets: Indices | None = None) -> Expression:
        """The interpolant of a field, which need be finite only on the boundary rows given."""
        field, on, part = as_field(field), self.assembler, self.operators.part
        if isinstance(field, Formula) and field.constant is not None:
            return on.constant(field.constant)
        if self.reads_fields(field):
            return self.to_ufl(field, lambda piece: self.on_nodes(piece, facets))
        if names_of(field):
            return self.symbol(self.nodal_input(self.key_of(field), field, facets))
        nodes = self._nodes(facets)
        function, values = fem.Function(on.space), np.zeros(len(part))
        sample = self.domain.sampler.at(field, part.points[nodes])

        def update(time: float) -> None:
            values[nodes] = sample(time)
            on.load(function, values)

        return self.following(function, update, self.domain.sampler.is_steady(field))

    def on_cells(self, pieces: Sequence[OnCells], totals: bool = False) -> Expression:
        """Fields sampled inside the cells, so that a jump between two cells stays sharp.

        With `totals`, integrated data are projected instead. One constant holds on all cells.
        """
        totals &= self.problem.equation.data == "integrated"
        fields, sampler = [as_field(field) for field, _ in pieces], self.domain.sampler
        if len(pieces) == 1 and isinstance(fields[0], Formula) and fields[0].constant is not None:
            return self.assembler.constant(fields[0].constant)
        if any(map(self.reads_fields, fields)):
            return self._piecewise(pieces)
        space = self.rule.space
        if names_of(tuple(fields)):
            return self.symbol(self.cell_input(self.key_of(fields[-1]), pieces).name, space)
        function, samples = fem.Function(space), []
        for field, (_, cells) in zip(fields, pieces, strict=True):
            mine = self.assembler.cell_entities(cells)
            if totals:
                simplices = self.assembler.simplices[mine]
                sample = projected(self.domain, field, simplices, self.rule.barycentric)
            else:
                sample = sampler.at(field, self.rule.points[mine].reshape(-1, len(self.x)))
            samples.append((space.dofmap.list[mine].ravel(), sample))

        def update(time: float) -> None:
            for entries, sample in samples:
                function.x.array[entries] = sample(time)

        return self.following(function, update, all(map(sampler.is_steady, fields)))

    def cell_input(self, key: str, pieces: Sequence[OnCells]) -> FormulaInput:
        """A new input at the points of `rule`."""
        dofs, found = self.rule.space.dofmap.list, list[AtSamples]()
        for field, cells in pieces:
            mine = self.assembler.cell_entities(cells)
            found.append((field, self.rule.samples(mine), dofs[mine].ravel()))
        return self.formula_input(key, dofs.size, found)

    def reads_fields(self, field: Field | float | None) -> bool:
        return not names_of(field).isdisjoint(self.species)

    def to_ufl(self, field: Field, coefficient: Callable[[Formula], Any]) -> Expression:
        """A formula in the species, with `coefficient(part)` for each part that is free of them."""
        assert isinstance(field, Formula)
        symbols = {word: self.functions[self.words[word]] for word in self.species}
        return to_ufl(field, symbols, coefficient)

    def _take(self, species: str) -> None:
        self.name = species
        self.state, self.rate = self.functions[species], self.functions[rate_of(species)]

    def key_of(self, field: Field) -> str:
        keys = (key for key, other in self.operators.domain.problem.fields() if other is field)
        part_of = self.domain.sampler.owners.get(field) if isinstance(field, Formula) else None
        return next(keys, part_of or "a formula")

    def _nodes(self, facets: Indices | None) -> Indices:
        part = self.operators.part
        if facets is None:
            return np.arange(len(part))
        return np.flatnonzero(part.marked(part.levels.coarse.boundary[facets]))

    def _piece(self, field: Field, samples: Samples, entries: Indices | slice) -> Piece:
        if not names_of(field):
            sample = self.domain.sampler.at(field, samples.points)
            return Piece(entries, lambda time, _: sample(time), lambda *_: {}, {})
        assert isinstance(field, Formula)
        arguments = {word: self.argument(word, samples) for word in sorted(field.names)}
        values = field.on(samples.points)
        return Piece(entries, values.value, values.partials, arguments)

    def argument(self, word: str, samples: Samples) -> Argument:
        """What a word stands for at some points. A range makes a variable linear between nodes."""
        index, variable = self._variables.get(word, (0, None))
        name = word if variable else self.words[word]
        if variable and not variable.in_space:
            return Argument(name, None)
        if samples.cells is None:
            return Argument(name, samples.nodes[:, 0])
        if variable is None:
            return Argument(name, samples.interpolation())
        place = self.domain.place_of_variable(index)
        return Argument(name, samples.interpolation(variable.range is not None, place))

    def _piecewise(self, pieces: Sequence[OnCells]) -> Expression:
        """Of formulas in the fields, each of which may be undefined outside its own cells."""
        others = [piece for piece in pieces if not self.reads_fields(piece[0])]
        nowhere = (0.0, np.zeros(0, dtype=int))
        total = self.on_cells([*others, nowhere]) if others else 0
        for field, cells in (piece for piece in pieces if self.reads_fields(piece[0])):
            own = self.to_ufl(as_field(field), partial(self._on_some_cells, cells))
            if len(pieces) == 1:
                return own
            total += ufl.conditional(self.on_cells([(1.0, cells), nowhere]) > 0.5, own, 0)
        return total

    def _on_some_cells(self, cells: Indices, field: Field) -> Expression:
        return self.on_cells([(field, cells)])

    def _start_of(self, name: str) -> Floats:
        part, sampler = self.operators.part, self.domain.sampler
        if name in self.species:
            initial = for_species(self.domain.problem, name).equation.initial
            piece = self._piece(
                initial, Samples.at_nodes(self.operators, self._nodes(None)), slice(None)
            )
            return FormulaInput(name, len(part), [piece], None).value(self.at_rest())
        index, variable = self._variables[name]
        values = np.zeros(len(part) if variable.in_space else 1)
        rows, on_boundary = self.domain.place_of_variable(index)
        simplices = (self.domain.mesh.boundary if on_boundary else self.domain.mesh.cells)[rows]
        if variable.in_space:
            nodes = part.marked(simplices)
            values[nodes] = sampler.at(variable.start, part.points[nodes])(
                self.clock.centre_time(1)
            )
        else:
            values[:] = sampler.at(variable.start, self.domain.mesh.points[:1])(
                self.clock.centre_time(1)
            )
        return values
