"""What is left to gain when a demo or a template stops: each is resumed with a tight tolerance."""

import tempfile
from pathlib import Path

from bcp_dolfinx import load_problem, solve
from benchmarks.harness import ROOT, measure, table

TIGHT, FURTHER = 1e-12, 300
HEAD = ["problem", "status", "`optimum` doubt", "iterations", "further ones", "gain"]


def files() -> list[Path]:
    folders = ROOT / "demos", ROOT / "bcp_dolfinx" / "templates"
    return [path for folder in folders for path in sorted(folder.glob("*.toml"))]


def resumed(path: str) -> list[object]:
    """A row of the table. The gain is a share of the cost at which the first run stopped."""
    problem = load_problem(path, {"solver.check": "off"})
    with tempfile.TemporaryDirectory() as folder:
        first = solve(problem, output=folder)
        done = first.summary["iterations"]
        is_doubted = "optimum" in first.summary["check"]["doubts"]
        tight = {"solver.tolerance": TIGHT, "solver.max_iterations": done + FURTHER}
        last = solve(problem.replace(tight), output=folder, resume=True)
    name, gain = "/".join(Path(path).parts[-2:]), (first.cost - last.cost) / abs(first.cost)
    further = last.summary["iterations"] - done
    return [name, first.status, "yes" if is_doubted else "no", done, further, f"{gain:.3%}"]


def main() -> None:
    table(HEAD, (measure("optima.resumed", str(path)) for path in files()))
