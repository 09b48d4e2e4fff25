"""The bounds of a formula in a box hold its values there."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcp_dolfinx.problem import Formula
from bcp_dolfinx.problem.enclosure import Enclosure, enclose
from bcp_dolfinx.problem.vocabulary import FUNCTIONS

RANDOM = np.random.default_rng(0)
LOW = RANDOM.uniform(-3, 3, (2, 100))
HIGH = LOW + RANDOM.uniform(0, 1.3, LOW.shape) ** 3
INSIDE = LOW[:, None] + RANDOM.uniform(size=(2, 30, 100)) * (HIGH - LOW)[:, None]


def calls(inner):
    def call(name):
        count = FUNCTIONS[name].arity
        return st.lists(inner, min_size=count, max_size=count).map(
            lambda arguments: f"{name}({', '.join(arguments)})"
        )

    names = [name for name in FUNCTIONS if not name.startswith("example2")]
    operators = st.sampled_from([*"+-*/^<>", "and", "or"])
    return st.sampled_from(names).flatmap(call) | st.builds(
        "({} {} {})".format, inner, operators, inner
    )


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.recursive(st.sampled_from(["x", "y", "(2*y - x)", "(x < 1)"]), calls, max_leaves=3))
def test_the_values_lie_within_the_bounds(text):
    formula = Formula(text)
    bounds = enclose(formula, dict(zip("xy", map(Enclosure, LOW, HIGH), strict=True)))
    values = formula.evaluate(x=INSIDE[0], y=INSIDE[1])
    values = np.where(np.isfinite(values), values, np.nan)
    slack = 1e-9 * (1 + abs(values))
    assert not ((values < bounds.low - slack) | (values > bounds.high + slack)).any()


@pytest.mark.parametrize(
    ("text", "hidden"),
    [
        ("sin(x)*exp(x)", 0),
        ("x + 3*(abs(x - 0.5) < 1e-9)", 3),
        ("(x < 0.5)*(x > 2)", 0),
        ("x < 0.5 and x > 2", 0),
        ("where(x > 2, floor(9*x), x)", 0),
        ("x + exp(-100*(x - 0.5)^2)", 1),
        ("x + exp(-100*(x - 5)^2)", 0),
        ("sqrt(0.25 - (x - 0.9)^2) > 0.49", 1),
        ("sqrt(x - 2) > 0.49", 0),
        ("x == 0.5", 0),
        ("floor(3*x) == 1", 1),
        ("x^-2 > 9", 1),
    ],
)
def test_only_jumps_and_steep_parts_that_reach_the_result_count_as_hidden(text, hidden):
    box = Enclosure(np.zeros(1), np.ones(1))
    assert enclose(Formula(text), {"x": box}).hidden == pytest.approx(hidden, abs=1e-9)
