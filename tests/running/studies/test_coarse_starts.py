"""A start from a coarser grid changes the work, and not the optimum."""

import pytest
from command_line import call, summary
from study_runs import killed_at_step, names, stirring, stirring_command, watching_runs

from bcp_dolfinx import SolverError, load_problem, solve
from bcp_dolfinx.running.studies import coarse

REFINED = {
    "mesh__refine": 1,
    "parameters__weight": 20,
    "control__perturbation": 0.1,
    "solver__tolerance": 1e-3,
}
STARTED = REFINED | {"solver__coarse_start": "on"}


@pytest.fixture(scope="module")
def direct():
    return solve(stirring(**REFINED))


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    return solve(stirring(**STARTED), output=tmp_path_factory.mktemp("coarse") / "whole")


def test_the_same_optimum_takes_fewer_fine_iterations(direct, started):
    assert started.cost == pytest.approx(direct.cost, 1e-4)
    assert len(started.history) < 0.75 * len(direct.history)
    assert started.summary["initial_cost"] == pytest.approx(direct.summary["initial_cost"], 0.05)
    assert load_problem(started.folder / "problem.toml") == stirring(**STARTED)
    rows = []
    assert solve(stirring(**STARTED), callback=rows.append).cost == pytest.approx(
        started.cost, 1e-9
    )
    assert len(rows) == len(started.history)


def test_only_problems_that_opt_in_get_one(monkeypatch):
    monkeypatch.setattr(coarse, "_FEWEST_VERTICES", 100)

    def fail_at_once(problem, options):
        raise SolverError(f"refine {problem.mesh.refine}")

    physical = {"defaults": "physical"}
    for keys, refinements in [
        ({}, [1]),
        (physical, [0, 1]),
        ({"solver__accuracy": 0.1, "solver__check": "auto"}, [0, 1]),
        (physical | {"solver__coarse_start": "off"}, [1]),
        (physical | {"solver__max_iterations": 0}, [1]),
    ]:
        with watching_runs(fail_at_once) as runs, pytest.raises(SolverError, match="refine 1"):
            solve(stirring(**REFINED, **keys))
        assert [problem.mesh.refine for problem, _ in runs] == refinements


@pytest.mark.parametrize("cut", ["time limit", "kill on the coarse grid", "kill on the fine grid"])
def test_a_run_that_was_cut_short_ends_the_same(started, tmp_path, cut):
    if cut == "time limit":
        assert call(stirring_command(tmp_path, "--time-limit", 1e-6, **STARTED)).status == 3
    else:
        earlier = summary(started.folder / "coarse-start")["iterations"] * ("fine" in cut)
        with killed_at_step(earlier + 3):
            solve(stirring(**STARTED), output=tmp_path)
    outcome = call(["--resume", "-o", tmp_path, "--no-plots"])
    assert outcome.status == 0 and "ignores" not in outcome.err
    for key in ("cost", "iterations", "initial_cost"):
        assert summary(tmp_path)[key] == pytest.approx(started.summary[key], 1e-8)
    assert names(tmp_path) == ["coarse-start"]
