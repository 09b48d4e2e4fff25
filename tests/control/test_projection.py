"""The projection onto admissible flows, against dense algebra and the geometry of the walls."""

from itertools import product

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
from cases import DOMAINS, FLOWS, WALLS, assert_close, busy_problem, random_control
from plain_dolfinx import PlainSpace
from support import discretised

from bcp_dolfinx import ReducedCost, solve
from bcp_dolfinx.mesh.distributed import dolfinx_mesh

ONE_INTERVAL = {"control.intervals": 1}
NO_ROOM = ("two-cells", "no-slip")
SOLVERS = [
    {"solver.projection": "direct"},
    {"solver.projection": "pcg"},
    {"solver.linear": "iterative"},
]


@pytest.mark.parametrize(
    ("domain", "walls"), [case for case in product(DOMAINS, WALLS) if case != NO_ROOM]
)
def test_every_solver_gives_one_orthogonal_projection(domain, walls):
    problem = busy_problem(domain, FLOWS[walls], {"control.intervals": 3})
    with discretised(problem) as discrete:
        space = PlainSpace(discrete.levels.fine.points, discrete.levels.fine.cells)
        divergence = space.coarse_divergence(discrete.levels, closed=walls != "open")
    found = []
    for solver in SOLVERS:
        with ReducedCost(problem.replace(solver)) as reduced:
            v, w = np.random.default_rng(0).standard_normal((2, *reduced.shape))
            pv, pw = reduced.project(v), reduced.project(w)
            tolerance = 1e-7 if found and walls == "open" else 1e-9
            assert_close(reduced.project(pv), pv, tolerance)
            assert reduced.inner(pv, w) == pytest.approx(
                reduced.inner(v, pw), abs=tolerance * reduced.inner(v, v)
            )
            assert np.abs(pv.reshape(3, -1) @ divergence.T).max(initial=0) < tolerance
            found.append(pv)
            assert_close(pv, found[0], 10 * tolerance)


@pytest.mark.parametrize("walls", ["open", "no-slip"])
@pytest.mark.parametrize("domain", ["square", "cube", "ring", "pieces"])
def test_the_projection_is_the_nearest_admissible_flow(domain, walls):
    problem = busy_problem(domain, FLOWS[walls], ONE_INTERVAL)
    with discretised(problem) as discrete:
        levels, d = discrete.levels, discrete.part.dimension
    space = PlainSpace(levels.fine.points, levels.fine.cells)
    mass = np.kron(space.mass, np.eye(d))
    on_boundary = np.isin(np.arange(len(levels.fine.points)), levels.fine.boundary)
    resting = np.eye(len(mass))[np.repeat(on_boundary & (walls == "no-slip"), d)]
    divergence = space.coarse_divergence(levels, closed=walls != "open")
    basis = scipy.linalg.null_space(np.vstack([divergence, resting]))
    with ReducedCost(problem) as reduced:
        v = np.random.default_rng(0).standard_normal(len(mass))
        nearest = basis @ np.linalg.solve(basis.T @ mass @ basis, basis.T @ mass @ v)
        assert_close(reduced.project(v), nearest, 1e-9)


@pytest.mark.parametrize("walls", WALLS)
def test_only_a_flow_that_is_admissible_already_goes_unprojected(walls):
    with ReducedCost(busy_problem("ring", FLOWS[walls], {"control.intervals": 2})) as reduced:
        v = reduced.project(np.random.default_rng(0).standard_normal(reduced.shape))
        np.testing.assert_array_equal(reduced.project(v), v)
        for entry in np.random.default_rng(1).integers(v.size, size=20):
            spike = np.eye(1, v.size, entry).reshape(v.shape)
            assert_close(
                reduced.project(v + 1e-8 * spike), v + 1e-8 * reduced.project(spike), 1e-11
            )


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("domain", ["square", "cube"])
def test_flow_slides_along_straight_walls_but_never_crosses_them(domain, turned):
    points, cells = DOMAINS[domain]()
    d = points.shape[1]
    axes = np.linalg.qr(np.random.default_rng(0).random((d, d)))[0] if turned else np.eye(d)
    mesh = dolfinx_mesh(MPI.COMM_SELF, points @ axes, cells)
    with ReducedCost(busy_problem(domain, FLOWS["slip"], {"mesh.dolfinx": mesh})) as reduced:
        v, x = random_control(reduced, 0) @ axes.T, reduced.points @ axes.T
    at_wall = np.abs(np.abs(x - 0.5) - 0.5) < 1e-12
    assert np.abs(v[:, at_wall]).max() < 1e-12
    sliding = at_wall.any(axis=1, keepdims=True) & ~at_wall
    assert np.abs(v[:, sliding]).max(axis=0).min() > 1e-2


@pytest.mark.parametrize("domain", ["ring", "tube"])
def test_flow_circles_a_hole_between_curved_slip_walls(domain):
    with ReducedCost(busy_problem(domain, FLOWS["slip"], ONE_INTERVAL)) as reduced:
        rotation = np.zeros(reduced.shape)
        rotation[0, :, :2] = reduced.points[:, 1::-1] * [-1, 1]
        lost = rotation - reduced.project(rotation)
        assert reduced.inner(lost, lost) < 0.05**2 * reduced.inner(rotation, rotation)


def test_a_uniform_flow_is_admissible_between_open_walls_only():
    for walls, kept in [("open", 1), ("slip", 0)]:
        with ReducedCost(busy_problem("square", FLOWS[walls], ONE_INTERVAL)) as reduced:
            drift = np.broadcast_to([2.0, -1.0], reduced.shape)
            assert reduced.project(drift) == pytest.approx(kept * drift, abs=1e-10)


def test_a_ridge_holds_however_many_facets_meet_on_each_side():
    """Twelve facets in the floor meet two in a wall that turns away from it by 45°."""
    turns = np.linspace(0, np.pi, 13)
    rim = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    cells = np.array([[0, 1, k + 2, k + 3] for k in range(12)])
    mesh = dolfinx_mesh(MPI.COMM_SELF, np.vstack([[0, 0, 0], [0, -1, 1], rim]), cells)
    with ReducedCost(busy_problem("cube", FLOWS["slip"], {"mesh.dolfinx": mesh})) as reduced:
        on_ridge = np.abs(reduced.points[:, 1:]).max(axis=1) < 1e-12
        assert np.abs(random_control(reduced, 0)[:, on_ridge, 1:]).max() < 1e-12


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
def test_a_mesh_with_no_room_for_a_flow_stays_at_rest(solver):
    domain, walls = NO_ROOM
    result = solve(busy_problem(domain, FLOWS[walls], solver, {"control.perturbation": 1}))
    assert (result.status, len(result.history)) == ("converged", 1)
    assert np.abs(result.values("control")).max() < 1e-12


def test_flow_rests_at_sharp_tips():
    turns = np.linspace(0, 2 * np.pi, 17)[:-1]
    rim = np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    fan = [[0, 1, 2 + k, 2 + (k + 1) % 16] for k in range(16)]
    cone = np.vstack([[0, 0, 3], [0, 0, 0], rim]), np.array(fan)
    wedge = np.array([[0, 0], [1, -0.1], [1, 0.1]]), np.array([[0, 1, 2]])
    for points, cells in (cone, wedge):
        options = {"mesh.dolfinx": dolfinx_mesh(MPI.COMM_SELF, points, cells), "mesh.refine": 1}
        with ReducedCost(busy_problem("square", FLOWS["slip"], options)) as reduced:
            tip = (reduced.points == points[0]).all(axis=1)
            assert np.abs(random_control(reduced, 0)[:, tip]).max() == 0
