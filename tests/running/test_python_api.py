"""The public names, used as docs/python-api.md describes them."""

import inspect
import re

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_close, random_control
from dolfinx import fem, mesh
from support import HELPERS, TESTS, run_python, small_channel

import bcp_dolfinx
from bcp_dolfinx import InputError, ReducedCost, SolverError, open_result, solve

PAGE = (TESTS.parent / "docs" / "python-api.md").read_text(encoding="utf-8")
FIELDS = ("state", "control", "adjoint", "target")


@pytest.fixture(scope="module")
def result():
    return solve(small_channel())


def test_the_snippets_run_in_silence_on_two_ranks(tmp_path):
    script = "\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
    run = run_python("-m", "mpi4py", "-c", script, ranks=2, cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
    assert [path.name for path in tmp_path.iterdir()] == ["heating"]


def test_the_page_names_everything_public(result):
    with ReducedCost(small_channel()) as reduced:
        members = [name for name in dir(result) + dir(reduced) if not name.startswith("_")]
    arguments = list(inspect.signature(solve).parameters)[1:]
    names = [*bcp_dolfinx.__all__, *members, *arguments, *bcp_dolfinx.Iteration._fields]
    assert [name for name in names if not re.search(f"`{name}[`(]", PAGE)] == []


def test_parts_of_a_communicator_solve_their_own_problems():
    run = run_python("-m", "mpi4py", HELPERS / "split_communicator.py", ranks=3)
    assert run.returncode == 0, run.stderr
    expected = [solve(small_channel({"cost.terminal_weight": weight})).cost for weight in (5, 5, 9)]
    assert np.array(run.stdout.split(), dtype=float) == pytest.approx(expected, rel=1e-9)


def test_own_mesh_tags_callables_and_functions_match_a_problem_file():
    domain = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [6, 3])
    top = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1], 1))
    target = fem.Function(fem.functionspace(domain, ("Lagrange", 2)))
    target.interpolate(lambda x: 0.1 * x[0] * x[1])
    written = {
        "boundary.1.where": "top",
        "boundary.1.flux": "0.1*x",
        "cost.terminal_target": "0.1*x*y",
        "control.initial": ["y*t", 0],
    }
    own = {
        "mesh.dolfinx": domain,
        "mesh.facet_tags": mesh.meshtags(domain, 1, top, np.full_like(top, 4)),
        "mesh.names": {"lid": 4},
        "boundary.0.value": lambda x, t: 0.2 * t * x[1],
        "boundary.1.where": "lid",
        "boundary.1.flux": lambda x, rate=0.1: rate * x[0],
        "equation.source": lambda x, t: t * np.sin(np.pi * x[0] / 2),
        "cost.terminal_target": target,
        "control.initial": [lambda x, t: x[1] * t, lambda x: 0],
    }
    expected, found = solve(small_channel(written)), solve(small_channel(own))
    assert found.history[0].cost == pytest.approx(expected.history[0].cost, rel=1e-12)
    assert found.cost == pytest.approx(expected.cost, rel=1e-10)


@pytest.mark.parametrize(
    "wrong", [lambda x: x, lambda x: 1j * x[0], lambda x: None, lambda x, t: np.nan * x[0]]
)
def test_a_callable_with_wrong_values_is_named(wrong):
    with pytest.raises(InputError, match=r"equation\.source"):
        solve(small_channel({"equation.source": wrong}))


def test_the_callback_sees_the_history_and_can_stop_the_run(result):
    seen = []
    stopped = solve(small_channel(), callback=lambda row: seen.append(row) or row.iteration == 2)
    assert (stopped.status, stopped.history) == ("interrupted", tuple(seen))
    assert [row.cost for row in seen] == [row.cost for row in result.history[:3]]
    with pytest.raises(ZeroDivisionError):
        solve(small_channel(), callback=lambda row: 1 / 0)


def test_fields_hold_what_their_names_say(result):
    x, y = result.points.T
    assert result.times == pytest.approx(np.linspace(0, 0.5, 9))
    assert_close(result.values("state", 0), np.exp(-20 * ((x - 0.7) ** 2 + (y - 0.5) ** 2)))
    assert_close(result.values("target", 4), 0.6 * np.exp(-12 * ((x - 0.95) ** 2 + (y - 0.5) ** 2)))
    assert_close(result.values("state", -2)[x == 0], 0.2 * result.times[7] * y[x == 0])
    with ReducedCost(small_channel()) as reduced:
        control = np.array([result.values("control", step) for step in result.steps[1:]])
        gradient = reduced.gradient(control)
        assert reduced.value(control) == pytest.approx(result.cost, rel=1e-10)
        norm = result.summary["gradient_ratio"] * result.summary["initial_gradient_norm"]
        assert np.sqrt(reduced.inner(gradient, gradient)) == pytest.approx(norm, rel=1e-3)


@pytest.mark.parametrize("name", FIELDS)
def test_functions_have_the_values_at_their_own_nodes(result, name):
    function = result.function(name, 3)
    nodes = function.function_space.tabulate_dof_coordinates()[:, :2]
    nearest = np.linalg.norm(nodes[:, None] - result.points, axis=2).argmin(axis=1)
    assert np.array_equal(function.x.array, result.values(name, 3)[nearest].ravel())


def test_a_reopened_result_equals_one_kept_in_memory(result, tmp_path):
    solve(small_channel({"output.every": 3}), output=tmp_path / "run")
    saved = open_result(tmp_path / "run")
    assert (saved.status, saved.cost, saved.steps) == (result.status, result.cost, [0, 3, 6, 8])
    assert [row[:-1] for row in saved.history] == [row[:-1] for row in result.history]
    for name in FIELDS:
        for step in saved.steps:
            assert np.array_equal(saved.values(name, step), result.values(name, step))
    with pytest.raises(InputError, match="no step 4"):
        saved.values("state", 4)
    with pytest.raises(InputError, match="state, control"):
        saved.values("velocity")
    with pytest.raises(InputError, match="holds no result"):
        open_result(tmp_path)


@pytest.mark.parametrize("kind", ["uniform", "field"])
def test_the_derivative_is_that_of_the_value_also_off_the_admissible_set(kind):
    with ReducedCost(small_channel({"control.kind": kind, "control.intervals": 3})) as reduced:
        v, w = 0.3 * np.random.default_rng(0).standard_normal((2, np.prod(reduced.shape)))
        difference = (reduced.value(v + 1e-5 * w) - reduced.value(v - 1e-5 * w)) / 2e-5
        assert reduced.derivative(v) @ w == pytest.approx(difference, rel=1e-7)


def test_a_control_may_be_changed_in_place_between_calls():
    with ReducedCost(small_channel()) as reduced:
        v = random_control(reduced, 0)
        reduced.value(v)
        v *= 0
        assert reduced.value(v) == reduced.value(reduced.initial())
        reduced.gradient(v).fill(0)
        assert reduced.gradient(v).any()


def test_misuse_of_the_reduced_cost_is_explained():
    with pytest.raises(InputError, match="load_problem"):
        ReducedCost("example1")
    with ReducedCost(small_channel()) as reduced:
        v = reduced.initial()
        for wrong, cause in [(v[1:], "shape"), (v + np.nan, "finite"), (v + 1j, "real")]:
            with pytest.raises(InputError, match=cause):
                reduced.value(wrong)
        assert reduced.value(v) > 0
    with pytest.raises(SolverError, match="closed"):
        reduced.value(v)


def test_warnings_go_to_the_logger_and_nothing_is_printed(capfd, caplog, recwarn):
    unstable = solve(small_channel({"control.initial": [1e40, 0]}))
    assert caplog.messages == unstable.summary["warnings"] != []
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list
