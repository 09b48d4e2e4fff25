"""Peak memory against its estimate, under a budget, and across ranks."""

from benchmarks.harness import ROOT, command_line, measure, settings, table

BUDGET = 400
LONG = {"time.steps": 1280}
CG, AUTO = {"solver.method": "cg"}, {"solver.method": "auto"}
QUADRATIC = {"mesh.degree": 2, "time.scheme": "crank-nicolson", "solver.max_iterations": 20}
ESTIMATES = {
    "Example 1, level 7": ("example1", [7], {"solver.max_iterations": 3}),
    "Example 2, level 6, auto": ("example2", [6], AUTO),
    "Example 2, level 6, auto, degree 2": ("example2", [6], AUTO | QUADRATIC),
    "Example 2, level 7, cg": ("example2", [7], CG | {"solver.max_iterations": 3}),
    "tank": ("tank", [], {"time.scheme": "crank-nicolson", "solver.max_iterations": 15}),
    "cube, 35,937 vertices": ("cube", [16], {"solver.max_iterations": 12}),
}


def main() -> None:
    under_a_budget()
    estimates()
    in_space()


def under_a_budget() -> None:
    rows, first = [], None
    for overrides in ({"solver.memory_mb": BUDGET}, LONG, LONG | {"solver.memory_mb": BUDGET}):
        run = measure("ours.saved", "example2", [6], overrides | {"solver.max_iterations": 9})
        strategy, steps = run["plan"], overrides.get("time.steps", 128)
        savings = {
            "data on demand": not strategy["store_data"],
            "vectors on disk": strategy["vectors_in_memory"] is not None,
            "checkpoints": strategy["segment"] < steps,
        }
        per_step = 1e6 * run["iteration_seconds"] / steps
        first = first or per_step
        used = ", ".join(name for name, active in savings.items() if active)
        memory = (
            overrides.get("solver.memory_mb", "none"),
            run["peak_memory_mb"],
            run["estimate_mb"],
        )
        rows.append([steps, *memory, used or "none", per_step, per_step / first])
    header = ["steps", "budget, MB", "peak", "estimate", "savings", "µs a step", "ratio"]
    table(header, rows)


def estimates() -> None:
    runs = ((label, measure("ours.saved", *case)) for label, case in ESTIMATES.items())
    sizes = ((label, run["peak_memory_mb"], run["estimate_mb"]) for label, run in runs)
    table(
        ["problem", "peak, MB", "estimate, MB", "error"],
        ([label, peak, estimate, f"{estimate / peak - 1:+.0%}"] for label, peak, estimate in sizes),
    )
    table(
        ["time groups", "states per rank at level 7, MB"],
        ([k, measure("ours.trajectory_bytes", 7, k, ranks=k) / 2**20] for k in (1, 2, 4, 8)),
    )


def in_space() -> None:
    """One iteration with multigrid, output included. The bare process solves a tiny problem."""

    def peak(cells: int, ranks: int) -> float:
        keys = {"mesh.cells": [cells] * 2, "time.steps": 2, "time.end": 0.002} | CG
        keys |= {"solver.linear": "iterative", "solver.max_iterations": 1, "solver.check": "off"}
        words = ROOT / "tests/problems/channel.toml", "--time-groups", 1, "--no-plots"
        return command_line(*words, *settings(keys), ranks=ranks)["peak_memory_mb"]

    bare, one, eight = peak(4, 1), peak(600, 1), peak(600, 8)
    table(
        ["bare process, MB", "1.44 million vertices, one rank", "largest of 8", "ratio above bare"],
        [[bare, one, eight, (eight - bare) / (one - bare)]],
    )
