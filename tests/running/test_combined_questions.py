"""A bound, a cycle and scenarios together, with species and a variable, stopped and resumed."""

import pytest
from coupled_cases import square

from bcp_dolfinx import solve


def test_the_least_dose_that_makes_enough_in_the_settled_cycle(tmp_path):
    """The mean of b over a cycle is that of the source, dose/2, whatever the rate k."""
    problem = square(
        2,
        {"end": 1, "steps": 4, "periodic": True, "scheme": "crank-nicolson"},
        parameters={"k": 1},
        equation={"diffusion": 0.2},
        species=[
            {"name": "a", "source": "dose*x*(1 + sin(2*pi*t)) - k*a"},
            {"name": "b", "source": "k*a - b"},
        ],
        variable=[{"name": "dose", "initial": 0.5, "weight": 1}],
        control={"kind": "none"},
        scenario=[{"name": "slow"}, {"name": "fast", "parameters": {"k": 2}}],
        quantity=[{"name": "made", "of": "mean", "field": "b", "when": "average", "at_least": 1}],
        solver={"check": "off"},
    )
    stopped = solve(problem.replace({"solver.max_iterations": 1}), output=tmp_path)
    result = solve(problem, output=tmp_path, resume=True)
    assert (stopped.status, result.status) == ("iteration-limit", "converged")
    assert result.cost == pytest.approx(2**2 / 2, rel=2e-3)
