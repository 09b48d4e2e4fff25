"""Curved, axisymmetric and adapted meshes, against exact solutions and derivative identities."""

import importlib
import json
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest
import pyvista as pv
import ufl
from dolfinx import fem
from round_meshes import BALL, write_disc
from round_runs import MESHES, ROOT, figures, notch, stirred, taylor_orders
from scipy.integrate import dblquad
from study_runs import killed_at_step, names
from support import TESTS, run_python

from bcp_dolfinx import InputError, open_result, solve
from bcp_dolfinx.mesh import cad
from bcp_dolfinx.report.mesh_picture import draw_mesh
from bcp_dolfinx.running.result import fields_of
from bcp_dolfinx.runtime.jit import compile_form


@pytest.fixture
def known(monkeypatch):
    monkeypatch.syspath_prepend(TESTS.parent)
    return importlib.import_module("benchmarks.round_problems")


def test_the_heated_disc_converges_at_fourth_order(known):
    runs = [known.simulated(known.heated_disc().replace({"mesh.refine": n})) for n in range(3)]
    errors = [abs(run.summary["quantities"]["heat"] - np.pi / 8) for run in runs]
    assert all(coarse > 15 * fine for coarse, fine in pairwise(errors))
    assert errors[1] < 1e-5 * np.pi / 8 and runs[1].summary["mesh"]["nodes"] < 2000
    integral = fem.assemble_scalar(compile_form(runs[1].function("state") * ufl.dx))
    assert integral == pytest.approx(runs[1].summary["quantities"]["heat"], rel=1e-12)


def test_a_polygon_is_doubted_until_it_is_curved(known, tmp_path):
    mesh = {"file": write_disc(tmp_path / "disc.msh")}
    problem = known.heated_disc().replace({"boundary.0.where": "all"})
    problem = problem.replace({"mesh": mesh, "solver.accuracy": 1e-3})
    check = solve(problem, simulate=True).summary["check"]
    assert (check["doubts"], check["cure"]) == (["geometry"], {"mesh.curved": True})
    cured = solve(problem.replace(check["cure"]), simulate=True).summary
    assert cured["check"]["verdict"] == "passed"
    assert cured["quantities"]["heat"] == pytest.approx(np.pi / 8, rel=1e-3)


@pytest.mark.parametrize("curved", [True, None])
def test_a_refined_disc_turns_as_a_whole_or_is_doubted(curved, tmp_path):
    mesh = {"file": write_disc(tmp_path / "disc.msh"), "refine": 1, "curved": curved}
    turned = {"name": "turned", "of": "misfit", "target": "x*cos(t) + y*sin(t)"}
    keys = {"flow__velocity": ["-y", "x"], "quantity": [turned], "time__steps": 10, "cost": {}}
    keys |= {"equation": {"diffusion": 1e-6, "initial": "x"}, "solver__check": "on"}
    summary = solve(stirred(mesh, **keys), simulate=True).summary
    assert ("geometry" in summary["check"]["doubts"]) == (not curved)
    assert (summary["quantities"]["turned"] < 1e-7) == bool(curved)


@pytest.mark.parametrize("mesh", MESHES)
def test_stirring_conserves_and_its_gradient_is_exact(mesh):
    result = solve(stirred(mesh))
    states = result.summary["state"]
    assert result.cost < 0.9 * result.summary["initial_cost"]
    assert states["final"]["integral"] == pytest.approx(states["initial"]["integral"], rel=1e-10)
    assert taylor_orders(stirred(mesh)) == pytest.approx(2, abs=0.1)
    by_forms = solve(stirred(mesh, solver__kernels="ufl"))
    assert by_forms.cost == pytest.approx(result.cost, rel=1e-7)


@pytest.mark.parametrize("degree", [1, 2])
def test_data_keep_their_totals_round_an_axis(degree):
    """A cone of the initial state, a narrow source on the axis, and a flux through the top."""
    equation = {"initial": "x < y/2", "source": "exp(-(x^2 + (y - 0.4)^2)/0.03^2)", "diffusion": 1}
    keys = {"equation": equation, "boundary": [{"where": "top", "flux": "x < 0.3"}]}
    summary = solve(stirred("axisymmetric", mesh__degree=degree, **keys), simulate=True).summary
    balance = summary["balance"]
    assert summary["mesh"]["measure"] == pytest.approx(np.pi)
    assert balance["initial"] == pytest.approx(np.pi / 12, rel=2e-3)
    assert balance["sources"] == pytest.approx(np.pi**1.5 * 0.03**3, rel=2e-3)
    assert balance["boundaries"]["top"] == pytest.approx(-np.pi * 0.09, rel=1e-4)


def test_the_pressure_falls_round_a_cylinder_as_schafer_and_turek_found(known):
    found = known.figures(known.cylinder_in_channel(0.02))
    assert found["front"] - found["back"] == pytest.approx(0.117520, rel=1e-3)


def test_pipes_have_the_numbers_of_graetz_and_of_taylor_and_aris(known):
    assert known.nusselt_at_fixed_temperature() == pytest.approx(3.656793, rel=1e-3)
    assert known.nusselt_at_fixed_flux() == pytest.approx(48 / 11, rel=1e-3)
    assert known.taylor_aris(20) == pytest.approx(1 + 20**2 / 48, rel=5e-3)


@pytest.mark.parametrize("model", ["stokes", "navier-stokes"])
def test_a_flow_against_a_disc_has_its_exact_pressure(model, known):
    """u = (x, -2y) has no viscous force only if the hoop term is right."""
    result = known.simulated(
        known.steady(
            mesh=MESHES["axisymmetric"],
            equation={"diffusion": 1},
            flow={"model": model, "viscosity": 1},
            boundary=[{"velocity": ["x", "-2*y"], "value": 0}],
        )
    )
    (x, y), pressure = result.points.T, result.values("pressure")
    exact = -(x**2 + 4 * y**2) / 2 * (model != "stokes")
    tolerance = 1e-9 if model == "stokes" else 0.06
    assert np.abs(result.values("velocity") - np.c_[x, -2 * y]).max() < tolerance / 20
    assert np.ptp(pressure - exact) < tolerance


@pytest.mark.parametrize(
    "mesh",
    [
        {"rectangle": [[1, 0], [2, 1]], "cells": [6, 2], "axisymmetric": True},
        {"disc": {"radius": 2}, "holes": [{"name": "left", "centre": [0, 0], "radius": 1}]},
    ],
)
def test_a_well_yields_what_thiem_says(mesh, known):
    problem = known.steady(
        mesh=mesh | {"size": 0.4} if "disc" in mesh else mesh,
        equation={"diffusion": 1},
        flow={"model": "darcy", "conductivity": 1},
        boundary=[
            {"where": "rim" if "disc" in mesh else "right", "pressure": 1, "value": 1},
            {"where": "left", "pressure": 0, "inflow": 0},
        ],
        quantity=[{"name": "yield", "of": "flow-rate", "where": "left"}],
    )
    assert known.figures(problem)["yield"] == pytest.approx(2 * np.pi / np.log(2), rel=1e-4)


def test_the_axis_takes_no_condition():
    solve(stirred("axisymmetric", boundary=[{"where": "left", "flux": 0}]), simulate=True)
    with pytest.raises(InputError, match=r"boundary\.0\.where: left is the axis"):
        solve(stirred("axisymmetric", boundary=[{"where": "left", "value": 0}]))


def test_a_heated_ball_has_its_exact_mean(known, tmp_path):
    (path := tmp_path / "ball.geo").write_text(BALL)
    keys = {"boundary.0.where": "all", "mesh": {"file": path, "size": 0.45}}
    found = known.figures(known.heated_disc().replace(keys))["heat"]
    assert found == pytest.approx(4 * np.pi / 45, rel=2e-3)


def test_a_ball_turns_as_a_whole(tmp_path):
    """Near its poles, the chords are crossed at a large angle."""
    (path := tmp_path / "ball.geo").write_text(BALL)
    turned = {"name": "turned", "of": "misfit", "target": "x*cos(t) + y*sin(t)"}
    keys = {"flow__velocity": ["-y", "x", 0], "quantity": [turned], "time__steps": 10, "cost": {}}
    keys |= {"equation": {"diffusion": 1e-6, "initial": "x"}}
    summary = solve(stirred({"file": path, "size": 0.45}, **keys), simulate=True).summary
    assert summary["quantities"]["turned"] < 1e-6


def test_a_run_resumes_on_the_mesh_in_its_folder(tmp_path, monkeypatch):
    with killed_at_step(2):
        solve(stirred("curved"), output=tmp_path)
    expected = solve(stirred("curved"))
    monkeypatch.setattr(cad, "meshed", None)
    assert solve(stirred("curved"), output=tmp_path, resume=True).cost == pytest.approx(
        expected.cost, rel=1e-9
    )
    grid = pv.get_reader(tmp_path / "solution.xdmf").read()
    assert np.array_equal(grid.points[:, :2], expected.points)
    assert draw_mesh(fields_of(open_result(tmp_path))).content.startswith(b"\x89PNG")


def test_adaptive_refinement_finds_a_singularity():
    exact = dblquad(lambda y, x: np.sqrt(complex(x, y)).imag, -1, 1, 0, 1)[0]
    adapted = solve(notch(exact__state=ROOT), simulate=True).summary
    error = abs(adapted["quantities"]["held"] / exact - 1)
    assert error < adapted["estimated_error"] < min(3 * error, 1e-3)
    keys = {"mesh__refine": 4, "solver": {"check": "off"}}
    uniform = solve(notch(**keys), simulate=True).summary
    assert abs(uniform["quantities"]["held"] / exact - 1) > error
    assert uniform["mesh"]["nodes"] > 5 * adapted["mesh"]["nodes"]
    with pytest.raises(InputError, match=r'"adaptive" needs solver\.accuracy'):
        solve(notch(solver__accuracy=None), simulate=True)


def test_an_adaptive_optimisation_resumes_and_keeps_its_mesh(tmp_path):
    keys = {"quantity": [{"name": "held", "of": "integral", "goal": "minimise", "weight": 300}]}
    problem = notch(solver__accuracy=8e-3, solver__max_iterations=3, cost__control_weight=1, **keys)
    expected = solve(problem)
    with killed_at_step(len(solve(problem.replace({"solver": {"max_iterations": 3}})).history) + 1):
        solve(problem, output=tmp_path)
    assert names(tmp_path) == ["grid-1"]
    resumed = solve(problem, output=tmp_path, resume=True)
    assert np.array_equal(resumed.points, expected.points)
    assert resumed.cost == pytest.approx(expected.cost, rel=1e-6)
    again = problem.replace({"mesh": {"file": tmp_path / "mesh.bcp"}, "solver": {}})
    assert taylor_orders(again) == pytest.approx(2, abs=0.1)


def test_ranks_agree():
    run = run_python("-m", "mpi4py", TESTS / "helpers" / "round_runs.py", ranks=2)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout) == pytest.approx(figures(MPI.COMM_SELF), rel=1e-7)


def test_gravity_moves_nothing_in_a_round_vessel(known):
    flow = {"model": "stokes", "viscosity": 1e-3, "force": [0, -10]}
    result = known.simulated(known.heated_disc().replace({"flow": flow}))
    assert np.abs(result.values("velocity")).max() < 1e-9
