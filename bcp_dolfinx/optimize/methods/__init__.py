"""Optimisation algorithms on abstract vectors. They know nothing of meshes, DOLFINx or MPI."""
