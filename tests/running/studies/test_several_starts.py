"""`solver.starts`: the best of several runs, on any ranks and through any mishap."""

import shutil

import numpy as np
import pytest
from command_line import call, call_on_ranks, history, summary
from study_runs import killed_at_step, names, stirring, stirring_command, watching_runs

from bcp_dolfinx import InputError, SolverError, open_result, solve

THREE = {"solver__starts": 3}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return solve(stirring(**THREE), output=tmp_path_factory.mktemp("starts") / "whole")


def test_the_best_start_is_the_result_and_the_first_is_the_plain_run(whole):
    costs = whole.summary["starts"]
    members = [whole.folder / f"start-{number}" for number in (1, 2, 3)]
    assert costs == [summary(member)["cost"]["total"] for member in members]
    assert (whole.status, whole.cost) == ("converged", min(costs))
    assert costs[0] == solve(stirring()).cost
    best = open_result(members[np.argmin(costs)])
    assert [row.cost for row in whole.history] == [row.cost for row in best.history]
    assert np.array_equal(whole.values("control"), best.values("control"))
    first_costs = sorted(history(member)[0]["cost"] for member in members)
    assert np.diff(first_costs).min() > 1e-3 * first_costs[0]


def test_no_folder_is_needed_and_the_seed_matters(whole, tmp_path):
    result = solve(stirring(**THREE, solver__scratch=tmp_path))
    assert (result.summary["starts"], result.folder) == (whole.summary["starts"], None)
    assert np.array_equal(result.values("state"), whole.values("state"))
    assert not list(tmp_path.iterdir())
    assert not {*solve(stirring(solver__starts=2, solver__seed=1)).summary["starts"]} & {
        *whole.summary["starts"]
    }


def test_ranks_share_the_starts_and_get_the_same(whole, tmp_path):
    outcomes = call_on_ranks(
        2,
        {
            "teams": stirring_command(tmp_path / "teams", **THREE),
            "late": stirring_command(tmp_path / "late", "--time-limit", 1e-6, **THREE),
            "resumed": ["--resume", "-o", tmp_path / "late", "--no-plots", "--time-groups", 2],
            "bad": stirring_command(tmp_path / "bad", equation__initial="log(x-2)", **THREE),
        },
    )
    assert [outcome.status for outcome in outcomes.values()] == [0, 3, 0, 2]
    assert "2 teams" in outcomes["teams"].out and "teams" not in outcomes["resumed"].out
    assert summary(tmp_path / "teams")["starts"] == pytest.approx(whole.summary["starts"], 1e-12)
    assert "3 of the 3 starts did not finish" in outcomes["late"].err
    assert "bcp-dolfinx --report" in outcomes["late"].out
    assert summary(tmp_path / "late")["starts"] == pytest.approx(whole.summary["starts"], 1e-6)
    assert outcomes["bad"].err.count("equation.initial") == 1 and not (tmp_path / "bad").exists()


def test_a_killed_study_repeats_no_finished_start(whole, tmp_path):
    with killed_at_step(summary(whole.folder / "start-1")["iterations"] + 3):
        solve(stirring(**THREE), output=tmp_path)
    with pytest.raises(InputError, match=r"time\.end was 1"):
        solve(stirring(**THREE, time__end=2), output=tmp_path, resume=True)
    with watching_runs() as runs:
        result = solve(stirring(**THREE), output=tmp_path, resume=True)
    assert [options.folder.name for _, options in runs] == ["start-2", "start-3", tmp_path.name]
    assert result.summary["starts"] == pytest.approx(whole.summary["starts"], 1e-9)


def test_a_failed_start_loses_no_other(whole, tmp_path):
    def fail(problem, options):
        if options.folder.name == "start-2":
            raise SolverError("injected fault")

    with watching_runs(fail):
        outcome = call(stirring_command(tmp_path, **THREE))
    first, _, third = whole.summary["starts"]
    assert (outcome.status, summary(tmp_path)["starts"]) == (0, [first, None, third])
    assert "Start 2 failed: injected fault" in outcome.err


def test_a_callback_stops_the_study_and_its_errors_pass():
    result = solve(stirring(**THREE), callback=lambda row: row.iteration == 2)
    assert (result.status, result.summary["starts"]) == ("interrupted", [result.cost, None, None])
    with watching_runs() as runs, pytest.raises(ZeroDivisionError):
        solve(stirring(**THREE), callback=lambda row: 1 / 0)
    assert len(runs) == 1


def test_a_single_run_becomes_the_first_of_more(whole, tmp_path):
    solve(stirring(), output=tmp_path)
    result = solve(stirring(solver__starts=2), output=tmp_path, resume=True)
    assert result.summary["starts"] == pytest.approx(whole.summary["starts"][:2], 1e-12)


def test_overwriting_covers_the_members_and_spares_the_rest(whole, tmp_path):
    folder = shutil.copytree(whole.folder, tmp_path / "copy")
    (folder / "start-3" / "notes.txt").write_text("mine")
    assert call(stirring_command(folder, **THREE)).status == 2
    for keys in ({"equation__initial": "log(x-2)"}, {"control__initial__result": folder}):
        assert call(stirring_command(folder, "--overwrite", **THREE, **keys)).status == 2
    assert (summary(folder), len(names(folder))) == (whole.summary, 3)
    assert call(stirring_command(folder, "--overwrite")).status == 0
    assert [path.name for path in folder.glob("*/*")] == ["notes.txt"]


def test_a_run_of_the_users_own_is_not_taken_for_a_member(whole, tmp_path):
    shutil.copytree(whole.folder, tmp_path / "start-2")
    outcome = call(stirring_command(tmp_path, "--overwrite", **THREE))
    assert (outcome.status, summary(tmp_path / "start-2")) == (2, whole.summary)
    assert "holds a run of its own" in outcome.err


@pytest.mark.parametrize(
    "keys",
    [
        {"control": {"kind": "uniform"}, "cost__smoothness_weight": 0},
        {
            "control": {},
            "cost__smoothness_weight": 0,
            "actuator": [{"name": "a", "velocity": ["y", 0]}],
        },
        {"defaults": "physical", "limits__rms_speed": 0.5, "control__perturbation": 0},
    ],
    ids=["uniform", "actuators", "limited"],
)
def test_starts_differ_for_every_kind_of_control(keys):
    rows = []
    problem = stirring(**keys, **THREE, solver__max_iterations=0)
    solve(problem, callback=rows.append)
    costs = sorted(row.cost for row in rows[:3])
    assert np.diff(costs).min() > 1e-3 * costs[0]
