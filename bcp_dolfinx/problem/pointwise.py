"""The values of a formula at fixed points, and their partial derivatives by a reverse pass."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError

from .parser import Step
from .steps import dependents
from .vocabulary import COORDINATES, JUMPS, OPERATIONS

type Named = Mapping[str, Floats | float]

_NOTHING: Named = MappingProxyType({})


class PointValues:
    """A formula on n points. What depends on neither time nor names is computed once.

    `named` gives each name that the formula reads, as a number or as n values.
    """

    def __init__(self, steps: Sequence[Step], names: Collection[str], points: Floats) -> None:
        columns = np.array(np.transpose(points), dtype=np.float64, order="C")
        self._steps, self._names, self._count = steps, names, columns.shape[1]
        changing = dependents(steps, {"t", *names})
        fixed = [index for index in range(len(steps)) if index not in changing]
        self._changing, self._active = sorted(changing), dependents(steps, names)
        self._last_use = {j: i for i in fixed + self._changing for j in steps[i].operands}
        coordinates = dict(zip(COORDINATES, columns, strict=False))
        self._known = run(steps, fixed, coordinates, {}, self._last_use)

    def value(self, time: float, named: Named = _NOTHING) -> Floats:
        """The n values. They may be infinite or NaN, and may be shared, so they are read-only."""
        values = self._spread(self._forward(time, named, self._last_use)[len(self._steps) - 1])
        values = values.view()  # the formula may be a bare name, and this the caller's array
        values.flags.writeable = False
        return values

    def partials(self, time: float, named: Named) -> dict[str, Floats]:
        """For each name, the derivative of the value at each point by the name's value there.

        At a kink it is that of the branch that is taken. A branch that is not may be undefined.
        """
        values = self._forward(time, named, {})
        adjoints: dict[int, Any] = {len(self._steps) - 1: 1.0}
        found: dict[str, Any] = dict.fromkeys(self._names, 0.0)
        with np.errstate(all="ignore"):
            for index in sorted(self._active, reverse=True):
                if (adjoint := adjoints.pop(index, None)) is None:
                    continue
                operation, operands, _ = self._steps[index]
                if not operands:
                    found[operation] = adjoint
                for operand, slope in self._slopes(index, values):
                    adjoints[operand] = adjoints.get(operand, 0.0) + _product(adjoint, slope)
        return {name: self._spread(partial) for name, partial in found.items()}

    def _forward(self, time: float, named: Named, last_use: Mapping[int, int]) -> dict[int, Any]:
        words = {name: np.asarray(named[name], dtype=np.float64) for name in self._names}
        given = words | {"t": np.float64(time)}
        return run(self._steps, self._changing, given, dict(self._known), last_use)

    def _slopes(self, index: int, values: Mapping[int, Any]) -> list[tuple[int, Any]]:
        """The derivatives of a step by those of its operands that depend on a name."""
        operation, operands, _ = self._steps[index]
        if not operands or operation in JUMPS:
            return []
        result, inputs = values[index], [values[i] for i in operands]
        places = [k for k, operand in enumerate(operands) if operand in self._active]
        if operation in _SELECTIONS:
            # At a tie the first operand that can move is taken, so max(0, q) can leave q = 0.
            slopes, is_open = [], np.True_
            for k in places:
                slopes.append((operands[k], 1.0 * (is_open & (inputs[k] == result))))
                is_open = is_open & (inputs[k] != result)
            return slopes
        if operation not in _SLOPES:
            raise InputError(f"{operation} has no derivative")
        return [(operands[k], _SLOPES[operation][k](result, *inputs)) for k in places]

    def _spread(self, values: Any) -> Floats:
        array = np.asarray(values, dtype=np.float64)
        return array if array.shape == (self._count,) else np.full(self._count, array)


def run(
    steps: Sequence[Step],
    indices: Iterable[int],
    words: Mapping[str, Any],
    values: dict[int, Any],
    last_use: Mapping[int, int],
) -> dict[int, Any]:
    """Add these steps' results to `values`, dropping each array after its last use."""
    with np.errstate(all="ignore"):
        for index in indices:
            operation, operands, number = steps[index]
            if not operands:
                values[index] = np.float64(number) if operation == "number" else words[operation]
                continue
            values[index] = OPERATIONS[operation].apply(*[values[i] for i in operands])
            for operand in operands:
                if last_use.get(operand) == index:
                    values.pop(operand, None)
    return values


def _product(a: Any, b: Any) -> Any:
    """In which 0 wins over an infinite or undefined factor."""
    product = a * b
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product


_SELECTIONS = ("min", "max", "minimum", "maximum", "clip")

# For each operand, the derivative by it, from the result r and the operands.
_SLOPES: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda r, a, b: 1.0, lambda r, a, b: 1.0),
    "-": (lambda r, a, b: 1.0, lambda r, a, b: -1.0),
    "*": (lambda r, a, b: b, lambda r, a, b: a),
    "/": (lambda r, a, b: 1 / b, lambda r, a, b: -r / b),
    "^": (lambda r, a, b: _product(b, a ** (b - 1)), lambda r, a, b: _product(r, np.log(a))),
    "negate": (lambda r, a: -1.0,),
    "abs": (lambda r, a: np.sign(a),),
    "sin": (lambda r, a: np.cos(a),),
    "cos": (lambda r, a: -np.sin(a),),
    "tan": (lambda r, a: 1 + r * r,),
    "sinh": (lambda r, a: np.cosh(a),),
    "cosh": (lambda r, a: np.sinh(a),),
    "tanh": (lambda r, a: 1 - r * r,),
    "asin": (lambda r, a: 1 / np.sqrt(1 - a * a),),
    "acos": (lambda r, a: -1 / np.sqrt(1 - a * a),),
    "atan": (lambda r, a: 1 / (1 + a * a),),
    "atan2": (
        lambda r, a, b: _product(b, 1 / (a * a + b * b)),
        lambda r, a, b: _product(-a, 1 / (a * a + b * b)),
    ),
    "asinh": (lambda r, a: 1 / np.hypot(a, 1),),
    "acosh": (lambda r, a: 1 / np.sqrt(a * a - 1),),
    "atanh": (lambda r, a: 1 / (1 - a * a),),
    "exp": (lambda r, a: r,),
    "log": (lambda r, a: 1 / a,),
    "log2": (lambda r, a: 1 / (a * np.log(2)),),
    "log10": (lambda r, a: 1 / (a * np.log(10)),),
    "sqrt": (lambda r, a: 0.5 / r,),
    "cbrt": (lambda r, a: 1 / (3 * r * r),),
    "hypot": (lambda r, a, b: _product(a, 1 / r), lambda r, a, b: _product(b, 1 / r)),
    "erf": (lambda r, a: 2 / np.sqrt(np.pi) * np.exp(-a * a),),
    "mod": (lambda r, a, b: 1.0, lambda r, a, b: -np.floor_divide(a, b)),
    "where": (
        lambda r, holds, a, b: 0.0,
        lambda r, holds, a, b: 1.0 * (holds != 0),
        lambda r, holds, a, b: 1.0 * (holds == 0),
    ),
}
_SLOPES |= {"pow": _SLOPES["^"], "ln": _SLOPES["log"]}
_SLOPES |= {name: _SLOPES[f"a{name[3:]}"] for name in OPERATIONS if name.startswith("arc")}
