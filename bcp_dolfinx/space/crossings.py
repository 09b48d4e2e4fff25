"""Which coarse facets of the boundary a given velocity crosses, and which it only grazes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.levels import Levels
from bcp_dolfinx.mesh.polygon import refined_alike, with_true_shape
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.sources import Sampler
from bcp_dolfinx.problem import Field, Formula, Problem, components

# A flow along a curved wall crosses its straight facets at about this angle.
_GRAZING = 0.05
# In 3D it may meet the middle of one at this angle, but then enters as well as leaves by it.
_GRAZING_IN_3D = 0.25
_NEGLIGIBLE = 1e-3


@dataclass
class Crossings:
    """Masks run over the rows of the boundary. Not collective.

    Attributes:
        says_what_enters: where the file gives a value or an inflow.
        is_unsaid: where it gives no condition at all.
    """

    problem: Problem
    levels: Levels
    sampler: Sampler
    says_what_enters: Mask
    is_unsaid: Mask

    @cached_property
    def _true_mesh(self) -> SimplexMesh:
        """As it would be if it followed the curves that its straight facets stand for."""
        if self.levels.coarse.curved is not None:
            return self.levels.coarse
        return refined_alike(with_true_shape(self.levels.given), self.levels.refinements)

    def of(self, velocity: tuple[Field, ...], rows: Indices) -> Mask:
        """For each of these rows, whether it is crossed at some time."""
        crosses = self._crosses_facets(velocity, rows, self.levels.coarse)
        # With nothing said of what comes in, it may only be following a curve.
        unsaid = crosses & self.is_unsaid[rows] & (self.problem.defaults == "physical")
        if unsaid.any():
            crosses[unsaid] = self._crosses_facets(velocity, rows, self._true_mesh)[unsaid]
        return crosses

    def _crosses_facets(
        self, velocity: tuple[Field, ...], rows: Indices, shape: SimplexMesh
    ) -> Mask:
        mesh, levels = self.levels.coarse, self.levels
        middles, normals = shape.middles(mesh.boundary[rows])
        inner = mesh.cells[levels.cell_of_boundary[rows]]
        corners = shape.points[mesh.boundary[rows]].swapaxes(0, 1)
        points = np.vstack([middles, mesh.points[inner].mean(axis=1), *corners])
        fields = components(velocity, mesh.dimension)
        parts = [self._probed(field, points) for field in fields]
        steady = all(map(self.sampler.is_steady, fields))
        across, one_way, speeds = np.zeros((3, len(rows)))
        for time in [0.0] if steady else self.problem.time.end * (np.arange(61) + 0.382) / 61:
            values = np.column_stack([part(time) for part in parts]).reshape(-1, *normals.shape)
            middle, _, *outer = np.vecdot(values, normals)
            turns = (np.min(middle * outer, axis=0) < -(middle**2) / 2) & (mesh.dimension == 3)
            across = np.maximum(across, np.abs(middle))
            one_way = np.maximum(one_way, np.abs(middle) * ~turns)
            speeds = np.maximum(speeds, np.linalg.norm(values[:2], axis=2).max(axis=0))
        # Where the file says what comes in, any flux counts.
        says = self.says_what_enters[rows]
        beyond = np.maximum(one_way - _GRAZING * speeds, across - _GRAZING_IN_3D * speeds)
        return np.where(says, across > 1e-9 * speeds.max(), beyond > _NEGLIGIBLE * speeds.max())

    def _probed(self, field: Field, points: Floats) -> Callable[[float], Floats]:
        """With any variables at values that are nothing special."""
        if not (isinstance(field, Formula) and field.names):
            return self.sampler.at(field, points)
        named = {}
        for one in self.problem.variable:
            start = (isinstance(one.start, Formula) and one.start.constant) or 0.618
            named[one.name] = np.dot(one.range, [0.382, 0.618]) if one.range else start
        values = field.on(points)
        return lambda time: np.nan_to_num(values.value(time, named))
