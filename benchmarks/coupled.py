"""What species, buoyancy, variables and cycles cost, on one core."""

from typing import Any

from benchmarks.harness import best_time, check_agreement, measure, table
from benchmarks.problems import SQUARE

CELLS, STEPS = 32, 32
# A warm blob rises for one unit of time. `taped_coupled` has the same problems.
VISCOSITY, DIFFUSION, BUOYANCY, BLOB = 0.05, 0.01, 5.0, 30.0
WEIGHT = 1e-5
GAP = 1e-4
"""An optimum counts as reached once the cost is within this share of it."""


def main() -> None:
    one, four = (measure("coupled.species", count) for count in (1, 4))
    table(["one species, ms", "four, ms", "ratio"], [[1e3 * one, 1e3 * four, four / one]])
    rows = []
    for model in ("stokes", "navier-stokes"):
        ours, taped = (measure(f"{m}.buoyancy", model) for m in ("coupled", "taped_coupled"))
        check_agreement("costs", [ours[0], taped[0]], 0.01)
        rows.append([f"buoyancy, {model}", "cost and gradient", ours[1], taped[1]])
    for label, is_steady in (("steady heat control", True), ("heat control", False)):
        ours, taped = (measure(f"{m}.heating", is_steady) for m in ("coupled", "taped_coupled"))
        check_agreement("optima", [ours[0], taped[0]], 0.01)
        rows.append([label, "optimum", ours[1], taped[1]])
    header = ["problem", "work", "ours, s", "dolfinx-adjoint, s", "ratio"]
    table(header, ([*row, row[3] / row[2]] for row in rows))
    table(["unknowns", "cost and gradient, in simulations"], measure("coupled.gradients"))
    table(["periods of transient", "sweeps: cycle", "gradient"], measure("coupled.cycles"))


def _square(cells: int = CELLS, **tables: Any) -> Any:
    from bcp_dolfinx import Problem

    mesh, steps = {"rectangle": SQUARE, "cells": [cells] * 2}, {"end": 1, "steps": STEPS}
    return Problem(**{"defaults": "physical", "mesh": mesh, "time": steps} | tables)


def _timed(problem: Any) -> tuple[float, float, float]:
    """The cost, the seconds for it, and those for it and its derivative."""
    from bcp_dolfinx import ReducedCost

    with ReducedCost(problem) as reduced:
        v = reduced.initial()

        def work(with_derivative: bool) -> None:
            v[:] = v * (1 + 1e-9) + 1e-20  # or the last evaluation would be reused
            reduced.value(v)
            if with_derivative:
                reduced.derivative(v)

        return reduced.value(v), best_time(lambda: work(False), 3), best_time(lambda: work(True), 4)


def species(count: int) -> float:
    names = "abcd"[:count]
    problem = _square(
        equation={"diffusion": 5e-3},
        species=[{"name": name, "initial": f"cos({k + 1}*pi*x)"} for k, name in enumerate(names)],
        control={"initial": ["-sin(pi*x)*cos(pi*y)*(1 + t)", "cos(pi*x)*sin(pi*y)*(1 + t)"]},
        cost={"terminal_weight": 1, "terminal_target": dict.fromkeys(names, 0)},
    )
    return _timed(problem)[2]


def buoyancy(model: str) -> list[float]:
    """The control is a body force in each step."""
    flow = {"model": model, "viscosity": VISCOSITY, "force": [0, f"{BUOYANCY}*state"]}
    blob = f"exp(-{BLOB}*((x - 0.4)^2 + (y - 0.3)^2))"
    problem = _square(
        time={"end": 1, "steps": STEPS, "scheme": "crank-nicolson"},
        equation={"diffusion": DIFFUSION, "initial": blob, "stabilisation": "off"},
        flow=flow | ({} if model == "stokes" else {"initial": [0, 0]}),
        control={"kind": "force", "walls": "no-slip", "initial": [0, 0]},
        cost={"terminal_weight": 1, "terminal_target": "y/5"},
    )
    return list(_timed(problem)[::2])


def _heated(is_steady: bool, varies: list[str]) -> Any:
    time = {"steady": True} if is_steady else {"end": 1, "steps": STEPS, "scheme": "semi-implicit"}
    return _square(
        time=time,
        equation={"diffusion": 1, "source": "q"},
        boundary=[{"value": 0}],
        control={"kind": "none"},
        variable=[{"name": "q", "varies": varies, "weight": WEIGHT}],
        cost={"tracking_weight": 1, "target": "x*y" if is_steady else "x*y*sin(pi*t)"},
    )


def heating(is_steady: bool) -> list[float]:
    """The optimum, and the seconds from the start of the search until it was reached."""
    from bcp_dolfinx import solve

    problem = _heated(is_steady, ["space"] if is_steady else ["space", "time"])
    problem = problem.replace({"solver.check": "off", "solver.tolerance": 1e-9})
    solve(problem.replace({"solver.max_iterations": 2}))
    history = solve(problem).history
    best = history[-1].cost
    return [best, next(row.seconds for row in history if row.cost <= (1 + GAP) * best)]


def gradients() -> list[list[object]]:
    kinds = {"a number": [], "a schedule": ["time"], "a field in space and time": ["space", "time"]}
    times = {name: _timed(_heated(False, varies)) for name, varies in kinds.items()}
    return [[name, both / alone] for name, (_, alone, both) in times.items()]


def cycles() -> list[list[object]]:
    """A wall's temperature oscillates. The slowest mode decays at the rate ν π²/4."""
    from benchmarks.ours import _discrete, initial_control

    rows: list[list[object]] = []
    for periods in (1, 1000, 100_000):
        problem = _square(
            16,
            time={"end": 1, "steps": STEPS, "periodic": True},
            equation={"diffusion": 0.4 / periods, "stabilisation": "off"},
            boundary=[{"where": "left", "value": "1 + cos(2*pi*t)"}],
            control={"initial": [0, 0]},
            cost={"tracking_weight": 1, "target": "y"},
        )
        with _discrete(problem) as discrete:
            sweeps, point = (
                discrete.model.sweeps,
                discrete.objective.evaluate(initial_control(discrete)),
            )
            forward = sweeps.count
            discrete.objective.gradient(point)
            rows.append([periods, forward, sweeps.count - forward])
    return rows
