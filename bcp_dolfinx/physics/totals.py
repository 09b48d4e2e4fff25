"""The total of a datum as a grid samples it, against its true total."""

from typing import NamedTuple, Self

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.space.operators import Operators

RESOLVED = 0.01
"""Samples that miss a total by less than this share stand as they are."""
# Errors that cancel count for less: they move something, but lose nothing.
_CANCELLING = 0.1
# A temperature is judged by at most this many times its variation, whatever its zero.
_VARIATIONS = 3.0


class Totals(NamedTuple):
    """Of a vector, `used` and `true` are those of the component in which they differ most.

    Attributes:
        misplaced: the sum of the magnitudes of the pieces' errors.
        gross: that of the pieces' own totals, by which the errors are judged.
    """

    used: float = 0.0
    true: float = 0.0
    misplaced: float = 0.0
    gross: float = 0.0

    @classmethod
    def of_means(cls, used: Floats, true: Floats, sizes: Floats, is_level: bool) -> Self:
        """From (pieces, components) means. `is_level` if a constant could be added to them."""
        gross = float(sizes @ np.linalg.norm(true, axis=1))
        if is_level:
            gross = min(gross, _VARIATIONS * float(sizes @ np.abs(true - np.median(true))[:, 0]))
        worst = np.abs(sizes @ (used - true)).argmax()
        misplaced = float(sizes @ np.linalg.norm(used - true, axis=1))
        return cls(float(sizes @ used[:, worst]), float(sizes @ true[:, worst]), misplaced, gross)

    @classmethod
    def of_loads(cls, operators: Operators, used: Floats, true: Floats) -> Self:
        """From dual vectors. The pieces are the coarse hat functions. Collective in space."""
        assembled = operators.unknowns.assembled(np.array([used - true, true]))
        by_hats = (assembled * operators.unknowns.owned) @ operators.part.prolongation
        sums = np.array([used.sum(), true.sum(), *np.abs(by_hats).sum(axis=1)])
        return cls(*operators.grid.sum_in_space(sums).tolist())

    @property
    def is_lost(self) -> bool:
        """Whether the net total shows the error, which otherwise cancels."""
        return abs(self.used - self.true) >= _CANCELLING * self.misplaced

    @property
    def share(self) -> float:
        """The error, relative to `gross`."""
        error = max(abs(self.used - self.true), _CANCELLING * self.misplaced)
        return error / max(self.gross, 1e-7 * abs(self.true), 1e-300)

    def is_off(self, tolerance: float = RESOLVED) -> bool:
        return self.share > tolerance
