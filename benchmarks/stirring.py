"""Error against time for a cost and its gradient, in a closed and in a periodic box."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import measure, table

GOALS = 5e-3, 1e-3
ROUNDS = {"closed": 3, "periodic": 1}  # only the first is a close race
REFERENCE = {"closed": (80, 600), "periodic": (160, 600)}
OURS, JAX = "ours, degree 2", "JAX, Fourier"
# Each solver's function, and its grids as 1/h and steps, in the proportion that suits it.
SOLVERS = {
    "closed": {
        OURS: ("ours.stirring", [(36, 40), (44, 56), (72, 120)], 2),
        "ours, degree 1": ("ours.stirring", [(56, 36), (72, 48), (160, 120)], 1),
        JAX: ("fourier.stirring", [(32, 120), (36, 135), (40, 150), (48, 180)]),
        "plain DOLFINx": ("plain_stirring.stirring", [(36, 100), (44, 140), (68, 280)]),
        "dolfinx-adjoint": ("taped.stirring", [(36, 100), (44, 140)]),
    },
    "periodic": {
        OURS: ("ours.stirring", [(88, 72), (96, 84), (160, 180)], 2),
        "ours, degree 1": ("ours.stirring", [(176, 60), (224, 76)], 1),
        JAX: ("fourier.stirring", [(24, 32), (32, 44), (40, 56), (56, 76)]),
    },
}


def main() -> None:
    rows, summary = [], []
    for box, solvers in SOLVERS.items():
        with tempfile.TemporaryDirectory() as folder:
            reference = str(Path(folder, "reference.npy"))
            measure("fourier.save_reference", box, *REFERENCE[box], reference)
            rounds = [  # in turns, since a machine's speed drifts
                {
                    name: measure(function, box, reference, *arguments)
                    for name, (function, *arguments) in solvers.items()
                }
                for _ in range(ROUNDS[box])
            ]
        runs = {name: np.min([run[name] for run in rounds], axis=0).tolist() for name in solvers}
        for name, results in runs.items():
            for (side, steps), (error, seconds) in zip(solvers[name][1], results, strict=True):
                rows.append([box, name, f"1/{side}", steps, f"{error:.1e}", seconds])
            summary.append([box, name])
            for goal in GOALS:
                seconds, ours = _time_to(goal, results), _time_to(goal, runs[OURS])
                summary[-1] += [seconds, seconds / ours] if seconds and ours else ["", ""]
    columns = (text for goal in GOALS for text in (f"to {goal:.0e}, s", "/ ours"))
    table(["box", "solver", *columns], summary)
    table(["box", "solver", "h", "steps", "error", "cost and gradient, s"], rows)


def _time_to(goal: float, results: list[list[float]]) -> float | None:
    """Interpolated on logarithmic axes between two measured grids; never extrapolated."""
    errors, seconds = np.log(sorted(results)).T
    is_between = errors[0] <= np.log(goal) <= errors[-1]
    return float(np.exp(np.interp(np.log(goal), errors, seconds))) if is_between else None
