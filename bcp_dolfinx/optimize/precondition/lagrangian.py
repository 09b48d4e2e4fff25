"""What limits add to the Hessian that a preconditioner stands for."""

from collections.abc import Callable
from dataclasses import dataclass

from bcp_dolfinx.optimize.constraints.metric_choice import MetricChoice
from bcp_dolfinx.runtime.series import Series

# The least that the speed or the gradient counts beside the other, on the scale of the domain.
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Lagrangian:
    metrics: MetricChoice
    prices: Callable[[], dict[str, float]]

    def weights(self) -> tuple[float, float]:
        """Of ½ ∬ |v|² and ½ ∬ |∇v|². Both are zero while the flow is free of cost and limits."""
        speeds = self.metrics.region.speeds
        speed, gradient = self.metrics.lagrangian_weights(self.prices())
        if "rms_gradient" in speeds.limits:
            gradient = max(gradient, _LEAST_SHARE * speed * speeds.length**2)
        return max(speed, gradient / speeds.length**2), gradient

    def confine(self, primal: Series) -> Series:
        """Without any mean flow that is held at zero, in place."""
        return self.metrics.region.without_mean_flow(primal)
