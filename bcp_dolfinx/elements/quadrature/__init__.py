"""Integrals of data against the basis functions, which keep the totals of narrow features.

Each cell is treated alone, so no result depends on how cells or steps are shared among ranks.
"""

from .loads import Load, integrated_load
from .patch import Patch

__all__ = ["Load", "Patch", "integrated_load"]
