"""Newton's method, damped by Deuflhard's test, and two ways to its start for steady problems."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.krylov import NotSolvedError

_TOLERANCE = 1e-12
# Corrections below this share of the solution may be rounding, and then need not shrink.
_NOISE = 1e-8
_MOST_ITERATIONS = 60
_SHORTEST = 1e-4
# While corrections shrink this fast, the old Jacobian serves.
_CONTRACTION = 0.02
_MOST_PSEUDO_STEPS = 200
_NEAR = 1e-2
_OUTPACE = 1.5
# A pseudo-step counts as linear while its second correction is at most this share of the first.
_LINEAR = 0.4
# Continuation ends when it can no longer raise its parameter by this share.
_LEAST_INCREMENT = 0.02
_MOST_STAGES = 60


@dataclass(frozen=True)
class Equations:
    """L x + s N(x) = b, with the continuation parameter s = `share`. All is collective."""

    residual: Callable[[Floats, float], Floats]
    """b - L x - s N(x), dual."""
    set_jacobian: Callable[[Floats, float, float], None]
    """Make `solve` invert the Jacobian at x and s, plus a multiple of the mass matrix."""
    solve: Callable[[Floats], Floats]
    weights: Callable[[Floats], Floats | float]
    """From the sizes of the entries, those that make different fields comparable."""
    total: Callable[[Floats], Floats]
    """The sum over ranks."""
    share: float = 1.0

    def defect(self, x: Floats) -> Floats:
        return self.residual(x, self.share)

    def linearise(self, x: Floats, shift: float = 0.0) -> None:
        self.set_jacobian(x, self.share, shift)

    def norm_near(self, x: Floats, step: Floats) -> Callable[[Floats], float]:
        weights = self.weights(np.maximum(np.abs(x), np.abs(x + step)))
        return lambda v: float(np.sqrt(self.total(np.square(weights * v).sum())))

    def is_finite(self, x: Floats) -> bool:
        return bool(np.isfinite(self.total(x @ x)))

    def correction(self, defect: Floats) -> Floats:
        """NaN where there is none: a trial may overflow, or meet a singular Jacobian."""
        try:
            return self.solve(defect) if self.is_finite(defect) else defect * np.nan
        except NotSolvedError:
            return defect * np.nan


def newton(equations: Equations, x: Floats) -> Floats:
    """The root near x, or NaN. A step must shrink the next correction (Deuflhard, 2004, ch. 3)."""
    step, defect = None, equations.defect(x)
    for _ in range(_MOST_ITERATIONS):
        is_current = step is None
        if step is None:
            equations.linearise(x)
            step = equations.correction(defect)
        norm = equations.norm_near(x, step)
        size, scale, length = norm(step), norm(x), 1.0
        if size <= _TOLERANCE * scale or not np.isfinite(size):
            return x + step
        while True:
            following = equations.correction(defect := equations.defect(trial := x + length * step))
            if (left := norm(following)) <= size * (1 - length / 4):
                break
            if size <= _NOISE * scale:
                return x + step
            if not is_current:
                trial, defect, left = x, equations.defect(x), np.inf
                break
            if (length := length / 2) < _SHORTEST:
                return x + np.nan
        if left < _CONTRACTION * size and 10 * left**2 <= _TOLERANCE * scale * size:
            return trial + following  # the one after that would be below the tolerance
        x, step = trial, following if left < _CONTRACTION * size else None
    return x + np.nan


def semismooth_newton(equations: Equations, x: Floats) -> Floats:
    """For equations with kinks, at which damping would stall (Qi and Sun, 1993)."""
    start, defect, last = x, equations.defect(x), np.inf
    for _ in range(_MOST_ITERATIONS):
        equations.linearise(x)
        step = equations.correction(defect)
        norm, x = equations.norm_near(x, step), x + step
        if not np.isfinite(size := norm(step) / (norm(x) or 1)):
            break
        following = equations.correction(defect := equations.defect(x))
        if norm(following) <= _TOLERANCE * norm(x) or last <= size <= _NOISE:
            return x + following
        last = size
    return newton(equations, start)


def continued(equations: Equations, x: Floats) -> tuple[Floats, float]:
    """The root that is reached by raising the nonlinear terms from 0, and the share reached."""
    reached, increment = 0.0, 1.0
    if not equations.is_finite(x := newton(replace(equations, share=0.0), x)):
        return x, 0.0
    for _ in range(_MOST_STAGES):
        share = min(reached + increment, 1.0)
        if equations.is_finite(trial := newton(replace(equations, share=share), x)):
            x, reached, increment = trial, share, 2 * increment
            if share == 1:
                break
        elif (increment := (share - reached) / 4) < _LEAST_INCREMENT * reached:
            break
    return x, reached


class Evolution(Protocol):
    """What a steady problem would have of time. Collective."""

    @property
    def slowest_rate(self) -> float: ...

    def mass_times(self, change: Floats) -> Floats: ...

    def growth(self, x: Floats) -> float:
        """The highest rate at which sources anywhere amplify a change of x."""


def pseudo_transient(equations: Equations, evolution: Evolution, x: Floats) -> Floats:
    """Near the steady state to which x evolves, by implicit steps of lengths 1/rate.

    Newton's method alone may find an unstable root or, for radiation from 0 K, no step at all.
    """
    defect, rate, is_near = equations.defect(x), evolution.slowest_rate, False
    for _ in range(_MOST_PSEUDO_STEPS):
        if not 0 < equations.total(defect @ defect) < np.inf:
            break
        rate = rate if is_near else max(rate, _OUTPACE * evolution.growth(x))
        equations.linearise(x, rate)
        step = equations.correction(defect)
        norm = equations.norm_near(x, step)
        size, inertia = norm(step), rate * evolution.mass_times(step)
        if size <= _NOISE * norm(x):
            break
        following = equations.defect(x + step)
        contraction = norm(equations.correction(following - inertia)) / size
        # A step so long that it runs against a growing mode does negative work.
        work, stored_work = equations.total(np.array([step @ defect, step @ inertia]))
        if not (contraction < _LINEAR and work > stored_work / 4):
            rate *= 4
            continue
        x, defect, is_near = x + step, following, size < _NEAR * norm(x)
        if is_near and stored_work < _NEAR * work:
            break
        if work > 0.75 * stored_work:
            rate /= 1.5 if contraction > _LINEAR / 3 else 4 if contraction > _LINEAR / 20 else 30
    return x
