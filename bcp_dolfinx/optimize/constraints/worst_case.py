"""The largest of the cases' costs J, as the least t with J ≤ t in each.

In the augmented Lagrangian t drops out, and leaves max l·J - |l - λ|² / 2ρ over the weights l that
are not negative and sum to one. The best l is the projection of λ + ρ J on them, and the next λ.
"""

from dataclasses import asdict

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.constraints.penalty import MOST_STEPS, Penalty, Residuals, Rounds
from bcp_dolfinx.optimize.methods.interfaces import Memory
from bcp_dolfinx.optimize.objective import Evaluation

_ROUND_ACCURACY, _CONTRACTION, _GROWTH = 0.02, 0.25, 4.0


class WorstCase(Penalty):
    needs_sweep = True

    def __init__(self, count: int) -> None:
        self._multipliers, self.rounds = np.full(count, 1 / count), Rounds()
        self.parameter = 1.0

    def measure(self, point: Evaluation, others: list[Evaluation]) -> None:
        """ρ is one over the size of the costs, so that the first round lowers nearly their mean.

        A larger one ties together costs that merely start alike, and ends in a poor local optimum.
        """
        costs = np.array([one.case_costs for one in (point, *others) if one.stable])
        self.parameter = 1 / (float(max(np.ptp(costs), np.abs(costs).max())) or 1.0)

    def value(self, point: Evaluation) -> float:
        residuals = self.residuals(point)
        return -residuals.cost_change - residuals.gap

    def shares(self, point: Evaluation, plain: Floats) -> Floats:
        wanted = self._multipliers + self.parameter * (point.case_costs - point.case_costs.max())
        ordered = np.sort(wanted)[::-1]
        level = ((ordered.cumsum() - 1) / np.arange(1, len(wanted) + 1)).max()
        return np.asarray((wanted - level).clip(0))

    def residuals(self, point: Evaluation) -> Residuals:
        new, costs = self.shares(point, point.shares), point.case_costs
        gap = float(((new - self._multipliers) ** 2).sum()) / (2 * self.parameter)
        return Residuals(True, 0.0, gap, float(new @ (costs.max() - costs)), 0.0, {})

    def is_round_over(self, residuals: Residuals, decrease: float) -> bool:
        return self.rounds.is_over(residuals.gap, decrease, _ROUND_ACCURACY)

    def update(self, point: Evaluation, residuals: Residuals, sensitivity: float) -> None:
        self._multipliers = self.shares(point, point.shares)
        ended, self.rounds = self.rounds, Rounds(0, residual := residuals.gap / self.parameter)
        is_slow = ended.residual is not None and residual > _CONTRACTION**2 * ended.residual
        if is_slow and ended.steps < MOST_STEPS:
            self.parameter *= _GROWTH

    def save(self, memory: Memory) -> None:
        memory.values["worst"] = [self.parameter, self._multipliers.tolist(), asdict(self.rounds)]

    def restore(self, memory: Memory) -> None:
        self.parameter, multipliers, rounds = memory.values["worst"]
        self._multipliers, self.rounds = np.array(multipliers), Rounds(**rounds)
