"""How time grows with the mesh, in 2D and 3D, and what that predicts for many ranks."""

import math
from typing import Any

from bcp_dolfinx.model.planning.sizes import Sizes
from benchmarks.harness import measure, table

# Assumed, since one machine cannot show them: a network's seconds for a message and for a number,
# dense multiply-adds a second, and the iterations of a solve with the mass matrix.
LATENCY, PER_NUMBER, DENSE_RATE, MASS_ITERATIONS = 3e-6, 8 / 1e9, 4e9, 30
LARGE_CELLS, LARGE_STEPS = 128, 64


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
    header = ["ranks", "vertices a rank", "predicted iteration, s", "efficiency"]
    table(header, predictions_in_3d(run, 2, 4))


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


def predictions_in_3d(run: dict[str, Any], ranks: int, steps: int) -> list[list[object]]:
    """Multigrid, with all ranks in space. Its counts grow by 3 as the cells are halved."""
    measured, vertices = run["mesh"]["vertices"], (2 * LARGE_CELLS + 1) ** 3
    cycles = run["max_state_iterations"] + math.log2(vertices / measured)
    per_vertex = run["iteration_seconds"] * ranks / (measured * steps)
    work = per_vertex * cycles / run["max_state_iterations"] * vertices * LARGE_STEPS
    levels, outer = math.log(vertices, 8), run["max_projection_iterations"]

    def seconds(space: int) -> float:
        faces = 6 * (vertices / space) ** (2 / 3) * PER_NUMBER
        sums = 3 * LATENCY * math.log2(space)
        cycle = 6 * (levels * 6 * LATENCY + 4 / 3 * faces) + sums
        mass = 3 * MASS_ITERATIONS * (6 * LATENCY + faces + sums)
        return work / space + LARGE_STEPS * ((3 + outer) * cycles * cycle + outer * mass)

    counts = (32, 128, 512, 1024)
    return [[n, vertices // n, seconds(n), f"{work / n / seconds(n):.0%}"] for n in counts]
