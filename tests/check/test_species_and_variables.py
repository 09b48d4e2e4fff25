"""The check sees every species, carries the variables, and judges figures of formulas and flows."""

import numpy as np
import pytest
from checks import cured, doubts, number_after, stirred_box, warning

from bcp_dolfinx import Problem, solve

BOX = {"rectangle": [[0, 0], [1, 1]], "cells": [6, 6]}


def vessel(**tables):
    base = {
        "defaults": "physical",
        "mesh": BOX,
        "time": {"end": 1, "steps": 8},
        "equation": {"diffusion": 0.05},
        "control": {"kind": "none"},
    }
    return Problem(**base | tables)


def simulated(problem):
    return solve(problem, simulate=True)


def change(result):
    return result.summary["check"]["change"]


def test_a_second_species_is_judged_as_it_would_be_alone():
    rough = {"initial": "cos(5*pi*x)", "diffusion": 0.002}
    alone = simulated(vessel(equation=rough))
    both = simulated(vessel(species=[{"name": "a", "initial": 1}, {"name": "b"} | rough]))
    assert change(both) == pytest.approx(change(alone), rel=1e-6) and change(both) > 1e-3


def test_doubts_name_the_species_and_its_own_key():
    spot = {"name": "b", "source": "exp(-((x - 0.54)^2 + (y - 0.54)^2)/1e-4)", "data": "nodal"}
    problem = vessel(species=[{"name": "a", "initial": 1}, spot], solver={"check": "off"})
    result = simulated(problem)
    assert "species.1.source" in warning(result, "data")
    assert result.summary["check"]["cure"]["species.1.data"] == "integrated"
    assert "data" not in doubts(simulated(cured(problem, result)))


def test_a_reactant_cannot_be_negative_but_may_fall_below_its_data():
    def reacting(rate, steps):
        species = [
            {"name": "a", "initial": "2 + x", "source": f"-{rate}*a*b"},
            {"name": "b", "initial": 4, "source": f"-{rate}*a*b"},
            {"name": "c", "source": f"{rate}*a*b"},
        ]
        return vessel(species=species, time={"end": 1, "steps": steps})

    assert doubts(simulated(reacting(0.5, 8))) == []
    front = [{"name": "b", "initial": 1}, {"name": "a", "source": "-0.1*a*b"}]
    problem = vessel(
        species=front,
        equation={"diffusion": 1e-4, "stabilisation": "off"},
        flow={"velocity": [1, 0]},
        boundary=[{"inflow": {"a": 0, "b": 1}}, {"where": "left", "value": {"a": "y < 0.5"}}],
    )
    text = warning(simulated(problem), "range")
    assert "the species 'a'" in text and "'b'" not in text


@pytest.mark.parametrize("degree", [1, 2])
def test_variables_reach_the_finer_grid_as_they_are(degree):
    """The amount is ∬ (p + q) exactly on any grid, even where the intervals are uneven."""
    variables = [
        {"name": "p", "varies": ["time"], "intervals": 3, "initial": "t^2"},
        {"name": "q", "varies": ["space", "time"], "range": [0, 9], "initial": "t + sin(9*x)^2"},
    ]
    result = simulated(
        vessel(
            mesh=BOX | {"degree": degree},
            variable=variables,
            equation={"diffusion": 0.05, "source": "p + q"},
            quantity=[{"name": "amount", "of": "integral", "goal": "minimise"}],
        )
    )
    assert result.summary["check"]["finer_cost"] == pytest.approx(result.cost, rel=1e-9)


def test_a_sharp_design_that_stays_grey_is_doubted():
    def designed(target):
        problem = vessel(
            time={"steady": True},
            variable=[{"name": "q", "varies": ["space"], "range": [0, 1], "sharp": True}],
            equation={"diffusion": 1e-3, "reaction": 1, "source": "q"},
            cost={"tracking_weight": 1, "target": target},
            solver={"max_iterations": 60},
        )
        return solve(problem)

    assert "values in between" in warning(designed(0.4), "refinement")
    assert "refinement" not in doubts(designed(2))


def test_a_diffusion_that_turns_negative_does_not_pass():
    equation = {"diffusion": "0.001*(1 - state)", "source": 2}
    text = warning(simulated(vessel(equation=equation)), "range")
    assert "equation.diffusion is negative" in text
    assert number_after("from t =", text) == 0.625
    assert number_after("down to", text) == pytest.approx(-0.001, rel=1e-3)


def test_a_transfer_that_turns_negative_does_not_pass():
    """The state is 2t but for a trace, so the transfer is 1e-6 (1.1 - 2t)."""
    wall = {"where": "left", "transfer": "1e-6*(1.1 - state)", "ambient": 0}
    problem = vessel(equation={"diffusion": 1, "source": 2}).replace({"boundary": [wall]})
    text = warning(simulated(problem), "range")
    assert "boundary.0.transfer is negative" in text
    assert number_after("from t =", text) == 0.625
    assert number_after("down to", text) == pytest.approx(-0.9e-6, rel=1e-3)


def test_a_bound_is_replayed_at_every_step():
    """A brief peak is missed by the long steps, though the end is right."""
    equation = {"diffusion": 0.05, "source": "2*pi*cos(2*pi*t)"}
    hottest = {"name": "hottest", "of": "mean", "when": "always", "at_most": 0.9}
    problem = vessel(equation=equation, time={"end": 1, "steps": 6}, quantity=[hottest])
    text = warning(simulated(problem), "refinement")
    assert "the highest value of the quantity 'hottest'" in text
    assert number_after("moves from", text) == pytest.approx(np.sin(2 * np.pi / 3), abs=0.01)


def test_a_formula_is_judged_by_its_own_variation():
    def of(field, **place):
        quantity = [{"name": "q", "of": "mean", "field": field} | place]
        return change(simulated(stirred_box({"cost": {}, "quantity": quantity})))

    for place in ({"within": "x < 0.5"}, {"at": [0.3, 0.4]}):
        assert of("300 + 1e-3*state", **place) == pytest.approx(of("state", **place), rel=1e-2)


def test_the_figures_of_a_fluid_at_rest_are_rounding():
    quantities = [
        {"name": "speed", "of": "peak", "field": "speed"},
        {"name": "rise", "of": "mean", "field": "u_y^2"},
        {"name": "power", "of": "power"},
        {"name": "rate", "of": "flow-rate", "where": "top"},
        {"name": "shear", "of": "force", "where": "top", "direction": [1, 0]},
    ]
    problem = vessel(
        time={"steady": True},
        flow={"model": "stokes", "viscosity": 1, "force": [0, "1e4*state"]},
        control={"kind": "none", "walls": "no-slip"},
        boundary=[{"where": "top", "value": 1}, {"where": "bottom", "value": 0}],
        quantity=quantities,
    )
    result = simulated(problem)
    assert result.summary["quantities"]["speed"] < 1e-6
    assert result.summary["check"]["verdict"] == "passed" and change(result) < 0.01


def test_a_cycle_is_not_held_to_the_range_of_its_first_guess():
    problem = vessel(
        time={"end": 1, "steps": 16, "periodic": True},
        equation={"diffusion": 0.5, "initial": "x < 0.42", "data": "nodal"},
        boundary=[{"where": "left", "value": "5 + sin(2*pi*t)"}],
    )
    assert simulated(problem).summary["check"]["verdict"] == "passed"


def test_the_noise_of_a_log_is_no_fault_of_the_grid(tmp_path):
    """The state is t exactly. The log's rows between the run's steps are the noisier ones."""
    rows = (f"{k / 16},{k / 16 + 0.002 * (1 + k % 2)}\n" for k in range(17))
    (tmp_path / "log.csv").write_text("t,T\n" + "".join(rows))
    target = {"file": str(tmp_path / "log.csv"), "name": "T"}
    miss = {"name": "miss", "of": "misfit", "at": [0.5, 0.5], "when": "average", "target": target}
    problem = vessel(equation={"diffusion": 0.05, "source": 1}, quantity=[miss])
    assert simulated(problem).summary["check"]["verdict"] == "passed"
