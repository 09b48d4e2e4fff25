"""Numbers fitted to sensors' logs, and their standard errors."""

import numpy as np
import pytest
from limited_runs import says
from scipy.optimize import curve_fit
from variable_runs import UNIT, square

from bcp_dolfinx import Problem, solve

TIMES = np.linspace(0, 1, 41)
SENSORS = [(0.2, 0.3), (0.55, 0.8), (0.85, 0.4)]


def sensor(folder, name, at, values, times=TIMES):
    path = folder / f"{name}.csv"
    np.savetxt(path, np.c_[times, values], delimiter=",", header=f"t,{name}", comments="")
    target = {"file": str(path), "name": name}
    return {
        "name": name,
        "of": "misfit",
        "at": at,
        "target": target,
        "when": "average",
        "goal": "minimise",
    }


def heated_spot(x, y, diffusion, decay, centre):
    """By the cosine series of a Gaussian source in an insulated square, switched on at t = 0."""
    numbers, s = np.pi * np.arange(30), (np.arange(2000) + 0.5) / 2000
    along = [
        (2 - (numbers == 0))
        * np.cos(numbers * at)
        * (np.cos(np.outer(numbers, s)) @ np.exp(-((s - mid) ** 2) / 0.04))
        / len(s)
        for at, mid in zip((x, y), centre, strict=True)
    ]
    rates = decay + diffusion * (numbers[:, None] ** 2 + numbers**2)
    return (np.outer(*along) * -np.expm1(-rates * TIMES[:, None, None]) / rates).sum(axis=(1, 2))


def test_a_diffusion_a_decay_and_a_position_are_recovered_from_three_sensors(tmp_path):
    truth = {"nu": 0.08, "k": 1.5, "a": 0.6, "b": 0.45}
    logs = [heated_spot(*at, 0.08, 1.5, (0.6, 0.45)) for at in SENSORS]
    problem = Problem(
        defaults="physical",
        mesh={"rectangle": UNIT, "cells": [10, 10]},
        time={"end": 1, "steps": 40},
        equation={
            "diffusion": "nu",
            "reaction": "k",
            "source": "exp(-((x - a)^2 + (y - b)^2)/0.04)",
        },
        variable=[
            {"name": "nu", "initial": 0.2, "range": [1e-3, 1]},
            {"name": "k", "initial": 0.5},
            {"name": "a", "initial": 0.4, "range": [0, 1]},
            {"name": "b", "initial": 0.6, "range": [0, 1]},
        ],
        quantity=[sensor(tmp_path, f"T{i}", SENSORS[i], log) for i, log in enumerate(logs)],
        solver={"check": "off"},
    )
    result = solve(problem)
    assert result.status == "converged"
    assert result.summary["variables"] == pytest.approx(truth, rel=0.01)


def decay(tmp_path, values, times=TIMES, **variables):
    equation = {"diffusion": 1, "reaction": "k", "initial": "*".join(variables)}
    entries = [{"name": name, "initial": 1} for name in ("k", *variables)]
    quantity = [sensor(tmp_path, "T", (0.5, 0.5), values, times)]
    return square(
        1,
        time={"end": 1, "steps": 40},
        equation=equation,
        boundary=[],
        variable=entries,
        quantity=quantity,
    )


@pytest.mark.parametrize("every", [1, 2])
def test_standard_errors_agree_with_scipy(tmp_path, every):
    times = TIMES[::every]
    values = 3 * np.exp(-2 * times) + 0.05 * np.random.default_rng(0).normal(size=len(times))
    fit = solve(decay(tmp_path, values, times, a=1)).summary["fit"]
    # The trapezoid rule gives the first and last rows half their weight.
    sigma = np.r_[2, np.ones(len(times) - 2), 2] ** 0.5
    _, covariance = curve_fit(lambda t, k, a: a * np.exp(-k * t), times, values, sigma=sigma)
    errors = np.sqrt(covariance.diagonal())
    assert list(fit["standard_errors"].values()) == pytest.approx(errors, rel=0.1)
    assert fit["correlations"]["k"]["a"] == pytest.approx(
        covariance[0, 1] / errors.prod(), abs=0.05
    )


def test_numbers_that_the_data_do_not_determine_are_named(tmp_path):
    result = solve(decay(tmp_path, 3 * np.exp(-2 * TIMES), a=1, b=1))
    assert says(result, "variable.1: the data do not determine 'a'")
    assert says(result, "variable.2: the data do not determine 'b'")
    assert not says(result, "determine 'k'")
    assert result.summary["fit"]["standard_errors"]["a"] is None


def test_rows_of_a_log_that_do_not_count_are_named(tmp_path):
    problem = decay(tmp_path, 3 * np.exp(-2 * TIMES), a=1).replace({"solver.check": "off"})
    assert says(solve(problem.replace({"time.steps": 10})), "set time.steps = 40")
    at_the_end = solve(problem.replace({"quantity.0.when": "end"}))
    assert says(at_the_end, 'set when = "average"') and says(at_the_end, "leaves none")
