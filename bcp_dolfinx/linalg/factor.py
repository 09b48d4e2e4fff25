"""A direct solver for symmetric definite and saddle-point systems, on any number of ranks.

Each rank factors the interior of its own part. The Schur complement on the unknowns that ranks
share is small, so every rank inverts it, and a solve needs one short reduction.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.linalg import panels
from bcp_dolfinx.linalg.ordering import elimination_order
from bcp_dolfinx.linalg.tiles import aligned_zeros, gather, pack, scratch_tile, unpack
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.runtime.heap import return_freed_memory
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.runtime.series import blocks

# Constraints can be redundant on very coarse meshes. Only then are their pivots kept off zero.
_REGULARISATION = 1e-14
_WEAK_PIVOT = 1e-9
_BACKWARD_ERROR = 1e-7


class Factor:
    """L D Lᵀ of `matrix`, whose rows with a zero diagonal are constraints. Collective in space.

    `first` marks unknowns to eliminate before all others. The `order` of an earlier factor saves
    time for a matrix of the same structure.
    """

    def __init__(
        self,
        matrix: sp.sparray,
        unknowns: Unknowns,
        first: Mask | None = None,
        order: Indices | None = None,
    ) -> None:
        matrix = sp.csr_array(matrix)
        self._grid = unknowns.grid
        if order is None:
            interior = np.flatnonzero(unknowns.active & ~unknowns.shared)
            early = np.zeros(len(interior), bool) if first is None else first[interior]
            order = interior[elimination_order(matrix[interior][:, interior], early)]
        self.order: Indices = order
        scale = _pivot_scale(matrix)
        schur, weak = self._eliminate(matrix, unknowns, scale)
        if self._grid.space.size > 1 and self._grid.sum_in_space(weak.sum()):
            # These constraints act only through the interface, so they must wait for it.
            unknowns = replace(unknowns, shared=unknowns.shared | weak)
            schur, _ = self._eliminate(matrix, unknowns, scale)

        self._slots = np.searchsorted(unknowns.interface_keys, unknowns.keys[self._interface])
        self._interface_count = len(unknowns.interface_keys)
        interface_root = np.sqrt(self._summed(np.abs(scale[self._interface])))
        self._interface_inverse = self._invert_interface(schur, interface_root)
        root = np.sqrt(np.abs(scale))
        root[self._interface] = interface_root[self._slots]
        self._verify(matrix, unknowns, root)
        return_freed_memory()

    def solve(self, dual: Floats, out: Floats, places: Indices, scale: float = 1.0) -> None:
        """One solve, times `scale`. `places` is `self.places`, or its owned active entries."""
        x = self._vector
        _place(dual, places, x, self._count, self._factored)
        panels.forward(*self._panels, x)
        if self._interface_count:
            self._solve_interface(x)
        panels.backward(*self._panels, x)
        gather(x, places, scale, out)

    def solve_rows(self, duals: Floats, out: Floats) -> None:
        """Solve for each row. Rows may be shorter than the system, which pads them with zeros."""
        x, width = scratch_tile(0, len(self._vector)), duals.shape[1]
        places, unused = self.places[:width], self.places[width:]
        for rows in blocks(len(duals)):
            pack(duals[rows], places, x)
            x[unused] = 0
            x[self._count : self._factored] = 0
            panels.forward_tile(*self._panels, x)
            if self._interface_count:
                self._solve_interface(x)
            panels.backward_tile(*self._panels, x)
            unpack(x, places, out[rows])

    def _eliminate(
        self, matrix: sp.csr_array, unknowns: Unknowns, scale: Floats
    ) -> tuple[Floats, Mask]:
        """Factor the interior. Returns our part of the Schur complement, and any weak pivots."""
        active, interior = unknowns.active, self.order[~unknowns.shared[self.order]]
        interface = np.flatnonzero(active & unknowns.shared)
        self._interface = interface = interface[np.argsort(scale[interface] < 0, kind="stable")]
        # The work vector is [interior | padding | interface]. Fixed entries point at padding.
        self._count = len(interior)
        self._factored = (self._count // panels.WIDTH + 1) * panels.WIDTH
        self.places = np.full(len(unknowns), self._count, dtype=np.uint32)
        self.places[interior] = np.arange(self._count)
        self.places[interface] = self._factored + np.arange(len(interface))
        self._vector = aligned_zeros(self._factored + len(interface), 1).ravel()

        size, split = len(self._vector), self._factored
        # A part of the domain alone may be singular; shifting its interface makes it regular.
        shift = np.ones(size)
        shift[: self._count], shift[split:] = 0, scale[interface]
        smallest = np.zeros(size)
        smallest[: self._count] = -_REGULARISATION * np.minimum(scale[interior], 0)
        entries = matrix.tocoo()
        keep = active[entries.row] & active[entries.col] & (entries.data != 0)
        positions = self.places[entries.row[keep]], self.places[entries.col[keep]]
        ordered = sp.csc_array((entries.data[keep], positions), (size, size))
        del entries, keep, positions
        found = _decompose(ordered, shift, smallest) or _decompose(ordered, shift - smallest, 0.0)
        if found is None:
            raise SolverError("a sparse factorisation failed: the matrix is singular")
        lower, pivots = found
        self._panels = panels.to_panels(lower, pivots[:split])
        corner = lower[:, split:][split:].toarray()
        schur: Floats = (corner * pivots[split:]) @ corner.T - np.diag(shift[split:])
        weak = np.zeros(len(unknowns), dtype=bool)
        weak[interior] = np.abs(pivots[: self._count]) < -_WEAK_PIVOT * scale[interior]
        return schur, weak

    def _invert_interface(self, schur: Floats, root: Floats) -> Floats:
        """Our rows of the inverse Schur complement. `root` is the root of each pivot's size."""
        size, slots = self._interface_count, self._slots
        if not size:
            return schur
        whole = np.zeros((size, size))
        whole[np.ix_(slots, slots)] = schur
        whole = self._grid.sum_in_space(whole)
        balance = 1 / np.outer(root, root)
        whole *= balance
        lu, swaps, _ = scipy.linalg.lapack.dgetrf(whole)
        if np.abs(lu.diagonal()).min() > _WEAK_PIVOT:
            columns = scipy.linalg.lu_solve((lu, swaps), np.eye(size)[:, slots])
        else:  # redundant constraints
            columns = scipy.linalg.pinvh(whole, rtol=1e-13)[:, slots]
        return np.ascontiguousarray(columns.T * balance[slots])

    def _summed(self, values: Floats) -> Floats:
        """The sum over ranks of values on their interfaces, for the whole interface."""
        total = np.zeros((self._interface_count, *values.shape[1:]))
        total[self._slots] = values
        return self._grid.sum_in_space(total)

    def _solve_interface(self, x: Floats) -> None:
        np.dot(self._interface_inverse, self._summed(x[self._factored :]), out=x[self._factored :])

    def _verify(self, matrix: sp.csr_array, unknowns: Unknowns, root: Floats) -> None:
        """Without pivoting a factor can be wrong in silence, so try it on a known solution."""
        given = matrix @ np.where(unknowns.active, np.cos(unknowns.keys) / root, 0)
        solution = np.empty(len(unknowns))
        self.solve(given, solution, self.places)
        residual = matrix @ solution - given
        residual[self._interface] = self._summed(residual[self._interface])[self._slots]
        residual = (residual / root)[unknowns.active]
        error = self._grid.sum_in_space([residual @ residual, len(residual)])
        if not error[0] <= _BACKWARD_ERROR**2 * error[1]:
            raise SolverError(
                "a sparse factorisation lost its accuracy. Check the mesh for slivers, "
                'or set solver.linear = "iterative".'
            )


def sparse_lu(matrix: sp.csc_array, **options: Any) -> Any:
    """SuperLU's factors. Only a singular matrix raises a RuntimeError."""
    try:
        return splu(matrix, **options)
    except (RuntimeError, SystemError) as error:
        # It reports a failed allocation in many ways, even as invalid arguments.
        if "singular" in str(error):
            raise
        raise MemoryError(str(error)) from error


def _decompose(
    matrix: sp.csc_array, shift: Floats, smallest: Floats | float
) -> tuple[sp.csc_array, Floats] | None:
    """L and D of the shifted matrix in its given order, unless some pivot is too small."""
    shifted, options = sp.csc_array(matrix + sp.diags_array(shift)), {"SymmetricMode": True}
    try:
        lu = sparse_lu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0, options=options)
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    in_order = (lu.perm_r == np.arange(len(shift))).all()
    return (lu.L, pivots) if in_order and (np.abs(pivots) > smallest).all() else None


def _pivot_scale(matrix: sp.csr_array) -> Floats:
    """The sign and rough size of each pivot."""
    diagonal = matrix.diagonal()
    definite = diagonal != 0
    inverse = np.divide(1, diagonal, where=definite, out=np.zeros(len(diagonal)))
    scale = np.where(definite, diagonal, -(matrix.power(2) @ inverse))
    empty = scale == 0
    scale[empty] = np.median(scale[scale < 0]) if (scale < 0).any() else -1.0
    return scale


@kernel
def _place(dual: Floats, places: Indices, x: Floats, padding: int, padding_end: int) -> None:
    for i in range(padding_end, len(x)):
        x[i] = 0.0
    for i in range(len(places)):
        x[places[i]] = dual[i]
    for i in range(padding, padding_end):
        x[i] = 0.0
