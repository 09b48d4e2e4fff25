"""Variables: optima in closed form, SciPy's optima, units, layouts and restarts."""

import json

import numpy as np
import pytest
from limited_runs import says
from scipy.optimize import minimize
from support import HELPERS, discretised, run_python
from variable_runs import CASES, MODE, figures, heated, square

from bcp_dolfinx import InputError, ReducedCost, solve
from bcp_dolfinx.running.taylor import taylor_test

ALPHA, LAMBDA = 1e-3, 2 * np.pi**2
FIELD = {"name": "q", "varies": "space", "weight": ALPHA}


def orders(errors):
    return -np.diff(np.log2(errors))


def counts_are_level(runs):
    counts = [run.summary["iterations"] for run in runs]
    return max(counts) - min(counts) < max(counts) / 3


def rms(run, name, exact):
    return np.sqrt(np.mean((run.values(name) - exact(*run.points.T)) ** 2))


def mode(x, y):
    return np.sin(np.pi * x) * np.sin(np.pi * y)


@pytest.mark.parametrize("degree", [1, 2])
def test_distributed_control_meets_its_closed_form(degree):
    """The target is an eigenfunction of the Laplacian, so the best source is a multiple of it."""
    cost = {"tracking_weight": 1, "target": MODE}
    problems = [square(n, {"mesh.degree": degree}, variable=[FIELD], cost=cost) for n in (4, 8, 16)]
    runs, gain = [solve(one) for one in problems], 1 + ALPHA * LAMBDA**2
    errors = [rms(run, "q", lambda x, y: LAMBDA * mode(x, y) / gain) for run in runs]
    assert (orders(errors) > degree + 0.8).all()
    assert runs[-1].cost == pytest.approx(ALPHA * LAMBDA**2 / (8 * gain), rel=3e-3)
    assert counts_are_level(runs)


def test_an_active_range_is_met_at_second_order():
    """The data are made so that the state is the mode s, and the best source min(2s, 1)."""
    keys = {"equation.source": f"q + {LAMBDA}*{MODE} - min(2*{MODE}, 1)"}
    cost = {"tracking_weight": 1, "target": f"{1 + 2 * ALPHA * LAMBDA}*{MODE}"}
    variable = [FIELD | {"range": [0, 1]}]
    runs = [solve(square(n, keys, variable=variable, cost=cost)) for n in (4, 8, 16, 32)]
    assert orders([rms(run, "state", mode) for run in runs]).mean() > 1.9
    assert (
        orders([rms(run, "q", lambda x, y: (2 * mode(x, y)).clip(0, 1)) for run in runs]).mean()
        > 1.5
    )
    assert all(run.values("q").max() == 1 and run.values("q").min() >= 0 for run in runs)
    assert counts_are_level(runs)


def test_boundary_control_meets_its_closed_forms():
    sides = [{"where": "left", "value": 0}, {"where": "right", "flux": "q"}]

    def problem(cells, target, **variable):
        cost, variable = (
            {"tracking_weight": 1, "target": target},
            {"name": "q", "weight": 0.1} | variable,
        )
        return square(cells, {"equation.source": 0}, boundary=sides, variable=[variable], cost=cost)

    assert solve(problem(4, 1)).summary["variables"]["q"] == pytest.approx(1 / (2 / 3 + 0.2))
    g, m = 1 / (np.pi * np.cosh(np.pi)), np.sinh(2 * np.pi) / (4 * np.pi) - 0.5
    errors = []
    for cells in (4, 8, 16):
        run = solve(problem(cells, "cos(pi*y)*sinh(pi*x)", varies="space", where="right"))
        x, y = run.points.T
        exact = (x == 1) * g * m / (g**2 * m + 0.1) * np.cos(np.pi * y)
        errors.append(np.sqrt(np.mean((run.values("q") - exact)[x == 1] ** 2)))
        assert not run.values("q")[x < 1].any()
    assert (orders(errors) > 2.4).all()


@pytest.mark.parametrize("case", ["rate", "smooth"])
def test_ranges_and_rates_agree_with_slsqp(case):
    problem = CASES[case].replace({"mesh.cells": [2, 2], "solver.tolerance": 1e-7})
    result = solve(problem)
    with ReducedCost(problem) as reduced:
        keys = {"bounds": reduced.bounds, "constraints": reduced.constraints, "method": "SLSQP"}
        expected = minimize(
            lambda v: 1e4 * reduced.value(v),
            reduced.initial(),
            jac=lambda v: 1e4 * reduced.derivative(v),
            options={"maxiter": 1000, "ftol": 1e-12},
            **keys,
        )
        assert reduced.split(expected.x)["q"].shape == (3, len(reduced.points))
        assert (reduced.join(reduced.split(expected.x)) == expected.x).all()
    assert result.status == "converged"
    assert result.cost == pytest.approx(expected.fun / 1e4, rel=1e-7)
    found = np.array([result.values("q", step) for step in (1, 3, 5)])
    assert found.min() == -5
    assert np.abs(np.diff(found, axis=0)).max() == pytest.approx(10, rel=1e-12)


def test_units_do_not_change_the_course():
    def problem(a, b):
        variables = [
            {"name": "d", "initial": 2 * a},
            {"name": "p", "varies": "time", "intervals": 2},
        ]
        keys = {"equation.diffusion": f"d/{a}", "equation.source": f"p/{b}*{MODE}"}
        return heated(keys | {"variable": variables, "cost.target": f"t*{MODE}*(1 + x)"})

    plain, mixed = solve(problem(1, 1)), solve(problem(1e-9, 1e3))
    assert plain.status == mixed.status == "converged"
    costs = [[row.cost for row in run.history[:10]] for run in (plain, mixed)]
    assert costs[1] == pytest.approx(costs[0], rel=1e-6)
    assert mixed.cost == pytest.approx(plain.cost, rel=1e-4)


def test_a_sharp_design_ends_at_the_ends_of_its_range():
    design = {"name": "q", "varies": "space", "range": [0, 40], "initial": 20, "filter": 0.1}
    cost = {"tracking_weight": 1, "target": MODE}
    grey, sharp = (
        solve(
            square(
                8,
                variable=[design | {"sharp": flag}],
                cost=cost,
                solver={"check": "off", "tolerance": 1e-2},
            )
        )
        for flag in (False, True)
    )
    shares = [np.mean(np.abs(run.values("q") - 20) < 18) for run in (grey, sharp)]
    assert shares[1] < 0.2 < 0.5 < shares[0]


@pytest.mark.parametrize("source", ["q", "-1/(1 + q^2) - 1/(1 + exp(q))"])
def test_a_variable_that_runs_away_is_named(source):
    warm = [{"name": "warmth", "of": "mean", "goal": "maximise"}]
    keys = {"equation.source": source}
    result = solve(square(2, keys, variable=[{"name": "q", "initial": 1}], quantity=warm))
    assert result.status == "stalled"
    assert says(result, "variable.0: 'q' runs away")
    assert "optimum" in result.summary["check"]["doubts"]


def test_a_saddle_of_a_variable_is_left():
    keys = {"equation.source": "q^2"}
    result = solve(
        square(2, keys, variable=[{"name": "q"}], cost={"tracking_weight": 1, "target": MODE})
    )
    assert says(result, "variables were perturbed")
    assert result.cost < 0.1 * result.summary["initial_cost"]


@pytest.mark.parametrize("case", CASES)
def test_a_resumed_run_takes_the_same_steps(case, tmp_path):
    problem = CASES[case].replace({"solver.max_iterations": 12})
    solve(problem.replace({"solver.max_iterations": 5}), output=tmp_path)
    resumed, whole = solve(problem, output=tmp_path, resume=True), solve(problem)
    costs = [[row.cost for row in run.history] for run in (resumed, whole)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-8)


def test_layouts_take_the_same_steps():
    run = run_python(HELPERS / "variable_runs.py", 1, 2, ranks=2)
    assert run.returncode == 0, run.stderr
    expected = figures()
    for found in json.loads(run.stdout):
        assert found == pytest.approx(expected, rel=1e-6)


def test_warm_and_coarse_starts_carry_variables():
    problem = CASES["rate"].replace({"mesh.cells": [8, 8]})
    cold = solve(problem)
    warm = solve(problem.replace({"control.initial": cold}), simulate=True)
    assert warm.cost == pytest.approx(cold.cost, rel=1e-10)
    staged = solve(problem.replace({"solver.coarse_start": "on"}))
    assert staged.history[0].cost == pytest.approx(cold.cost, rel=0.05)
    assert staged.summary["coarse_stages"][0]["iterations"] > 0


def test_other_methods_take_free_variables_and_refuse_ranges():
    costs = [
        solve(heated({"solver.method": name})).cost for name in ("lbfgs", "cg", "gauss-newton")
    ]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-3)
    with pytest.raises(InputError, match="ranges, rates or bounds"):
        solve(CASES["rate"].replace({"solver.method": "cg"}))


def test_the_gradient_passes_through_the_filter_and_the_sharpening():
    with discretised(CASES["design"].replace({"variable.0.sharp": True})) as discrete:
        assert taylor_test(discrete).passed
        assert discrete.variables.stage == 1


def test_of_several_starts_the_best_that_meets_its_bounds_is_kept():
    """The mean has a hump at q = -1 that is too low for the bound, and one at q = 2 that is not."""
    keys = {"equation.source": "exp(-4*(q + 1)^2) + 4*exp(-(q - 2)^2)", "solver.starts": 4}
    variable = {"name": "q", "range": [-5, 5], "initial": -1.1, "weight": 1, "reference": -1}
    warm = {"name": "warmth", "of": "mean", "at_least": 0.07}
    result = solve(square(2, keys, variable=[variable], quantity=[warm]))
    assert result.status == "converged"
    assert result.summary["starts"][0] < result.cost
