"""The operator of transport on a box's nodes, and polynomials of it.

    L y = Σ_axes [D (ν D y - ½ u y) - ½ u D y] - a y,

where D is the spectral derivative. Advection has the skew-symmetric form, so that it keeps the
variance for any flow, and the mean for one without divergence. Under the trapezoidal rule the
adjoint of L is L with the flow reversed. The form also all but removes aliasing: it couples the
wavenumbers k and k' in proportion to k + k', and those that alias lie at opposite ends of the
spectrum. D cannot see the sawtooth on a line, whose diffusion is added apart.
"""

from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.lanes import axpy, store, zeros_like
from bcp_dolfinx.linalg.tiles import aligned_zeros
from bcp_dolfinx.runtime.kernels import kernel, ordered_kernel
from bcp_dolfinx.spectral.box import Box
from bcp_dolfinx.spectral.butterflies import WIDTH, load, product
from bcp_dolfinx.spectral.lines import (
    Factors,
    differentiate,
    differentiate_mirrored,
    gather,
    scatter,
)


class Panels(NamedTuple):
    """The tables of the kernels, with a row for each axis."""

    sizes: Indices
    """The nodes on a line, the stride that `gather` takes, and the count of panels."""
    starts: Indices
    passes: Indices
    factors: Floats
    work: Floats


class Coefficients(NamedTuple):
    """As the kernels read them. A uniform diffusion or reaction is a single row of eight."""

    flow: Floats
    diffusion: Floats
    sawtooth: Floats
    """For each axis: the rate at which that mode decays."""
    reaction: Floats


class Layout:
    """Where the kernels keep a box's nodes: in a grid padded with zeros, and in panels."""

    def __init__(self, box: Box) -> None:
        self.box, (*outer, last) = box, box.shape
        self._scratch: dict[int, Floats] = {}
        # An odd count of cache lines in a row keeps the rows of a panel out of each other's sets.
        tiles, lines = -(-last // WIDTH), int(np.prod(outer))
        pitch = tiles + (tiles % 8 == 0)
        numbers = np.full((-(-lines // WIDTH) * WIDTH, pitch * WIDTH), -1)
        numbers[:lines, :last] = np.arange(box.size).reshape(lines, last)
        self.size, self._grid = numbers.size, (lines, last, pitch * WIDTH)

        rows = np.add.outer(pitch * np.arange(lines).reshape(outer), np.arange(tiles))
        sizes, starts, nodes = [], [], []
        for k, count in enumerate(outer):
            along = np.moveaxis(rows, k, -1).reshape(-1, count)
            sizes.append([count, along[0, 1] - along[0, 0], len(along)])
            starts.append(along[:, 0])
            nodes.append(numbers.reshape(-1, WIDTH)[along].ravel())
        sizes.append([last, -pitch, len(numbers) // WIDTH])
        starts.append(pitch * np.arange(0, len(numbers), WIDTH))
        nodes.append(numbers[:, :last].reshape(-1, WIDTH, last).mT.ravel())
        in_order = _stacked([one + 1 for one in nodes])
        self._panel_shape = in_order.shape
        self._places = np.argsort(in_order)[:, -box.size :].astype(np.uint32)
        self._flat_places = self._places + in_order.shape[1] * np.arange(box.dimension)[:, None]

        passes, tables = [], []
        for axis in box.axes:
            copies = 1 if axis.is_periodic else 2
            radices, leaf = factors = Factors.of(copies * axis.gaps)
            passes.append(np.array([copies * axis.gaps, leaf, len(radices), *radices]))
            tables.append(factors.table(copies * axis.length))
        work = aligned_zeros(11 * _room(max(box.shape)), WIDTH)
        self.panels = Panels(
            np.array(sizes), _stacked(starts), _stacked(passes), _stacked(tables), work
        )

    def grids(self, count: int) -> Floats:
        return aligned_zeros(count, self.size)

    def nodal(self, grids: Floats) -> Floats:
        """A view of their nodes, by line."""
        lines, last, pitch = self._grid
        return grids.reshape(*grids.shape[:-1], -1, pitch)[..., :lines, :last]

    def put(self, values: Floats, grids: Floats) -> None:
        grids.fill(0)  # rounding, or NaN, spreads from a line to its partner in the padding
        self.nodal(grids)[...] = values.reshape(*values.shape[:-1], *self._grid[:2])

    def get(self, grids: Floats, out: Floats | None = None) -> Floats:
        view = self.nodal(grids)
        out = np.empty((*grids.shape[:-1], self.box.size)) if out is None else out
        out.reshape(view.shape, copy=False)[...] = view
        return out

    def scratch(self, which: int, count: int) -> Floats:
        """Grids that are zero at first, and then hold whatever their last user left."""
        if len(self._scratch.get(which, ())) < count:
            self._scratch.pop(which, None)
            self._scratch[which] = self.grids(count)
        return self._scratch[which][:count]

    def in_panels(self, by_axis: Floats | None = None) -> Floats:
        """A row of nodal values for each axis, in the order of that axis's panels; or zeros."""
        found = aligned_zeros(*self._panel_shape)
        if by_axis is not None:
            _to_panels(np.ascontiguousarray(by_axis), self._places, found)
        return found

    def from_panels(self, panels: Floats) -> Floats:
        return panels.take(self._flat_places)

    def at_rest(self, diffusion: Floats | float, reaction: Floats | float) -> Coefficients:
        box, lowest = self.box, np.min(diffusion)
        spreading = np.full((box.dimension, WIDTH), lowest, dtype=float)
        if np.ndim(diffusion):
            spreading = self.in_panels(np.tile(diffusion, (box.dimension, 1)))
        decay = np.full(self.size if np.ndim(reaction) else WIDTH, np.min(reaction), dtype=float)
        if np.ndim(reaction):
            self.nodal(decay)[...] = np.reshape(reaction, self._grid[:2])
        return Coefficients(self.in_panels(), spreading, lowest * box.finest**2, decay)


def _stacked(rows: list[np.ndarray]) -> np.ndarray:
    longest = max(map(len, rows))
    return np.array([np.pad(row, (0, longest - len(row))) for row in rows])


def _room(nodes: int) -> int:
    """Rows for one panel in the work space."""
    return nodes + WIDTH + 3


@ordered_kernel
def _to_panels(values: Floats, places: Indices, out: Floats) -> None:
    for axis in range(len(out)):
        for i in range(values.shape[1]):
            out[axis, places[axis, i]] = values[axis, i]


@kernel
def _add_axis(
    panels: Panels,
    given: Coefficients,
    axis: int,
    sign: float,
    scale: float,
    y: Floats,
    out: Floats,
    partner: Floats,
    slopes: Floats,
) -> None:
    """Add `scale` times this axis's part of L y, with the flow times `sign`.

    Unless `partner` is empty, add scale (partner D y - y D partner) to the panels `slopes`.
    """
    nodes, stride, count = panels.sizes[axis, 0], panels.sizes[axis, 1], panels.sizes[axis, 2]
    starts, passes, table = panels.starts[axis], panels.passes[axis], panels.factors[axis]
    work, flow, diffusion = panels.work, given.flow[axis], given.diffusion[axis]
    is_mirrored, varies = passes[0] != nodes, len(diffusion) > 8
    room, nothing = len(work) // 11, zeros_like(load(work, 0))
    value, slope, flux, rest = 0, room, 2 * room, 3 * room
    other, other_slope, line = 4 * room, 5 * room, 7 * room
    gaps = nodes - is_mirrored
    for j in range(nodes):
        store(work, flux + j, nothing)
    # A panel's flux is differentiated together with the next panel's values.
    for i in range(count + 1):
        if i < count:
            gather(y, starts[i], stride, nodes, work, value)
        if is_mirrored:
            differentiate_mirrored(work, value, slope, flux, line, passes, table)
        else:
            if i < count:
                differentiate(work, value, slope, line, passes, table)
            if i > 0:
                differentiate(work, flux, flux, line, passes, table)
        if i > 0:
            scatter(work, rest, scale, flux, nodes, out, starts[i - 1], stride)
        if i == count:
            break

        even = odd = nothing
        for j in range(0, gaps, 2):
            even = axpy(1.0, load(work, value + j), even)
            odd = axpy(1.0, load(work, value + j + 1), odd)
        if is_mirrored:
            even = axpy(0.5, load(work, value + gaps), axpy(-0.5, load(work, value), even))
        tooth = axpy(-scale * given.sawtooth[axis] / gaps, axpy(-1.0, odd, even), nothing)
        for j in range(nodes):
            row = i * nodes + j
            u, g = axpy(-sign / 2, load(flow, row), nothing), load(work, slope + j)
            spread = product(load(diffusion, row * varies), g)
            store(work, flux + j, axpy(1.0, product(u, load(work, value + j)), spread))
            store(work, rest + j, axpy(scale, product(u, g), tooth))
            tooth = axpy(-1.0, tooth, nothing)

        if len(partner):
            gather(partner, starts[i], stride, nodes, work, other)
            if is_mirrored:
                for j in range(nodes):
                    store(work, 6 * room + j, nothing)
                differentiate_mirrored(work, other, other_slope, 6 * room, line, passes, table)
            else:
                differentiate(work, other, other_slope, line, passes, table)
            for j in range(nodes):
                ours = product(load(work, other + j), load(work, slope + j))
                theirs = product(load(work, value + j), load(work, other_slope + j))
                row = i * nodes + j
                store(slopes, row, axpy(scale, axpy(-1.0, theirs, ours), load(slopes, row)))


@kernel
def add_product(
    panels: Panels,
    given: Coefficients,
    sign: float,
    factors: tuple[float, float, float, float],
    y: Floats,
    before: Floats,
    out: Floats,
    partner: Floats,
    slopes: Floats,
) -> None:
    """With the factors (p, q, r, s), `out` becomes p L y + q y + r before + s out.

    With a negative sign L is the adjoint. Then a `partner` z adds twice the derivative of
    p ⟨y, L z⟩ by the flow, over the weights, to `slopes`.
    """
    scale, own, earlier, kept = factors
    nothing, varies = zeros_like(load(y, 0)), len(given.reaction) > 8
    for row in range(len(y) // 8):
        total = axpy(kept, load(out, row), nothing) if kept else nothing
        total = axpy(earlier, load(before, row), total) if earlier else total
        here = load(y, row)
        total = axpy(-scale, product(load(given.reaction, row * varies), here), total)
        store(out, row, axpy(own, here, total))
    for axis in range(len(panels.sizes)):
        _add_axis(panels, given, axis, sign, scale, y, out, partner, slopes[axis])
