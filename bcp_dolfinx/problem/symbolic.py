"""A formula in the fields as a UFL expression, so that its derivatives can be derived."""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any

from bcp_dolfinx.errors import InputError

from .formula import Formula
from .steps import dependents
from .vocabulary import NO_DERIVATIVE, STATE

_MAX_EXACT_POWER = 100


def require_derivative(formula: Formula, names: Collection[str]) -> None:
    """Raise an InputError if UFL could not differentiate the formula by these names."""
    for index in sorted(dependents(formula.steps, names)):
        if (function := formula.steps[index].operation) in NO_DERIVATIVE:
            name = min(name for name in formula.part(index).names if name in names)
            applied_to = "the state" if name == STATE else name
            raise InputError(
                f"{function} cannot be applied to {applied_to}, since it has no derivative"
            )


def to_ufl(
    formula: Formula, symbols: Mapping[str, Any], coefficient: Callable[[Formula], Any]
) -> Any:
    """The formula as a UFL expression.

    Args:
        formula: what to convert.
        symbols: the expressions that stand for some of its names.
        coefficient: gives the expression for each largest part that is free of those names.
    """
    require_derivative(formula, symbols)
    steps = formula.steps
    if not (on_symbols := dependents(steps, symbols)):
        return coefficient(formula)
    known: dict[int, Any] = {}

    def value(index: int) -> Any:
        if index not in known:
            known[index] = coefficient(formula.part(index))
        return known[index]

    for index in sorted(on_symbols):
        name, operands, _ = steps[index]
        if not operands:
            known[index] = symbols[name]
        elif name in ("^", "pow") and (power := _whole(formula, operands[1])) is not None:
            # Only a literal power has derivatives that are finite wherever the base is 0.
            known[index] = value(operands[0]) ** power
        else:
            known[index] = _operations()[name](*map(value, operands))
    return known[len(steps) - 1]


def _whole(formula: Formula, index: int) -> int | None:
    name, _, number = formula.steps[index]
    is_whole = name == "number" and number.is_integer() and abs(number) <= _MAX_EXACT_POWER
    return int(number) if is_whole else None


@cache
def _operations() -> dict[str, Callable[..., Any]]:
    import ufl

    def test(holds: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *values: ufl.conditional(holds(*values), 1.0, 0.0)

    def asinh(a: Any) -> Any:
        sign = ufl.conditional(ufl.lt(a, 0), -1.0, 1.0)  # avoids cancellation
        return sign * ufl.ln(sign * a + ufl.sqrt(a**2 + 1))

    inverses = {
        **{name: getattr(ufl, name) for name in ("asin", "acos", "atan", "atan2")},
        "asinh": asinh,
        "acosh": lambda a: ufl.ln(a + ufl.sqrt(a**2 - 1)),
        "atanh": lambda a: ufl.ln((1 + a) / (1 - a)) / 2,
    }
    same_name = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "ln", "sqrt", "erf", "sign")
    comparisons = {"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne}
    return {
        **{name: getattr(ufl, name) for name in same_name},
        **inverses,
        **{f"arc{name[1:]}": inverse for name, inverse in inverses.items()},
        **{symbol: test(holds) for symbol, holds in comparisons.items()},
        **dict.fromkeys(["^", "pow"], operator.pow),
        **dict.fromkeys(["min", "minimum"], ufl.min_value),
        **dict.fromkeys(["max", "maximum"], ufl.max_value),
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "negate": operator.neg,
        "abs": abs,
        "log": ufl.ln,
        "log2": lambda a: ufl.ln(a) / math.log(2),
        "log10": lambda a: ufl.ln(a) / math.log(10),
        "cbrt": lambda a: ufl.sign(a) * abs(a) ** (1 / 3),
        "hypot": lambda a, b: ufl.sqrt(a**2 + b**2),
        "clip": lambda a, low, high: ufl.min_value(ufl.max_value(a, low), high),
        "where": lambda holds, a, b: ufl.conditional(ufl.ne(holds, 0), a, b),
        "and": test(lambda a, b: ufl.And(ufl.ne(a, 0), ufl.ne(b, 0))),
        "or": test(lambda a, b: ufl.Or(ufl.ne(a, 0), ufl.ne(b, 0))),
        "not": test(lambda a: ufl.eq(a, 0)),
    }
