"""The means of a datum over each step, for when the times at which a scheme samples it miss them.

A step is bisected until Gauss's rule with two points agrees with Simpson's on each piece, and until
interval arithmetic finds no jump or peak of a formula's factors in time that both could miss.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.totals import Totals
from bcp_dolfinx.problem import Field, FileData, Formula
from bcp_dolfinx.problem.enclosure import Enclosure, enclose
from bcp_dolfinx.space.domain import Domain

_GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)
_SIMPSON = np.array([1e-6, 0.5, 1 - 1e-6])  # inside the piece, where a jump at its end is not
_TOLERANCE = 3e-5  # of a piece's error, in the datum's variation over the step times the step
_MOST_PIECES = 128
# A step starts as this many pieces if only samples can tell what the datum does.
_BLIND_PIECES = 4
# Backward Euler's error is not the datum's fault if rules of second order have under this share.
_SMOOTH = 0.3

type Sample = Callable[[float], Floats]
type Phases = Sequence[tuple[float, float]]
"""Where in a step, from 0 to 1, a scheme samples a datum, and with what weights."""

TRAPEZOID: Phases = ((0.0, 0.5), (1.0, 0.5))


class StepMeans:
    """Not collective: every rank looks at all steps, and so comes to the same decision.

    Args:
        probe: from a time to the (points, components) values of `fields` at some fixed points.
        is_level: whether a constant could be added to the datum, as to a temperature.
    """

    def __init__(
        self,
        domain: Domain,
        fields: Sequence[Field],
        probe: Sample,
        phases: Phases,
        is_level: bool = False,
    ) -> None:
        time, sampler = domain.problem.time, domain.sampler
        self._probe, self._phases, self._is_level = probe, phases, is_level
        self._count, self._dt = time.steps, time.end / time.steps
        changing = [field for field in fields if not (time.steady or sampler.is_steady(field))]
        self._changes = bool(changing)
        self._is_blind = not all(isinstance(field, Formula) for field in changing)
        self._is_costly = any(isinstance(field, FileData) and field.series for field in changing)
        self._logged = [t for field in changing if (t := sampler.logged_times(field)) is not None]
        factors = [p for f in changing if isinstance(f, Formula) for p in free_parts(f, _in_time)]
        self._factors = [one for one in factors if _bounds(one, 0, time.end).hidden != 0]
        self._rules: dict[int, tuple[Floats, Floats]] = {}
        self._extremes = np.array([np.inf, -np.inf])

    @property
    def extremes(self) -> Floats:
        """The least and the greatest value that `totals` meets; infinite for a steady datum."""
        _ = self.totals
        return self._extremes

    @cached_property
    def totals(self) -> Totals:
        """As means over the run and the points. Nothing is known of data that are not finite."""
        try:
            return self._compare() if self._changes else Totals()
        except InputError:
            return Totals()

    def mean(self, sample: Sample, step: int) -> Floats:
        """Of any function that changes in time as the datum does."""
        times, weights = self._rule(step)
        return np.asarray(sum(w * sample(t) for t, w in zip(times.tolist(), weights, strict=True)))

    def prescribed(self, sample: Sample) -> Sample:
        """`sample` if the steps resolve the datum; or else its mean over the step of each time."""
        if not self.totals.is_off():
            return sample
        mean = lru_cache(1)(lambda step: self.mean(sample, step))
        return lambda t: mean(step) if (step := math.ceil(t / self._dt - 1e-6)) else sample(t)

    def _compare(self) -> Totals:
        is_euler = len(self._phases) == 1 and self._phases[0][0] == 1
        rules = [self._phases, *[TRAPEZOID, ((0.5, 1.0),)] * is_euler]
        rows = []
        for step in range(1, self._count + 1):
            true = self.mean(self._seen, step)
            used = [np.sum([w * self._at(step, p) for p, w in rule], axis=0) for rule in rules]
            errors = [np.linalg.norm(one - true, axis=1).mean() for one in used]
            size = np.linalg.norm(true, axis=1).mean()
            rows.append(([used[0].mean(axis=0), true.mean(axis=0)], [size, *errors]))
        means, sizes = (np.array(column) for column in zip(*rows, strict=True))
        weights, (gross, *errors) = np.full(self._count, 1 / self._count), sizes.mean(axis=0)
        totals = Totals.of_means(means[:, 0], means[:, 1], weights, self._is_level)
        if is_euler and sum(errors[1:]) < _SMOOTH * abs(totals.used - totals.true):
            return Totals()
        # Points that change in opposite ways cancel in their mean, but not in `gross`.
        cancelled = gross - weights @ np.linalg.norm(means[:, 1], axis=1)
        return totals._replace(misplaced=min(errors[:2]), gross=totals.gross + cancelled)

    def _at(self, step: int, phase: float) -> Floats:
        """No scheme takes a datum at t = 0."""
        if step > 1 or phase:
            return self._probe(self._dt * self._count * ((step - 1 + phase) / self._count))
        return 2 * self._at(1, 1.0) - self._at(min(2, self._count), 1.0)

    def _seen(self, time: float) -> Floats:
        values, (low, high) = self._probe(time), self._extremes
        self._extremes[:] = values.min(initial=low), values.max(initial=high)
        return values

    def _rule(self, step: int) -> tuple[Floats, Floats]:
        """Times, and weights that sum to one."""
        if step not in self._rules:
            ends = self._pieces((step - 1) * self._dt, step * self._dt)
            lengths = np.diff(ends)
            times = ends[:-1, None] + lengths[:, None] * _GAUSS
            self._rules[step] = times.ravel(), np.repeat(lengths / lengths.sum() / 2, 2)
        return self._rules[step]

    def _pieces(self, start: float, stop: float) -> Floats:
        """Their ends. A log is linear between its rows."""
        ends = np.linspace(start, stop, 1 + (_BLIND_PIECES if self._is_blind else 1))
        logged = [times[(start < times) & (times < stop)] for times in self._logged]
        ends = np.unique(np.concatenate([ends, *logged]))
        pieces = [] if self._is_costly else list(pairwise(ends.tolist()))
        widths, found = [_bounds(one, start, stop).width for one in self._factors], ends.tolist()
        variation = 0.0
        for a, b in pieces:  # which grow, the longest first
            rows = np.array([self._probe(a + (b - a) * phase) for phase in (*_GAUSS, *_SIMPSON)])
            variation = max(variation, np.ptp(rows, axis=0).max(), 1e-9 * np.abs(rows).max())
            error = np.abs(np.tensordot([3, 3, -1, -4, -1], rows - rows[0], 1)).max() / 6
            hidden = zip((_bounds(one, a, b).hidden for one in self._factors), widths, strict=True)
            allowed = _TOLERANCE * self._dt / (b - a)
            is_rough = any(part > allowed * width for part, width in hidden)
            if (is_rough or error > allowed * variation) and len(found) < _MOST_PIECES:
                found.append(middle := (a + b) / 2)
                pieces += [(a, middle), (middle, b)]
        return np.sort(found)


def free_parts(formula: Formula, is_free: Callable[[Formula], bool]) -> list[Formula]:
    """The largest parts of a formula that are not constant, and for which `is_free` holds."""

    def within(index: int) -> list[Formula]:
        if is_free(part := formula.part(index)):
            return [part] * (part.constant is None)
        return [one for operand in formula.steps[index].operands for one in within(operand)]

    return within(len(formula.steps) - 1)


def _in_time(part: Formula) -> bool:
    return not part.names and part.variables <= {"t"}


def _bounds(factor: Formula, start: float, stop: float) -> Enclosure:
    inset = 1e-9 * (stop - start)
    return enclose(factor, {"t": Enclosure(np.float64(start + inset), np.float64(stop - inset))})
