"""Integrals of data against the basis functions, which keep the totals of narrow features.

Each cell is treated alone, so no result depends on how cells or steps are shared among ranks.
"""

from .integrand import in_space
from .loads import Load, integrated_load
from .nodal import CellValues
from .patch import Patch, node_fluxes

__all__ = ["CellValues", "Load", "Patch", "in_space", "integrated_load", "node_fluxes"]
