"""What a term is written in: UFL's stand-ins for the state, the flow, space and time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.distributed import SHAPES
from bcp_dolfinx.problem import Field, Formula, as_field
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.projected import projected

# It has positive weights and no point on a facet.
_RULE = basix.QuadratureType.xiao_gimbutas

type Piece = tuple[Field | float, Indices]
"""A field, and the coarse cells of the whole mesh on which it holds."""


class Moment(NamedTuple):
    """The values at which terms are evaluated. Arrays are primal."""

    velocity: Floats
    """The whole flow. It is the same object for as long as the flow is unchanged."""
    state: Floats
    rate: Floats | None
    """∂y/∂t, if any term needs it."""
    time: float


class Symbols:
    def __init__(self, operators: Operators) -> None:
        self.operators, self.problem = operators, operators.domain.problem
        self.assembler = on = operators.assembler
        self.state = fem.Function(on.space, name="state")
        self.rate = fem.Function(on.space, name="rate")
        self.velocity = fem.Function(on.vector_space, name="velocity")
        self.x, self.t = ufl.SpatialCoordinate(on.mesh), on.constant(0.0)
        self.normal, self.dx = ufl.FacetNormal(on.mesh), on.dx()
        self._sampler = operators.domain.sampler
        self._updates: dict[Any, Callable[[float], None]] = {}
        self._faults: list[InputError] | None = None

    def on_nodes(self, field: Field | float, facets: Indices | None = None) -> Expression:
        """The interpolant of a field, which need be finite only on the boundary rows given."""
        field, on, part = as_field(field), self.assembler, self.operators.part
        if isinstance(field, Formula) and field.constant is not None:
            return on.constant(field.constant)
        nodes = part.nodes_of(part.keys)
        if facets is not None:
            nodes = nodes[part.marked(part.levels.coarse.boundary[facets])]
        function, values = fem.Function(on.space), np.zeros(len(part))
        sample = self._sampler.at(field, part.points[nodes])

        def update(time: float) -> None:
            values[nodes] = sample(time)
            on.load(function, values)

        return self.following(function, update, self._sampler.is_steady(field))

    def on_cells(self, pieces: Sequence[Piece], totals: bool = False) -> Expression:
        """Fields sampled inside the cells, so that a jump between two cells stays sharp.

        With `totals`, integrated data are projected instead. One constant holds on all cells.
        """
        totals &= self.problem.equation.data == "integrated"
        pieces = [(as_field(field), cells) for field, cells in pieces]
        first = pieces[0][0]
        if len(pieces) == 1 and isinstance(first, Formula) and first.constant is not None:
            return self.assembler.constant(first.constant)
        (space, points), corners = self._quadrature, self.assembler.corners
        function, samples, places = fem.Function(space), [], self._places
        for field, cells in pieces:
            mine = self.assembler.cell_entities(cells)
            if totals:
                sample = projected(self.operators.domain, as_field(field), corners[mine], points)
            else:
                sample = self._sampler.at(
                    as_field(field), places[mine].reshape(-1, places.shape[2])
                )
            samples.append((space.dofmap.list[mine].ravel(), sample))

        def update(time: float) -> None:
            for entries, sample in samples:
                function.x.array[entries] = sample(time)

        steady = all(self._sampler.is_steady(as_field(field)) for field, _ in pieces)
        return self.following(function, update, steady)

    def at_samples(self, dx: ufl.Measure) -> ufl.Measure:
        """With the rule of `on_cells`, which a derivative then keeps though it loses the data."""
        return dx(degree=2 * self.assembler.degree, scheme=_RULE.name)

    def samples(self, function: Any) -> tuple[Floats, Floats]:
        """The points and the present values of what `on_cells` made, by DOLFINx's cells."""
        return self._places, function.x.array[self._quadrature[0].dofmap.list]

    def following(self, coefficient: Any, update: Callable[[float], None], steady: bool) -> Any:
        """Have `update` called whenever a form with this coefficient moves to another time."""
        if steady:
            try:
                update(0.0)
            except InputError as error:
                if self._faults is None:
                    raise
                self._faults.append(error)
            return coefficient
        held = [np.nan]

        def update_once(time: float) -> None:
            if time != held[0]:
                update(time)
                held[0] = time

        self._updates[coefficient] = update_once
        return coefficient

    @contextmanager
    def deferring_faults(self) -> Iterator[None]:
        """Bad data on one rank must not take it out of the assembly that the others wait in."""
        self._faults = faults = list[InputError]()
        yield
        self._faults = None
        if faults:
            raise faults[0]

    def set_time(self, coefficient: Any, time: float) -> None:
        if coefficient in self._updates:
            self._updates[coefficient](time)

    def changes_in_time(self, form: ufl.Form) -> bool:
        given = [*form.coefficients(), *form.constants()]
        return any(item is self.t or item in self._updates for item in given)

    def loader(self, form: ufl.Form) -> Callable[[Moment], None]:
        """Gives the symbols of `form`, and so of its derivatives, the values of a moment."""
        given, load = form.coefficients(), self.assembler.load
        functions = {"velocity": self.velocity, "state": self.state, "rate": self.rate}
        used = {name: function for name, function in functions.items() if function in given}
        updates = [self._updates[i] for i in (*given, *form.constants()) if i in self._updates]

        def set_moment(at: Moment) -> None:
            self.t.value = at.time
            for name, function in used.items():
                load(function, getattr(at, name))
            for update in updates:
                update(at.time)

        return set_moment

    @cached_property
    def _quadrature(self) -> tuple[Any, Floats]:
        on = self.assembler
        points, weights = basix.make_quadrature(on.mesh.basix_cell(), 2 * on.degree, _RULE)
        shape = SHAPES[self.operators.dimension]
        element = basix.ufl.quadrature_element(shape, points=points, weights=weights)
        return fem.functionspace(on.mesh, element), np.c_[1 - points.sum(axis=1), points]

    @cached_property
    def _places(self) -> Floats:
        return self._quadrature[1] @ self.assembler.corners
