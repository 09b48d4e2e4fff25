"""Stokes backgrounds against exact solutions and the driven cavity."""

from mpi4py import MPI

import numpy as np
import pytest
from cases import assert_close, domain, orders
from flow_cases import background, modelled, vessel
from scipy.interpolate import CubicSpline
from support import discretised

from bcp_dolfinx import InputError, solve
from bcp_dolfinx.mesh.builtin import rectangle
from bcp_dolfinx.mesh.distributed import dolfinx_mesh
from bcp_dolfinx.physics.flow.saddle import Saddle

STOKES = modelled("stokes")
INLET = {"where": "left", "velocity": ["6*y*(1 - y)", 0], "inflow": 1}
OUTLET = {"where": "right", "inflow": 0}
LINEAR = pytest.mark.parametrize("linear", ["direct", "iterative"])


def parabola(points):
    return np.outer(6 * points[:, 1] * (1 - points[:, 1]), np.eye(points.shape[1])[0])


def annulus(layers, turns):
    """Between the radii 1/2 and 1."""
    grid = rectangle([[0.5, 0], [1, 2 * np.pi]], [layers, turns])
    radius, angle = grid.points.T
    points = radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    points, numbers = np.unique(points.round(12) + 0.0, axis=0, return_inverse=True)
    return dolfinx_mesh(MPI.COMM_SELF, points, numbers[grid.cells])


@LINEAR
@pytest.mark.parametrize("wall", [{}, {"wall": "no-slip"}])
def test_poiseuille_flow_leaves_undisturbed(wall, linear):
    problem = vessel(STOKES, {"boundary": [INLET, OUTLET | wall], "solver.linear": linear})
    points, u, p = background(problem)
    assert_close(u, parabola(points), 1e-9)
    assert_close(p, 1.2 * (1 - points[:, 0]), 1e-9)


@LINEAR
def test_units_do_not_matter(linear):
    inlet = INLET | {"velocity": ["6e-3*y*(2e-4 - y)/4e-8", 0]}
    small = {"mesh.rectangle": [[0, 0], [1e-3, 2e-4]], "boundary": [inlet, OUTLET]}
    points, u, p = background(vessel(modelled("stokes", 1e-6), small, {"solver.linear": linear}))
    assert_close(u, 1e-3 * parabola(points / 2e-4), 1e-9)
    assert_close(p, 0.3 * (1e-3 - points[:, 0]), 1e-9)


def test_a_duct_between_slip_sides_in_3d():
    entries = [INLET | {"where": "xmin", "velocity": ["6*y*(1 - y)", 0, 0]}]
    entries += [OUTLET | {"where": "xmax"}, {"where": ["zmin", "zmax"], "wall": "slip"}]
    points, u, _ = background(vessel(STOKES, {"mesh": domain("cube"), "boundary": entries}))
    assert_close(u, parabola(points), 1e-9)


def test_an_oblique_slip_wall_leaves_an_outlet_undisturbed_too():
    grid, (c, s) = rectangle([[0, 0], [2, 0.5]], [4, 3]), (np.cos(0.5), np.sin(0.5))
    turn = np.array([[c, s], [-s, c]])
    along, across = f"({c}*x + {s}*y)", f"({c}*y - {s}*x)"
    speed = f"6*{across}*(1 - {across})"
    entries = [
        {"within": f"{along} < 1e-9", "velocity": [f"{c}*{speed}", f"{s}*{speed}"], "inflow": 1},
        {"within": f"{along} > 1.999", "inflow": 0},
        {"within": f"{across} > 0.499", "wall": "slip"},
    ]
    mesh = dolfinx_mesh(MPI.COMM_SELF, grid.points @ turn, grid.cells)
    points, u, _ = background(vessel(STOKES, {"mesh": mesh, "boundary": entries}))
    assert_close(u, parabola(points @ turn.T) @ turn, 1e-9)


@LINEAR
def test_a_rod_turns_the_fluid_rigidly_inside_a_round_slip_wall(linear):
    rod = {"within": "x^2 + y^2 < 0.3", "velocity": ["-y", "x"]}
    options = {"mesh": annulus(2, 24), "boundary": [rod], "solver.linear": linear}
    points, u, _ = background(vessel(modelled("stokes", walls="slip"), options))
    assert_close(u, points[:, ::-1] * [-1, 1], 1e-8)


def test_circular_couette_flow_converges():
    errors = []
    for n in (1, 2):
        rod = {"within": "x^2 + y^2 < 0.3", "velocity": ["-y", "x"]}
        points, u, _ = background(
            vessel(STOKES, {"mesh": annulus(2 * n, 24 * n), "boundary": [rod]})
        )
        spin = (1 / np.vecdot(points, points) - 1) / 3
        errors.append(np.abs(u - spin[:, None] * points[:, ::-1] * [-1, 1]).max())
    assert orders(errors)[0] > 1.8


@pytest.mark.parametrize("degree", [1, 2])
def test_a_plug_keeps_its_flux_beside_no_slip_walls(degree):
    entries = [INLET | {"velocity": [2, 0]}, OUTLET]
    problem = vessel(STOKES, {"boundary": entries, "mesh.degree": degree, "equation.initial": 1})
    left = solve(problem, simulate=True).summary["balance"]["boundaries"]
    assert (left["left"], left["right"]) == pytest.approx((-1, 1))


def test_a_force_that_changes_drives_a_periodic_channel_over_a_solid():
    channel = {"mesh.periodic": ["x"], "material": [{"within": "y < 0.25", "solid": True}]}
    points, u, _ = background(vessel(STOKES, channel, {"flow.force": ["t", 0]}))
    y = points[:, 1]
    assert_close(u, np.outer(2.5 * ((y - 0.25) * (1 - y)).clip(0), [1, 0]), 1e-10)


@LINEAR
@pytest.mark.parametrize("model", ["stokes", "navier-stokes"])
def test_a_flow_that_no_wall_holds_has_no_mean(model, linear):
    box = {"mesh.periodic": ["x", "y"], "flow.force": ["sin(2*pi*y)", 0], "solver.linear": linear}
    points, u, _ = background(vessel(modelled(model), box, cells=8))
    assert_close(u, np.outer(np.sin(2 * np.pi * points[:, 1]), [10 / (2 * np.pi) ** 2, 0]), 2e-3)


@pytest.mark.parametrize(("degree", "cells"), [(1, 32), (2, 16)])
def test_the_cavity_meets_its_figure(degree, cells):
    lid = {"boundary": [{"where": "top", "velocity": [1, 0]}], "mesh.degree": degree}
    points, u, _ = background(vessel(STOKES, lid, {"time.steps": 1}, cells=cells))
    middle = np.flatnonzero(np.isclose(points[:, 0], 0.5))
    middle = middle[np.argsort(points[middle, 1])]
    stream = CubicSpline(points[middle, 1], u[middle, 0]).antiderivative()
    assert -stream(np.linspace(0, 1, 1001)).min() == pytest.approx(0.100076, rel=0.005)


def test_iteration_counts_hardly_grow(monkeypatch):
    counts, close = [], Saddle.close
    monkeypatch.setattr(Saddle, "close", lambda self: (counts.append(self.iterations), close(self)))
    lid = {"boundary": [{"where": "top", "velocity": [1, 0]}], "solver.linear": "iterative"}
    for cells in (12, 48):
        with discretised(vessel(STOKES, lid, {"time.steps": 1}, cells=cells)):
            pass
    assert counts[1] < 1.4 * counts[0] < 150


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"boundary": [INLET]}, r"boundary.0.velocity: .*no way out.*left, at"),
        ({"mesh.periodic": ["x", "y"], "flow.force": [1, 0]}, "flow.force: .*no wall holds"),
        (
            {"mesh": annulus(1, 16), "flow.force": ["-y", "x"], "control.walls": "slip"},
            "flow.force: .*turns the fluid",
        ),
        (
            {
                "material": [{"within": "y > 0.75", "solid": True}],
                "boundary": [{"where": "top", "velocity": [1, 0]}],
            },
            "boundary.0.velocity: no fluid touches",
        ),
    ],
)
def test_flows_that_cannot_be_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        solve(vessel(STOKES, overrides), simulate=True)
