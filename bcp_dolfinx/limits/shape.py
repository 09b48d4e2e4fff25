"""Which metric suits a problem: at first by its limits, and later by their prices."""

import math

from bcp_dolfinx.limits.metric import Metric, amplitude_metric, effort_metric, field_metric
from bcp_dolfinx.limits.region import Region
from bcp_dolfinx.problem.tables import Cost

_MISMATCH = 3.0


class MetricChoice:
    """A field's metric is set by one length: below it gradients count, above it speeds do."""

    def __init__(self, region: Region, cost: Cost) -> None:
        self.region, self._speeds, self._cost = region, region.speeds, cost
        self._last: tuple[float, Metric] | None = None

    def build(self, length: float) -> Metric:
        if self._last is None or self._last[0] != length:
            self._last = length, self._new_metric(length)
        return self._last[1]

    def _new_metric(self, length: float) -> Metric:
        if self._speeds.kind == "field":
            return field_metric(self._speeds, length, self.region.mean_flow)
        if self._speeds.kind == "actuators" and not self._cost.control_weight:
            return amplitude_metric(self._speeds, self.region.ranges)
        return effort_metric(self._speeds)

    def first_length(self) -> float:
        """As if all limits were worth the same. One that is very slack then hardly counts."""
        if "rms_gradient" not in self._speeds.limits and self._cost.smoothness_weight:
            return _length(self._cost.control_weight, self._cost.smoothness_weight)
        return _length(*self._weights(dict.fromkeys(self._speeds.limits, 1.0)))

    def better_length(self, length: float, prices: dict[str, float]) -> float | None:
        """Only the prices tell how the limits compare with each other, and with the weights."""
        speeds, cost = self._speeds, self._cost
        if speeds.kind != "field" or not (cost.control_weight or any(prices.values())):
            return None
        volume = speeds.space.measure * float(speeds.rows.durations.sum())
        worths = {name: -price * speeds.limits[name] / volume for name, price in prices.items()}
        speed, gradient = self._weights(worths)
        wanted = _length(cost.control_weight + speed, cost.smoothness_weight + gradient)
        nodes = speeds.rows.grid.sum_in_space(speeds.operators.unknowns.owned.sum())
        # One over the wavenumbers of the longest and the shortest flow on the mesh.
        longest = speeds.length / math.pi
        shortest = longest / (2 * float(nodes) ** (1 / speeds.operators.dimension))
        low, high = sorted(min(max(one, shortest), longest) for one in (length, wanted))
        return wanted if high > _MISMATCH * low else None

    def _weights(self, worths: dict[str, float]) -> tuple[float, float]:
        """Of the squares of the speed and of the gradient in the Lagrangian."""
        weights = {name: worths[name] / limit**2 for name, limit in self._speeds.limits.items()}
        gradient = weights.pop("rms_gradient", 0.0)
        return sum(weights.values()), gradient


def _length(speed_weight: float, gradient_weight: float) -> float:
    return math.sqrt(gradient_weight / speed_weight) if speed_weight else math.inf
