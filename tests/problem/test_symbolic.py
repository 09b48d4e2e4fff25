"""Formulas taken apart: by their dependence on the state, and into factors in time and space."""

import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from ufl.algorithms import expand_derivatives

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import Formula
from bcp_dolfinx.problem.symbolic import to_ufl
from bcp_dolfinx.problem.vocabulary import FUNCTIONS, NO_DERIVATIVE

POINTS = np.array([[0.3, 0.7], [0.9, 0.2], [0.55, 0.45]])


def value(formula, time=0.4):
    return formula.at(POINTS)(time)


def numeric(text, state):
    return value(Formula(text, {"state": state}))[0]


def symbolic(text, state):
    """The value and two derivatives, as UFL evaluates them."""
    variable = ufl.variable(ufl.as_ufl(state))
    expression = to_ufl(
        Formula(text), {"state": variable}, lambda part: ufl.variable(value(part)[0].item())
    )
    slope = ufl.diff(expression, variable)
    forms = expression, slope, ufl.diff(slope, variable)
    return [float(expand_derivatives(form)((0, 0))) for form in forms]


ARGUMENTS = {1: "state", 2: "state, 2*state - y", 3: "state, x, 2*state^2"}
CALLS = [
    f"{name}({'1 + ' * name.endswith('cosh')}{ARGUMENTS[function.arity]})"
    for name, function in FUNCTIONS.items()
    if name not in NO_DERIVATIVE
]
OPERATORS = [
    "state*(1 - state)/(2 + x) - -state",
    "2^state + state^1.5 + state^-2",
    "state*((state < x) + 2*(state <= 1) + 4*(state > x) + 8*(state >= 1))",
    "state*((state == x) + 2*(state != x) + 4*(not state) + 8*(state or 0) + 16*(state and x))",
    "where(state > 1, log(state - 1), state^2) + asinh(-1e9*state) + cbrt(-state)",
]


@pytest.mark.parametrize("text", CALLS + OPERATORS)
def test_ufl_agrees_with_numpy_in_value_and_slope(text):
    state, h = 0.62, 1e-6
    difference = (numeric(text, state + h) - numeric(text, state - h)) / (2 * h)
    expected = [numeric(text, state), difference]
    assert symbolic(text, state)[:2] == pytest.approx(expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("state", [-2.0, 0.0])
def test_whole_powers_are_safe_at_any_sign(state):
    expected = [state**3 + state + 1, 3 * state**2 + 1, 6 * state]
    assert symbolic("state^(6/2) + pow(state, 1) + state^0", state) == expected


def test_each_largest_part_without_the_state_is_asked_for_once():
    asked = []
    formula = Formula("floor(x + t)*state - (k + 1)*state^4/floor(x + t)", {"k": 2})
    to_ufl(
        formula,
        {"state": ufl.variable(1.0)},
        lambda part: asked.append(part.text) or ufl.variable(2.0),
    )
    assert asked == ["floor((x + t))", "3.0"]


def test_a_function_without_a_derivative_is_refused_by_name():
    with pytest.raises(InputError, match="floor cannot be applied to the state"):
        to_ufl(Formula("x*floor(2*state)"), {"state": ufl.variable(1.0)}, value)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("3", 1),
        ("3*(95 < t < 99)", 1),
        ("x*exp(t)*y/(1 + t)/(2 + x)", 1),
        ("5*(t < 1 and x < 0.5 and 2*y)", 1),
        ("exp(t)*x - y*exp(t) + 1", 2),
        ("-(x + t)*(y - t)", 3),
        ("sin(x - t)", None),
        ("1/(x + t)", None),
        ("state*t", None),
        ("*".join(f"(x + sin({k}*t))" for k in range(1, 30)), None),
    ],
)
def test_the_count_of_separated_terms(text, count):
    terms = Formula(text).separated()
    assert (terms and len(terms)) == count


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "t", "-2", "sin(x)", "exp(t)", "(t < 1)", "(not x > 0.5)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*", "and"]), inner)
        | st.builds("(-{}/{})".format, inner, st.sampled_from(["(x*t)", "3", "exp(t)"]))
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(EXPRESSIONS)
def test_separated_terms_add_up_to_the_formula(text):
    formula = Formula(text)
    terms = formula.separated()
    assert terms or "and" in text
    if terms:
        total = sum(value(time) * value(space) for time, space in terms)
        np.testing.assert_allclose(total, value(formula), atol=1e-9)
        for time, space in terms:
            assert time.variables <= {"t"}
            assert not space.depends_on_time
            np.testing.assert_array_equal(value(Formula(space.text)), value(space))
