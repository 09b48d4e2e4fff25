"""The candidates for the damped scheme, on the Fourier modes of advection and diffusion."""

import numpy as np

from bcp_dolfinx.engine.rules import RULES
from benchmarks.harness import table


def substeps(name):
    rule = RULES[name]
    return lambda z: np.prod([1 + h * z / (1 - rule.implicitness * z) for h in rule.lengths], 0)


def sdirk(gamma, order, stages):
    """Its numerator is the start of the series of (1 - γ z)^stages exp(z)."""
    denominator = np.polynomial.Polynomial([1, -gamma]) ** stages
    series = np.polynomial.Polynomial(1 / np.cumprod([1, *range(1, order + 1)]))
    numerator = (denominator * series).cutdeg(stages - 1)
    return lambda z: numerator(z) / denominator(z)


CANDIDATES = {
    "Crank-Nicolson": (1, substeps("crank-nicolson")),
    "SDIRK, order 2, γ = 0.293": (2, sdirk(1 - 0.5**0.5, 2, 2)),
    "SDIRK, order 2, γ = 1.707": (2, sdirk(1 + 0.5**0.5, 2, 2)),
    "SDIRK, order 3, γ = 0.436": (3, sdirk(0.4358665215, 3, 3)),
    "SDIRK, order 4, γ = 0.25": (5, sdirk(0.25, 4, 5)),
    "`damped`": (3, substeps("damped")),
}


def main():
    stiff, rows = -np.logspace(-2, 8, 2000), []
    for name, (solves, factor) in CANDIDATES.items():
        errors = [abs(factor(2j * np.pi * solves / n) ** (n // solves) - 1) for n in (30, 120)]
        figures = [f"{min(factor(stiff).min(), 0):.2f}", *(f"{error:.1e}" for error in errors)]
        rows.append([name, solves, *figures])
    table(["scheme", "solves a step", "least factor", "error, 30 solves", "120 solves"], rows)
