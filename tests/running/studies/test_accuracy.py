"""`solver.accuracy` refines what is at fault, until the check is content or something stops it."""

import math
from unittest import mock

import pytest
from command_line import call, summary
from study_runs import killed_at_step, names, stirring, stirring_command, watching_runs

from bcp_dolfinx import InputError, SolverError, load_problem, open_result, solve
from bcp_dolfinx.running.checking import Checker
from bcp_dolfinx.running.driver import Run
from bcp_dolfinx.running.studies import job

EASY = {"parameters__weight": 20, "solver__accuracy": 0.01, "solver__check": "auto"}
GRIDS = [(49, 4), (169, 8), (169, 16)]


@pytest.fixture
def known_errors():
    """In place of the check's own figures: second-order errors of 1% in space and 4% in time."""

    def finish(checker, figures, *arguments, **options):
        problem = checker._planned.problem
        space, time = 0.01 / 4**problem.mesh.refine, 0.04 * (4 / problem.time.steps) ** 2
        figures["check"] |= {"change": space + time, "space_change": space, "time_change": time}
        if checker._folder is not None:
            job.write_summary(checker._folder, figures)
        return figures

    with mock.patch.object(Checker, "finish", finish):
        yield


def grids(figures):
    return [(row["vertices"], row["steps"]) for row in figures["grids"]]


@pytest.mark.parametrize(("cells", "steps", "refined"), [(3, 64, "degree"), (24, 2, "steps")])
def test_a_decaying_wave_reaches_its_exact_cost(cells, steps, refined):
    keys = {"mesh__cells": [cells, 1], "time__steps": steps, "control__perturbation": 0}
    keys |= {"cost__smoothness_weight": 0, "equation__diffusion": 0.1, "solver__accuracy": 0.01}
    result = solve(stirring(**keys, solver__check="auto"), simulate=True)
    exact = 200 / 4 * math.exp(-2 * 0.1 * math.pi**2)
    first, *_, last = result.summary["grids"]
    assert abs(first["cost"] / exact - 1) > 0.02 > abs(result.cost / exact - 1)
    assert [key for key in ("vertices", "degree", "steps") if first[key] != last[key]] == [refined]
    assert last["change"] < 0.01 and not result.summary["warnings"]


def test_only_what_is_at_fault_is_refined_and_a_kill_changes_nothing(known_errors, tmp_path):
    with watching_runs() as runs:
        result = solve(stirring(**EASY))
    assert (result.status, grids(result.summary)) == ("converged", GRIDS)
    assert all(options.start for _, options in runs[1:])

    with killed_at_step(len(solve(stirring(parameters__weight=20)).history) + 1):
        solve(stirring(**EASY), output=tmp_path)
    with pytest.raises(InputError, match=r"time\.end was 1"):
        solve(stirring(**EASY, time__end=2), output=tmp_path, resume=True)
    with watching_runs() as runs:
        assert call(["--resume", "-o", tmp_path, "--no-plots"]).status == 0
    assert (len(runs), names(tmp_path)) == (2, ["grid-1", "grid-2"])
    assert grids(summary(tmp_path)) == GRIDS
    assert open_result(tmp_path).cost == pytest.approx(result.cost, 1e-8)
    assert load_problem(tmp_path / "problem.toml").time.steps == 16


def test_the_time_limit_leaves_a_result_and_a_warning(known_errors, tmp_path):
    outcome = call(stirring_command(tmp_path, "--simulate", "--time-limit", 1e-6, **EASY))
    assert (outcome.status, summary(tmp_path)["status"]) == (3, "interrupted")
    assert "solver.accuracy was not reached" in outcome.err and "moved by 5%" in outcome.err


def test_the_memory_budget_ends_the_refinement(known_errors, monkeypatch):
    plan = job.plan_problem

    def small_budget(problem, *arguments, **options):
        starved = problem.replace({"solver.memory_mb": 1})
        return plan(starved if problem.mesh.refine else problem, *arguments, **options)

    monkeypatch.setattr(job, "plan_problem", small_budget)
    result = solve(stirring(**EASY), simulate=True)
    assert grids(result.summary) == [(49, 4), (49, 8)]
    assert (
        "not reached: on a finer grid, the problem does not fit" in result.summary["warnings"][-1]
    )


def test_a_failure_on_a_finer_grid_keeps_the_last_result(known_errors, tmp_path):
    iterate = Run._iterate

    def fail_when_refined(run, search):
        if search.discrete.problem.mesh.refine:
            raise SolverError("injected fault")
        return iterate(run, search)

    with mock.patch.object(Run, "_iterate", fail_when_refined):
        result = solve(stirring(**EASY, solver__starts=2), output=tmp_path)
    assert "the run on a finer grid failed: injected fault" in result.summary["warnings"][-1]
    assert (names(tmp_path), result.cost) == (["start-1", "start-2"], min(result.summary["starts"]))
    assert len(open_result(tmp_path).values("state")) == 49
