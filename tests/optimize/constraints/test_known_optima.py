"""Optima that are known from elsewhere, found from rest, which is a saddle in each of them."""

from mpi4py import MPI

import numpy as np
import pytest
from limited_runs import says
from scipy.spatial import Delaunay

from bcp_dolfinx import Problem, solve
from bcp_dolfinx.mesh.distributed import dolfinx_mesh

STEADY = {"defaults": "physical", "time": {"steady": True}, "solver": {"check": "off"}}
PLAIN = {"stabilisation": "off"}


def layer(width, cells, limits, wall="no-slip", base=0):
    """The cost is minus the Nusselt number."""
    return Problem(
        mesh={"rectangle": [[0, 0], [width, 1]], "cells": [cells, cells]},
        equation={"diffusion": 1} | PLAIN,
        boundary=[
            {"where": "bottom", "value": base + 1, "wall": wall},
            {"where": "top", "value": base, "wall": wall},
        ],
        limits=limits,
        quantity=[
            {"name": "heat", "of": "flux", "where": "top", "goal": "maximise", "weight": 1 / width}
        ],
        **STEADY,
    )


@pytest.mark.parametrize(
    ("width", "limits", "wall", "nusselt"),
    [
        (1.008, {"rms_gradient": 10}, "no-slip", 1.05627),
        (0.8615, {"rms_gradient": 100}, "no-slip", 2.52736),
        (0.562, {"rms_gradient": 400}, "no-slip", 5.17625),
        (1, {"rms_gradient": 100}, "slip", 3.722426),
        (1, {"rms_speed": 10}, "slip", 2.361799),
    ],
)
def test_wall_to_wall_transport_meets_a_spectral_method(width, limits, wall, nusselt):
    result = solve(layer(width, 18, limits, wall))
    assert result.status == "converged"
    assert -result.cost == pytest.approx(nusselt, rel=1e-3)
    assert result.summary["iterations"] <= 20
    assert says(result, "was perturbed")


def test_neither_the_mesh_nor_the_seed_nor_an_offset_changes_the_course():
    runs = [
        solve(layer(1, cells, {"rms_gradient": 100}, base=base).replace({"solver.seed": seed}))
        for cells, seed, base in [(12, 2, 0), (24, 2, 0), (12, 5, 0), (12, 2, 300)]
    ]
    assert [-run.cost for run in runs] == pytest.approx([2.511174] * 4, rel=1e-3)
    counts = [run.summary["iterations"] for run in runs]
    assert counts[1] <= counts[0] + 1
    assert counts[3] == counts[0]


def test_a_penalty_at_the_price_of_a_limit_finds_the_same_rolls():
    """Without limits too, the cost is negative and has no curvature but the effort's."""
    limited = solve(layer(1, 8, {"rms_speed": 10}, "slip"))
    weight = -limited.summary["limits"]["rms_speed"]["price"] / 10
    penalised = solve(layer(1, 8, {}, "slip").replace({"cost.control_weight": weight}))
    assert penalised.status == "converged"
    assert penalised.cost == pytest.approx(limited.cost + weight * 10**2 / 2, rel=1e-4)


def test_the_heated_disc_finds_four_rolls():
    rings = [
        k / 8 * np.exp(1j * np.pi * (np.arange(6 * k) / (3 * k) + k / 10)) for k in range(1, 9)
    ]
    points = np.concatenate([[0], *rings]).view(float).reshape(-1, 2)
    energy = 0.1
    problem = Problem(
        mesh=dolfinx_mesh(MPI.COMM_SELF, points, Delaunay(points).simplices.astype(np.int64)),
        equation={"diffusion": 1, "source": 1} | PLAIN,
        boundary=[{"value": 0}],
        limits={"rms_speed": np.sqrt(energy / np.pi)},
        quantity=[{"name": "heat", "of": "integral", "goal": "minimise"}],
        **STEADY,
    )
    gain = solve(problem, simulate=True).cost - solve(problem).cost
    assert energy / gain == pytest.approx(695.62, rel=0.015)  # two rolls would give 862


def periodic_source(limits):
    return Problem(
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [10, 10], "periodic": ["x", "y"]},
        equation={"diffusion": 0.05, "source": "sqrt(2)*sin(2*pi*x)"} | PLAIN,
        limits=limits,
        quantity=[{"name": "variance", "of": "variance", "goal": "minimise"}],
        **STEADY,
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_a_periodic_source_is_best_swept_by_a_uniform_flow(seed):
    result, k = solve(periodic_source({"rms_speed": 1}).replace({"solver.seed": seed})), 2 * np.pi
    assert result.cost == pytest.approx(1 / (0.05**2 * k**4 + k**2), rel=1e-3)
    assert np.abs(result.values("control").mean(axis=0)) == pytest.approx([1, 0], abs=0.01)
    assert result.values("control").std(axis=0).max() < 0.05


def test_a_gradient_limit_alone_holds_the_mean_flow_at_zero():
    start = {"control.initial": ["5 + sin(2*pi*y)", 0]}
    results = [solve(periodic_source({"rms_gradient": 3}).replace(keys)) for keys in ({}, start)]
    assert results[0].cost == pytest.approx(results[1].cost, rel=1e-3)
    for result in results:
        assert result.status == "converged"
        assert says(result, "mean flow is held at zero")
        inside = (result.points < 1 - 1e-9).all(axis=1)
        assert result.values("control")[inside].mean(axis=0) == pytest.approx([0, 0], abs=1e-3)
