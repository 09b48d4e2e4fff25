"""Integrates over a step a field that is no sum of products of time and space."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.sources import Sampler
from bcp_dolfinx.problem import Field

from . import rules
from .adaptive import BLOCK, HIDDEN_ERROR, ROUNDING, integrate
from .integrand import in_space
from .patch import Patch

_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)
_TOLERANCE = 2e-3  # above the scatter of integrals across a jump
_MARGIN = 1e-7  # keeps the samples off a jump between two steps
_DEEPEST = 10


def fit_in_time(
    sampler: Sampler, field: Field, patch: Patch, start: float, stop: float, effort: int
) -> tuple[Floats, Floats, Mask]:
    """For each simplex: the mean and the slope of its means, and whether they keep one sign."""
    count = len(patch.simplices)
    fits, low, high = np.zeros((2, *patch.nodes.shape)), np.zeros(count), np.zeros(count)

    def means_at(fraction: float, cells: Indices) -> Floats:
        integrand = in_space(sampler, field, effort, start + fraction * (stop - start))
        found = integrate(integrand, patch.simplices[cells], patch.basis, effort)
        low[cells], high[cells] = (
            np.minimum(low[cells], found.low),
            np.maximum(high[cells], found.high),
        )
        return found.means

    step = BLOCK // (16 * patch.nodes.shape[1])
    for first in range(0, count, step):
        cells = np.arange(first, min(first + step, count))
        is_calm, noise = _probe(sampler, field, patch.simplices[cells], start, stop, effort)
        if len(calm := cells[is_calm]):
            early, late = (means_at(fraction, calm) for fraction in _GAUSS)
            fits[:, calm] = (early + late) / 2, (late - early) * np.sqrt(3) / 2
        if len(rough := cells[~is_calm]):
            fits[:, rough] = _Windows(means_at, rough, noise).fit(4 * effort)
    return fits[0], fits[1], (low >= 0) | (high <= 0)


def _probe(
    sampler: Sampler, field: Field, simplices: Simplices, start: float, stop: float, effort: int
) -> tuple[Mask, float]:
    """Where a few points see the field change smoothly; and a change too small to matter."""
    integrand, k = in_space(sampler, field, effort, start, stop), simplices.dimension
    times = rules.lattice(1, (4 if integrand.enclose else 16) * effort, 3)
    probes = rules.lattice(k, 2 if effort == 1 else 4 * effort, 1).points
    is_calm = np.empty(len(simplices), dtype=bool)
    step = max(1, 4 * BLOCK // (len(probes) * len(times.points)))
    for first in range(0, len(simplices), step):
        some = simplices[first : first + step]
        evaluate = sampler.at(field, np.concatenate(some.at(probes)))
        values = np.stack([evaluate(t) for t in times.points @ [start, stop]], axis=-1)
        values = values.reshape(len(some), len(probes), -1)
        misfit = times.fit(values)[1].max(axis=1)
        _, hidden = integrand.doubt(some)
        noise = integrand.negligible + ROUNDING * np.abs(values).max(axis=(1, 2))
        allowed = _TOLERANCE / 20 * np.ptp(values, axis=(1, 2)) + noise
        is_calm[first : first + step] = np.maximum(misfit, HIDDEN_ERROR * hidden) <= allowed
    return is_calm, integrand.negligible


@dataclass(frozen=True)
class _Windows:
    """Halves a step, for each simplex alone, until a cubic fits its means in every window."""

    means_at: Callable[[float, Indices], Floats]
    cells: Indices
    noise: float

    def fit(self, count: int) -> Floats:
        """The mean and the slope, starting from this many windows."""
        fractions = np.linspace(_MARGIN, 1 - _MARGIN, 4 * count + 1)
        values = np.stack([self.means_at(f, self.cells) for f in fractions], axis=-1)
        sizes = np.abs(values - np.median(values, axis=-1, keepdims=True)).mean(axis=-1).sum(axis=1)
        allowed = _TOLERANCE * sizes + self.noise + ROUNDING * np.abs(values).max(axis=(1, 2))
        windows = (slice(4 * i, 4 * i + 5) for i in range(count))
        parts = (self._window(self.cells, fractions[w], values[..., w], allowed) for w in windows)
        return np.sum(list(parts), axis=0) / np.ptp(fractions)

    def _window(self, cells: Indices, fractions: Floats, values: Floats, allowed: Floats) -> Floats:
        length = fractions[-1] - fractions[0]
        boole = length * np.array([7, 32, 12, 32, 7]) / 90
        result = np.stack([values @ boole, values @ (3 * boole * (2 * fractions - 1))])
        error = length * np.abs(values @ [1, -4, 6, -4, 1]).sum(axis=1) / 4
        if (rough := error > allowed).any() and length > 0.5**_DEEPEST:
            finer = np.linspace(fractions[0], fractions[-1], 9)
            more = np.empty((*values[rough].shape[:2], 9))
            more[..., ::2] = values[rough]
            more[..., 1::2] = np.stack([self.means_at(f, cells[rough]) for f in finer[1::2]], -1)
            result[:, rough] = sum(
                self._window(cells[rough], finer[half], more[..., half], allowed[rough])
                for half in (slice(0, 5), slice(4, 9))
            )
        return result
