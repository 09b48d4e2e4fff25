"""The paper's advection term ∫ (v·∇y) φ on linear elements, as loops over cells."""

from copy import copy
from typing import Self

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.term import FormTerm, Pairs
from bcp_dolfinx.physics.kernels import tetrahedra, triangles
from bcp_dolfinx.space.symbols import Moment, Symbols


class ConvectiveKernel(FormTerm):
    """Has fast versions of what the semi-implicit scheme asks for at each step."""

    def __init__(self, symbols: Symbols, form: object) -> None:
        super().__init__(symbols, form)
        part = symbols.operators.part
        self._kernels = triangles if part.dimension == 2 else tetrahedra
        self._mesh, self._rate = self._kernels.tabulate(part), 0.0

    def less_mass(self, rate: float) -> Self:
        """The term less `rate` times the mass matrix, which the loops include at no cost."""
        fused = copy(self)
        fused._rate = rate
        return fused

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        y = at.state if factor == -1 else -factor * at.state
        self._kernels.explicit(*self._mesh, at.velocity, y, self._rate, out)

    def add_tangent(self, at: Moment, change: Moment, factor: float, out: Floats) -> None:
        self.add_residual(change, factor, out)

    def add_transposed(
        self, at: Moment, p: Floats, by_state: float, by_rate: float, out: Floats
    ) -> None:
        p = p if by_state == -1 else -by_state * p
        self._kernels.explicit_transposed(*self._mesh, at.velocity, p, self._rate, out)

    def add_velocity_tangent(self, at: Moment, w: Floats, factor: float, out: Floats) -> None:
        self.add_residual(Moment(w, at.state, None, at.time), factor, out)

    def add_velocity_adjoint(self, pairs: Pairs, factor: float, out: Floats) -> None:
        for at, p in pairs:
            self._kernels.add_pairing(*self._mesh, at.state, p, factor, out)
