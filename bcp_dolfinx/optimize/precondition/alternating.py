"""Crank-Nicolson's Hessian for controls that nearly alternate from step to step.

The scheme takes diffusion at the mean of two states, so it hardly damps a state that alternates:
at the frequency θ, ν K acts as cos(θ/2) ν K. Such controls are far stiffer than a shift alone
says. They are few, so they are split off in bands, each with a factor for its own cosine.
"""

import numpy as np
import scipy.linalg

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.precondition.inputs import HessianInputs
from bcp_dolfinx.optimize.precondition.windows import WindowedHessian
from bcp_dolfinx.runtime.series import Series

_HIGHEST_COSINE, _BAND_RATIO = 0.4, 3.0


class WithAlternating:
    def __init__(self, inputs: HessianInputs, windows: WindowedHessian) -> None:
        self._inputs, self._windows = inputs, windows
        timeline, self._grid = inputs.objective.model.timeline, inputs.operators.grid
        cosines, modes = _alternating_modes(timeline.count)
        self._grid.broadcast_in_time(modes, 0)  # another processor might pick other signs
        self._modes = modes[timeline.intervals.start : timeline.intervals.stop]
        bands = np.floor(np.log(_HIGHEST_COSINE / cosines) / np.log(_BAND_RATIO))
        self._bands = [np.flatnonzero(bands == band) for band in np.unique(bands)]
        self._cosines = [float(np.exp(np.log(cosines[band]).mean())) for band in self._bands]
        self._dt = timeline.dt

    def build(self, point: Evaluation, means: Floats, damping: float) -> None:
        self._windows.build(point, means, damping)
        equation, weight = self._inputs.equation, self._inputs.problem.cost.tracking_weight
        self._factors = [
            self._windows.factorise(
                means.mean(axis=0),
                weight / damping,
                cosine * equation.diffusion_matrix + 2 / self._dt * equation.mass_matrix,
            )
            for cosine in self._cosines
        ]

    def __call__(self, dual: Series) -> Series:
        amplitudes = self._amplitudes(dual)
        result = self._windows(self._add(self._inputs.objective.combine((1.0, dual)), -amplitudes))
        self._windows.space.remove_crossing(amplitudes)
        for band, factor in zip(self._bands, self._factors, strict=True):
            rows = amplitudes[band[0] : band[-1] + 1]
            factor.solve_rows(rows, rows)
        return self._add(result, amplitudes / self._dt - self._amplitudes(result))

    def _amplitudes(self, series: Series) -> Floats:
        total = np.zeros((self._modes.shape[1], series.pool.width))
        for rows in series.blocks():
            total += self._modes[rows].T @ series.read(rows)
        return self._grid.sum_in_time(total)

    def _add(self, series: Series, amplitudes: Floats) -> Series:
        for rows in series.blocks():
            with series.edit(rows) as block:
                block += self._modes[rows] @ amplitudes
        return series


def _alternating_modes(steps: int) -> tuple[Floats, Floats]:
    """The singular vectors of taking means of states that start at zero, with small cosines."""
    diagonal = np.full(steps, 0.5)
    diagonal[[0, -1]] = 0.25, 0.75  # the trapezoid rule halves the last state's weight
    squares, modes = scipy.linalg.eigh_tridiagonal(diagonal, np.full(steps - 1, 0.25))
    kept = squares < _HIGHEST_COSINE**2
    return np.sqrt(squares[kept]), np.ascontiguousarray(modes[:, kept])
