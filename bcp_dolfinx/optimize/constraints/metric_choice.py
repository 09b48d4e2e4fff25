"""Which metric suits a problem: at first by its limits, and later by their prices."""

import math
from itertools import compress
from typing import NamedTuple

from bcp_dolfinx.optimize.constraints.linearisation import MeasuredRegion
from bcp_dolfinx.optimize.constraints.metric import Metric
from bcp_dolfinx.optimize.constraints.region import Region
from bcp_dolfinx.optimize.constraints.time_metric import TimeMetric
from bcp_dolfinx.optimize.methods.interfaces import pair
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.problem.tables import Cost

_MISMATCH = 3.0


class Scales(NamedTuple):
    length: float
    """Below it a field's gradient counts, and above it its speed. It may be infinite."""
    span: float
    """The same in time."""


class MetricChoice:
    """All methods are collective."""

    def __init__(self, region: Region, cost: Cost) -> None:
        self.region, self._speeds, self._cost = region, region.speeds, cost
        self._is_steadied = bool(cost.steadiness_weight) and len(region.speeds.rows.durations) > 1
        self._last: tuple[float, Metric] | None = None

    def build(self, scales: Scales) -> MeasuredRegion:
        if self._last is None or self._last[0] != scales.length:
            self._last = scales.length, self._new_metric(scales.length)
        in_time = TimeMetric(self._speeds.rows, scales.span) if scales.span else None
        return MeasuredRegion(self.region, self._last[1], in_time)

    def first_scales(self) -> Scales:
        """As if all limits had the same price. One that is very slack then hardly counts."""
        cost, limits = self._cost, self._speeds.limits
        weights = self._weights(dict.fromkeys(limits, 1.0))
        if "rms_gradient" not in limits and cost.smoothness_weight:
            weights = cost.control_weight, cost.smoothness_weight
        return Scales(_root(*weights), self._span(cost.control_weight))

    def better_scales(
        self, scales: Scales, point: Evaluation, prices: dict[str, float], sensitivity: float
    ) -> Scales:
        """Only the prices tell how the limits compare with each other, and with the weights."""
        objective, (length, span) = self._speeds.objective, scales
        is_priced = self._cost.control_weight or any(map(prices.get, self._speeds.limits))
        if objective.space.has_length_scale and is_priced:
            length = self._better_length(length, prices)
        if self._is_steadied:
            sensitivity += 2 * sum(point.parts.get(name, 0.0) for name in ("control", "smoothness"))
            square = pair(objective, objective.lower(point.control), point.control)
            wanted, shortest = (
                self._span(square and sensitivity / square),
                objective.model.timeline.dt,
            )
            span = _if_far(span, wanted, shortest / 2, math.inf)
        return Scales(length, span)

    def _new_metric(self, length: float) -> Metric:
        cost, speeds = self._cost, self._speeds
        weights = cost.control_weight, cost.smoothness_weight, self._is_steadied
        efforts = set(compress(("control", "smoothness", "steadiness"), weights))
        product = speeds.space.inner_product(length, speeds.limits, efforts)
        return Metric(speeds.rows, product, self.region.mean_flow)

    def lagrangian_weights(self, prices: dict[str, float]) -> tuple[float, float]:
        """Of ½ ∬ |v|² and ½ ∬ |∇v|², with the limits' multipliers."""
        speeds, cost = self._speeds, self._cost
        volume = speeds.space.measure * float(speeds.rows.durations.sum())
        values = {name: -prices[name] * limit / volume for name, limit in speeds.limits.items()}
        speed, gradient = self._weights(values)
        return cost.control_weight + speed, cost.smoothness_weight + gradient

    def _better_length(self, length: float, prices: dict[str, float]) -> float:
        speeds, wanted = self._speeds, _root(*self.lagrangian_weights(prices))
        nodes = speeds.rows.grid.sum_in_space(speeds.operators.unknowns.owned.sum())
        # One over the wavenumbers of the longest and the shortest flow on the mesh.
        longest = speeds.length / math.pi
        shortest = longest / (2 * float(nodes) ** (1 / speeds.operators.dimension))
        return _if_far(length, wanted, shortest, longest)

    def _span(self, weight: float) -> float:
        """Under this weight on the square of the control."""
        longest = self._speeds.rows.timeline.end / math.pi
        return min(_root(weight, self._cost.steadiness_weight), longest) * self._is_steadied

    def _weights(self, values: dict[str, float]) -> tuple[float, float]:
        """Of the squares of the speed and of the gradient in the Lagrangian."""
        weights = {name: values[name] / limit**2 for name, limit in self._speeds.limits.items()}
        gradient = weights.pop("rms_gradient", 0.0)
        return sum(weights.values()), gradient


def _root(weight: float, weight_of_derivative: float) -> float:
    return math.sqrt(weight_of_derivative / weight) if weight else math.inf


def _if_far(present: float, wanted: float, least: float, most: float) -> float:
    """The wanted value, if it differs enough within the range where that matters."""
    low, high = sorted(min(max(one, least), most) for one in (present, wanted))
    return wanted if high > _MISMATCH * low else present
