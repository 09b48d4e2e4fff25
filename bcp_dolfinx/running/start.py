"""Admissible controls made from formulas, from an earlier result, or from nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.admission import admitted, doubt_loss
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.whole_controls import control_shape, to_series
from bcp_dolfinx.output.earlier import EarlierFlow
from bcp_dolfinx.output.earlier_variables import earlier_variables
from bcp_dolfinx.output.stored import Fields, FieldsInMemory, SavedRun
from bcp_dolfinx.problem import (
    EarlierResult,
    GivenControl,
    Problem,
    as_field,
    components,
)
from bcp_dolfinx.running.random_controls import scattered as scattered
from bcp_dolfinx.running.random_controls import swirl as swirl
from bcp_dolfinx.running.result import Result, fields_of
from bcp_dolfinx.runtime.series import Series


def starts_from_result(problem: Problem) -> bool:
    given = problem.control.initial
    is_result = isinstance(given, GivenControl) and isinstance(given.given, Result)
    return is_result or isinstance(given, EarlierResult)


def initial_control(discrete: DiscreteProblem, *, replay: bool | None = None) -> Series:
    """A `replay` of an earlier result, as a simulation is, does not perturb it again."""
    problem, objective = discrete.problem, discrete.objective
    replay = discrete.strategy.method == "none" if replay is None else replay
    start = _given_control(discrete)
    if problem.control.perturbation and not (replay and starts_from_result(problem)):
        stirring = swirl(discrete, problem.solver.seed)
        objective.combine((1.0, start), (problem.control.perturbation, stirring), out=start)
    return start


def earlier_flow(problem: Problem, points: Floats) -> EarlierFlow:
    """Of the result that `control.initial` names."""
    with _earlier(problem) as (fields, name):
        return EarlierFlow(fields, name, points, problem)


def earlier_prices(problem: Problem) -> dict[str, float]:
    """Of the limits and bounds in the result that `control.initial` names."""
    given = problem.control.initial
    assert isinstance(given, EarlierResult | GivenControl)
    earlier: Any = SavedRun(given.path) if isinstance(given, EarlierResult) else given.value
    return {name: one["price"] or 0.0 for name, one in earlier.summary.get("limits", {}).items()}


@contextmanager
def _earlier(problem: Problem) -> Iterator[tuple[Fields, str]]:
    """With its name in messages, to which the key is added."""
    given = problem.control.initial
    try:
        if isinstance(given, EarlierResult):
            yield SavedRun(given.path), str(given.path)
        else:
            assert isinstance(given, GivenControl)
            yield fields_of(given.value), "the Result"
    except InputError as error:
        key = "control.initial.result" if isinstance(given, EarlierResult) else "control.initial"
        raise InputError(f"{key}: {error}") from error


def _given_control(discrete: DiscreteProblem) -> Series:
    given, is_result = discrete.problem.control.initial, starts_from_result(discrete.problem)
    if isinstance(given, GivenControl) and not is_result:
        with discrete.grid.ranks.watch.together():
            is_array = not hasattr(given.value, "function_space")
        if is_array:
            return _from_array(discrete, given.value)
    control = _given_flow(discrete) if discrete.space.exists else discrete.objective.pool.zeros()
    carried = {}
    if is_result and len(discrete.variables):
        with discrete.grid.ranks.watch.together(), _earlier(discrete.problem) as (fields, name):
            carried = earlier_variables(fields, name, discrete.variables, discrete.part.points)
    control.extra[:] = discrete.variables.joined(carried)
    return control


def _given_flow(discrete: DiscreteProblem) -> Series:
    given, points = discrete.problem.control.initial, discrete.part.points
    together = discrete.grid.ranks.watch.together
    if given is None and discrete.problem.actuator:
        return _from_schedules(discrete)
    if given is None:
        return discrete.objective.pool.zeros()
    if starts_from_result(discrete.problem):
        return _from_result(discrete)
    if isinstance(given, GivenControl):
        return _from_function(discrete, given.value)
    assert isinstance(given, tuple)
    with together():
        parts = [discrete.sampler.at(f, points) for f in components(given, points.shape[1])]
    time = discrete.clock.centre_time
    return _from_vectors(discrete, lambda n: np.column_stack([part(time(n)) for part in parts]))


def _from_schedules(discrete: DiscreteProblem) -> Series:
    anywhere, time = discrete.domain.mesh.points[:1], discrete.clock.centre_time
    fields = [as_field(0.0 if a.initial is None else a.initial) for a in discrete.problem.actuator]
    parts = [discrete.sampler.at(field, anywhere) for field in fields]
    return discrete.control_from(lambda n: np.concatenate([part(time(n)) for part in parts]))


def _from_result(discrete: DiscreteProblem) -> Series:
    timeline, given = discrete.timeline, discrete.problem.control.initial
    with discrete.grid.ranks.watch.together():
        earlier = earlier_flow(discrete.problem, discrete.part.points)
    control = discrete.control_from if earlier.is_own else partial(admitted, discrete)
    if not (isinstance(given, GivenControl) and isinstance(fields_of(given.value), FieldsInMemory)):
        return control(lambda step: earlier.over_step(timeline, step))
    # Such a result is spread over the ranks, which must all ask for each row together.
    flows = ((step, earlier.over_step(timeline, step)) for step in range(1, timeline.count + 1))
    mine = {step: flow for step, flow in flows if step in timeline.steps}
    return control(mine.pop)


def _from_function(discrete: DiscreteProblem, function: Any) -> Series:
    from bcp_dolfinx.mesh.from_dolfinx import gather_function

    points = discrete.part.points
    with discrete.grid.ranks.watch.together():
        if function.ufl_shape != points.shape[1:]:
            raise InputError(
                f"control.initial: needs a vector Function of shape {points.shape[1:]}, "
                f"not {function.ufl_shape}"
            )
        evaluate = gather_function(function, vector=True)
        values = np.column_stack([evaluate(points, axis) for axis in range(points.shape[1])])
    return _from_vectors(discrete, lambda step: values)


def _from_vectors(discrete: DiscreteProblem, values: Callable[[int], Floats]) -> Series:
    is_velocity = discrete.space.is_velocity
    return admitted(discrete, values) if is_velocity else discrete.control_from(values)


def _from_array(discrete: DiscreteProblem, values: Any) -> Series:
    shape, objective = control_shape(discrete), discrete.objective
    if shape[1:] and np.shape(values) == shape[1:]:
        values = np.broadcast_to(values, shape)
    try:
        given = to_series(discrete, values)
    except InputError as error:
        error.args = (f"control.initial: {error}",)
        raise
    control = objective.riesz(dual := objective.lower(given))
    control.extra[:] = given.extra
    doubt_loss(discrete, control, objective.dots(dual, [given])[0])
    return control
