"""The growth of small disturbances, against the eigenvalues of linear stability theory."""

import numpy as np
import pytest
from coupled_cases import Simulation, convecting_layer, square

from bcp_dolfinx import solve

ONSET = 8 * np.pi**4
"""Rayleigh's number for the first mode of a unit square with slip walls."""
AT_REST = {"equation.initial": "1 - y"}


def test_the_onset_of_convection():
    """At an infinite Prandtl number the rate is 2π² (Ra/Ra₀ - 1). Ra₀ is met to 0.2%."""
    below, above = (
        Simulation(convecting_layer(share * ONSET, 6).replace(AT_REST)).growth
        for share in (0.998, 1.05)
    )
    assert below == 0 and above == pytest.approx(2 * np.pi**2 * 0.05, abs=2 * np.pi**2 * 0.002)


def test_a_disturbed_layer_convects_and_is_stable():
    run = Simulation(convecting_layer(1.1 * ONSET, 6))
    assert run.quantities["Nu"] > 1.1 and run.growth == 0


@pytest.mark.parametrize("time", [{"steady": True}, {"end": 0.1, "steps": 16, "periodic": True}])
def test_a_source_that_outgrows_diffusion(time):
    """sin πx grows at the rate 12 - π²."""
    ends = [{"where": ["left", "right"], "value": 0}]
    run = Simulation(square(5, time, equation={"diffusion": 1, "reaction": -12}, boundary=ends))
    assert run.growth == pytest.approx(12 - np.pi**2, rel=0.01)


def test_rest_above_the_onset_is_doubted():
    summary = solve(convecting_layer(2 * ONSET, 4).replace(AT_REST), simulate=True).summary
    assert any("Doubt (stability)" in warning for warning in summary["warnings"])
