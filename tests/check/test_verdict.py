"""When the replay is made, what is lost if it is not, and how it is made later."""

import json
import shlex
import shutil

import numpy as np
import pytest
from checks import doubts, stirred_box, warning
from command_line import call, call_on_ranks, contents, summary
from support import TESTS

from bcp_dolfinx import load_problem, open_result, solve
from bcp_dolfinx.check import replay
from bcp_dolfinx.problem import to_toml
from bcp_dolfinx.running import replays

FAST = {"equation.diffusion": 0.005, "time.end": 0.5, "control.initial.0": "sin(pi*x)*cos(pi*y)"}
FAST |= {"control.initial.1": "-cos(pi*x)*sin(pi*y)"}


@pytest.fixture
def run(tmp_path):
    def run(keys, *options):
        (tmp_path / "box.toml").write_text(to_toml(stirred_box(keys)))
        words = [tmp_path / "box.toml", "-o", tmp_path / "a result", "--no-plots", *options]
        return call(words), tmp_path / "a result"

    return run


def notes(found):
    """But for the advice that this box suits the spectral basis."""
    return [note for note in found["notes"] if "mesh.basis" not in note]


def command_in(texts):
    [text] = [text for text in texts if "To do so: " in text]
    return shlex.split(text.split("To do so: ")[1])[1:]


def test_the_verdict_is_printed_and_saved(run):
    outcome, folder = run({}, "--simulate")
    found = summary(folder)
    assert (outcome.status, outcome.err, found["warnings"], notes(found)) == (0, "", [], [])
    assert "check     passed" in outcome.out
    assert found["check"]["change"] == pytest.approx(
        abs(found["check"]["finer_cost"] / found["cost"]["total"] - 1)
    )
    assert found["check"]["space_change"] is found["check"]["time_change"] is None


def test_a_doubt_keeps_the_status_and_prints_a_cure_that_can_be_pasted(run):
    keys = {"time": {"end": 1, "steps": 3}, "equation.diffusion": 0.2, "control.initial": None}
    outcome, _ = run(keys, "--simulate")
    assert outcome.status == 0 and "check     doubtful: refinement" in outcome.out
    [line] = [line for line in outcome.out.splitlines() if line.startswith("cure")]
    assert "check     passed" in run(keys, "--simulate", "--overwrite", *line.split()[1:])[0].out


def test_a_forecast_warns_only_without_a_replay():
    settled = solve(stirred_box(FAST), simulate=True).summary
    assert (settled["check"]["verdict"], settled["warnings"]) == ("passed", [])
    unsettled = solve(stirred_box(FAST | {"solver.check": "off"}), simulate=True).summary
    assert unsettled["check"]["verdict"] == "not-run" and unsettled["check"]["finer_cost"] is None
    assert "Péclet" in unsettled["warnings"][0]


def test_a_long_run_skips_a_dear_replay_and_its_command_makes_it_later(run, monkeypatch):
    expected = solve(stirred_box(FAST), simulate=True).summary["check"]
    monkeypatch.setattr(replays, "_LONG_RUN", 0.0)
    monkeypatch.setattr(replays, "_AFFORDABLE", 1e-6)
    assert solve(stirred_box({"solver.check": "on"}), simulate=True).summary["check"]["change"]
    _, folder = run(FAST | {"output.every": 3}, "--simulate")
    skipped, before = summary(folder), contents(folder)
    assert skipped["check"]["verdict"] == "not-run" and skipped["warnings"]

    outcome = call(command_in(skipped["notes"]))
    assert outcome.status == 0 and "check     passed" in outcome.out
    checked = summary(folder)
    assert checked["check"]["finer_cost"] == pytest.approx(expected["finer_cost"], rel=1e-9)
    assert checked["warnings"] == notes(checked) == []
    assert {name for name, data in contents(folder).items() if before[name] != data} == {
        "summary.json"
    }


@pytest.mark.parametrize("wish", ["auto", "on"])
def test_a_replay_that_does_not_fit_is_skipped(run, wish):
    large = {"mesh.cells": [48, 48], "time.steps": 2, "solver.memory_mb": 320, "solver.check": wish}
    outcome, folder = run(large, "--simulate")
    found = summary(folder)
    assert outcome.status == 0 and found["check"]["verdict"] == "not-run"
    assert any("would not fit" in text for text in found["notes" if wish == "auto" else "warnings"])


@pytest.mark.parametrize("mishap", [MemoryError, ValueError, KeyboardInterrupt])
def test_the_result_is_whole_before_the_replay_and_survives_it(tmp_path, monkeypatch, mishap):
    def fail(*arguments):
        assert open_result(tmp_path).values("state").shape == (169,)
        raise mishap

    monkeypatch.setattr(replays, "replay", fail)
    if mishap is KeyboardInterrupt:
        with pytest.raises(KeyboardInterrupt):
            solve(stirred_box(), output=tmp_path, simulate=True)
    else:
        assert solve(stirred_box(), output=tmp_path, simulate=True).summary == summary(tmp_path)
    found = summary(tmp_path)
    assert (found["status"], found["check"]["verdict"]) == ("simulated", "not-run")

    monkeypatch.undo()
    assert call(command_in(found["notes"] + found["warnings"])).status == 0
    assert summary(tmp_path)["check"]["verdict"] == "passed"


def test_a_request_to_stop_cuts_the_replay_short(monkeypatch):
    visits, value = [], replay._Observer.__call__

    def watched(self, span):
        visits.append(span.steps)
        self._must_stop = lambda: True
        return value(self, span)

    monkeypatch.setattr(replay._Observer, "__call__", watched)
    found = solve(stirred_box({"time.steps": 48}), simulate=True).summary
    assert len(visits) == 1
    assert found["check"]["verdict"] == "not-run" and "stopped" in notes(found)[0]


def test_python_data_are_not_promised_a_command(tmp_path):
    keys = {"equation.initial": lambda x: np.cos(np.pi * x[0]), "solver.time_limit": 1e-9}
    [note] = notes(solve(stirred_box(keys), output=tmp_path, simulate=True).summary)
    assert "--check" not in note and 'solver.check = "on"' in note


def test_a_later_check_refuses_what_is_not_the_saved_problem(run, tmp_path):
    _, folder = run({"solver.check": "off"}, "--simulate")
    for words, cause in [
        (["--check", tmp_path / "nowhere"], "holds no result"),
        (["--check", folder, "--set", "time.steps=3"], "only keys of [solver]"),
        (["--check", folder, "example1"], "cannot go with"),
    ]:
        outcome = call(words)
        assert outcome.status == 2 and cause in outcome.err
    problem = folder / "problem.toml"
    problem.write_text(problem.read_text().replace("0.05", "0.06"))
    assert "changed" in call(["--check", folder]).err


def test_a_released_result_can_be_checked(tmp_path):
    old = next(path.parent for path in sorted((TESTS / "stored").rglob("solution.h5")))
    folder = shutil.copytree(old, tmp_path / "old")
    assert "check" not in json.loads((folder / "summary.json").read_text())
    assert call(["--check", folder, "--no-plots"]).status == 0
    assert summary(folder)["check"]["finer_cost"] > 0


def test_every_layout_gives_the_same_verdict(tmp_path):
    troubled = {
        "time.steps": 5,
        "mesh.cells": [4, 4],
        "equation": {"diffusion": 0.5, "initial": "x < 0.4", "source": "t*(0.26 < y < 0.28)"},
        "control": {"initial": ["t + x", "y*t"]},
        "quantity": [{"name": "lost", "of": "flux", "where": "right"}],
    }
    (path := tmp_path / "box.toml").write_text(to_toml(stirred_box(troubled)))

    def words(name, *options):
        return [path, "-o", tmp_path / name, "--simulate", "--no-plots", *options]

    call(words("serial"))
    cases = {f"{groups}": words(f"{groups}", "--time-groups", groups) for groups in (1, 3)}
    call_on_ranks(
        3, cases | {"later": ["--check", shutil.copytree(tmp_path / "serial", tmp_path / "later")]}
    )
    expected = summary(tmp_path / "serial")
    assert {"ringing", "leak", "data", "flow"} <= {*expected["check"]["doubts"]}
    for name in (*cases, "later"):
        found = summary(tmp_path / name)
        assert sorted(found["warnings"]) == sorted(expected["warnings"])
        for key, value in expected["check"].items():
            is_figure = isinstance(value, float) or key == "changes"
            assert found["check"][key] == (pytest.approx(value) if is_figure else value)


def test_a_built_in_example_explains_its_doubt_and_gives_the_whole_command():
    problem = load_problem("example1", {"equation.reaction": 2}, level=2)
    text = warning(solve(problem), "refinement")
    assert "the paper's own discretisation" in text
    words = shlex.split(text.partition("For a resolved run: ")[2])
    assert words[:6] == ["bcp-dolfinx", "example1", "--level", "5", "--set", "equation.reaction=2"]
    assert "mesh.degree=2" in words


def test_a_slight_fault_stands_unless_a_replay_shows_it_to_be_harmless():
    """The nodes give the step a tenth too much, which is soon lost through the walls."""
    keys = {"equation.initial": "x < 0.42", "equation.diffusion": 0.5, "boundary": []}
    keys |= {"time.scheme": "damped", "cost.terminal_target": 1, "control.initial": None}
    assert "data" in doubts(solve(stirred_box(keys | {"solver.check": "off"}), simulate=True))
    found = solve(stirred_box(keys), simulate=True).summary
    assert "data" not in found["check"]["doubts"]
    assert any("does no harm: equation.initial holds" in note for note in found["notes"])


def test_a_figure_without_a_scale_moves_in_words():
    """The run's only sample of the source is at its zero, and so nothing varies."""
    keys = {"equation.initial": 0, "equation.source": "sin(2*pi*t)*x", "time.steps": 1}
    keys |= {"cost": {}, "control.initial": None}
    text = warning(solve(stirred_box(keys), simulate=True), "refinement")
    assert "by far more than anything varies" in text and "%" not in text
