"""The demos that have limits, run small, show what docs/demos.md says they do."""

import pytest
from limited_runs import says
from support import TESTS

from bcp_dolfinx import load_problem, solve


def at_rest_and_best(name, overrides):
    problem = load_problem(
        TESTS.parent / "demos" / f"{name}.toml", {"solver.check": "off"} | overrides
    )
    rest, best = solve(problem, simulate=True), solve(problem)
    assert best.status == "converged"
    for entry in best.summary["limits"].values():
        assert entry["value"] == pytest.approx(entry["limit"], rel=1e-3)
        assert entry["price"] < 0
    return rest, best


def test_stirring_cools_the_chip():
    rest, best = at_rest_and_best("chip", {"mesh.cells": [20, 10]})
    assert 0 < best.cost - 300 < 0.2 * (rest.cost - 300)


def test_the_harbour_is_flushed_at_both_limits():
    rest, best = at_rest_and_best("harbour", {"time.steps": 10})
    assert best.cost < 0.25 * rest.cost


def test_the_stripes_are_mixed():
    small = {"mesh.cells": [6, 6], "time.steps": 8, "control.intervals": 4, "time.end": 0.5}
    rest, best = at_rest_and_best("mixing", small)
    assert best.cost < 0.5 * rest.cost
    assert says(best, "was perturbed")
