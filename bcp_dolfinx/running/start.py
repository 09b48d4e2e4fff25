"""Admissible controls made from formulas, from an earlier result, or from nothing."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.admission import admitted, doubt_loss
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.scaling import typical_speed
from bcp_dolfinx.optimize.whole_controls import control_shape, to_series
from bcp_dolfinx.output.earlier import EarlierFlow
from bcp_dolfinx.output.stored import FieldsInMemory, SavedRun
from bcp_dolfinx.problem import (
    EarlierResult,
    GivenControl,
    Problem,
    acts_through_inertia,
    as_field,
    components,
    interval_count,
)
from bcp_dolfinx.problem.tables import BOUNDS
from bcp_dolfinx.running.result import Result, fields_of
from bcp_dolfinx.runtime.series import Series

# A mesh of a few cells may admit no flow. Of waves of height one, only rounding is then left.
_NO_FLOW = 1e-6
_MOST_HALVINGS = 6
_AMPLE = 3.0  # times the typical speed: more than the limits allow, to which it then shrinks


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


def scattered(discrete: DiscreteProblem, start: Series, number: int) -> Series:
    """`start` plus a random flow of typical speed, which differs with `number` and the seed.

    Unless `number` is zero, each variable moves too, by up to half its size.
    """
    problem, objective = discrete.problem, discrete.objective
    seed = int(np.random.SeedSequence([problem.solver.seed, number]).generate_state(1)[0])
    stirring, speed = swirl(discrete, seed), typical_speed(discrete)
    if number and stirs_at_full_strength(problem):
        stirring = steady_stirring(discrete, seed)
        speed *= _AMPLE / (objective.top_speed(stirring) or 1.0)
    change = random_variables(discrete, seed)
    for halvings in range(_MOST_HALVINGS + 1):
        moved = objective.combine((1.0, start), (speed / 2**halvings, stirring))
        if number:
            values = start.extra + change.extra / 2 ** (halvings + 1)
            moved.extra[:] = discrete.variables.each(Variable.admitted, values)
        if objective.evaluate(moved).stable:
            break
    return moved


def swirl(discrete: DiscreteProblem, seed: int = 0) -> Series:
    """A smooth admissible flow with no symmetry and top speed one, the same on any layout."""
    if not discrete.space.width:
        return discrete.objective.pool.zeros()
    low, high = discrete.levels.coarse.bounds
    d, x = len(low), (discrete.part.points - low) / (high - low)
    periodic = np.isin(list("xyz"[:d]), discrete.problem.mesh.periodic or ())
    random, waves = np.random.RandomState(seed), []  # its stream never changes with NumPy's version
    for _ in range(3):
        numbers = random.uniform(-6, 6, (d, d))
        numbers[periodic] = 2 * np.pi * np.round(numbers[periodic] / 4)
        waves.append(np.cos(x @ numbers + random.uniform(0, 2 * np.pi, d)))
    # Whole waves have no mean, and a search from them might never find a mean flow.
    waves[0] += periodic * random.choice([-1, 1], d) * random.uniform(0.3, 0.6, d)

    rows = discrete.space.random_values(np.reshape(waves, (3, -1)), random)

    def values(step: int) -> Floats:
        phase = np.pi * discrete.clock.centre_time(step) / discrete.timeline.end
        return np.asarray(rows[0] + np.cos(phase) * rows[1] + np.sin(phase) * rows[2])

    result = discrete.control_from(values)
    # Inertia may make the flow far slower than the Stokes flow that `top_speed` would measure.
    objective, model = discrete.objective, discrete.model
    rest = discrete.at_rest()
    at = rest if acts_through_inertia(discrete.problem) else result.beside(rest.extra)
    speed = model.stability.top_speed(
        model.flow_response(*map(discrete.case.controls, (at, result)))
    )
    return objective.combine((1 / speed if speed > _NO_FLOW else 0.0, result), out=result)


def stirs_at_full_strength(problem: Problem) -> bool:
    """Whether a search that leaves rest should begin with a random flow at the limits."""
    is_limited = bool(problem.limits.given(*BOUNDS)) and not problem.cost.control_weight
    return is_limited and problem.solver.tolerance is None and interval_count(problem) > 1


def steady_stirring(discrete: DiscreteProblem, seed: int) -> Series:
    """An admissible flow of all the longest waves, with random amplitudes and phases."""
    low, high = discrete.levels.coarse.bounds
    d, x = len(low), (discrete.part.points - low) / (high - low)
    periodic = np.isin(list("xyz"[:d]), discrete.problem.mesh.periodic or ())
    random, waves = np.random.RandomState(seed), np.zeros(x.shape)
    for numbers in itertools.product(range(-2, 3), repeat=d):
        if numbers > (0,) * d:
            square, phase = float(np.dot(numbers, numbers)), random.uniform(0, 2 * np.pi)
            height = random.normal(size=d) * math.exp(-square / 2) / math.sqrt(square)
            waves += np.cos(x @ (np.pi * (1 + periodic) * numbers) + phase)[:, None] * height
    row = discrete.space.random_values(waves.reshape(1, -1), random)[0]
    return discrete.control_from(lambda step: row)


def random_variables(discrete: DiscreteProblem, seed: int) -> Series:
    """No flow, and a smooth change of each variable by up to its size, or 1 if it has none."""
    change, random = discrete.objective.pool.zeros(), np.random.RandomState(seed)
    change.extra[:] = discrete.variables.each(lambda one: (one.size or 1.0) * one.random(random))
    return change


def earlier_flow(problem: Problem, points: Floats) -> EarlierFlow:
    """Of the result that `control.initial` names."""
    given = problem.control.initial
    try:
        if isinstance(given, EarlierResult):
            return EarlierFlow(SavedRun(given.path), str(given.path), points, problem)
        assert isinstance(given, GivenControl)
        return EarlierFlow(fields_of(given.value), "the Result", points, problem)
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
    control = _given_flow(discrete) if discrete.space.width else discrete.objective.pool.zeros()
    control.extra[:] = discrete.variables.joined({})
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
