"""Optima within limits, against penalised optima, finite differences and SciPy."""

import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from limited_runs import BY_COST, CASES, figures, says, tank
from scipy.optimize import minimize
from support import HELPERS, discretised, run_python

from bcp_dolfinx import InputError, ReducedCost, load_problem, solve
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.model.planning.sizes import Sizes
from bcp_dolfinx.running.search import Search
from bcp_dolfinx.runtime.series import Pool

UNIFORM = {"control.kind": "uniform", "control.walls": "open"}


def controls(result):
    return np.array([result.values("control", step) for step in (1, 3, 5)])


def values(result):
    return {name: entry["value"] for name, entry in result.summary["limits"].items()}


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("rms_speed", {"cost.control_weight": 2}),
        ("rms_speed", {"cost.control_weight": 0.5} | UNIFORM),
        ("rms_gradient", {"cost.control_weight": 0, "cost.smoothness_weight": 0.1}),
    ],
)
def test_a_limit_at_the_effort_of_a_penalised_optimum_returns_it(name, weights):
    penalised = solve(tank({}, weights))
    parts = penalised.summary["cost"]
    weight = weights["cost.control_weight"] or weights["cost.smoothness_weight"]
    limit = np.sqrt(2 * (parts["control"] + parts["smoothness"]) / weight)
    limited = solve(tank({name: limit}, {k: v for k, v in weights.items() if k in UNIFORM}))
    assert limited.status == "converged"
    assert controls(limited) == pytest.approx(controls(penalised), abs=1e-5)
    expected = {"value": limit, "limit": limit, "price": -weight * limit}
    assert limited.summary["limits"] == {name: pytest.approx(expected, rel=1e-5)}


@pytest.mark.parametrize("case", CASES)
def test_prices_agree_with_finite_differences(case):
    limits, accuracy = CASES[case], {"solver.tolerance": 1e-6}
    for name, entry in solve(tank(limits, accuracy)).summary["limits"].items():
        shift = 2e-3 * entry["limit"]
        low, high = (
            solve(tank(limits | {name: entry["limit"] + change}, accuracy)).cost
            for change in (-shift, shift)
        )
        assert entry["price"] < 0
        assert entry["price"] == pytest.approx((high - low) / (2 * shift), rel=0.01)


def test_a_tolerance_near_rounding_can_be_met():
    assert solve(tank(CASES["means"], {"solver.tolerance": 1e-12})).status == "converged"


def test_slack_limits_change_nothing_and_cost_nothing():
    weight = {"cost.control_weight": 1}
    slack = solve(tank({"rms_speed": 1e3, "rms_gradient": 30, "top_speed": 5}, weight))
    assert slack.cost == pytest.approx(solve(tank({}, weight)).cost, rel=1e-10)
    assert [entry["price"] for entry in slack.summary["limits"].values()] == [0, 0, 0]
    assert slack.summary["iterations"] < 40


@settings(derandomize=True, max_examples=4, deadline=None)
@given(speed=st.floats(0.1, 0.3), ratio=st.floats(0.8, 1.5), weight=st.sampled_from([0, 0.3]))
def test_a_uniform_control_agrees_with_slsqp(speed, ratio, weight):
    limits = {"rms_speed": speed, "top_speed": ratio * speed}
    problem = tank(limits, UNIFORM | {"cost.control_weight": weight})
    result = solve(problem)

    def room(v):
        squares = (v.reshape(3, 2) ** 2).sum(axis=1)
        return np.append(limits["top_speed"] ** 2 - squares, speed**2 - squares.mean())

    with ReducedCost(problem) as cost:
        keys = {"jac": cost.derivative, "constraints": {"type": "ineq", "fun": room}, "tol": 1e-13}
        expected = minimize(cost.value, np.zeros(6), method="SLSQP", **keys)
    assert result.cost == pytest.approx(expected.fun, rel=1e-7)
    assert all(new.cost <= old.cost for old, new in pairwise(result.history))


@pytest.mark.parametrize("hold", ["always", "on-average"])
def test_a_mean_holds_in_each_interval_or_over_all(hold):
    problem = tank({"rms_speed": 0.35, "hold": hold})
    with ReducedCost(problem) as cost:
        alone = controls(solve(problem))[None] * np.eye(3)[:, :, None, None]
        squares = np.array([3 * cost.inner(v, v) for v in alone])
    assert squares.mean() == pytest.approx(0.35**2)
    assert (np.ptp(squares) < 1e-9) == (hold == "always")


@pytest.mark.parametrize(
    ("limits", "iterations", "status"),
    [({"top_speed": 0.5}, 999, "converged"), (CASES["top"], 4, "iteration-limit")],
)
def test_the_top_speed_holds_at_every_node_of_an_admissible_flow(limits, iterations, status):
    problem = tank(limits, BY_COST | {"solver.max_iterations": iterations})
    result = solve(problem)
    flow = controls(result)
    assert result.status == status
    assert np.linalg.norm(flow, axis=2).max() == pytest.approx(0.5, rel=1e-3)
    assert all(value <= limits[name] * (1 + 1e-9) for name, value in values(result).items())
    with ReducedCost(problem) as cost:
        assert cost.project(flow) == pytest.approx(flow, abs=1e-9)
        assert cost.value(flow) == pytest.approx(result.cost, rel=1e-9)


def test_nothing_depends_on_units_or_offsets():
    """Millimetres, minutes, and a state that is 300 more."""
    length, time = 1e3, 1 / 60
    scaled = {
        "mesh.rectangle": [[0, 0], [length, length]],
        "time.end": time,
        "equation.diffusion": 0.05 * length**2 / time,
        "equation.initial": f"300 + x/{length}",
        "cost.target": f"300 + y/{length} + 0.5*t/{time}*sin(5*x/{length})",
    }
    limits = {"top_speed": 0.5 * length / time, "rms_gradient": 2 / time}
    steps = {"solver.max_iterations": 12}
    expected, found = solve(tank(CASES["top"], steps)), solve(tank(limits, scaled | steps))
    assert controls(found) * time / length == pytest.approx(controls(expected), abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_a_resumed_run_takes_the_same_steps(case, tmp_path):
    problem = tank(CASES[case], {"solver.max_iterations": 14})
    solve(problem.replace({"solver.max_iterations": 6}), output=tmp_path)
    resumed, whole = solve(problem, output=tmp_path, resume=True), solve(problem)
    costs = [[row.cost for row in run.history] for run in (resumed, whole)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


def test_layouts_projections_and_scratch_files_give_the_same_result(monkeypatch):
    expected = figures()
    run = run_python(HELPERS / "limited_runs.py", 1, 2, ranks=2)
    assert run.returncode == 0, run.stderr
    for found in json.loads(run.stdout):
        assert found == pytest.approx(expected, rel=1e-7)
    monkeypatch.setattr("bcp_dolfinx.optimize.discrete.Pool", lambda *given: Pool(*given[:2], 2))
    assert figures({"solver.projection": "pcg"}) == pytest.approx(expected, rel=1e-6)


def test_a_simulation_reports_the_values_and_warns_of_a_broken_limit():
    limits = {"rms_speed": 1, "rms_gradient": 2, "top_speed": 0.5}
    flow = {"control.walls": "open", "control.initial": ["y", 0]}
    result = solve(tank(limits, flow), simulate=True)
    assert values(result) == pytest.approx(
        {"rms_speed": 3**-0.5, "rms_gradient": 1, "top_speed": 1}
    )
    assert all(entry["price"] is None for entry in result.summary["limits"].values())
    assert says(result, "breaks limits.top_speed")
    assert not says(result, "breaks limits.rms")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"solver.method": "cg"}, 'solver.method: "cg" cannot keep to'),
        ({"solver.method": "gauss-newton"}, 'solver.method: "gauss-newton" cannot keep to'),
        ({"control.walls": "open"}, "uniform flow through the open boundary"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(InputError, match=message):
        solve(tank({"rms_gradient": 2}, overrides))


@pytest.mark.parametrize(
    ("limits", "keys"),
    [
        ({"rms_speed": 0.6}, {}),
        ({"rms_gradient": 4, "hold": "always"}, {}),
        ({"rms_speed": 0.1, "hold": "always"}, UNIFORM | {"cost.control_weight": 0.01}),
    ],
)
def test_the_preconditioner_applies_within_limits(limits, keys):
    problem = tank(limits, keys | {"cost.tracking_weight": 1e3})
    plain, fast = (solve(problem.replace({"solver.preconditioner": way})) for way in ("off", "on"))
    assert fast.status == "converged"
    assert not says(fast, "preconditioner")
    assert fast.cost == pytest.approx(plain.cost, rel=1e-8)
    assert values(fast) == pytest.approx(values(plain))


def test_within_a_limit_it_saves_most_iterations_of_example_2():
    keys = {"limits": {"rms_speed": 3, "hold": "always"}, "cost.control_weight": 1}
    keys |= {"solver.method": "auto", "solver.check": "off", "solver.max_iterations": 150}
    problem = load_problem("example2", keys | {"solver.tolerance": 1e-6}, level=3)
    plain, fast = (solve(problem.replace({"solver.preconditioner": way})) for way in ("off", "on"))
    assert (plain.status, fast.status) == ("iteration-limit", "converged")
    assert fast.cost < plain.cost


def test_reduced_cost_offers_its_limits_and_warns_if_they_go_unused():
    problem = tank(CASES["top"], {"mesh.cells": [2, 2], "control.intervals": 2})
    with ReducedCost(problem) as cost:
        flow = np.random.default_rng(0).normal(size=cost.shape).ravel()
        with pytest.warns(UserWarning, match=r"breaks limits\.rms_gradient, limits\.top_speed"):
            cost.value(9 * flow)
        change = np.random.default_rng(1).normal(size=flow.size)
        for one in cost.constraints:
            difference = (
                one["fun"](flow + 1e-6 * change) - one["fun"](flow - 1e-6 * change)
            ) / 2e-6
            assert one["jac"](flow) @ change == pytest.approx(difference, rel=1e-6)
    problem = problem.replace({"limits.top_speed": None})
    with ReducedCost(problem) as cost:
        keys = {"jac": cost.derivative, "constraints": cost.constraints, "tol": 1e-12}
        found = minimize(cost.value, 0 * flow, method="SLSQP", options={"maxiter": 500}, **keys)
    assert found.fun == pytest.approx(solve(problem).cost, rel=1e-7)


@pytest.mark.parametrize(
    ("limits", "keys"),
    [
        (CASES["means"], {"cost.steadiness_weight": 0.1}),
        (CASES["means"], {"solver.preconditioner": "on"}),
        (CASES["top"], BY_COST),
    ],
)
def test_the_plan_counts_every_vector_that_a_search_keeps(limits, keys):
    with discretised(problem := tank(limits, keys)) as discrete:
        search = Search(discrete, discrete.at_rest(), lambda note: None)
        search.begin()
        while search.status is None and len(search.history) < 60:
            search.step()
        search.finish()
        planned = MemoryModel(problem, Sizes.of_grid(problem), discrete.strategy).vectors
        assert discrete.objective.pool._allocated <= planned
