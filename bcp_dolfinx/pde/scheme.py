"""What the sweeps need from a time scheme.

A step solves  L(v) y_n = E(v) y_{n-1} + source  on the vertices that no boundary value fixes.
"""

from typing import ClassVar, Protocol

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.pde.advection import Advection


class Scheme(Protocol):
    centre: ClassVar[float]
    """Where in a step, from 0 to 1, its source and control are sampled, and its cost centred."""
    is_explicit: ClassVar[bool]
    """Whether too long a step can be unstable."""
    advection: Advection

    @property
    def iterations(self) -> int:
        """The most that a linear solve has taken."""

    def advance(
        self, v: Floats, previous: Floats, source: Floats, boundary: Floats | None, out: Floats
    ) -> None:
        """One step of the state or sensitivity. `source` may be `out`; no `boundary` means zero."""

    def retreat(self, v: Floats, source: Floats, carried: Floats, out: Floats) -> None:
        """One adjoint step: solve Lᵀ p = source + carried, and replace `carried` by Eᵀ p."""

    def advected(self, previous: Floats, current: Floats) -> Floats:
        """The state on which the control of a step acts."""
