"""The search's rules, for costs that are negative or carry an offset, and with no tolerance."""

import numpy as np
import pytest
from limited_runs import BY_COST, CASES, says, tank

from bcp_dolfinx import InputError, load_problem, solve

EXAMPLE = {"solver.method": "auto", "solver.check": "off", "time.scheme": "semi-implicit"}


def warming(offset, overrides=None):
    """Maximises a mean temperature, at a small price for the flow."""
    mean = {"name": "warmth", "of": "mean", "within": "y < 0.5", "goal": "maximise"}
    keys = {
        "equation.initial": f"{offset} + x + 0.3*y",
        "cost": {"control_weight": 0.02},
        "quantity": [mean],
    }
    return tank({}, keys | (overrides or {}))


@pytest.mark.parametrize("rule", [BY_COST, {"solver.tolerance": 1e-4}], ids=["cost", "gradient"])
def test_an_offset_changes_neither_the_steps_nor_the_verdict(rule):
    offsets = (0, -0.9, 300)
    runs = [solve(warming(offset, rule)) for offset in offsets]
    for run, offset in zip(runs, offsets, strict=True):
        costs, expected = ([row.cost for row in one.history] for one in (run, runs[0]))
        assert run.status == "converged"
        assert np.add(costs[:8], offset) == pytest.approx(expected[:8], abs=1e-8)
        # Later steps amplify the rounding.
        assert costs[-1] + offset == pytest.approx(expected[-1], abs=1e-6)
        assert len(costs) == pytest.approx(len(expected), rel=0.2)
    assert not any(says(run, "stationary") or says(run, "still falling") for run in runs)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: warming(300),
        lambda: tank({"rms_speed": 0.35, "hold": "always"}),
        lambda: tank(CASES["top"]),
        lambda: load_problem("example2", EXAMPLE, level=3),
    ],
    ids=["linear", "limited", "top speed", "huge first cost"],
)
def test_with_no_tolerance_the_cost_is_met_to_a_ten_thousandth(problem):
    rules = BY_COST | {"solver.tolerance": 1e-8}, BY_COST
    exact, found = (solve(problem().replace(rule)) for rule in rules)
    scale = min(abs(exact.cost), exact.summary["initial_cost"] - exact.cost)
    assert found.status == "converged"
    assert found.cost - exact.cost <= 1e-4 * scale
    assert found.summary["iterations"] < exact.summary["iterations"]


@pytest.mark.parametrize("method", ["cg", "gauss-newton"])
def test_methods_for_sums_of_squares_refuse_other_costs(method):
    with pytest.raises(InputError, match=f'solver.method: "{method}" needs a cost that is a sum'):
        solve(warming(0, {"solver.method": method}))


def test_only_physical_defaults_leave_a_stationary_start(tmp_path):
    mixing = {"cost": {"terminal_weight": 300, "terminal_target": 0.5}, "solver.max_iterations": 5}
    paper = tank({}, mixing | {"equation.initial": "0.5 + cos(pi*x)"})
    stuck, physical = solve(paper), paper.replace(BY_COST)
    moved = solve(physical, output=tmp_path)
    assert moved.cost < 0.8 * stuck.history[0].cost
    assert says(moved, "was perturbed")
    assert not says(stuck, "was perturbed")
    assert says(solve(physical, output=tmp_path, resume=True), "was perturbed")
    assert not says(solve(tank({}, BY_COST)), "was perturbed")
