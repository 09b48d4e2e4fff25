"""Iterative refinement with an incomplete factor, for a matrix whose values change often.

Neighbouring nodes go in blocks of four, which suits SIMD and keeps more of the fill. With
A = L U + E, where E is the little that the factor drops, an iteration is x ← (L U)⁻¹ (b - E x) and
never touches A. For a mass matrix with moderate advection and diffusion it gains nearly two digits,
so a Krylov method would save nothing. It works on one rank only.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.linalg.blocks import WIDTH, factorise, refine
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.tiles import aligned_zeros
from bcp_dolfinx.runtime.kernels import kernel

_TOLERANCE = 1e-12


class Refinements:
    """Tries each level of fill in turn. The next flows will be much like a hard one."""

    def __init__(
        self, pattern: Pattern, places: Indices, fixed: Mask, fills: Sequence[int]
    ) -> None:
        self._arguments, self._fills = (pattern, places, fixed, _TOLERANCE), fills
        self._built: dict[int, IncompleteRefinement] = {}
        self._factored: tuple[int, bool] | None = None
        self._first = self._hard_matrices = 0

    @property
    def iterations(self) -> int:
        return max((solver.iterations for solver in self._built.values()), default=0)

    def set_values(self, values: Floats) -> None:
        self._values, self._factored = values, None
        self._hard_matrices -= 1
        if self._hard_matrices <= 0:
            self._first = 0

    def try_solve(
        self,
        rhs: Floats,
        out: Floats,
        guess: Floats | None,
        prescribed: Floats | None,
        transposed: bool,
    ) -> bool:
        for fill in self._fills[self._first :]:
            if fill not in self._built:
                self._built[fill] = IncompleteRefinement(*self._arguments, fill)
            if self._factored != (fill, transposed):
                self._built[fill].set_values(self._values, transposed)
                self._factored = fill, transposed
            if self._built[fill].try_solve(rhs, out, guess, prescribed):
                return True
            if not np.isfinite(rhs).all():  # the state has blown up, and no factor would help
                out[:] = np.nan
                return True
            self._first, self._hard_matrices = self._first + 1, 10
        return False


class IncompleteRefinement:
    """`places` is from `in_blocks`. Each level of `fill` keeps what the one before dropped."""

    def __init__(
        self, pattern: Pattern, places: Indices, fixed: Mask, tolerance: float, fill: int = 0
    ) -> None:
        self.iterations = 0
        self._pattern, self._tolerance = pattern, tolerance
        blocks = np.unique(places // WIDTH, return_inverse=True)[1]  # an empty one has no pivot
        places = WIDTH * blocks + places % WIDTH
        self._places, self._fixed = places.astype(np.uint32), np.flatnonzero(fixed)
        count = int(places.max()) // WIDTH + 1
        rows, columns = places[pattern.rows], places[pattern.columns]
        kept = sp.csr_array((np.ones(len(rows), bool), (rows // WIDTH, columns // WIDTH)))
        for _ in range(fill):
            kept = _filled(kept)
        self._layout, slots = _laid_out(kept)

        size = len(self._layout[-1])
        self._blocks = aligned_zeros(WIDTH * (size + 1), WIDTH)
        entries = WIDTH * (WIDTH * slots[rows // WIDTH, columns // WIDTH] + columns % WIDTH)
        self._entries = (entries + rows % WIDTH).astype(np.uint32)
        self._spare = WIDTH**2 * size  # takes the entries of fixed rows
        self._is_fixed = fixed
        self._targets: dict[bool, Indices] = {}
        block, lane = np.divmod(np.setdiff1d(np.arange(WIDTH * count), places[~fixed]), WIDTH)
        diagonals = self._layout[2][block].astype(np.int64)
        self._units = WIDTH**2 * diagonals + (WIDTH + 1) * lane
        self._work = aligned_zeros(3 * count, WIDTH)

    def set_values(self, values: Floats, transposed: bool = False) -> None:
        if transposed not in self._targets:
            targets = np.where(self._is_fixed[self._pattern.rows], self._spare, self._entries)
            self._targets[transposed] = targets[self._pattern.mirror] if transposed else targets
        factorise(*self._layout, self._targets[transposed], self._units, values, self._blocks)

    def try_solve(
        self, rhs: Floats, out: Floats, guess: Floats | None, prescribed: Floats | None
    ) -> bool:
        """False, with `out` untouched, if that goes slowly."""
        vectors = (
            rhs,
            _NOTHING if guess is None else guess,
            _NOTHING if prescribed is None else prescribed,
        )
        own = self._blocks, self._work, self._places, self._fixed
        iterations = refine(*self._layout, *own, *vectors, self._tolerance, out)
        self.iterations = max(self.iterations, iterations)
        return bool(iterations)


_NOTHING = np.zeros(0)


def in_blocks(size: int, midpoints: Indices, ends: Indices, dimension: int) -> Indices:
    """A place for each node. Each midpoint joins an end of its edge, and blocks may have gaps."""
    leaders = _leaders(size, midpoints, np.sort(ends, axis=1), 2**dimension)
    counts = np.bincount(leaders, minlength=size)
    gaps = -counts % WIDTH
    order, places = np.argsort(leaders, kind="stable"), np.empty(size, np.int64)
    places[order] = np.arange(size) + (np.cumsum(gaps) - gaps)[leaders[order]]
    return places


@kernel
def _leaders(size: int, midpoints: Indices, ends: Indices, room: int) -> Indices:
    """The earlier end, unless its blocks are full and the other has a gap."""
    leaders, counts = np.arange(size), np.ones(size, np.int64)
    for edge in np.argsort(ends[:, 0], kind="mergesort"):
        first, second = ends[edge, 0], ends[edge, 1]
        end = second if counts[first] % room == 0 and counts[second] % room else first
        leaders[midpoints[edge]] = end
        counts[end] += 1
    return leaders


def _filled(kept: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(kept + sp.tril(kept, -1, format="csr") @ sp.triu(kept, 1, format="csr"))


def _laid_out(kept: sp.csr_array) -> tuple[tuple[Indices, ...], sp.csr_array]:
    """The layout that `blocks` describes, and the slot of each block."""
    count, marks = kept.shape[0], (_filled(kept).astype(np.int8) + kept).tocoo()
    rows, columns = marks.row.astype(np.int64), marks.col
    kinds = np.where(marks.data == 1, 0, 2 + np.sign(columns - rows))  # E, L, diagonal, U
    keys = np.where(kinds == 3, 3 * count + rows, 3 * rows + kinds)
    order = np.lexsort((columns, keys))
    starts = np.searchsorted(keys[order], np.arange(4 * count + 1))
    firsts = *starts[: 3 * count].reshape(-1, 3).T, starts[3 * count :]
    sources = (columns + count * (kinds == 1))[order]
    slots = sp.csr_array((np.arange(len(order)), (rows[order], columns[order])))
    return tuple(array.astype(np.uint32) for array in (*firsts, sources)), slots
