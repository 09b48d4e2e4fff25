"""Small domains and combinations of options, for the numerical tests."""

from functools import cache
from itertools import product

from mpi4py import MPI

import numpy as np

from bcp_dolfinx import Problem
from bcp_dolfinx.mesh.builtin import box, rectangle
from bcp_dolfinx.mesh.distributed import dolfinx_mesh

SCHEMES = ("semi-implicit", "crank-nicolson")
WALLS = ("open", "slip", "no-slip")
FLOWS = {
    "uniform": {"control.kind": "uniform"},
    "open": {},
    "slip": {"control.walls": "slip"},
    "no-slip": {"control.walls": "no-slip", "cost.smoothness_weight": 0.01},
}
MISFITS = {
    "tracking": {"cost.terminal_weight": 0},
    "terminal": {"cost.tracking_weight": 0},
    "mix": {"cost.tracking_weight": 0, "cost.terminal_norm": "mix", "cost.terminal_weight": 200},
    "both": {},
}
EFFORTS = {
    "plain": {},
    "smooth": {"cost.smoothness_weight": 0.03},
    "steady": {"cost.steadiness_weight": 0.02},
    "calm": {"cost.smoothness_weight": 0.03, "cost.steadiness_weight": 0.02},
}
INTERVALS = {"each": {}} | {f"in{count}": {"control.intervals": count} for count in (1, 3, 4)}


def combinations():
    """Sixteen sets of options, in which every two values of different options meet."""
    tables = [list(table.items()) for table in (FLOWS, MISFITS, EFFORTS, INTERVALS)]
    found = {}
    for a, b in product(range(4), repeat=2):
        columns = a, b, a ^ b, a ^ (0, 2, 3, 1)[b]  # two orthogonal Latin squares
        names, options = zip(*map(list.__getitem__, tables, columns), strict=True)
        found["-".join(names)] = {key: value for one in options for key, value in one.items()}
    return found


COMBINATIONS = combinations()


def _uneven(grid):
    """A grid of the unit square or cube, with its inner vertices moved at random."""
    points = grid.points.copy()
    inner = np.setdiff1d(np.arange(len(points)), grid.boundary)
    points[inner] += np.random.default_rng(0).uniform(-0.05, 0.05, points[inner].shape)
    return points, grid.cells


def _rolled(grid):
    """The grid's second axis bent into a full circle, in unequal steps."""
    points = grid.points.copy()
    radius, turn = 0.4 + 0.6 * points[:, 0], 2 * np.pi * points[:, 1]
    turn += 0.2 * np.sin(turn)
    points[:, 0], points[:, 1] = radius * np.cos(turn), radius * np.sin(turn)
    points, numbers = np.unique(points.round(12) + 0.0, axis=0, return_inverse=True)
    return points, numbers[grid.cells]


def _twice(points, cells):
    return np.vstack([points, 0.7 * points + [1.2, 0.1]]), np.vstack([cells, cells + len(points)])


def _square(*cells):
    return rectangle([[0, 0], [1, 1]], cells)


def _cube(*cells):
    return box([[0, 0, 0], [1, 1, 1]], cells)


DOMAINS = {
    "square": lambda: _uneven(_square(4, 3)),
    "cube": lambda: _uneven(_cube(2, 2, 2)),
    "ring": lambda: _rolled(_square(2, 14)),
    "tube": lambda: _rolled(_cube(1, 14, 1)),
    "pieces": lambda: _twice(*_uneven(_square(3, 3))),
    "two-cells": lambda: (_square(1, 1).points, _square(1, 1).cells),
}


@cache
def domain(name):
    return dolfinx_mesh(MPI.COMM_SELF, *DOMAINS[name]())


def busy_problem(name="square", *overrides):
    """Eight steps with a source, a reaction, both misfits, and data that changes in time."""
    z = " + 0.3*z" if domain(name).topology.dim == 3 else ""
    problem = Problem(
        mesh=domain(name),
        time={"end": 0.4, "steps": 8},
        equation={
            "diffusion": 0.2,
            "reaction": 0.5,
            "source": f"t*sin(2*x{z})",
            "initial": f"exp(-4*((x - 0.4)^2 + (y - 0.6)^2){z})",
        },
        boundary=[{"flux": "0.1*t*x"}],
        cost={
            "tracking_weight": 30,
            "target": "0.7*exp(-3*((x - 0.4 - t)^2 + (y - 0.4)^2))",
            "terminal_weight": 10,
            "terminal_target": f"0.5*x*y{z}",
        },
    )
    return problem.replace({key: value for one in overrides for key, value in one.items()})


def random_control(reduced, seed, speed=1.0):
    """A rough admissible control whose largest entry is `speed`."""
    control = reduced.project(np.random.default_rng(seed).standard_normal(reduced.shape))
    return speed * control / np.abs(control).max()


def assert_close(found, expected, tolerance=1e-11):
    """Relative to the largest expected entry."""
    assert np.shape(found) == np.shape(expected)
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))
