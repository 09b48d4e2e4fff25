"""Seeded random controls, which are the same on any layout of the ranks."""

import itertools
import math

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.scaling import typical_speed
from bcp_dolfinx.problem import (
    Problem,
    acts_through_inertia,
    interval_count,
)
from bcp_dolfinx.problem.tables import BOUNDS
from bcp_dolfinx.runtime.series import Series

# A mesh of a few cells may admit no flow. Of waves of height one, only rounding is then left.
_NO_FLOW = 1e-6
_MOST_HALVINGS = 6
_AMPLE = 3.0  # times the typical speed: more than the limits allow, to which it then shrinks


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
    if not discrete.space.exists:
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
