"""The body force, and the pressure on open parts. See "Buoyancy" in docs/flows.md."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.rules import Stepping
from bcp_dolfinx.engine.system import Field as EngineField
from bcp_dolfinx.engine.system import Instant
from bcp_dolfinx.engine.term import MatrixTerm, Term
from bcp_dolfinx.linalg.bordered import NullSpace
from bcp_dolfinx.mesh.mapping import quadratic_slopes
from bcp_dolfinx.mesh.partition import geometry
from bcp_dolfinx.physics.flow.moving import outlets
from bcp_dolfinx.physics.flow.openings import sampled, some_times
from bcp_dolfinx.physics.names import OUTLET_PRESSURE
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.physics.unknown import Unknown
from bcp_dolfinx.problem import Field, Formula, components, is_zero, names_of
from bcp_dolfinx.space.domain import Place
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.patterns import SCALAR
from bcp_dolfinx.space.samples import composite_rule, quadrature

# A force along an outlet below this share of the whole is the mesh's rounding.
_NORMAL = 1e-5


def body_force(s: Symbols, w: Expression, fluid: Any) -> Entries:
    """Buoyancy is taken at the nodes, less the gradient that the pressure cannot balance.

    The role "initial" is what remains of such a force in the flow from which a run starts.
    """
    cells, d = np.flatnonzero(s.domain.fluid), s.operators.dimension

    def sampled_force(field: Field, axis: int) -> ufl.Form:
        return -s.on_cells([(field, cells)]) * w[axis] * fluid.dx

    for axis, field in enumerate(components(s.problem.flow.force or (), d)):
        if s.reads_fields(field):
            assert isinstance(field, Formula)
            name = s.nodal_input(f"flow.force.{axis}", field)
            yield Entry("buoyancy", _nodal_force(s, fluid, name, axis))
            free = Formula.sum(term for term in field.summands() if not s.reads_fields(term))
            if not free.is_zero:
                yield Entry("initial", sampled_force(free, axis))
        elif s.domain.mesh.is_curved and isinstance(field, Formula) and field.constant:
            # Or gravity would stir a round vessel.
            name = s.nodal_input(f"flow.force.{axis}", field)
            yield Entry("source", _nodal_force(s, fluid, name, axis))
        elif not is_zero(field):
            yield Entry("source", sampled_force(field, axis))


def _nodal_force(s: Symbols, fluid: Any, name: str, axis: int) -> MatrixTerm:
    operators = s.operators
    fluid.potentials[name] = potential = hydrostatic_potential(operators, axis)
    mass = sp.kron(operators.fluid_mass, np.eye(operators.dimension)[:, [axis]])
    return MatrixTerm({name: _gradient(operators) @ potential - mass})


def boundary_pressure(s: Symbols, w: Expression, fluid: Any) -> Entries:
    """∮ P w·n, for the pressure that is stated, and for that which follows the force."""
    for index in np.unique(s.domain.pressure_entry[s.domain.pressure_entry >= 0]).tolist():
        rows = np.flatnonzero(s.domain.pressure_entry == index)
        pressure = s.on_nodes(s.problem.boundary[index].pressure, rows)
        yield Entry("source", pressure * ufl.dot(w, s.normal) * s.assembler.ds(rows))
    if len(along := _outlets_along_the_force(s)):
        fluid.outlet = OutletPressure(s, along)
        yield Entry("outlet", MatrixTerm({OUTLET_PRESSURE: s.operators.crossing(along).T}))


def hydrostatic_potential(operators: Operators, axis: int) -> sp.csr_array:
    """From one nodal component of a force f to the part of its potential that is not linear.

    That is ψ = -(f_b - f_a)·(b - a)/8 at the middle of each coarse edge ab, and 0 at the vertices.
    It is exact where f is the gradient of a quadratic, as in a linear stratification. A curved edge
    adds f times its bulge, since there the pressure cannot even be linear in x.
    """
    part, numbering = operators.part, operators.part.levels.numbering
    ends = numbering.points_of(numbering.ends_of(part.keys[part.midpoints]))[:, :, axis]
    lengths = (ends[:, 1] - ends[:, 0])[:, None] * [1 / 8, -1 / 8]
    entries = lengths.ravel(), (np.repeat(part.midpoints, 2), part.midpoint_ends.ravel())
    potential = sp.csr_array(entries, (len(part),) * 2)
    if not part.levels.coarse.is_curved:
        return potential
    bulges = np.zeros(len(part))
    bulges[part.midpoints] = part.points[part.midpoints, axis] - ends.mean(axis=1)
    return sp.csr_array(potential + sp.diags_array(bulges))


def _gradient(operators: Operators) -> sp.csr_array:
    """-∫ ψ ∇·w, for a ψ that is quadratic on the coarse cells. Collective in space."""
    domain, d = operators.domain, operators.dimension
    matrix = operators.constraint
    if domain.unconstrained.any():
        matrix = matrix - operators.crossing(np.flatnonzero(domain.unconstrained))
    if operators.degree == 2:
        return sp.csr_array(matrix.T)
    # Linear elements have the same nodes, but not the same ψ between them.
    samples, weights = quadrature(operators, Place(np.flatnonzero(domain.fluid), False))
    corners = operators.part.corners[domain.fluid[operators.part.coarse_cells]]
    slopes = np.einsum(
        "qkn,cka->acqn", quadratic_slopes(composite_rule(d, 2)[0]), geometry(corners)[1]
    )
    columns = np.repeat(samples.nodes, slopes.shape[2], axis=0).ravel()
    starts, tested = np.arange(0, columns.size + 1, slopes.shape[3]), samples.interpolation().T
    shape = len(weights), samples.size
    inside = sum(
        sp.kron(
            tested @ sp.diags_array(weights) @ sp.csr_array((one.ravel(), columns, starts), shape),
            np.eye(d)[:, [axis]],
        )
        for axis, one in enumerate(slopes)
    )
    return sp.csr_array(
        inside - operators.crossing(np.flatnonzero(domain.unconstrained | domain.through_flow)).T
    )


def _outlets_along_the_force(s: Symbols) -> Indices:
    """The outlets with no stated pressure, unless the force is normal to all of them."""
    domain, force = s.domain, s.problem.flow.force
    rows = np.flatnonzero(outlets(domain) & (domain.pressure_entry < 0))
    if force is None or not len(rows):
        return rows[:0]
    normals = domain.normals[rows] / np.linalg.norm(domain.normals[rows], axis=1, keepdims=True)
    known = tuple(Formula(1) if names_of(f) else f for f in components(force, normals.shape[1]))
    corners = domain.mesh.points[domain.mesh.boundary[rows]]
    sample = sampled(domain, known, np.vstack([corners.mean(axis=1), *corners.swapaxes(0, 1)]))
    for time in some_times(domain, [known]):
        values = np.abs(sample(time)).reshape(-1, *normals.shape)
        if (values * np.sqrt((1 - normals**2).clip(0)) > _NORMAL * values.max()).any():
            return rows
    return rows[:0]


class OutletPressure(Unknown):
    """∮ ∇P·∇q = ∮ f·∇q along the outlets, with no mean on each. Collective in space."""

    name = OUTLET_PRESSURE

    def __init__(self, s: Symbols, rows: Indices) -> None:
        self._operators, on, self._facets = s.operators, s.assembler, s.domain.mesh.boundary[rows]
        self._outside = ~s.operators.part.marked(self._facets)
        self.unknowns, ds = s.operators.unknowns.without(self._outside), on.ds(rows)
        s.declare(OUTLET_PRESSURE, on.space)
        along = ufl.grad(on.test) - ufl.dot(ufl.grad(on.test), s.normal) * s.normal
        self._laplacian = on.matrix(ufl.dot(ufl.grad(on.trial), along) * ds)
        self._mass = on.matrix(on.trial * on.test * ds)
        self._forces: list[tuple[Term, bool]] = []
        for axis, field in enumerate(components(s.problem.flow.force or (), len(along))):
            if not is_zero(field):
                name = s.nodal_input(f"flow.force.{axis}", field, rows)
                term = MatrixTerm({name: -on.matrix(on.trial * along[axis] * ds)})
                self._forces.append((term, s.reads_fields(field)))

    @property
    def reads(self) -> list[str]:
        return [name for term, _ in self._forces for name in term.reads]

    @property
    def diffusion_matrix(self) -> sp.csr_array:
        return self._laplacian

    def field(self, stepping: Stepping, with_buoyancy: bool) -> EngineField:
        terms = [term for term, is_buoyancy in self._forces if with_buoyancy or not is_buoyancy]
        terms.append(MatrixTerm({self.name: self._laplacian}))
        placed: list[tuple[Term, Instant]] = [(term, "stage") for term in terms]
        size, fixed = len(self._outside), np.flatnonzero(self._outside)
        return EngineField(self.name, SCALAR, size, stepping, placed, fixed)

    def null_space(self) -> NullSpace:
        part, total = self._operators.part, self._operators.grid.sum_in_space
        piece_of_vertex, anchors = part.levels.pieces(self._facets)
        pieces = (
            part.at_nodes(piece_of_vertex) == np.arange(len(anchors))[:, None]
        ) & ~self._outside
        pins = (part.keys == anchors[:, None]) & part.owned
        spring = total(pieces @ self._laplacian.diagonal()) / total(pieces.sum(axis=1))
        return NullSpace(pieces * 1.0 @ self._mass, pins * 1.0, spring)
