"""A change of units scales the answer and changes nothing else."""

import re
from functools import cache

import pytest
from cases import assert_close

from bcp_dolfinx import Problem, solve

CALM = {"cost.smoothness_weight": "0.02*L^2", "cost.steadiness_weight": "0.01*T^2"}
MIX = {"cost.terminal_norm": "mix", "cost.terminal_weight": "300/(T*C^2)"}
CASES = {
    "paper": {"solver.method": "cg", "solver.projection": "pcg"},
    "auto": {},
    "uniform": {"control.kind": "uniform", "solver.method": "gauss-newton"},
    "tank": MIX | CALM | {"control.walls": "slip", "time.scheme": "crank-nicolson"},
    "iterative": MIX | CALM | {"control.walls": "no-slip", "solver.linear": "iterative"},
}


@cache
def solved(case, length=1.0, time=1.0, value=1.0):
    problem = Problem(
        parameters={"L": length, "T": time, "C": value},
        mesh={"rectangle": [[0, 0], ["2*L", "L"]], "cells": [5, 3]},
        time={"end": "T/2", "steps": 6},
        equation={
            "diffusion": "0.1*L^2/T",
            "reaction": "0.5/T",
            "source": "C/T*(t/T)*sin(x/L)",
            "initial": "C*exp(-10*((x/L - 0.7)^2 + (y/L - 0.5)^2))",
        },
        boundary=[{"value": "0.2*C*(t/T)*(y/L)"}, {"where": "top", "flux": "0.02*C*x/T"}],
        control={"perturbation": "0.1*L/T"},
        cost={
            "tracking_weight": "50*(L/T/C)^2",
            "target": "0.6*C*exp(-8*((x/L - 0.7 - t/T)^2 + (y/L - 0.5)^2))",
            "terminal_weight": "10*(L/C)^2/T",
            "terminal_target": "0.1*C*x/L",
        },
        solver={"tolerance": 1e-4},
    )
    return solve(problem.replace(CASES[case]))


def wording(result):
    """The warnings without their figures, which are in the problem's units."""
    return [re.sub(r"-?\d[\d.e+-]*", "#", text) for text in result.summary["warnings"]]


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("unit", ["length", "time", "value"])
@pytest.mark.parametrize("case", CASES)
def test_a_change_of_units(case, unit, factor):
    units = {"length": 1, "time": 1, "value": 1} | {unit: factor}
    plain, scaled = solved(case), solved(case, **units)
    length, time, value = units.values()
    assert scaled.status == plain.status == "converged"
    for key in ("iterations", "sweeps"):
        assert scaled.summary[key] == plain.summary[key]
    assert wording(scaled) == wording(plain)
    for key in ("verdict", "doubts", "cure"):
        assert scaled.summary["check"][key] == plain.summary["check"][key]
    assert scaled.summary["check"]["change"] == pytest.approx(
        plain.summary["check"]["change"], 1e-4
    )
    assert scaled.cost * time / length**4 == pytest.approx(plain.cost, rel=1e-8)
    assert_close(scaled.values("state") / value, plain.values("state"), 1e-6)
    assert_close(scaled.values("control", 2) * time / length, plain.values("control", 2), 1e-6)


def test_tiny_values_are_not_taken_for_zero_by_iterative_solvers():
    def final_peak(size):
        problem = Problem(
            mesh={"rectangle": [[0, 0], [1, 1]], "cells": [4, 4]},
            time={"end": 0.1, "steps": 4},
            equation={"diffusion": 1, "initial": f"{size}*x"},
            cost={"terminal_weight": 1},
            solver={"linear": "iterative"},
        )
        return solve(problem, simulate=True).summary["state"]["final"]["max"] / size

    assert final_peak(1e-60) == pytest.approx(final_peak(1), rel=1e-9)
