"""Newton's method, damped by Deuflhard's test, and a way to its start for steady problems."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import SolverError

_TOLERANCE = 1e-12
_ROUNDING = 1e-8
_MOST_ITERATIONS = 60
_SHORTEST = 1e-4
# While corrections shrink this fast, the old factor serves.
_CONTRACTION = 0.02

_MOST_PSEUDO_STEPS = 200
_NEAR = 1e-2
_OUTPACE = 1.5
# A pseudo-step counts as linear while its second correction is at most this share of the first.
_LINEAR = 0.4


class System(NamedTuple):
    """An equation F(x) = 0 on a distributed mesh. All its functions are collective."""

    defect: Callable[[Floats], Floats]
    """-F(x), dual."""
    linearise: Callable[[Floats, float], None]
    """Make `solve` invert the Jacobian at x, plus a multiple of the storage matrix."""
    solve: Callable[[Floats], Floats]
    total: Callable[[Floats], float | Floats]
    """The sum over ranks."""

    def norm(self, x: Floats) -> float:
        return float(np.sqrt(self.total(x @ x)))

    def correction(self, defect: Floats) -> Floats:
        """NaN where there is none: a trial may overflow, or meet a singular Jacobian."""
        try:
            return self.solve(defect) if np.isfinite(self.norm(defect)) else defect * np.nan
        except SolverError:
            return defect * np.nan


def newton(system: System, x: Floats) -> Floats:
    """The root near x, or NaN."""
    step, norm = None, system.norm
    defect = system.defect(x)
    for _ in range(_MOST_ITERATIONS):
        if step is None:
            system.linearise(x, 0.0)
            step = system.correction(defect)
        size, scale, length = norm(step), norm(x), 1.0
        if size <= _TOLERANCE * scale or not np.isfinite(size):
            return x + step
        while True:
            following = system.correction(defect := system.defect(trial := x + length * step))
            if (left := norm(following)) <= size * (1 - length / 4):
                break
            if size <= _ROUNDING * scale:
                return x + step
            if (length := length / 2) < _SHORTEST:
                return x + np.nan
        x, step = trial, following if left < _CONTRACTION * size else None
    return x + np.nan


class Evolution(Protocol):
    """What a steady problem would have of time. Collective."""

    slowest_rate: float

    def stored(self, change: Floats) -> Floats: ...

    def growth(self, x: Floats) -> float:
        """The highest rate at which sources anywhere amplify a change of x."""


def settled(system: System, evolution: Evolution, x: Floats) -> Floats:
    """Near the steady state to which x evolves, by implicit steps of lengths 1/rate.

    Newton's method alone may find an unstable root or, for radiation from 0 K, no step at all.
    """
    defect, rate, is_near = system.defect(x), evolution.slowest_rate, False
    for _ in range(_MOST_PSEUDO_STEPS):
        if not 0 < system.norm(defect) < np.inf:
            break
        rate = rate if is_near else max(rate, _OUTPACE * evolution.growth(x))
        system.linearise(x, rate)
        step = system.correction(defect)
        size, inertia = system.norm(step), rate * evolution.stored(step)
        if size <= _ROUNDING * system.norm(x):
            break
        following = system.defect(x + step)
        bend = system.norm(system.correction(following - inertia)) / size
        # A step so long that it runs against a growing mode does negative work.
        work, stored_work = system.total(step @ defect), system.total(step @ inertia)
        if not (bend < _LINEAR and work > stored_work / 4):
            rate *= 4
            continue
        x, defect, is_near = x + step, following, size < _NEAR * system.norm(x)
        if is_near and stored_work < _NEAR * work:
            break
        if work > 0.75 * stored_work:
            rate /= 1.5 if bend > _LINEAR / 3 else 4 if bend > _LINEAR / 20 else 30
    return x
