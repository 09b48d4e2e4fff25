"""The time to the optimal Nusselt number between no-slip plates, with both degrees."""

from benchmarks.harness import measure, table

NUSSELT = 2.511174
"""At Pe = 100 in the unit square, by a spectral method."""
GOAL = 2e-4
CELLS = {2: (8, 10, 12, 14, 16, 20), 1: (16, 32, 64, 72, 80)}


def main() -> None:
    rows, first = [], {}
    for degree, ladder in CELLS.items():
        for cells in ladder:
            run = measure("ours.timed", "layer", [cells, degree], {}, 9 if cells <= 32 else 3)
            error = abs(-run["cost"]["total"] / NUSSELT - 1)
            rows.append([degree, run["mesh"]["vertices"], f"{error:.1e}", run["whole"]])
            if error <= GOAL:
                first[degree] = run["whole"]
                break
    if len(first) == 2:
        rows.append([f"1 / 2, at {GOAL:.0e}", "", "", first[1] / first[2]])
    table(["degree", "nodes", "error of Nu", "whole solve, s"], rows)
