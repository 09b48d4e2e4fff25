"""Ranks, series across time, and guards against the traps of MPI, PETSc, DOLFINx, BLAS and Numba.

Importing this package loads none of that software.
"""
