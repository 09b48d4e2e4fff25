"""Round shapes against their known figures, and adaptive against uniform refinement."""

import math
import time

import bcp_dolfinx as bcp
from benchmarks import round_problems as problems
from benchmarks.harness import table

_ACCURACY = 1e-3
# With the quantity's value from adaptive runs to 1e-5 or less, and the uniform refinements to try.
_ADAPTED = {
    "L-shaped plate": (problems.l_plate, 0.3908505, 3),
    "Hemker's disc": (problems.hemker, -2.006815, 2),
    "wall to wall, Pe = 1e4": (problems.wall_to_wall, 5.173138, 2),
}


def main() -> None:
    discs = (problems.heated_disc().replace({"mesh.refine": count}) for count in range(3))
    runs = [problems.simulated(disc).summary for disc in discs]
    table(
        ["heated disc, nodes", "error"],
        ([run["mesh"]["nodes"], run["quantities"]["heat"] / (math.pi / 8) - 1] for run in runs),
    )
    pressures = problems.figures(problems.cylinder_in_channel(0.02))
    known = {
        "Schäfer and Turek": (pressures["front"] - pressures["back"], 0.117520),
        "Graetz, fixed temperature": (problems.nusselt_at_fixed_temperature(), 3.656793),
        "Graetz, fixed flux": (problems.nusselt_at_fixed_flux(), 48 / 11),
        "Taylor and Aris": (problems.taylor_aris(20), 1 + 20**2 / 48),
    }
    table(
        ["problem", "found", "error"],
        ([name, f"{found:.6g}", found / true - 1] for name, (found, true) in known.items()),
    )
    rows = (row for name in _ADAPTED for row in _compared(name))
    table(["problem", "refinement", "nodes", "error", "estimate", "CPU s"], rows)


def _compared(name: str) -> list[list[object]]:
    """The finer uniform run is timed with its check, where that is accurate enough to matter."""
    make, true, most = _ADAPTED[name]
    variants: dict[str, dict[str, object]] = {
        "adaptive": {"solver.accuracy": _ACCURACY, "solver.refinement": "adaptive"},
        f"uniform, {most - 1}": {"mesh.refine": most - 1, "solver.check": "off"},
        f"uniform, {most}": {"mesh.refine": most, "solver.check": "off" if true < 0 else "on"},
    }
    bcp.solve(problem := make(), simulate=True)  # compiles the forms
    rows: list[list[object]] = []
    for label, keys in variants.items():
        start, has_goal = time.process_time(), problem.quantity[0].goal is not None
        summary = bcp.solve(problem.replace(keys), simulate=not has_goal).summary
        found = [summary["mesh"]["nodes"], abs(summary["quantities"]["heat"] / true - 1)]
        seconds = time.process_time() - start
        rows.append([name, label, *found, summary.get("estimated_error", ""), seconds])
    return rows
