"""Interval arithmetic on a formula: what it may do in a box, between any points that sample it.

Rounding is ignored, since the bounds only guide a quadrature.
"""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .formula import Formula
from .vocabulary import OPERATIONS

_STEEP = 4.0  # an argument that spans more takes exp, tanh or erf through a whole transition

# Between their poles, these take their extremes where each argument takes one of its own.
_MONOTONE = (
    *("+", "-", "*", "negate", "<", "<=", ">", ">=", "min", "max", "minimum", "maximum", "clip"),
    *("sinh", "tanh", "exp", "erf", "log", "ln", "log2", "log10", "sqrt", "cbrt"),
    *(f"{a}{f}" for a in ("a", "arc") for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")),
    *("sign", "floor", "ceil"),
)
_OF_MAGNITUDES = ("abs", "cosh", "hypot", "and", "or", "not")
_OF_POSITIVES = ("sqrt", "log", "ln", "log2", "log10", "^", "pow")
_JUMPS = ("<", "<=", ">", ">=", "and", "or", "not", "sign", "floor", "ceil")


class Enclosure(NamedTuple):
    """Bounds in each box; infinite where none are known, and NaN where there are no values.

    Attributes:
        hidden: how much of the variation may lie in jumps, kinks or steep transitions.
    """

    low: Any
    high: Any
    hidden: Any = 0.0

    @property
    def width(self) -> Any:
        return self.high - self.low

    @property
    def magnitude(self) -> "Enclosure":
        nearest = np.maximum(np.maximum(self.low, -self.high), 0)
        return Enclosure(nearest, np.maximum(-self.low, self.high), self.hidden)


def enclose(formula: Formula, boxes: Mapping[str, Enclosure]) -> Enclosure:
    """Over boxes given by the bounds of x, y, z, t and each name that the formula reads."""
    known: list[Enclosure] = []
    with np.errstate(all="ignore"):
        for name, operands, number in formula.steps:
            if name == "number":
                known.append(Enclosure(np.float64(number), np.float64(number)))
            else:
                known.append(
                    _apply(name, *(known[i] for i in operands)) if operands else boxes[name]
                )
    return known[-1]


def _apply(name: str, *operands: Enclosure) -> Enclosure:
    if name == "/":
        return _apply("*", operands[0], _apply("^", operands[1], Enclosure(-1.0, -1.0)))
    if name == "where":
        return _where(*operands)
    result = _bounds(name, *operands)
    if (unknown := np.isnan(result.width)).any():
        for operand in operands:  # what is defined nowhere in a box stays so
            unknown = unknown & ~np.isnan(operand.high)
        if name in _OF_POSITIVES:
            unknown = unknown & (operands[0].high >= 0)
        result = _unless(unknown, -np.inf, np.inf, result)
    if name in _JUMPS:
        return result._replace(hidden=result.width)
    hidden = _inherited(name, result, operands) + _added(name, result, operands)
    return result._replace(hidden=np.minimum(hidden, result.width) if np.any(hidden) else 0.0)


def _bounds(name: str, *operands: Enclosure) -> Enclosure:
    at_corners, a, b = partial(_at_corners, OPERATIONS[name].apply), operands[0], operands[-1]
    if name in _MONOTONE:
        return at_corners(*operands)
    if name in _OF_MAGNITUDES:
        return at_corners(*(operand.magnitude for operand in operands))
    match name:
        case "sin" | "cos":
            ends, crest = at_corners(a), np.pi / 2 if name == "sin" else 0
            low = np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, ends.low)
            return Enclosure(low, np.where(_passes(a, crest, 2 * np.pi), 1, ends.high))
        case "tan":
            return _unless(_passes(a, np.pi / 2, np.pi), -np.inf, np.inf, at_corners(a))
        case "^" | "pow":
            if np.ndim(b.low) == 0 and b.low == b.high and b.low % 2 == 0:
                return at_corners(a.magnitude, b)
            has_pole = (a.low <= 0) & (a.high >= 0) & (b.low < 0)
            return _unless(has_pole, -np.inf, np.inf, at_corners(a, b))
        case "atan2" | "arctan2":
            return _unless(_on_branch_cut(a, b), -np.pi, np.pi, at_corners(a, b))
        case "mod":
            low, high = np.minimum(b.low, 0), np.maximum(b.high, 0)
            return _unless(_wraps(a, b), low, high, at_corners(a, b))
        case "==" | "!=":
            # Of two values that vary, equality holds on no area, unless they are made of steps.
            in_steps = (a.hidden + b.hidden > 0) & (a.low <= b.high) & (b.low <= a.high)
            differ = np.float64(name == "!=")
            varies = _unless(a.width + b.width > 0, differ, differ, at_corners(a, b))
            return _unless(in_steps, 0, 1, varies)
    return Enclosure(np.float64(-np.inf), np.float64(np.inf))


def _inherited(name: str, result: Enclosure, operands: tuple[Enclosure, ...]) -> Any:
    """What becomes of the operands' hidden variation."""
    if not any(np.any(operand.hidden) for operand in operands):
        return 0.0
    if name in ("+", "-"):
        return sum(operand.hidden for operand in operands)
    if name == "*":
        return sum(
            np.where(a.hidden > 0, a.hidden * b.magnitude.high, 0)
            for a, b in (operands, operands[::-1])
        )
    share = reduce(np.fmax, (np.divide(operand.hidden, operand.width) for operand in operands))
    return np.where(share > 0, np.minimum(share, 1) * result.width, 0)


def _added(name: str, result: Enclosure, operands: tuple[Enclosure, ...]) -> Any:
    """What the operation itself may hide."""
    a, b = operands[0], operands[-1]
    match name:
        case "exp" | "tanh" | "erf" | "atan" | "arctan":
            return np.where(a.width > _STEEP, result.width, 0)
        case "min" | "max" | "minimum" | "maximum":
            return _overlap(a, b)
        case "clip":
            return _overlap(a, operands[1]) + _overlap(a, b)
        case "atan2" | "arctan2":
            return np.where(_on_branch_cut(a, b), result.width, 0)
        case "mod":
            return np.where(_wraps(a, b), result.width, 0)
    return 0.0


def _where(condition: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    low, high = np.fmin(a.low, b.low), np.fmax(a.high, b.high)
    size = condition.magnitude
    choices = [size.low > 0, size.high == 0]
    either = zip(a, b, (low, high, high - low), strict=True)
    return Enclosure(*(np.select(choices, [one, other], both) for one, other, both in either))


def _at_corners(function: Callable[..., Any], *operands: Enclosure) -> Enclosure:
    corners: list[tuple[Any, ...]] = [()]
    for low, high, _ in operands:
        ends = (low,) if np.ndim(low) == 0 and low == high else (low, high)
        corners = [(*corner, end) for corner in corners for end in ends]
    values = [function(*corner) for corner in corners]
    return Enclosure(reduce(np.minimum, values), reduce(np.maximum, values))


def _unless(exception: Any, low: Any, high: Any, usual: Enclosure) -> Enclosure:
    return Enclosure(np.where(exception, low, usual.low), np.where(exception, high, usual.high))


def _passes(a: Enclosure, phase: float, period: float) -> Any:
    return np.floor((a.high - phase) / period) >= np.ceil((a.low - phase) / period)


def _wraps(a: Enclosure, b: Enclosure) -> Any:
    return _at_corners(np.floor_divide, a, b).width != 0


def _on_branch_cut(y: Enclosure, x: Enclosure) -> Any:
    return (y.low <= 0) & (y.high >= 0) & (x.low <= 0)


def _overlap(a: Enclosure, b: Enclosure) -> Any:
    return np.maximum(np.minimum(a.high - b.low, b.high - a.low), 0)
