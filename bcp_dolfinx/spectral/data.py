"""Sources and initial states at the nodes.

Values at the nodes are what makes a series accurate. Under `equation.data = "integrated"`, data
that the grid does not resolve are averaged round each node instead, which keeps their total.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.physics.coefficients import Coefficient
from bcp_dolfinx.physics.data import Data, Supply
from bcp_dolfinx.problem import Field, Formula
from bcp_dolfinx.space.quadrature import Load, Patch, integrated_load
from bcp_dolfinx.spectral.operators import SpectralOperators

# Of the range: in the finest third of the modes, and between the two totals.
_FINE, _MISSED = 1e-2, 1e-3
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5


class NodalData:
    """A field on the grid, at an instant or as its mean over an interval."""

    def __init__(self, operators: SpectralOperators, field: Field, rule: str) -> None:
        self._operators, self._field, sampler = operators, field, operators.domain.sampler
        self._sample: Callable[[float], Floats] = sampler.at(field, operators.box.points)
        self.is_steady = sampler.is_steady(field)
        is_constant = isinstance(field, Formula) and field.constant is not None
        self._keeps_total = rule == "integrated" and not is_constant

    def __call__(self, start: float, stop: float) -> Floats:
        if self.is_steady or start == stop:
            values = self._sample(start).copy()
        else:
            values = np.mean([self._sample(t).copy() for t in start + _GAUSS * (stop - start)], 0)
        if not self._keeps_total:
            return values
        box, means = self._operators.box, self._load(start, stop)[0]
        means = self._operators.on_grid(means / self._shares)
        allowed = np.ptp([values, means]) + 1e-9 * abs(means).max()
        total = means @ self._operators.on_grid(self._shares)
        is_whole = abs(values @ box.weights - total) <= _MISSED * allowed * box.measure
        fine = box.filtered(values, np.where(box.fineness > 2 / 3, 1.0, 0.0))
        if is_whole and abs(fine).max() <= _FINE * allowed:
            return values
        # The two rules differ in the corners of a closed box.
        return means + (total - means @ box.weights) / box.measure

    @cached_property
    def _patch(self) -> Patch:
        part = self._operators.part
        return Patch(Simplices(part.corners), part.families, len(part), 1)

    @cached_property
    def _load(self) -> Load:
        return integrated_load(self._operators.domain.sampler, self._field, self._patch)

    @cached_property
    def _shares(self) -> Floats:
        return integrated_load(self._operators.domain.sampler, Formula(1), self._patch)(0, 0)[0]


class SpectralData(Data):
    def supply(self, key: str, field: Field, rows: Indices, is_flux: bool) -> Supply:
        operators, time = self._operators, self._clock.timeline.time
        assert isinstance(operators, SpectralOperators)
        data = NodalData(operators, field, self._symbols.problem.equation.data)

        def loads(steps: range) -> Floats:
            means = np.array([data(time(step - 1), time(step)) for step in steps])
            return operators.from_grid(means) * operators.weights

        return Supply(key, field, rows, is_flux, loads)

    def known_initial(self, field: Field, capacity: Coefficient) -> Floats:
        operators = self._operators
        assert isinstance(operators, SpectralOperators)
        data = NodalData(operators, field, self._symbols.problem.equation.data)
        with operators.grid.ranks.watch.together():
            return operators.from_grid(data(0.0, 0.0))
