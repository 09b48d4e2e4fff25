"""Plans that fit a budget, and answers that do not depend on them."""

import json
from dataclasses import replace
from types import SimpleNamespace

from mpi4py import MPI

import psutil
import pytest
from budget_runs import CASES, compare, compare_results
from hypothesis import given, settings
from hypothesis import strategies as st
from support import HELPERS, TESTS, run_cli, run_python, small_channel

from bcp_dolfinx import InputError, OutputError, load_problem, solve
from bcp_dolfinx.check.transfer import KeptControl
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.model.planning.machine import MEGABYTE, usable_memory
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.model.planning.selection import choose_strategy
from bcp_dolfinx.model.planning.sizes import Sizes
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.runtime.grid import guarded
from bcp_dolfinx.runtime.series import Pool


def plan_for(problem, megabytes=10**6, ranks=1, oversubscribed=False):
    budget = megabytes * MEGABYTE
    machine = SimpleNamespace(ranks=ranks, oversubscribed=oversubscribed, budget=lambda _: budget)
    return choose_strategy(problem, Sizes.of_grid(problem), machine, None, optimise=True)


@pytest.mark.parametrize("overrides", CASES)
def test_recomputing_and_spilling_change_nothing(overrides):
    compare(overrides)


def test_nor_does_keeping_a_result_on_disk():
    compare_results()


def test_nor_do_they_on_several_ranks():
    run = run_python(HELPERS / "budget_runs.py", 1, 2, ranks=2)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("in_memory", [None, 0, 2])
def test_the_checks_copy_of_the_control_is_on_disk_once_vectors_are_rationed(in_memory):
    with guarded(MPI.COMM_WORLD) as ranks:
        planned = plan_problem(small_channel({}), ranks)
        strategy = replace(planned.strategy, vectors_in_memory=in_memory)
        discrete = DiscreteProblem(replace(planned, strategy=strategy), ranks)
        control = discrete.objective.pool.zeros()
        whole = 8 * control.pool.rows * discrete.space.unknowns.owned.sum()
        assert KeptControl(discrete, control).bytes == (whole if in_memory is None else 0)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    level=st.integers(3, 10),
    megabytes=st.integers(200, 20_000),
    ranks=st.sampled_from([1, 2, 6, 64]),
    method=st.sampled_from(["auto", "cg", "gauss-newton"]),
)
def test_a_plan_fits_its_budget_or_is_refused(level, megabytes, ranks, method):
    problem = load_problem("example2", {"solver.method": method}, level=level)
    try:
        strategy = plan_for(problem, megabytes, ranks)
    except InputError as error:
        needed = int(str(error).split("estimated ")[1].split()[0].replace(",", ""))
        assert needed >= megabytes
        strategy, megabytes = plan_for(problem, needed + 1, ranks), needed + 1
    assert strategy.space_ranks * strategy.time_groups == ranks
    assert MemoryModel(problem, Sizes.of_grid(problem), strategy).peak <= megabytes * MEGABYTE


def test_the_layout_and_solvers_follow_the_size():
    small, large = (load_problem("example2", level=level) for level in (5, 8))
    cube = {"mesh.box": [[0, 0, 0], [1, 1, 1]], "mesh.cells": [32] * 3}
    solid = load_problem(TESTS / "problems" / "channel.toml", cube)
    assert plan_for(small, ranks=8).time_groups == 8
    assert plan_for(large, ranks=8).space_ranks == 8
    assert plan_for(large, ranks=8, oversubscribed=True).time_groups == 8
    strategy = plan_for(solid, ranks=8)
    assert (strategy.space_ranks, strategy.direct, strategy.projection, strategy.factors) == (
        8,
        False,
        "pcg",
        0,
    )
    assert "without the preconditioner" in strategy.notes[0]


def test_a_run_stays_within_its_budget(tmp_path):
    options = ["time.steps=1500", "solver.memory_mb=310", "solver.max_iterations=1"]
    words = [word for option in [*options, "output.every=500"] for word in ("--set", option)]
    # Compiling takes memory of its own, so that happens here first.
    solve(load_problem("example2", {"solver.max_iterations": 1}, level=3))
    run = run_cli(*words, "-o", tmp_path / "out", "--no-plots")
    assert "vectors on disk" in run.stdout, run.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["peak_memory_mb"] <= 310


def test_so_does_a_result_that_has_no_folder():
    keys = {"time.steps": 1500, "solver.memory_mb": 310, "solver.max_iterations": 1}
    solve(load_problem("example2", {"solver.max_iterations": 1}, level=3))
    script = f"""
from bcp_dolfinx import load_problem, solve
print(solve(load_problem("example2", {keys})).summary["peak_memory_mb"])
"""
    run = run_python("-c", script)
    assert run.returncode == 0, run.stderr
    assert float(run.stdout) <= 310


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/job/step", "job/memory.max"), ("4:cpu,memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_control_group_limits_the_memory(tmp_path, membership, file):
    assert usable_memory(tmp_path) == psutil.virtual_memory().total
    for path, text in {"proc/self/cgroup": membership, f"sys/fs/cgroup/{file}": "123456"}.items():
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).write_text(text + "\n")
    assert usable_memory(tmp_path) == 123456


def test_a_missing_scratch_folder_is_named(tmp_path):
    with pytest.raises(OutputError, match=r"gone.*solver\.scratch"):
        Pool(2, 3, in_memory=0, scratch=tmp_path / "gone").zeros()
