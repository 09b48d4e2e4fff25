"""How finite element fields forget their start, which preconditions the search for a cycle."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import methodcaller

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.block import Block
from bcp_dolfinx.engine.jacobian import Jacobian, Layout
from bcp_dolfinx.engine.periodic import PeriodicSweeps
from bcp_dolfinx.engine.sweeps import Run, Sweeps
from bcp_dolfinx.engine.system import System
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.steps import StepSolver
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.flow.equations import Momentum
from bcp_dolfinx.physics.invariants import invariants
from bcp_dolfinx.physics.names import CONTROL
from bcp_dolfinx.physics.steady import IMBALANCE
from bcp_dolfinx.physics.steppers import Steppers
from bcp_dolfinx.runtime.grid import Grid

# Of the mass in each period. It keeps the matrix regular where nothing decays or diffuses.
_LEAST_DECAY = 1e-8
_ROUNDING = 1e-11


class MeanJacobian:
    """A `Transient` that takes A as the mean of each block's Jacobian over the period."""

    def __init__(self, steppers: Steppers, sweeps: Sweeps) -> None:
        self._sweeps, self._grid = sweeps, sweeps.grid
        named = [steppers.unknowns[name] for block in sweeps.blocks for name in block.parts]
        flows = [one for one in named if isinstance(one, Momentum) and one.has_memory]
        species = [one for one in named if isinstance(one, Equation)]
        self._unknowns = {one.name: one for one in [*flows, *species]}
        ends = np.cumsum([0, *(len(one.unknowns) for one in self._unknowns.values())]).tolist()
        self.parts = {name: slice(*ends[k : k + 2]) for k, name in enumerate(self._unknowns)}
        self.least_sizes = {name: one.least_size for name, one in self._unknowns.items()}
        self._whole = {
            name: replace(one.unknowns, active=np.ones(len(one.unknowns), bool))
            for name, one in self._unknowns.items()
        }
        self.noise = np.concatenate([whole.noise for whole in self._whole.values()])
        found = [(one.rigid.motions, one.rigid.null_space, "the momentum") for one in flows]
        if species:
            found.append(invariants(species))  # type: ignore[arg-type]
        self.modes = scipy.linalg.block_diag(*(one[0] for one in found))
        self._amounts = scipy.linalg.block_diag(*(one[1].means for one in found))
        self._pairs = self._grid.sum_in_space(self._amounts @ self.modes.T)
        self.means = np.linalg.solve(self._pairs, self._amounts)
        self._names = [
            name
            for modes, _, names in found
            for name in ([names] * len(modes) if isinstance(names, str) else names)
        ]
        variables = sweeps.system.controls.keys() - {CONTROL}
        self._is_given = len(self._unknowns) == 1 and bool(species) and not variables
        """Whether no control can change what the sources add."""
        self._blocks = [
            _MeanBlock(block.layout, steppers, not self._grid.time.rank)
            for block in sweeps.blocks
            if isinstance(block, Block) and block.stepping.depth
        ]

    def linearise(self, run: Run) -> None:
        totals = [np.zeros(len(block.layout.pattern)) for block in self._blocks]
        for segment in reversed(self._sweeps.segments):
            for block, total in zip(self._blocks, totals, strict=True):
                block.add_jacobians(run, segment, total)
        for block, total in zip(self._blocks, totals, strict=True):
            block.set_values(self._grid.sum_in_time(total))

    def integrate(self, state: Floats, transposed: bool) -> Floats:
        found = np.zeros(len(state))
        for block in self._blocks:
            parts, given = block.layout.parts, np.zeros(block.layout.size)
            for name in (names := parts.keys() & self.parts.keys()):
                given[parts[name]] = state[self.parts[name]]
            given = block.integrate(given, transposed)
            for name in names:
                found[self.parts[name]] = given[parts[name]]
        return found

    def owned(self, name: str, duals: Floats) -> Floats:
        whole = self._whole[name]
        return duals if self._grid.space.size == 1 else whole.owned * whole.assembled(duals)

    def imbalance(self, run: Run, gains: Floats) -> str | None:
        if not len(gains):
            return None
        grid, timeline, gains = self._grid, self._sweeps.timeline, self._pairs @ gains
        supplies, contents = np.zeros((2, self.modes.shape[1]))
        for segment in reversed(self._sweeps.segments):
            span = run.span(segment)
            for name, one in self._unknowns.items():
                field, part = span.system.fields[name], self.parts[name]
                for step in segment:
                    at = span.during(field.stepping.of_step(step)[0])
                    load = field.load(at.substep.number) if field.load else 0
                    supplies[part] += timeline.dt * np.abs(load - one.losses(at))
                contents[part] = np.abs(span.rows[name]).max(axis=0)
        sums = np.abs(self.modes) @ supplies, np.abs(self._amounts) @ contents
        gross, amounts = grid.ranks.sum(sums)
        for name, gain, most in zip(
            self._names,
            gains,
            IMBALANCE * gross + _ROUNDING * timeline.count * amounts,
            strict=True,
        ):
            if abs(gain) > most:
                message = (
                    f"time.periodic: there is no cycle, since the net source adds {gain:.4g} to "
                    f"the amount of {name} in each period, and no boundary value, transfer, "
                    "outflow, wall or reaction takes that away."
                )
                with grid.ranks.watch.together():
                    if self._is_given:
                        raise InputError(message)
                return message
        return None


class _MeanBlock:
    """Only the first time group `solves`."""

    def __init__(self, layout: Layout, steppers: Steppers, solves: bool) -> None:
        self.layout, self._jacobian = layout, Jacobian(layout)
        own = [steppers.unknowns[name] for name in layout.parts]
        self._mass = sp.csr_array(sp.block_diag([one.mass_matrix for one in own]))
        self._solver: StepSolver | None = steppers.steady_solver(layout) if solves else None

    def add_jacobians(self, run: Run, segment: range, total: Floats) -> None:
        layout, span = self.layout, run.span(segment)
        moments = [span.during(layout.fields[-1].stepping.of_step(n)[0]) for n in segment]
        for one in layout.terms:
            columns = [name for name, _ in layout.columns(one.term)]
            reads = {read for name in columns for read in one.term.derivative_reads(name)}
            names = sorted(reads | (set(columns) - layout.names))
            for _, group in groupby(moments if columns else [], methodcaller("versions", names)):
                first, *rest = group
                weight = (1 + len(rest)) * span.system.clock.timeline.dt
                self._jacobian.add(one, first, 0.0, weight, total)

    def set_values(self, values: Floats) -> None:
        if self._solver is not None:
            period, mass = (
                self.layout.system.clock.timeline.end,
                self.layout.pattern.values_of(self._mass),
            )
            self._solver.set_values((np.nan_to_num(values) + _LEAST_DECAY * mass) / period)

    def integrate(self, given: Floats, transposed: bool) -> Floats:
        assert self._solver is not None
        found, period = np.empty(len(given)), self.layout.system.clock.timeline.end
        if transposed:
            self._solver.solve_transposed(given, found)
            return np.asarray(self._mass.T @ found / period)
        self._solver.solve(self._mass @ given / period, found, None, None)
        return found


def sweeps_of(steppers: Steppers, grid: Grid, system: System, segment: int) -> Sweeps:
    """Periodic ones if the clock is, and if any field has a start to forget."""
    if system.clock.is_periodic and any(field.stepping.depth for field in system.fields.values()):
        return PeriodicSweeps(grid, system, steppers, segment, partial(MeanJacobian, steppers))
    return Sweeps(grid, system, steppers, segment)
