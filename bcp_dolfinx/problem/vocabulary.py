"""Everything that a formula can name or do. A formula can reach nothing beyond these tables."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .example2_flow import example2_ux, example2_uy

COORDINATES = ("x", "y", "z")
VARIABLES = (*COORDINATES, "t")
STATE = "state"  # not reserved: a parameter of this name hides it
FLOW_WORDS = ("speed", "u_x", "u_y", "u_z", "pressure")  # in a quantity's field; hidden likewise
CONSTANTS = {"pi": math.pi, "e": math.e}


class Operation(NamedTuple):
    arity: int
    apply: Callable[..., Any]


def _as_number(test: np.ufunc) -> Operation:
    """A test that gives 1.0 or 0.0, since NumPy's booleans add as a logical or."""
    return Operation(test.nin, lambda *values: test(*values).astype(np.float64))


def _erf(value: Any) -> Any:
    from scipy.special import erf  # slow to import, and rarely needed

    return erf(value)


_NAMED_AS_IN_NUMPY = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh"),
    *("arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh", "arctanh"),
    *("exp", "log", "log2", "log10", "sqrt", "cbrt", "pow", "hypot"),
    *("abs", "sign", "floor", "ceil", "mod", "minimum", "maximum"),
)

FUNCTIONS = {
    **{name: Operation(getattr(np, name).nin, getattr(np, name)) for name in _NAMED_AS_IN_NUMPY},
    "ln": Operation(1, np.log),
    "erf": Operation(1, _erf),
    "min": Operation(2, np.minimum),
    "max": Operation(2, np.maximum),
    "clip": Operation(3, np.clip),
    "where": Operation(3, np.where),
    "example2_ux": Operation(2, example2_ux),
    "example2_uy": Operation(2, example2_uy),
}

OPERATIONS = FUNCTIONS | {
    "+": Operation(2, np.add),
    "-": Operation(2, np.subtract),
    "*": Operation(2, np.multiply),
    "/": Operation(2, np.divide),
    "^": Operation(2, np.power),
    "negate": Operation(1, np.negative),
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    ">": _as_number(np.greater),
    ">=": _as_number(np.greater_equal),
    "==": _as_number(np.equal),
    "!=": _as_number(np.not_equal),
    "and": _as_number(np.logical_and),
    "or": _as_number(np.logical_or),
    "not": _as_number(np.logical_not),
}

# Piecewise constant, and so without a useful derivative.
JUMPS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "sign", "floor", "ceil")
NO_DERIVATIVE = ("floor", "ceil", "mod", "example2_ux", "example2_uy")

RESERVED = frozenset({*VARIABLES, *CONSTANTS, *FUNCTIONS, "and", "or", "not"})
