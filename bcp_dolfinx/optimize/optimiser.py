"""An iterate and the means to improve it: a method's steps, and what is tended between them.

That is the penalties' multipliers, the inner product of the limits, and the variables' scales.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.constraints.calibration import calibrate
from bcp_dolfinx.optimize.constraints.choice import Constraints
from bcp_dolfinx.optimize.constraints.metric_choice import Scales
from bcp_dolfinx.optimize.constraints.penalties import Penalties
from bcp_dolfinx.optimize.constraints.penalty import Penalty, Residuals
from bcp_dolfinx.optimize.constraints.ranges import Ranges
from bcp_dolfinx.optimize.constraints.repair import repaired
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.merit import Merit, plain
from bcp_dolfinx.optimize.methods.cg import ConjugateGradient
from bcp_dolfinx.optimize.methods.gauss_newton import GaussNewton
from bcp_dolfinx.optimize.methods.interfaces import Iterate, Memory, Method, pair
from bcp_dolfinx.optimize.methods.lbfgs import Lbfgs, Plan
from bcp_dolfinx.optimize.methods.line_search import descend
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.precondition.factory import choose_preconditioner
from bcp_dolfinx.optimize.precondition.lagrangian import Lagrangian
from bcp_dolfinx.optimize.scaling import Scaling

type Notify = Callable[[str], None]

METHODS = ("cg", "lbfgs", "gauss-newton")
_REPAIR_STEPS, _LAST_REPAIR_STEPS = 200, 20
# A larger excess of the top speed shows that the multipliers are still far off.
_REPARABLE = 0.05
_SCALE_MISMATCH = 10.0
_ROUNDS_WITHOUT_A_STEP = 30


def check_method(discrete: DiscreteProblem, constraints: Constraints) -> None:
    """The other methods rest on the Gauss-Newton Hessian, and step in straight lines."""
    method = discrete.strategy.method
    is_curved = all(term.is_curved for term in discrete.objective.state_costs)
    if method == "lbfgs" or (is_curved and not constraints):
        return
    reason = (
        "cannot keep to [limits], ranges, rates or bounds, and needs a positive cost.control_weight"
        if constraints
        else "needs a cost that is a sum of squares, which this one is not"
    )
    raise InputError(f'solver.method: "{method}" {reason}; use "auto" or "lbfgs"')


class Optimiser:
    """All methods are collective.

    Args:
        start: an iterate of the cost with its penalties, in L².
        memory: what `save` gave, to go on from.
        decayed: below this positive cost, the method models its logarithm. Zero for never.
        others: further points that have been tried, which show how far the quantities move.
    """

    _method: Method

    def __init__(
        self,
        discrete: DiscreteProblem,
        constraints: Constraints,
        notify: Notify,
        start: Iterate,
        memory: Memory | None = None,
        decayed: float = 0.0,
        others: Sequence[Evaluation] = (),
    ) -> None:
        self._discrete, self._objective, self._notify = discrete, discrete.objective, notify
        saved = {} if memory is None else memory.values
        self._constraints, self.penalties = constraints, Penalties(constraints.penalties, saved)
        self._steps: int = saved.get("steps", 0)
        self._next_repair: int = saved.get("next_repair", 0)
        self._decayed: float = saved.get("decayed", decayed if memory is None else 0.0)
        self._scaling = Scaling(discrete, constraints, saved.get("block_steps", ()))
        metrics, self._scales = constraints.metrics, None
        if metrics is not None:
            self._scales = Scales(*map(float, saved.get("shape", metrics.first_scales())))
        self._current, self._unit = start, 1.0
        """`_unit` turns the search's norms into the size that they had in L² at the start."""
        self._build()
        self.penalties.look(self.point)
        if constraints or len(discrete.variables):
            self._restart(memory, others)
        if memory is not None:
            self._method.restore(memory)
            self._unit = saved.get("unit", self._unit)
            self._current.cost = min(self._current.cost, saved.get("merit", math.inf))

    @property
    def point(self) -> Evaluation:
        point: Any = self._current.point
        return plain(point)

    @property
    def cost(self) -> float:
        return self.point.cost if self.penalties else self._current.cost

    @property
    def noise(self) -> float:
        """Changes of the cost below this may be rounding."""
        return self._current.noise

    def merit_of(self, point: Evaluation) -> float:
        """Its cost with the present penalties."""
        return self._merit.at(point).cost

    def ratio(self, reference: float) -> float:
        """The norm of the Lagrangian's gradient, over `reference`."""
        norm = self._unit * self._current.norm
        if not self._constraints:
            return norm / reference
        return norm and norm * self._plan.stationarity / max(reference, norm)

    def prices(self) -> dict[str, float]:
        """The change of the optimal cost per unit of each limit and bound."""
        return self.penalties.steady_prices(self._present_prices())

    def sensitivity(self) -> float:
        """The rate at which the cost would fall if all limits grew in proportion."""
        total: float = sum(one.sensitivity for one in self.penalties.residuals)
        if self._constraints and (bounds := self._plan.model.constraints) is not None:
            total += float(
                self._plan.step.multipliers @ abs(bounds.along([self.point.control])[:, 0])
            )
        return total

    def step(self) -> float | None:
        """The length of the step that was taken, or None if none lowers the cost."""
        if self._constraints:
            self._current.residual = self._unit * self._current.norm * self._plan.stationarity
        before, found = self._current.cost, descend(self._merit, self._method, self._current)
        for _ in range(_ROUNDS_WITHOUT_A_STEP):
            if found is not None or not self._end_rounds(self.penalties.unsettled(self.noise)):
                break
            before, found = self._current.cost, descend(self._merit, self._method, self._current)
        if found is None:
            return None
        self._current, step = found
        self._steps += 1
        if self._decayed and self.cost <= 0:
            self._decayed = 0.0
            self._method.forget()
        self.penalties.look(self.point)
        if self.penalties:
            if self.penalties.need_sweeps:
                self.penalties.trail.append((self._current.cost, self._present_prices()))
            left = max(self._plan.slope / 2, before - self._current.cost)
            self._end_rounds([one for one in self.penalties if one[0].is_round_over(one[1], left)])
        # A new inner product costs the pairs, and perhaps a factor, so look ever more seldom.
        if self._steps.bit_count() == 1:
            self._review()
        return step

    def move_to(self, point: Evaluation) -> None:
        """Make it the iterate, with no step."""
        self._current = Iterate(self._merit, self._merit.at(point))
        self.penalties.look(self.point)

    def sharpen(self) -> None:
        """Go on to the next stage of the design fields."""
        variables = self._discrete.variables
        variables.stage, self.penalties.trail = (variables.stage or 0) + 1, []
        self._build()
        self.move_to(self._objective.evaluate(self.point.control))

    def try_repair(self, allowance: float) -> bool:
        """Move to a point that keeps the top speed, if one costs at most this much more."""
        top, control = self._constraints.top_speed, self.point.control
        if top is None or self.penalties.residuals[0].is_met or self._region is None:
            return False
        if self._steps < self._next_repair or top.excess(control) > _REPARABLE:
            return False
        self._next_repair = self._steps + max(5, self._steps // 8)
        excess = allowance / 4 / (self.sensitivity() or math.inf)
        found = repaired(self._region, self.point, excess, _REPAIR_STEPS)
        if is_cheap := found.stable and abs(found.cost - self.cost) <= allowance:
            self.move_to(found)
        return is_cheap

    def within_limits(self) -> Evaluation:
        """The iterate, or a point near it that keeps the top speed, found in a few steps."""
        if (
            self._constraints.top_speed is None
            or self.penalties.residuals[0].is_met
            or not self._region
        ):
            return self.point
        return repaired(self._region, self.point, 0.0, _LAST_REPAIR_STEPS)

    def save(self) -> Memory:
        memory = self._method.save()
        memory.values |= {
            "unit": self._unit,
            "merit": self._current.cost,
            "steps": self._steps,
            "next_repair": self._next_repair,
            "decayed": self._decayed,
            "block_steps": self._scaling.steps,
        }
        if self._scales is not None:
            memory.values["shape"] = list(map(str, self._scales))  # JSON has no infinity
        self.penalties.save(memory)
        return memory

    @property
    def _plan(self) -> Plan:
        assert isinstance(self._method, Lbfgs)
        return self._method.plan(self._current)

    def _build(self) -> None:
        """The merit and the method, for the present scales. The method has no memory."""
        discrete, constraints, scaling = self._discrete, self._constraints, self._scaling
        metrics, scales, lagrangian = constraints.metrics, self._scales, None
        self._region = None if metrics is None or scales is None else metrics.build(scales)
        self._merit = merit = Merit(
            self._objective, self._region, constraints.penalties, scaling.factors
        )
        if metrics is not None:
            lagrangian = Lagrangian(metrics, self._present_prices)
        self._preconditioner = choose_preconditioner(discrete, self._notify, merit, lagrangian)
        if discrete.strategy.method == "cg":
            self._method = ConjugateGradient(merit)
        elif discrete.strategy.method == "gauss-newton":
            self._method = GaussNewton(merit, self._preconditioner)
        else:
            self._method = Lbfgs(
                merit,
                self._preconditioner,
                discrete.strategy.pairs,
                scaling.first_step,
                self._region and replace(self._region, preconditioner=self._preconditioner),
                Ranges(discrete.variables, scaling.factors) if constraints.has_ranges else None,
                lambda cost: cost / self._decayed if 0 < cost < self._decayed else 1.0,
            )

    def _restart(self, memory: Memory | None, others: Sequence[Evaluation]) -> None:
        """Take the start's derivative into the search's own inner product."""
        start, top = self._current, self._constraints.top_speed
        start.release()
        self._merit.known = start.point.control, start.derivative
        self.move_to(self.point)
        if norm := self._current.norm:
            self._unit = start.norm / norm
        if memory is not None or not norm:
            return
        self._measure_steps()
        if self.penalties.need_sweeps:
            cost = Merit(self._objective, self._region, [], self._scaling.factors)
            calibrate(self._constraints, cost, self._scaling, self.point, others)
            self._scaling.steps = [0.0] * len(self._scaling.steps)
            self._rescale(self._scaling.steps)
            self._measure_steps()
        if top is not None and (region := self._constraints.region) is not None:
            gain = self._current.norm**2 / (region.fullness(self._plan.model.gradient) or 1)
            top.parameter = top.least_parameter(gain)

    def _present_prices(self) -> dict[str, float]:
        region = self._constraints.region
        prices = {} if region is None else region.prices(self._plan.step.multipliers)
        return prices | {
            name: p for one in self.penalties.residuals for name, p in one.prices.items()
        }

    def _end_rounds(self, ended: Sequence[tuple[Penalty, Residuals]]) -> bool:
        if not ended:
            return False
        point, known = self.point, self._merit.known
        derivative = known and known[1]
        sensitivity = abs(pair(self._merit, derivative or self._current.derivative, point.control))
        self.penalties.update(ended, point, self._present_prices(), sensitivity)
        self.move_to(point)
        return True

    def _review(self) -> None:
        scales, steps, metrics = self._scales, self._scaling.steps, self._constraints.metrics
        if metrics and scales and self._steps >= 4 and not self._preconditioner.is_active:
            figures = self.point, self._present_prices(), self.sensitivity()
            if (better := metrics.better_scales(scales, *figures)) != scales:
                self._scales = better
                self._rescale(steps)
                self._measure_steps()
        if len(self._discrete.variables) + self._discrete.space.exists > 1:
            found = self._scaling.measured_steps(self._merit, self._current)
            ratios = [new / (old or math.inf) for new, old in zip(found, steps, strict=True) if new]
            if max(ratios, default=0) > _SCALE_MISMATCH * min(ratios, default=0) or 0 in ratios:
                self._rescale(found)

    def _measure_steps(self) -> None:
        if len(self._discrete.variables) + self._discrete.space.exists > 1:
            self._rescale(self._scaling.measured_steps(self._merit, self._current))

    def _rescale(self, steps: list[float]) -> None:
        current, known, waiting = self._current, self._merit.known, self._preconditioner.save()
        size, self._scaling.steps = self._unit * current.norm, steps
        self._build()
        self._preconditioner.restore(waiting)
        self._merit.known = known if self.penalties else (self.point.control, current.derivative)
        self.move_to(self.point)
        if not self.penalties:
            self._current.cost = min(self._current.cost, current.cost)
        self._unit = size / self._current.norm if size and self._current.norm else self._unit
