"""How often the check doubts a run, against how far off the run really is."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx import Problem, Result, solve
from benchmarks.harness import table

DRAWS = 150
GOOD, BAD = 0.05, 0.15


class Trial(NamedTuple):
    problem: Problem
    simulates: bool
    result: Result
    error: float
    """Of the cost, relative to that of a much finer replay."""
    state_error: float
    """The largest at the end, relative to the range of the first and the last state."""

    @property
    def doubts(self) -> list[str]:
        return self.result.summary["check"]["doubts"]


def draw(seed: int) -> tuple[Problem, bool]:
    """A small problem, and whether it is only simulated. Many are too coarse, on purpose."""
    random = np.random.RandomState(seed)

    def pick(*choices: Any) -> Any:
        return choices[random.randint(len(choices))]

    def blob() -> str:
        x, y = random.uniform(0.3, 0.7, 2).round(2)
        return f"exp(-((x - {x})^2 + (y - {y})^2)/{pick(0.01, 0.03, 0.08)})"

    walls, simulates = pick("open", "slip", "slip", "no-slip"), pick(True, False)
    rest = pick({"value": 0}, {"transfer": 0.2, "ambient": 0}, {"flux": 0}, {"flux": 0})
    left = pick({}, {}, {"value": "sin(pi*y)*t"}, {"value": 1}, {"flux": 0.1})
    if walls == "open":  # a flux condition there would leak, on any grid
        rest, left = {"value": 0}, left if "value" in left else {}
    speed, bump = pick(0.3, 1, 3), "sin(pi*x)*sin(pi*y)" if walls == "no-slip" else "1"
    vortex = f"{speed}*{bump}*sin(pi*x)*cos(pi*y)", f"-{speed}*{bump}*cos(pi*x)*sin(pi*y)"
    steps, weight = pick(6, 12, 24, 48), pick(1, 10, 100, 1000)
    goal = pick(
        {"terminal_weight": weight, "terminal_target": f"0.5*{blob()}"},
        {"tracking_weight": weight, "target": f"0.5*{blob()}"},
        {"terminal_weight": 10 * weight, "terminal_norm": "mix"},
    )
    problem = Problem(
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [pick(4, 6, 8)] * 2, "degree": pick(1, 2)},
        time={
            "end": 1,
            "steps": steps,
            "scheme": pick("semi-implicit", "crank-nicolson", "damped"),
        },
        equation={
            "diffusion": pick(0.005, 0.02, 0.05, 0.2),
            "reaction": pick(0, 0, 1),
            "initial": pick(blob(), blob(), "sin(pi*x)*sin(pi*y)", "(x < 0.4)"),
            "source": pick(0, 0, blob(), f"sin(4*t)*{blob()}"),
            "data": pick("nodal", "integrated"),
        },
        boundary=[rest, *([{"where": "left"} | left] if left else [])],
        control={"walls": walls, "intervals": pick(1, 3, steps)}
        | ({"initial": list(vortex)} if simulates else {}),
        cost=goal | {"smoothness_weight": pick(0.01, 0.01 * (walls == "no-slip"))},
        solver={"tolerance": 1e-3, "max_iterations": 20},
    )
    return problem, simulates


def try_out(problem: Problem, simulates: bool) -> Trial:
    result = solve(problem, simulate=simulates)
    if result.status == "unstable":
        return Trial(problem, simulates, result, math.inf, math.inf)
    finest = {
        "mesh.refine": max(2, problem.mesh.refine + 1),
        "mesh.degree": 2,
        "time.steps": problem.time.steps * (4 if problem.time.steps > 20 else 8),
        "time.scheme": "damped",
        "equation.data": "integrated",
        "control.initial": result,
        "output.every": 1000,
        "solver.check": "off",
    }
    true, state = solve(problem.replace(finest), simulate=True), result.values("state")
    width = np.ptp([true.values("state", 0), true.values("state")])
    misses = np.abs(state - true.values("state")[: len(state)])  # refinement appends its vertices
    return Trial(problem, simulates, result, abs(result.cost / true.cost - 1), misses.max() / width)


def rounds_to_pass(trial: Trial, most: int = 2) -> int | None:
    """How often the printed cure must be applied."""
    problem, result = trial.problem, trial.result
    for count in range(1, most + 1):
        if not (cure := result.summary["check"]["cure"]):
            break
        result = solve(problem := problem.replace(cure), simulate=trial.simulates)
        if result.summary["check"]["verdict"] == "passed":
            return count
    return None


def _row(name: str, band: list[Trial]) -> list[object]:
    kinds = Counter(kind for trial in band for kind in trial.doubts).most_common()
    listing = ", ".join(f"{kind} {count}" for kind, count in kinds)
    return [name, len(band), sum(bool(trial.doubts) for trial in band), listing]


def main() -> None:
    trials = [try_out(*draw(seed)) for seed in range(DRAWS)]
    bands = {
        "cost and final state within 5%": [t for t in trials if max(t[-2:]) <= GOOD],
        "cost within 5%, but not the state": [t for t in trials if t.error <= GOOD < t.state_error],
        "cost 5% to 15% off": [t for t in trials if GOOD < t.error <= BAD],
        "cost more than 15% off, or unstable": [t for t in trials if t.error > BAD],
    }
    table(["truly", "runs", "doubted", "by kind"], map(_row, bands, bands.values()))
    rounds = Counter(rounds_to_pass(trial) for trial in trials[: DRAWS // 3] if trial.doubts)
    print(
        f"\nOf {rounds.total()} doubted runs, {rounds[1]} pass with the printed cure, "
        f"and {rounds[2]} more with the one after it."
    )
