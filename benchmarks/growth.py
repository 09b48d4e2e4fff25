"""How time grows with the mesh, in 2D and 3D, and what that predicts for many ranks."""

import math

from bcp_dolfinx.planning.sizes import Sizes
from benchmarks.harness import measure, table

# Assumed, since one machine cannot show them: a network's latency, and dense multiply-adds.
LATENCY, DENSE_RATE = 3e-6, 4e9


def main() -> None:
    runs = {level: measure("ours.parts", level, 1, 7 if level < 8 else 2) for level in (5, 6, 7, 8)}
    cost = {level: 1e9 * run["iteration"] / run["unknown_steps"] for level, run in runs.items()}
    table(
        ["level", "sweep, s", "CG iteration, s", "ns per unknown and step", "against level 5"],
        (
            [k, run["sweep"], run["iteration"], cost[k], cost[k] / cost[5]]
            for k, run in runs.items()
        ),
    )
    table(["ranks", "space × time", "predicted iteration, s", "speed-up"], predictions(runs[8], 8))

    overrides = {"solver.max_iterations": 2, "solver.method": "cg", "solver.linear": "iterative"}
    rows = []
    for cells in (8, 16, 32):
        run = measure("ours.solved", "cube", [cells, 4], overrides, ranks=2)
        layout = f"{run['ranks']['space']} × {run['ranks']['time']}"
        counts = run["max_state_iterations"], run["max_projection_iterations"]
        costs = run["iteration_seconds"], run["peak_memory_mb"], run["estimate_mb"]
        rows.append([run["mesh"]["vertices"], layout, *counts, *costs])
    header = ["CG + GAMG iterations", "PCG iterations", "iteration, s", "peak, MB", "estimate, MB"]
    table(["3D vertices", "space × time", *header], rows)


def predictions(run: dict[str, float], level: int) -> list[list[object]]:
    """Three sweeps, which only a split in space shortens, and the rest, which any split does."""
    steps, sizes = 2 ** (level + 1), Sizes(2, (2**level + 1) ** 2, 2 * 4**level)
    sweeps = 3 * run["sweep"]
    rest = run["iteration"] - sweeps

    def seconds(space: int, time: int) -> float:
        interface = sizes.interface(space)
        solve = 3 * LATENCY * math.log2(space) + 2 * interface**2 / space / DENSE_RATE
        messages = LATENCY * (3 * (time - 1) + 6 * math.log2(space * time))
        return sweeps / space + 3 * steps * solve + rest / (space * time) + messages

    rows = []
    for ranks in (2, 8, 32, 128, 1024):
        space = min(ranks, 8)  # what the solver picks at this size
        layout, predicted = f"{space} × {ranks // space}", seconds(space, ranks // space)
        rows.append([ranks, layout, predicted, run["iteration"] / predicted])
    rows.append(["any", "1 × ∞", sweeps, run["iteration"] / sweeps])
    return rows
