"""The two demos of groundwater, run small."""

from pathlib import Path

import numpy as np
import pytest

from bcp_dolfinx import ReducedCost, load_problem, solve

DEMOS = Path(__file__).parents[3] / "demos"
QUICK = {"mesh.degree": 1, "solver.check": "off"}


@pytest.mark.filterwarnings("ignore:This control breaks")
def test_a_step_from_the_sequence_reacts_more_with_no_more_pumping():
    small = {"mesh.refine": 0, "time.steps": 12}
    with ReducedCost(load_problem(DEMOS / "injection.toml", QUICK | small)) as cost:
        sequence = cost.initial()
        assert (sequence.size, np.abs(sequence).sum()) == (48, pytest.approx(700))
        slope = cost.derivative(sequence) * (sequence != 0)
        better = sequence - 5 * slope / np.abs(slope).max()
        better *= 700 / np.abs(better).sum()
        assert cost.value(better) < 1.005 * cost.value(sequence) < 0


def test_one_schedule_keeps_the_bound_in_every_conductivity_field():
    small = {"mesh.cells": [8, 4], "time.steps": 4, "control.intervals": 1}
    summary = solve(load_problem(DEMOS / "pump_and_treat.toml", QUICK | small)).summary
    assert summary["status"] == "converged"
    assert summary["limits"]["at the compliance point"]["value"] == pytest.approx(1, rel=1e-3)
