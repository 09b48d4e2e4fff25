"""Figures from the paper and from a separate program of its scheme: see docs/verification.md."""

import pytest
from support import CHANNEL, DRIFT

from bcp_dolfinx import load_problem, solve


def test_example1_has_the_errors_of_the_papers_table():
    summary = solve(load_problem("example1", level=5)).summary
    assert (summary["status"], summary["method"]) == ("converged", "cg")
    assert summary["iterations"] <= 60
    assert summary["errors"]["control"] == pytest.approx(2.8820e-2, rel=5e-3)
    assert summary["errors"]["state"] == pytest.approx(1.1569e-2, rel=1e-3)
    assert summary["errors"]["target_relative"] == pytest.approx(3.8433e-3, rel=1e-3)


def test_example1_has_the_independent_optimum():
    result = solve(load_problem("example1", {"solver.tolerance": 1e-8}, level=4))
    assert result.cost == pytest.approx(1160.77901, rel=1e-8)


@pytest.mark.parametrize(
    ("weight", "method", "projection", "cost", "control_error", "state_error"),
    [
        (1e2, "cg", "direct", 2.7885, 0.590, 3.54e-2),
        (1e2, "cg", "pcg", 2.7885, 0.590, 3.54e-2),
        (1e6, "auto", "pcg", 3.1045, 0.965, 2.37e-4),
    ],
)
def test_example2(weight, method, projection, cost, control_error, state_error):
    overrides = {
        "cost.tracking_weight": weight,
        "solver.method": method,
        "solver.projection": projection,
        "solver.tolerance": 5e-8,
    }
    summary = solve(load_problem("example2", overrides, level=4)).summary
    assert summary["status"] == "converged"
    assert summary["cost"]["total"] == pytest.approx(cost, rel=1e-2)
    assert summary["errors"]["control"] == pytest.approx(control_error, rel=1e-2)
    assert summary["errors"]["state"] == pytest.approx(state_error, rel=1e-2)
    assert summary["max_projection_iterations"] in (range(2, 13) if projection == "pcg" else [1])


@pytest.mark.parametrize(
    ("path", "initial_cost", "gradient_norm", "cost"),
    [
        (CHANNEL, 0.7883703988, 1.441487336, 0.3892176593),
        (DRIFT, 7.201981182, 10.6654639, 0.7166819703),
    ],
    ids=["channel", "drift"],
)
def test_problem_files(path, initial_cost, gradient_norm, cost):
    result = solve(load_problem(path))
    assert result.status == "converged"
    assert result.summary["initial_cost"] == pytest.approx(initial_cost, rel=1e-8)
    assert result.summary["initial_gradient_norm"] == pytest.approx(gradient_norm, rel=1e-6)
    assert result.cost == pytest.approx(cost, rel=1e-6)
