"""The paper's advection term ∫ (v·∇y) φ on linear elements, as loops over cells."""

from copy import copy
from typing import Self

import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.term import Pairs
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.kernels import tetrahedra, triangles
from bcp_dolfinx.physics.kernels.bilinear import Advection
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.physics.symbols import Symbols


class ConvectiveKernel(Advection):
    """Has fast versions of what the semi-implicit scheme asks for at each step."""

    def __init__(self, symbols: Symbols, form: ufl.Form) -> None:
        super().__init__(symbols.name)
        self._form, self._mass, part = (
            FormTerm(symbols, form),
            symbols.operators.mass,
            symbols.operators.part,
        )
        self._kernels = triangles if part.dimension == 2 else tetrahedra
        self._mesh, self._rate = self._kernels.tabulate(part), 0.0

    def plus_matrix(self, name: str, matrix: sp.csr_array) -> Self | None:
        """The loops include any multiple of the mass matrix."""
        mass = self._mass
        multiple = matrix.sum() / mass.sum() if mass.nnz else 0.0
        if name != self.field or abs(matrix - multiple * mass).sum() > 1e-13 * abs(matrix).sum():
            return None
        fused = copy(self)
        fused._rate = -float(multiple)
        return fused

    def add_product(self, at: Moment, y: Floats, factor: float, out: Floats) -> None:
        y = y if factor == -1 else -factor * y
        self._kernels.explicit(*self._mesh, at[VELOCITY], y, self._rate, out)

    def add_transposed_product(self, at: Moment, p: Floats, factor: float, out: Floats) -> None:
        p = p if factor == -1 else -factor * p
        self._kernels.explicit_transposed(*self._mesh, at[VELOCITY], p, self._rate, out)

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        if name == VELOCITY:
            y = at[self.field] if factor == -1 else -factor * at[self.field]
            self._kernels.explicit(*self._mesh, direction, y, 0.0, out)
        else:
            self.add_product(at, direction, factor, out)

    def add_velocity_duals(self, pairs: Pairs, factor: float, out: Floats) -> None:
        for at, p in pairs:
            self._kernels.add_pairing(*self._mesh, at[self.field], p, factor, out)

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        return self._form.matrix(at, name)
