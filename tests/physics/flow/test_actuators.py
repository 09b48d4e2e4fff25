"""Actuators and forces: their derivatives, their optima, and their results."""

import csv

import numpy as np
import pytest
from cases import assert_close, domain, orders, random_control
from flow_cases import ACTUATORS, SWIRL, driven, modelled, vessel
from support import HELPERS, discretised, run_python

from bcp_dolfinx import InputError, ReducedCost, open_result, solve
from bcp_dolfinx.engine.newton import newton
from bcp_dolfinx.physics.flow.saddle import Saddle
from bcp_dolfinx.running.taylor import taylor_test

MODELS = pytest.mark.parametrize("model", ["stokes", "navier-stokes"])
KINDS = pytest.mark.parametrize("kind", ["actuators", "force"])
LID, JET = ACTUATORS[:2]
CHEAP = {"cost.control_weight": 0.01, "time.steps": 4}


def assert_second_order(reduced, v, w):
    cost, slope = reduced.value(v), reduced.inner(reduced.gradient(v), w)
    remainders = [abs(reduced.value(v + h * w) - cost - h * slope) for h in (2e-3, 1e-3)]
    assert orders(remainders)[0] == pytest.approx(2, abs=0.1)


@MODELS
@pytest.mark.parametrize("steady", [False, True])
def test_the_gradient_by_each_type_of_actuator_is_exact(model, steady):
    stirred = {"flow.force": ["y*(1 - y)" if steady else "t*y", 0], "cost.control_weight": 1e-6}
    problem = vessel(modelled(model, 0.05), driven("actuators"), stirred, cells=3, steady=steady)
    with ReducedCost(problem) as reduced:
        v = np.random.default_rng(0).uniform(0.3, 1, reduced.shape)
        for one in np.eye(len(ACTUATORS)):
            assert_second_order(reduced, v, v[::-1] * one)


@MODELS
@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("periodic", [[], ["x"]])
def test_the_gradient_by_a_force_is_exact(model, steady, periodic):
    sides = {"mesh.periodic": periodic, "boundary": [{"where": "top", "value": "sin(2*pi*x)"}]}
    walls = modelled(model, 0.02, "slip" if periodic else "no-slip")
    problem = vessel(walls, driven("force"), sides, {"cost.control_weight": 1e-6}, steady=steady)
    with ReducedCost(problem) as reduced:
        assert_second_order(reduced, random_control(reduced, 0, 9), random_control(reduced, 1, 9))


@MODELS
@KINDS
def test_the_sensitivity_is_the_adjoints_transpose(model, kind):
    problem = vessel(modelled(model, 0.02), driven(kind), CHEAP, {"control.intervals": 3})
    with ReducedCost(problem) as reduced:
        v, a, b = (random_control(reduced, seed) for seed in range(3))
        one_way = reduced.inner(reduced.gauss_newton(v, a), b)
        assert one_way == pytest.approx(reduced.inner(a, reduced.gauss_newton(v, b)), rel=1e-8)


@MODELS
def test_the_built_in_taylor_test_passes_in_3d(model):
    actuators = [
        {"name": "lid", "where": "zmax", "velocity": ["0.5 - y", "x - 0.5", 0]},
        {"name": "push", "force": [0, 0, "x"]},
    ]
    options = {"mesh": domain("cube"), "actuator": actuators, "time.steps": 2, "mesh.degree": 1}
    with discretised(vessel(modelled(model), options)) as discrete:
        assert taylor_test(discrete).passed


@MODELS
@pytest.mark.parametrize("wall", ["no-slip", "slip"])
def test_a_wall_at_an_outlet_stops_only_the_control(model, wall):
    inlet = {"where": "left", "velocity": ["y*(1 - y)*(1 + t)", 0], "inflow": 1}
    options = {
        "boundary": [inlet, {"where": "right", "inflow": 0, "wall": wall}],
        "actuator": [LID | {"initial": "2*cos(t)"}],
    }
    result = solve(vessel(modelled(model), options), simulate=True)
    alone = solve(vessel(modelled(model), {"boundary": options["boundary"]}), simulate=True)
    at_outlet = result.points[:, 0] == 1
    assert np.abs(result.values("control")[at_outlet, 0]).max() < 1e-12
    assert_close(*(one.values("velocity")[at_outlet, 0] for one in (result, alone)), 1e-9)
    assert alone.values("velocity")[at_outlet, 0].max() == pytest.approx(1.5 / 4, rel=0.1)
    assert abs(result.summary["balance"]["unexplained"]) < 1e-10


def test_two_constant_patterns_give_the_optimum_of_a_uniform_control():
    paper = {"defaults": "paper", "solver.tolerance": 1e-8}
    patterns = [{"name": "u", "velocity": [1, 0]}, {"name": "v", "velocity": [0, 1]}]
    uniform = solve(vessel(paper, {"control.kind": "uniform"}))
    actuated = solve(vessel(paper, {"actuator": patterns}))
    assert actuated.cost == pytest.approx(uniform.cost, rel=1e-11)
    expected = np.array([uniform.values("control", step)[0] for step in range(1, 7)])
    assert_close(np.transpose(list(actuated.amplitudes.values())), expected, 1e-5)


def test_navier_stokes_tends_to_the_stokes_optimum():
    def optimum(model, viscosity):
        options = {"actuator": [LID], "cost.control_weight": 0.1, "solver.tolerance": 1e-7}
        return solve(vessel(modelled(model, viscosity), CHEAP, options, cells=3)).amplitudes["lid"]

    stokes = optimum("stokes", 1)
    gaps = [np.abs(optimum("navier-stokes", nu) / stokes - 1).max() for nu in (10, 100)]
    assert gaps[1] < 0.12 * gaps[0] < 0.01


def test_a_stokes_iteration_solves_for_no_flow(monkeypatch):
    with ReducedCost(vessel(modelled("stokes"), driven("actuators"))) as reduced:
        monkeypatch.delattr(Saddle, "solve")
        assert reduced.gradient(np.ones(reduced.shape)).all()


def test_a_trial_on_which_the_flow_fails_is_shortened(monkeypatch):
    options = {"actuator": [LID], "cost.control_weight": 0.1}
    problem = vessel(modelled("navier-stokes"), CHEAP, options, cells=3)
    expected, failures = solve(problem), []

    def fragile(equations, start):
        if start.any() and len(failures) < 3:
            failures.append(start)
            return start + np.nan
        return newton(equations, start)

    monkeypatch.setattr("bcp_dolfinx.physics.steppers.newton", fragile)
    result = solve(problem)
    assert (result.status, len(failures)) == ("converged", 3)
    assert result.cost == pytest.approx(expected.cost, rel=1e-4)


def test_a_flow_that_fails_from_the_start_says_so(tmp_path):
    options = {"actuator": [LID | {"initial": 1}]}
    result = solve(vessel(modelled("navier-stokes", 1e-6), options, steady=True), output=tmp_path)
    assert result.status == "unstable"
    assert "reached a Reynolds number of" in " ".join(result.summary["warnings"])


def test_ranges_limits_and_steadiness_hold():
    actuators = [LID | {"range": [-0.05, 0.1]}, ACTUATORS[3]]
    options = {"actuator": actuators, "limits.rms_speed": 0.06, "cost.control_weight": 0}
    free, calm = (
        solve(vessel(modelled("stokes"), options, {"cost.steadiness_weight": weight}))
        for weight in (0, 0.1)
    )
    for result in (free, calm):
        assert result.status == "converged"
        assert np.abs(result.amplitudes["lid"] - 0.025).max() == pytest.approx(0.075)
        assert result.summary["effort"]["rms_speed"] == pytest.approx(0.06, rel=1e-4)
    assert np.ptp(calm.amplitudes["swirl"]) < np.ptp(free.amplitudes["swirl"]) / 2


def test_a_limit_bounds_the_flow_of_a_force():
    options = {"limits.rms_gradient": 0.5, "cost.control_weight": 0, "time.steps": 2}
    result = solve(vessel(modelled("stokes"), driven("force"), options, cells=3))
    assert result.status == "converged"
    assert result.summary["effort"]["rms_gradient"] == pytest.approx(0.5, rel=1e-4)


@MODELS
def test_the_schedule_and_the_fields_are_written(model, tmp_path):
    actuators = [LID | {"initial": "12*t"}, ACTUATORS[3] | {"initial": 0.5}]
    options = {"actuator": actuators, "control.intervals": 3, "output.every": 6}
    summary = solve(vessel(modelled(model), options), output=tmp_path, simulate=True).summary
    header, *rows = csv.reader((tmp_path / "actuators.csv").read_text().splitlines())
    assert header == ["time", "lid", "swirl"]
    expected = [[0, 1, 0.5], [1 / 6, 3, 0.5], [1 / 3, 5, 0.5], [0.5, 5, 0.5]]
    assert_close(np.array(rows, dtype=float), np.array(expected))
    assert summary["cost"]["control"] == pytest.approx((35 + 0.75) / 12)
    result = open_result(tmp_path)
    middle = np.isclose(result.points, [0.5, 1]).all(axis=1)
    for name in ("velocity", "control"):
        assert result.values(name)[middle, 0] == pytest.approx(4.5, abs=0.01)
    assert np.ptp(result.values("pressure")) > 1


@KINDS
def test_thinned_results_resume_and_start_other_runs(kind, tmp_path):
    problem = vessel(modelled("stokes"), driven(kind), CHEAP, {"output.every": 4})
    whole = solve(problem.replace({"solver.max_iterations": 4}))
    solve(problem.replace({"solver.max_iterations": 2}), output=tmp_path)
    resumed = solve(problem.replace({"solver.max_iterations": 4}), output=tmp_path, resume=True)
    assert resumed.cost == pytest.approx(whole.cost, rel=1e-9)
    for start in ({"result": str(tmp_path)}, whole):
        again = solve(problem.replace({"control.initial": start}), simulate=True)
        assert again.cost == pytest.approx(whole.cost, rel=1e-9)
    finer = solve(problem.replace({"control.initial": whole, "mesh.refine": 1}), simulate=True)
    assert finer.summary["cost"]["control"] == pytest.approx(whole.summary["cost"]["control"])


def test_a_flow_passes_between_the_kinds_of_control(tmp_path):
    pushed = vessel(modelled("stokes"), {"output.every": 6})
    actuator = {"actuator": [{"name": "push", "force": SWIRL, "initial": "9*t"}]}
    first = solve(pushed.replace(actuator), output=tmp_path, simulate=True)
    others = [{}, {"control.kind": "force"}, {"actuator": [{"name": "other", "force": SWIRL}]}]
    for other in others:
        start = {"control.initial": {"result": str(tmp_path)}}
        found = solve(pushed.replace(other | start), simulate=True)
        assert_close(found.values("state"), first.values("state"), 1e-9)


def test_every_layout_and_budget_gives_the_same_derivatives():
    run = run_python(HELPERS / "flow_layouts.py", ranks=2)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize(
    ("actuator", "overrides", "message"),
    [
        (
            JET | {"velocity": [0, "x*(1 - x)"]},
            {},
            r"velocity: .*no way out.*bottom.*closed to this",
        ),
        (LID | {"velocity": ["t", 0]}, {}, "velocity: must not change in time"),
        (
            {"name": "push", "force": [1, 0]},
            {"mesh.periodic": ["x"], "control.walls": "slip"},
            "force: .*no wall holds",
        ),
    ],
)
def test_actuators_that_cannot_work_are_refused(actuator, overrides, message):
    options = {
        "actuator": [actuator],
        "boundary": [{"where": "bottom", "inflow": 0, "wall": "slip"}],
    }
    with pytest.raises(InputError, match=f"actuator.0.{message}"):
        solve(vessel(modelled("stokes"), options, overrides))
