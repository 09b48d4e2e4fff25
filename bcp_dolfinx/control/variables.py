"""All the variables of a problem, as the flat array that a control carries beside its flow."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.design import SHARPNESS
from bcp_dolfinx.control.space import shared_unknowns
from bcp_dolfinx.control.variable import LinearElements, Variable
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.space.operators import Operators


class Physical(NamedTuple):
    """What the model sees of the variables."""

    values: Floats
    slopes: list[Floats | float]
    """Of each variable's sharpening."""


class Variables:
    """A flat array is one variable's rows after another's. Methods are collective.

    Attributes:
        unknowns: of a flat array. Their keys are places in the like array for the whole mesh.
        stage: of the sharpening, or None if values are physical as they stand, as in a simulation.
    """

    def __init__(self, operators: Operators, *, are_physical: bool) -> None:
        count = len(operators.domain.problem.variable)
        linear = LinearElements(operators) if count else None
        self.blocks = [Variable(index, operators, linear) for index in range(count) if linear]
        self.stage: int | None = None if are_physical else 0
        self.last_stage = (len(SHARPNESS) - 1) * any(block.entry.sharp for block in self)
        self._ends = [0, *accumulate(math.prod(block.shape) for block in self)]
        self.size, self.whole_size = self._ends[-1], 0
        none = shared_unknowns(operators.grid, 0)
        columns = [(none.keys, none.owned, none.shared, none.active)]
        for block in self:
            rows, width = block.shape
            one = block.unknowns.take(np.tile(np.arange(width), rows))
            first = self.whole_size + block.whole_width * np.repeat(np.arange(rows), width)
            columns.append((first + one.keys, one.owned, one.shared, one.active))
            self.whole_size += rows * block.whole_width
        self.unknowns = Unknowns(operators.grid, *map(np.concatenate, zip(*columns, strict=True)))

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.blocks)

    def __len__(self) -> int:
        return len(self.blocks)

    def parts(self, flat: Floats) -> list[Floats]:
        """Views, each in its variable's shape."""
        ends = self._ends
        return [flat[ends[i] : ends[i + 1]].reshape(one.shape) for i, one in enumerate(self)]

    def by_name(self, flat: Floats) -> dict[str, Floats]:
        return {block.name: part for block, part in zip(self, self.parts(flat), strict=True)}

    def joined(self, values: Mapping[str, Floats]) -> Floats:
        """From (intervals, nodes) arrays by name. A variable that is left out has its start."""
        return self.each(lambda block: block.masked(values.get(block.name, block.start)))

    def each(self, apply: Callable[..., Floats | float], *flats: Floats) -> Floats:
        """`apply(variable, its part of each array)`, for all variables, as one flat array."""
        out = np.empty(self.size)
        for block, result, *given in zip(self, *map(self.parts, (out, *flats)), strict=True):
            result[:] = apply(block, *given)
        return out

    def physical(self, flat: Floats) -> Physical:
        if self.stage is None:
            return Physical(flat, [])
        out, slopes = np.empty(self.size), []
        for block, result, given in zip(self, self.parts(out), self.parts(flat), strict=True):
            result[:], slope = block.design.physical(given, SHARPNESS[self.stage])
            slopes.append(slope)
        return Physical(out, slopes)

    def tangent(self, at: Physical, direction: Floats) -> Floats:
        """The derivative of `physical` in a direction."""
        if not at.slopes:
            return direction
        slopes = iter(at.slopes)
        return self.each(lambda block, part: block.design.tangent(part, next(slopes)), direction)

    def adjoint(self, at: Physical, dual: Floats) -> Floats:
        """The transpose of `tangent`."""
        if not at.slopes:
            return dual
        slopes = iter(at.slopes)
        return self.each(lambda block, part: block.design.adjoint(part, next(slopes)), dual)
