"""Variables that nothing bounds, and with which the cost falls for ever."""

import numpy as np

from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.optimiser import Optimiser

_GROWTH = 100.0
_PROBES = (10.0, 1e3, 1e6)
"""Multiples of the way that a variable has come."""


class Runaways:
    """A variable runs away if the cost is no higher ever further along the way that it has come.

    All methods are collective, and give a sentence for each such variable.
    """

    def __init__(self, discrete: DiscreteProblem) -> None:
        self._variables, self._ranks = discrete.variables, discrete.grid.ranks
        self._objective = discrete.objective
        self._examined = {
            index: variable.size
            for index, variable in enumerate(self._variables)
            if not (variable.entry.weight or variable.entry.range)
        }
        """How far each that is not bounded had come when it was last looked at."""

    def during(self, optimiser: Optimiser) -> list[str]:
        return self._look(optimiser, _GROWTH)

    def at_the_end(self, optimiser: Optimiser) -> list[str]:
        return self._look(optimiser, 0.0)

    def _look(self, optimiser: Optimiser, growth: float) -> list[str]:
        found, values = [], self._variables.parts(optimiser.point.control.extra)
        for index, before in self._examined.items():
            variable = self._variables.blocks[index]
            way = values[index] - variable.start
            distance = float(self._ranks.max(np.abs(way).max(initial=0)))
            if distance <= max(growth * before, variable.size):
                continue
            self._examined[index] = distance
            if (before or not growth) and self._falls_on(optimiser, index, way):
                found.append(
                    f"{variable.key}: {variable.name!r} runs away. It has moved by {distance:.3g} "
                    "from its start, and the cost is no higher however far it goes on, so there is "
                    "no optimum. Give it a range or a weight."
                )
        return found

    def _falls_on(self, optimiser: Optimiser, index: int, way: np.ndarray) -> bool:
        last = optimiser.merit_of(optimiser.point)
        for factor in _PROBES:
            control = self._objective.combine((1.0, optimiser.point.control))
            self._variables.parts(control.extra)[index][:] += factor * way
            if not (point := self._objective.evaluate(control)).stable:
                return factor > _PROBES[0]
            before, last = last, optimiser.merit_of(point)
            if last > before + max(optimiser.noise, 1e-6 * abs(before)):
                return False
        return True
