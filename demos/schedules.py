"""Optimise the schedule of two actuators, and set it against plain ones and against a free field.

    python demos/schedules.py demos/rods.toml

The plain schedules take the same effort as the optimised one, and the best of each family is
shown. The free field has the same enstrophy, and may slip where the walls moved.
"""

import argparse
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import bcp_dolfinx as bcp

SIGNS = list(product((1, -1), repeat=2))


def plain_schedules(intervals: int) -> dict[str, list[np.ndarray]]:
    """Both run all the time; or they take turns, 2 to 8 in all. In either sense, in any order."""
    turns = [np.arange(intervals) * count // intervals % 2 for count in (2, 3, 4, 6, 8)]
    return {
        "steady": [np.tile(signs, (intervals, 1)) for signs in SIGNS],
        "alternating": [
            np.eye(2)[turn ^ first] * signs for turn, first, signs in product(turns, (0, 1), SIGNS)
        ],
    }


def free_field(problem: bcp.Problem, rms_gradient: float) -> bcp.Problem:
    walls = [{"where": list(actuator.where or ()), "wall": "slip"} for actuator in problem.actuator]
    free = {"actuator": None, "flow": None, "boundary": walls, "cost.control_weight": 0}
    return problem.replace(free | {"limits.rms_gradient": rms_gradient})


def compare(problem: bcp.Problem, folder: Path) -> Iterator[tuple[str, bcp.Result]]:
    best = bcp.solve(problem, output=folder / "optimised", overwrite=True)
    yield "optimised", best

    amplitudes = np.column_stack(list(best.amplitudes.values()))
    with bcp.ReducedCost(problem) as cost:
        chosen = {
            name: min(
                (one * np.linalg.norm(amplitudes) / np.linalg.norm(one) for one in family),
                key=cost.value,
            )
            for name, family in plain_schedules(len(amplitudes)).items()
        }
    unbounded = {f"actuator.{k}.range": None for k in range(2)}
    for name, schedule in [*chosen.items(), ("at rest", 0 * amplitudes)]:
        plain = problem.replace(unbounded | {"control.initial": schedule, "solver.check": "off"})
        yield name, bcp.solve(plain, simulate=True)

    free = free_field(problem, best.summary["effort"]["rms_gradient"])
    yield "free field", bcp.solve(free, output=folder / "free", overwrite=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", type=Path)
    parser.add_argument("-o", "--output", type=Path, help="default: results/NAME")
    arguments = parser.parse_args()
    folder = arguments.output or Path("results", arguments.problem.stem)
    print("| schedule | effort | rms gradient | final variance | status | check |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, result in compare(bcp.load_problem(arguments.problem), folder):
        summary = result.summary
        figures = summary["cost"]["control"], summary["effort"]["rms_gradient"]
        cells = [f"{figure:.3g}" for figure in (*figures, summary["quantities"]["unmixed"])]
        print(
            "|",
            " | ".join([name, *cells, result.status, summary["check"]["verdict"]]),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
