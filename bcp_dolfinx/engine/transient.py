"""What the search for a cycle asks of the physics."""

from collections.abc import Mapping
from typing import Protocol

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.sweeps import Run


class Transient(Protocol):
    """What the physics knows of how a start is forgotten. All methods are collective.

    A *state* has the fields with a rate, one after another.
    """

    @property
    def modes(self) -> Floats:
        """States that nothing settles, such as a constant in a closed vessel."""

    @property
    def means(self) -> Floats:
        """Their dual basis."""

    @property
    def noise(self) -> Floats:
        """A state without any symmetry."""

    @property
    def parts(self) -> Mapping[str, slice]: ...

    @property
    def least_sizes(self) -> Mapping[str, float]:
        """Below this norm, a field is as good as zero."""

    def linearise(self, run: Run) -> None: ...

    def integrate(self, state: Floats, transposed: bool) -> Floats:
        """Its decay summed over all periods: (T A)⁻¹ M. Collective in the first time group."""

    def owned(self, name: str, duals: Floats) -> Floats:
        """The same duals of a field, with each entry wholly on one rank."""

    def imbalance(self, run: Run, gains: Floats) -> str | None:
        """Why there is no cycle, if the means gain too much in a period."""
