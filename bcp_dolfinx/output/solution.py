"""The fields of a solution, one row at a time."""

from collections.abc import Iterator

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.costs.objective import Evaluation
from bcp_dolfinx.discrete.assembled import DiscreteProblem
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.output.catalogue import Catalogue


def solution_rows(
    discrete: DiscreteProblem, point: Evaluation, catalogue: Catalogue, *, all_controls: bool
) -> Iterator[tuple[str, Floats]]:
    """This rank's part of each of its time group's rows. Collective, for the adjoint sweep."""
    cost, timeline, clock = discrete.problem.cost, discrete.timeline, discrete.clock
    target = discrete.sampler.at(
        cost.target if cost.tracking_weight else cost.terminal_target, discrete.part.points
    )
    own_flow, d = discrete.objective.own_flow(point.control), discrete.part.dimension
    kept, controls = set(catalogue.steps), set()

    def target_at(step: int) -> Floats:
        try:
            return target(timeline.time(step) if cost.tracking_weight else timeline.end)
        except InputError:  # the cost never looks at t_0, where a formula may be singular
            return target(timeline.time(1))

    def in_space(velocity: Floats) -> Floats:
        return np.pad(velocity.reshape(-1, d), [(0, 0), (0, 3 - d)])

    for segment, p in discrete.objective.adjoint(point):
        y = point.states.at_steps(segment)
        for step in range(0 if segment.start == 1 else segment.start, segment.stop):
            row, acting = step - segment.start + 1, max(step, 1)
            if step in kept:
                tick = max(row * clock.stride, 1)
                yield catalogue.key("state", step), y[row]
                yield catalogue.key("adjoint", step), p[tick] / clock.length(tick)
                yield catalogue.key("target", step), target_at(step)
                if "velocity" in catalogue.names:
                    yield catalogue.key("velocity", step), in_space(point.flow(acting))
            key = catalogue.key("control", step)
            if (all_controls or step in kept) and key not in controls:
                controls.add(key)
                yield key, in_space(own_flow(acting))
