"""A formula in x, y, z, t and named fields and variables."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError

from .messages import shown
from .parser import Step, parse
from .pointwise import PointValues, run
from .steps import added, needed_for, separate, spelled_out, summands
from .vocabulary import COORDINATES, STATE, VARIABLES

_PLAIN_NUMBER = re.compile(r"-?[0-9]++(\.[0-9]++)?(e[-+]?[0-9]++)?")


@dataclass(frozen=True, init=False)
class Formula:
    """A parsed formula, with the values of any parameters built in.

    Args:
        text: the formula, or a number.
        parameters: named numbers, which hide `state` and any of `names`.
        names: the fields and variables that it may read besides `state`; or a mapping from each
            word to the name for which it stands.

    Raises:
        InputError: if the text cannot be read, or is a constant that is not finite.
    """

    text: str
    steps: tuple[Step, ...] = field(repr=False, compare=False)
    _signature: str = field(repr=False)  # compares equal even if a step holds NaN

    def __init__(
        self,
        text: str | float,
        parameters: Mapping[str, float] | None = None,
        names: Collection[str] = (),
    ) -> None:
        text = str(text).strip()
        words = names if isinstance(names, Mapping) else {name: name for name in names}
        steps = parse(text, parameters or {}, words)
        if _PLAIN_NUMBER.fullmatch(text):
            text = repr(float(text))  # so that "0" and 0 are the same formula
        vars(self).update(text=text, steps=steps, _signature=repr(steps))
        if self.constant is not None and not math.isfinite(self.constant):
            raise InputError(f"{shown(text)} is not finite: it evaluates to {self.constant}")

    @classmethod
    def _from_steps(cls, steps: tuple[Step, ...]) -> "Formula":
        formula = cls.__new__(cls)
        vars(formula).update(text=spelled_out(steps), steps=steps, _signature=repr(steps))
        return formula

    def part(self, index: int) -> "Formula":
        """The subexpression that this step computes."""
        return self._from_steps(needed_for(self.steps, index))

    def summands(self) -> list["Formula"]:
        """The top-level terms, with their signs."""
        return [self._from_steps(steps) for steps in summands(self.steps)]

    @classmethod
    def sum(cls, parts: Iterable["Formula"]) -> "Formula":
        """The sum of the formulas; 0 if there are none."""
        return cls._from_steps(added(part.steps for part in parts))

    def separated(self) -> list[tuple["Formula", "Formula"]] | None:
        """Formulas in time and in space whose products add up to this one, if a few do."""
        if self.names or (terms := separate(self.steps)) is None:
            return None
        return [(self._from_steps(time), self._from_steps(space)) for time, space in terms]

    @cached_property
    def names(self) -> frozenset[str]:
        """The fields, variables and words of the flow that it reads."""
        leaves = frozenset(step.operation for step in self.steps if not step.operands)
        return leaves.difference(VARIABLES, ["number"])

    @cached_property
    def variables(self) -> frozenset[str]:
        """Which of x, y, z and t occur."""
        return frozenset(step.operation for step in self.steps).intersection(VARIABLES)

    @property
    def depends_on_time(self) -> bool:
        return "t" in self.variables

    @property
    def constant(self) -> float | None:
        """The formula's value, if it has no variables."""
        last = self.steps[-1]
        return last.value if last.operation == "number" else None

    @property
    def is_zero(self) -> bool:
        return self.constant == 0

    def on(self, points: Floats) -> PointValues:
        """The formula on an (n, dimension) array of points, for many times and named values."""
        dimension = np.shape(points)[1]
        if missing := self.variables.intersection(COORDINATES[dimension:]):
            raise InputError(f"{shown(self.text)} uses {min(missing)} on a {dimension}D mesh")
        return PointValues(self.steps, self.names, points)

    def at(self, points: Floats) -> Callable[[float], Floats]:
        """The function from a time to the values at the points, of a formula without names."""
        if self.names:
            unknown = "the state" if STATE in self.names else min(self.names)
            raise InputError(f"{shown(self.text)} has no value until {unknown} is known")
        return self.on(points).value

    def evaluate(self, /, **words: Any) -> Floats:
        """The values for arrays of x, y, z, t and the names, as they broadcast."""
        indices = range(len(self.steps))
        last_use = {operand: i for i in indices for operand in self.steps[i].operands}
        values = run(self.steps, indices, words, {}, last_use)[indices[-1]]
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, words.values())))
