"""Points at which the gradient tells nothing, and the way off them."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from bcp_dolfinx.optimize.constraints.choice import Constraints
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.merit import Merit, plain
from bcp_dolfinx.optimize.methods.interfaces import Iterate, pair
from bcp_dolfinx.optimize.methods.lanczos import lowest_modes
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.scaling import typical_speed
from bcp_dolfinx.running.random_controls import (
    random_variables,
    steady_stirring,
    stirs_at_full_strength,
    swirl,
)
from bcp_dolfinx.runtime.series import Series

_ROUNDING = 1e-11
# How small the best effect of first order must be against a swirl's effect of second order.
_IF_IT_HELPS, _IF_IT_HARMS = 0.3, 0.03
_CALMING_TRIALS = 8
_LANCZOS_STEPS, _DIFFERENCE = 5, 1e-3
# The share of the swirl that is kept, since the mode alone has the problem's symmetries.
_ASYMMETRY = 0.2
_LANCZOS_STEPS_AT_THE_END, _MODES_TRIED = 16, 3
_SHARES_TRIED = (0.3, 0.1)  # of the flow's top speed
# So many of a flow's largest values are compared, and to this share.
_COMPARED, _EQUAL = 16, 1e-7
_NUDGE = 0.1  # of a variable's size
_SEED = " Another solver.seed may lead to another optimum."


def is_stationary(discrete: DiscreteProblem, start: Iterate, norm: float) -> bool:
    """Whether a gradient of this norm is only rounding."""
    objective, weight = discrete.objective, discrete.problem.cost.control_weight
    point: Any = start.point
    size = objective.scale(point) + abs(point.cost - plain(point).cost)
    if _variables_matter(discrete, start) or not discrete.space.exists:
        return not _variables_matter(discrete, start)
    if weight and objective.is_least_squares and objective.state_costs:
        return norm <= _ROUNDING * math.sqrt(weight * size)
    promise = norm * typical_speed(discrete, gentle=True) * _size(discrete, swirl(discrete))
    return promise <= 1e-2 * _ROUNDING * size


def is_symmetric(discrete: DiscreteProblem, control: Series) -> bool:
    """Whether a field of flow has a symmetry of the mesh, which its gradients then share.

    Reflections, quarter turns and shifts only permute its values, and change some signs. So its
    largest values come in pairs. Collective.
    """
    if not (discrete.space.exists and discrete.space.is_nodal):
        return False
    grid, squares = discrete.grid, np.zeros(control.pool.width)
    for rows in control.blocks():
        squares += (control.read(rows) ** 2).sum(axis=0)
    own = np.sort(grid.sum_in_time(squares)[discrete.space.unknowns.owned])[-_COMPARED:]
    by_rank = np.zeros((grid.space.size, _COMPARED))
    by_rank[grid.space.rank, : len(own)] = own
    largest = np.sort(grid.sum_in_space(by_rank), axis=None)[-_COMPARED:]
    return bool((np.diff(largest) < _EQUAL * largest[1:]).sum() >= _COMPARED / 4)


def _variables_matter(discrete: DiscreteProblem, start: Iterate) -> bool:
    """Whether a change of some variable by its size has more effect than rounding."""
    variables, point = discrete.variables, start.point
    if not len(variables):
        return False
    slopes = [np.abs(part).sum() for part in variables.parts(start.derivative.extra)]
    least = 1e-2 * _ROUNDING * discrete.objective.scale(point)  # type: ignore[arg-type]
    totals = zip(discrete.grid.ranks.sum(slopes), variables, strict=True)
    return any(slope * (one.size or math.inf) > least for slope, one in totals if slope)


class Escape:
    """From a start that may be a saddle of `merit`. All methods are collective."""

    def __init__(
        self, discrete: DiscreteProblem, constraints: Constraints, merit: Merit, start: Iterate
    ) -> None:
        self._discrete, self._objective = discrete, discrete.objective
        self._constraints, self._merit = constraints, merit
        point: Any = start.point
        self._start, self._point = start, point

    def perturbed(self) -> tuple[Evaluation, str] | None:
        """A better start and a note on it, if this one is stationary or, being rest, nearly so."""
        discrete = self._discrete
        is_wanted = discrete.problem.defaults == "physical" or self._constraints.requirements
        if not ((may_stir := discrete.space.exists and is_wanted) or len(discrete.variables)):
            return None
        is_exact = is_stationary(discrete, self._start, self._start.norm)
        if is_exact and not discrete.objective.state_costs and not self._point.cost:
            return None  # the requirements hold with no effort
        if may_stir and (moved := self._stirred(is_exact)) is not None:
            return moved, (
                "The start is stationary, or nearly so, and was perturbed by a smooth flow "
                f"with a top speed of {self._objective.top_speed(moved.control):.3g}.{_SEED}"
            )
        if not (is_exact and len(discrete.variables)):
            return None
        change = random_variables(discrete, discrete.problem.solver.seed)
        for factor in (_NUDGE, -_NUDGE):
            control = self._objective.combine((1.0, self._point.control), (factor, change))
            moved = self._merit.evaluate(self._constraints.admit(control))
            if moved.stable and moved.cost < self._point.cost - self._start.noise:
                return moved, f"The start is stationary, so the variables were perturbed.{_SEED}"
        return None

    def asymmetric(self, is_better: Callable[[Evaluation], bool]) -> Evaluation | None:
        """A better point than this symmetric one, at which a search has come to rest."""
        discrete, speed = self._discrete, self._objective.top_speed(self._point.control)
        dual = self._objective.lower(swirl(discrete, discrete.problem.solver.seed))
        # Limits may bar the very lowest, which need not break the symmetry.
        for mode in islice(self._lowest_modes(dual, _LANCZOS_STEPS_AT_THE_END), _MODES_TRIED):
            for share in _SHARES_TRIED:
                moved = self._moved(mode, share * speed)
                if moved is not None and is_better(plain(moved)):
                    return plain(moved)
        return None

    def _stirred(self, is_exact: bool) -> Evaluation | None:
        discrete, objective, problem = self._discrete, self._objective, self._discrete.problem
        if not is_exact and objective.top_speed(self._point.control):
            return None
        stirring = swirl(discrete, problem.solver.seed)
        probe = self._moved(stirring, typical_speed(discrete, gentle=True))
        if probe is None or not (is_exact or self._is_nearly_stationary(probe)):
            return None
        if (strong := self._at_full_strength()) is not None and strong.cost < self._point.cost:
            return strong
        # A weak flow has no local optima, so this leads to the best one more often than chance.
        mode = next(self._lowest_modes(self._hessian(stirring), _LANCZOS_STEPS), None)
        if mode is None:
            return probe
        terms = (1 / objective.top_speed(mode), mode), (_ASYMMETRY, stirring)
        is_gentle = bool(problem.cost.control_weight)
        moved = self._moved(objective.combine(*terms), typical_speed(discrete, gentle=is_gentle))
        return moved if moved is not None and (is_gentle or moved.cost < probe.cost) else probe

    def _at_full_strength(self) -> Evaluation | None:
        """A flow that changes in time can fold the state, which the lowest mode never begins to."""
        discrete, speeds = self._discrete, self._constraints.speeds
        if not stirs_at_full_strength(discrete.problem):
            return None
        stirring = steady_stirring(discrete, discrete.problem.solver.seed)
        if (region := self._constraints.region) is not None:
            region.without_mean_flow(stirring)
        if not (fullness := speeds.fullness(stirring)):
            return None
        return self._moved(stirring, self._objective.top_speed(stirring) / fullness)

    def _is_nearly_stationary(self, probe: Evaluation) -> bool:
        """A symmetry that makes rest a saddle is seldom exact on the mesh."""
        objective, start = self._objective, self._start
        flow = probe.control.beside(np.zeros(len(probe.control.extra)))
        effect = probe.cost - objective.effort(probe) - self._point.cost
        effect += objective.effort(self._point) - pair(objective, start.derivative, flow)
        slope = start.derivative.beside(flow.extra)
        norm = (
            math.sqrt(pair(objective, slope, objective.riesz(slope))) if flow.extra.size else None
        )
        promise = (start.norm if norm is None else norm) * _size(self._discrete, flow)
        return bool(promise <= (-_IF_IT_HELPS if effect < 0 else _IF_IT_HARMS) * effect)

    def _moved(self, change: Series, speed: float) -> Evaluation | None:
        """The start plus a change with that top speed, or less if the state would blow up."""
        objective = self._objective
        if not (top_speed := objective.top_speed(change)):
            return None
        for trial in range(_CALMING_TRIALS):
            factor = speed / top_speed / 4**trial
            control = objective.combine((1.0, self._point.control), (factor, change))
            if (moved := self._merit.evaluate(self._constraints.admit(control))).stable:
                return moved
        return None

    def _lowest_modes(self, dual: Series, steps: int) -> Iterator[Series]:
        objective, metrics = self._objective, self._constraints.metrics
        riesz = objective.metric or objective.riesz
        if metrics is not None:
            riesz = metrics.build(metrics.first_scales()).riesz
        return lowest_modes(objective, self._hessian, riesz, dual, steps)

    def _hessian(self, direction: Series) -> Series:
        """Of the flow's block."""
        objective, speed = self._objective, typical_speed(self._discrete, gentle=True)
        step = _DIFFERENCE * speed / (objective.top_speed(direction) or 1.0)
        control = objective.combine((1.0, self._point.control), (step, direction))
        near = self._merit.evaluate(control)
        dual = self._merit.gradient(near)[1] if near.stable else self._start.derivative
        product = objective.combine((1 / step, dual), (-1 / step, self._start.derivative))
        product.extra[:] = 0
        return product


def _size(discrete: DiscreteProblem, control: Series) -> float:
    return math.sqrt(pair(discrete.objective, discrete.objective.lower(control), control))
