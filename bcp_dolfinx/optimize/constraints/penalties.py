"""The penalties of a search together, with their residuals at its iterate."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bcp_dolfinx.optimize.constraints.penalty import Penalty, Residuals
from bcp_dolfinx.optimize.methods.interfaces import Memory
from bcp_dolfinx.optimize.objective import Evaluation

type Prices = dict[str, float]

_IDLE_STEPS = 5  # without a multiplier, after which a constraint has no price


class Penalties:
    """Methods that take a point are collective."""

    def __init__(self, members: Sequence[Penalty], saved: Mapping[str, Any]) -> None:
        self.members, self.residuals = members, list[Residuals]()
        self.need_sweeps = any(penalty.needs_sweep for penalty in members)
        self._last_prices: Prices | None = saved.get("prices")
        """At the end of the last round."""
        self.trail: list[tuple[float, Prices]] = saved.get("trail", [])
        """The merit and the prices after each step, if some penalty needs sweeps."""

    def __bool__(self) -> bool:
        return bool(self.members)

    def __iter__(self) -> Iterator[tuple[Penalty, Residuals]]:
        return zip(self.members, self.residuals, strict=True)

    def look(self, point: Evaluation) -> None:
        self.residuals = [penalty.residuals(point) for penalty in self.members]

    @property
    def are_met(self) -> bool:
        return all(one.is_met for one in self.residuals)

    @property
    def requirements_are_met(self) -> bool:
        """Whether all are met but the top speed, which can always be repaired."""
        return all(residuals.is_met for penalty, residuals in self if penalty.needs_sweep)

    @property
    def are_infeasible(self) -> bool:
        return any(penalty.is_infeasible for penalty in self.members)

    @property
    def are_idle(self) -> bool:
        """Whether none binds, so that the gradient can be expected to fall."""
        return not any(one.gap or any(one.prices.values()) for one in self.residuals)

    @property
    def cost_to_come(self) -> float:
        """About how far the cost will move as the constraints come to hold exactly."""
        return sum(abs(one.cost_change) for one in self.residuals)

    @property
    def merits(self) -> list[float]:
        """A constraint's residual enters the cost at first order, but these only at second."""
        return [merit for merit, _ in self.trail]

    def steady_prices(self, present: Prices) -> Prices:
        """Within a round, a large penalty makes the `present` ones swing from step to step."""
        if not self.trail:
            return present if self.are_idle else self._last_prices or present
        prices = [one for _, one in self.trail]
        recent = prices[-max(1, len(prices) // 6) :]
        binds = {
            name: any(one[name] for one in [*prices[-_IDLE_STEPS:], present]) for name in present
        }
        return {
            name: float(np.mean([one[name] for one in recent])) if binds[name] else 0.0
            for name in present
        }

    def unsettled(self, noise: float) -> list[tuple[Penalty, Residuals]]:
        """Those whose update may help a search that finds no step."""
        return [
            (penalty, one)
            for penalty, one in self
            if not penalty.is_infeasible
            and (
                one.gap > noise
                or (penalty.needs_sweep and (not one.is_met or one.cost_change > 100 * noise))
            )
        ]

    def update(
        self,
        ended: Sequence[tuple[Penalty, Residuals]],
        point: Evaluation,
        prices: Prices,
        sensitivity: float,
    ) -> None:
        self._last_prices = prices
        for penalty, residuals in ended:
            penalty.update(point, residuals, sensitivity)

    def save(self, memory: Memory) -> None:
        memory.values |= {"prices": self._last_prices, "trail": self.trail}
        for penalty in self.members:
            penalty.save(memory)
