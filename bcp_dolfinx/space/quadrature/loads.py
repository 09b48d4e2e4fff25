"""A source or a flux as a dual vector over any interval of time."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.sources import Sampler
from bcp_dolfinx.problem import Field, Formula

from .adaptive import integrate
from .integrand import in_space, in_time
from .moving import fit_in_time
from .patch import Patch
from .rules import basis_on_children

type Load = Callable[[float, float], tuple[Floats, Floats]]
"""From an interval's ends to a mean and a slope: the fit is mean + slope (2τ - 1), τ in 0..1."""


def integrated_load(sampler: Sampler, field: Field, patch: Patch, effort: int = 1) -> Load:
    """The linear L² fit in time of ∫ field φ_i; for an interval of no length, that instant's.

    The slope is limited so that a pulse of one sign never makes the fit change sign.
    Do not write into the results.
    """

    def at_instant(field: Field, time: float) -> Floats:
        integrand = in_space(sampler, field, effort, time)
        return patch.assemble(integrate(integrand, patch.simplices, patch.basis, effort).means)

    no_slope = np.zeros(patch.size)
    if sampler.is_steady(field):
        steady = at_instant(field, 0.0)
        return lambda start, stop: (steady, no_slope)

    # A factor that is not finite is left to the general way, whose message names key and place.
    factors, shapes = [], np.zeros(0)
    if isinstance(field, Formula) and (terms := field.separated()):
        with suppress(InputError):
            shapes = np.array([at_instant(space, 0.0) for _, space in terms])
            factors = [time for time, _ in terms]

    def load(start: float, stop: float) -> tuple[Floats, Floats]:
        if factors:
            with suppress(InputError):
                means, slopes = np.transpose([_fit(f, start, stop, effort) for f in factors])
                return means @ shapes, slopes @ shapes
        if start == stop:
            return at_instant(field, start), no_slope
        means, slopes, keeps_sign = fit_in_time(sampler, field, patch, start, stop, effort)
        slopes *= _limiter(means.sum(axis=1), slopes.sum(axis=1), keeps_sign)[:, None]
        return patch.assemble(means), patch.assemble(slopes)

    return load


def _fit(factor: Formula, start: float, stop: float, effort: int) -> tuple[float, float]:
    integrand = in_time(factor)
    if start == stop:
        return float(integrand.at(np.array([[start]]))[0]), 0.0
    interval = Simplices(np.array([[[start], [stop]]], dtype=float))
    means, low, high = integrate(integrand, interval, basis_on_children(1, 2), effort)
    mean, slope = means.sum(axis=1), 3 * (means[:, 1] - means[:, 0])
    return mean.item(), (slope * _limiter(mean, slope, (low >= 0) | (high <= 0))).item()


def _limiter(mean: Floats, slope: Floats, keeps_sign: Mask) -> Floats:
    """The factor that leaves the slope no larger than the mean, where the data keep one sign."""
    too_steep = keeps_sign & (np.abs(slope) > np.abs(mean))
    return np.where(too_steep, np.abs(mean) / np.where(too_steep, np.abs(slope), 1), 1)
