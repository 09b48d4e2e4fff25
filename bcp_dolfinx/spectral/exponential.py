"""Steps of dy/dt = L y + f in which L and f are constant, with their tangent and adjoint.

The solution y + t φ(t L) (L y + f), with φ(z) = (exp z - 1)/z, is taken with a polynomial for φ.
Its degree and the count of substeps follow from a bound on L, so that any flow is stable, and the
error in time is below a tolerance. Several steps may share the powers of L.

The bound is rounded up to a rung of a ladder. The derivatives are exact on each rung, and between
two rungs the result jumps by no more than the tolerance.
"""

import math
from collections.abc import Iterator
from copy import copy
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.spectral.polynomials import Polynomial, Region, fitted
from bcp_dolfinx.spectral.transport import Coefficients, Layout, Panels, add_product

TOLERANCE, TOLERANCE_UNDAMPED = 1e-7, 1e-10
"""Of one polynomial, relative to the change that it makes; and with no diffusion."""
MOST_RADIANS = 1e4
"""That the finest mode may turn through in a step. Beyond, the state is NaN."""
_RUNGS_PER_OCTAVE = 10
_BYTES_FOR_TERMS = 2**26


def most_terms(nodes: int) -> int:
    """Of one polynomial. The adjoint holds a grid for each."""
    return min(max(_BYTES_FOR_TERMS // (8 * nodes), 40), 160)


class Plan(NamedTuple):
    polynomial: Polynomial
    substeps: int
    length: float
    """Of a substep."""


class Transport:
    """L for one flow. Arrays hold nodal values, and a flow has a row for each component."""

    def __init__(
        self, layout: Layout, flow: Floats, diffusion: Floats | float, reaction: Floats | float
    ) -> None:
        self.layout, box = layout, layout.box
        self.given = layout.at_rest(diffusion, reaction)
        self._slopes = box.finest * [1 - 1 / axis.sawtooth for axis in box.axes]
        self._damping = float(np.min(diffusion) * self._slopes.min() ** 2)
        self._right = -float(np.min(reaction))
        self._left = -float(np.max(reaction) + np.max(diffusion) * (box.finest**2).sum())
        self._tolerance = TOLERANCE if np.max(diffusion) else TOLERANCE_UNDAMPED
        self._take(flow)

    def under(self, flow: Floats) -> "Transport":
        """With another flow."""
        other = copy(self)
        other._take(flow)
        return other

    def _take(self, flow: Floats) -> None:
        self.given = Coefficients(self.layout.in_panels(flow), *self.given[1:])
        self.frequency: float = _frequency(np.ascontiguousarray(flow), self._slopes)
        """A bound on the norm of the advection."""
        self._plans: dict[tuple[float, int], Plan] = {}

    def apply(self, y: Floats, sign: float = 1.0) -> Floats:
        """L y, or with a negative sign its adjoint."""
        layout = self.layout
        grid, out = layout.grids(2)
        layout.put(y, grid)
        self._product(sign, (1.0, 0.0, 0.0, 0.0), grid, grid, out)
        return layout.get(out)

    def flow_derivative(self, p: Floats, y: Floats) -> Floats:
        """Of ∫ p L y."""
        layout, slopes = self.layout, self.layout.in_panels()
        ours, theirs, out = grids = layout.grids(3)
        layout.put(np.array([p, y]), grids[:2])
        factors = 0.5, 0.0, 0.0, 0.0
        add_product(layout.panels, self.given, -1.0, factors, ours, ours, out, theirs, slopes)
        return layout.from_panels(slopes) * layout.box.weights

    def plan(self, dt: float, steps: int) -> Plan | None:
        """None if the flow is not finite, or absurdly fast."""
        if not self.frequency * dt <= MOST_RADIANS or not self._right * dt <= 700:
            return None
        if (dt, steps) in self._plans:
            return self._plans[dt, steps]
        span = steps * dt
        height = _rung(self.frequency * span)
        # A mode that turns fast is fine, and so it also decays fast.
        opening = height**2 / _rung(self._damping * span, -1) if self._damping else math.inf
        region = Region(-_rung(-self._left * span), _rung(self._right * span), height, opening)
        polynomial, substeps = _divided(
            region, steps, self._tolerance, most_terms(self.layout.box.size)
        )
        return self._plans.setdefault((dt, steps), Plan(polynomial, substeps, span / substeps))

    def advance(
        self, dt: float, y: Floats, f: Floats | None, out: Floats, terms: Floats | None = None
    ) -> None:
        """Fill each row of `out` with the state a step later than the last.

        If there is one substep, it may leave its `terms` in a given array for `adjoint`.
        """
        if (plan := self.plan(dt, len(out))) is None:
            out.fill(np.nan)
            return
        layout, coefficients = self.layout, plan.polynomial.coefficients
        size = coefficients.shape[1] + 1
        terms = layout.scratch(0, size) if terms is None else terms
        states, source = layout.scratch(1, len(coefficients)), self._source(f)
        layout.put(y, states[-1])
        for rows in _rows(plan, len(out)):
            terms[0] = states[-1]
            self._substep(plan, source, terms[:size], states)
            if rows is not None:
                layout.get(states, out[rows])

    def tangent(
        self,
        dt: float,
        at: tuple[Floats, Floats | None],
        change: tuple[Floats, Floats | None, Floats],
        out: Floats,
    ) -> None:
        """The derivative of `advance` at (y, f), for a change of (y, f, flow)."""
        if (plan := self.plan(dt, len(out))) is None:
            out.fill(np.nan)
            return
        layout, (centre, radius, deltas, coefficients) = self.layout, plan.polynomial
        h, size = plan.length, len(deltas) + 1
        terms, changes = np.split(layout.scratch(0, 2 * size), 2)
        states, found = np.split(layout.scratch(1, 2 * len(coefficients)), 2)
        stirring = Transport(layout, change[2], 0.0, 0.0)
        source, extra = self._source(at[1]), self._source(change[1])
        layout.put(at[0], states[-1])
        layout.put(change[0], found[-1])
        for rows in _rows(plan, len(out)):
            terms[0], changes[0], changes[1] = states[-1], found[-1], extra
            self._substep(plan, source, terms, states)
            for j in range(size - 1):
                factors = (h / radius, -centre / radius, -deltas[j - 1], 0.0)
                factors = factors if j else (h, 0.0, 0.0, h)
                self._product(1.0, factors, changes[j], changes[j - 1], changes[j + 1])
                added = factors[0], 0.0, 0.0, 1.0
                stirring._product(1.0, added, terms[j], terms[j], changes[j + 1])
            np.add(changes[0], coefficients @ changes[1:], out=found)
            if rows is not None:
                layout.get(found, out[rows])

    def adjoint(
        self, dt: float, at: tuple[Floats, Floats | None], duals: Floats, kept: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The transpose of `tangent`: from a dual row for each step, the duals of y, f and flow."""
        layout, weights, slopes = self.layout, self.layout.box.weights, self.layout.in_panels()
        if (plan := self.plan(dt, len(duals))) is None:
            return weights * np.nan, weights * np.nan, layout.from_panels(slopes) * np.nan
        polynomial, source = plan.polynomial, self._source(at[1])
        outputs, size = len(polynomial.coefficients), len(polynomial.deltas) + 1
        terms = layout.scratch(0, size) if kept is None else kept[:size]
        loads, starts = layout.scratch(1, outputs), layout.scratch(2, plan.substeps)
        if kept is None:
            layout.put(at[0], starts[0])
        for k in range(1, plan.substeps):
            terms[0] = starts[k - 1]
            self._substep(plan, source, terms, loads)
            starts[k] = loads[-1]
        work = layout.scratch(3, 5)
        work[3:] = 0
        for start, rows in zip(starts[::-1], [*_rows(plan, len(duals))][::-1], strict=True):
            if kept is None:
                terms[0] = start
                _expand(layout.panels, self.given, plan.length, polynomial, source, terms)
            given = np.zeros((1, len(weights))) if rows is None else duals[rows]
            # Unless a cost reads them, only the last of the steps has a dual.
            first = 0 if given[:-1].any() else outputs - 1
            layout.put(given[first:] / weights, live := loads[first:])
            live[-1] += work[3]
            own = polynomial._replace(coefficients=polynomial.coefficients[first:])
            _contract(layout.panels, self.given, plan.length, own, terms, live, work, slopes)
        of_state, of_source = layout.get(work[3:]) * weights
        return of_state, of_source, layout.from_panels(slopes) * (weights / 2)

    def _source(self, f: Floats | None) -> Floats:
        if f is None:
            return self.layout.scratch(4, 1)[0]
        self.layout.put(f, grid := self.layout.grids(1)[0])
        return grid

    def _substep(self, plan: Plan, source: Floats, terms: Floats, states: Floats) -> None:
        _expand(self.layout.panels, self.given, plan.length, plan.polynomial, source, terms)
        np.matmul(plan.polynomial.coefficients, terms[1:], out=states)
        states += terms[0]

    def _product(
        self, sign: float, factors: tuple[float, ...], y: Floats, before: Floats, out: Floats
    ) -> None:
        given = self.given
        add_product(self.layout.panels, given, sign, factors, y, before, out, y[:0], given.flow)


def _rung(number: float, direction: int = 1) -> float:
    """Rounded up, or down. The offset keeps round numbers off the edges of the rungs."""
    if abs(number) < 1e-3 and direction > 0:
        return 1e-3 * (number > 0)
    sense = direction * math.copysign(1, number)
    place = sense * math.ceil(sense * (_RUNGS_PER_OCTAVE * math.log2(abs(number)) + 0.382))
    return math.copysign(2 ** ((place - 0.382) / _RUNGS_PER_OCTAVE), number)


@lru_cache(1024)
def _divided(region: Region, steps: int, tolerance: float, most: int) -> tuple[Polynomial, int]:
    """Few substeps that each take whole steps, or else an equal part of one."""
    digits = -math.log(tolerance)
    least = max(region.height / most, region.right / 2, -region.left * digits / most**2)
    whole = (substeps for substeps in range(1, steps) if steps % substeps == 0)
    parts = (steps * math.ceil(1.25**k) for k in count())
    for substeps in (one for options in (whole, parts) for one in options if one >= least):
        found = fitted(region.over(substeps), max(steps // substeps, 1), tolerance, most)
        if found is not None:
            return found, substeps
    raise AssertionError


def _rows(plan: Plan, steps: int) -> Iterator[slice | None]:
    """For each substep, the steps that end in it."""
    for k in range(plan.substeps):
        first, stop = k * steps // plan.substeps, (k + 1) * steps // plan.substeps
        yield slice(first, stop) if stop > first else None


@kernel
def _frequency(flow: Floats, slopes: Floats) -> float:
    """The lesser of Σ_a max |k_a u_a| and √d max |(k_a u_a)|, by the Cauchy-Schwarz inequality."""
    by_axis, squares = 0.0, np.zeros(flow.shape[1])
    for axis in range(len(flow)):
        top = 0.0
        for i in range(len(squares)):
            square = (slopes[axis] * flow[axis, i]) ** 2
            squares[i] += square
            top = max(top, square)
        by_axis += math.sqrt(top)
    return min(by_axis, math.sqrt(len(flow) * squares.max())) + 0 * squares.sum()  # NaN stays


@kernel
def _expand(
    panels: Panels, given: Coefficients, h: float, p: Polynomial, source: Floats, terms: Floats
) -> None:
    """From y in the first row, fill the others with F_j(h L) h (L y + f)."""
    nothing = source[:0]
    factors = h, 0.0, h, 0.0
    add_product(panels, given, 1.0, factors, terms[0], source, terms[1], nothing, given.flow)
    for j in range(1, len(terms) - 1):
        factors = h / p.radius, -p.centre / p.radius, -p.deltas[j - 1], 0.0
        y, before, out = terms[j], terms[j - 1], terms[j + 1]
        add_product(panels, given, 1.0, factors, y, before, out, nothing, given.flow)


@kernel
def _contract(
    panels: Panels,
    given: Coefficients,
    h: float,
    p: Polynomial,
    terms: Floats,
    loads: Floats,
    work: Floats,
    slopes: Floats,
) -> None:
    """Clenshaw's recurrence, which is the transpose of `_expand` and of the sums of its terms.

    The adjoint of y goes to row 3 of `work`, and that of f is added to row 4.
    """
    last = len(terms) - 1
    for j in range(last, -1, -1):
        out, later = work[j % 3 if j else 3], work[(j + 1) % 3]
        for k in range(len(loads)):
            share, load = p.coefficients[k, j - 1] if j else 1.0, loads[k]
            for i in range(len(out)):
                out[i] = share * load[i] + (out[i] if k else 0.0)
        if j < last:
            delta = p.deltas[j] if j + 1 < last else 0.0
            factors = (h / p.radius, -p.centre / p.radius, -delta, 1.0) if j else (h, 0.0, 0.0, 1.0)
            before = work[(j + 2) % 3]
            add_product(panels, given, -1.0, factors, later, before, out, terms[j], slopes)
    for i in range(work.shape[1]):
        work[4, i] += h * work[1, i]
