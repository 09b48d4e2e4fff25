"""A field as the quadrature sees it: its values, and what it may do between them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.sources import Sampler
from bcp_dolfinx.problem import Field, Formula, PythonData
from bcp_dolfinx.problem.enclosure import Enclosure, enclose
from bcp_dolfinx.problem.vocabulary import COORDINATES

from .rules import inset

_NEGLIGIBLE = 1e-9  # of a formula's variation over the whole domain
_SURVEY = 16  # points along each axis, to find that variation


@dataclass(frozen=True)
class Integrand:
    """A function of (n, d) points.

    Attributes:
        enclose: bounds in the boxes between two arrays of corners. Only formulas have them.
        negligible: a variation that is not worth following, such as the far tail of a Gaussian.
        is_sampled: the data come from a mesh or a picture, so kinks are everywhere and each value
            is costly.
    """

    values: Callable[[Floats], Floats]
    enclose: Callable[[Floats, Floats], Enclosure] | None = None
    negligible: float = 0.0
    is_sampled: bool = False

    def at(self, points: Floats) -> Floats:
        """For points in an array of any shape."""
        return self.values(points.reshape(-1, points.shape[-1])).reshape(points.shape[:-1])

    def doubt(self, simplices: Simplices) -> tuple[Floats, Floats]:
        """In each simplex, a bound on the variation, and the part that samples may miss."""
        corners = simplices.corners
        if self.enclose is None:
            return np.full(len(corners), np.inf), np.zeros(len(corners))
        inner = np.tensordot(inset(np.eye(corners.shape[1])), corners, (1, 1))
        if simplices.bulges is not None:
            inner = simplices.pieces(inset(np.eye(corners.shape[1]))).hull.swapaxes(0, 1)
        bounds = self.enclose(inner.min(axis=0), inner.max(axis=0))
        with np.errstate(invalid="ignore"):
            width, hidden, _ = np.broadcast_arrays(bounds.width, bounds.hidden, corners[:, 0, 0])
        return np.where(np.isnan(width), np.inf, width), np.where(np.isfinite(hidden), hidden, 0)


def in_space(
    sampler: Sampler, field: Field, effort: int, start: float, stop: float | None = None
) -> Integrand:
    """The field at the time `start`. Its bounds hold until `stop`."""

    def values(points: Floats) -> Floats:
        return sampler.at(field, points)(start)

    if not isinstance(field, Formula):
        is_callable = isinstance(field, PythonData) and not hasattr(field.value, "function_space")
        return Integrand(values, is_sampled=not is_callable)
    time = Enclosure(np.float64(start), np.float64(start if stop is None else stop))

    def bounds(low: Floats, high: Floats) -> Enclosure:
        boxes = map(Enclosure, np.ascontiguousarray(low.T), np.ascontiguousarray(high.T))
        return enclose(field, dict(zip(COORDINATES, boxes, strict=False), t=time))

    negligible = _NEGLIGIBLE**effort * _variation(field, sampler.bounds, start)
    return Integrand(values, bounds, negligible)


def in_time(factor: Formula) -> Integrand:
    """A formula in t alone, as a function on a line."""

    def values(times: Floats) -> Floats:
        if not np.isfinite(result := factor.evaluate(t=times[:, 0])).all():
            raise InputError(f"{factor.text} is not finite")
        return result

    return Integrand(values, lambda a, b: enclose(factor, {"t": Enclosure(a[:, 0], b[:, 0])}))


def _variation(formula: Formula, bounds: Floats, time: float) -> float:
    """Over the domain's bounding box, which all ranks know."""
    fractions = (np.arange(_SURVEY) + np.sqrt(0.2)) / _SURVEY  # off any likely singularity
    axes = np.meshgrid(*(low + fractions * (high - low) for low, high in bounds.T))
    values = formula.at(np.reshape(axes, (len(axes), -1)).T)(time)
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0
