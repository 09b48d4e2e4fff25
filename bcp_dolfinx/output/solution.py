"""The fields of a solution, one row at a time."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.model.misfit import Misfit
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.whole_controls import to_array
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.catalogue import Catalogue, of_species, variable_key
from bcp_dolfinx.output.stored import AMPLITUDES
from bcp_dolfinx.output.tables import write_table
from bcp_dolfinx.physics.names import PRESSURE, VELOCITY
from bcp_dolfinx.problem import names_of
from bcp_dolfinx.runtime.timeline import Timeline


def solution_rows(
    discrete: DiscreteProblem, point: Evaluation, catalogue: Catalogue, *, all_controls: bool
) -> Iterator[tuple[str, Floats]]:
    """This rank's part of each of its time group's rows. Collective, for the adjoint sweep."""
    timeline, clock = discrete.timeline, discrete.clock
    model, d = discrete.model, discrete.part.dimension
    kept, wanted = set(catalogue.steps), set(catalogue.keys(restartable=not all_controls))
    targets = {
        field: _target(discrete, name)
        for name in discrete.equations
        if (field := of_species("target", name)) in catalogue.names
    }

    def in_space(velocity: Floats) -> Floats:
        return np.pad(velocity.reshape(-1, d), [(0, 0), (0, 3 - d)])

    def flows_after(step: int) -> Iterator[tuple[str, Floats]]:
        at = model.after(point.solution, step)
        yield catalogue.key("velocity", step), in_space(at[VELOCITY])
        if "pressure" in catalogue.names:
            yield catalogue.key("pressure", step), at[PRESSURE]

    controls = {"control": model.own_flow(point.solution)}
    if "force" in catalogue.names:
        controls["force"] = lambda step: point.control.row(timeline.row_of(step))
    if not discrete.space.exists:  # its one row of zeros is the first group's
        controls = controls if 1 in timeline.steps else {}
    for span, adjoints in model.adjoint(point.solution, discrete.objective.weighted):
        segment = span.steps
        for step in range(0 if segment.start == 1 else segment.start, segment.stop):
            row = (step - segment.start + 1) * clock.stride
            if step in kept:
                for name in discrete.equations:
                    yield catalogue.key(name, step), span.rows[name][row]
                    length = timeline.dt * clock.length(max(row, 1))
                    adjoint = adjoints[name][max(row, 1)] / length
                    yield catalogue.key(of_species("adjoint", name), step), adjoint
                for field, target in targets.items():
                    yield catalogue.key(field, step), target(span, step)
                if "velocity" in catalogue.names:
                    yield from flows_after(step)
            for field, values in controls.items():
                if (key := catalogue.key(field, step)) in wanted:
                    wanted.remove(key)
                    yield key, in_space(values(max(step, 1)))
    yield from _variable_rows(discrete, point)


def _variable_rows(discrete: DiscreteProblem, point: Evaluation) -> Iterator[tuple[str, Floats]]:
    """Every time group has them all, so the groups take turns."""
    groups, values = discrete.grid.time, discrete.variables.by_name(point.physical.values)
    for variable in discrete.variables:
        for interval in range(
            groups.rank, variable.shape[0] * variable.entry.in_space, groups.size
        ):
            yield variable_key(variable.name, interval), values[variable.name][interval]


def _target(discrete: DiscreteProblem, name: str) -> Callable[[Span, int], Floats]:
    """The tracked target of a species, or else the terminal one."""
    cost, timeline = discrete.equations[name].problem.cost, discrete.timeline
    field = cost.target if cost.tracking_weight else cost.terminal_target
    if names_of(field):
        misfits = (term for term in discrete.costs if isinstance(term, Misfit))
        gaps = [one.deviation.name for m in misfits for one in m.summands if one.species == name]

        def at_step(span: Span, step: int) -> Floats:
            at = span.after(step)
            at = at if cost.tracking_weight else at.but({}, timeline.end)
            return at[name] - at[gaps[0] if gaps else name]
    else:
        sample = discrete.sampler.at(field, discrete.part.points)

        def at_step(span: Span, step: int) -> Floats:
            return sample(timeline.time(step) if cost.tracking_weight else timeline.end)

    def target(span: Span, step: int) -> Floats:
        try:
            return at_step(span, step)
        except InputError:  # the cost never looks at t_0, where a formula may be singular
            return at_step(span, max(step, 1))

    return target


def plain_variables(discrete: DiscreteProblem, point: Evaluation) -> dict[str, Floats]:
    """The (intervals, 1) values of those that do not vary in space. Every rank has them."""
    values = discrete.variables.by_name(point.physical.values)
    return {one.name: values[one.name] for one in discrete.variables if not one.entry.in_space}


def whole_rows(discrete: DiscreteProblem, point: Evaluation) -> dict[str, Floats]:
    """The small datasets that belong to no node. Collective."""
    rows = {
        variable_key(name): row.copy() for name, row in plain_variables(discrete, point).items()
    }
    if discrete.problem.actuator:
        rows[AMPLITUDES] = to_array(discrete, point.control)
    return rows


def write_schedules(folder: Path, catalogue: Catalogue, whole: Mapping[str, Floats]) -> None:
    """Of the actuators, and of the variables that vary in time alone. On one rank."""
    actuators = {
        name: (catalogue.timeline, whole[AMPLITUDES][:, index])
        for index, name in enumerate(catalogue.actuators)
    }
    variables = {
        name: (one.timeline, whole[variable_key(name)][:, 0])
        for name, one in catalogue.variables.items()
        if one.in_time and not one.in_space
    }
    for file, columns in ((files.ACTUATORS, actuators), (files.VARIABLES, variables)):
        if columns:
            rows = _schedule(catalogue.timeline, list(columns.values()))
            write_table(folder / file, ["time", *columns], rows[catalogue.is_steady :])


def _schedule(timeline: Timeline, columns: list[tuple[Timeline, Floats]]) -> list[list[float]]:
    """A row holds from its time until the next, and the last only marks the end."""
    steps = sorted({step for own, _ in columns for step in own.interval_ends.tolist()})
    return [
        [
            timeline.time(step),
            *(float(values[own.interval_of(min(step + 1, own.count))]) for own, values in columns),
        ]
        for step in steps
    ]
