"""All the bounds on quantities, in all cases, as one augmented Lagrangian."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.model.model import Solution, Weighted
from bcp_dolfinx.optimize.cases import Case, Cases
from bcp_dolfinx.optimize.constraints.penalty import (
    MOST_STEPS,
    QUICK_STEPS,
    Penalty,
    Residuals,
    Rounds,
)
from bcp_dolfinx.optimize.constraints.requirement import Requirement, Sums
from bcp_dolfinx.optimize.methods.interfaces import Memory
from bcp_dolfinx.optimize.objective import Evaluation, ReducedObjective
from bcp_dolfinx.runtime.series import Series

TOLERANCE = 1e-4
"""The share of its scale by which a bound may be missed."""
_ROUNDING = 1e-10
_ROUND_ACCURACY = 0.02
# After a round that was quick, longer, or cut short: unless the residual has shrunk by the first
# factor, ρ grows by the second. A large ρ needs fewer rounds, but makes each harder.
_SCHEDULE = (0.1, 4.0), (0.25, 4.0), (0.6, 2.0)
_STAGNANT, _STAGNANT_GROWTH = 0.97, 10.0
_STAGNANT_ROUNDS = 5


class Status(NamedTuple):
    """Of the side of a quantity's bound that is nearer, in its worst case and step."""

    side: str
    value: float
    limit: float
    is_met: bool


class Requirements(Penalty):
    """Arrays have an entry for each side of each bound.

    Attributes:
        scales: by how much the control moves each figure, or has to.
        parameters: ρ.
    """

    needs_sweep = True

    def __init__(self, cases: Cases, tolerance: float | None) -> None:
        self._cases, self._sides = cases, cases.case.requirements
        self._tolerance, self.rounds = min(tolerance or 1.0, TOLERANCE), Rounds()
        self._limits = np.array(self._each(None, lambda side, *_: side.limit))
        self.scales, self.parameters = abs(self._limits).max(axis=0), np.ones(len(self._sides))
        self._before = np.full((2, len(self._sides)), math.inf)
        """The residuals and the violations at the last update."""
        self._stagnant_rounds = 0

    @property
    def is_infeasible(self) -> bool:
        return self._stagnant_rounds >= _STAGNANT_ROUNDS

    def worst(self, point: Evaluation) -> Floats:
        """The largest c."""
        return np.asarray(self._worst_by_case(point).max(axis=0))

    def movements(self, point: Evaluation, others: Sequence[Evaluation] = ()) -> Floats:
        """How far each figure is from its limit, or from its value at some other points."""
        here = self.worst(point)
        moves = [abs(self.worst(other) - here) for other in others if other.stable]
        return np.asarray(np.max([abs(here), *moves], axis=0))

    def derivative(self, objective: ReducedObjective, point: Evaluation, side: int) -> Series:
        """Of a mean of one side's constraints in its worst case: those that are broken, or all."""
        wanted = self._worst_by_case(point)[:, side].argmax()

        def functionals(index: int, case: Case) -> Weighted:
            if index != wanted:
                return []
            excess = case.requirements[side].constraints(point.solutions[index]).clip(0)
            weights = excess if excess.any() else np.ones(len(excess))
            return case.requirements[side].combination(weights / weights.sum())

        return objective.derivative(point, functionals, alone=True)

    def set_scales(self, point: Evaluation, scales: Floats, cost: Floats | float) -> None:
        """To miss a bound by its scale then has this `cost`."""
        here, scales = self.worst(point), np.maximum(scales, 1e-6 * abs(self._limits).max(axis=0))
        self.scales = np.where(scales > 0, scales, 1.0)
        # Where few of a bound's constraints are violated, each must count the more.
        shares = self._sums(point).violation.sum(axis=0) / np.where(here > 0, here, math.inf) ** 2
        self.parameters = (
            2 * cost / self.scales**2 / np.where(here > self.scales / 10, shares.clip(1e-2), 1)
        )

    def start_from(self, prices: Mapping[str, float]) -> None:
        """Take an earlier result's prices, by name, for the multipliers where they tell them."""
        if len(self._cases.weights) == 1:
            self._each(None, lambda side, *_: side.start_from(prices.get(side.name, 0.0)))

    def statuses(self, point: Evaluation) -> dict[str, Status]:
        """By the name of each quantity."""
        by_case, found = self._worst_by_case(point), {}
        is_met = by_case.max(axis=0) <= self._allowed
        for j in np.argsort(by_case.max(axis=0)).tolist():
            side, case = self._sides[j], by_case[:, j].argmax()
            limit = float(self._limits[case, j])
            value = limit + side.sign * float(by_case[case, j])
            found[side.name] = Status(side.side, value, limit, bool(is_met[j]))
        return {side.name: found[side.name] for side in self._sides}

    def value(self, point: Evaluation) -> float:
        return float(self._sums(point).penalty.sum())

    def functionals(self, point: Evaluation, index: int, case: Case) -> Weighted:
        pairs = zip(case.requirements, self.parameters.tolist(), strict=True)
        return [one for side, rho in pairs for one in side.functionals(point.solutions[index], rho)]

    def residuals(self, point: Evaluation) -> Residuals:
        sums, worst = self._sums(point), self.worst(point)
        multipliers, prices = sums.multiplier.sum(axis=0), dict.fromkeys(self.statuses(point), 0.0)
        for side, multiplier in zip(self._sides, multipliers.tolist(), strict=True):
            prices[side.name] -= side.sign * multiplier
        return Residuals(
            bool((worst <= self._allowed).all()),
            float((worst / self.scales).max()),
            float(sums.gap.sum()),
            float(sums.slackness.sum()),
            0.0,
            prices,
        )

    def is_round_over(self, residuals: Residuals, decrease: float) -> bool:
        before = np.nan_to_num(self._before[1] / self.scales, posinf=0.5).max()
        is_astray = residuals.violation > max(1.0, 2 * float(before))
        return self.rounds.is_over(residuals.gap, decrease, _ROUND_ACCURACY) or is_astray

    def update(self, point: Evaluation, residuals: Residuals, sensitivity: float) -> None:
        sums, worst = self._sums(point), self.worst(point).clip(0)
        self._each(point, lambda side, solution, rho: side.update(solution, rho))
        residual = np.maximum(worst, np.sqrt(2 * sums.gap.sum(axis=0) / self.parameters))
        steps = self.rounds.steps
        contraction, growth = _SCHEDULE[(steps > QUICK_STEPS) + (steps >= MOST_STEPS)]
        is_slow = (residual > contraction * self._before[0]) & (residual > self._allowed)
        is_broken = worst > self._allowed
        now, before = (np.linalg.norm(one / self.scales) for one in (worst, self._before[1]))
        is_stagnant = is_broken.any() and _STAGNANT * before < now < before / _STAGNANT
        self._stagnant_rounds = (self._stagnant_rounds + 1) * bool(is_stagnant)
        factors = np.where(is_slow, growth, 1.0)
        if is_stagnant or (now > 1 and not now < before < math.inf):
            factors[is_broken] = _STAGNANT_GROWTH
        self.parameters = self.parameters * factors
        self._before, self.rounds = np.array([residual, worst]), Rounds(fewest=steps // 2)

    def save(self, memory: Memory) -> None:
        figures = self.scales, self.parameters, *self._before
        memory.values["requirements"] = asdict(self.rounds) | {"stagnant": self._stagnant_rounds}
        memory.arrays["requirements"] = np.concatenate(figures)
        for index, sides in enumerate(self._each(None, lambda side, *_: side.saved())):
            memory.arrays |= {f"requirement {index} {j}": one for j, one in enumerate(sides)}

    def restore(self, memory: Memory) -> None:
        def restore(index: int, case: Case, *_: None) -> None:
            for j, side in enumerate(case.requirements):
                side.restore(memory.arrays[f"requirement {index} {j}"])

        saved = dict(memory.values["requirements"])
        self._stagnant_rounds, self.rounds = saved.pop("stagnant"), Rounds(**saved)
        figures = memory.arrays["requirements"].reshape(4, -1)
        self.scales, self.parameters, self._before = figures[0], figures[1], figures[2:]
        self._cases.each(restore)

    @property
    def _allowed(self) -> Floats:
        """The scale may come from a start that was far off, so the limit's size counts too."""
        sizes = abs(self._limits).max(axis=0)
        scales = np.where(sizes > 0, sizes.clip(1e-3 * self.scales, self.scales), self.scales)
        rounding = _ROUNDING * np.maximum(sizes, self.scales)
        return np.asarray(np.maximum(self._tolerance * scales, rounding))

    def _worst_by_case(self, point: Evaluation) -> Floats:
        return np.array(self._each(point, lambda side, at, _: side.constraints(at).max()))

    def _sums(self, point: Evaluation) -> "_Table":
        found = np.array(self._each(point, lambda side, solution, rho: side.sums(solution, rho)))
        return _Table(**dict(zip(Sums._fields, found.transpose(2, 0, 1), strict=True)))

    def _each[T](
        self, point: Evaluation | None, work: Callable[[Requirement, Solution, float], T]
    ) -> list[list[T]]:
        """For each case and side."""

        def of_case(index: int, case: Case, *_: None) -> list[T]:
            solution: Any = point and point.solutions[index]
            parameters = self.parameters.tolist() if point else [0.0] * len(case.requirements)
            pairs = zip(case.requirements, parameters, strict=True)
            return [work(side, solution, rho) for side, rho in pairs]

        return self._cases.each(of_case)


class _Table(NamedTuple):
    """`Sums`, by case and side."""

    penalty: Floats
    gap: Floats
    multiplier: Floats
    slackness: Floats
    violation: Floats
