"""The grid of a box, and the transforms between its nodal values and their modes.

Along each axis a scalar is a sum of cas kx = cos kx + sin kx if the axis is periodic, and of
cos kx between walls. A vector's component along that axis is a sum of their derivatives over k:
cas(-kx) or -sin kx. All are real, and orthonormal under the trapezoidal rule. So the Laplacian,
the gradient and the divergence are diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy  # which loads its FFT, and the 15 MB behind it, only when that is used

from bcp_dolfinx.arrays import Floats

LONGEST_PRODUCT = 112
"""The most nodes on an axis for which a matrix product beats SciPy's FFT, by the benchmark."""


@dataclass(frozen=True)
class Axis:
    start: float
    length: float
    gaps: int
    """Between nodes: an even count."""
    is_periodic: bool

    @property
    def nodes(self) -> int:
        return self.gaps + (not self.is_periodic)

    @property
    def spacing(self) -> float:
        return self.length / self.gaps

    @cached_property
    def weights(self) -> Floats:
        weights = np.full(self.nodes, self.spacing)
        weights[[0, -1]] /= 1 if self.is_periodic else 2
        return weights

    @cached_property
    def wavenumbers(self) -> Floats:
        if self.is_periodic:
            return np.asarray(2 * np.pi * np.fft.fftfreq(self.gaps, self.spacing))
        return np.arange(self.nodes, dtype=np.float64) * (np.pi / self.length)

    @property
    def sawtooth(self) -> int:
        """The mode that alternates from node to node. Its derivative vanishes at all of them."""
        return self.gaps // 2 if self.is_periodic else self.gaps

    def transform(self, values: Floats, axis: int, along: bool, back: bool) -> Floats:
        """To modes, or `back`. `axis` counts from the end; `along` marks a vector's own axis."""
        way = self.by_fft if self.nodes > LONGEST_PRODUCT else self.by_product
        return way(values, axis, along, back)

    def by_product(self, values: Floats, axis: int, along: bool, back: bool) -> Floats:
        return _along_axis(self._matrices[along, back], values, axis)

    def curvature(self, values: Floats, axis: int, along: bool) -> Floats:
        """Minus the second derivative."""
        if self.nodes <= 2 * LONGEST_PRODUCT:  # it stands for two transforms
            return _along_axis(self._curvatures[along], values, axis)
        squares = self.wavenumbers.reshape(-1, *[1] * (-1 - axis)) ** 2
        return self.by_fft(squares * self.by_fft(values, axis, along, False), axis, along, True)

    def by_fft(self, values: Floats, axis: int, along: bool, back: bool) -> Floats:
        values, roots = np.moveaxis(values, axis, -1), np.sqrt(self.weights)
        values = values if back else values * roots
        if self.is_periodic:
            z, found = scipy.fft.rfft(values, norm="ortho"), np.empty_like(values)
            low, high = (np.add, np.subtract) if along else (np.subtract, np.add)
            low(z.real, z.imag, out=found[..., : self.sawtooth + 1])
            high(z.real[..., 1:-1], z.imag[..., 1:-1], out=found[..., : self.sawtooth : -1])
        elif along:
            found = np.zeros_like(values)
            found[..., 1:-1] = -scipy.fft.dst(values[..., 1:-1], 1, norm="ortho")
        else:
            found = scipy.fft.dct(values, 1, norm="ortho")
        return np.moveaxis(found / roots if back else found, -1, axis)

    def modes_at(self, x: Floats, along: bool) -> Floats:
        """A row for each point, with the value of each mode there."""
        phases = np.outer(x - self.start, self.wavenumbers)
        cosines, sines = np.cos(phases), np.sin(phases)
        sines[:, self.sawtooth] = 0
        if self.is_periodic:
            return np.asarray((cosines - sines if along else cosines + sines) / self.length**0.5)
        sizes = np.sqrt(2 * self.weights / (self.spacing * self.length))
        return np.asarray(sizes * (-sines if along else cosines))

    @cached_property
    def _matrices(self) -> dict[tuple[bool, bool], Floats]:
        return {
            (along, back): np.ascontiguousarray(self.by_fft(np.eye(self.nodes), -2, along, back))
            for along in (False, True)
            for back in (False, True)
        }

    @cached_property
    def _curvatures(self) -> list[Floats]:
        matrices, squares = self._matrices, self.wavenumbers**2
        return [matrices[along, True] * squares @ matrices[along, False] for along in (False, True)]


def _along_axis(matrix: Floats, values: Floats, axis: int) -> Floats:
    shape = values.shape
    if axis == -1:
        return (values.reshape(-1, len(matrix)) @ matrix.T).reshape(shape)
    return (matrix @ values.reshape(*shape[: axis + 1], -1)).reshape(shape)


class Box:
    """Nodes are numbered with the last axis running fastest. Methods take any stack of rows."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes, self.dimension = tuple(axes), len(axes)
        self.shape = tuple(axis.nodes for axis in axes)
        self.weights: Floats = reduce(np.multiply.outer, [axis.weights for axis in axes]).ravel()
        self.size, self.measure = len(self.weights), float(np.prod([a.length for a in axes]))
        self.wavenumbers = self._spread([axis.wavenumbers for axis in axes])
        """A row for each axis, with an entry for each mode. The first mode is the constant."""
        self.finest: Floats = np.array([np.pi / axis.spacing for axis in axes])
        """For each axis, the wavenumber of its sawtooth."""
        self.squares: Floats = (self.wavenumbers**2).sum(axis=0)
        """Of the wavenumbers: the eigenvalues of -Δ."""

    @property
    def points(self) -> Floats:
        return self._spread([a.start + a.spacing * np.arange(a.nodes) for a in self.axes]).T

    @cached_property
    def fineness(self) -> Floats:
        """Of each mode: its largest wavenumber as a share of the sawtooth's along that axis."""
        shares = [abs(axis.wavenumbers / axis.wavenumbers[axis.sawtooth]) for axis in self.axes]
        return np.asarray(self._spread(shares).max(axis=0))

    def modes(self, values: Floats, component: int | None = None) -> Floats:
        """Of scalars, or of one component of vectors."""
        return self._transform(values, component, back=False)

    def values(self, modes: Floats, component: int | None = None) -> Floats:
        return self._transform(modes, component, back=True)

    def filtered(self, values: Floats, factors: Floats) -> Floats:
        """With each mode multiplied by its factor."""
        return self.values(self.modes(values) * factors)

    def curvature(self, values: Floats, component: int | None = None) -> Floats:
        """-Δ."""
        grid, d = np.ascontiguousarray(values).reshape(-1, *self.shape), self.dimension
        total, *others = (a.curvature(grid, k - d, k == component) for k, a in enumerate(self.axes))
        for other in others:
            total += other
        return total.reshape(values.shape)

    def series(
        self, values: Floats, lines: Sequence[Floats], component: int | None = None
    ) -> Floats:
        """That through one row of values, on the tensor grid of some coordinates."""
        found = self.modes(values, component).reshape(self.shape)
        for k, (axis, x) in enumerate(zip(self.axes, lines, strict=True)):
            found = np.tensordot(found, axis.modes_at(x, k == component), (0, 1))
        return found

    def _transform(self, rows: Floats, component: int | None, back: bool) -> Floats:
        grid = np.ascontiguousarray(rows).reshape(-1, *self.shape)
        for k, axis in enumerate(self.axes):
            grid = axis.transform(grid, k - self.dimension, k == component, back)
        return grid.reshape(rows.shape)

    def _spread(self, by_axis: Sequence[Floats]) -> Floats:
        return np.reshape(np.meshgrid(*by_axis, indexing="ij"), (self.dimension, -1))
