"""Runs with integrated data receive the true totals, on grids that miss their features."""

import numpy as np
import pytest
from support import discretised, run_python

from bcp_dolfinx import InputError, Problem, solve

SQUARE = {"rectangle": [[0, 0], [1, 1]], "cells": [4, 4]}
CUBE = {"box": [[0, 0, 0], [1, 1, 1]], "cells": [2, 2, 2]}
NARROW = "exp(-((x - {0})^2 + (y - {0})^2)/0.005^2)/(pi*0.005^2)"


def sealed(overrides, mesh=SQUARE):
    time, equation = {"end": 1, "steps": 4}, {"diffusion": 0.1}
    problem = Problem(defaults="physical", mesh=mesh, time=time, equation=equation)
    return problem.replace({"cost.terminal_weight": 1} | overrides)


def gain(problem):
    """Of ∫ y, from the start to the end."""
    result = solve(problem.replace({"solver.check": "off"}), simulate=True)
    change = result.values("state") - result.values("state", 0)
    with discretised(problem) as discrete:
        return discrete.operators.weights @ change[discrete.part.keys]


def initial_state(problem):
    with discretised(problem) as discrete:
        return discrete.equation.data.initial, discrete.operators.weights, discrete.part.points


@pytest.mark.parametrize("centre", [0.5, 0.3])
def test_a_narrow_source_on_a_node_or_between_them(centre):
    problem = sealed({"mesh.cells": [16, 16], "equation.source": NARROW.format(centre)})
    assert gain(problem) == pytest.approx(1, rel=1e-3)


def test_a_chip_as_wide_as_one_facet_delivers_its_power():
    chip = {"where": "bottom", "flux": "5/(0.005*0.05)/4.18e6 * (abs(x - 0.05) < 0.0025)"}
    water = {"diffusion": "0.6/4.18e6", "initial": 300}
    mesh = {"rectangle": [[0, 0], [0.1, 0.05]], "cells": [20, 10]}
    problem = sealed({"equation": water, "boundary": chip, "time.end": 600}, mesh)
    assert gain(problem) == pytest.approx(5 / 0.05 / 4.18e6 * 600, rel=1e-6)


@pytest.mark.parametrize("scheme", ["semi-implicit", "crank-nicolson", "damped"])
def test_every_scheme_receives_a_dose_between_two_steps(scheme):
    time = {"end": 600, "steps": 20, "scheme": scheme}
    assert gain(sealed({"time": time, "equation.source": "3*(95 < t < 99)"})) == pytest.approx(12)


@pytest.mark.parametrize("mesh", [SQUARE, CUBE], ids=["2D", "3D"])
@pytest.mark.parametrize("jump", [0.3, 0.5])
@pytest.mark.parametrize("degree", [1, 2])
def test_an_inlet_with_a_jump_brings_its_true_amount(degree, jump, mesh):
    inlet, outlet = ("left", "right") if mesh is SQUARE else ("xmin", "xmax")
    changes = {
        "mesh.degree": degree,
        "time": {"steady": True},
        "flow.velocity": [1, 0] if mesh is SQUARE else [1, 0, 0],
        "boundary": [{"where": inlet, "inflow": f"y > {jump}"}, {"where": outlet, "inflow": 0}],
        "cost": {"tracking_weight": 1},
    }
    unchecked = sealed(changes | {"solver.check": "off"}, mesh)
    leaving = solve(unchecked, simulate=True).summary["balance"]["boundaries"]
    assert leaving[outlet] == pytest.approx(1 - jump, rel=3e-3)


def test_sources_of_materials_and_fluxes_keep_to_their_own_parts():
    changes = {
        "equation.source": "t",
        "material": {"within": "x < 0.25", "source": "100*(abs(y - 0.4) < 0.01)"},
        "boundary": [{"flux": "2*t"}, {"where": "top", "flux": 0}],
    }
    assert gain(sealed(changes)) == pytest.approx(0.75 / 2 + 0.5 + 3, rel=1e-3)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("mesh", "spot", "size"),
    [
        (SQUARE, "abs(x - 0.5) < 0.2 and abs(y - 0.5) < 0.2", 0.16),
        (SQUARE, "hypot(x - 0.5, y - 0.5) < 0.02", np.pi * 0.02**2),
        (SQUARE | {"periodic": ["x", "y"]}, "x < 0.25", 0.25),
        (CUBE, "x + y + z < 0.7", 0.7**3 / 6),
    ],
)
def test_an_initial_jump_keeps_its_total_and_its_range(degree, mesh, spot, size):
    problem = sealed({"mesh.degree": degree, "equation.initial": f"50 + 50*({spot})"}, mesh)
    y, weights, _ = initial_state(problem)
    assert weights @ (y - 50) == pytest.approx(50 * size, rel=0.005)
    assert 50 <= y.min() < y.max() <= 100


def test_a_hot_plate_in_cold_water_keeps_its_heat():
    plate = {"within": "y < 0.25", "capacity": 9}
    problem = sealed({"material": plate, "equation.initial": "y < 0.25"})
    with discretised(problem) as discrete:
        assert (
            discrete.equation.mass_matrix @ discrete.equation.data.initial
        ).sum() == pytest.approx(9 / 4)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_smooth_initial_state_has_the_order_of_its_element(degree):
    errors = []
    for cells in (8, 16):
        changes = {"mesh.degree": degree, "mesh.cells": [cells] * 2}
        y, _, at = initial_state(sealed(changes | {"equation.initial": "sin(3*x)*cos(4*y)"}))
        errors.append(np.sqrt(np.mean((y - np.sin(3 * at[:, 0]) * np.cos(4 * at[:, 1])) ** 2)))
    assert np.log2(errors[0] / errors[1]) > degree + 0.8


@pytest.mark.parametrize("degree", [1, 2])
def test_an_initial_state_of_the_element_itself_is_kept(degree):
    y, _, at = initial_state(sealed({"mesh.degree": degree, "equation.initial": f"x^{degree} - y"}))
    np.testing.assert_allclose(y, at[:, 0] ** degree - at[:, 1], atol=1e-12)


def rough_state(**layout):
    changes = {
        "equation.initial": "hypot(x - 0.5, y - 0.4) < 0.3",
        "equation.source": NARROW.format(0.49) + "*(t < 0.6)",
        "boundary.0.flux": "x + y < t",
        "solver.check": "off",
    }
    return solve(sealed(changes), simulate=True, **layout).values("state")


def test_ranks_in_space_and_in_time_receive_the_same_data_and_refuse_together():
    run = run_python(__file__, ranks=2)
    assert run.returncode == 0, run.stderr


if __name__ == "__main__":
    from mpi4py import MPI

    alone = rough_state(comm=MPI.COMM_SELF)
    for groups in (1, 2):
        np.testing.assert_allclose(rough_state(time_groups=groups), alone, atol=1e-9)
    for key in ("equation.initial", "equation.source"):  # each fails on one rank alone
        bad = sealed({"equation.initial": "x", key: "sqrt(1.9 - x - y)"})
        with pytest.raises(InputError, match=f"{key}: is not finite"):
            solve(bad, simulate=True, time_groups=1)
