"""The spectral basis against a Fourier solver in JAX: a cost and its gradient, on one core."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import bcp_dolfinx as bcp
from bcp_dolfinx.spectral.box import Axis
from benchmarks import boxes
from benchmarks.harness import best_time, measure, table
from benchmarks.problems import stirred

INTERVALS, STEPS = 8, 32
# Points along a side, and the rival's steps, which are near the fewest that are stable.
GRIDS = {
    "periodic": [(40, 56), (64, 88), (128, 176), (256, 352)],
    "closed": [(40, 152), (64, 240)],
}
SMALLER = 32, 36, 48
REFERENCE = {"periodic": (192, INTERVALS, 1200), "closed": (96, INTERVALS, 1000)}


def main() -> None:
    rows = []
    for box, grids in GRIDS.items():
        with tempfile.TemporaryDirectory() as folder:
            reference = str(Path(folder, "reference.npy"))
            measure("spectral_rival.save_reference", box, *REFERENCE[box], reference)
            sides = sorted({*SMALLER, *(side for side, _ in grids)})
            ours = dict(
                zip(sides, measure("spectral.stirring", box, reference, sides), strict=True)
            )
            theirs = measure("spectral_rival.stirring", box, reference, INTERVALS, grids)
        for (side, _), (their_error, their_seconds) in zip(grids, theirs, strict=True):
            error, seconds = ours[side]
            rows.append([box, f"{side}²", f"{error:.1e}", f"{their_error:.1e}"])
            rows[-1] += [seconds, their_seconds, their_seconds / seconds]
            enough = [(time, n) for n, (miss, time) in ours.items() if miss <= their_error]
            rows[-1] += (
                [f"{min(enough)[1]}²", their_seconds / min(enough)[0]] if enough else ["", ""]
            )
    columns = ["error", "JAX's", "seconds", "JAX's", "lead", "as accurate on", "lead there"]
    table(["box", "points", *columns], rows)
    header = ["nodes on an axis", "matrix product, µs", "FFT, µs", "between walls", "FFT"]
    table(header, measure("spectral.transforms"))


def stirring(box: str, reference: str, sides: list[int]) -> list[list[float]]:
    """The error at the end, and the seconds that `ReducedCost` takes for a value and a gradient."""

    def one(side: int) -> list[float]:
        duration = boxes.END[box] / INTERVALS
        middle = f"(floor(t/{duration}) + 0.5)*{duration}"
        flow = [
            f"cos(pi*{middle})*({a}) + sin(pi*{middle})*({b})"
            for a, b in zip(*boxes.MODES[box], strict=True)
        ]
        keys = {"mesh.basis": "spectral", "control.intervals": INTERVALS, "control.initial": flow}
        problem = stirred(box, side, STEPS, 2).replace(keys | {"solver.check": "off"})
        run = bcp.solve(problem, simulate=True)
        error = boxes.error(box, reference, run.points[::7], run.values("state")[::7])
        with bcp.ReducedCost(problem) as cost:
            v = cost.initial()

            def both() -> None:
                v[:] *= 1 + 1e-9  # or the last evaluation would be reused
                cost.value(v), cost.gradient(v)

            return [error, best_time(both, 2 + 400 // side)]

    return [one(side) for side in sides]


def transforms() -> list[list[object]]:
    """Of a square grid along both axes, which sets `box.LONGEST_PRODUCT`."""

    def both(axis: Axis, by_fft: bool, grid: np.ndarray) -> None:
        for k in (-2, -1):
            (axis.by_fft if by_fft else axis.by_product)(grid, k, False, False)

    rows: list[list[object]] = []
    for gaps in (32, 64, 128, 192, 256, 384, 512):
        rows.append([gaps])
        for axis in (Axis(0, 1, gaps, True), Axis(0, 1, gaps, False)):
            grid = np.ones((1, axis.nodes, axis.nodes))
            rows[-1] += [
                1e6 * best_time(partial(both, axis, way, grid), 9) for way in (False, True)
            ]
    return rows
