"""Boundary data and given flows keep their totals if they are integrated, and are doubted if not.

Each right amount is ∬ u y over the inlet, of which nothing has left by the end.
"""

import numpy as np
import pytest
from checks import answer, doubts, warning

from bcp_dolfinx import solve

NODAL = {"equation.data": "nodal"}
SLOT = "where(0.375 < y < 0.625, 1, 0)"


def run(name, keys=None, check="off"):
    return solve(answer(name, {"solver.check": check} | (keys or {})), simulate=True)


def figure(result):
    return next(iter(result.summary["quantities"].values()))


CASES = [
    ("inlet_slot", "boundary.0.velocity", 0.25),
    ("value_pulse", "boundary.0.value", 0.0501),  # what diffuses in has nearly all gone out again
    ("pump_stroke", "flow.velocity", 0.2),
    ("inflow_pulse", "boundary.0.inflow", 0.075),
]


@pytest.mark.parametrize(("name", "key", "right"), CASES)
def test_integrated_data_keep_their_totals(name, key, right):
    result = run(name)
    assert figure(result) == pytest.approx(right, rel=0.01)
    assert "data" not in doubts(result)
    assert "nothing above" not in " ".join(result.summary["warnings"])


@pytest.mark.parametrize(("name", "key", "right"), CASES)
def test_nodal_data_are_doubted_and_the_replay_integrates_them(name, key, right):
    goal = {"quantity.0.goal": "minimise"}
    result = run(name, NODAL | goal, "on")
    assert key in warning(result, "data")
    assert result.summary["check"]["cure"]["equation.data"] == "integrated"
    assert result.summary["check"]["finer_cost"] == pytest.approx(right, rel=0.01)


@pytest.mark.parametrize("scheme", ["crank-nicolson", "semi-implicit", "damped"])
@pytest.mark.parametrize("start", [0.0, 0.093])
def test_a_pulse_of_the_value_delivers_its_total_by_any_scheme(scheme, start):
    keys = {"time.scheme": scheme, "boundary.0.value": f"{start} < t < {start} + 0.05"}
    assert figure(run("value_pulse", keys)) == pytest.approx(0.05, rel=0.02)


def test_strokes_drawn_at_random_deliver_their_totals():
    random = np.random.RandomState(0)
    for start, length in zip(
        random.uniform(0, 0.7, 4), 10 ** random.uniform(-3, -0.7, 4), strict=True
    ):
        stroke = f"({start} < t < {start + length})*{0.1 / length}"
        assert figure(run("pump_stroke", {"flow.velocity": [stroke, 0]})) == pytest.approx(
            0.1, 0.01
        )


def test_a_callable_keeps_its_total_too():
    def stroke(x, t):
        return 0 * x[0] + 10.0 * (0.31 < t < 0.33)

    assert figure(run("pump_stroke", {"flow.velocity": [stroke, 0]})) == pytest.approx(0.2, 0.01)


def test_a_given_jet_that_is_both_narrow_and_brief_keeps_its_volume():
    jet = "(0.3 < t < 0.32)*10*(0.39 < y < 0.48)"
    volume = {"name": "volume", "of": "flow-rate", "where": "right", "when": "average"}
    result = run("pump_stroke", {"flow.velocity": [jet, 0], "quantity": [volume]})
    assert figure(result) == pytest.approx(0.018, 1e-3)


def test_actuators_patterns_keep_their_totals():
    def rate(actuator, keys=None):
        tables = {
            "boundary": [{"where": "left", "inflow": 1}, {"where": "right", "inflow": 0}],
            "actuator": [{"name": "a", "initial": 1} | actuator],
        }
        return run("inlet_slot", tables | (keys or {}))

    assert figure(rate({"where": "left", "velocity": [SLOT, 0]})) == pytest.approx(0.25, 0.01)
    # A force across the whole channel drives a Poiseuille flow, whose rate is its mean over 12.
    push = {"force": ["(1.001 < x < 1.003)*1000", 0]}
    assert figure(rate(push)) == pytest.approx(1 / 12, 0.02)
    assert "actuator.0.force" in warning(rate(push, NODAL), "data")


def test_resolved_data_are_sampled_as_they_are():
    smooth = {
        "time.steps": 20,
        "boundary.0.value": "sin(pi*y)*(1 + t^2)",
        "flow.velocity": ["4*y*(1 - y)*(1 + sin(3*t))", 0],
    }
    for scheme in ("damped", "crank-nicolson", "semi-implicit"):
        keys = smooth | {"time.scheme": scheme, "equation.diffusion": 1}
        assert figure(run("value_pulse", keys)) == pytest.approx(
            figure(run("value_pulse", keys | NODAL)), rel=1e-12
        )


def test_a_pulse_inside_a_formula_of_variables_is_doubted():
    keys = {"variable": [{"name": "q", "initial": 1}], "boundary.0.value": "q*(t < 0.05)"}
    assert "of boundary.0.value" in warning(run("value_pulse", keys), "data")


@pytest.mark.parametrize(
    "inflow",
    [
        "5*(0.33 < t < 0.345)*(0.39 < y < 0.48)",
        lambda x, t: 5.0 * (0.33 < t < 0.345) * (abs(x[1] - 0.4) < 0.045),
    ],
)
def test_an_inflow_that_is_both_narrow_and_brief_is_within_the_range_of_the_data(inflow):
    result = run("inflow_pulse", {"boundary.0.inflow": inflow})
    assert figure(result) == pytest.approx(5 * 0.015 * 0.09, rel=0.02)
    assert "nothing above" not in " ".join(result.summary["warnings"])
