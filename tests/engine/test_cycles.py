"""Settled cycles against closed forms, long runs and differences of the cost."""

import numpy as np
import pytest
from cases import assert_close
from coupled_cases import EVERY_SCHEME, Simulation, assert_exact_derivatives, reactor, square

from bcp_dolfinx import InputError

CYCLE = {"end": 1, "steps": 8, "periodic": True}
WAVE = [{"where": "left", "value": "cos(2*pi*t)"}]
TRACKED = {"tracking_weight": 3, "target": "y", "control_weight": 1e-3}


def settled(problem, periods):
    """After so many periods of an ordinary run."""
    time = {"time.periodic": False, "time.end": periods, "time.steps": periods * problem.time.steps}
    return Simulation(problem.replace(time))


@pytest.mark.parametrize("scheme", ["crank-nicolson", "damped"])
def test_the_heat_wave(scheme):
    """y = Re[exp(iωt) cosh κ(1 - x) / cosh κ], with κ = √(iω/ν)."""
    time = CYCLE | {"steps": 64, "scheme": scheme}
    run = Simulation(square(6, time, equation={"diffusion": 0.5}, boundary=WAVE))
    kappa, phases = np.sqrt(4j * np.pi), np.exp(2j * np.pi * np.arange(65) / 64)
    exact = np.outer(phases, np.cosh(kappa * (1 - run.points[:, 0])) / np.cosh(kappa)).real
    assert np.abs(run.fields["state"] - exact).max() < 2e-3
    assert_close(run.fields["state"][0], run.fields["state"][-1], 1e-9)


@pytest.mark.parametrize("flow", [[0, 0], ["sin(pi*x)*cos(pi*y)/50", "-cos(pi*x)*sin(pi*y)/50"]])
def test_a_transient_of_a_thousand_periods_takes_few_sweeps(flow):
    walls = [{"where": "left", "value": "1 + cos(2*pi*t)"}]
    given = {"equation": {"diffusion": 4e-4, "stabilisation": "off"}, "control": {"initial": flow}}
    run = Simulation(problem := square(6, CYCLE, boundary=walls, cost=TRACKED, **given))
    assert run.stable and run.sweeps < 30
    assert_close(run.fields["state"][1:].mean(axis=0), np.ones(169), 0.05 if flow[0] else 1e-7)
    assert_exact_derivatives(problem, 1e-3, step=1e-3)


def test_a_slow_decay():
    """y' + a y = sin ωt has y(0) = -ω/(a² + ω²)."""
    equation = {"diffusion": 1, "reaction": 1e-3, "source": "sin(2*pi*t)", "initial": 5}
    run = Simulation(square(2, CYCLE | {"steps": 64}, equation=equation))
    assert_close(run.fields["state"][0], np.full(25, -1 / (2 * np.pi)), 1e-3)


def test_the_initial_values_give_what_is_conserved():
    exchange = "(2 + sin(2*pi*t))*(a - 2*b)/4"
    species = [
        {"name": "a", "initial": "1 + x", "source": f"-{exchange}"},
        {"name": "b", "source": f"{exchange} + cos(pi*x)*cos(2*pi*t)"},
        {"name": "c", "initial": 3, "source": "sin(2*pi*t)*y"},
    ]
    problem = square(2, CYCLE, equation={"diffusion": 0.3}, species=species)
    run, late = Simulation(problem), settled(problem, 16)
    for name in "abc":
        assert_close(run.fields[name], late.fields[name][-9:], 1e-7)


def test_a_steady_state_keeps_what_is_conserved():
    species = [
        {"name": "a", "initial": "1 + x", "source": "2*b - a^2"},
        {"name": "b", "source": "a^2 - 2*b"},
    ]
    run = Simulation(square(2, {"steady": True}, equation={"diffusion": 0.3}, species=species))
    assert_close(run.fields["a"][-1], np.ones(25), 1e-9)
    assert_close(run.fields["b"][-1], np.full(25, 0.5), 1e-9)


def test_growth_from_near_zero_finds_the_stable_cycle():
    equation = {
        "diffusion": 0.1,
        "initial": 0.01,
        "source": "state*(1 - state)*(1 + sin(2*pi*t))/50",
    }
    assert_close(Simulation(square(2, CYCLE, equation=equation)).fields["state"], np.ones((9, 25)))


def test_where_there_is_no_cycle_it_says_so():
    problem = square(2, CYCLE, equation={"diffusion": 1, "source": "1e-3 + sin(2*pi*t)/100"})
    with pytest.raises(InputError, match=r"net source adds 0\.001 to the amount of 'state'"):
        Simulation(problem)
    assert "no cycle" in Simulation(problem.replace({"equation.source": "1 + state/10"})).failure


def test_womersleys_flow():
    """u = Re[(1 - cosh κ(y - ½) / cosh ½κ) / (iω)] at t = 0, under the force cos ωt."""
    flow = {"model": "navier-stokes", "viscosity": 0.05, "force": ["cos(2*pi*t)", 0]}
    given = {"mesh": {"periodic": "x", "cells": [3, 12]}, "control": {"walls": "no-slip"}}
    run = Simulation(
        square(3, CYCLE | {"steps": 64}, equation={"diffusion": 1}, flow=flow, **given)
    )
    kappa = np.sqrt(2j * np.pi / 0.05)
    exact = (1 - np.cosh(kappa * (run.points[:, 1] - 0.5)) / np.cosh(kappa / 2)) / (2j * np.pi)
    assert np.abs(run.velocity[:, 0] - exact.real).max() < 1e-3


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
def test_gradients_with_species_and_variables(scheme):
    options = {
        "variable": [{"name": "q", "initial": 1}, {"name": "s", "varies": ["time"], "initial": 1}],
        "species.0.source": "s*x - k*a*b - a",
        "species.1.source": "c - k*a*b",
        "species.1.initial": "q*y",
        "species.2.source": "k*a*b - c",
    }
    time = CYCLE | {"end": 0.2, "steps": 4, "scheme": scheme}
    assert_exact_derivatives(reactor(time=time).replace(options), 0.1, step=1e-3)


@pytest.mark.parametrize("model", ["stokes", "navier-stokes"])
def test_buoyancy(model):
    flow = {"model": model, "viscosity": 0.3, "force": [0, "5*state"]}
    given = {"equation": {"diffusion": 0.3}, "control": {"kind": "force", "walls": "no-slip"}}
    problem = square(2, CYCLE, boundary=WAVE, flow=flow, cost=TRACKED, **given)
    assert_close(
        Simulation(problem).fields["state"], settled(problem, 24).fields["state"][-9:], 1e-6
    )
    assert_exact_derivatives(problem, step=1e-3)
