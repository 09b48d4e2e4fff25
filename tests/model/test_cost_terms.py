"""Each term of the cost, and the summary's statistics, against integrals done by hand."""

import numpy as np
import pytest
from cases import busy_problem

from bcp_dolfinx import Problem, solve

END, STEPS, AREA = 3, 12, 2


def simulate(overrides):
    """The state stays at one, whatever the flow."""
    problem = Problem(
        mesh={"rectangle": [[0, 0], [2, 1]], "cells": [4, 3]},
        time={"end": END, "steps": STEPS, "scheme": "crank-nicolson"},
        equation={"diffusion": 10, "initial": 1},
        boundary=[{"flux": 0}],
        cost={"terminal_weight": 1, "terminal_target": 1},
    )
    return solve(problem.replace(overrides), simulate=True).summary


def exactly(value):
    return pytest.approx(value, rel=1e-10)


def test_a_uniform_flow_pays_for_the_whole_domain():
    options = {"control.kind": "uniform", "control.initial": [3, -4], "cost.smoothness_weight": 1}
    cost = simulate(options)["cost"]
    assert (cost["control"], cost["smoothness"]) == (exactly(25 * AREA * END / 2), 0)


def test_energy_and_smoothness_of_a_rotation():
    cost = simulate({"control.initial": ["-y", "x"], "cost.smoothness_weight": 0.7})["cost"]
    assert cost["control"] == exactly((2 / 3 + 8 / 3) * END / 2)
    assert cost["smoothness"] == exactly(0.7 * 2 * AREA * END / 2)
    assert cost["total"] == exactly(cost["control"] + cost["smoothness"])


@pytest.mark.parametrize("kind", ["uniform", "field"])
@pytest.mark.parametrize(
    ("intervals", "span"), [(12, 11 / 12), (4, 9 / 12), (5, 9.5 / 12), (1, 0)], ids=str
)
def test_steadiness_of_an_even_acceleration(kind, intervals, span):
    """The differences span the time from the first interval's middle to the last one's."""
    options = {"control.kind": kind, "control.intervals": intervals, "cost.steadiness_weight": 0.3}
    cost = simulate(options | {"control.initial": ["2*t", 1]})["cost"]
    assert cost["steadiness"] == exactly(0.3 * 4 * AREA * span * END / 2)


@pytest.mark.parametrize(
    ("scheme", "integral_of_t"),
    [("semi-implicit", END**2 / 2 * (1 + 1 / STEPS)), ("crank-nicolson", END**2 / 2)],
)
def test_tracking_sums_right_endpoints_or_trapezoids(scheme, integral_of_t):
    options = {"cost.tracking_weight": 5, "cost.target": "1 + x*sqrt(1 + t)", "time.scheme": scheme}
    assert simulate(options)["cost"]["tracking"] == exactly(5 * 8 / 3 * (END + integral_of_t) / 2)


def test_the_terminal_target_is_taken_at_the_end():
    cost = simulate({"cost.terminal_weight": 7, "cost.terminal_target": "1 + t*y"})["cost"]
    assert cost["terminal"] == exactly(7 * END**2 * 2 / 3 / 2)


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_the_mix_norm_divides_a_mode_by_its_eigenvalue_and_ignores_the_mean(linear):
    options = {"cost.terminal_norm": "mix", "mesh.cells": [32, 16], "solver.linear": linear}
    cost = simulate(options | {"cost.terminal_target": "9 + cos(pi*x/2)*cos(pi*y)"})["cost"]
    assert cost["terminal"] == pytest.approx(AREA / 4 / (1.25 * np.pi**2) / 2, rel=5e-3)


def test_the_mix_norm_ignores_the_mean_of_each_piece():
    options = {"cost.terminal_norm": "mix"}
    plain, raised = (
        solve(busy_problem("pieces", options, {"cost.terminal_target": target}), simulate=True)
        for target in ("y", "y + 5*(x > 1.1)")
    )
    assert raised.summary["cost"]["terminal"] == exactly(plain.summary["cost"]["terminal"])


def test_statistics_of_the_state():
    state = simulate({"equation.initial": "x - 3", "equation.source": 2})["state"]
    assert state["initial"] == exactly({"min": -3, "max": -1, "integral": -4, "variance": 1 / 3})
    assert state["final"]["integral"] == exactly(-4 + 2 * AREA * END)
