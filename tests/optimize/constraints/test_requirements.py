"""Bounds on quantities, against the limited problem, closed forms, differences and SciPy."""

import numpy as np
import pytest
from limited_runs import says
from scipy.optimize import minimize
from variable_runs import CASES, HOTTEST, MODE, heated, square

from bcp_dolfinx import ReducedCost, solve

NUSSELT = 2.511174  # at an rms gradient of 100; test_known_optima.py has it too


def layer(quantity, **tables):
    plates = [
        {"where": side, "value": int(side == "bottom"), "wall": "no-slip"}
        for side in ("bottom", "top")
    ]
    heat = {"name": "heat", "of": "flux", "where": "top"} | quantity
    return square(
        12,
        equation={"diffusion": 1, "stabilisation": "off"},
        boundary=plates,
        quantity=[heat],
        **tables,
    )


def price_by_differences(problem, side, limit):
    low, high = (
        solve(problem.replace({f"quantity.0.{side}": limit * f})).cost for f in (0.98, 1.02)
    )
    return (high - low) / (0.04 * limit)


def test_the_least_enstrophy_for_a_nusselt_number_is_the_limit_that_gives_it():
    limited = solve(layer({"goal": "maximise"}, limits={"rms_gradient": 100}))
    problem = layer({"at_least": NUSSELT}, cost={"control_weight": 0, "smoothness_weight": 1})
    result = solve(problem)
    entry = result.summary["limits"]["heat"]
    assert result.status == "converged"
    assert np.sqrt(2 * result.cost) == pytest.approx(100, rel=5e-3)
    assert entry["value"] == pytest.approx(NUSSELT, rel=2e-4)
    assert result.summary["sweeps"] <= 3 * limited.summary["sweeps"]
    assert entry["price"] == pytest.approx(
        price_by_differences(problem, "at_least", NUSSELT), rel=0.02
    )


@pytest.mark.parametrize(
    "bound",
    [
        HOTTEST,
        {"name": "hottest", "of": "mean", "when": "always", "at_most": 0.15},
        {"name": "hottest", "of": "mean", "at_least": 0.1, "at_most": 0.2},
    ],
    ids=["peak", "always", "two sides"],
)
def test_bounds_hold_and_their_prices_agree_with_differences(bound):
    problem = heated({"quantity": [bound]}, range=[-15, 15])
    result, side = solve(problem), "at_least" if "at_least" in bound else "at_most"
    entry = result.summary["limits"]["hottest"]
    assert result.status == "converged"
    assert entry["limit"] == bound[side]
    assert entry["value"] == pytest.approx(bound[side], rel=1e-3)
    assert entry["price"] == pytest.approx(
        price_by_differences(problem, side, bound[side]), rel=0.02
    )
    if bound is HOTTEST:
        assert max(result.values("state", step).max() for step in range(1, 7)) <= 0.3 * 1.001


@pytest.mark.parametrize(
    "bound", [{"when": "average", "at_most": 0.2}, {"when": "end", "at_least": 0.1}]
)
def test_other_bounds_on_a_peak_hold_for_its_true_value(bound):
    peak = {"name": "hottest", "of": "peak"} | bound
    keys = {"quantity": [peak], "equation.source": f"q*{MODE}", "equation.initial": f"0.01*{MODE}"}
    result = solve(heated(keys, varies="time"))
    assert result.status == "converged"
    assert result.summary["quantities"]["hottest"] == pytest.approx(
        bound.get("at_most", 0.1), rel=1e-3
    )


def test_scipy_finds_the_same_optimum_from_the_offered_constraints():
    mean = {"name": "warmth", "of": "mean", "when": "always", "at_most": 0.15}
    problem = heated({"quantity": [mean], "equation.source": f"q*{MODE}"}, varies="time")
    with ReducedCost(problem) as reduced:
        keys = {"jac": reduced.derivative, "constraints": reduced.constraints, "tol": 1e-13}
        expected = minimize(reduced.value, reduced.initial(), method="SLSQP", **keys)
    assert solve(problem).cost == pytest.approx(expected.fun, rel=2e-4)


def test_what_cannot_be_met_ends_at_the_nearest_miss():
    bounds = [
        {"name": "easy", "of": "peak", "at_most": 100},
        {"name": "warmth", "of": "mean", "at_least": 1},
    ]
    variable = {"name": "q", "range": [0, 10], "weight": 1}
    problem = square(3, variable=[variable], quantity=bounds)
    result = solve(problem)
    assert result.status == "infeasible"
    assert result.summary["variables"] == {"q": 10}
    assert says(result, "quantity.1.at_least is 1")
    assert not says(result, "quantity.0")
    assert result.summary["requirements"]["warmth"] == {"side": "at_least", "met": False}


def test_a_bound_that_is_met_at_rest_costs_nothing():
    bound = {"name": "warmth", "of": "mean", "at_most": 1}
    result = solve(square(3, variable=[{"name": "q", "weight": 1}], quantity=[bound]))
    assert (result.status, result.cost, result.summary["warnings"]) == ("converged", 0, [])
    assert result.summary["limits"]["warmth"] == {"value": 0, "limit": 1, "price": 0}


def test_a_simulation_reports_a_missed_bound():
    result = solve(CASES["peak"].replace({"variable.0.initial": 20}), simulate=True)
    assert result.summary["limits"]["hottest"]["price"] is None
    assert says(result, "A requirement is not met: 'hottest' reaches")


def test_the_diffuser_of_borrvall_and_petersson_is_found_from_a_coarse_start():
    """With one value of q for each triangle, an independent code finds 61.2 on 96 × 96 cells."""
    outlet = ["max(0, 108*(y - 1/3)*(2/3 - y))", 0]
    problem = square(
        18,
        equation={"diffusion": 1},
        flow={"model": "stokes", "viscosity": 1, "resistance": "2.5e4*(1 - 1.1*q/(q + 0.1))"},
        control={"walls": "no-slip"},
        variable=[{"name": "q", "varies": "space", "range": [0, 1], "initial": 0.5}],
        boundary=[
            {"where": "left", "velocity": ["4*y*(1 - y)", 0], "value": 0},
            {"where": "right", "within": "abs(y - 0.5) < 1/6", "velocity": outlet, "inflow": 0},
        ],
        quantity=[
            {"name": "power", "of": "power", "goal": "minimise"},
            {"name": "fluid", "of": "mean", "field": "q", "at_most": 0.5},
        ],
        solver={"check": "off", "coarse_start": "on"},
    )
    result = solve(problem)
    assert result.status == "converged"
    assert result.cost == pytest.approx(61.2, rel=0.03)
    assert result.summary["quantities"]["fluid"] <= 0.5 * (1 + 1e-4)
