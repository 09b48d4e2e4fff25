"""Admissible controls made from formulas, from an earlier result, or from nothing."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.discrete.assembled import DiscreteProblem
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.parallel.series import Series
from bcp_dolfinx.problem import EarlierResult

type StepFlow = Callable[[int], Floats]
"""The (n, d) velocity at this rank's vertices in a step."""

# A mesh of a few cells may admit no flow. Of waves of height one, only rounding is then left.
_NO_FLOW = 1e-6


def initial_control(discrete: DiscreteProblem) -> Series:
    control, objective = discrete.problem.control, discrete.objective
    with discrete.grid.ranks.watch.together():
        if isinstance(control.initial, EarlierResult):
            dual = _integrated(discrete, _earlier_flow(discrete, control.initial.path))
        elif control.initial is not None:
            components = [
                discrete.sampler.at(field, discrete.part.points) for field in control.initial
            ]
            times = _sample_times(discrete)
            dual = _integrated(
                discrete, lambda step: np.column_stack([part(times(step)) for part in components])
            )
    start = objective.pool.zeros() if control.initial is None else objective.riesz(dual)
    if control.perturbation:
        objective.combine((1.0, start), (control.perturbation, swirl(discrete)), out=start)
    return start


def swirl(discrete: DiscreteProblem, seed: int = 0) -> Series:
    """A smooth admissible flow with no symmetry and top speed one, the same on any layout."""
    low, high = discrete.levels.coarse.bounds
    d, times = len(low), _sample_times(discrete)
    x = (discrete.part.points - low) / (high - low)
    random = np.random.RandomState(seed)  # its stream never changes with NumPy's version
    waves = [
        np.cos(x @ random.uniform(-6, 6, (d, d)) + random.uniform(0, 2 * np.pi, d))
        for _ in range(3)
    ]

    def flow(step: int) -> Floats:
        phase = np.pi * times(step) / discrete.timeline.end
        return np.asarray(waves[0] + np.cos(phase) * waves[1] + np.sin(phase) * waves[2])

    result = discrete.objective.riesz(_integrated(discrete, flow))
    speed = discrete.objective.stability.top_speed(discrete.objective.flow(result))
    return discrete.objective.combine((1 / speed if speed > _NO_FLOW else 0.0, result), out=result)


def _sample_times(discrete: DiscreteProblem) -> Callable[[int], float]:
    return lambda step: discrete.timeline.time(step - 1 + discrete.scheme.centre)


def _integrated(discrete: DiscreteProblem, flow: StepFlow) -> Series:
    """The dual series whose projection is the admissible control nearest to `flow`."""
    timeline, dual = discrete.timeline, discrete.objective.pool.zeros()
    for step in timeline.steps:
        row = timeline.row_of(step)
        with dual.edit(slice(row, row + 1)) as out, discrete.space.adding_to(out[0]) as nodal:
            nodal += timeline.dt * (discrete.operators.mass @ flow(step)).ravel()
    return dual


def locate_earlier(folder: Path, points: Floats, end: float) -> tuple[SavedRun, Indices, Floats]:
    """A result that suits this problem, and the vertices and weights that interpolate it."""
    from bcp_dolfinx.meshing.sampling import locate_covered

    try:
        run = SavedRun(folder)
        if run.points.shape[1] != points.shape[1]:
            raise InputError(f"{folder} holds a {run.points.shape[1]}D result")
        if not np.isclose(saved_end := run.catalogue.timeline.end, end, rtol=1e-9, atol=0):
            raise InputError(f"{folder} ends at t = {saved_end:g}, not at {end:g}")
        cells, weights, _ = locate_covered(run.points, run.cells, points, str(folder))
    except InputError as error:
        raise InputError(f"control.initial.result: {error}") from error
    return run, run.cells[cells], weights


def _earlier_flow(discrete: DiscreteProblem, folder: Path) -> StepFlow:
    """The saved control, interpolated in space and averaged over each step."""
    timeline = discrete.timeline
    run, corners, weights = locate_earlier(folder, discrete.part.points, timeline.end)
    saved = run.catalogue.timeline
    ends = saved.interval_ends * timeline.count  # in whole numbers, so that overlaps are exact

    def flow(step: int) -> Floats:
        shares = np.diff(ends.clip((step - 1) * saved.count, step * saved.count)) / saved.count
        mean = np.zeros(run.points.shape)
        for interval in np.flatnonzero(shares).tolist():
            mean += shares[interval] * run.control(interval)
        return np.asarray(np.einsum("ik,ika->ia", weights, mean[corners]))

    return flow
