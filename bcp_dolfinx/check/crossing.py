"""The volume that a flow takes through each facet of the boundary."""

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.physics.stability import Flow
from bcp_dolfinx.space.quadrature import node_fluxes


class Crossing:
    """Volume rates, outwards. `add` is collective in space, and the rest on all ranks."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        self._discrete, domain, part = discrete, discrete.domain, discrete.part
        rows = np.flatnonzero(domain.unconstrained | domain.through_flow)
        self._is_closed = not rows.size
        self._rows = rows[np.isin(domain.levels.cell_of_boundary[rows], part.coarse_cells)]
        self._nodes = part.local_index[domain.levels.keys_of(domain.mesh.boundary[self._rows])]
        shapes = domain.mesh.simplices(domain.mesh.boundary[self._rows])
        self._fluxes = node_fluxes(shapes, domain.normals[self._rows], discrete.operators.degree)
        self._rates = np.zeros((3, len(domain.entry)))

    def add(self, flow: Flow, steps: range) -> None:
        discrete, rows, count = self._discrete, self._rows, self._discrete.timeline.count
        for step in () if self._is_closed else steps:
            velocity = flow(step).reshape(-1, discrete.part.dimension)
            across = np.vecdot(velocity[self._nodes], self._fluxes)
            self._rates[0, rows] += across.sum(axis=1) / count
            self._rates[1, rows] = across.sum(axis=1) * (step == count)
            self._rates[2, rows] += np.abs(across).sum(axis=1) / count

    def by_facet(self) -> Floats:
        """The net mean over the run, the net rate in the last step, and the gross mean."""
        return self._discrete.grid.ranks.sum(self._rates)

    def by_quantity(self) -> dict[str, float]:
        """The net rate that goes with each flux quantity."""
        domain, (mean, last, _) = self._discrete.domain, self.by_facet()
        return {
            one.name: float(
                (last if one.when == "end" else mean)[domain.place_of_quantity(i)[0]].sum()
            )
            for i, one in enumerate(domain.problem.quantity)
            if one.of == "flux"
        }
