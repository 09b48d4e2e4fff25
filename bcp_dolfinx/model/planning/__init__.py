"""Choosing the rank layout, the linear solvers and the storage, before anything is built."""
