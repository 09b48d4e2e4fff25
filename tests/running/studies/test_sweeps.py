"""`--sweep KEY=A,B,C`."""

import csv
import json

import pytest
from command_line import call, call_on_ranks, history, summary
from hypothesis import given, settings
from hypothesis import strategies as st
from study_runs import killed_at_step, names, stirring, stirring_command, watching_runs

from bcp_dolfinx import solve
from bcp_dolfinx.running.studies.sweep_values import SweepValues

WEIGHTS = ("--sweep", "parameters.weight=20,22, 4e1", "--set", "control.perturbation=0.05")


def table(folder):
    with (folder / "sweep.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def members(folder):
    return [folder / name for name in json.loads((folder / "sweep.json").read_text())["members"]]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps") / "whole"
    assert call(stirring_command(folder, *WEIGHTS)).status == 0
    return folder


def test_each_value_gets_its_optimum_from_its_neighbour(whole):
    rows, alone = table(whole), solve(stirring(parameters__weight=22, control__perturbation=0.05))
    assert [(float(row["value"]), row["status"]) for row in rows] == [
        (value, "converged") for value in (20, 22, 40)
    ]
    assert [float(row["cost"]) for row in rows] == [
        summary(member)["cost"]["total"] for member in members(whole)
    ]
    assert float(rows[1]["cost"]) == pytest.approx(alone.cost, 1e-3)
    assert history(members(whole)[1])[0]["cost"] - alone.cost < 0.1 * (
        alone.history[0].cost - alone.cost
    )


def test_the_folder_alone_resumes_a_killed_sweep(whole, tmp_path):
    with killed_at_step(summary(members(whole)[0])["iterations"] + 2):
        call(stirring_command(tmp_path, *WEIGHTS))
    assert [row["status"] for row in table(tmp_path)] == ["converged", "not-run", "not-run"]
    for options, cause in [
        (["--sweep", "time.end=1,2"], "holds a sweep of parameters.weight"),
        (["--set", "time.steps=6"], "time.steps was 4"),
    ]:
        refused = call(stirring_command(tmp_path, "--resume", *options))
        assert refused.status == 2 and cause in refused.err
    with watching_runs() as runs:
        assert call(["--resume", "-o", tmp_path, "--no-plots"]).status == 0
    assert [problem.cost.terminal_weight for problem, _ in runs] == [22, 40]
    for row, expected in zip(table(tmp_path), table(whole), strict=True):
        assert float(row["cost"]) == pytest.approx(float(expected["cost"]), 1e-9)


def test_a_failed_value_loses_no_other_and_text_stays_text(tmp_path):
    sweep = "equation.initial=cos(pi*x),log(x-2),-max(x, 0.5)"
    outcome = call(stirring_command(tmp_path, "--sweep", sweep))
    assert outcome.status == 1 and "equation.initial = log(x-2) failed" in outcome.err
    assert [(row["value"], row["status"], bool(row["cost"])) for row in table(tmp_path)] == [
        ("cos(pi*x)", "converged", True),
        ("log(x-2)", "failed", False),
        ("'-max(x, 0.5)", "converged", True),
    ]
    assert call(stirring_command(tmp_path, "--overwrite")).status == 0
    assert not names(tmp_path) and not list(tmp_path.glob("sweep.*"))


def test_ranks_share_independent_values_and_heed_the_time_limit(tmp_path):
    outcomes = call_on_ranks(
        2,
        {
            "ends": stirring_command(tmp_path / "ends", "--sweep", "time.end=0.5,1"),
            "late": stirring_command(tmp_path / "late", *WEIGHTS, "--time-limit", 1e-6),
        },
    )
    assert (outcomes["ends"].status, outcomes["late"].status) == (0, 3)
    assert "2 teams" in outcomes["ends"].out
    assert float(table(tmp_path / "ends")[1]["cost"]) == pytest.approx(
        solve(stirring()).cost, 1e-12
    )
    statuses = [row["status"] for row in table(tmp_path / "late")]
    assert statuses == ["interrupted", "not-run", "not-run"]


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        ("time.end", "needs KEY=A,B,C"),
        ("time.end=1,,2", "needs KEY=A,B,C"),
        ("mesh.cells=[2,2],[3,3", "needs KEY=A,B,C"),
        ("time.end=1,1.0", "more than once"),
        ("time.end=1,-2", "at time.end = -2"),
        ("time.ende=1,2", "time.end"),
    ],
)
def test_bad_values_are_refused_before_anything_runs(tmp_path, sweep, cause):
    outcome = call(stirring_command(tmp_path / "new", "--sweep", sweep))
    assert outcome.status == 2 and cause in outcome.err and not (tmp_path / "new").exists()


def test_a_table_of_the_users_own_is_left_alone(tmp_path):
    (tmp_path / "sweep.csv").write_text("mine")
    assert call(stirring_command(tmp_path, *WEIGHTS, "--overwrite")).status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.text("aA/.,\\ é[\"'", min_size=1), min_size=1, max_size=5, unique=True))
def test_any_words_survive_and_get_folders_of_their_own(words):
    values = SweepValues.parse("a.b=" + ",".join(json.dumps(word) for word in words))
    assert values.parsed() == words
    folders = {name.lower() for name in values.folder_names()}
    assert len(folders) == len(words) and not any("/" in n or n[0] == "." for n in folders)
