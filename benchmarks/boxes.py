"""The two stirring tests, for every solver: y(T) under u = Σ profile(t) mode(x, y)."""

import numpy as np

from bcp_dolfinx.arrays import Floats

DIFFUSION = 1e-3
END = {"closed": 2.0, "periodic": 1.0}
PERIOD = {"closed": 2.0, "periodic": 1.0}
"""A Fourier solver sees the closed box mirrored."""
INITIAL = {"closed": "cos(pi*x)", "periodic": "sin(2*pi*x)"}
MODES = {
    "closed": [
        ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"],
        ["0.5*sin(2*pi*x)*cos(pi*y)", "-cos(2*pi*x)*sin(pi*y)"],
    ],
    "periodic": [["sin(2*pi*y)", "0*x"], ["0*x", "sin(2*pi*x)"]],
}
"""Their profiles are cos πt and sin πt."""


def sampled(formula: str, x: Floats, y: Floats) -> Floats:
    return eval(formula, {"sin": np.sin, "cos": np.cos, "pi": np.pi, "x": x, "y": y})


def modes_at(box: str, x: Floats, y: Floats) -> Floats:
    return np.array([[sampled(part, x, y) for part in mode] for mode in MODES[box]])


def error(box: str, reference: str, points: Floats, values: Floats) -> float:
    """The relative root mean square at a solver's own nodes, against saved Fourier coefficients."""
    spectrum = np.load(reference)
    numbers = 2 * np.pi * np.fft.fftfreq(len(spectrum), PERIOD[box] / len(spectrum))
    along_x, along_y = (np.exp(1j * np.outer(points[:, k], numbers)) for k in range(2))
    exact = ((along_x @ spectrum) * along_y).sum(axis=1).real
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))
