"""Gradients through every place where a variable may stand, against differences of the cost."""

import json

import pytest
from cases import assert_close
from coupled_cases import EVERY_SCHEME, Simulation, assert_exact_derivatives, square

VARIABLES = [
    {"name": "q", "initial": 0.8},
    {"name": "s", "varies": ["time"], "intervals": 3, "initial": 0.7},
    {"name": "f", "varies": ["space"], "initial": "1 + x/4", "range": [0.1, 9]},
    {"name": "g", "varies": ["space", "time"], "where": "top", "initial": 1},
]
OF_THE_SCALAR = {
    "equation.source": "q*sin(x + t) + s^2*y + f*x + exp(-(x - q)^2) + s*f - q*state^2",
    "equation.reaction": "f*s",
    "equation.diffusion": "0.1*q + 0.02*f",
    "equation.capacity": "1 + q*f/4",
    "equation.initial": "x + q*y*f",
    "boundary": [
        {"where": "left", "value": "s*y + q*t"},
        {"where": "top", "flux": "g + q*x"},
        {"where": "right", "transfer": "q^2", "ambient": "s*y"},
    ],
    "cost.target": "x*s + f",
    "quantity": [
        {"name": "out", "of": "flux", "where": "left", "when": "average", "goal": "minimise"},
        {"name": "at", "of": "misfit", "at": [0.3, 0.6], "target": "q*t", "goal": "minimise"},
        {"name": "sum", "of": "mean", "field": "f*s*state", "when": "average", "goal": "minimise"},
    ],
}
OF_THE_FLOW = {
    "flow.viscosity": "0.3*q",
    "flow.resistance": "f^2",
    "flow.force": ["s*y", "q*state"],
    "boundary": [
        {"where": "left", "velocity": ["q*s", "0.1*q"], "inflow": "s*y"},
        {"where": "top", "velocity": ["g", 0]},
        {"where": "right", "inflow": 0, "pressure": "s*y"},
    ],
    "quantity": [
        {"name": "power", "of": "power", "when": "average", "goal": "minimise"},
        {"name": "drag", "of": "force", "where": "bottom", "direction": [1, 1], "goal": "minimise"},
    ],
}


def plain(time):
    equation = {"diffusion": 0.3, "initial": "x", "stabilisation": "off"}
    return square(2, time, equation=equation, cost={"tracking_weight": 3, "target": "y"})


def with_variables(scheme, options):
    if scheme != "steady":
        time = {"end": 0.2, "steps": 4, "scheme": scheme}
        return plain(time).replace(options | {"variable": VARIABLES})
    variables = [
        one | {"varies": [v for v in one.get("varies", []) if v != "time"]} for one in VARIABLES
    ]
    variables = [{k: v for k, v in one.items() if k != "intervals"} for one in variables]
    timeless = json.loads(json.dumps(options).replace("*t", "").replace(" + t)", ")"))
    return plain({"steady": True}).replace(timeless | {"variable": variables})


@pytest.mark.parametrize("scheme", [*EVERY_SCHEME, "steady"])
def test_the_data_of_the_scalar(scheme):
    assert_exact_derivatives(with_variables(scheme, OF_THE_SCALAR | {"control.kind": "field"}))


@pytest.mark.parametrize("scheme", ["damped", "steady"])
@pytest.mark.parametrize("model", ["stokes", "navier-stokes"])
def test_the_data_of_the_flow(model, scheme):
    options = OF_THE_FLOW | {"flow.model": model, "control.walls": "no-slip"}
    assert_exact_derivatives(with_variables(scheme, options))


def test_a_variable_stands_for_its_initial_value():
    """Also in the steady flow from which a run starts, and in the total of a narrow source."""
    options = {
        "flow": {"model": "navier-stokes", "viscosity": 0.3},
        "control.walls": "no-slip",
        "equation.source": "q*exp(-((x - 0.3)^2 + (y - 0.4)^2)/1e-4)*1e4",
        "equation.diffusion": "q/3",
        "boundary": [
            {"where": "left", "velocity": ["q", 0], "inflow": "q"},
            {"where": "right", "inflow": 0},
        ],
    }
    fixed = Simulation(plain(None).replace(options | {"parameters": {"q": 0.8}}))
    free = Simulation(plain(None).replace(options | {"variable": VARIABLES[:1]}))
    assert_close(free.velocity, fixed.velocity, 1e-9)
    assert_close(free.fields["state"], fixed.fields["state"], 1e-9)
