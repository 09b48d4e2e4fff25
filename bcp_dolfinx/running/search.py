"""The search for the best control: its iterates, its history, and when it is over."""

import math
import time
from typing import Any

from bcp_dolfinx.control.space import BOUND_THE_SPEED
from bcp_dolfinx.optimize.descent import Iteration, is_stagnant
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.interfaces import Iterate, Memory
from bcp_dolfinx.optimize.limits.choice import choose_region
from bcp_dolfinx.optimize.limits.descent import LimitedDescent
from bcp_dolfinx.optimize.limits.region import Region
from bcp_dolfinx.optimize.limits.shape import MetricChoice
from bcp_dolfinx.optimize.limits.speeds import Speeds
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.running.descents import METHODS, Descent, FreeDescent, check_method
from bcp_dolfinx.running.descents import Notify as Notify
from bcp_dolfinx.running.start import scattered, starts_from_result
from bcp_dolfinx.running.stationary import Escape, is_stationary
from bcp_dolfinx.running.stopping import Goal
from bcp_dolfinx.runtime.series import Series


class Search:
    """All methods are collective. A simulation is a search that never takes a step."""

    def __init__(self, discrete: DiscreteProblem, control: Series, notify: Notify) -> None:
        self.discrete, self._notify = discrete, notify
        self.started = time.perf_counter()
        self.history: list[Iteration] = []
        self.speeds = Speeds(discrete.problem, discrete.objective, discrete.operators)
        self._optimises = discrete.strategy.method in METHODS
        self._choice: MetricChoice | None = None
        if self._optimises:
            if (region := choose_region(discrete.problem, self.speeds)) is not None:
                self._choice = MetricChoice(region, discrete.problem.cost)
            with discrete.grid.ranks.watch.together():
                check_method(discrete, region is not None)
        self.point: Evaluation = discrete.objective.evaluate(control)
        self.cost = self.point.cost
        self.status: str | None = None
        """Why the search is over, or None."""
        self.reference_norm: float | None = None
        self._reference_cost = self.cost
        self.is_stationary_start = False
        self._notes: list[str] = []
        """On what was done to the start, which a resumed run must repeat."""
        self._earlier_projection_iterations = 0
        self.met_instability = False
        """Whether the last step had to be shortened because the state blew up."""
        self._descent: Descent | None = None

    def begin(self) -> None:
        if self._optimises and self.discrete.model.needs_inflow and not self.point.stable:
            self._note("There is no steady state until fluid enters, so the start was stirred.")
            control = scattered(self.discrete, self.point.control, 0)
            self.point = self.discrete.objective.evaluate(control)
        if self._choice is not None:
            self._enter(self._choice.region)
        if self._optimises and self.point.stable:
            self._descent = self._descent_from(self._first_iterate(), None)
        self._record(0.0)

    def step(self) -> bool:
        """Take one step, unless none lowers the cost."""
        descent, objective = self._descent, self.discrete.objective
        assert descent is not None
        blow_ups, goal = objective.blow_ups, self._goal()
        is_repaired = goal.wants_repair and descent.try_repair(goal.allowance)
        step = 0.0 if is_repaired else descent.step()
        self.met_instability = objective.blow_ups > blow_ups
        if step is None:
            self.status = "converged" if goal.is_near and not self.met_instability else "stalled"
            return False
        self._record(step)
        if self.status != "converged" and is_stagnant(self.history, descent.noise):
            self.status = "stalled"
        return True

    def finish(self) -> None:
        """Leave a point that keeps the limits. Save first: the search cannot go on from it."""
        if self._descent is not None and not self._descent.is_feasible:
            self.point = self._descent.feasible_point()
            self.cost = self.point.cost

    def limits(self) -> dict[str, dict[str, float | None]]:
        """The value of each limit, and its price if the control was optimised."""
        prices = {} if self._descent is None else self._descent.prices()
        return {
            name: {
                "value": self.speeds.value(name, self.point.control),
                "limit": limit,
                "price": prices.get(name),
            }
            for name, limit in self.speeds.limits.items()
        }

    def count_sweeps(self) -> int:
        """Solves over [0, T], including the stretches that are recomputed from checkpoints."""
        sweeps, strategy = self.discrete.model.sweeps, self.discrete.strategy
        if strategy.segment >= sweeps.timeline.count:
            return sweeps.count
        recomputed = self.discrete.grid.sum_in_time(sweeps.recomputed_steps)
        return sweeps.count + math.ceil(recomputed / sweeps.timeline.count)

    def count_projection_iterations(self) -> int:
        most = max(self.discrete.space.project.iterations, self._earlier_projection_iterations)
        return int(self.discrete.grid.ranks.max(most))

    def save(self) -> Memory:
        descent = self._descent
        memory = Memory() if descent is None else descent.save()
        values = {
            "method": self.discrete.strategy.method,
            "memory": memory.values,
            "history": self.history,
            "reference_norm": self.reference_norm,
            "reference_cost": self._reference_cost if self._descent else None,
            "stationary_start": self.is_stationary_start,
            "projection_iterations": self.count_projection_iterations(),
            "notes": self._notes,
        }
        point = self.point if descent is None else descent.point
        return Memory(values, {"control": point.control, **memory.vectors})

    def restore(self, saved: dict[str, Any], vectors: dict[str, Series]) -> None:
        """Go on from what `save` gave, instead of `begin`."""
        if saved["reference_norm"] is None or not (self._optimises and self.point.stable):
            self.begin()
            return
        self.history = [Iteration(*row) for row in saved["history"]]
        self.reference_norm = saved["reference_norm"]
        self._reference_cost = saved.get("reference_cost", self.history[0].cost)
        self.is_stationary_start = saved["stationary_start"]
        self._earlier_projection_iterations = saved["projection_iterations"]
        for note in saved.get("notes", []):
            self._note(note)
        start = Iterate(self.discrete.objective, self.point)
        start.cost = self.cost = self.history[-1].cost
        self.started -= self.history[-1].seconds
        self.discrete.model.sweeps.count += self.history[-1].sweeps
        is_same = saved["method"] == self.discrete.strategy.method
        if not is_same:
            self._notify(f"The run was using {saved['method']}, whose memory is dropped.")
        memory = Memory(saved["memory"], vectors) if is_same else None
        self._descent = self._descent_from(start, memory)
        self.status = self._goal().status

    def _enter(self, region: Region) -> None:
        objective, given = self.discrete.objective, self.point.control
        if region.mean_flow is not None:
            self._note(
                "The control's mean flow is held at zero, since a uniform flow has no gradient and "
                f"nothing else bounds it. To let it take part, give {BOUND_THE_SPEED}."
            )
        control = region.admit(objective.combine((1.0, given)))
        if objective.top_speed(objective.combine((1.0, control), (-1.0, given))):
            self.point = objective.evaluate(control)

    def _first_iterate(self) -> Iterate:
        discrete, objective = self.discrete, self.discrete.objective
        start, self._reference_cost = Iterate(objective, self.point), self.point.cost
        if discrete.problem.defaults == "physical" and (
            moved := Escape(discrete, self._choice, start).perturbed()
        ):
            self._note(
                "The start is stationary, or nearly so, and was perturbed by a smooth flow with a "
                f"top speed of {objective.top_speed(moved.control):.3g}. Another solver.seed may "
                "lead to another optimum."
            )
            self.point, start = moved, Iterate(objective, moved)
        self.reference_norm = start.norm
        if starts_from_result(discrete.problem):
            # Against its own small gradient, a good start would only tighten the tolerance.
            start.release()
            at_rest = objective.evaluate(objective.pool.zeros())
            if at_rest.stable:
                self._reference_cost = at_rest.cost
                self.reference_norm = max(start.norm, Iterate(objective, at_rest).norm)
        self.is_stationary_start = is_stationary(discrete, self.point, self.reference_norm)
        return start

    def _descent_from(self, start: Iterate, memory: Memory | None) -> Descent:
        discrete = self.discrete
        if self._choice is None:
            return FreeDescent(discrete, self._notify, start, memory)
        start.release()
        return LimitedDescent(self._choice, discrete.strategy.pairs, start, memory)

    def _goal(self) -> Goal:
        assert self._descent is not None
        gain = max(self._reference_cost, self.history[0].cost) - self.history[-1].cost
        return Goal(self.discrete, self._descent, self.history, gain)

    def _note(self, note: str) -> None:
        self._notes.append(note)
        self._notify(note)

    def _record(self, step: float) -> None:
        descent, ratio = self._descent, math.nan
        self.cost = self.point.cost
        if descent is not None and self.reference_norm is not None:
            self.point, self.cost = descent.point, descent.cost
            ratio = 0.0 if self.is_stationary_start else descent.ratio(self.reference_norm)
        sweeps, seconds = self.count_sweeps(), time.perf_counter() - self.started
        row = Iteration(len(self.history), self.cost, ratio, float(step), sweeps, seconds)
        self.history.append(row)
        if descent is None:
            self.status = "simulated" if self.point.stable else "unstable"
        else:
            self.status = self._goal().status
