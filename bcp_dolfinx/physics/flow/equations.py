"""The momentum equation and the constraint, as fields of the engine."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.jacobian import Layout
from bcp_dolfinx.engine.newton import Equations, continued
from bcp_dolfinx.engine.rules import Bdf2, Clock, QuasiSteady, Stepping
from bcp_dolfinx.engine.system import Field, Instant, rate_of
from bcp_dolfinx.engine.term import MatrixTerm, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.bordered import BorderedSolver, NullSpace
from bcp_dolfinx.linalg.steps import StepSolver
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.physics.flow.saddle import Resistance, Saddle, saddle_matrix
from bcp_dolfinx.physics.flow.stokes import Stokes
from bcp_dolfinx.physics.flow.terms import MOMENTUM_TERMS, Fluid
from bcp_dolfinx.physics.form_term import as_term
from bcp_dolfinx.physics.names import FLOW, FLOW_PRESSURE
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.unknown import Unknown
from bcp_dolfinx.space.patterns import COARSE, VECTOR

# In Newton's norm the pressure counts only where it is all there is, as in a fluid at rest.
_PRESSURE_SHARE = 1e-3


class FlowTerms:
    """Those of a problem's flow model, which serve between any walls. Collective in space."""

    def __init__(self, s: Symbols, fluid: Fluid) -> None:
        self.symbols, self.fluid, operators = s, fluid, s.operators
        w = ufl.TestFunction(s.assembler.vector_space)
        with s.deferring_faults():
            written = [entry for write in MOMENTUM_TERMS for entry in write(s, w, fluid)]
            self.entries = [entry._replace(term=as_term(s, entry.term)) for entry in written]
        first, *rest = (
            e.term.matrix(s.at_rest(), FLOW) for e in self.entries if e.role == "friction"
        )
        self.friction = sp.csr_array(sum(rest, first))
        """Its matrix, with any fields and variables at their initial values."""
        sums = [one.initial.sum() for one in (fluid.viscosity, fluid.resistance)]
        *sums, count = operators.grid.sum_in_space([*sums, len(operators.part.coarse_cells)])
        self.like = Resistance(*(float(one / count) for one in sums))

    def load(self, time: float) -> Floats:
        """The dual force that depends on no field."""
        load, at = np.zeros(self.friction.shape[0]), self.symbols.at_rest(time=time)
        for entry in self.entries:
            if entry.role == "source":
                entry.term.add_residual(at, -1.0, load)
        return load


class _Pressure(Unknown):
    name = FLOW_PRESSURE

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns = unknowns


class Momentum(Unknown):
    """The flow between the walls of `stokes`, in the steps of a clock. Collective in space."""

    name = FLOW

    def __init__(self, terms: FlowTerms, stokes: Stokes, clock: Clock) -> None:
        self._terms, self._stokes, self._walls, self._clock = terms, stokes, stokes.walls, clock
        self.unknowns, self._operators = stokes.walls.velocities, stokes.walls.operators
        self.has_memory = terms.fluid.has_inertia and not clock.rule.is_steady
        self.stepping: Stepping = Bdf2(clock) if self.has_memory else QuasiSteady(clock)
        if terms.symbols.is_flow_implicit and not clock.rule.is_steady:
            self.stepping = clock
        self._length = float(np.ptp(self._operators.domain.mesh.bounds, axis=0).min())
        self.rigid = stokes.rigid
        self._saddles: list[Saddle] = []
        self._reached: tuple[float, float] = 0.0, 0.0

    @property
    def parts(self) -> list[Unknown]:
        """With the pressures that go with it."""
        outlet = self._terms.fluid.outlet
        return [self, _Pressure(self._walls.pressures), *filter(None, [outlet])]

    def fields(
        self,
        boundary_values: str,
        initial: str | None = None,
        more: Sequence[Term] = (),
        with_buoyancy: bool = True,
    ) -> list[Field]:
        """For `parts`. The names are those of inputs, and `more` has further terms."""
        walls, left_out = self._walls, "initial" if with_buoyancy else "buoyancy"
        terms = [entry.term for entry in self._terms.entries if entry.role != left_out]
        terms += [MatrixTerm({FLOW_PRESSURE: walls.divergence.T}), *more]
        momentum: list[tuple[Term, Instant]] = [(term, "stage") for term in terms]
        constraint: list[tuple[Term, Instant]] = [(MatrixTerm({FLOW: walls.divergence}), "stage")]
        prescribed, pressures = (walls.fixed, boundary_values, initial), walls.size - walls.width
        fields = [
            Field(FLOW, VECTOR, walls.width, self.stepping, momentum, *prescribed),
            Field(FLOW_PRESSURE, COARSE, pressures, self.stepping, constraint, walls.fixed[:0]),
        ]
        if (outlet := self._terms.fluid.outlet) is not None:
            steps = self._clock if self.stepping is self._clock else QuasiSteady(self._clock)
            fields.append(outlet.field(steps, with_buoyancy))
        return fields

    @cached_property
    def mass_matrix(self) -> sp.csr_array:
        mass = self._operators.for_vectors(self._operators.fluid_mass)
        return sp.csr_array(mass if self._terms.fluid.has_inertia else 0 * mass)

    @cached_property
    def least_size(self) -> float:  # type: ignore[override]
        count = self._operators.grid.sum_in_space(len(self.unknowns))
        return float(_PRESSURE_SHARE * self._stokes.like.viscosity / self._length * np.sqrt(count))

    def null_space(self) -> NullSpace:
        return self.rigid.null_space

    def losses(self, at: Moment) -> Floats:
        found = np.zeros(len(self.unknowns))
        for term, _ in at.span.system.fields[FLOW].terms:
            if term.reads.isdisjoint([FLOW, rate_of(FLOW), FLOW_PRESSURE]):
                term.add_residual(at, 1.0, found)
        return found

    def solver(
        self,
        layout: Layout,
        is_constant: bool,
        others: Sequence[Unknown],
        null: NullSpace,
        shift: float,
    ) -> StepSolver:
        """Of the block of the flow and some `others`, whose free modes are `null`."""
        stokes = self._stokes
        if is_constant and not others and self._is_stokes(layout):
            return stokes.solver
        friction = stokes.viscous + shift * self.mass_matrix if shift else stokes.viscous
        blocks = [saddle_matrix(self._walls, (friction + friction.T) / 2)]
        blocks += [one.diffusion_matrix + shift * one.mass_matrix for one in others]
        matrix = sp.block_diag(blocks, format="csr")
        matrix = sp.csr_array(matrix + null.springs if len(null.spring) else matrix)
        like = Resistance(stokes.like.viscosity, stokes.like.drag + shift * self.has_memory)
        unknowns = [one.unknowns for one in others]
        is_lagged = not self._clock.rule.is_steady and bool(shift or not self.has_memory)
        saddle = Saddle(self._walls, matrix, like, stokes.kit, layout.pattern, unknowns, is_lagged)
        self._saddles.append(saddle)
        solver = BorderedSolver(saddle, null, layout.pattern) if len(null.spring) else saddle
        if is_constant:
            solver.set_values(layout.pattern.values_of(layout.matrix("stage", 1.0, shift)))
        return solver

    def close(self) -> None:
        while self._saddles:
            self._saddles.pop().close()

    def weights(self, sizes: Floats, shift: float, is_relative: bool) -> Floats:
        """In Newton's norm, of the velocity and the pressures."""
        like, length = self._stokes.like, self._length
        weights = np.ones(len(sizes))
        resistance = like.viscosity / length + (like.drag + shift * self.has_memory) * length
        weights[self._walls.width :] = _PRESSURE_SHARE / resistance
        if not is_relative:
            return weights
        square = self._operators.grid.sum_in_space(np.square(weights * sizes).sum())
        return np.asarray(weights / np.maximum(np.sqrt(square), self.least_size))

    def continue_to_root(self, equations: Equations, x: Floats) -> Floats:
        """The steady flow that is reached from Stokes flow by raising the Reynolds number."""
        x, share = continued(equations, x)
        self._reached = share, self._reynolds(x)
        return x if share == 1 else x + np.nan

    def explain(self, layout: Layout, at: Moment, start: Floats) -> str:
        """Why the block of the flow was not solved."""
        if self.stepping is self._clock:
            return (
                f"Newton's method lost the flow and the fields that drive it at t = {at.time:.4g}. "
                "Raise time.steps or mesh.refine."
            )
        if self.has_memory:
            return (
                f"Newton's method lost the Navier-Stokes flow at t = {at.time:.4g}, at a Reynolds "
                f"number of {self._reynolds(start):.3g}. Raise time.steps, mesh.refine or "
                "flow.viscosity."
            )
        remedy = "the flow may not be steady, and needs time.end, time.steps and flow.initial."
        if len(layout.fields) > 2:
            return (
                "No steady state of the flow and the fields that drive it was found from their "
                f"initial values. Raise mesh.refine, give other initial values; or {remedy}"
            )
        share, reynolds = self._reached
        if not np.isfinite(reynolds):
            return "the solver failed even on Stokes flow, at a Reynolds number of 0."
        return (
            "Newton's method found no steady Navier-Stokes flow: continuation reached a Reynolds "
            f"number of {share * reynolds:.3g} out of {reynolds:.3g} (the top speed times the "
            "domain's least width, over the viscosity). Raise mesh.refine or flow.viscosity; or "
            f"{remedy}"
        )

    def _is_stokes(self, layout: Layout) -> bool:
        """Whether no other term enters the matrix."""
        others = (entry for entry in self._terms.entries if entry.role != "friction")
        return not any(entry.term.reads & layout.with_rates for entry in others)

    def _reynolds(self, flow: Floats) -> float:
        u = flow[: self._walls.width].reshape(-1, self._operators.dimension)
        top = np.max(self._operators.grid.space.allgather(np.vecdot(u, u).max(initial=0)))
        return float(np.sqrt(top) * self._length / self._stokes.like.viscosity)
