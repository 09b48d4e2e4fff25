"""The sparsity patterns between the kinds of field that a mesh carries."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.space.operators import Operators

SCALAR, VECTOR, COARSE = "scalar", "vector", "coarse"
"""A number at each node, a vector at each, and a number at each coarse vertex."""


class Patterns:
    """Fields of different kinds are coupled throughout a coarse cell, as the pressure is."""

    def __init__(self, operators: Operators) -> None:
        self._operators, self._made = operators, dict[tuple[str, str], Pattern]()

    def __call__(self, rows: str, columns: str) -> Pattern:
        if rows == columns == SCALAR:
            return self._operators.pattern
        if (rows, columns) not in self._made:
            operators, part = self._operators, self._operators.part
            is_fine = rows == columns or operators.degree == 2
            graph = (operators.pattern if is_fine else Pattern(part.families, len(part))).graph
            graph = graph[part.coarse_vertices] if rows == COARSE else graph
            graph = graph[:, part.coarse_vertices] if columns == COARSE else graph
            shape = [operators.dimension if kind == VECTOR else 1 for kind in (rows, columns)]
            self._made[rows, columns] = Pattern.of(
                sp.kron(graph, np.ones(shape, np.float32), "csr")
            )
        return self._made[rows, columns]
