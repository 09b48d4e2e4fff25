"""The search within limits: steps of `Sqp`, with the penalty and the metric tended between them."""

import math
from dataclasses import asdict
from typing import Any

from bcp_dolfinx.optimize.descent import descend
from bcp_dolfinx.optimize.interfaces import Iterate, Memory, Objective, Proposal, pair
from bcp_dolfinx.optimize.limits.merit import Merit
from bcp_dolfinx.optimize.limits.penalty import LEAST_STIFFNESS, Rounds
from bcp_dolfinx.optimize.limits.repair import repaired
from bcp_dolfinx.optimize.limits.shape import MetricChoice, Shape
from bcp_dolfinx.optimize.limits.top_speed import Survey, TopSpeed
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.sqp import Sqp
from bcp_dolfinx.runtime.series import Series

_ROUNDING = 1e-12
_REPAIR_STEPS, _HASTY_REPAIR_STEPS = 200, 20
# A larger excess of the top speed shows that the multipliers are still far off.
_REPARABLE = 0.05


class LimitedDescent:
    """All methods are collective. Iterates keep every limit but the top speed of a varying flow."""

    _current: Iterate

    def __init__(
        self, choice: MetricChoice, pairs: int, start: Iterate, memory: Memory | None = None
    ) -> None:
        """`start` is an iterate of the reduced cost itself."""
        self._choice, self._pairs, region = choice, pairs, choice.region
        self._region, self._speeds = region, region.speeds
        saved = {} if memory is None else memory.values
        self._steps: int = saved.get("steps", 0)
        self._next_repair: int = saved.get("next_repair", 0)
        self._prices: dict[str, float] | None = saved.get("prices")
        """At the end of the last round. Within a round, a stiff penalty makes them jump about."""
        self._rounds = Rounds(**saved.get("rounds", {}))
        self._top: TopSpeed | None = None
        if region.has_nodal_limit:
            multipliers = None if memory is None else memory.vectors.get("multipliers")
            self._top = TopSpeed(self._speeds, saved.get("stiffness", 1.0), multipliers)
        point: Any = start.point
        self._measure(Shape(*map(float, saved.get("shape", choice.first_shape()))))
        self._settle_at(point, start.derivative)
        norm = self._current.norm
        self._unit: float = saved.get("unit", start.norm / norm if norm else 1.0)
        """Turns norms in the metric into the size that they had in L² at the start."""
        if memory is not None:
            self._method.restore(memory)
            self._current.cost = min(self._current.cost, saved["merit"])
        elif self._top is not None and norm:
            promise = norm**2 / (region.fullness(self._method.plan(self._current).gradient) or 1)
            self._top.stiffness = LEAST_STIFFNESS * promise / self._top.limit**2

    @property
    def point(self) -> Evaluation:
        point: Any = self._current.point
        return point.evaluation  # type: ignore[no-any-return]

    @property
    def cost(self) -> float:
        return self._current.cost if self._top is None else self.point.cost

    @property
    def noise(self) -> float:
        return self._current.noise

    @property
    def debt(self) -> float:
        return abs(self._survey.debt)

    @property
    def is_feasible(self) -> bool:
        return self._survey.excess <= _ROUNDING

    @property
    def is_smooth(self) -> bool:
        return not (self._survey.price or self._survey.gap)

    def ratio(self, reference: float) -> float:
        norm = self._unit * self._method.plan(self._current).norm
        return norm and norm / max(reference, self._unit * self._current.norm)

    def prices(self) -> dict[str, float]:
        return self._present_prices() if self.is_smooth or not self._prices else self._prices

    def worth(self) -> float:
        plan = self._method.plan(self._current)
        means = plan.multipliers @ abs(plan.tangents.along([self.point.control])[:, 0])
        return float(means) - self._survey.price * self._speeds.limits.get("top_speed", 0.0)

    def step(self) -> float | None:
        before, found = self._current.cost, descend(self._merit, self._method, self._current)
        if found is None and self._survey.gap > self._current.noise:
            self._end_round()
            before, found = self._current.cost, descend(self._merit, self._method, self._current)
        if found is None:
            return None
        self._current, step = found
        self._steps += 1
        self._look()
        left = max(self._method.plan(self._current).slope / 2, before - self._current.cost)
        if self._rounds.is_over(self._survey, left):
            self._end_round()
        # A new metric costs a factorisation and the pairs, so look ever more seldom.
        if self._steps >= 4 and self._steps.bit_count() == 1:
            self._review_metric()
        return step

    def try_repair(self, allowance: float) -> bool:
        """Move to a feasible point, if one is found that costs at most this much more."""
        if self._steps < self._next_repair or self._survey.excess > _REPARABLE:
            return False
        self._next_repair = self._steps + max(5, self._steps // 8)
        excess = allowance / 4 / (self.worth() or math.inf)
        found = repaired(self._measured, self.point, excess, _REPAIR_STEPS)
        if is_cheap := found.stable and abs(found.cost - self.cost) <= allowance:
            self._settle_at(found)
        return is_cheap

    def feasible_point(self) -> Evaluation:
        if self.is_feasible:
            return self.point
        return repaired(self._measured, self.point, 0.0, _HASTY_REPAIR_STEPS)

    def save(self) -> Memory:
        memory = self._method.save()
        memory.values |= {
            "shape": list(map(str, self._shape)),  # JSON has no infinity
            "unit": self._unit,
            "merit": self._current.cost,
            "steps": self._steps,
            "prices": self._prices,
            "next_repair": self._next_repair,
            "rounds": asdict(self._rounds),
        }
        if self._top is not None:
            memory.values["stiffness"] = self._top.stiffness
            if self._speeds.space.is_nodal:  # a restart file holds only vectors like the control
                memory.vectors["multipliers"] = self._top.multipliers
        return memory

    def _present_prices(self) -> dict[str, float]:
        prices = self._region.prices(self._method.plan(self._current).multipliers)
        return prices if self._top is None else prices | {"top_speed": self._survey.price}

    def _measure(self, shape: Shape) -> None:
        self._shape, self._measured = shape, self._choice.build(shape)
        self._merit = Merit(self._speeds.objective, self._measured, self._top)
        self._method = Sqp(self._merit, self._measured, self._pairs, self._first_step)

    def _settle_at(self, point: Evaluation, derivative: Series | None = None) -> None:
        self._current = Iterate(self._merit, self._merit.at(point, derivative))
        self._look()

    def _look(self) -> None:
        top = self._top
        self._survey = Survey(0, 0, 0, 0) if top is None else top.survey(self.point.control)

    def _end_round(self) -> None:
        assert self._top is not None
        point: Any = self._current.point
        self._prices = self._present_prices()
        self._top.update(point.control)
        # A start near a saddle promises far less than the flow then turns out to be worth.
        worth = abs(pair(self._merit, point.derivative, point.control))
        least = LEAST_STIFFNESS * worth / self._top.limit**2
        self._top.stiffness = max(
            self._rounds.next_stiffness(self._survey, self._top.stiffness), least
        )
        self._settle_at(point.evaluation, point.derivative)

    def _review_metric(self) -> None:
        figures = self.point, self._present_prices(), self.worth()
        if (shape := self._choice.better_shape(self._shape, *figures)) != self._shape:
            size = self._unit * self._current.norm
            self._measure(shape)
            self._settle_at(self.point, self._current.derivative if self._top is None else None)
            self._unit = size / self._current.norm if size else self._unit

    def _first_step(self, objective: Objective, current: Iterate, direction: Series) -> Proposal:
        """As far as the limits allow, or less if the cost curves upwards."""
        slope = pair(objective, current.derivative, direction)
        if not slope > 0:
            return Proposal(direction, slope, 0.0)
        curving = objective.curvature(current.point, direction) / slope
        if (fullness := self._region.fullness(direction)) > max(curving, 0):
            return Proposal(direction, slope, 1 / fullness)
        return Proposal(direction, slope, 1 / abs(curving) if curving else 1.0, may_extend=True)
