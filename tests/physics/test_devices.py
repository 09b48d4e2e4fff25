"""Materials, transfer and sources that depend on the state, against closed forms."""

import numpy as np
import pytest
from cases import orders
from flow_cases import SWIRL
from support import discretised

from bcp_dolfinx import InputError, Problem, solve
from bcp_dolfinx.engine.newton import newton
from bcp_dolfinx.running.taylor import taylor_test

STEADY = {"steady": True}


def strip(length, cells, degree=2, time=STEADY, height=None, **tables):
    corners = [[0, 0], [length, height or length / cells[0]]]
    mesh = {"rectangle": corners, "cells": cells, "degree": degree}
    return Problem(defaults="physical", mesh=mesh, time=time, solver={"check": "off"}, **tables)


def simulated(problem):
    result = solve(problem, simulate=True)
    return result.points[:, 0], result.values("state"), result.summary


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 3)])
def test_a_layered_wall_with_heat_transfer(degree, order):
    """In SI units: heated silicon, a graded glue and copper, each 0.1 mm thick."""
    w, power, transfer = 1e-4, 2e9, 3e4
    layers = [
        {"within": f"x < {w}", "solid": True, "diffusion": 130, "source": power},
        {"within": f"x > {2 * w}", "solid": True, "diffusion": 400, "capacity": 3.4e6},
    ]
    tables = {
        "equation": {"capacity": 4e6, "diffusion": f"0.5 * x / {w}"},
        "material": layers,
        "boundary": [{"where": "right", "transfer": transfer, "ambient": 300}],
    }
    errors, flux = [], power * w
    for cells in (12, 24):
        x, y, summary = simulated(strip(3 * w, [cells, 1], degree, **tables))
        exact = 300 + flux / transfer + flux * (3 * w - x.clip(2 * w)) / 400
        exact += flux * w / 0.5 * np.log(2 * w / x.clip(w, 2 * w))
        exact += power * (w**2 - x.clip(max=w) ** 2) / 260
        errors.append(np.abs(y - exact).max())
        balance = summary["balance"]
        assert balance["boundaries"]["right"] == pytest.approx(flux * 3 * w / cells, rel=1e-7)
    assert errors[-1] < 0.01 and orders(errors)[0] > order - 0.3


def test_two_materials_meet_at_the_mean_of_their_heat():
    problem = strip(
        1e-4,
        [4, 1],
        time={"end": 10, "steps": 10},
        equation={"capacity": 4e6, "diffusion": 0.6, "initial": "300 + 60 * (x < 0.5e-4)"},
        material=[{"within": "x < 0.5e-4", "solid": True, "capacity": 2e6, "diffusion": 130}],
    )
    assert simulated(problem)[1] == pytest.approx(320, rel=1e-8)


def test_coefficients_that_change_in_space_and_time():
    exact = "cos(x) * exp(-t)"
    source = f"(x*t - (2 + x)*(1 + t) + 1 + x*t) * {exact} + t * sin(x) * exp(-t)"
    equation = {"capacity": "(2 + x)*(1 + t)", "diffusion": "1 + x*t", "reaction": "x*t"}
    tables = {
        "equation": equation | {"source": source, "initial": "cos(x)"},
        "boundary": [{"where": "right", "transfer": "(1 + t) * tan(1)", "ambient": 0}],
    }
    errors = []
    for n in (4, 8):
        x, y, _ = simulated(strip(1, [2 * n, 1], time={"end": 1, "steps": n}, **tables))
        errors.append(np.abs(y - np.cos(x) / np.e).max())
    assert errors[-1] < 1e-3 and orders(errors)[0] > 1.8


@pytest.mark.parametrize(
    ("degree", "scheme", "steps", "order"),
    [(1, "crank-nicolson", 2, 2), (2, "damped", 4, 3), (2, "semi-implicit", 2, 1)],
)
def test_the_travelling_front(degree, scheme, steps, order):
    front = "(1 + exp((x - 10 - 5*t/sqrt(6))/sqrt(6)))^-2"
    tables = {
        "equation": {"diffusion": 1, "source": "state*(1 - state)", "initial": front},
        "boundary": [{"where": ["left", "right"], "value": front}],
    }
    errors = []
    for level in (0, 1):
        time = {"end": 2, "steps": 8 * steps**level, "scheme": scheme}
        x, y, _ = simulated(strip(24, [16 << level, 1], degree, time, **tables))
        errors.append(np.abs(y - (1 + np.exp((x - 10 - 10 / 6**0.5) / 6**0.5)) ** -2).max())
    assert errors[-1] < 0.03 ** ((order + 1) / 2) and orders(errors)[0] > order - 0.25


@pytest.mark.parametrize(("degree", "order", "tolerance"), [(1, 2, 4e-3), (2, 3, 1e-4)])
def test_the_nusselt_numbers_of_a_channel(degree, order, tolerance):
    """At Pe = 1e4, on cells that are 1,000 times longer than high."""
    length, nu, errors = 4000, 1e-4, []

    def heated(n, inflow, **walls):
        ends = {"where": ["left", "right"], "inflow": inflow}
        means = [
            {"name": f"at{k}", "of": "mean", "within": f"abs(x - {k}) < 250"} for k in (2250, 2750)
        ]
        tables = {
            "equation": {"diffusion": nu},
            "flow": {"velocity": ["6*y*(1 - y)", 0]},
            "boundary": [ends, {"where": ["top", "bottom"], **walls}],
            "quantity": [*means, means[0] | {"name": "wall", "where": "top"}],
        }
        return simulated(strip(length, [4 * n, n], degree, height=1, **tables))[2]["quantities"]

    for n in (8, 16) if degree == 1 else (4, 8):
        cooled, warmed = heated(n, 1, value=0), heated(n, 0, flux=nu)
        by_decay = np.log(cooled["at2250"] / cooled["at2750"]) / (500 * nu)
        by_excess = 2 / (warmed["wall"] - 2 * nu * 2250)
        errors.append(np.abs([by_decay / 7.5407 - 1, by_excess / (140 / 17) - 1]).max())
    assert errors[-1] < tolerance and orders(errors)[0] > order - 0.25


@pytest.mark.parametrize(
    ("loss", "initial", "face"),
    [
        ("5.67e-8 * (state^4 - 300^4)", 0, (1e3 / 5.67e-8 + 300**4) ** 0.25),
        ("1.3 * abs(state - 300)^0.25 * (state - 300)", 300, 300 + (1e3 / 1.3) ** 0.8),
    ],
)
def test_a_plate_finds_its_steady_state_from_where_its_loss_has_no_slope(loss, initial, face):
    walls = [{"where": "left", "flux": 1e3}, {"where": "right", "flux": f"-{loss}"}]
    equation = {"capacity": 4e6, "diffusion": 2, "initial": initial}
    x, y, _ = simulated(strip(1e-2, [4, 1], equation=equation, boundary=walls))
    assert y == pytest.approx(face + 500 * (1e-2 - x), rel=1e-9)


def test_a_steady_population_is_the_one_that_grows():
    """Newton's method alone ends on a root that is partly negative."""
    tables = {
        "equation": {"diffusion": 1, "source": "state*(1 - state)"},
        "boundary": [{"where": "left", "value": 0.01}],
    }
    _, steady, summary = simulated(strip(4, [8, 1], **tables))
    _, grown, _ = simulated(strip(4, [8, 1], time={"end": 60, "steps": 40}, **tables))
    assert steady == pytest.approx(grown, abs=1e-8) and steady.max() > 0.9
    assert not summary["warnings"]


def test_a_trial_flow_under_which_the_reactor_runs_away_is_shortened(monkeypatch):
    """Less stirring makes it hotter, up to a point past which it has no steady state."""
    problem = strip(
        1,
        [4, 4],
        height=1,
        equation={"diffusion": 1, "source": "4.2 * exp(state)", "stabilisation": "off"},
        boundary=[{"where": ["left", "right"], "value": 0}],
        actuator=[{"name": "roll", "velocity": SWIRL, "initial": 60}],
        cost={"tracking_weight": 1e4, "target": 0.45, "control_weight": 1e-3},
    )
    assert solve(problem.replace({"actuator.0.initial": 0}), simulate=True).status == "unstable"
    failures = []

    def watched(system, start):
        failures.append(np.isnan(root := newton(system, start)).any())
        return root

    monkeypatch.setattr("bcp_dolfinx.physics.steppers.newton", watched)
    result = solve(problem)
    assert any(failures) and result.status == "converged"
    assert result.cost < result.summary["initial_cost"]


NARROW = "exp(-((x - 0.33)^2 + (y - 0.41)^2)/1e-5) / (pi * 1e-5)"


@pytest.mark.parametrize(
    ("source", "flux", "total"),
    [(f"{NARROW} * (3 - state)", 0, 2), (0, "50 * (abs(x - 0.01) < 0.005) * (3 - state)", 2)],
)
def test_a_narrow_response_keeps_its_total(source, flux, total):
    equation, time = {"diffusion": 1, "source": source, "initial": 1}, {"end": 1e-7, "steps": 1}
    problem = strip(1, [4, 4], 2, time, 1, equation=equation, boundary=[{"flux": flux}])
    balance = simulated(problem)[2]["balance"]
    assert balance["final"] - balance["initial"] == pytest.approx(1e-7 * total, rel=2e-3)
    assert "data" in simulated(problem.replace({"equation.data": "nodal"}))[2]["check"]["doubts"]


def test_a_narrow_condition_on_a_response_is_doubted():
    equation = {"diffusion": 1, "source": "where(abs(x - 0.31) < 0.003, 1 - state, 0)"}
    summary = simulated(strip(1, [4, 4], 2, {"end": 1, "steps": 1}, 1, equation=equation))[2]
    assert summary["check"]["doubts"] == ["data"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"equation.diffusion": "0.9 - x"}, r"equation.diffusion: must be positive.* at \(0.9"),
        ({"equation.capacity": "0.5 - t"}, r"equation.capacity: must be positive.* when t = 0.5"),
        ({"material": [{"within": "x > 0.5", "capacity": "x - 0.6"}]}, r"material.0.capacity: "),
        ({"material": [{"within": "x > 2", "solid": True}]}, r"material.0.within: .* no coarse"),
        ({"boundary": [{"transfer": "x - 0.5", "ambient": 0}]}, r"0.transfer: .* at \(0, "),
        ({"equation.source": "sqrt(0.9 - x) * state"}, r"equation.source: is not finite .* \(0.9"),
        ({"time": STEADY, "equation.source": "state*(1 - state)"}, "equation.initial: "),
        (
            {"material": [{"within": "y > 0.5", "solid": True}], "flow.velocity": [1, 0]}
            | {"boundary": [{"where": ["left", "right"], "value": 0}]},
            r"flow.velocity: .*solid",
        ),
        (
            {"flow.model": "stokes", "flow.viscosity": 1}
            | {"boundary": [{"where": "left", "velocity": ["y*(1 - y)", 0], "inflow": 1}]},
            "way out",
        ),
    ],
)
def test_refusals_name_the_key_and_the_place(overrides, message):
    problem = strip(1, [4, 4], 2, {"end": 1, "steps": 4}, 1, equation={"diffusion": 1})
    with pytest.raises(InputError, match=message):
        solve(problem.replace(overrides), simulate=True)


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_gradient_of_a_device_with_every_term(dimension, steady):
    """The flow is fast enough to be stabilised, and leaves through a held boundary."""
    mesh = {"rectangle": [[0, 0], [1, 1]], "cells": [4, 3], "degree": 2}
    if dimension == 3:
        mesh = {"box": [[0, 0, 0], [1, 1, 1]], "cells": [2, 3, 1], "degree": 1}
    problem = Problem(
        defaults="physical",
        mesh=mesh,
        time=STEADY if steady else {"end": 0.3, "steps": 2},
        equation={
            "capacity": "2 + x",
            "diffusion": "0.01 * (1 + y)",
            "reaction": "x",
            "source": "y - state^2",
            "initial": "1 - x*y",
        },
        material=[{"within": "y < 1/3", "solid": True, "diffusion": 0.3, "source": 1}],
        flow={"velocity": ["max(y - 1/3, 0)", 0, 0][:dimension]},
        boundary=[
            {"where": "left", "within": "y > 1/3", "inflow": "1 + y", "wall": "slip"},
            {"where": "right", "value": 0},
            {"where": "ymin", "transfer": "1 + x", "ambient": 0.5},
            {"where": "ymax", "flux": "0.01 * (1 - state^4)"},
        ],
        cost={"tracking_weight": 30, "target": "x*y", "control_weight": 1e-6},
    )
    with discretised(problem) as discrete:
        assert taylor_test(discrete).orders[-2:] == pytest.approx([2, 2], abs=0.1)
