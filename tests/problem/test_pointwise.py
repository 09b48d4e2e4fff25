"""Formulas that read names: their values and partial derivatives at points, and their terms."""

import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import Formula, names_of
from bcp_dolfinx.problem.enclosure import Enclosure, enclose
from bcp_dolfinx.problem.symbolic import to_ufl
from bcp_dolfinx.problem.vocabulary import FUNCTIONS

POINTS = np.array([[0.3, 0.7], [0.9, 0.2], [0.55, 0.45]])
NAMED = {"a": np.array([0.62, 0.21, 0.83]), "q": 0.37}


def formula(text):
    return Formula(text, {}, ["a", "q"])


def assert_partials_match_central_differences(text):
    values, h = formula(text).on(POINTS), 1e-6
    partials = values.partials(0.4, NAMED)
    assert partials.keys() == formula(text).names
    for name, partial in partials.items():
        above, below = (values.value(0.4, NAMED | {name: NAMED[name] + d}) for d in (h, -h))
        np.testing.assert_allclose(partial, (above - below) / (2 * h), rtol=1e-6, atol=1e-7)


ARGUMENTS = {1: "a*q", 2: "a, q + y", 3: "a, q, 2*q"}


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if "example" not in name])
def test_the_partials_of_each_function(name):
    shift = "1 + " * name.endswith("cosh")
    assert_partials_match_central_differences(f"{name}({shift}{ARGUMENTS[FUNCTIONS[name].arity]})")


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "t", "a", "q", "-2", "(a > 0.5)"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("(-{}/(2 + sin({})))".format, inner, inner)
        | st.builds("(2 + tanh({}))^cos({})".format, inner, inner)
        | st.builds("where(x < 0.6, {}, {})".format, inner, inner)
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(EXPRESSIONS)
def test_any_formula_has_true_partials_and_is_the_sum_of_its_summands(text):
    assert_partials_match_central_differences(text)
    terms, expected = formula(text).summands(), formula(text).on(POINTS).value(0.4, NAMED)
    total = Formula.sum(terms)
    for found in (terms, [total], [formula(total.text)]):
        values = sum(term.on(POINTS).value(0.4, NAMED) for term in found)
        np.testing.assert_allclose(values, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("where(q > 0, log(q), 3*q)", 3),
        ("max(sqrt(q), 1 + 2*q)", 2),
        ("max(0, q) + min(q, q) + clip(q, 0, 1)", 3),
        ("q^0 + q^1 + q^2 + q^1.5", 1),
        ("0^(q + 1) + (0*x)^(q + 2)", 0),
        ("exp(-sqrt(q^2)^2) + hypot(q, 0*x)", 0),
    ],
)
def test_slopes_at_zero_are_finite(text, slope):
    assert formula(text).on(POINTS).partials(0, {"q": 0})["q"].tolist() == [slope] * 3


def test_a_bare_name_leaves_the_given_array_writable():
    given = np.ones(3)
    assert not formula("a").on(POINTS).value(0, {"a": given}).flags.writeable
    assert given.flags.writeable


def test_summands_carry_their_signs():
    terms = formula("a - (q*x - 2) + -(t + 3)").summands()
    assert [term.text for term in terms] == ["a", "(-(q * x))", "2.0", "(-t)", "(-3.0)"]
    assert Formula.sum([]).is_zero
    assert Formula.sum(terms[2::2]).constant == -1


def test_names_are_those_that_no_parameter_hides():
    assert Formula("a*q + state*x", {"q": 2}, ["a", "q"]).names == {"a", "state"}
    assert names_of((formula("q"), None, 2.0, formula("a + t"))) == {"a", "q"}
    with pytest.raises(InputError, match="no value until q is known"):
        formula("q").at(POINTS)


def test_parts_free_of_the_symbols_may_read_other_names():
    asked = []
    to_ufl(formula("a*floor(q + x)"), {"a": ufl.variable(1.0)}, lambda p: asked.append(p) or 2.0)
    assert [part.names for part in asked] == [{"q"}]


def test_an_enclosure_takes_any_name():
    assert enclose(formula("a*q"), {"a": Enclosure(1, 2), "q": Enclosure(-1, 3)})[:2] == (-2, 6)
