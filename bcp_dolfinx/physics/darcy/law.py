"""Darcy's law u = -K (∇p - f), and the equation -∫ u·∇φ = supply for the head p."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.engine.rules import QuasiSteady
from bcp_dolfinx.engine.system import Field as EngineField
from bcp_dolfinx.engine.system import Instant, Known
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.bordered import BorderedSolver, NullSpace
from bcp_dolfinx.linalg.steps import ConstantSolver, StepSolver
from bcp_dolfinx.physics.coefficients import Coefficient, Pieces, pieces_of
from bcp_dolfinx.physics.facet_data import on_facets
from bcp_dolfinx.physics.form_term import as_term
from bcp_dolfinx.physics.inputs import Combination
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.unknown import Unknown
from bcp_dolfinx.problem import Field, components, is_zero
from bcp_dolfinx.space.assembler import CompiledForm
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.patterns import SCALAR
from bcp_dolfinx.space.samples import Samples

HEAD = "relative head"
"""The head less a constant, so that a high level costs its differences no digits."""


def entries_at_nodes(s: Symbols, of_rows: Indices) -> Indices:
    """The highest of some entries, given for the rows of the boundary, at each node; or -1."""
    domain, part, rows = s.domain, s.operators.part, np.flatnonzero(of_rows >= 0)
    nodes = part.local_index[domain.levels.keys_of(domain.mesh.boundary[rows])]
    entries = np.full(len(part) + 1, -1)  # the last takes the nodes of other ranks
    np.maximum.at(entries, nodes, of_rows[rows, None])
    return entries[:-1]


def boundary_input(s: Symbols, key: str, entries: Indices, nodes: Indices) -> str:
    """The name of a new input: at each of some nodes, this key of its boundary entry."""
    parts: dict[str, None] = {}
    for index, entry in enumerate(s.problem.boundary):
        if (field := getattr(entry, key)) is not None and not is_zero(field):
            mine = np.flatnonzero(entries == index)
            pieces = [(field, Samples.at_nodes(s.operators, nodes[mine]), mine)]
            parts[s.formula_input(f"boundary.{index}.{key}", len(nodes), pieces).name] = None
    return s.add(Combination(f"{key} at the heads (input {len(s.inputs)})", len(nodes), parts))


class Head(Unknown):
    """It has the nodes of the species, whose values are therefore among its test functions.

    Collective. The data are checked at `times`.

    Attributes:
        flux: u, which is free to jump from cell to cell.
        law, supplies: the terms of the flux, and those of recharge and of given velocities.
        entering: for the rows of each given velocity, the rate at which water comes in.
        held: the nodes with a given head.
        pieces: the connected piece of the fluid at each node, or -1.
        closed: the pieces that have no given head.
    """

    name = HEAD

    def __init__(self, s: Symbols, times: list[float]) -> None:
        self._symbols, self._operators, domain, on = s, s.operators, s.domain, s.assembler
        together, part = s.operators.grid.ranks.watch.together, s.operators.part
        self.dx = s.rule.measure(s.operators.fluid)
        self.facets: Mask = domain.wetted & (domain.pressure_entry >= 0)
        entries = entries_at_nodes(s, np.where(self.facets, domain.pressure_entry, -1))
        self.prescribed: Indices = np.flatnonzero(entries >= 0)
        is_fixed = (entries >= 0) | ~s.operators.in_fluid
        self.unknowns = s.operators.unknowns.without(is_fixed)
        self._fixed = np.flatnonzero(is_fixed)
        of_vertex, self._anchors = domain.levels.pieces(domain.mesh.cells[domain.fluid])
        self.pieces: Indices = np.where(s.operators.in_fluid, part.at_nodes(of_vertex), -1)
        opened = of_vertex[domain.mesh.boundary[self.facets, 0]]
        self.closed: Indices = np.setdiff1d(np.arange(len(self._anchors)), opened)

        with together():
            self.conductivities = [Coefficient(s, one, times, True) for one in _conductivities(s)]
        with together(), s.deferring_faults():
            self._force = ufl.as_vector(list(self._force_by_axis()))
            self.recharge = s.on_cells([(s.problem.flow.recharge, np.flatnonzero(domain.fluid))])
            self.entering = list(self._given_velocities())
            stated = boundary_input(s, "pressure", entries[self._fixed], self._fixed)
        self.boundary_values = self._relative(stated, entries[self._fixed] >= 0)
        head = s.declare(HEAD, on.space)
        self.flux = self._conducted(self._force - ufl.grad(head))
        forms = [ufl.dot(self._conducted(ufl.grad(head)), ufl.grad(on.test)) * self.dx]
        if not all(map(is_zero, components(s.problem.flow.force or (), len(s.x)))):
            forms.append(-ufl.dot(self._conducted(self._force), ufl.grad(on.test)) * self.dx)
        supplies = [-rate * on.test * ds for _, rate, ds in self.entering]
        if not is_zero(s.problem.flow.recharge):
            supplies.append(-self.recharge * on.test * self.dx)
        self.law: list[Term] = [as_term(s, form) for form in forms]
        self.supplies: list[Term] = [as_term(s, form) for form in supplies]

    @cached_property
    def diffusion_matrix(self) -> sp.csr_array:
        return self.law[0].matrix(self._symbols.at_rest(), HEAD)

    def null_space(self) -> NullSpace:
        operators, total = self._operators, self._operators.grid.sum_in_space
        if not len(self.closed):
            return super().null_space()
        pieces = self.pieces == self.closed[:, None]
        pins = operators.part.keys == self._anchors[self.closed, None]
        spring = total(pins @ self.diffusion_matrix.diagonal())
        return NullSpace(
            pieces * 1.0 @ operators.fluid_mass, pins * 1.0 * operators.part.owned, spring
        )

    def field(self, terms: list[Term]) -> EngineField:
        placed: list[tuple[Term, Instant]] = [(term, "stage") for term in terms]
        layout = SCALAR, len(self.pieces), QuasiSteady(self._symbols.clock)
        return EngineField(HEAD, *layout, placed, self._fixed, self.boundary_values)

    def solved(self, loads: Floats) -> Floats:
        """The head for each row of loads. Only the first has the boundary values."""
        null, kit = self.null_space(), self._operators.kit
        constant = ConstantSolver(
            sp.csr_array(self.diffusion_matrix + null.springs), self.unknowns, kit
        )
        solver: StepSolver = BorderedSolver(constant, null, None) if len(self.closed) else constant
        heads, prescribed = np.zeros(loads.shape), self._symbols.at_rest()[self.boundary_values]
        for k, (load, head) in enumerate(zip(loads, heads, strict=True)):
            solver.solve(load, head, None, None if k else prescribed)
        constant.krylov.close()
        return heads

    def well_weights(self) -> Floats:
        """∫ K φ: like a real screen, a well gives most of its water to what conducts it best."""
        on, first = self._operators.assembler, self.conductivities[0]
        weights = np.zeros(len(self.pieces))
        conductivity = on.constant(1.0) if first.changes else first.symbol
        CompiledForm(on, conductivity * on.test * self.dx).add(1.0, weights)
        if on.degree == 2:  # the functions of the vertices change sign
            weights *= np.isin(np.arange(len(weights)), self._operators.part.midpoints)
        return weights

    def _conducted(self, vector: Expression) -> Expression:
        along = self.conductivities
        return ufl.as_vector([along[k % len(along)].symbol * vector[k] for k in range(len(vector))])

    def _force_by_axis(self) -> Iterator[Expression]:
        s, d = self._symbols, self._operators.dimension
        fields = components(s.problem.flow.force or (), d) or (0.0,) * d
        sampled, nodal = [], []
        for axis, field in enumerate(fields):
            is_buoyancy = s.reads_fields(field)
            cells = (
                [] if is_buoyancy or is_zero(field) else [(field, np.flatnonzero(s.domain.fluid))]
            )
            sampled.append(s.on_cells(cells) if cells else 0)
            nodal.append(s.symbol(s.nodal_input(f"flow.force.{axis}", field)) if is_buoyancy else 0)
        buoyancy = ufl.as_vector(nodal)
        if s.assembler.degree == 1 and any(map(s.reads_fields, fields)):
            buoyancy = _edge_interpolant(s, buoyancy)
        yield from (sampled[axis] + buoyancy[axis] for axis in range(d))

    def _given_velocities(self) -> Iterator[tuple[Indices, Expression, ufl.Measure]]:
        s, domain = self._symbols, self._symbols.domain
        for index in np.unique(domain.mover[domain.through_flow & (domain.mover >= 0)]).tolist():
            rows = np.flatnonzero(domain.through_flow & (domain.mover == index))
            fields: tuple[Field, ...] = components(s.problem.boundary[index].velocity, len(s.x))
            velocity = ufl.as_vector([on_facets(s, field, rows) for field in fields])
            yield rows, -ufl.dot(velocity, s.normal), facet_measure(s, rows)

    def _relative(self, stated: str, is_held: Mask) -> str:
        s, grid = self._symbols, self._operators.grid
        with grid.ranks.watch.together():
            values = s.at_rest(time=s.clock.centre_time(1))[stated][is_held]
        ends = grid.max_in_space([values.max(initial=-np.inf), -values.min(initial=np.inf)])
        self.level = float(ends[0] - ends[1]) / 2 if self.facets.any() else 0.0
        level = s.add(
            Known("minus the level of the heads", lambda at: np.where(is_held, -self.level, 0))
        )
        return s.add(Combination("held heads", len(is_held), dict.fromkeys([stated, level])))


def facet_measure(s: Symbols, rows: Indices) -> ufl.Measure:
    """With one rule for the water and for what it carries."""
    return s.assembler.ds(rows)(degree=3 * s.assembler.degree)


def _conductivities(s: Symbols) -> Iterator[Pieces]:
    """One for all axes, or one for each."""
    pieces, d = pieces_of(s.domain, "conductivity", "flow"), s.operators.dimension
    for key, (value, _) in pieces.items():
        if isinstance(value, tuple) and len(components(value, d)) != d:
            raise InputError(f"{key}: needs one value, or one for each of the {d} axes")
    if not any(isinstance(value, tuple) for value, _ in pieces.values()):
        yield pieces
        return
    for axis in range(d):
        yield {
            key: (components(value, d)[axis] if isinstance(value, tuple) else value, cells)
            for key, (value, cells) in pieces.items()
        }


def _edge_interpolant(s: Symbols, force: Expression) -> Expression:
    """Whitney's, of a linear force: it is the gradient of a linear head if the force is a gradient.

    A stratified fluid then rests exactly. A flux that swung within each cell would disperse it.
    """
    mesh, d = s.assembler.mesh, len(s.x)
    inner, inverse, jacobian = (
        kind(mesh) for kind in (ufl.classes.CellCoordinate, ufl.JacobianInverse, ufl.Jacobian)
    )
    hats = [1 - sum(inner[k] for k in range(d)), *(inner[k] for k in range(d))]
    slopes = [-sum((inverse[k, :] for k in range(1, d)), inverse[0, :])]
    slopes += [inverse[k, :] for k in range(d)]
    corners, gradient = [ufl.zero(d), *(jacobian[:, k] for k in range(d))], ufl.grad(force)
    for i in range(d + 1):
        for j in range(i):
            edge = corners[i] - corners[j]
            force += (
                ufl.dot(edge, gradient * edge) / 2 * (hats[i] * slopes[j] + hats[j] * slopes[i])
            )
    return force
