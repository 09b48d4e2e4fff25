"""A given flow at the nodes, with its totals through the openings, in the fluid and in time."""

from functools import cached_property, partial

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import rule_of
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.physics.flow.openings import Shell, Vector, on_surface, sampled
from bcp_dolfinx.physics.integrated import integrated_initial
from bcp_dolfinx.physics.nodal_data import by_factors
from bcp_dolfinx.physics.step_means import Sample, StepMeans
from bcp_dolfinx.physics.totals import Totals
from bcp_dolfinx.problem import Field, FileData, Formula, components
from bcp_dolfinx.problem.enclosure import Enclosure, enclose
from bcp_dolfinx.problem.vocabulary import COORDINATES
from bcp_dolfinx.space.operators import Operators

_MOST_PROBES = 1024


class FlowData:
    """A flow from a file is taken at the nodes as it is: it has its own notices and doubts."""

    def __init__(self, operators: Operators, shell: Shell, velocity: Vector) -> None:
        self._operators, self._shell, self._domain = operators, shell, shell.domain
        self._velocity, self._fields = velocity, components(velocity, operators.dimension)
        self._open = shell.of_boundary(shell.domain.through_flow | shell.domain.unconstrained)
        self._openings = on_surface(shell.domain, velocity, self._open)
        self._is_from_a_file = any(isinstance(field, FileData) for field in self._fields)

    def sampled(self) -> tuple[Sample, Sample]:
        """At this rank's nodes in the fluid, and at all those of the openings."""
        points = self._operators.part.points[self._operators.in_fluid]
        return sampled(self._domain, self._velocity, points), self._openings.sampled

    def kept(self) -> tuple[Sample, Sample]:
        """Likewise with the right totals, where the samples miss them. Collective."""
        is_resolved, part = not self.in_space.is_off(), self._operators.part
        inside, at_openings = self.sampled()
        if is_resolved:
            return self._over_steps(inside), self._over_steps(at_openings)
        wet, shell = self._operators.in_fluid, self._shell
        is_inner = ~part.marked(self._domain.surface.facets)
        local = part.local_index[shell.keys[shell.nodes(self._open)]]

        def mended(time: float) -> Floats:
            values = np.zeros(part.points.shape)
            values[wet] = inside(time)
            for axis, (kept, _) in self._inside.items():
                values[is_inner, axis] = kept(time)[is_inner]
            values[local[local >= 0]] = self._openings.at(time)[local >= 0]
            return np.asarray(values[wet])

        return self._over_steps(mended), self._over_steps(self._openings.at)

    def _over_steps(self, sample: Sample) -> Sample:
        """Only the output asks for the end of a step that is centred, and it shows that instant."""
        problem, means = self._domain.problem, self.in_time.prescribed(sample)
        if means is sample or rule_of(problem).centre == 1:
            return means
        rate = problem.time.steps / problem.time.end
        return lambda t: (sample if abs(t * rate - round(t * rate)) < 0.25 else means)(t)

    @cached_property
    def in_space(self) -> Totals:
        """On the openings or in the fluid, whichever is further off, as means. Collective."""
        if self._is_from_a_file:
            return Totals()
        found = [self._openings.in_space, *(totals for _, totals in self._inside.values())]
        return max(found, key=lambda totals: totals.share)

    @cached_property
    def in_time(self) -> StepMeans:
        mesh, cells = self._domain.mesh, np.flatnonzero(self._domain.fluid)
        centres = mesh.points[mesh.cells[cells[:: 1 + len(cells) // _MOST_PROBES]]].mean(axis=1)
        is_steady = all(map(self._domain.sampler.is_steady, self._fields))
        inside = sampled(self._domain, self._velocity, centres[:0] if is_steady else centres)
        outer = self._openings.sampled if self._is_from_a_file else self._openings.at
        phases = [(rule_of(self._domain.problem).centre, 1.0)]
        return StepMeans(self._domain, self._fields, lambda t: np.r_[inside(t), outer(t)], phases)

    @cached_property
    def _inside(self) -> dict[int, tuple[Sample, Totals]]:
        """By axis, for the formulas with jumps or peaks that the nodes miss."""
        found = {}
        for axis, field in enumerate(self._fields):
            if isinstance(field, Formula) and self._may_hide_something(field):
                totals: list[Totals] = []
                try:
                    kept = by_factors(self._domain, field, partial(self._averages, totals))
                except InputError:  # between the nodes, where the run has no need of it
                    continue
                worst = max(totals, key=lambda one: one.share, default=Totals())
                if worst.is_off():
                    found[axis] = kept, worst
        return found

    def _may_hide_something(self, formula: Formula) -> bool:
        bounds = self._domain.mesh.bounds
        boxes = dict(zip(COORDINATES, map(Enclosure, *bounds), strict=False))
        whole = Enclosure(np.float64(0), np.float64(self._domain.problem.time.end))
        return bool(formula.variables - {"t"} and enclose(formula, boxes | {"t": whole}).hidden)

    def _averages(self, totals: list[Totals], field: Field, time: float) -> Floats:
        """Of a steady field. Its totals are appended."""
        operators, domain = self._operators, self._domain
        wet = domain.fluid[operators.part.coarse_cells].astype(float)
        with operators.grid.ranks.watch.together():
            samples = domain.sampler.at(field, operators.part.points)(time)
        values = integrated_initial(operators, field, wet)
        loads = (operators.fluid_mass @ one / domain.mesh.measure for one in (samples, values))
        totals.append(Totals.of_loads(operators, *loads))
        return values
