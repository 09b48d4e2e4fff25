"""A formula in x, y, z, t and the state, and its evaluation on a fixed set of points."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError

from .messages import shown
from .parser import Step, parse
from .steps import dependents, needed_for, separate, spelled_out
from .vocabulary import COORDINATES, OPERATIONS, STATE, VARIABLES

_PLAIN_NUMBER = re.compile(r"-?[0-9]++(\.[0-9]++)?(e[-+]?[0-9]++)?")


@dataclass(frozen=True, init=False)
class Formula:
    """A parsed formula, with the values of any parameters built in."""

    text: str
    steps: tuple[Step, ...] = field(repr=False, compare=False)
    _signature: str = field(repr=False)  # compares equal even if a step holds NaN

    def __init__(self, text: str | float, parameters: Mapping[str, float] | None = None) -> None:
        text = str(text).strip()
        steps = parse(text, parameters or {})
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

    def separated(self) -> list[tuple["Formula", "Formula"]] | None:
        """Formulas in time and in space whose products add up to this one, if a few do."""
        if self.depends_on_state or (terms := separate(self.steps)) is None:
            return None
        return [(self._from_steps(time), self._from_steps(space)) for time, space in terms]

    @property
    def variables(self) -> frozenset[str]:
        """Which of x, y, z and t occur."""
        return frozenset(step.operation for step in self.steps).intersection(VARIABLES)

    @property
    def depends_on_time(self) -> bool:
        return "t" in self.variables

    @property
    def depends_on_state(self) -> bool:
        return any(step.operation == STATE for step in self.steps)

    @property
    def constant(self) -> float | None:
        """The formula's value, if it has no variables."""
        last = self.steps[-1]
        return last.value if last.operation == "number" else None

    @property
    def is_zero(self) -> bool:
        return self.constant == 0

    def at(self, points: Floats) -> Callable[[float], Floats]:
        """The function from a time to the values at the points, an (n, dimension) array.

        All that does not depend on time is computed now. The values may be infinite or NaN,
        and may be shared between calls, so they are read-only.
        """
        columns = np.array(np.transpose(points), dtype=np.float64, order="C")
        dimension, count = columns.shape
        if missing := self.variables.intersection(COORDINATES[dimension:]):
            raise InputError(f"{shown(self.text)} uses {min(missing)} on a {dimension}D mesh")
        if self.depends_on_state:
            raise InputError(f"{shown(self.text)} has no value until the state is known")

        steady, unsteady = self._split_by_time()
        last_use = {operand: i for i in steady + unsteady for operand in self.steps[i].operands}
        coordinates = dict(zip(COORDINATES, columns, strict=False))
        known = self._run(steady, coordinates, {}, last_use)

        def values_at(time: float) -> Floats:
            result = self._run(unsteady, {"t": float(time)}, dict(known), last_use)
            values = np.asarray(result[len(self.steps) - 1])
            values = values if values.ndim else np.full(count, values)
            values.flags.writeable = False
            return values

        return values_at

    def evaluate(self, **variables: Any) -> Floats:
        """The values for arrays of any of the variables, the state included, as they broadcast."""
        indices = list(range(len(self.steps)))
        last_use = {operand: i for i in indices for operand in self.steps[i].operands}
        values = self._run(indices, variables, {}, last_use)[indices[-1]]
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, variables.values())))

    def _split_by_time(self) -> tuple[list[int], list[int]]:
        """The indices of the steps that do not depend on time, and of those that do."""
        unsteady = dependents(self.steps, ["t"])
        return [i for i in range(len(self.steps)) if i not in unsteady], sorted(unsteady)

    def _run(
        self,
        indices: list[int],
        variables: Mapping[str, Any],
        values: dict[int, Any],
        last_use: Mapping[int, int],
    ) -> dict[int, Any]:
        """Add these steps' results to `values`, dropping each array after its last use."""
        with np.errstate(all="ignore"):
            for index in indices:
                operation, operands, number = self.steps[index]
                if not operands:
                    values[index] = number if operation == "number" else variables[operation]
                    continue
                values[index] = OPERATIONS[operation].apply(*[values[i] for i in operands])
                for operand in operands:
                    if last_use[operand] == index:
                        values.pop(operand, None)
        return values
