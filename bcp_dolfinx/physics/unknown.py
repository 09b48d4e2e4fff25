"""What the solvers need to know of a field, beside its terms."""

from collections.abc import Callable, Hashable

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.bordered import NullSpace
from bcp_dolfinx.linalg.unknowns import Unknowns


class Unknown:
    """Its methods and properties are collective in space. The defaults suit an elliptic field."""

    name: str
    unknowns: Unknowns
    """Without those that boundary values hold."""
    matrix_key: Hashable = None
    """Fields with the same key, other than None, have the same matrix at every moment."""
    has_memory = False
    """Whether its rate settles what `null_space` leaves free."""
    least_size = 0.0
    """Below this norm, it is as good as zero."""
    has_kinks = False
    """Whether the derivative of its equation jumps by much."""
    slowest_rate: float = np.inf
    """At which it would evolve, if it were not steady."""

    @property
    def diffusion_matrix(self) -> sp.csr_array:
        """The symmetric part of what acts like diffusion, at the start."""
        raise NotImplementedError

    @property
    def mass_matrix(self) -> sp.csr_array:
        """The derivative of its equation by its rate, at the start."""
        return sp.csr_array((len(self.unknowns),) * 2)

    def null_space(self) -> NullSpace:
        """What its own equation leaves free when it has no rate. Species have `invariants`."""
        return NullSpace.empty(len(self.unknowns))

    def losses(self, at: Moment) -> Floats:
        """The residual of its sources and fluxes, without the load that is known."""
        raise NotImplementedError

    def may_grow(self) -> bool:
        """Whether a disturbance may, if its equation is linear."""
        return False

    def growth(self, named: dict[str, Floats]) -> float:
        """The highest rate at which sources amplify a change, at these values of the fields."""
        return 0.0

    def singularity_test(self) -> Callable[[sp.csr_array], bool] | None:
        """For a steady matrix that may be singular under some flows."""
        return None
