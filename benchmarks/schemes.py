"""A Crank-Nicolson sweep against a semi-implicit one, at h = 1/64."""

from benchmarks.harness import measure, table
from benchmarks.problems import ROTATION

CASES = {
    "rotating Gaussian, ν = 2e-3, open": ("gaussian", [], {}),
    "tank, ν = 5e-3, slip walls": ("tank", [], {}),
    "Example 2, ν = 1, open": ("example2", [6], {"control.initial": ROTATION}),
}


def main() -> None:
    rows = []
    for label, case in CASES.items():
        run = measure("ours.sweeps", *case)
        explicit, implicit = 1e6 * run["semi-implicit"], 1e6 * run["crank-nicolson"]
        petsc = 1e6 * measure("ours.without_block_factor", *case)["crank-nicolson"]
        rows.append([label, explicit, implicit, run["iterations"], petsc])
    header = ["problem", "semi-implicit, µs", "Crank-Nicolson", "iterations", "without block ILU"]
    table(header, rows)
