"""The `geometry` doubt: straight facets stand for a curve, and the figures depend on that.

The run is replayed on its own cells, with their vertices moved so that the facets lie as much
outside the curve as inside it. That gives the curve's figures to first order, with no new forms.
"""

import math

from bcp_dolfinx.check.doubt import TOLERANCE, Doubt
from bcp_dolfinx.check.refinement import Comparison
from bcp_dolfinx.mesh.polygon import of_true_size, refined_alike, turning, with_true_shape
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.model.planned import PlannedProblem

# Facets that turn by θ leave out θ²/6 of a disc. No figure is taken to be 100 times as sensitive.
_SENSITIVITY = 100 / 6


def rounded_mesh(planned: PlannedProblem) -> SimplexMesh | None:
    """The coarse mesh to replay on. None if it follows its curves, or they cannot matter."""
    problem, mesh = planned.problem, planned.mesh
    if problem.mesh.cells is not None or mesh.curved is not None:
        return None
    mesh = with_true_shape(mesh)
    if _SENSITIVITY * turning(mesh) ** 2 < (problem.solver.accuracy or TOLERANCE):
        return None
    return of_true_size(refined_alike(mesh, problem.mesh.refine))


def geometry_doubt(comparison: Comparison) -> Doubt | None:
    """From the replay on `rounded_mesh`."""
    if not comparison.tolerance < comparison.change < math.inf:
        return None
    cure = {"mesh.curved": True} | (
        {"mesh.degree": 2} if comparison.problem.mesh.degree < 2 else {}
    )
    text = f"if the mesh's straight facets stand for a curve, then on it {comparison.finding()}."
    return Doubt("geometry", text, cure)
