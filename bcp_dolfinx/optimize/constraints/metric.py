"""The inner product in which a limited search measures its steps.

It follows the Hessian of the limits, so that iteration counts do not grow with the mesh.
This is its part in space, which is the same in each interval.
"""

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import InnerProduct, MeanFlow
from bcp_dolfinx.optimize.constraints.rows import Rows
from bcp_dolfinx.runtime.series import Series


class Metric:
    def __init__(self, rows: Rows, product: InnerProduct, mean_flow: MeanFlow | None) -> None:
        self._rows, self._product, self._mean_flow = rows, product, mean_flow
        self.own_limit = product.own_limit

    def lower(self, primal: Series) -> Series:
        return self._rows.mapped(self._product.apply, primal, self._rows.durations)

    def riesz(self, dual: Series) -> Series:
        return self._rows.mapped(self._projected, dual, 1 / self._rows.durations)

    def _projected(self, duals: Floats) -> Floats:
        out = np.empty(duals.shape)
        self._product.project(duals, out)
        if self._mean_flow is not None:
            self._mean_flow.remove(out)
        return out
