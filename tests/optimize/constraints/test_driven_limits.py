"""Limits on the flow of actuators and forces, and the actuators' ranges."""

from itertools import pairwise

import numpy as np
import pytest
from flow_cases import ACTUATORS, SWIRL, modelled, vessel
from limited_runs import says
from scipy.optimize import minimize
from study_runs import killed_at_step

from bcp_dolfinx import InputError, ReducedCost, solve

PATTERNS = [SWIRL, ["sin(2*pi*x)*cos(pi*y)/2", "-cos(2*pi*x)*sin(pi*y)"]]
RANGES = [[-0.4, 0.3], [0.05, 0.5]]
FREE = {"cost.control_weight": 0}


def stirred(*overrides, ranges=RANGES, units=(1, 1)):
    actuators = [
        {"name": name, "velocity": [f"{unit}*({part})" for part in pattern]}
        | ({"range": [end / unit for end in ends]} if ends else {})
        for name, pattern, ends, unit in zip("ab", PATTERNS, ranges, units, strict=True)
    ]
    return vessel({"actuator": actuators, "time.scheme": "crank-nicolson"}, FREE, *overrides)


def schedule(result):
    return np.column_stack([result.amplitudes[name] for name in "ab"])


@pytest.mark.parametrize("steadiness", [0, 0.05])
def test_ranges_agree_with_scipy(steadiness):
    problem = stirred({"cost.steadiness_weight": steadiness, "solver.tolerance": 1e-7})
    result = solve(problem)
    with ReducedCost(problem) as cost:
        options = {"jac": cost.derivative, "bounds": 6 * RANGES, "tol": 1e-14}
        expected = minimize(cost.value, np.zeros(12), **options)
    assert result.status == "converged"
    assert result.cost == pytest.approx(expected.fun, rel=1e-9)
    assert (schedule(result).clip(*np.transpose(RANGES)) == schedule(result)).all()
    assert np.isclose(schedule(result)[:, :, None], RANGES).any()
    assert all(new.cost <= old.cost for old, new in pairwise(result.history))


def test_steadiness_costs_no_more_iterations_with_more_steps():
    keys = {"cost.steadiness_weight": 0.05, "limits": {"rms_speed": 0.2, "hold": "always"}}
    few, many = (solve(stirred(keys, {"time.steps": steps})) for steps in (6, 48))
    assert many.cost == pytest.approx(few.cost, rel=0.02)
    assert many.summary["iterations"] <= few.summary["iterations"] + 8


@pytest.mark.parametrize("limits", [{"rms_gradient": 0.5}, {"top_speed": 0.3}])
def test_limits_bound_the_flow_whatever_the_units_of_the_amplitudes(limits):
    plain, mixed = (solve(stirred({"limits": limits}, units=u)) for u in [(1, 1), (1e3, 1e-4)])
    ((name, limit),) = limits.items()
    assert (plain.status, mixed.status) == ("converged", "converged")
    assert mixed.cost == pytest.approx(plain.cost, rel=1e-4)
    assert mixed.summary["limits"][name]["value"] == pytest.approx(limit, rel=1e-3)
    speeds = [np.linalg.norm(mixed.values("velocity", step), axis=1) for step in range(1, 7)]
    assert np.max(speeds) <= limits.get("top_speed", np.inf) * (1 + 1e-9)


def test_a_force_that_costs_nothing_finds_the_best_field():
    keys = modelled("stokes") | FREE | {"limits.rms_gradient": 2}
    field, force = (
        solve(vessel(keys, {"control.kind": kind}, steady=True)) for kind in ("field", "force")
    )
    assert force.cost == pytest.approx(field.cost, rel=1e-6)
    assert force.summary["iterations"] <= field.summary["iterations"] + 1


def test_a_simulation_warns_of_an_amplitude_out_of_range():
    result = solve(stirred(), simulate=True)
    assert says(result, "'b' leaves actuator.1.range")
    assert not says(result, "'a' leaves")


def test_problems_with_no_optimum_or_no_control_are_refused():
    with pytest.raises(InputError, match="already broken with each actuator as near to rest"):
        solve(stirred({"limits.rms_speed": 0.01}))
    sheared = [{"name": n, "velocity": [u, 0]} for n, u in [("a", "y"), ("b", "1 - y")]]
    channel = {"actuator": sheared, "mesh.periodic": ["x"], "limits.rms_gradient": 1}
    with pytest.raises(InputError, match="'a' can drive a uniform flow"):
        solve(stirred(channel))


@pytest.mark.parametrize("limits", [{}, {"rms_speed": 0.15, "hold": "always"}])
def test_rates_hold_and_agree_with_slsqp(limits):
    keys = {"actuator.0.rate": 0.1, "actuator.1.rate": 0.1, "solver.tolerance": 1e-8}
    problem = stirred(keys, {"limits": limits, "cost.control_weight": 1, "mesh.cells": [3, 3]})
    result = solve(problem)
    with ReducedCost(problem) as cost:
        options = {"bounds": cost.bounds, "constraints": cost.constraints, "tol": 1e-14}
        expected = minimize(
            cost.value, np.zeros(12), jac=cost.derivative, method="SLSQP", **options
        )
    assert result.status == "converged"
    assert result.cost == pytest.approx(expected.fun, rel=1e-8)
    assert np.abs(np.diff(schedule(result), axis=0)).max() == pytest.approx(0.1 / 12, rel=1e-12)


def test_a_resumed_run_keeps_the_multipliers_of_the_top_speed(tmp_path):
    problem = stirred({"limits.top_speed": 0.3, "solver.max_iterations": 14})
    solve(problem.replace({"solver.max_iterations": 8}), output=tmp_path)
    resumed, whole = solve(problem, output=tmp_path, resume=True), solve(problem)
    assert [row.cost for row in resumed.history] == pytest.approx(
        [row.cost for row in whole.history], rel=1e-9
    )


def test_a_lid_under_navier_stokes_keeps_a_limit_and_survives_a_kill(tmp_path):
    keys = {"actuator": ACTUATORS[:1], "limits.rms_gradient": 2, "control.intervals": 3}
    problem = vessel(modelled("navier-stokes", viscosity=0.02), keys, FREE, cells=3)
    whole = solve(problem)
    with killed_at_step(3):
        solve(problem, output=tmp_path)
    resumed = solve(problem, output=tmp_path, resume=True)
    assert whole.status == resumed.status == "converged"
    assert resumed.amplitudes["lid"] == pytest.approx(whole.amplitudes["lid"], rel=1e-8)
    # The limit is on the Stokes flow of the same lid.
    stokes = problem.replace({"flow.model": "stokes", "control.initial": resumed})
    assert solve(stokes, simulate=True).summary["limits"]["rms_gradient"]["value"] == pytest.approx(
        2
    )
    assert whole.summary["limits"]["rms_gradient"]["price"] < 0
