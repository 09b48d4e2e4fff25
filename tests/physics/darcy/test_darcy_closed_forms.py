"""Darcy flows and dispersion against closed forms, and against Henry's problem."""

import numpy as np
import pytest
from aquifers import aquifer, simulated, unexplained

CLEAN = {"diffusion": 0, "porosity": 0.25, "dispersivity": [0.5, 0.05], "initial": 0}
ONE_STEP = {"end": 1, "steps": 1}


def test_thiems_drawdown_and_the_front_round_an_injecting_well():
    """The head is Q ln(R/r) / (2πK), and the front stands at r = √(Q t / (πφ))."""
    radii, front = [10, 20, 35], np.sqrt(4 * 150 / (np.pi * 0.25))
    heads = [{"name": f"r{r}", "of": "mean", "field": "pressure", "at": [0, r]} for r in radii]
    result = simulated(
        aquifer(
            mesh={"disc": {"centre": [0, 0], "radius": 50}, "size": 3},
            time={"end": 150, "steps": 40},
            equation=CLEAN | {"dispersivity": [0.1, 0.01]},
            boundary=[{"pressure": 0, "inflow": 0}],
            well=[{"name": "w", "at": [0, 0], "rate": 4, "inflow": 1}],
            quantity=heads,
        )
    )
    for r in radii:
        exact = 4 * np.log(50 / r) / (2 * np.pi * 5)
        assert result.summary["quantities"][f"r{r}"] == pytest.approx(exact, rel=0.01)
    r, y = np.linalg.norm(result.points, axis=1), result.values("state")
    near = np.abs(y - 0.5) < 0.2
    assert np.polyval(np.polyfit(y[near], r[near], 1), 0.5) == pytest.approx(front, rel=0.01)
    assert result.summary["balance"]["boundaries"]["w"] == pytest.approx(-600, rel=1e-12)
    assert unexplained(result) < 1e-10


@pytest.mark.parametrize(("contrast", "degree"), [(1e6, 1), (1e-6, 2)])
@pytest.mark.parametrize("layer", ["abs(y - 31) < 6", "abs(x - 44) < 6"])
def test_a_layer_one_cell_thick_carries_the_mean_conductivity(layer, contrast, degree):
    """The arithmetic mean along the flow, and the harmonic across it."""
    result = simulated(
        aquifer(
            {"mesh.degree": degree},
            material=[{"within": layer, "conductivity": 5 * contrast}],
            quantity=[{"name": "water", "of": "flow-rate", "where": "right"}],
        )
    )
    mean = (3 + contrast) / 4 if "y" in layer else 8 / (7 + 1 / contrast)
    assert result.summary["quantities"]["water"] == pytest.approx(5 * mean / 2, rel=1e-6)
    assert unexplained(result) < 1e-8


@pytest.mark.parametrize("flow", ["darcy", "given"])
def test_a_plume_in_an_oblique_flow_has_its_two_variances(flow):
    """It moves at u/φ, and they grow by 2 (ν + α |u|) t/φ."""
    u, start, nu, lengths = np.array([0.08, 0.06]), np.array([30, 28]), 0.002, [1, 0.2]
    tables = {"boundary": [{"pressure": "-0.016*x - 0.012*y", "inflow": 0}]}
    if flow == "given":
        tables = {"flow": {"velocity": u.tolist()}, "boundary": [{"inflow": 0}]}
    result = simulated(
        aquifer(
            mesh={"rectangle": [[0, 0], [100, 80]], "cells": [30, 24]},
            time={"end": 75, "steps": 30},
            equation={
                "diffusion": nu,
                "porosity": 0.25,
                "dispersivity": lengths,
                "initial": "exp(-((x - 30)^2 + (y - 28)^2) / 50)",
            },
            **tables,
        )
    )
    axes, moments = np.array([[0.8, 0.6], [-0.6, 0.8]]), []
    for y in (result.values("state", 0), result.values("state")):
        centre = y @ result.points / y.sum()
        moments.append([centre, y @ ((result.points - centre) @ axes.T) ** 2 / y.sum()])
    assert moments[1][0] == pytest.approx(start + u * 75 / 0.25, rel=1e-3)
    growth = 2 * (nu + 0.1 * np.array(lengths)) * 75 / 0.25
    assert moments[1][1] - moments[0][1] == pytest.approx(growth, rel=0.01)
    assert unexplained(result) < 1e-10


HENRY = {
    "diffusive": ({"diffusion": 6.6e-6}, [2.291, 2.748, 2.964], 0.3268),
    "dispersive": (
        {"diffusion": 3.3e-8, "dispersivity": [0.1, 0.01]},
        [2.438, 2.714, 2.881],
        0.4515,
    ),
}


@pytest.mark.parametrize("form", HENRY)
def test_henrys_problem(form):
    """The isochlors at mid-height are those of Fahs et al. (2016), Water Resour. Res. 52."""
    equation, isochlors, salt = HENRY[form]
    result = simulated(
        aquifer(
            mesh={"rectangle": [[0, 0], [3, 1]], "cells": [24, 8]},
            time={"steady": True},
            equation=equation,
            flow={"model": "darcy", "conductivity": 0.01, "force": [0, "-0.025*state"]},
            boundary=[
                {"where": "left", "velocity": [6.6e-5, 0], "value": 0},
                {"where": "right", "pressure": "0.025*(1 - y)", "value": 1},
            ],
            quantity=[{"name": "salt", "of": "integral"}],
        )
    )
    middle = np.flatnonzero(np.isclose(result.points[:, 1], 0.5))
    middle = middle[result.points[middle, 0].argsort()]
    rising = np.maximum.accumulate(result.values("state")[middle])
    found = np.interp([0.1, 0.5, 0.9], rising, result.points[middle, 0])
    assert found == pytest.approx(isochlors, abs=0.03)
    assert result.summary["quantities"]["salt"] == pytest.approx(salt, rel=0.03)
    assert abs(result.summary["balance"]["unexplained"]) < 1e-8 * 6.6e-5


def test_seconds_and_map_coordinates_give_the_same_answer():
    well = {"name": "w", "at": [60, 22], "rate": -2}
    plain = simulated(aquifer(well=[well]))
    slower, (east, north) = 1e-9 / 5, (512_345.6, 5_123_456.7)
    real = simulated(
        aquifer(
            {
                "mesh.rectangle": [[east, north], [east + 100, north + 50]],
                "time.end": 60 / slower,
                "flow.conductivity": 1e-9,
                "equation.initial": f"exp(-((x - {east + 40})^2 + (y - {north + 25})^2) / 200)",
                "boundary.0.pressure": 2011,
                "boundary.1.pressure": 2010,
            },
            well=[well | {"at": [east + 60, north + 22], "rate": -2 * slower}],
        )
    )
    assert real.values("state") == pytest.approx(plain.values("state"), abs=1e-7)
    assert real.values("pressure") - 2000 == pytest.approx(plain.values("pressure"), abs=1e-8)
    assert unexplained(real) < 1e-10


def test_recharge_raises_dupuits_mound_and_dilutes():
    """Between two equal heads it is R x (L - x) / 2K high. On the divide y = exp(-R t/φ)."""
    result = simulated(
        aquifer(
            {"flow.recharge": 2e-3, "boundary.0.pressure": 10, "equation.initial": 1},
        )
    )
    x = result.points[:, 0]
    assert result.values("pressure") == pytest.approx(10 + 2e-3 * x * (100 - x) / 10, abs=5e-3)
    assert result.values("state") == pytest.approx(np.exp(-2e-3 * 60 / 0.25), rel=1e-3)
    assert unexplained(result) < 1e-10


def test_a_stratified_fluid_rests():
    result = simulated(
        aquifer(
            {"flow.force": [0, "-0.025*state"], "equation.initial": "1 - y/50"},
            mesh={"disc": {"centre": [0, 25], "radius": 25}, "size": 10, "curved": False},
            boundary=[],
        )
    )
    assert np.abs(result.values("velocity")).max() < 1e-12
    assert result.values("state") == pytest.approx(1 - result.points[:, 1] / 50, abs=1e-10)


def test_a_screen_through_layers_draws_from_each_by_its_conductivity():
    """So no water passes between them, and the head is the same at every depth."""
    result = simulated(
        aquifer(
            mesh={"box": [[0, 0, 0], [100, 50, 6]], "cells": [6, 3, 3]},
            time=ONE_STEP,
            flow={"model": "darcy", "conductivity": [5, 5, 1]},
            material=[{"within": "abs(z - 3) < 1", "conductivity": 5e-6}],
            well=[{"name": "w", "at": [50, 25, 0], "to": [50, 25, 6], "rate": -20}],
            quantity=[{"name": "water", "of": "flow-rate", "where": ["left", "right"]}],
        )
    )
    heads = result.values("pressure")[np.isclose(result.points[:, :2], [50, 25]).all(axis=1)]
    assert np.ptp(heads) < 0.1 * (10.5 - heads.mean())
    assert result.summary["quantities"]["water"] == pytest.approx(-20, rel=1e-8)
    assert unexplained(result) < 1e-10
