"""How much of a simulated flow is lost in making it admissible."""

from collections.abc import Callable

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.doubt import TOLERANCE
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.runtime.series import Series


def admitted(discrete: DiscreteProblem, velocity: Callable[[int], Floats]) -> Series:
    """The control nearest to a flow that the user gave for each step."""
    squares = []

    def measured(step: int) -> Floats:
        values = velocity(step)
        squares.append(np.vdot(values, discrete.operators.fluid_mass @ values))
        return values

    control = discrete.nearest_control(measured)
    doubt_loss(
        discrete, control, discrete.timeline.dt * float(discrete.grid.ranks.sum(sum(squares)))
    )
    return control


def doubt_loss(discrete: DiscreteProblem, control: Series, given: float) -> None:
    """`given` is ∬ |v|² before the projection. An optimiser's first guess may lose any share."""
    objective, settings = discrete.objective, discrete.problem.control
    if discrete.strategy.method != "none" or settings.kind not in ("field", "uniform"):
        return
    lost = given - objective.dots(objective.lower(control), [control])[0]
    if lost > TOLERANCE * given:
        needs = ["be the same everywhere"]
        if settings.kind == "field":
            needs = ["be free of divergence", "keep to the walls"]
        needs += [f"be constant on each of {settings.intervals} intervals"] * bool(
            settings.intervals
        )
        discrete.flow_doubts.append(
            f"making control.initial admissible removed {lost / given:.0%} of its energy, and the "
            f"state was carried by the rest. A control must {', and '.join(needs)}. A flow that "
            "enters and leaves belongs in flow.velocity, with an inflow on the boundary."
        )
