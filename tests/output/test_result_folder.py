"""A run writes only where it may, and removes only what is its own."""

import os

import pytest
from command_line import call, channel, contents, summary
from support import CHANNEL

RESULT = {"history.csv", "problem.toml", "solution.h5", "solution.xdmf", "summary.json"}
RESULT |= {"course.csv"}


def test_used_folder_is_refused_and_overwrite_removes_only_our_files(tmp_path):
    assert call(channel(tmp_path, solver__max_iterations=2, solver__save_every=0)).status == 3
    (tmp_path / "convergence.png").write_text("of the earlier run")
    (tmp_path / "views").mkdir()
    theirs = {"notes.txt": b"a", "mine.png": b"b", "solution.pvsm": b"c", ".hidden": b"d"}
    for name, data in (theirs | {"views/summary.json": b"e"}).items():
        (tmp_path / name).write_bytes(data)
    before = contents(tmp_path)

    refused = call(channel(tmp_path))
    assert refused.status == 2
    assert "--resume" in refused.err and "--overwrite" in refused.err
    assert call(channel(tmp_path, "--overwrite", equation__initial="1/x")).status == 2
    assert contents(tmp_path) == before

    assert call(channel(tmp_path, "--overwrite", "--simulate")).status == 0
    assert summary(tmp_path)["status"] == "simulated"
    assert contents(tmp_path).keys() == {*RESULT, "restart.bcp", *theirs}
    assert theirs.items() <= contents(tmp_path).items()
    assert (tmp_path / "views/summary.json").read_bytes() == b"e"


@pytest.mark.parametrize("name", ["problem.toml", "history.csv", "report.html"])
def test_their_file_with_one_of_our_names_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    outcome = call(channel(tmp_path, "--overwrite"))
    assert outcome.status == 2
    assert f"{name} was not written by a run" in outcome.err
    assert contents(tmp_path) == {name: b"mine"}


def test_saved_problem_gives_the_same_run(tmp_path):
    assert call(channel(tmp_path)).status == 0
    cost = summary(tmp_path)["cost"]
    again = call([tmp_path / "problem.toml", "-o", tmp_path, "--overwrite", "--no-plots"])
    assert again.status == 0
    assert summary(tmp_path)["cost"] == pytest.approx(cost)


def test_default_folders_are_new(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcomes = [call([CHANNEL, "--simulate", "--no-plots"]) for _ in range(2)]
    folders = list((tmp_path / "results").glob("channel-*"))
    assert len(folders) == 2
    assert all(any(folder.name in outcome.out for outcome in outcomes) for folder in folders)


@pytest.mark.parametrize("name", ["file", "file/run", "new/" + "x" * 300, "dangling"])
def test_impossible_folder_is_found_before_the_solve(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "dangling").symlink_to("nowhere")
    outcome = call(channel(tmp_path / name))
    assert (outcome.status, outcome.out) == (2, "")
    assert "cannot write to the result folder" in outcome.err
    assert {path.name for path in tmp_path.iterdir()} == {"file", "dangling"}


@pytest.mark.parametrize("name", [".", "run"])
def test_read_only_folder_is_found_before_the_solve(tmp_path, name):
    tmp_path.chmod(0o555)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("permissions do not bind this user")
    outcome = call(channel(tmp_path / name))
    assert (outcome.status, outcome.out) == (2, "")
    assert "Permission denied" in outcome.err
