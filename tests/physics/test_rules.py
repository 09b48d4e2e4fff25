"""The damped scheme and the steady solve."""

import numpy as np
import pytest
from cases import assert_close, busy_problem, orders
from hypothesis import given, settings
from hypothesis import strategies as st

from bcp_dolfinx import InputError, Problem, solve
from bcp_dolfinx.engine.rules import RULES

UNCHECKED = {"solver.check": "off"}


def amplification(z):
    rule = RULES["damped"]
    return np.prod([1 + h * z / (1 - rule.implicitness * z) for h in rule.lengths])


@settings(derandomize=True, database=None)
@given(st.floats(-3, 9), st.floats(0.5, 1))
def test_the_damped_scheme_is_stable_and_never_alternates(exponent, turn):
    size = 10**exponent
    assert abs(amplification(size * np.exp(1j * np.pi * turn))) <= 1 + 1e-14
    assert amplification(-size) >= -1e-15
    assert abs(amplification(-size) - np.exp(-size)) <= min(size**3 / 50, 0.16, 10 / size)


def test_a_hot_square_settles_in_a_few_huge_steps():
    """Crank-Nicolson ends between 29 and 77."""
    plate = Problem(
        mesh={"rectangle": [[0, 0], [0.1, 0.1]], "cells": [16, 16]},
        time={"end": 3600, "steps": 61, "scheme": "damped"},
        equation={"diffusion": 1e-4, "initial": "50 + 50*(abs(x-.05) < .02 and abs(y-.05) < .02)"},
        boundary=[{"flux": 0}],
    )
    result = solve(plate.replace(UNCHECKED), simulate=True)
    assert result.values("state") == pytest.approx(58.251953125, abs=1e-8)
    assert min(result.values("state", step).min() for step in result.steps) >= 50


def test_a_boundary_value_that_the_start_breaks_costs_no_order():
    options = {"boundary": [{"flux": 0}, {"where": "left", "value": 3}], "time.scheme": "damped"}
    problem = busy_problem("square", options, UNCHECKED)
    ends = [solve(problem.replace({"time.steps": n}), simulate=True) for n in (32, 64, 128)]
    changes = np.abs(np.diff([end.values("state") for end in ends], axis=0)).max(axis=1)
    assert orders(changes) == pytest.approx([2], abs=0.1)


def sealed(**overrides):
    return Problem(
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [16, 2], "periodic": ["x"], "degree": 2},
        time={"steady": True},
        equation={"diffusion": 0.1, "source": "sin(2*pi*x)", "initial": "300 + y"},
        boundary=[{"flux": 0}],
        control={"walls": "slip", "initial": [1.5, 0]},
    ).replace(UNCHECKED | overrides)


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_a_steady_state_with_no_level_keeps_the_initial_mean(linear):
    result, k = solve(sealed(**{"solver.linear": linear}), simulate=True), 2 * np.pi
    wave = np.exp(1j * k * result.points[:, 0]) / (0.1 * k**2 + 1.5j * k)
    assert result.steps == [1]
    assert_close(result.values("state") - 300.5, wave.imag, 2e-3)


def test_each_sealed_piece_keeps_its_own_mean():
    still = {"equation.source": 0, "equation.reaction": 0, "equation.initial": "x > 1.1"}
    options = {"time.steady": True, "cost": {}, "boundary": [{"flux": 0}], "control.walls": "slip"}
    result = solve(busy_problem("pieces", options, still, UNCHECKED), simulate=True)
    assert result.values("state") == pytest.approx(1.0 * (result.points[:, 0] > 1.1), abs=1e-10)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"equation.source": "1 + sin(2*pi*x)"}, "add 1 per unit of time, .* cannot balance"),
        ({"boundary.0.flux": -2}, "add -4 per unit of time"),
        ({"control.walls": "open"}, "flow may cross bottom"),
    ],
)
def test_a_steady_problem_with_no_solution_is_refused(overrides, message):
    with pytest.raises(InputError, match=f"time.steady: .*{message}"):
        solve(sealed(**overrides), simulate=True)


@pytest.mark.parametrize("linear", ["direct", "iterative"])
@pytest.mark.parametrize("domain", ["square", "cube"])
def test_a_steady_state_is_where_a_long_run_ends(domain, linear):
    flow = ["40*(y - 0.5)", "40*(0.5 - x)", 0][: 3 if domain == "cube" else 2]
    options = {"control": {"walls": "slip", "initial": flow}, "mesh.degree": 2, "cost": {}}
    data = {"equation.source": "x", "boundary": [{"flux": 0.1}, {"where": "top", "value": "x"}]}
    problem = busy_problem(domain, options, data, UNCHECKED, {"solver.linear": linear})
    late = solve(problem.replace({"time.scheme": "damped", "time.end": 800}), simulate=True)
    steady = solve(problem.replace({"time.steady": True}), simulate=True)
    assert_close(steady.values("state"), late.values("state"), 1e-6)


def flushed_box(**tables):
    """Only the sea, on the left, can take away what the source adds."""
    return Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [6, 6]},
        time={"steady": True},
        equation={"diffusion": 0.1, "source": 1},
        boundary=[{"where": "left", "inflow": 0}],
        quantity=[{"name": "load", "of": "mean", "goal": "minimise"}],
        **tables,
    )


def test_a_box_that_nothing_flushes_has_no_steady_state():
    result = solve(flushed_box(), simulate=True)
    assert result.status == "unstable"
    assert "Only what flows in" in result.summary["warnings"][0]


@pytest.mark.parametrize("bound", [{"limits": {"rms_speed": 1}}, {"cost": {"control_weight": 1}}])
def test_an_optimisation_sets_the_flushing_going(bound):
    problem = flushed_box(**bound).replace({"cost.smoothness_weight": 0.01})
    summary = solve(problem).summary
    assert summary["status"] == "converged"
    assert summary["at_rest"]["cost"] is None
    assert summary["balance"]["boundaries"]["left"] == pytest.approx(1, rel=1e-8)
    started = solve(problem.replace({"control.initial": ["(1 - x)*(2*y - 1)", "y*(y - 1)"]}))
    assert summary["cost"]["total"] == pytest.approx(started.cost, rel=0.02)
