"""Parses a formula into a flat list of steps, each of which uses only earlier ones.

A repeated subexpression becomes one step, and a constant one becomes a number. The list is
evaluated by a loop, so a long formula cannot overflow the stack.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.errors import InputError

from .messages import shown, suggestion
from .tokens import Token, error_at, tokenize
from .vocabulary import CONSTANTS, FLOW_WORDS, FUNCTIONS, OPERATIONS, STATE, VARIABLES

MAX_NESTING = 50

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_PRECEDENCE = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], _COMPARISON),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/", _PRODUCT),
    "^": _POWER,
}
_DIGITS_ROUND_COMMA = re.compile(r"(?<=[0-9]),[0-9]")
_DECIMAL_COMMA = "write decimals with a point, and no separator between thousands"
_NAMES_FOR_THE_STATE = ("T", "c", "C", "u", "θ", "theta", "temperature", "concentration")
_STATE_ADVICE = (
    "; a source or a flux calls the equation's unknown 'state', and a boundary exchanges with "
    "its surroundings through the keys transfer and ambient. Time is 't', and constants go under "
    "[parameters]"
)


class Step(NamedTuple):
    operation: str  # "number", a word that is read, or a key of OPERATIONS
    operands: tuple[int, ...] = ()  # indices of earlier steps
    value: float = 0.0  # of a number


def parse(
    formula: str, parameters: Mapping[str, float], names: Mapping[str, str]
) -> tuple[Step, ...]:
    """The steps that compute the formula; the last one gives its value.

    `names` maps further words to the fields or variables for which they stand.
    """
    if not formula:
        raise InputError("the formula is empty")
    parser = _Parser(formula, parameters, names)
    result = parser.expression()
    parser.expect("")
    return tuple(parser.steps[: result + 1])


class _Parser:
    """Precedence climbing. Each method that reads an expression returns the index of its step."""

    def __init__(
        self, formula: str, parameters: Mapping[str, float], names: Mapping[str, str]
    ) -> None:
        self.formula = formula
        self.parameters = parameters
        self.names = names
        self.pending = tokenize(formula)[::-1]
        self.steps: list[Step] = []
        self.index_of: dict[str, int] = {}
        self.depth = 0

    @property
    def ahead(self) -> Token:
        return self.pending[-1]

    def expression(self, weakest: int = _OR) -> int:
        """Read operands for as long as their operators bind at least as tightly as `weakest`."""
        left = self.operand()
        while (precedence := _PRECEDENCE.get(self.ahead.text, 0)) >= weakest:
            if precedence == _COMPARISON:
                left = self.comparisons(left)
            else:
                operator = self.pending.pop().text
                right = self.nested(_POWER) if operator == "^" else self.expression(precedence + 1)
                left = self.apply(operator, left, right)
        return left

    def nested(self, weakest: int = _OR) -> int:
        """Read what a bracket, a sign or a power encloses: the only ways to recurse unboundedly."""
        if self.depth == MAX_NESTING:
            raise self.error(self.ahead, f"the formula is nested over {MAX_NESTING} levels deep")
        self.depth += 1
        inner = self.expression(weakest)
        self.depth -= 1
        return inner

    def comparisons(self, left: int) -> int:
        """Read a chain such as 0 < x <= 1, which holds where each of its links does."""
        chain = None
        while _PRECEDENCE.get(self.ahead.text) == _COMPARISON:
            operator = self.pending.pop().text
            right = self.expression(_SUM)
            link = self.apply(operator, left, right)
            chain = link if chain is None else self.apply("and", chain, link)
            left = right
        return left if chain is None else chain

    def operand(self) -> int:
        token = self.pending.pop()
        match token.kind, token.text:
            case "number", text:
                if math.isinf(float(text)):
                    raise self.error(token, "this number is too large")
                return self.record(Step("number", value=float(text)))
            case "name", _:
                return self.named(token)
            case _, "(":
                inner = self.nested()
                self.expect(")")
                return inner
            case _, "+":
                return self.nested(_SIGN)
            case _, "-":
                return self.apply("negate", self.nested(_SIGN))
            case _, "not":
                return self.apply("not", self.nested(_NOT))
        found = repr(token.text) if token.text else "the end of the formula"
        advice = "; write abs(x) for |x|" if token.text == "or" else ""
        raise self.error(token, f"expected a number, a name or '(', but found {found}{advice}")

    def named(self, token: Token) -> int:
        name = token.text
        if name in VARIABLES:
            return self.record(Step(name))
        if name in self.parameters:
            return self.record(Step("number", value=self.parameters[name]))
        if name == STATE or name in self.names:
            return self.record(Step(self.names.get(name, name)))
        if name in CONSTANTS:
            return self.record(Step("number", value=CONSTANTS[name]))
        if name.lower() in FUNCTIONS:
            return self.call(token)
        own = [*self.parameters, *self.names]
        hint = suggestion(name, [*VARIABLES, STATE, *CONSTANTS, *own, *FUNCTIONS])
        if self.ahead.text == "(":
            raise self.error(token, f"unknown function {shown(name)}{hint}")
        declared = [word for word in self.names if word != STATE and word not in FLOW_WORDS]
        if declared:
            hint = hint or f"; the species and variables are {shown(declared)}"
        elif name in _NAMES_FOR_THE_STATE:
            hint = _STATE_ADVICE + suggestion(name, self.parameters)
        if name in FLOW_WORDS:
            hint = "; only a quantity's field may use the flow" + suggestion(name, own)
        hint = hint or "; use x, y, z, t, pi, e or a name from [parameters]"
        raise self.error(token, f"unknown name {shown(name)}{hint}")

    def call(self, token: Token) -> int:
        name = token.text.lower()
        if self.ahead.text != "(":
            raise self.error(self.ahead, f"{name} needs brackets right after it: {name}(...)")
        self.pending.pop()
        arguments = [self.nested()]
        while self.ahead.text == ",":
            self.pending.pop()
            arguments.append(self.nested())
        end = self.expect(")").position
        arity = FUNCTIONS[name].arity
        if len(arguments) == arity:
            return self.apply(name, *arguments)
        message = f"{name} takes {arity} argument{'s' * (arity > 1)}, not {len(arguments)}"
        comma = _DIGITS_ROUND_COMMA.search(self.formula, token.position, end)
        if comma and len(arguments) > arity:
            raise error_at(self.formula, comma.start(), f"{message}; {_DECIMAL_COMMA}")
        raise self.error(token, message)

    def expect(self, closing: str) -> Token:
        """Read the bracket, or the end, that must follow a complete expression."""
        token = self.pending.pop()
        if token.text == closing:
            return token
        if token.kind == "end":
            raise self.error(token, "a closing bracket is missing")
        if token.text == ")":
            raise self.error(token, "this bracket closes nothing")
        if token.text == ",":
            raise self.error(token, f"unexpected comma; {_DECIMAL_COMMA}")
        raise self.error(token, "an operator is missing here; write products with *, as in 2*x")

    def apply(self, operation: str, *operands: int) -> int:
        inputs = [self.steps[index] for index in operands]
        if any(step.operation != "number" for step in inputs):
            return self.record(Step(operation, operands))
        with np.errstate(all="ignore"):
            value = OPERATIONS[operation].apply(*(step.value for step in inputs))
        return self.record(Step("number", value=float(value)))

    def record(self, step: Step) -> int:
        # Keyed by repr, which tells 0.0 from -0.0 where == does not.
        index = self.index_of.setdefault(repr(step), len(self.steps))
        if index == len(self.steps):
            self.steps.append(step)
        return index

    def error(self, token: Token, message: str) -> InputError:
        return error_at(self.formula, token.position, message)
