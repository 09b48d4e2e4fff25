"""Formulas agree with NumPy, explain their faults, and are safe on any text."""

import math
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import Formula
from bcp_dolfinx.problem.parser import MAX_NESTING
from bcp_dolfinx.problem.tokens import MAX_LENGTH
from bcp_dolfinx.problem.vocabulary import FUNCTIONS, OPERATIONS, Operation

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)

POINTS = np.random.default_rng(0).uniform(-2, 2, (17, 3))
X, Y, Z = POINTS.T
T = 0.7


def values(text, **parameters):
    return Formula(text, parameters).at(POINTS)(T)


def joined(*parts):
    return st.tuples(*(st.just(p) if isinstance(p, str) else p for p in parts)).map("".join)


def compound(inner):
    # Operands go unbracketed, so that Python's own grammar is the judge of precedence.
    return st.one_of(
        joined(inner, st.sampled_from(["+", " - ", "*", "/", "**"]), inner),
        joined(st.sampled_from(["-", "+"]), inner),
        joined(st.sampled_from(["", "sin", "exp", "sqrt", "log", "abs", "tanh"]), "(", inner, ")"),
        joined(st.sampled_from(["minimum", "arctan2", "hypot"]), "(", inner, ", ", inner, ")"),
        joined("where(", inner, st.sampled_from([" < ", " >= "]), inner, ",", inner, ", x)"),
    )


@seeded
@given(st.recursive(st.sampled_from([*"xyzt", "a", "b", "pi"]), compound, max_leaves=12))
def test_random_formulas_agree_with_numpy(text):
    scalars = {"t": T, "a": 2.0, "b": -0.3, "pi": math.pi}
    names = {name: np.float64(value) for name, value in scalars.items()}
    with np.errstate(all="ignore"):
        expected = eval(text, dict(vars(np)), names | {"x": X, "y": Y, "z": Z})  # our own text
    for spelling in (text, text.replace("**", "^").replace("-", "−").replace("*", "×")):
        if np.ndim(expected) == 0 and not np.isfinite(expected):
            spelling = f"({spelling}) + 0*x"  # a constant that is not finite would be refused
        np.testing.assert_allclose(values(spelling, a=2.0, b=-0.3), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^-x*3", 3 * 2**-X),
        ("2^3^2", 512),
        ("1/2*x", X / 2),
        (".5 + 2. + 1E−3", 2.501),
        ("2*e-1", 2 * math.e - 1),
        ("2·π × x ÷ 3 – y", 2 * math.pi * X / 3 - Y),
        ("x² + 10⁻³ − y¹⁰", X**2 + 1e-3 - Y**10),
        ("√(𝑥² + 𝜋)", np.sqrt(X**2 + math.pi)),
        ("（ｘ＋１）\u00a0*\u200b\n 2", 2 * X + 2),
        ("SIN(x) + Cos(t)", np.sin(X) + math.cos(T)),
        ("(x > 0) + (y > 0)", 1.0 * (X > 0) + (Y > 0)),
        ("-(x ≤ y)", -1.0 * (X <= Y)),
        ("-1 < x <= 1", abs(X) < 1),
        ("x > 0 & y > 0 | z > 1", ((X > 0) & (Y > 0)) | (Z > 1)),
        ("not x > 0 and y ≠ 0", X <= 0),
        ("where(x > 0, sqrt(x), t)", np.where(X > 0, np.sqrt(abs(X)), T)),
        ("clip(x, 0, 1) - min(max(x, 0), 1)", 0),
        ("mod(x, 1) + floor(x)", X),
        ("erf(x) + ln(e)", [math.erf(x) + 1 for x in X]),
        ("atan2(-0, -1) + 0*x", -math.pi),
    ],
)
def test_notation(text, expected):
    np.testing.assert_allclose(values(text), np.asarray(expected, dtype=float), atol=1e-14)


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        ("1 + 2", "x", "operator is missing"),
        ("sin(2", "πx)", "operator is missing"),
        ("(x+1)", "(x-1)", "operator is missing"),
        ("x", "π", "operator is missing"),
        ("x + 0", ",5", "decimals with a point"),
        ("exp(-0", ",5*x)", "decimals with a point"),
        ("max(x, 0", ",5)", "decimals with a point"),
        ("1 + ", "sine(x)", "did you mean 'sin'"),
        ("2*", "X", "did you mean 'x'"),
        ("x*", "omega", r"\[parameters\]"),
        ("sin", "²(x)", "needs brackets"),
        ("", "atan2(x)", "takes 2 arguments"),
        ("sin(x", "", "bracket is missing"),
        ("x", ")", "closes nothing"),
        ("x +", "", "end of the formula"),
        ("y ", "= x", "right-hand side"),
        ("2*", "|x|", r"abs\(x\)"),
        ("x", "[0]", "x, y, z"),
        ("x*", "1e999", "too large"),
        ("x + " * 30 + "2", "y" + " + x" * 30, "operator is missing"),
    ],
)
def test_a_fault_is_explained_and_pointed_at(before, after, cause):
    with pytest.raises(InputError, match=cause) as caught:
        Formula(before + after)
    *_, excerpt, caret = str(caught.value).split("\n")
    assert excerpt[caret.index("^") :][:10] == after[:10]
    assert excerpt[: caret.index("^")].endswith(before[-10:])


@pytest.mark.parametrize("text", ["1/0", "9^9^9^9", "sqrt(-1)", "(-8)^(1/3)", "nan", "inf", " "])
def test_a_constant_must_be_finite(text):
    with pytest.raises(InputError):
        Formula(text)


def test_values_that_are_not_finite_are_left_to_the_caller_without_a_warning():
    assert np.isnan(values("log(x)*t")).tolist() == (X < 0).tolist()
    assert np.isinf(Formula("1/t").at(POINTS)(0)).all()


def test_what_a_formula_knows_of_itself():
    formula = Formula("a*x + sin(t)", {"a": 2.0})
    assert formula.variables == {"x", "t"}
    assert formula.depends_on_time and not formula.is_zero
    assert not Formula("x").depends_on_time
    assert Formula("1 - 1").is_zero
    assert Formula("0") == Formula(0)
    assert formula != Formula("a*x + sin(t)", {"a": 3.0})


@pytest.mark.parametrize("text", ["3", "t", "x", "x*t", "x < t", "example2_ux(x, y)"])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_the_result_is_one_read_only_float_per_point(text, count):
    points = np.full((count, 2), 0.5, dtype=np.float32)
    result = Formula(text).at(points)(1)
    assert (result.shape, result.dtype) == ((count,), np.float64)
    assert points.flags.writeable and not result.flags.writeable


def test_z_needs_three_dimensions():
    with pytest.raises(InputError, match="uses z on a 2D mesh"):
        Formula("x + z").at(POINTS[:, :2])


def test_what_does_not_depend_on_time_is_computed_once(monkeypatch):
    calls = []
    monkeypatch.setitem(OPERATIONS, "sin", Operation(1, lambda v: calls.append(v) or np.sin(v)))
    at_points = Formula("t*sin(x) + exp(t*sin(x)) - sin(x)^2").at(POINTS)
    times = [0.0, 1.0, 0.5]
    results = [at_points(t) for t in times]
    assert len(calls) == 1
    for t, result in zip(times, results, strict=True):
        np.testing.assert_allclose(result, t * np.sin(X) + np.exp(t * np.sin(X)) - np.sin(X) ** 2)


def test_the_length_limit():
    terms = MAX_LENGTH // 2
    np.testing.assert_allclose(values("+".join("x" * terms)), terms * X)
    with pytest.raises(InputError, match=f"limit is {MAX_LENGTH}"):
        Formula("+".join("x" * (terms + 1)))


@pytest.mark.parametrize(
    ("opening", "closing"),
    [("(", ")"), ("abs(", ")"), ("-", ""), ("1^", ""), ("not ", ""), ("x|x&x<x+x*abs(", ")")],
)
def test_the_nesting_limit(opening, closing):
    assert np.isfinite(values(opening * MAX_NESTING + "x" + closing * MAX_NESTING)).all()
    for depth in (MAX_NESTING + 1, 600):
        with pytest.raises(InputError, match="nested"):
            Formula(opening * depth + "x" + closing * depth)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.__class__", "open(1)", "(lambda: 1)()", "[x for x in y]", "eval(x)"],
)
def test_python_is_not_a_formula(text):
    with pytest.raises(InputError):
        Formula(text)


WORDS = [*FUNCTIONS, *"xyzte()(),+-*/^<>=!&|.019 ²⁻π√−", "not", "and", "1e308", "__import__", "'"]


@settings(seeded, max_examples=600)
@given(st.text() | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_any_text_is_evaluated_or_refused(text):
    try:
        result = values(text)
    except InputError as error:
        assert all(line.isprintable() for line in str(error).split("\n"))
    else:
        assert result.shape == (len(POINTS),)


def test_no_text_reaches_the_python_compiler():
    texts = ["sin(x) + t^2", "where(x < 1, 2, 3)"]
    calls = []
    sys.setprofile(lambda frame, event, function: event == "c_call" and calls.append(function))
    try:
        for text in texts:
            values(text)
    finally:
        sys.setprofile(None)
    assert calls
    assert not any(function in calls for function in (eval, exec, compile))
