"""Navier-Stokes backgrounds against exact solutions and Schäfer and Turek's cylinder."""

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_close, orders
from flow_cases import background, modelled, vessel
from scipy.spatial import Delaunay

from bcp_dolfinx import SolverError, solve
from bcp_dolfinx.mesh.distributed import dolfinx_mesh

LID = {"boundary": [{"where": "top", "velocity": [1, 0]}]}


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 3)])
def test_kovasznays_flow_converges(degree, order):
    rate, errors = 10 - np.sqrt(100 + 4 * np.pi**2), []
    decay = f"exp({rate}*x)"
    velocity = [f"1 - {decay}*cos(2*pi*y)", f"{rate / (2 * np.pi)}*{decay}*sin(2*pi*y)"]
    given = {"boundary": [{"velocity": velocity, "inflow": 0}], "mesh.degree": degree}
    for cells in (8, 16):
        problem = vessel(modelled("navier-stokes", 0.05), given, cells=cells, steady=True)
        points, u, p = background(problem)
        size, angle = np.exp(rate * points[:, 0]), 2 * np.pi * points[:, 1]
        exact = np.c_[1 - size * np.cos(angle), rate / (2 * np.pi) * size * np.sin(angle)]
        errors.append([rms(u - exact), np.std(p + size**2 / 2)])
    assert (orders(np.array(errors))[0] > [order - 0.2, order - 1.2]).all()


def taylor_green(cells, steps, *overrides):
    """Carried by a uniform flow, so that convection is more than a gradient. Returns errors."""
    start = ["1 + sin(2*pi*x)*cos(2*pi*y)", "-cos(2*pi*x)*sin(2*pi*y)"]
    box = {"mesh.periodic": ["x", "y"], "flow.initial": start, "time.end": 0.2, "time.steps": steps}
    points, u, p = background(vessel(modelled("navier-stokes", 0.05), box, *overrides, cells=cells))
    (x, y), size = 2 * np.pi * (points - [0.2, 0]).T, np.exp(-0.08 * np.pi**2)
    exact = [1, 0] + size * np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)]
    return rms(u - exact), rms(p - size**2 * (np.cos(2 * x) + np.cos(2 * y)) / 4)


@pytest.mark.parametrize("scheme", ["damped", "semi-implicit"])
def test_the_taylor_green_vortex_converges_in_time(scheme):
    errors = [taylor_green(16, steps, {"time.scheme": scheme})[0] for steps in (6, 12)]
    assert orders(errors)[0] > 1.75


def test_the_taylor_green_vortex_converges_in_space_and_time():
    errors = np.array([taylor_green(n, 2 * n) for n in (6, 12)])
    assert (orders(errors)[0] > [2.5, 1.8]).all()


def test_an_unsteady_flow_starts_from_the_steady_one_and_follows_its_wall():
    steady = background(vessel(modelled("navier-stokes", 0.02), LID))[1]
    problem = vessel(modelled("navier-stokes", 0.02), LID, {"boundary.0.velocity": ["1 - t", 0]})
    assert_close(background(problem, 0)[1], steady, 1e-9)
    points, u, _ = background(problem, 3)
    assert u[np.isclose(points, [0.5, 1]).all(axis=1)].ravel() == pytest.approx([0.75, 0])


def test_the_block_preconditioner_finds_the_same_flow():
    problem = vessel(
        modelled("navier-stokes", 0.02), LID, {"flow.initial": [0, 0], "time.steps": 2}
    )
    direct, iterative = map(background, (problem, problem.replace({"solver.linear": "iterative"})))
    assert_close(iterative[1], direct[1], 1e-9)
    assert_close(iterative[2], direct[2], 1e-9)


def test_continuation_reaches_the_cavity_at_1000():
    problem = vessel(modelled("navier-stokes", 1e-3), LID, cells=20, steady=True)
    points, u, _ = background(problem)
    # Ghia, Ghia and Shin's figure, as public codes quote it.
    assert u[np.isclose(points[:, 0], 0.5), 0].min() == pytest.approx(-0.38289, rel=0.05)


def test_a_failure_names_the_reynolds_number_reached():
    problem = vessel(modelled("navier-stokes", 1e-6), LID, steady=True)
    with pytest.raises(SolverError, match=r"flow: .*reached a Reynolds number of \d.* of 1e\+06"):
        solve(problem, simulate=True)


def test_the_pressure_drop_across_schafer_and_tureks_cylinder():
    x, y = np.meshgrid(np.r_[0:0.6:0.03, 0.6:2.2:17j], np.linspace(0, 0.41, 14))
    far = np.hypot(x - 0.2, y - 0.2) > 0.125
    rings = [
        0.2 + 0.2j + 0.05 * 1.14**k * np.exp(2j * np.pi * (np.arange(48) + k / 2) / 48)
        for k in range(7)
    ]
    points = np.concatenate([*rings, (x + 1j * y)[far]]).view(float).reshape(-1, 2)
    cells = Delaunay(points).simplices
    mesh = dolfinx_mesh(MPI.COMM_SELF, points, cells[cells.max(axis=1) >= 48])
    entries = [{"where": "xmin", "velocity": ["1.2*y*(0.41 - y)/0.41^2", 0], "inflow": 0}]
    given = {"mesh": mesh, "boundary": [*entries, {"where": "xmax", "inflow": 0}]}
    points, _, p = background(vessel(modelled("navier-stokes", 1e-3), given, steady=True))
    front, back = (p[np.isclose(points, [at, 0.2]).all(axis=1)].item() for at in (0.15, 0.25))
    assert front - back == pytest.approx(0.117520, rel=0.01)
