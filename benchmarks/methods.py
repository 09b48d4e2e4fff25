"""Every optimiser on unlike problems. BCP_BENCHMARK_FILES may list more problem files."""

import os
from pathlib import Path
from typing import Any

from benchmarks.harness import ROOT, check_agreement, measure, table

METHODS = {
    "auto": {"solver.method": "auto", "solver.preconditioner": "auto"},
    "cg": {"solver.method": "cg"},
    "plain L-BFGS": {"solver.method": "lbfgs", "solver.preconditioner": "off"},
    "preconditioned L-BFGS": {"solver.method": "lbfgs", "solver.preconditioner": "on"},
    "Gauss-Newton": {"solver.method": "gauss-newton", "solver.preconditioner": "auto"},
}
CASES = {
    "channel": ("channel", []),
    "drift": ("drift", []),
    "Example 1, level 6": ("example1", []),
    "Example 2, level 5": ("example2", [5]),
    "blob": ("blob", []),
    "cube": ("cube", []),
    "tank": (str(ROOT / "demos" / "tank.toml"), []),
}


def main() -> None:
    files = filter(None, os.environ.get("BCP_BENCHMARK_FILES", "").split(os.pathsep))
    cases = CASES | {Path(file).stem: (str(Path(file).absolute()), []) for file in files}
    table(["problem", *METHODS, "auto / best"], (_compare(*case) for case in cases.items()))

    rows = []
    for level, weight in [(4, 1e6), (5, 1e6), (6, 1e6), (5, 1e2), (5, 1e4), (5, 1e8)]:
        case = "ours.solved_warm", "example2", [level, weight]
        auto = measure(*case, METHODS["auto"])
        row = [level, f"{weight:.0e}", f"{auto['cost']['total']:.4f}", _describe(auto), "", ""]
        if weight == 1e6 and level < 6:  # cg would take minutes
            cg = measure(*case, METHODS["cg"])
            check_agreement("optima", [auto["cost"]["total"], cg["cost"]["total"]], 1e-5)
            row[-2:] = _describe(cg), cg["seconds"]["optimise"] / auto["seconds"]["optimise"]
        rows.append(row)
    table(["level", "α1", "J", "auto", "cg", "time ratio"], rows)


def _compare(label: str, case: tuple[str, list[object]]) -> list[object]:
    runs = [measure("ours.solved_warm", *case, method) for method in METHODS.values()]
    best = min(run["seconds"]["optimise"] for run in runs if run["status"] == "converged")
    return [label, *map(_describe, runs), runs[0]["seconds"]["optimise"] / best]


def _describe(run: dict[str, Any]) -> str:
    note = "" if run["status"] == "converged" else f" ({run['status']})"
    return f"{run['sweeps']}, {run['seconds']['optimise']:.2f} s{note}"
