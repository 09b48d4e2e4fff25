"""Periodic sides: nothing may depend on where the seams are."""

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_close

from bcp_dolfinx import InputError, Problem, ReducedCost, open_result, solve
from bcp_dolfinx.mesh.builtin import box, rectangle
from bcp_dolfinx.mesh.distributed import dolfinx_mesh


def blob(shift):
    return (
        "exp("
        + " + ".join(f"cos(2*pi*({x} - {s}))" for x, s in zip("xyz", shift, strict=False))
        + ")"
    )


def torus(shift, degree=2, **overrides):
    d = len(shift)
    return Problem(
        mesh={"rectangle" if d == 2 else "box": [[0] * d, [1] * d], "cells": [4, 4, 2][:d]}
        | {"periodic": list("xyz"[:d]), "degree": degree},
        time={"end": 0.3, "steps": 3, "scheme": "damped"},
        equation={"diffusion": 0.05, "initial": blob(shift)},
        cost={"terminal_weight": 0.3, "terminal_target": blob(np.add(shift, [0.2, 0.1, 0][:d]))},
        solver={"tolerance": 1e-9, "check": "off"},
    ).replace(overrides)


@pytest.mark.parametrize(
    ("shift", "degree"), [((0.5, 0.75), 1), ((0.5, 0.75), 2), ((0.25, 0.5, 0.5), 2)]
)
def test_a_shift_across_the_corner_changes_nothing(shift, degree):
    plain, shifted = solve(torus(0 * np.array(shift), degree)), solve(torus(shift, degree))
    assert shifted.cost == pytest.approx(plain.cost, rel=1e-10)
    assert plain.cost < 0.9 * plain.summary["initial_cost"]
    place = {tuple(x): i for i, x in enumerate(plain.points.round(9))}
    origins = [place[tuple(x)] for x in ((shifted.points - shift) % 1).round(9)]
    for name in ("state", "control"):
        assert_close(shifted.values(name), plain.values(name)[origins], 1e-6)
    states = plain.summary["state"]
    assert states["final"]["integral"] == pytest.approx(states["initial"]["integral"], rel=1e-11)


@pytest.mark.parametrize("kind", ["field", "uniform"])
def test_a_mean_flow_carries_a_wave_through_the_seam(kind):
    options = {
        "mesh.rectangle": [[0, 0], [1, 0.1]],
        "mesh.cells": [12, 1],
        "time.steps": 20,
        "equation.initial": "sin(2*pi*x)",
    }
    problem = torus((0, 0), **options).replace({"control": {"kind": kind, "initial": [2, 1]}})
    result = solve(problem, simulate=True)
    exact = np.exp(-0.05 * 4 * np.pi**2 * 0.3) * np.sin(2 * np.pi * (result.points[:, 0] - 0.6))
    assert_close(result.values("state"), exact, 4e-3)


@pytest.mark.parametrize("axes", [["x"], ["x", "z"]])
def test_slip_walls_let_a_flow_run_along_a_periodic_duct(axes):
    options = {"mesh.periodic": axes, "control.walls": "slip", "mesh.cells": [1, 2, 1]}
    with ReducedCost(torus((0, 0, 0), **options)) as reduced:
        found = reduced.project(np.broadcast_to([1.0, 2, 3], reduced.shape))
    assert_close(found, np.broadcast_to([1, 0, 3 * ("z" in axes)], found.shape), 1e-9)


def test_a_thinned_folder_shows_the_whole_domain_and_replays(tmp_path):
    problem = torus((0.1, 0.2), **{"output.every": 3, "solver.max_iterations": 3})
    cost, saved = solve(problem, output=tmp_path).cost, open_result(tmp_path)
    state = saved.values("state").reshape(-1)[np.lexsort(saved.points.T)].reshape(9, 9)
    assert np.array_equal(state[0], state[-1]) and np.array_equal(state[:, 0], state[:, -1])
    replay = solve(problem.replace({"control.initial": {"result": tmp_path}}), simulate=True)
    assert replay.cost == pytest.approx(cost, rel=1e-10)


def test_sides_that_do_not_match_are_refused_with_the_place():
    grid = rectangle([[0, 0], [1, 1]], [2, 2])
    points = np.where((grid.points == [1, 0.5]).all(axis=1)[:, None], [1, 0.6], grid.points)
    mesh = {"dolfinx": dolfinx_mesh(MPI.COMM_SELF, points, grid.cells), "periodic": ["y", "x"]}
    with pytest.raises(InputError, match=r"mesh.periodic: .* across x .* faces \([01], 0.[56]\)"):
        solve(torus((0, 0), mesh=mesh))


def test_squares_that_are_cut_in_different_ways_do_not_match():
    half = box([[0, 0, 0], [0.5, 1, 1]], [1, 1, 1])
    cells = np.array([[0, 1, 2, 4], [1, 2, 3, 7], [1, 4, 5, 7], [2, 4, 6, 7], [1, 2, 4, 7]])
    mesh = {"dolfinx": dolfinx_mesh(MPI.COMM_SELF, half.points, cells), "periodic": ["x"]}
    with pytest.raises(InputError, match="do not match"):
        solve(torus((0, 0, 0), mesh=mesh))
