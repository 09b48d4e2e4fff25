"""The fields of a solution, one row at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.parallel.timeline import Timeline

if TYPE_CHECKING:  # reading a result must not load the solver
    from bcp_dolfinx.costs.objective import Evaluation
    from bcp_dolfinx.discrete.assembled import DiscreteProblem

NAMES = ("state", "control", "adjoint", "target")


@dataclass(frozen=True)
class Catalogue:
    """Which steps are kept, and the name of the row that holds each field at each."""

    timeline: Timeline
    every: int

    @property
    def steps(self) -> list[int]:
        return [*range(0, self.timeline.count, self.every), self.timeline.count]

    def key(self, name: str, step: int) -> str:
        """The steps of one interval share a control."""
        return f"{name}/{self.timeline.interval_of(step) if name == 'control' else step}"


def solution_rows(
    discrete: "DiscreteProblem", point: "Evaluation", catalogue: Catalogue
) -> Iterator[tuple[str, Floats]]:
    """This rank's part of each of its time group's rows. Collective, for the adjoint sweep."""
    cost, timeline, objective = discrete.problem.cost, discrete.timeline, discrete.objective
    target = discrete.sampler.at(
        cost.target if cost.tracking_weight else cost.terminal_target, discrete.part.points
    )
    flow, kept, controls = objective.flow(point.control), set(catalogue.steps), set()

    def target_at(step: int) -> Floats:
        try:
            return target(timeline.time(step) if cost.tracking_weight else timeline.end)
        except InputError:  # the cost never looks at t_0, where a formula may be singular
            return target(timeline.time(1))

    for segment, p in objective.adjoint(point, point.states):
        y = point.states[segment]
        first = 0 if segment.start == 1 else segment.start
        for step in filter(kept.__contains__, range(first, segment.stop)):
            row = step - segment.start + 1
            yield catalogue.key("state", step), y[row]
            yield catalogue.key("adjoint", step), p[max(row, 1)]
            yield catalogue.key("target", step), target_at(step)
            if (key := catalogue.key("control", step)) not in controls:
                controls.add(key)
                velocity = flow(step).reshape(-1, discrete.part.dimension)
                yield key, np.pad(velocity, [(0, 0), (0, 3 - discrete.part.dimension)]).ravel()
