"""How large a problem is, found without building its meshes."""

import math
from dataclasses import dataclass

from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.problem import Problem


@dataclass(frozen=True)
class Sizes:
    """Of the fine mesh."""

    dimension: int
    vertices: int
    cells: int
    weighted_cells: int = 0
    """About how many coarse cells are curved or stand for rings, and so have their own matrices."""

    @classmethod
    def of_grid(cls, problem: Problem) -> "Sizes":
        counts = [count * 2 ** (problem.mesh.refine + 1) for count in problem.mesh.cells or ()]
        cells = math.factorial(len(counts)) * math.prod(counts)
        return cls(len(counts), math.prod(count + 1 for count in counts), cells)

    @classmethod
    def of_mesh(cls, problem: Problem, mesh: SimplexMesh) -> "Sizes":
        """Exact but for holes in 3D, which Euler's formula would have to know of."""
        d, vertices, cells, boundary = (
            mesh.dimension,
            *map(len, (mesh.points, mesh.cells, mesh.boundary)),
        )
        for _ in range(problem.mesh.refine + 1):
            facets = ((d + 1) * cells + boundary) // 2
            vertices += facets if d == 2 else vertices + facets - cells - 1
            cells, boundary = 2**d * cells, 2 ** (d - 1) * boundary
        curved = 0 if mesh.curved is None or problem.mesh.degree == 1 else len(mesh.curved.facets)
        curved *= {2: 2, 3: 4}[d] * 2 ** ((d - 1) * problem.mesh.refine)
        return cls(d, vertices, cells, min(cells if mesh.axisymmetric else curved, cells // 2**d))

    def interface(self, parts: int) -> float:
        """About how many vertices lie between `parts` compact parts."""
        d = self.dimension
        return float(d * (parts ** (1 / d) - 1) * self.vertices ** (1 - 1 / d))

    def factor_entries(self, parts: int) -> float:
        """About how many entries one part's factor of a scalar operator has."""
        n = max(self.vertices / parts, 2)
        return float(0.187 * n * math.log2(n) ** 2 if self.dimension == 2 else 0.95 * n**1.54)
