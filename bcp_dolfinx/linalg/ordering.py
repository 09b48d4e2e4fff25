"""An elimination order with little fill, in which a saddle-point matrix needs no pivoting."""

from petsc4py import PETSc

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Indices, Mask


def elimination_order(matrix: sp.csr_array, first: Mask) -> Indices:
    """Nested dissection, after the mutually uncoupled unknowns `first`.

    An unknown whose diagonal is still zero then, a multiplier, waits for its neighbours.
    """
    graph = sp.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    rest = np.flatnonzero(~first)
    links = graph[rest][:, first]
    graph = sp.csr_array(graph[rest][:, rest] + links @ links.T)
    waiting = (matrix.diagonal()[rest] == 0) & (np.diff(links.indptr) == 0)

    position = np.empty(len(rest))
    position[_nested_dissection(graph)] = np.arange(len(rest))
    if waiting.any():
        neighbours = graph[waiting].tocoo()
        last = position[waiting]
        np.maximum.at(last, neighbours.row, position[neighbours.col] + 0.5)
        position[waiting] = last
    order = rest[np.argsort(position, kind="stable")]
    return np.concatenate([np.flatnonzero(first), order])


def _nested_dissection(graph: sp.csr_array) -> Indices:
    size = graph.shape[0]
    if size < 2:
        return np.arange(size)
    graph = sp.csr_array(graph + graph.T + sp.eye_array(size))
    graph.sort_indices()
    csr = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType), graph.data
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=csr, comm=PETSc.COMM_SELF)
    # METIS finds the thinner separators once the stencil is wider than a triangle mesh's.
    wide = graph.nnz > 8 * size and PETSc.Sys.hasExternalPackage("metis")
    rows, columns = matrix.getOrdering("metisnd" if wide else "nd")
    order: Indices = rows.getIndices().copy()
    for petsc_object in (rows, columns, matrix):
        petsc_object.destroy()
    return order
