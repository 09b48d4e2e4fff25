"""Data that a run takes at the nodes, such as boundary values and velocities, with their totals.

Under `equation.data = "integrated"` the samples stand where they have the right total. Otherwise
each simplex is projected alone and limited, and a node takes the average of its simplices.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.integrated import averaged
from bcp_dolfinx.physics.step_means import TRAPEZOID, Phases, Sample, StepMeans
from bcp_dolfinx.physics.totals import Totals
from bcp_dolfinx.problem import Field, Formula
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.quadrature import CellValues, Patch, in_space, rules

_MOST_PROBES = 2048
_INSTANTS = (0.21, 0.52, 0.87)  # shares of the run
# Times the variation that an integrand neglects: a formula that is so small here is zero here.
_NOISE = 1e3


class FacetData:
    """Some fields at the nodes of some facets. Not collective: every rank has all of them.

    Args:
        fields: a scalar, or the components of a vector.
        facets: the vertices of each.
        phases: at which the run takes them in each step.
        is_level: whether a constant could be added to the scalar, as to a temperature.

    Attributes:
        keys: of the nodes, in order.
    """

    def __init__(
        self,
        domain: Domain,
        fields: Sequence[Field],
        facets: Indices,
        phases: Phases,
        is_level: bool = False,
    ) -> None:
        self._domain, self._fields, self._is_level = domain, fields, is_level
        self._phases, keys = phases, domain.levels.keys_of(facets)
        self.keys, nodes = np.unique(keys, return_inverse=True)
        shapes, degree = domain.mesh.simplices(facets), domain.problem.mesh.degree
        self._patch = Patch(shapes, nodes.reshape(keys.shape), len(self.keys), degree)
        self._points = domain.levels.numbering.points_of(self.keys)
        self._samples = [domain.sampler.at(field, self._points) for field in fields]

    def sampled(self, time: float) -> Floats:
        """(nodes, components)."""
        return np.column_stack([sample(time) for sample in self._samples])

    def at(self, time: float) -> Floats:
        """Likewise, with the right totals in space."""
        if not self.in_space.is_off():
            return self.sampled(time)
        return np.column_stack([kept(time) for kept in self._kept])

    @cached_property
    def in_space(self) -> Totals:
        """As means over the facets. Of a datum that changes, the instant that is furthest off."""
        sampler, end = self._domain.sampler, self._domain.problem.time.end
        cases: list[tuple[Sequence[Field], float]] = [(self._fields, 0.0)]
        if not all(map(sampler.is_steady, self._fields)):
            cases = [(self._fields, share * end) for share in _INSTANTS]
            for field in self._fields:  # those instants may all miss a brief pulse
                terms = field.separated() if isinstance(field, Formula) else None
                cases += [([space], 0.0) for _, space in terms or ()]
        found = [self._totals(*case) for case in cases if len(self.keys)]
        return max(found, key=lambda totals: totals.share, default=Totals())

    @cached_property
    def in_time(self) -> StepMeans:
        every, domain = 1 + len(self.keys) // _MOST_PROBES, self._domain
        fields = self._fields if len(self.keys) else []
        return StepMeans(
            domain, fields, lambda t: self.at(t)[::every], self._phases, self._is_level
        )

    @property
    def is_resolved(self) -> bool:
        return not (self.in_space.is_off() or self.in_time.totals.is_off())

    def _totals(self, fields: Sequence[Field], time: float) -> Totals:
        sampler, patch = self._domain.sampler, self._patch
        if all(isinstance(field, Formula) and field.variables <= {"t"} for field in fields):
            return Totals()
        try:
            integrands = [in_space(sampler, field, 1, time) for field in fields]
            true = np.column_stack([CellValues(one, patch).totals for one in integrands])
            values = [one.at(self._points)[patch.nodes] for one in integrands]
        except InputError:  # between the nodes, where the run has no need of it
            return Totals()
        mass, sizes = rules.mass(patch.dimension, patch.degree), patch.measures.clip(1e-300)
        used = np.column_stack([patch.integrals(one @ mass).sum(axis=1) for one in values])
        means = used / sizes[:, None], true / sizes[:, None]
        totals = Totals.of_means(*means, sizes / sizes.sum(), self._is_level)
        return totals._replace(gross=totals.gross + _NOISE * max(i.negligible for i in integrands))

    @cached_property
    def _kept(self) -> list[Sample]:
        def project(field: Field, time: float) -> Floats:
            cells = CellValues(in_space(self._domain.sampler, field, 1, time), self._patch)
            return averaged(cells, self._patch, cells.low.min(), cells.high.max())

        return [by_factors(self._domain, field, project) for field in self._fields]


def by_factors(domain: Domain, field: Field, values: Callable[[Field, float], Floats]) -> Sample:
    """`values(field, time)`, found only once for each factor in space if the field has such."""
    if domain.sampler.is_steady(field):
        steady = values(field, 0.0)
        return lambda time: steady
    if not (isinstance(field, Formula) and (terms := field.separated())):
        return lambda time: values(field, time)
    shapes = np.array([values(space, 0.0) for _, space in terms])
    return lambda time: (
        np.array([factor.evaluate(t=np.float64(time)) for factor, _ in terms]) @ shapes
    )


def phases_of(clock: Clock, is_value: bool = False) -> Phases:
    """At which the substeps take their terms, or with `is_value` their boundary values."""
    if is_value and clock.stride == 1 and clock.rule.centre < 1:
        return TRAPEZOID
    return [(clock.phase(k), clock.length(k)) for k in range(1, clock.stride + 1)]


def boundary_values(
    data: FacetData, clock: Clock, chosen: Indices, start: Floats
) -> Callable[[int], Floats]:
    """From a substep to the values at `chosen` nodes, where the state begins with `start`.

    Unless the steps resolve them, they follow the means over the steps, and keep their range.
    """
    if not data.in_time.totals.is_off():
        return lambda substep: data.at(clock.boundary_time(substep))[chosen, 0]
    count, phases = clock.timeline.count, phases_of(clock)
    middle = sum(phase * weight for phase, weight in phases)
    mean = lru_cache(3)(lambda step: data.in_time.mean(data.at, step)[chosen, 0])

    def values(substep: int) -> Floats:
        step = clock.step_of(substep)
        before, own, after = (mean(min(max(n, 1), count)) for n in (step - 1, step, step + 1))
        if phases_of(clock, True) is TRAPEZOID:  # each end counts half in either step
            owed = own - start if step == 1 else 0
            return np.asarray(np.clip((own + after + owed) / 2, *data.in_time.extremes))
        slope = np.median([own - before, after - own, 0 * own], axis=0)  # minmod
        return np.asarray(own + (clock.phase(substep) - middle) * slope)

    return values
