"""Flows that the fields drive, against published figures, exact solutions and differences."""

import numpy as np
import pytest
from cases import assert_close, orders
from coupled_cases import (
    EVERY_SCHEME,
    Simulation,
    assert_exact_derivatives,
    convecting_layer,
    heated_cavity,
    reactor,
    square,
)
from flow_cases import ACTUATORS

MODELS = pytest.mark.parametrize("model", ["stokes", "navier-stokes"])
INLET = {"where": "left", "velocity": ["6*y*(1 - y)", 0], "inflow": "y"}
OUTLET = {"where": "right", "inflow": "y"}


def test_de_vahl_davis_cavity():
    """De Vahl Davis (1983) has 2.243."""
    assert Simulation(heated_cavity(1e4, 8)).quantities["Nu"] == pytest.approx(2.243, rel=0.005)


def test_blankenbachs_case_1a():
    """Blankenbach et al. (1989)."""
    found = Simulation(convecting_layer(1e4, 8)).quantities
    assert [found["Nu"], found["square"] ** 0.5] == pytest.approx([4.884409, 42.864947], rel=0.005)


@MODELS
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("time", [{"steady": True}, *({"end": t, "steps": 9} for t in (0.01, 10))])
def test_a_linear_stratification_stays_at_rest(model, degree, time):
    ends = [{"where": "bottom", "value": 0}, {"where": "top", "value": 1}]
    equation = {"diffusion": 1, "initial": 0 if "steady" in time else "y", "data": "nodal"}
    given = {"time": time, "boundary": ends, "equation": equation, "mesh": {"degree": degree}}
    run = Simulation(heated_cavity(1e3, 3, model, **given))
    assert np.abs(run.velocity).max() < 1e-10
    assert np.ptp(run.pressure - 355 * run.points[:, 1] ** 2) < 1e-8


@pytest.mark.parametrize(
    ("force", "time"),
    [(-400, {"steady": True}), ("400*state", {"steady": True}), ("40*state", None)],
)
def test_gravity_pours_nothing_through_an_outlet(force, time):
    walls = [{"where": "bottom", "value": 0}, {"where": "top", "value": 1}]
    flow = {"model": "stokes", "viscosity": 1, "force": [0, force]}
    given = {"equation": {"diffusion": 1, "initial": "y"}, "control": {"walls": "no-slip"}}
    run = Simulation(square(3, time, flow=flow, boundary=[*walls, INLET, OUTLET], **given))
    y = run.points[:, 1]
    assert_close(run.velocity, np.c_[6 * y * (1 - y), 0 * y], 1e-8)


@MODELS
def test_a_stated_pressure_drives_poiseuille_flow(model):
    ends = [{"where": "left", "pressure": 13, "inflow": 0}, OUTLET | {"pressure": 1}]
    wanted = [
        {"name": "rate", "of": "flow-rate", "where": "right"},
        {"name": "drag", "of": "force", "where": "top", "direction": [1, 0]},
        {"name": "lift", "of": "force", "where": "top", "direction": [0, 1]},
        {"name": "power", "of": "power"},
        {"name": "peak", "of": "mean", "field": "u_x + pressure", "at": [0.25, 0.5]},
    ]
    given = {"flow": {"model": model, "viscosity": 1}, "control": {"walls": "no-slip"}}
    run = Simulation(square(equation={"diffusion": 1}, boundary=ends, quantity=wanted, **given))
    assert list(run.quantities.values()) == pytest.approx([1, 6, 7, 12, 11.5])


def test_a_viscosity_that_depends_on_the_temperature():
    """Couette flow with ν = 1 + y has u = ln(1 + y)/ln 2."""
    walls = [{"where": "bottom", "value": 0}, {"where": "top", "value": 1, "velocity": [1, 0]}]
    flow = {"model": "stokes", "viscosity": "1 + state"}
    given = {"mesh": {"periodic": "x"}, "control": {"walls": "no-slip"}, "flow": flow}
    run = Simulation(
        square(6, {"steady": True}, equation={"diffusion": 1}, boundary=walls, **given)
    )
    assert_close(run.velocity[:, 0], np.log2(1 + run.points[:, 1]), 2e-4)


@MODELS
def test_a_disturbed_stratification_settles_in_steps_far_longer_than_buoyancy_takes(model):
    ends = [{"where": "bottom", "value": 0}, {"where": "top", "value": 1}]
    equation = {"diffusion": 1, "initial": "y + cos(pi*x)*sin(pi*y)/100"}
    given = {"time": {"end": 1, "steps": 10}, "boundary": ends, "equation": equation}
    run = Simulation(heated_cavity(1e6, 4, model, **given))
    assert len(run.blocks) == 1
    assert_close(run.fields["state"][-1], run.points[:, 1], 1e-5)


@MODELS
def test_both_ways_of_coupling_agree_and_have_gradients(model, monkeypatch):
    problem = square(
        equation={"diffusion": 0.05, "initial": "cos(pi*x)", "stabilisation": "off"},
        flow={"model": model, "viscosity": 0.5, "force": [0, "8*state"]},
        boundary=[INLET, OUTLET],
        control={"kind": "force", "walls": "no-slip", "initial": ["y", 0]},
        cost={"tracking_weight": 3, "target": "x"},
    )
    in_turn = Simulation(problem.replace({"time.steps": 32}))
    monkeypatch.setattr("bcp_dolfinx.physics.flow.stiffness._STIFF", 0)
    together = Simulation(problem.replace({"time.steps": 32}))
    assert len(together.blocks) == 1 < len(in_turn.blocks)
    assert_close(together.fields["state"], in_turn.fields["state"], 1e-3)
    assert_close(together.velocity, in_turn.velocity, 1e-3)
    assert_exact_derivatives(problem)
    cycle = {"time.periodic": True, "time.steps": 2, "mesh.cells": [2, 2]}
    drag = {
        "name": "p",
        "of": "mean",
        "field": "pressure*u_x",
        "when": "average",
        "goal": "minimise",
    }
    assert_exact_derivatives(problem.replace(cycle | {"quantity": [drag]}), step=1e-3)


@MODELS
def test_the_coupling_is_of_second_order(model):
    def final(steps):
        equation, time = {"diffusion": 0.05, "initial": "cos(pi*x)"}, {"end": 1, "steps": steps}
        flow = {"model": model, "viscosity": 0.2, "force": [0, "8*state"]}
        return Simulation(square(3, time, equation=equation, flow=flow)).fields["state"][-1]

    assert orders(np.abs(np.diff([final(n) for n in (16, 32, 64)], axis=0)).max(axis=1))[0] > 1.8


@MODELS
@pytest.mark.parametrize("scheme", [*EVERY_SCHEME, "steady"])
def test_gradients_with_species_and_buoyancy(model, scheme):
    time = {"steady": True} if scheme == "steady" else {"end": 0.2, "steps": 4, "scheme": scheme}
    boundary = [{"where": "left", "value": 1}, {"where": "bottom", "inflow": 0.5}]
    given = {
        "flow": {"model": model, "viscosity": 0.3, "force": [0, "3*a - 2*c^2"]},
        "control": {"walls": "no-slip"},
        "cost": {"tracking_weight": 3, "target": {"a": "x"}, "control_weight": 1e-3},
    }
    assert_exact_derivatives(reactor(time=time, actuator=ACTUATORS, boundary=boundary, **given))


@pytest.mark.parametrize("kind", ["field", "force"])
def test_gradients_in_3d_with_an_outlet(kind):
    mesh = {"box": [[0, 0, 0], [1, 1, 1]], "cells": [2, 1, 2], "degree": 1}
    boundary = [
        {"where": "xmin", "velocity": [1, 0, 0], "inflow": 1},
        {"where": "xmax", "inflow": 0},
    ]
    given = {
        "equation": {"diffusion": 0.5, "initial": "x*z", "stabilisation": "off"},
        "flow": {"model": "stokes", "viscosity": 1, "force": [0, 0, "5*state"]},
        "cost": {"tracking_weight": 3, "target": "y", "control_weight": 1e-3},
    }
    assert_exact_derivatives(square(mesh=mesh, boundary=boundary, control={"kind": kind}, **given))


@pytest.mark.parametrize("degree", [1, 2])
def test_stabilised_momentum_survives_a_mesh_that_is_far_too_coarse(degree):
    """A jet at a Reynolds number of 1e5, whose eddies draw fluid in through the outlet."""
    jet = INLET | {"velocity": ["exp(-((y - 0.3)/0.15)^2)", 0]}
    flow = {"model": "navier-stokes", "viscosity": 1e-5, "initial": [0, 0], "stabilisation": "on"}
    given = {
        "equation": {"diffusion": 1},
        "control": {"walls": "no-slip"},
        "mesh": {"degree": degree},
    }
    run = Simulation(square(6, {"end": 6, "steps": 40}, flow=flow, boundary=[jet, OUTLET], **given))
    assert run.velocity[run.points[:, 0] == 1, 0].min() < 0
    assert np.abs(run.velocity).max() < 1.3
