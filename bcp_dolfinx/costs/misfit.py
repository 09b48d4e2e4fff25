"""What missing a target costs: ½ Σ_n weight_n ‖y_n - target_n‖² in some norm."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.pde.step_data import StepData, runs

type Norm = Callable[[Floats], Floats]
"""Takes rows e to the dual rows W e, where ‖e‖² = e·W e."""


@dataclass(frozen=True)
class Misfit:
    """Methods take a segment of steps, and values with one row before them and one for each."""

    name: str
    weights: Floats
    """For every step from 0 to N."""
    steps: range
    """This group's steps that have a weight."""
    target: StepData
    norm: Norm

    def value(self, segment: range, y: Floats, *, linearised: bool = False) -> float:
        """This rank's part of the term; if `linearised`, with the target taken as zero."""
        misfits = self._misfits(segment, y, linearised)
        return sum(self._half_square(run, misfit) for run, _, misfit in misfits)

    def value_at_zero(self) -> float:
        """The same for a state that is zero throughout: the size of the target."""
        targets = ((run, np.ascontiguousarray(self.target.rows(run))) for run in runs(self.steps))
        return sum(self._half_square(run, rows) for run, rows in targets)

    def add_derivative(
        self, segment: range, y: Floats, factor: float, out: Floats, *, linearised: bool = False
    ) -> None:
        for run, rows, misfit in self._misfits(segment, y, linearised):
            derivative = self.norm(misfit)
            derivative *= factor * self.weights[run.start : run.stop, None]
            out[rows] += derivative

    def _half_square(self, run: range, rows: Floats) -> float:
        return float(self.weights[run.start : run.stop] @ np.vecdot(rows, self.norm(rows))) / 2

    def _misfits(
        self, segment: range, y: Floats, linearised: bool
    ) -> Iterator[tuple[range, slice, Floats]]:
        first = 0 if segment.start == 1 else segment.start
        for run in runs(range(max(first, self.steps.start), min(segment.stop, self.steps.stop))):
            rows = slice(run.start - segment.start + 1, run.stop - segment.start + 1)
            yield run, rows, y[rows] if linearised else y[rows] - self.target.rows(run)
