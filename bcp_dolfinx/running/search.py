"""The search for the best control: its iterates, its history, and when it is over."""

import math
import time
from collections.abc import Sequence
from typing import Any

from bcp_dolfinx.check.doubt import Doubt
from bcp_dolfinx.optimize.constraints.choice import Constraints
from bcp_dolfinx.optimize.constraints.requirements import Requirements, Status
from bcp_dolfinx.optimize.constraints.speeds import Speeds
from bcp_dolfinx.optimize.descent import Iteration, is_stagnant
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.methods.interfaces import Iterate, Memory
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.optimiser import METHODS, Optimiser, check_method
from bcp_dolfinx.optimize.optimiser import Notify as Notify
from bcp_dolfinx.running.first_iterate import admissible, first_iterate, start_merit
from bcp_dolfinx.running.fit import Fit, fit_of
from bcp_dolfinx.running.runaway import Runaways
from bcp_dolfinx.running.stationary import Escape, is_stationary, is_symmetric
from bcp_dolfinx.running.stopping import Goal
from bcp_dolfinx.runtime.series import Series

# A cost that falls below this share of its value at rest is taken to decay, not to cross zero.
_DECAYED = 0.1
# A stage of sharpening ends when the cost has settled this far, or after this many iterations.
_STAGE_ACCURACY, _STAGE_ITERATIONS = 1e-3, 50


class Search:
    """All methods are collective. A simulation is a search that never takes a step.

    Attributes:
        status: why the search is over, or None.
        met_instability: whether the last step had to be shortened because the state blew up.
        runaways: a sentence for each variable that runs away.
    """

    def __init__(self, discrete: DiscreteProblem, control: Series, notify: Notify) -> None:
        self.discrete, self._notify = discrete, notify
        self.started = time.perf_counter()
        self.history: list[Iteration] = []
        self.speeds = Speeds(discrete.problem, discrete.objective, discrete.operators)
        self.requirements: Requirements | None = None
        if discrete.case.requirements:
            tolerance = discrete.problem.solver.tolerance
            self.requirements = Requirements(discrete.objective.cases, tolerance)
        self._constraints: Constraints | None = None
        if discrete.strategy.method in METHODS:
            self._constraints = Constraints(discrete.problem, self.speeds, self.requirements)
            with discrete.grid.ranks.watch.together():
                check_method(discrete, self._constraints)
        self.point: Evaluation = discrete.objective.evaluate(control)
        self.cost = self._reference_cost = self.point.cost
        self.status: str | None = None
        self.reference_norm: float | None = None
        self.is_stationary_start = self.met_instability = False
        self.runaways: list[str] = []
        self.fit: Fit | None = None
        self.start_notes: list[str] = []
        """On what was done to the start or at a saddle, which a resumed run must repeat."""
        self._earlier_projection_iterations = self._stage_began = 0
        self._optimiser: Optimiser | None = None
        self._may_be_saddle = False
        """Whether it has come to rest at a symmetric flow, which the next step will probe."""
        self._is_probed = False
        self._watch = Runaways(discrete)

    def begin(self) -> None:
        discrete, constraints = self.discrete, self._constraints
        if constraints is not None:
            self.point = admissible(discrete, constraints, self.point, self._note)
        if constraints is not None and self.point.stable:
            first = first_iterate(discrete, constraints, self.point, self._note)
            self.reference_norm, self._reference_cost = first.reference_norm, first.reference_cost
            self.is_stationary_start = is_stationary(discrete, first.iterate, first.reference_norm)
            self._optimiser = self._optimiser_from(first.iterate, None, first.others)
        self._record(0.0)

    def step(self) -> bool:
        """Take one step, unless none lowers the cost."""
        optimiser, objective = self._optimiser, self.discrete.objective
        assert optimiser is not None
        if self._may_be_saddle:
            return self._leave_saddle()
        blow_ups, goal = objective.blow_ups, self._goal()
        step: float | None = 0.0
        is_stage_over = self._has_stages_left and self._is_stage_over(goal)
        allowance = max(goal.allowance, goal.change)
        if not is_stage_over and not (goal.wants_repair and optimiser.try_repair(allowance)):
            step = optimiser.step()
        if self._has_stages_left and (is_stage_over or step is None):
            optimiser.sharpen()
            self._stage_began, step = len(self.history), 0.0
        self.met_instability = objective.blow_ups > blow_ups
        if step is None:
            is_near = (
                goal.is_near
                and optimiser.penalties.requirements_are_met
                and not self.met_instability
            )
            if is_near and self._needs_probing():
                return self._leave_saddle()
            self._conclude("converged" if is_near else "stalled")
            return False
        self._record(step)
        rows = self.history[self._stage_began :]
        may_stall = optimiser.penalties.requirements_are_met and not self._has_stages_left
        is_over = self.status == "converged" or self._may_be_saddle
        if not is_over and may_stall and is_stagnant(rows, optimiser.noise):
            self._conclude("stalled")
        return True

    def finish(self) -> None:
        """Leave a point that keeps the limits. Save first: the search cannot go on from it."""
        if self._optimiser is not None and not self._optimiser.penalties.are_met:
            self.point = self._optimiser.within_limits()
            self.cost = self.point.cost
        if self.status in ("converged", "stalled"):
            self.fit = fit_of(self.discrete, self.point)

    def doubts(self) -> list[Doubt]:
        """Of the kind `optimum`."""
        found = [Doubt("optimum", text) for text in self.runaways]
        if self.status == "converged" and (text := self._goal().shortfall) is not None:
            tolerance = min(row.gradient_ratio for row in self.history) / 30
            found.append(Doubt("optimum", text, {"solver.tolerance": float(f"{tolerance:.0e}")}))
        return found

    def limits(self) -> dict[str, dict[str, float | None]]:
        """The value of each limit and bound, and its price if the control was optimised."""
        has_prices = self._optimiser is not None and self.status != "infeasible"
        prices = self._optimiser.prices() if self._optimiser and has_prices else {}
        found = {
            name: (self.speeds.value(name, self.point.control), limit)
            for name, limit in self.speeds.limits.items()
        } | {name: (one.value, one.limit) for name, one in self.bounds().items()}
        return {
            name: {"value": value, "limit": limit, "price": prices.get(name)}
            for name, (value, limit) in found.items()
        }

    def bounds(self) -> dict[str, Status]:
        """By the name of each quantity that has one."""
        return {} if self.requirements is None else self.requirements.statuses(self.point)

    def figures(self) -> dict[str, Any]:
        """Further entries of the summary, where they apply."""
        bounds = {
            name: {"side": one.side, "met": one.is_met} for name, one in self.bounds().items()
        }
        found = {
            "requirements": bounds,
            "start_notes": self.start_notes,
            "fit": self.fit and self.fit.figures,
        }
        return {name: value for name, value in found.items() if value}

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
        optimiser = self._optimiser
        memory = Memory() if optimiser is None else optimiser.save()
        values = {
            "method": self.discrete.strategy.method,
            "memory": memory.values,
            "history": self.history,
            "reference_norm": self.reference_norm,
            "reference_cost": self._reference_cost if optimiser else None,
            "stationary_start": self.is_stationary_start,
            "projection_iterations": self.count_projection_iterations(),
            "notes": self.start_notes,
            "stage": self.discrete.variables.stage,
            "stage_began": self._stage_began,
            "probed": self._is_probed,
        }
        point = self.point if optimiser is None else optimiser.point
        return Memory(values, {"control": point.control, **memory.vectors}, memory.arrays)

    def restore(self, saved: Memory) -> None:
        """Go on from what `save` gave, instead of `begin`."""
        values, constraints = saved.values, self._constraints
        if values["reference_norm"] is None or constraints is None or not self.point.stable:
            self.begin()
            return
        self.history = [Iteration(*row) for row in values["history"]]
        self.reference_norm = values["reference_norm"]
        self._reference_cost = values.get("reference_cost", self.history[0].cost)
        self.is_stationary_start = values["stationary_start"]
        self._earlier_projection_iterations = values["projection_iterations"]
        self._stage_began = values.get("stage_began", 0)
        self._is_probed = values.get("probed", False)
        for note in values.get("notes", []):
            self._note(note)
        memory = Memory(values["memory"], saved.vectors, saved.arrays)
        for penalty in constraints.penalties:
            penalty.restore(memory)
        merit = start_merit(self.discrete, constraints)
        start, self.cost = Iterate(merit, merit.at(self.point)), self.history[-1].cost
        if not constraints.penalties:
            start.cost = self.cost
        self.started -= self.history[-1].seconds
        self.discrete.model.sweeps.count += self.history[-1].sweeps
        is_same = values["method"] == self.discrete.strategy.method
        if not is_same:
            self._notify(f"The run was using {values['method']}, whose memory is dropped.")
        self._optimiser = self._optimiser_from(start, memory if is_same else None)
        self._judge()

    @property
    def _has_stages_left(self) -> bool:
        return (self.discrete.variables.stage or 0) < self.discrete.variables.last_stage

    def _is_stage_over(self, goal: Goal) -> bool:
        rows = self.history[self._stage_began :]
        is_settled = goal.change <= _STAGE_ACCURACY * goal.scale and len(rows) > 10
        return goal.is_reached or is_settled or len(rows) > _STAGE_ITERATIONS

    def _needs_probing(self) -> bool:
        """A stated tolerance asks only for a small gradient."""
        is_due = self.discrete.problem.solver.tolerance is None and not self._is_probed
        return is_due and is_symmetric(self.discrete, self.point.control)

    def _leave_saddle(self) -> bool:
        """No gradient breaks a symmetry, so the best symmetric flow may be a saddle."""
        discrete, optimiser, constraints = self.discrete, self._optimiser, self._constraints
        assert optimiser is not None and constraints is not None
        bar = optimiser.merit_of(self.point) - self._goal().allowance
        merit = start_merit(discrete, constraints)
        with discrete.objective.pool.growing_by(discrete.spare_bytes / 2):
            escape = Escape(discrete, constraints, merit, Iterate(merit, merit.at(self.point)))
            found = escape.asymmetric(lambda point: optimiser.merit_of(point) < bar)
        self._may_be_saddle, self._is_probed = False, found is None
        if found is None:
            self._conclude("converged")
            return False
        self._note("The best symmetric flow is a saddle, so the search broke the symmetry.")
        optimiser.move_to(found)
        self._stage_began = len(self.history)
        self._record(0.0)
        return True

    def _optimiser_from(
        self, start: Iterate, memory: Memory | None, others: Sequence[Evaluation] = ()
    ) -> Optimiser:
        problem, constraints = self.discrete.problem, self._constraints
        assert constraints is not None
        may_decay = problem.solver.tolerance is None and not problem.cost.control_weight
        may_decay = may_decay and constraints.region is not None and not constraints.penalties
        decayed = _DECAYED * max(self._reference_cost, 0) * may_decay
        return Optimiser(self.discrete, constraints, self._notify, start, memory, decayed, others)

    def _goal(self) -> Goal:
        assert self._optimiser is not None
        gain = max(self._reference_cost, self.history[0].cost) - self.history[-1].cost
        return Goal(self.discrete, self._optimiser, self.history[self._stage_began :], abs(gain))

    def _note(self, note: str) -> None:
        self.start_notes.append(note)
        self._notify(note)

    def _record(self, step: float) -> None:
        optimiser, ratio = self._optimiser, math.nan
        self.cost = self.point.cost
        if optimiser is not None and self.reference_norm is not None:
            self.point, self.cost = optimiser.point, optimiser.cost
            is_still = self.is_stationary_start and len(self.history) == 0
            ratio = (
                0.0 if is_still or not self.reference_norm else optimiser.ratio(self.reference_norm)
            )
        sweeps, seconds = self.count_sweeps(), time.perf_counter() - self.started
        row = Iteration(len(self.history), self.cost, ratio, float(step), sweeps, seconds)
        self.history.append(row)
        if optimiser is None:
            self.status = "simulated" if self.point.stable else "unstable"
        else:
            self._judge()

    def _judge(self) -> None:
        assert self._optimiser is not None
        is_late = self.history[-1].iteration >= self.discrete.problem.solver.max_iterations
        if not self._has_stages_left and self._goal().is_reached:
            self._may_be_saddle = not is_late and self._needs_probing()
            self.status = None
            if not self._may_be_saddle:
                self._conclude("converged")
        elif self._optimiser.penalties.are_infeasible:
            self._conclude("infeasible")
        elif self._watch.during(self._optimiser):
            self._conclude("stalled")
        else:
            self.status = "iteration-limit" if is_late else None

    def _conclude(self, status: str) -> None:
        assert self._optimiser is not None
        if status == "stalled" and self._optimiser.penalties.are_infeasible:
            status = "infeasible"
        self.runaways = self._watch.at_the_end(self._optimiser)
        if self.runaways:
            status = "stalled" if self._optimiser.penalties.requirements_are_met else "infeasible"
        self.status = status
