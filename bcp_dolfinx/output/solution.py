"""The fields of a solution, one row at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.whole_controls import to_array
from bcp_dolfinx.output.catalogue import Catalogue
from bcp_dolfinx.output.folder import ACTUATORS
from bcp_dolfinx.output.stored import AMPLITUDES
from bcp_dolfinx.output.tables import write_table
from bcp_dolfinx.physics.names import PRESSURE, VELOCITY


def solution_rows(
    discrete: DiscreteProblem, point: Evaluation, catalogue: Catalogue, *, all_controls: bool
) -> Iterator[tuple[str, Floats]]:
    """This rank's part of each of its time group's rows. Collective, for the adjoint sweep."""
    cost, timeline, clock = discrete.problem.cost, discrete.timeline, discrete.clock
    target = discrete.sampler.at(
        cost.target if cost.tracking_weight else cost.terminal_target, discrete.part.points
    )
    model, d, name = discrete.model, discrete.part.dimension, discrete.equation.name
    own_flow = model.own_flow(point.solution)
    kept, wanted = set(catalogue.steps), set(catalogue.keys(restartable=not all_controls))

    def target_at(step: int) -> Floats:
        try:
            return target(timeline.time(step) if cost.tracking_weight else timeline.end)
        except InputError:  # the cost never looks at t_0, where a formula may be singular
            return target(timeline.time(1))

    def in_space(velocity: Floats) -> Floats:
        return np.pad(velocity.reshape(-1, d), [(0, 0), (0, 3 - d)])

    def flows_after(step: int) -> Iterator[tuple[str, Floats]]:
        at = model.after(point.solution, step)
        yield catalogue.key("velocity", step), in_space(at[VELOCITY])
        if "pressure" in catalogue.names:
            yield catalogue.key("pressure", step), at[PRESSURE]

    def force(step: int) -> Floats:
        return point.control.row(timeline.row_of(step))

    for span, adjoints in model.adjoint(point.solution, discrete.objective.weighted):
        segment, p = span.steps, adjoints[name]
        y = point.solution.at_steps(segment, discrete.equation.name)
        for step in range(0 if segment.start == 1 else segment.start, segment.stop):
            row = step - segment.start + 1
            if step in kept:
                substep = max(row * clock.stride, 1)
                yield catalogue.key("state", step), y[row]
                yield (
                    catalogue.key("adjoint", step),
                    p[substep] / (timeline.dt * clock.length(substep)),
                )
                yield catalogue.key("target", step), target_at(step)
                if "velocity" in catalogue.names:
                    yield from flows_after(step)
            for field, values in (("control", own_flow), ("force", force)):
                if (key := catalogue.key(field, step)) in wanted:
                    wanted.remove(key)
                    yield key, in_space(values(max(step, 1)))


def whole_rows(discrete: DiscreteProblem, point: Evaluation) -> dict[str, Floats]:
    """The small datasets that belong to no node. Collective."""
    return {AMPLITUDES: to_array(discrete, point.control)} if discrete.problem.actuator else {}


def write_schedule(folder: Path, catalogue: Catalogue, amplitudes: Floats) -> None:
    """A row holds from its time until the next, and the last only marks the end. On one rank."""
    timeline, rows = catalogue.timeline, [*amplitudes.tolist(), amplitudes[-1].tolist()]
    times = [timeline.time(step) for step in timeline.interval_ends.tolist()]
    table = [[time, *row] for time, row in zip(times, rows, strict=True)]
    write_table(folder / ACTUATORS, ["time", *catalogue.actuators], table[catalogue.is_steady :])
