"""A printed cure takes no figure further from its true value.

The drawn problems are those of the benchmark on which a cure of the one named fault does so. Their
true costs come from a replay that is at least four times finer.
"""

import importlib

import numpy as np
import pytest
from checks import answer, cured, doubts, stirred_box, warning
from support import TESTS

from bcp_dolfinx import solve
from bcp_dolfinx.check.jumps import data_with_jumps
from bcp_dolfinx.running.replays import Replays


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(TESTS.parent)
    return importlib.import_module("benchmarks.check")


def cure(result):
    return result.summary["check"]["cure"]


def decaying_step(edge, diffusion, steps):
    """With its true cost, from the cosine series of the step."""
    keys = {"equation.initial": f"x < {edge}", "equation.diffusion": diffusion}
    waves = np.pi * np.arange(1, 50)
    modes = 2 * np.sin(edge * waves) / waves * np.exp(-diffusion * waves**2)
    problem = stirred_box(keys | {"control.initial": None, "time": {"end": 1, "steps": steps}})
    return problem, (edge**2 + modes @ modes / 2) / 2


def test_no_cure_takes_a_decaying_step_further_from_its_series():
    """The nodes' error in its amount comes and goes with the grid, and may hide the steps'."""
    random, count = np.random.RandomState(0), 0
    draws = zip(random.uniform(0.2, 0.8, 12).round(3), random.uniform(0.05, 0.2, 12), strict=True)
    for index, (edge, diffusion) in enumerate([(0.3, 0.05), (0.4, 0.1), *draws]):
        problem, true = decaying_step(edge, diffusion, 2 + index % 3)
        if cure(result := solve(problem, simulate=True)):
            mended, count = solve(cured(problem, result), simulate=True), count + 1
            assert abs(mended.cost - true) < max(abs(result.cost - true), 0.01 * true)
    assert count > 8


@pytest.mark.parametrize(
    ("seed", "alone"),
    [
        (68, {"equation.data": "integrated"}),
        (131, {"equation.data": "integrated", "equation.stabilisation": "on"}),
        (33, {"equation.data": "integrated"}),
        (83, {"mesh.degree": 2, "time.steps": 12}),
    ],
)
def test_a_cure_that_would_not_do_alone_is_completed(study, seed, alone):
    before = study.try_out(*study.draw(seed))
    assert alone.items() < cure(before.result).items()
    assert study.is_worse(before, study.try_out(before.problem.replace(alone), before.simulates))
    after = study.cured(before)
    assert after.error < before.error / 2 and not after.doubts


def test_what_completes_a_cure_is_printed_without_a_further_doubt(study):
    result = solve(study.draw(68)[0], simulate=True)
    assert doubts(result) == ["data"]
    assert result.summary["warnings"][-1].endswith('Set time.scheme = "damped" as well.')


def test_the_data_are_blamed_for_their_own_share_and_need_no_finer_grid():
    result = solve(decaying_step(0.49, 0.2, 16)[0], simulate=True)
    assert "The sampling of the data is at fault" in warning(result, "refinement")
    assert cure(result) == {"equation.data": "integrated"}


def test_a_stroke_that_other_steps_would_sample_worse_is_integrated():
    """Ten steps see 0.4 of the stroke's 0.41, and twenty see 0.45."""
    keys = {"equation.data": "nodal", "flow.velocity": ["0.22 < t < 0.63", 0], "time.steps": 10}
    result = solve(problem := answer("pump_stroke", keys), simulate=True)
    assert "data" not in doubts(result)
    [amount] = solve(cured(problem, result), simulate=True).summary["quantities"].values()
    assert amount == pytest.approx(0.41, rel=0.005)


def test_only_the_species_whose_data_jump_has_them_integrated():
    species = [{"name": "a", "initial": "x"}, {"name": "b", "source": "x < 0.3", "data": "nodal"}]
    keys = {"equation": {"diffusion": 1}, "cost": {}, "control.initial": ["x < 0.5", 0]}
    assert data_with_jumps(stirred_box(keys | {"species": species})) == {"species.1.data": "nodal"}
    assert not data_with_jumps(stirred_box({"equation.source": "x*(state < 1)"}))


def test_a_run_that_blows_up_gets_the_scheme_that_cannot(study):
    before = study.try_out(*study.draw(55))
    assert before.result.status == "unstable" and cure(before.result)["time.scheme"] == "damped"
    assert study.cured(before).error < study.GOOD


def test_a_cure_is_given_though_there_is_no_time_to_try_it(monkeypatch):
    monkeypatch.setattr(Replays, "trial", lambda self, finer: None)
    keys = {"time": {"end": 1, "steps": 3}, "equation.diffusion": 0.2, "control.initial": None}
    problem = stirred_box(keys)
    result = solve(problem, simulate=True)
    assert "time.scheme" in cure(result)
    assert not doubts(solve(cured(problem, result), simulate=True))


def test_a_flow_that_nothing_keeps_smooth_is_pointed_out(study):
    problem = study.draw(0)[0].replace({"cost.smoothness_weight": 0})
    result = solve(problem)
    assert "Nothing keeps this flow smooth" in warning(result, "refinement")
    replayed = solve(problem.replace({"control.initial": result}), simulate=True)
    assert "smooth" not in warning(replayed, "refinement")


def test_ringing_that_dies_away_and_moves_nothing_becomes_a_note(study):
    problem, simulates = study.draw(170)
    assert "ringing" in doubts(solve(problem.replace({"solver.check": "off"}), simulate=simulates))
    trial = study.try_out(problem, simulates)
    assert not trial.doubts and max(trial.error, trial.state_error) < study.SMALL * 2
    assert any("alternates" in note for note in trial.result.summary["notes"])
