"""Example 2 with quadratic elements, against the paper's elements and scheme at level 7."""

from benchmarks.harness import measure, table

AUTO = {"solver.method": "auto"}
QUADRATIC = AUTO | {"mesh.degree": 2, "time.scheme": "crank-nicolson"}
CASES = [("degree 2, Crank-Nicolson", level, QUADRATIC) for level in (4, 5)]
CASES += [("degree 1, semi-implicit", 7, AUTO)]


def main() -> None:
    runs = [measure("ours.timed", "example2", [level], keys, 1) for _, level, keys in CASES]
    rows = []
    for (label, level, _), run in zip(CASES, runs, strict=True):
        ending = "" if run["status"] == "converged" else f" ({run['status']})"
        figures = (
            f"{run['cost']['total']:.4f}",
            run["errors"]["control"],
            f"{run['sweeps']}{ending}",
        )
        rows.append([label, level, *figures, run["whole"], runs[-1]["whole"] / run["whole"]])
    table(["scheme", "level", "J", "control error", "sweeps", "solve, s", "times sooner"], rows)
