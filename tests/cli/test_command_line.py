"""The command line's tasks and options, and what it says about how a run ended."""

import json
import re

import pytest
from command_line import UNDOUBTED, call, channel, history, summary
from support import TESTS, run_cli

import bcp_dolfinx
from bcp_dolfinx.cli.arguments import build_parser, parse
from bcp_dolfinx.cli.petsc_options import SOLVER_PREFIXES
from bcp_dolfinx.optimize.objective import ReducedObjective


def test_log_has_plain_lines_that_match_the_files(tmp_path):
    status, out, err = call(channel(tmp_path, **UNDOUBTED))
    assert (status, err) == (0, "")
    assert "\x1b" not in out and "\r" not in out
    rows, found = history(tmp_path), summary(tmp_path)
    shown = re.findall(r"^iteration +(\d+)  cost (\S+)", out, re.M)
    assert len(shown) > 3
    for iteration, cost in shown:
        assert float(cost) == pytest.approx(rows[int(iteration)]["cost"], rel=1e-8)
    assert f"converged ({found['iterations']} iterations, {found['sweeps']} sweeps" in out
    seconds = found["seconds"]
    assert seconds.pop("total") == pytest.approx(sum(seconds.values()))


def test_quiet_keeps_only_warnings(tmp_path):
    assert call(channel(tmp_path / "a", "--quiet", **UNDOUBTED)) == (0, "", "")
    status, out, err = call(channel(tmp_path / "b", "--quiet", solver__max_iterations=1))
    assert (status, out, summary(tmp_path / "b")["status"]) == (3, "", "iteration-limit")
    assert err.startswith("warning: Stopped")


def test_version_is_printed_once():
    job = run_cli("--version", ranks=2)
    assert (job.returncode, job.stdout) == (0, f"bcp_dolfinx {bcp_dolfinx.__version__}\n")


def test_help_and_manual_name_every_option_and_prefix():
    status, out, _ = call(["--help"])
    manual = (TESTS.parent / "docs/command-line.md").read_text()
    assert status == 0
    for option in re.findall(r"--[a-z-]+", build_parser().format_usage()):
        assert option in out and option in manual
    sources = "".join(path.read_text() for path in (TESTS.parent / "bcp_dolfinx").rglob("*.py"))
    assert set(re.findall(r'(?:Solver\(.*|Krylov\(.*|PREFIX = )"(\w+_)"', sources)) == set(
        SOLVER_PREFIXES
    )
    clusters = (TESTS.parent / "docs/clusters.md").read_text()
    assert all(f"`-{prefix}`" in clusters for prefix in SOLVER_PREFIXES)


def test_dry_run_describes_and_writes_nothing(tmp_path):
    status, out, err = call(channel(tmp_path / "run", "--dry-run"))
    assert (status, err) == (0, "")
    assert "36 coarse cells, 144 fine cells, 91 vertices" in out  # 2·6·3, 4 times that, 13·7
    assert all(text in out for text in ("left, right, bottom, top", "1 in space x 1 in time", "MB"))
    assert not list(tmp_path.iterdir())


def test_simulation_has_the_cost_that_an_optimisation_starts_from(tmp_path):
    flow = {"control__initial": ["y", "-x"]}
    assert call(channel(tmp_path / "a", "--simulate", **flow)).status == 0
    call(channel(tmp_path / "b", solver__max_iterations=1, **flow))
    found = summary(tmp_path / "a")
    assert (found["status"], found["iterations"]) == ("simulated", 0)
    assert found["cost"]["total"] == pytest.approx(summary(tmp_path / "b")["initial_cost"])
    # A rigid rotation is admissible, and ½∬(x² + y²) = ½ · 0.5 · (8/3 + 2/3).
    assert found["cost"]["control"] == pytest.approx(5 / 6)


def test_gradient_check_tells_right_from_wrong(tmp_path, monkeypatch):
    def check():
        status, out, _ = call(channel(tmp_path / "run", "--check-gradient"))
        return status, float(re.search("observed orders:.* (.+)", out)[1])

    assert check() == (0, pytest.approx(2, abs=0.05))
    gradient = ReducedObjective.gradient
    monkeypatch.setattr(
        ReducedObjective,
        "gradient",
        lambda self, point: [self.combine((1.5, series)) for series in gradient(self, point)],
    )
    status, order = check()
    assert status == 1 and order < 1.5
    assert not list(tmp_path.iterdir())


def test_petsc_options_reach_petsc(tmp_path):
    call(channel(tmp_path / "default", **UNDOUBTED))
    options = ["-state_ksp_type", "cg", "-state_pc_type", "jacobi", "-state_ksp_typo", "-1"]
    options += ["-log_view", f":{tmp_path}/a log"]
    job = run_cli(*channel(tmp_path / "run", *options, **UNDOUBTED))
    assert job.returncode == 0
    assert job.stderr.startswith("warning: PETSc did not use -state_ksp_typo:")
    assert "KSPSolve" in (tmp_path / "a log").read_text()
    found, default = summary(tmp_path / "run"), summary(tmp_path / "default")
    assert found["max_state_iterations"] > 5 > default["max_state_iterations"]
    assert found["cost"]["total"] == pytest.approx(default["cost"]["total"], rel=1e-9)


def test_petsc_options_leave_our_arguments_alone():
    arguments = parse(["-state_ksp_monitor", "a.toml", "-omy_run", "-mix_ksp_rtol", "1e-9"])
    assert (arguments.problem, str(arguments.output)) == ("a.toml", "my_run")
    assert arguments.petsc == {"state_ksp_monitor": None, "mix_ksp_rtol": "1e-9"}
    assert str(parse(["-optimal_run"]).output) == "ptimal_run"


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("-ksp_type cg", "-state_ksp_type"),
        ("-options_file absent", "absent"),
        ("--resume", "-o DIR"),
        ("--resume --simulate -o a", "--simulate"),
        ("--resume --overwrite -o a", "--overwrite"),
        ("--simulate --check-gradient", "--simulate"),
        ("--level x", "--level"),
        ("--level 0", "level"),
        ("--level 16", "does not fit in memory"),
        ("--report absent", "absent"),
        ("example1 --report a", "--report"),
        ("example3", "example3"),
        ("example1 example2", "example2"),
    ],
)
def test_bad_arguments(tmp_path, monkeypatch, words, named):
    monkeypatch.chdir(tmp_path)
    status, out, err = call(words.split())
    assert (status, out) == (2, "")
    assert err.startswith("error: ") and named in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["cg", "lbfgs", "gauss-newton"])
def test_stationary_start(tmp_path, method):
    at_rest = {"equation.initial": 0, "equation.source": 0, "boundary.0.value": 0}
    status, _, err = call(channel(tmp_path, solver__method=method, **at_rest))
    found = summary(tmp_path)
    assert (status, found["status"], found["iterations"]) == (0, "converged", 0)
    assert found["initial_gradient_norm"] == 0
    assert "Stationary start" in err and "control.perturbation" in err


@pytest.mark.parametrize("speed", [200, 1e30])
@pytest.mark.parametrize("task", [[], ["--simulate"]], ids=["optimise", "simulate"])
def test_unstable_run_says_what_to_change(tmp_path, task, speed):
    status, out, err = call(channel(tmp_path, *task, control__initial=[speed, 0], time__steps=40))
    assert status == 3
    assert "unstable" in out and "time.steps" in err and "crank-nicolson" in err
    found = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert found["status"] == "unstable"


def test_pictures_are_timed_apart_and_drawn_in_a_locked_folder(tmp_path, monkeypatch):
    seen = {}

    def draw_report(folder, animate):
        seen.update(seconds=summary(folder)["seconds"], rival=call(channel(folder, "--overwrite")))
        (folder / "report.html").touch()
        return []

    monkeypatch.setattr("bcp_dolfinx.report.launch.draw_report", draw_report)
    assert call([word for word in channel(tmp_path) if word != "--no-plots"]).status == 0
    seconds = summary(tmp_path)["seconds"]
    assert seconds.pop("pictures") > 0
    assert seconds == seen["seconds"]
    assert "another run is using" in seen["rival"].err
