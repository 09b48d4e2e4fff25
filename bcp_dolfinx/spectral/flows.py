"""Flows in the spectral basis, where the projection on those without divergence is diagonal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.control.space import InnerProduct, Projection
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.physics.flow.assembly import Flows
from bcp_dolfinx.physics.flow.openings import Vector, sampled
from bcp_dolfinx.spectral.operators import Diagonal, RowFunction, SpectralOperators

_ADMISSIBLE = 1e-13
_MUCH = 0.05


class ModalProjection:
    """In the inner product weight ∫ v·w + smoothness ∫ ∇v:∇w.

    Each mode loses its part along its wave vector. A sawtooth has no gradient at the nodes, and so
    is left out.
    """

    iterations = 0

    def __init__(self, operators: SpectralOperators, smoothness: float, weight: float) -> None:
        self._operators, box = operators, operators.box
        sizes = weight + smoothness * box.squares
        self._factors = (box.fineness < 1) / np.where(sizes > 0, sizes, np.inf)
        self._directions = box.wavenumbers / np.sqrt(np.where(box.squares > 0, box.squares, 1))

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        weights = self._operators.box.weights
        out[:] = self._operators.mapped(lambda flows: self.on_grid(flows / weights), duals)

    def on_grid(self, flows: Floats) -> Floats:
        """Of a stack of flows, with the components first."""
        box = self._operators.box
        modes = [box.modes(one, k) for k, one in enumerate(flows)]
        along = sum(one * unit for one, unit in zip(modes, self._directions, strict=True))
        for k, unit in enumerate(self._directions):
            flows[k] = box.values((modes[k] - unit * along) * self._factors, k)
        return flows


class ModalFlows(FieldFlows):
    """The field control. Its rows hold the velocity at the nodes, as they do on elements."""

    operators: SpectralOperators

    def __init__(self, operators: SpectralOperators, projection: str = "") -> None:
        self.operators, box, d = operators, operators.box, operators.dimension
        self.width, self.measure = d * box.size, box.measure
        self.mass, self.unknowns = Diagonal(operators.flow_weights), operators.unknowns.vector(d)
        self.free_translations = np.eye(d)[[axis.is_periodic for axis in box.axes]]
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        return RowFunction(self.operators.flow_stiffness)

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        return ModalProjection(self.operators, smoothness, weight)

    def inner_product(
        self, length: float, limits: Mapping[str, float], efforts: set[str]
    ) -> InnerProduct:
        """If only the gradient is bounded the mean flow is held, so the gradient makes a norm."""
        if np.isinf(length) and limits.keys() == {"rms_gradient"} and "control" not in efforts:
            return InnerProduct(self.stiffness(), self.projection(1.0, weight=0.0), "rms_gradient")
        return super().inner_product(length, limits, efforts)

    def admits(self, rows: Floats) -> bool:
        self.project(duals := self.mass(rows), duals)
        return bool(abs(duals - rows).max(initial=0) <= _ADMISSIBLE * abs(rows).max(initial=0))


class GivenModes:
    """A background or an actuator's pattern, which loses its divergence."""

    def __init__(self, key: str, velocity: Vector, operators: SpectralOperators) -> None:
        self._key, self._operators = key, operators
        self._project = ModalProjection(operators, 0.0, 1.0)
        self.sample = sampled(operators.domain, velocity, operators.part.points)
        self._squares = np.zeros(2)

    def __call__(self, time: float) -> Floats:
        flow = self._operators.mapped(self._project.on_grid, given := self.sample(time).ravel())
        self._squares += np.square([flow - given, given]) @ self._operators.flow_weights
        return flow

    def doubts(self) -> Sequence[str]:
        """Of all the flows made so far. Collective."""
        change, whole = self._operators.grid.ranks.sum(self._squares)
        if change <= _MUCH**2 * whole:
            return []
        return [
            f"{self._key}: removing its divergence changed this flow by "
            f"{np.sqrt(change / whole):.0%} in the root mean square. Give a flow without "
            "divergence that runs along the walls; if this is one, raise mesh.cells to resolve it."
        ]


class SpectralFlows(Flows):
    def _given(self, key: str, velocity: Vector, times: list[float]) -> Any:
        assert isinstance(self._operators, SpectralOperators)
        with self._together():
            given = GivenModes(key, velocity, self._operators)
            for time in times:
                given.sample(time)
        return given
