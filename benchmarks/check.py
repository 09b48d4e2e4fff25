"""How often the check doubts a run, against how far off the run really is."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx import Problem, Result, solve
from benchmarks.harness import table

DRAWS, CHANNELS = 150, 40
SMALL, GOOD, BAD = 0.01, 0.05, 0.15


class Trial(NamedTuple):
    problem: Problem
    simulates: bool
    result: Result
    true_cost: float
    """That of a much finer replay."""
    error: float
    """Of the cost, relative to that."""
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


def draw_channel(seed: int) -> tuple[Problem, bool]:
    """A through-flow whose data on the boundary may be brief or narrow, and whether simulated."""
    random = np.random.RandomState(seed)

    def pick(*choices: Any) -> Any:
        return choices[random.randint(len(choices))]

    def window(axis: str, *widths: float) -> str:
        start = round(random.uniform(0.1, 0.5), 3)
        return f"({start} < {axis} < {start + pick(*widths):.3f})"

    in_time = pick("1", "sin(3*t)^2", window("t", 0.02, 0.1, 0.4))
    across = pick("1", "sin(pi*y)", window("y", 0.1, 0.4))
    inlet = {"where": "left", pick("inflow", "inflow", "value"): f"{in_time}*{across}"}
    stroke = pick("1", "1", "(1 + sin(5*t))", f"(0.5 + 3*{window('t', 0.03, 0.2)})")
    flow: dict[str, Any] = {"velocity": [f"{stroke}*{pick('1', '6*y*(1 - y)')}", 0]}
    if "inflow" in inlet and pick(True, False):
        flow = {"model": "stokes", "viscosity": 1}
        inlet["velocity"] = [f"{stroke}*{pick('6*y*(1 - y)', '2*' + window('y', 0.2, 0.4))}", 0]
    problem = Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], [2, 1]], "cells": pick([6, 3], [8, 4], [12, 6])},
        time={"end": 1, "steps": pick(6, 12, 24)},
        equation={"diffusion": pick(0.02, 0.1, 0.3), "data": pick("nodal", *["integrated"] * 2)},
        boundary=[inlet, {"where": "right", "inflow": 0}],
        flow=flow,
        control={"intervals": 1},
        cost={"terminal_weight": pick(10, 100)},
        solver={"tolerance": 1e-3, "max_iterations": 10},
    )
    return problem, pick(True, True, False)


def try_out(problem: Problem, simulates: bool) -> Trial:
    result = solve(problem, simulate=simulates)
    if result.status == "unstable":
        return Trial(problem, simulates, result, math.nan, math.inf, math.inf)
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
    error = abs(result.cost / true.cost - 1)
    return Trial(problem, simulates, result, true.cost, error, misses.max() / width)


def cured(trial: Trial) -> Trial | None:
    """With the printed cure, if there is one."""
    cure = trial.result.summary["check"]["cure"]
    return try_out(trial.problem.replace(cure), trial.simulates) if cure else None


def is_worse(before: Trial, after: Trial) -> bool:
    """Whether a cure leaves the cost further off than it was, and than `SMALL`.

    A simulation has one true cost, which the cured run's replay knows best. An optimisation finds
    another control, so each is judged by its own replay.
    """
    error = before.error
    if before.simulates and math.isfinite(error + after.error):
        error = abs(before.result.cost / after.true_cost - 1)
    return after.error > max(error, SMALL)


def _row(name: str, band: list[Trial]) -> list[object]:
    kinds = Counter(kind for trial in band for kind in trial.doubts).most_common()
    listing = ", ".join(f"{kind} {count}" for kind, count in kinds)
    return [name, len(band), sum(bool(trial.doubts) for trial in band), listing]


def _row_of_cures(name: str, pairs: list[tuple[Trial, Trial]]) -> list[object]:
    worse = [f"{a.error:.1%} to {b.error:.1%}" for a, b in pairs if is_worse(a, b)]
    passed = sum(not after.doubts for _, after in pairs)
    return [name, len(pairs), passed, f"{len(worse)}: {', '.join(worse)}" if worse else 0]


def main() -> None:
    study(range(DRAWS), range(CHANNELS))


def study(boxes: range, channels: range) -> None:
    """Print the tables for the problems of these seeds."""
    trials = [try_out(*draw(seed)) for seed in boxes]
    trials += [try_out(*draw_channel(seed)) for seed in channels]
    print(f"{sum(not trial.simulates for trial in trials)} of {len(trials)} runs are optimised.\n")
    bands = {
        "cost and final state within 5%": [t for t in trials if max(t[-2:]) <= GOOD],
        "cost within 5%, but not the state": [t for t in trials if t.error <= GOOD < t.state_error],
        "cost 5% to 15% off": [t for t in trials if GOOD < t.error <= BAD],
        "cost more than 15% off, or unstable": [t for t in trials if t.error > BAD],
    }
    table(["truly", "runs", "doubted", "by kind"], map(_row, bands, bands.values()))
    pairs = [(trial, after) for trial in trials if (after := cured(trial))]
    kinds = {"simulated": [pair for pair in pairs if pair[0].simulates]}
    kinds["optimised anew"] = [pair for pair in pairs if not pair[0].simulates]
    print()
    head = ["run", "printed cures", "end every doubt", "leave the cost further off"]
    table(head, map(_row_of_cures, kinds, kinds.values()))
