"""Sparse solvers and products, for one vector or a block of time steps.

Each rank holds the vertices of its own cells. A *primal* array (a function's values) has the
same entry on every rank that shares a vertex. A *dual* array (integrals against test functions)
and a matrix hold only the contribution of the rank's own cells, and stand for the sum over
ranks. So products and pairings are local, and only a solve, from dual to primal, communicates.
"""
