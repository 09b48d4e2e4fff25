"""Steady convection beside published figures, each from a plain problem."""

from collections.abc import Iterator

from benchmarks.harness import table

CAVITY = [(1e3, 16, 1.118), (1e4, 16, 2.243), (1e5, 24, 4.519), (1e6, 48, 8.800)]
"""Ra, cells, and the Nusselt number of de Vahl Davis (1983)."""
LAYER = [(1e4, 16, 4.884409), (1e5, 16, 10.534095), (1e6, 32, 21.972465)]
"""Likewise for cases 1a to 1c of Blankenbach et al. (1989)."""


def main() -> None:
    table(["case", "Ra", "cells", "Nu", "published", "difference"], _rows())


def _rows() -> Iterator[list[object]]:
    from bcp_dolfinx import solve
    from tests.helpers.coupled_problems import convecting_layer, heated_cavity

    cases = ("de Vahl Davis", heated_cavity, CAVITY), ("Blankenbach", convecting_layer, LAYER)
    for name, pose, figures in cases:
        for rayleigh, cells, published in figures:
            problem = pose(rayleigh, cells).replace({"solver.check": "off"})
            found = solve(problem, simulate=True).summary["quantities"]["Nu"]
            error = f"{found / published - 1:+.2%}"
            yield [name, f"{rayleigh:.0e}", cells, f"{found:.4f}", f"{published:.4f}", error]
