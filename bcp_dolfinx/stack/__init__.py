"""Guards against the traps of the software underneath: MPI, PETSc, DOLFINx, BLAS and Numba.

Importing these modules loads none of that software.
"""
