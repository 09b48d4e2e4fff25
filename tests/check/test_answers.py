"""Ordinary problems that are wrong under the paper's defaults. Each is doubted, and then cured."""

import re

import numpy as np
import pytest
from checks import answer, cured, doubts, number_after, warning

from bcp_dolfinx import InputError, solve

PHYSICAL = {"defaults": "physical"}
NO_REPLAY = {"solver.check": "off"}


def final(result, figure):
    return result.summary["state"]["final"][figure]


def gain(result):
    return final(result, "integral") - result.summary["state"]["initial"]["integral"]


@pytest.mark.parametrize(
    ("name", "part", "kept"),
    [("open_flux_creates", "left", 1 - 1e-9), ("harbour_leak", "quay", 0.97)],
)
def test_a_flow_through_a_flux_boundary_leaks_until_it_is_closed(name, part, kept):
    problem = answer(name, NO_REPLAY)
    result = solve(problem)
    balance = result.summary["balance"]
    assert doubts(result) == ["leak"] and part in warning(result, "leak")
    assert abs(balance["final"] / balance["initial"] - 1) > 0.25

    closed = solve(cured(problem, result).replace({"solver.max_iterations": 10}))
    balance = closed.summary["balance"]
    assert "leak" not in doubts(closed)
    assert kept < balance["final"] / balance["initial"] < 1 + 1e-9


def test_a_ringing_chip_is_doubted_and_the_damped_scheme_gives_its_true_temperature():
    problem = answer("chip_steady_ringing", NO_REPLAY)
    rung = solve(problem)
    assert final(rung, "max") == pytest.approx(323.3, abs=0.1)
    assert "ringing" in doubts(rung)

    same_flow = cured(problem, rung).replace({"control.initial": rung})
    damped = solve(same_flow, simulate=True)
    many_steps = {"time.scheme": "crank-nicolson", "time.steps": 2000, "output.every": 2000}
    true = solve(same_flow.replace(many_steps), simulate=True).values("state")
    assert true.max() == pytest.approx(376.1, abs=0.2)
    assert np.abs(damped.values("state") - true).max() < 0.01 * np.ptp(true)
    assert not doubts(damped)


def test_a_ringing_plate_is_doubted_and_the_damped_scheme_levels_it():
    problem = answer("cn_ringing", NO_REPLAY)
    rung = solve(problem, simulate=True)
    assert doubts(rung) == ["range", "ringing"]

    damped = solve(cured(problem, rung), simulate=True)
    many_steps = problem.replace({"time.steps": 2000, "output.every": 2000})
    assert solve(many_steps, simulate=True).values("state") == pytest.approx(58.25, abs=0.01)
    assert damped.values("state") == pytest.approx(58.25, abs=0.01)
    assert not doubts(damped)
    exact_data = solve(problem.replace(PHYSICAL | {"time.scheme": "damped"}), simulate=True)
    assert exact_data.values("state") == pytest.approx(58, abs=0.02)


@pytest.mark.parametrize(
    ("name", "keys", "used", "true", "axis"),
    [
        ("chip_patch_power", {}, 0.00718, 0.01435, "space"),
        ("narrow_source", {}, 12.4, 1, "space"),
        ("narrow_source", {"parameters.x0": 0.3}, 5e-5, 1, "space"),
        ("brief_dose", {}, 0, 12, "time"),
    ],
)
def test_a_missed_total_is_doubted_and_physical_defaults_keep_it(name, keys, used, true, axis):
    problem = answer(name, keys | NO_REPLAY)
    result = solve(problem, simulate=True)
    text = warning(result, "data")
    assert number_after("delivers", text) == pytest.approx(used, rel=0.1)
    assert number_after("should deliver", text) == pytest.approx(true, rel=0.01)
    assert f"grid in {axis} is at fault" in text

    for mended in (cured(problem, result), problem.replace(PHYSICAL)):
        result = solve(mended, simulate=True)
        assert gain(result) == pytest.approx(true, rel=0.01)
        assert "data" not in doubts(result)


def test_the_antidiffusion_of_explicit_steps_is_blamed_on_time():
    problem = answer("explicit_antidiffusion")
    result = solve(problem)
    assert result.cost == pytest.approx(4.11, abs=0.01)
    assert doubts(result) == ["refinement"]
    assert "Time is at fault" in warning(result, "refinement")

    mended = solve(cured(problem, result))
    assert mended.summary["check"]["verdict"] == "passed"
    assert final(mended, "max") == pytest.approx(1 / 3, rel=0.02)


def test_the_peclet_number_of_thin_cells_is_taken_along_the_flow():
    problem = answer("thin_cells_peclet", NO_REPLAY | {"time.steps": 100})
    result = solve(problem, simulate=True)
    assert number_after("reaches", warning(result, "range")) == pytest.approx(2.07, abs=0.03)
    assert number_after("|u|h/2ν reaches", warning(result, "range")) == 16.7
    assert "range" not in doubts(solve(cured(problem, result), simulate=True))


def test_an_undershoot_is_doubted_and_the_advised_cells_end_it():
    problem = answer("undershoot")
    result = solve(problem, simulate=True)
    assert doubts(result) == ["refinement", "range"]
    size = number_after("to cells of", warning(result, "range"))

    strip = {"mesh.rectangle": [[0, 0], [16 * size, size]], "mesh.cells": [16, 1]}
    resolved = solve(problem.replace(strip), simulate=True)
    assert not doubts(resolved)
    assert final(resolved, "integral") * 0.1 / size == pytest.approx(2.76e-5, rel=0.02)


def test_mixing_at_the_scale_of_the_grid_is_doubted_with_its_figures():
    keys = {"time.scheme": "crank-nicolson", "control.perturbation": 0.1}
    result = solve(answer("mix_sin", keys | {"solver.max_iterations": 40}))
    found = re.search(r"'terminal' from (\S+) to (\S+)\)", warning(result, "refinement"))
    assert float(found[1]) == pytest.approx(result.summary["cost"]["terminal"], rel=0.01)
    assert float(found[2]) > 4 * float(found[1])


def test_a_result_is_not_perturbed_again():
    problem = answer("replay_perturbation", {"solver.max_iterations": 5})
    result = solve(problem)
    again = solve(problem.replace({"control.initial": result}), simulate=True)
    assert again.cost == pytest.approx(result.cost, rel=1e-8, abs=0)
    finer = [run.summary["check"]["finer_cost"] for run in (result, again)]
    assert finer[0] == pytest.approx(finer[1], rel=1e-6, abs=0)
    assert "flow" not in doubts(again)


def test_a_flow_that_is_projected_away_is_doubted_unless_it_is_a_first_guess():
    problem = answer("flow_projected_away", NO_REPLAY)
    result = solve(problem, simulate=True)
    assert doubts(result) == ["flow"] and "88% of its energy" in warning(result, "flow")
    assert not doubts(solve(problem.replace({"solver.max_iterations": 0})))


def test_forgotten_walls_are_named():
    problem = answer("forgotten_wall", NO_REPLAY)
    [text] = solve(problem, simulate=True).summary["warnings"]
    assert "bottom, right and top" in text and "held at 0" in text

    hot_wall = {"where": "left", "value": 350}
    for keys in (PHYSICAL, {"boundary": [{"value": 0}, hot_wall]}, {"boundary": []}):
        warnings = solve(problem.replace(keys), simulate=True).summary["warnings"]
        assert not any("held at 0" in text for text in warnings)


def test_a_temperature_in_a_flux_is_pointed_to_state_and_transfer():
    with pytest.raises(InputError, match=r"state.*transfer"):
        answer("robin_with_y", {"boundary.0.flux": "10*(300 - T)"})


def test_an_optimum_of_filaments_has_only_its_true_doubts_and_their_cure_brings_it_closer():
    """On fewer cells. The cure is judged on the same flow, against a finer replay."""
    problem = answer("false_ringing", {"mesh.cells": [8, 8], "solver.max_iterations": 30})
    result = solve(problem)
    assert doubts(result) == ["refinement", "range"]
    same_flow = cured(problem, result).replace({"control.initial": result, "limits": {}})
    mended = solve(same_flow, simulate=True)
    true = mended.summary["check"]["finer_cost"]
    assert abs(mended.cost - true) < abs(result.cost - true) / 5


def test_filaments_that_pass_quickly_are_no_ringing():
    """The cells are at fault. Shorter steps move the variance by less than the tolerance."""
    stirring = ["2*sin(y + 3*(t < 2.5))", "2*sin(x)*(t > 1)"]
    problem = answer("false_ringing", {"control.initial": stirring, "limits": {}})
    unchecked = solve(problem.replace({"solver.check": "off"}), simulate=True)
    assert "ringing" in doubts(unchecked)
    assert "ringing" not in doubts(solve(problem, simulate=True))
