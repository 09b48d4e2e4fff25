"""The changes of method and grid that end the doubts, and take no figure further from its limit.

A cure of one fault may uncover another: two errors cancelled, or stabilisation smears what
oscillated. So a change of method is tried on the run's control, and the errors that it leaves are
estimated by Richardson extrapolation. The grid is refined if they are no smaller than the run's.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.doubt import SEEN, TOLERANCE, Cure, joined, only
from bcp_dolfinx.check.finer import Finer
from bcp_dolfinx.check.jumps import data_with_jumps
from bcp_dolfinx.check.refinement import Comparison
from bcp_dolfinx.check.replay import Outcome

# Below this roughness the state is resolved, so that a higher degree gains more than more cells.
_SMOOTH = 0.08
# An error below this share of a figure's scale is not worth a finer grid.
_NEGLIGIBLE = 0.0075
# An optimiser finds the errors of the new grid too, so its control must show this much gain.
_MARGIN = 0.5
_MOST_HALVINGS = {"space": 2, "time": 3}

type Replay = Callable[[Finer], Outcome | None]
"""None if it cannot be afforded, or fails."""


class _Method(NamedTuple):
    """How far each figure is from the run's, in its scale, under one method of solution."""

    start: Floats
    """On the run's own grid."""
    time: Floats
    """Its further move when the steps are halved."""
    space: Floats
    """And then, when the cells are."""
    order: int
    """In time."""

    @property
    def error(self) -> Floats:
        """From `start` to the limit. That of the cells is taken to be of second order."""
        return np.asarray(self.space / SEEN + self.time / (1 - 0.5**self.order))

    def refined(self, halvings: int, more_steps: float) -> "_Method":
        """With the moves that a finer grid is expected to have."""
        return self._replace(
            space=self.space / 4**halvings, time=self.time / more_steps**self.order
        )


def complete(comparison: Comparison, known: Cure, replay: Replay) -> Cure:
    """What the other doubts advise is `known`, and is part of the result. Collective."""
    if not known and comparison.change <= comparison.tolerance:
        return {}
    problem, baseline = comparison.problem, comparison.baseline
    known = joined(baseline.data, known)
    order = 1 if problem.time.scheme == "semi-implicit" else 2
    if (found := comparison.stages) is None:  # either axis may account for all of the move
        moved = comparison.shifts(comparison.finer)
        own = _Method(np.zeros_like(moved), moved, moved, order)
    else:
        own = _Method(found[0], found[1] - found[0], found[2] - found[1], order)
    cure = joined(known, _grid(comparison, known, own))
    while True:  # which ends, since there are only so many methods
        known = joined(_methods_for(comparison, cure), known)
        cure = joined(known, _grid(comparison, known, _tried(comparison, known, own, replay)))
        if _methods_for(comparison, cure).keys() <= known.keys():
            return cure


def _methods_for(comparison: Comparison, cure: Cure) -> Cure:
    """Those without which the cure's grid would gain little, or lose."""
    problem, baseline, methods = comparison.problem, comparison.baseline, {}
    is_explicit = problem.time.scheme == "semi-implicit" and problem.mesh.basis == "elements"
    # Smaller cells damp less of what explicit steps beyond their limit amplify.
    if is_explicit and "time.scheme" not in cure and (baseline.step_limit or "time.steps" in cure):
        # Crank-Nicolson takes one solve a step, but rings after a sudden change.
        is_calm = problem.time.steps > 1 and baseline.abruptness < TOLERANCE / 2
        methods["time.scheme"] = "crank-nicolson" if is_calm else "damped"
    if only({**cure, **methods}, "refine", "degree", "steps", "scheme"):
        jumps = data_with_jumps(problem)
        methods |= {key: "integrated" for key in jumps if jumps[key] == "nodal"}
    return methods


def _tried(comparison: Comparison, cure: Cure, own: _Method, replay: Replay) -> _Method:
    """The method of the cure, as far as replays can tell. `own` is that of the run's replays."""
    method = only(cure, "data", "scheme", "stabilisation")
    if not (new := method.keys() - comparison.baseline.data.keys()):
        return own

    def shifts(space: bool, time: bool) -> Floats | None:
        outcome = replay(Finer(space, time, method))
        return None if outcome is None else comparison.shifts(outcome)

    is_new, in_time = "time.scheme" in new, not comparison.problem.time.steady
    order = 2 if is_new else own.order
    start = shifts(False, False)
    shorter = shifts(False, True) if in_time and start is not None else start
    if start is None or shorter is None:
        # Untried, a new scheme is taken to end the error of the steps.
        return _Method(own.start + own.time, 0 * own.time, own.space, order) if is_new else own
    # A scheme leaves the error of the cells as it is, unless unstable steps distorted that.
    is_stable = comparison.baseline.step_limit is None and np.isfinite(own.space).all()
    finer = None if new == {"time.scheme"} and is_stable else shifts(True, in_time)
    return _Method(start, shorter - start, own.space if finer is None else finer - shorter, order)


def _grid(comparison: Comparison, known: Cure, method: _Method) -> Cure:
    """The refinement that the method needs, if that of `known` is not enough."""
    mesh, time, baseline = comparison.problem.mesh, comparison.problem.time, comparison.baseline
    present = np.abs(method.start + method.error) * (_MARGIN if baseline.is_optimised else 1)
    allowed = np.fmin(np.fmax(present, _NEGLIGIBLE), comparison.tolerance)
    halvings = known.get("mesh.refine", mesh.refine) - mesh.refine
    cured = method.refined(halvings, known.get("time.steps", time.steps) / time.steps)
    passes = np.abs(cured.space + cured.time) <= comparison.tolerance
    if known and np.all(passes & (np.abs(cured.error) <= allowed)):
        return {}
    excess = {
        axis: float(np.nan_to_num(np.abs(moves) / allowed, nan=math.inf, posinf=math.inf).max())
        for axis, moves in (("time", method.time), ("space", method.space))
    }
    least = min(max(excess.values()), 0.5)
    cure: dict[str, object] = {}
    if excess["space"] >= least:
        cure |= _in_space(comparison, known, excess["space"])
    if excess["time"] >= least and not time.steady:
        cure["time.steps"] = time.steps * 2 ** _halvings("time", excess["time"], 2)
    return cure


def _in_space(comparison: Comparison, known: Cure, excess: float) -> dict[str, object]:
    mesh, is_optimised = comparison.problem.mesh, comparison.baseline.is_optimised
    if mesh.basis == "spectral":
        return {"mesh.refine": mesh.refine + 1}
    # Quadratic elements have their third order only where the data are smooth.
    is_rough = only(known, "data") or data_with_jumps(comparison.problem)
    halvings = _halvings("space", excess, 2 if is_rough else 3)
    if is_optimised and only(known, "stabilisation"):
        # It adds diffusion in proportion to the speed and the cell size, which an optimiser uses.
        halvings = _MOST_HALVINGS["space"]
    elif mesh.degree == 1 and comparison.baseline.roughness < _SMOOTH:
        # The degree adds no nodes, and an optimiser would use their spacing as before.
        halvings = int(is_optimised and excess > 1)
    cure: dict[str, object] = {"mesh.degree": 2} if mesh.degree == 1 else {}
    return cure | ({"mesh.refine": mesh.refine + halvings} if halvings else {})


def _halvings(axis: str, excess: float, order: int) -> int:
    """That bring this axis's part below half of what is allowed."""
    return min(math.ceil(math.log2(min(max(2 * excess, 1.1), 1e9)) / order), _MOST_HALVINGS[axis])
