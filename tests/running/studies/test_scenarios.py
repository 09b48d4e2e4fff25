"""One control for several scenarios."""

import json

from mpi4py import MPI

import numpy as np
import pytest
from scenario_runs import BRIEF, GAINS, WEIGHTS, currents, dose, figures
from support import HELPERS, TESTS, run_python

from bcp_dolfinx import InputError, ReducedCost, load_problem, open_result, solve
from bcp_dolfinx.problem import for_scenario
from bcp_dolfinx.running.recheck import check_folder
from bcp_dolfinx.runtime.grid import guarded


def test_the_mean_is_least_at_its_closed_form():
    """Σ w (θ q - 1)² is least at q = E[θ]/E[θ²]."""
    best = np.dot(WEIGHTS, GAINS) / np.dot(WEIGHTS, np.square(GAINS))
    summary, costs = solve(dose()).summary, np.square(np.multiply(GAINS, best) - 1)
    assert summary["variables"]["q"] == pytest.approx(best, rel=1e-6)
    assert [one["cost"] for one in summary["scenarios"].values()] == pytest.approx(costs, rel=1e-4)
    mean = np.average(costs, weights=WEIGHTS)
    assert (summary["cost"]["total"], summary["quantities"]["miss"]) == pytest.approx((mean, mean))


def test_the_worst_is_least_at_its_closed_form():
    """max (θ q - 1)² is least where the least and the greatest θ miss alike."""
    result, best = solve(dose({"cost.over": "worst"})), 2 / (min(GAINS) + max(GAINS))
    assert result.status == "converged"
    assert result.summary["variables"]["q"] == pytest.approx(best, rel=1e-4)
    assert result.cost == pytest.approx((min(GAINS) * best - 1) ** 2, rel=1e-3)


def test_a_bound_holds_in_each_scenario_with_its_own_limit():
    """θ q ≤ 1 + θ/10 binds for θ = 4, below the free optimum of 0.36."""
    bound = {"name": "dose", "of": "mean", "at_most": "1 + gain/10"}
    summary = solve(dose({"quantity.1": bound})).summary
    assert summary["variables"]["q"] == pytest.approx(0.35, rel=1e-3)
    limit = summary["limits"]["dose"]
    assert (limit["value"], limit["limit"]) == pytest.approx((1.4, 1.4), rel=1e-3)


def test_the_cost_and_its_gradient_are_the_means_of_the_separate_problems():
    problem, random = currents(), np.random.default_rng(0)
    with ReducedCost(problem) as joint:
        v = joint.project(random.normal(size=joint.initial().shape))
        cost, gradient = joint.value(v), joint.gradient(v)
    for scenario in problem.scenario:
        with ReducedCost(for_scenario(problem, scenario.name)) as alone:
            cost -= scenario.weight / 4 * alone.value(v)
            gradient = gradient - scenario.weight / 4 * alone.gradient(v)
    assert abs(cost) < 1e-10
    assert np.abs(gradient).max() < 1e-9


def test_each_scenario_has_its_fields_and_its_check_in_a_subfolder(tmp_path):
    result = solve(currents(BRIEF), output=tmp_path)
    replay = for_scenario(currents(BRIEF), "ebb").replace({"control.initial.result": tmp_path})
    alone, ebb = (
        solve(replay.replace({"solver.check": "on"}), simulate=True),
        open_result(tmp_path / "ebb"),
    )
    np.testing.assert_allclose(ebb.values("state"), alone.values("state"), atol=1e-10)
    assert result.summary["scenarios"]["ebb"]["quantities"] == pytest.approx(
        alone.summary["quantities"]
    )

    with guarded(MPI.COMM_SELF) as ranks:
        summary = check_folder(tmp_path, {}, ranks, lambda: False)
    checks = [one["check"] for one in summary["scenarios"].values()]
    assert checks[1]["finer_cost"] == pytest.approx(alone.summary["check"]["finer_cost"])
    finer = np.average([check["finer_cost"] for check in checks], weights=[1, 2, 1])
    assert summary["check"]["finer_cost"] == pytest.approx(finer)
    assert summary["check"]["change"] == max(check["change"] for check in checks)

    other = currents({"scenario": [{"name": "neap"}]})
    solve(other, output=tmp_path, simulate=True, overwrite=True)
    assert {path.name for path in tmp_path.iterdir() if path.is_dir()} == {"neap"}


def test_a_stopped_run_resumes_to_the_same_result(tmp_path):
    problem = currents({"solver.max_iterations": 6, "cost.over": "worst"})
    solve(problem, output=tmp_path, callback=lambda row: row.iteration == 3)
    resumed = figures(problem, output=tmp_path, resume=True)
    assert resumed == pytest.approx(figures(problem), rel=1e-7)
    with pytest.raises(InputError, match="the problem has changed"):
        solve(problem.replace({"scenario.1.weight": 3}), output=tmp_path, resume=True)


def test_a_folder_in_a_scenarios_way_is_refused_before_the_run(tmp_path):
    (tmp_path / "ebb").mkdir()
    (tmp_path / "ebb" / "notes.txt").touch()
    with pytest.raises(InputError, match=r"scenario\.1\.name: its fields go to"):
        solve(currents(), output=tmp_path)


def test_the_demo_flushes_the_harbour_under_every_tide():
    brief = {"time.steps": 10, "solver.max_iterations": 4, "solver.check": "off"}
    summary = solve(load_problem(TESTS.parent / "demos" / "tides.toml", brief)).summary
    costs = [one["cost"] for one in summary["scenarios"].values()]
    assert summary["cost"]["total"] == pytest.approx(max(costs))
    assert max(costs) < 0.95 * summary["at_rest"]["cost"]


def test_teams_with_any_split_in_space_and_time_agree_with_one_rank(tmp_path):
    """Four time groups make three teams, one of two groups; two make two teams of two ranks."""
    child = run_python(HELPERS / "scenario_runs.py", tmp_path, ranks=4, timeout=200)
    assert child.returncode == 0, child.stderr
    found = json.loads(child.stdout.splitlines()[-1])
    serial = figures(currents(BRIEF)), figures(dose({"cost.over": "worst"}))
    for groups in (4, 2):
        assert found[f"currents {groups}"] == pytest.approx(serial[0], rel=1e-8)
        (fault,) = set(found[f"fault {groups}"])
        assert fault.startswith("scenario ebb: equation.source: is not finite")
    assert found["dose"] == pytest.approx(serial[1], rel=1e-4)
    assert open_result(tmp_path / "slack").summary["check"]["finer_cost"]
