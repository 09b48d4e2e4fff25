"""On three ranks, bad input gives status 2 and one message, and leaves nothing behind."""

import re

import pytest
from command_line import call_on_ranks, channel, summary
from support import run_cli

SPACE, TIME = ("--time-groups", 1), ("--time-groups", 3)
ONE_CORNER, LAST_STEP = "1/hypot(x-2, y-1)", "1/(t-0.5)"
# The options, the keys, and what the message must say.
CASES = {
    "unknown key": ((), {"equation.difusion": 1}, "diffusion"),
    "no diffusion": ((), {"equation.diffusion": 0}, "equation.diffusion"),
    "no weights": ((), {"cost.tracking_weight": 0, "cost.terminal_weight": 0}, "tracking_weight"),
    "syntax": ((), {"equation.source": "2x"}, "equation.source"),
    "code": ((), {"equation.source": "__import__('os')"}, "equation.source"),
    "missing mesh": ((), {"mesh.file": "absent.msh"}, "absent.msh"),
    "missing picture": ((), {"cost.target.image": "absent.png"}, "absent.png"),
    "missing start": ((), {"control.initial.result": "absent"}, "control.initial"),
    "wrong dimension": ((), {"control.initial": [0, 0, 0]}, "control.initial"),
    "boundary name": ((), {"boundary.0.where": "inlet"}, "left"),
    "initial on one part": (SPACE, {"equation.initial": ONE_CORNER}, "equation.initial"),
    "source on one part": (SPACE, {"equation.source": ONE_CORNER}, "equation.source"),
    "source in one group": (TIME, {"equation.source": LAST_STEP}, "equation.source"),
    "target on one part": (SPACE, {"cost.target": ONE_CORNER}, "cost.target"),
    "target in one group": (TIME, {"cost.target": LAST_STEP}, "cost.target"),
    "end on one part": (SPACE, {"cost.terminal_target": ONE_CORNER}, "cost.terminal_target"),
    "end in one group": (TIME, {"cost.terminal_target": LAST_STEP}, "cost.terminal_target"),
    "mix on one part": (
        SPACE,
        {"cost.terminal_target": ONE_CORNER, "cost.terminal_norm": "mix"},
        "cost.terminal_target",
    ),
    "target before a quantity": (
        SPACE,
        {"cost.target": ONE_CORNER, "quantity.0.name": "q", "quantity.0.of": "mean"},
        "cost.target",
    ),
    "value on one part": (SPACE, {"boundary.0.value": ONE_CORNER}, "boundary.0.value"),
    "flux in one group": (TIME, {"boundary.0.flux": LAST_STEP}, "boundary.0.flux"),
    "flow on one part": (SPACE, {"control.initial": [ONE_CORNER, 0]}, "control.initial"),
    "flow in one group": (TIME, {"control.initial": [0, LAST_STEP]}, "control.initial"),
    "exact on one part": (SPACE, {"exact.state": ONE_CORNER}, "exact.state"),
    "exact in one group": (TIME, {"exact.control": [0, LAST_STEP]}, "exact.control"),
    "dry run": (["--dry-run"], {"cost.target": LAST_STEP}, "cost.target"),
    "gradient check": (["--check-gradient", *TIME], {"cost.target": LAST_STEP}, "cost.target"),
    "solver in space": ([*SPACE, "-state_ksp_type", "bogus"], {}, "-state_ksp_type bogus"),
    "solver in time": ([*TIME, "-state_pc_type", "bogus"], {}, "-state_pc_type bogus"),
    "solver's number": (["-state_ksp_type", "cg", "-state_ksp_rtol", "tiny"], {}, "rtol tiny"),
    "projection's solver": (["-projection_ksp_type", "bogus"], {}, "-projection_ksp_type bogus"),
    "huge grid": ((), {"mesh.cells": [10**6, 10**6]}, "does not fit in memory"),
    "huge refinement": ((), {"mesh.refine": 15}, "does not fit in memory"),
    "tiny budget": ((), {"solver.memory_mb": 1}, "solver.memory_mb"),
    "two groups": (["--time-groups", 2], {}, "--time-groups"),
    "no groups": (["--time-groups", 0], {}, "--time-groups"),
    "negative groups": (["--time-groups", -3], {}, "--time-groups"),
    "level of a file": (["--level", 3], {}, "level"),
    "time limit": (["--time-limit", "soon"], {}, "time_limit"),
    "setting": (["--set", "nonsense"], {}, "nonsense"),
    "nothing to resume": (["--resume"], {}, "cannot resume"),
}


def test_every_kind_of_bad_input(tmp_path):
    cases = {
        name: channel(tmp_path / "bad" / name, *options, **keys)
        for name, (options, keys, _) in CASES.items()
    }
    # The job is still sound after all that, and all its ranks heed the time limit.
    cases["good"] = channel(tmp_path / "good", "--time-limit", "1e-6")
    outcomes = call_on_ranks(3, cases)
    assert outcomes.pop("good").status == 3
    assert summary(tmp_path / "good")["status"] == "interrupted"
    wrong = {
        name: outcome
        for name, outcome in outcomes.items()
        if not is_refusal(*outcome, naming=CASES[name][2])
    }
    assert not wrong, "\n".join(f"{name}: {outcome}" for name, outcome in wrong.items())
    assert not (tmp_path / "bad").exists()


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--bogus"], "--bogus"),  # before MPI has started
        (["absent.toml", "-state_ksp_type", "cg"], "absent.toml"),
        # Only the last time group builds this solver, in the middle of the first sweep.
        (channel("run", *TIME, "-mix_ksp_type", "bogus", cost__terminal_norm="mix"), "bogus"),
    ],
)
def test_the_launcher_passes_status_2_on(tmp_path, words, named):
    job = run_cli(*words, ranks=3, cwd=tmp_path)
    assert is_refusal(job.returncode, job.stdout, job.stderr, naming=named), job.stderr
    assert not list(tmp_path.iterdir())


def is_refusal(status, out, err, naming):
    starts = [match.start() for match in re.finditer("^(error|warning|Traceback)", err, re.M)]
    return (status, out, starts) == (2, "", [0]) and naming in err
