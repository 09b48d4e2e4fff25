"""Optimal incompressible transport of a diffusing, reacting quantity."""
