"""What the time schemes need from a discrete advection term A(v) y."""

from typing import Protocol

import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats


class Advection(Protocol):
    """Velocities are flat arrays with interleaved components; results are dual arrays."""

    def explicit(self, v: Floats, y: Floats, rate: float, out: Floats) -> None:
        """Add (rate M - A(v)) y to `out`."""

    def explicit_transposed(self, v: Floats, p: Floats, rate: float, out: Floats) -> None:
        """Add (rate M - A(v))ᵀ p to `out`."""

    def add_pairing(self, y: Floats, p: Floats, factor: float, out: Floats) -> None:
        """Add `factor` times the derivative of pᵀ A(v) y with respect to v to `out`."""

    def velocity_matrix(self, y: Floats) -> sp.csr_array:
        """The matrix C with C w = A(w) y."""
