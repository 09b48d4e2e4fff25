"""What a preconditioner is built from."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.model.planning.strategy import Strategy
from bcp_dolfinx.optimize.cases import Case
from bcp_dolfinx.optimize.objective import Evaluation, ReducedObjective
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.space.operators import Operators

_BINS = 16


@dataclass(frozen=True)
class HessianInputs:
    problem: Problem
    strategy: Strategy
    objective: ReducedObjective
    operators: Operators
    state_unknowns: Unknowns

    @property
    def equation(self) -> Equation:
        return self.objective.model.equation

    @cached_property
    def shift(self) -> float:
        """σ, which stands in for the time derivative: between the slowest and fastest rates."""
        timeline, domain = self.objective.model.timeline, self.operators.domain
        share = float(np.mean(domain.conditions == "value"))
        decays = self.diffusivity * np.sum((np.pi / np.ptp(domain.mesh.bounds, axis=0)) ** 2)
        if self.problem.time.steady:
            return 0.1 * float(decays)
        decay = share * float(decays)
        slowest, fastest = decay + np.pi / (2 * timeline.end), 2 / float(timeline.durations.mean())
        return 0.5 * math.sqrt(min(slowest, fastest) * fastest)

    @cached_property
    def shifted(self) -> sp.csr_array:
        """Ã = νK + σ c M."""
        return sp.csr_array(self.equation.diffusion_matrix + self.shift * self.equation.mass_matrix)

    @cached_property
    def diffusivity(self) -> float:
        """A mean of ν/c."""
        equation, operators = self.equation, self.operators
        matrices = (
            equation.diffusion_matrix,
            operators.stiffness,
            equation.mass_matrix,
            operators.mass,
        )
        nu, stiffness, c, mass = operators.grid.sum_in_space([m.trace() for m in matrices])
        return float((nu / stiffness) / (c / mass))

    @cached_property
    def bin_ends(self) -> Indices:
        """Cuts the intervals into a few bins, whatever the rank layout."""
        intervals = self.objective.model.timeline.interval_count
        bins = min(_BINS, intervals)
        return np.arange(bins + 1) * intervals // bins

    def mean_states(self, point: Evaluation) -> Floats:
        """The mean state in each bin, in every time group. With scenarios, that of the first."""

        def of_case(index: int, case: Case, *_: None) -> Any:
            if index:
                return None
            sweeps, start = case.model.sweeps, int(self.problem.time.steady)
            ends = sweeps.timeline.interval_ends[self.bin_ends]
            sums = np.zeros((len(ends) - 1, len(self.operators.part)))
            for segment in sweeps.segments:
                rows = (ends - segment.start + 1).clip(0, len(segment))
                y = point.solutions[0].at_steps(segment, self.equation.name)[start:]
                sums += [y[first:last].sum(axis=0) for first, last in pairwise(rows)]
            return sweeps.grid.sum_in_time(sums) / np.diff(ends)[:, None]

        return np.asarray(self.objective.cases.each(of_case)[0])

    def slopes(self, rows: Floats) -> Floats:
        """‖∇y‖ for each row y: a state enters the Hessian through its gradient."""
        squares = np.vecdot(rows, self._apply_stiffness(rows))
        return np.sqrt(self.operators.grid.sum_in_space(squares).clip(0))

    @cached_property
    def _apply_stiffness(self) -> RowProduct:
        return RowProduct(self.operators.stiffness)
