"""The stepper of each block of fields, with the solvers that suit it."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.block import Block
from bcp_dolfinx.engine.jacobian import Jacobian, Layout
from bcp_dolfinx.engine.newton import Equations, newton, pseudo_transient, semismooth_newton
from bcp_dolfinx.engine.stage import Method, StageSolver
from bcp_dolfinx.engine.system import Field, System
from bcp_dolfinx.linalg.bordered import BorderedSolver, NullSpace
from bcp_dolfinx.linalg.refinement import Refinements, in_blocks
from bcp_dolfinx.linalg.selection import Transport, solver_for
from bcp_dolfinx.linalg.steps import PREFIX, ChangingSolver, ConstantSolver, StepSolver
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.flow.equations import Momentum
from bcp_dolfinx.physics.invariants import invariants
from bcp_dolfinx.physics.unknown import Unknown
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.patterns import Patterns

_ASYMMETRY = 1e-11
# In Newton's norm, no species counts as smaller than this share of the largest.
_LEAST_SIZE = 1e-6


class Steppers:
    """Makes the blocks of one system. Collective in space."""

    def __init__(
        self, operators: Operators, patterns: Patterns, system: System, unknowns: Sequence[Unknown]
    ) -> None:
        self._operators, self._patterns, self._system = operators, patterns, system
        self.unknowns = {one.name: one for one in unknowns}
        self._shared: dict[Hashable, StageSolver] = {}
        self._total = operators.grid.sum_in_space

    def __call__(self, index: int, fields: Sequence[Field]) -> Block:
        layout = Layout(self._system, fields, self._patterns)
        own = [self.unknowns[field.name] for field in fields]
        key = own[0].matrix_key if len(own) == 1 and len(self.unknowns) > 1 else None
        key = index if key is None else key
        if key not in self._shared:
            jacobian = Jacobian(layout)
            self._shared[key] = StageSolver(layout, jacobian, self._method(layout, jacobian, own))
        return Block(index, layout, self._shared[key])

    def steady_solver(self, layout: Layout) -> StepSolver:
        """For any matrix of a block's terms without their rates."""
        return self._solver(layout, None, 0.0)

    def _solver(self, layout: Layout, jacobian: Jacobian | None, shift: float) -> StepSolver:
        own = [self.unknowns[name] for name in layout.parts]
        found = [(one, one.null_space()) for one in own if not (shift and one.has_memory)]
        if not shift and (species := [one for one in own if isinstance(one, Equation)]):
            found.append((species[0], invariants(species).null_space))
        spaces = [null.placed(layout.parts[one.name].start, layout.size) for one, null in found]
        spaces.append(NullSpace.empty(layout.size))
        null = NullSpace(*map(np.concatenate, zip(*spaces, strict=True)))
        if isinstance(flow := own[0], Momentum):
            return flow.solver(
                layout, bool(jacobian and jacobian.is_constant), own[2:], null, shift
            )
        return self._transport_solver(layout, jacobian, own, null, shift)

    def _method(self, layout: Layout, jacobian: Jacobian, own: Sequence[Unknown]) -> Method:
        flow = own[0] if isinstance(own[0], Momentum) else None
        solver = self._solver(layout, jacobian, layout.fields[-1].stepping.of_step(3)[0].shift)
        find_root: Callable[[Equations, Floats], Floats]
        find_root = semismooth_newton if any(one.has_kinks for one in own) else newton
        if flow is not None and len(own) == 2 and not flow.has_memory:
            find_root = flow.continue_to_root
        elif self._system.clock.rule.is_steady:
            find_root = partial(_evolved_root, _PseudoTime(layout, own), find_root)
        return Method(
            solver,
            partial(self._weights, layout, flow),
            self._total,
            find_root,
            lambda: sp.csr_array(sp.block_diag([one.mass_matrix for one in own])),
            own[0].singularity_test() if len(own) == 1 else None,
            partial(flow.explain, layout) if flow else lambda at, start: "",
            lambda: bool(layout.nonlinear) or len(own) > 1 or own[0].may_grow(),
        )

    def _transport_solver(
        self,
        layout: Layout,
        jacobian: Jacobian | None,
        own: Sequence[Unknown],
        null: NullSpace,
        shift: float,
    ) -> StepSolver:
        operators, total, kit = self._operators, self._total, self._operators.kit
        unknowns = own[0].unknowns if len(own) == 1 else Unknowns.joined(*(u.unknowns for u in own))
        constant = layout.matrix("stage", 1.0, shift)
        if jacobian and jacobian.is_constant and not len(null.spring):
            skew, size = total([abs(constant - constant.T).sum(), abs(constant).sum()])
            if skew <= _ASYMMETRY * size:
                return ConstantSolver(constant, unknowns, kit)
        diffusion = sp.csr_array(sp.block_diag([one.diffusion_matrix for one in own]))
        mass = sp.csr_array(sp.block_diag([one.mass_matrix for one in own]))
        of_diffusion, of_mass = total([diffusion.diagonal().sum(), mass.diagonal().sum()])
        reuse = np.inf
        if jacobian and shift:
            reuse = 1 if layout.nonlinear else layout.reuse(jacobian.reads)
        ratio = float(of_diffusion / (shift * of_mass)) if shift else np.inf
        facts = Transport(kit, operators.dimension, ratio, reuse)
        choice, quick = solver_for(facts, PREFIX, operators.grid.space.size), None
        if choice.fills:
            part, count = operators.part, len(own)
            places = in_blocks(len(part), part.midpoints, part.midpoint_ends, operators.dimension)
            places = np.add.outer(np.arange(count), count * places).ravel()
            quick = Refinements(layout.pattern, places, ~unknowns.active, choice.fills)
        # Some mass keeps the first factorisation of a steady problem regular.
        regular = diffusion + (shift or 1e-6 * (of_diffusion or 1) / (of_mass or 1)) * mass
        regular = sp.csr_array(regular + null.springs if len(null.spring) else regular)
        solver: StepSolver = ChangingSolver(layout.pattern, regular, unknowns, choice, quick)
        if len(null.spring):
            solver = BorderedSolver(solver, null, layout.pattern)
        solver.set_values(layout.pattern.values_of(constant))
        return solver

    def _weights(
        self, layout: Layout, flow: Momentum | None, sizes: Floats, shift: float
    ) -> Floats | float:
        """Each species is measured by its own size, and so is the flow with its pressures."""
        if len(layout.fields) == 1:
            return 1.0
        weights = np.ones(layout.size)
        species = [n for n in layout.parts if not flow or isinstance(self.unknowns[n], Equation)]
        parts = [layout.parts[name] for name in species]
        if species:
            norms = np.sqrt(self._total([sizes[part] @ sizes[part] for part in parts]))
            for part, norm in zip(parts, norms.clip(_LEAST_SIZE * norms.max() or 1.0), strict=True):
                weights[part] = 1 / norm
        if flow is not None:
            rows = slice(parts[0].start if parts else None)
            weights[rows] = flow.weights(sizes[rows], shift, bool(species))
        return weights


class _PseudoTime:
    def __init__(self, layout: Layout, own: Sequence[Unknown]) -> None:
        self._layout, self._own = layout, own

    @property
    def slowest_rate(self) -> float:
        return min(one.slowest_rate for one in self._own)

    def mass_times(self, change: Floats) -> Floats:
        parts = self._layout.parts
        return np.concatenate([one.mass_matrix @ change[parts[one.name]] for one in self._own])

    def growth(self, x: Floats) -> float:
        named = {name: x[part] for name, part in self._layout.parts.items()}
        return max(one.growth(named) for one in self._own)


def _evolved_root(
    evolution: _PseudoTime,
    finish: Callable[[Equations, Floats], Floats],
    equations: Equations,
    x: Floats,
) -> Floats:
    return finish(equations, pseudo_transient(equations, evolution, x))
