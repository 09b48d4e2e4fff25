"""Limits on the flow of actuators and forces, and the actuators' ranges."""

from itertools import pairwise

import numpy as np
import pytest
from flow_cases import SWIRL, modelled, vessel
from limited_runs import says
from scipy.optimize import minimize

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
