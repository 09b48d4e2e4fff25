"""A function's values at the nodes of each cell, chosen to keep its integral over the cell."""

import numpy as np

from bcp_dolfinx.arrays import Floats

from . import rules
from .adaptive import BLOCK, integrate
from .integrand import Integrand
from .patch import Patch

_LEEWAY = 0.05  # of a cell's own range, which smooth data may leave by the element's error


class CellValues:
    """The L² projection in each cell alone."""

    def __init__(self, integrand: Integrand, patch: Patch) -> None:
        means, self.low, self.high = integrate(integrand, patch.simplices, patch.basis)
        nodes = rules.nodes(patch.dimension)
        step = BLOCK // len(nodes)
        for cells in (slice(first, first + step) for first in range(0, len(means), step)):
            at_nodes = integrand.at(patch.simplices[cells].at(nodes))
            self.low[cells] = np.minimum(self.low[cells], at_nodes.min(axis=1))
            self.high[cells] = np.maximum(self.high[cells], at_nodes.max(axis=1))
        mass = rules.mass(patch.dimension, patch.degree)
        self.totals: Floats = patch.integrals(means).sum(axis=1)
        """The integral over each cell."""
        self._mean = means.sum(axis=1, keepdims=True)
        self._swing = means @ np.linalg.inv(mass) - self._mean
        # A quadratic node has the same share of each of its cells, though not a positive one.
        shares = mass.sum(axis=1) if patch.degree == 1 else np.ones(len(nodes))
        self.weights: Floats = np.outer(patch.measures, shares)
        """An average with these weights, at each node, keeps the total on plain cells."""

    def within(self, lowest: float, highest: float) -> Floats:
        """Drawn towards each cell's mean until they respect both these bounds and its own."""
        leeway = _LEEWAY * (self.high - self.low)
        low = np.maximum(self.low - leeway, lowest)[:, None]
        high = np.minimum(self.high + leeway, highest)[:, None]
        room = np.where(self._swing > 0, high - self._mean, self._mean - low).clip(0)
        size = np.abs(self._swing)
        factor = np.divide(room, size, out=np.ones_like(room), where=size > room)
        values = self._mean + factor.min(axis=1, keepdims=True) * self._swing
        return np.asarray(values.clip(low, high))
