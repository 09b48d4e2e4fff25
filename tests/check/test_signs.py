"""The checks that need no replay: range, ringing, leaks and data."""

import math

import numpy as np
import pytest
from checks import doubts, stirred_box, warning
from support import discretised

from bcp_dolfinx import load_problem, solve
from bcp_dolfinx.check.bounds import allowed_range
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.output.course import Course

LEVELS = {"equation.initial": "2 + x", "control.initial": None}


def simulated(keys):
    return solve(stirred_box({"solver.check": "off"} | keys), simulate=True)


def range_of(keys):
    with discretised(stirred_box(LEVELS | keys)) as discrete:
        point = discrete.objective.evaluate(discrete.at_rest())
        return allowed_range(Survey(discrete, point, Course(discrete, point), "state"))


@pytest.mark.parametrize(
    ("keys", "low", "high"),
    [
        ({}, 2, 3),
        ({"boundary": []}, 0, 3),
        ({"boundary": [{"value": "1 + 4*t"}]}, 1.5, 5),
        ({"boundary": [{"transfer": 1, "ambient": 7}]}, 2, 7),
        ({"boundary": [{"flux": 0}, {"where": "left", "inflow": -1}]}, -1, 3),
        ({"equation.reaction": 1}, 0, 3),
        ({"equation.reaction": -1}, 2, 3 * math.e),
        ({"equation.source": "3 - state"}, 2, 3),
        ({"equation.source": "state"}, 2, math.inf),
        ({"boundary": [{"flux": "-0.02*state^4"}]}, 0, 3),
        ({"equation.source": "-4 - 0.1*state"}, -math.inf, 3),
        ({"variable": [{"name": "q", "initial": 5}], "equation.source": "q*x"}, 2, math.inf),
        ({"variable": [{"name": "q", "initial": -5}], "equation.source": "q*x"}, -math.inf, 3),
        ({"variable": [{"name": "q", "initial": 5}], "boundary": [{"value": "q"}]}, 2, 5),
        ({"variable": [{"name": "q", "initial": 7}], "boundary": [{"inflow": "q"}]}, 2, 7),
        ({"equation.term": lambda s, phi: s.state * phi * s.dx}, -math.inf, math.inf),
        ({"time": {"steady": True}, "boundary": [{"value": 9}], "equation.source": 1}, 9, math.inf),
    ],
)
def test_the_range_follows_from_the_data(keys, low, high):
    assert range_of(keys) == pytest.approx((low, high))


@pytest.mark.parametrize("degree", [1, 2])
def test_a_source_opens_the_range_on_its_own_side_alone(degree):
    keys = {"equation.source": "x < 0.4", "equation.data": "integrated", "mesh.degree": degree}
    low, high = range_of(keys)
    assert low == pytest.approx(2, abs=1e-3) and high > 4


def test_an_oscillation_that_the_steps_resolve_is_no_ringing():
    def forced(steps):
        return simulated({"boundary": [{"value": "cos(8*pi*t)"}], "time.steps": steps})

    assert "ringing" in doubts(forced(8))
    assert "ringing" not in doubts(forced(32))


def test_the_papers_advection_loses_amounts_that_another_scheme_keeps():
    fast = {
        "time": {"end": 1, "steps": 64},
        "mesh.cells": [3, 3],
        "equation": {"diffusion": 0.05, "initial": "exp(-40*((x - 0.4)^2 + (y - 0.5)^2))"},
        "boundary": [],
        "control": {"intervals": 1},
        "cost": {"terminal_weight": 1e4, "terminal_target": "0.3*sin(pi*x)*sin(pi*y)"},
        "solver": {"max_iterations": 10, "check": "off"},
    }
    result = solve(stirred_box(fast))
    assert "does not close" in warning(result, "leak")
    mended = solve(stirred_box(fast).replace(result.summary["check"]["cure"]))
    assert "leak" not in doubts(mended)


@pytest.mark.parametrize(
    ("keys", "axis"),
    [
        ({"equation.initial": "exp(-((x - 0.29)^2 + (y - 0.29)^2)/0.0004)"}, "space"),
        ({"equation.source": "(0.26 < x < 0.28) - (0.76 < x < 0.78)"}, "space"),
        ({"equation.source": "t*(0.26 < x < 0.28)"}, "space"),
        ({"equation.source": "exp(-(x - 0.04 - t*2/3)^2/1e-5)"}, "space"),
        ({"equation.source": lambda x, t: (0.26 < t < 0.29) * (1 + x[0])}, "time"),
        ({"boundary": [{"flux": "sin(8*pi*t)^2"}]}, "time"),
    ],
)
def test_data_that_the_grid_distorts_are_doubted_until_they_are_integrated(keys, axis):
    assert f"grid in {axis} is at fault" in warning(simulated(keys), "data")
    assert "data" not in doubts(simulated(keys | {"equation.data": "integrated"}))


@pytest.mark.parametrize(
    "keys",
    [
        {"equation.initial": "300 + sin(4*pi*x)"},
        {"equation.source": "sin(2*pi*t)*cos(pi*x)"},
        {"equation.source": lambda x, t: np.sin(3 * (x[0] - t))},
        {"equation.capacity": "1 + x", "equation.initial": "1e6 + y"},
    ],
)
def test_resolved_data_are_not_doubted(keys):
    assert "data" not in doubts(simulated(keys))


def test_a_pulse_too_short_to_be_integrated_is_doubted():
    def pulse(x, t):
        return np.full(x.shape[1], float(abs(t - 0.2673) < 0.0018))

    result = simulated({"equation.source": pulse, "equation.data": "integrated"})
    total = result.summary["balance"]["sources"]
    assert total == pytest.approx(0.0036, rel=0.05) or "data" in doubts(result)


def test_data_in_other_units_and_unjoined_pieces_are_doubted(tmp_path):
    points = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n1 0.2 0\n2 0.2 0\n1 0.8 0".splitlines()
    nodes = "\n".join(f"{number} {point}" for number, point in enumerate(points, 1))
    (tmp_path / "a.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n7\n{nodes}\n$EndNodes\n$Elements\n3\n"
        "1 2 2 1 1 1 2 3\n2 2 2 1 1 1 3 4\n3 2 2 1 1 5 6 7\n$EndElements\n"
    )
    (tmp_path / "c.csv").write_text("x,y,c\n0,0,0\n2000,0,1\n0,1000,0\n2000,1000,1\n")
    (tmp_path / "a.toml").write_text(
        'mesh = { file = "a.msh" }\ntime = { end = 1, steps = 2 }\nboundary = [{ flux = 0 }]\n'
        'equation = { diffusion = 1, initial = { file = "c.csv", name = "c" } }\n'
    )
    result = solve(load_problem(tmp_path / "a.toml", {"solver.check": "off"}), simulate=True)
    assert doubts(result) == ["data", "mesh"]
    assert len(result.summary["warnings"]) == 2
