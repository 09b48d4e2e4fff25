"""The search for the best control: its iterates, its history, and when it is over."""

import math
import time
from collections.abc import Callable
from typing import Any

from bcp_dolfinx.costs.objective import Evaluation
from bcp_dolfinx.discrete.assembled import DiscreteProblem
from bcp_dolfinx.optimize.cg import ConjugateGradient
from bcp_dolfinx.optimize.descent import Iteration, descend, is_stagnant
from bcp_dolfinx.optimize.gauss_newton import GaussNewton
from bcp_dolfinx.optimize.interfaces import Iterate, Memory, Method, Preconditioner
from bcp_dolfinx.optimize.lbfgs import Lbfgs
from bcp_dolfinx.parallel.series import Series
from bcp_dolfinx.precondition.factory import choose_preconditioner
from bcp_dolfinx.running.start import starts_from_result

type Notify = Callable[[str], None]

METHODS: dict[str, Callable[[DiscreteProblem, Preconditioner], Method]] = {
    "cg": lambda discrete, _: ConjugateGradient(discrete.objective),
    "lbfgs": lambda discrete, precondition: Lbfgs(
        discrete.objective, precondition, discrete.strategy.pairs
    ),
    "gauss-newton": lambda discrete, precondition: GaussNewton(discrete.objective, precondition),
}
# A gradient this small, against the square root of the problem's costs, is only rounding.
_ROUNDING = 1e-11


class Search:
    """All methods are collective. A simulation is a search that never takes a step."""

    def __init__(self, discrete: DiscreteProblem, control: Series, notify: Notify) -> None:
        self.discrete, self._notify = discrete, notify
        self.started = time.perf_counter()
        self.history: list[Iteration] = []
        self.point: Evaluation = discrete.objective.evaluate(control)
        self.reference_norm: float | None = None
        self.is_stationary_start = False
        self._earlier_projection_iterations = 0
        self.met_instability = False
        """Whether the last step had to be shortened because the state blew up."""
        self._stalled = False
        self._current: Iterate | None = None
        if discrete.strategy.method in METHODS and self.point.stable:
            self._current = Iterate(discrete.objective, self.point)
            preconditioner = choose_preconditioner(discrete.hessian_inputs, notify)
            self._method = METHODS[discrete.strategy.method](discrete, preconditioner)

    def begin(self) -> None:
        objective, current = self.discrete.objective, self._current
        if current is not None:
            self.reference_norm = current.norm
            if starts_from_result(self.discrete.problem):
                # Against its own small gradient, a good start would only tighten the tolerance.
                current.release()
                at_rest = objective.evaluate(objective.pool.zeros())
                if at_rest.stable:
                    self.reference_norm = max(current.norm, Iterate(objective, at_rest).norm)
            size = objective.scale(self.point)
            self.is_stationary_start = self.reference_norm <= _ROUNDING * math.sqrt(size)
        self._record(0.0)

    def step(self) -> bool:
        """Take one step, unless none lowers the cost."""
        assert self._current is not None
        blow_ups = self.discrete.objective.blow_ups
        found = descend(self.discrete.objective, self._method, self._current)
        self.met_instability = self.discrete.objective.blow_ups > blow_ups
        if found is not None:
            self._current, step = found
            self.point = self._current.point  # type: ignore[assignment]
            self._record(step)
        self._stalled = found is None or is_stagnant(self.history)
        return found is not None

    @property
    def status(self) -> str | None:
        """Why the search is over, or None."""
        solver, last = self.discrete.problem.solver, self.history[-1]
        if self._current is None:
            return "simulated" if self.point.stable else "unstable"
        if last.gradient_ratio <= solver.tolerance:
            return "converged"
        if self._stalled:
            return "stalled"
        return "iteration-limit" if last.iteration >= solver.max_iterations else None

    def count_sweeps(self) -> int:
        """Solves over [0, T], including the stretches that are recomputed from checkpoints."""
        sweeps, strategy = self.discrete.objective.sweeps, self.discrete.strategy
        if strategy.segment >= sweeps.timeline.count:
            return sweeps.count
        recomputed = self.discrete.grid.sum_in_time(sweeps.recomputed_steps)
        return sweeps.count + math.ceil(recomputed / sweeps.timeline.count)

    def count_projection_iterations(self) -> int:
        most = max(self.discrete.space.project.iterations, self._earlier_projection_iterations)
        return int(self.discrete.grid.ranks.max(most))

    def save(self) -> Memory:
        memory = Memory() if self._current is None else self._method.save()
        values = {
            "method": self.discrete.strategy.method,
            "memory": memory.values,
            "history": self.history,
            "reference_norm": self.reference_norm,
            "stationary_start": self.is_stationary_start,
            "projection_iterations": self.count_projection_iterations(),
        }
        return Memory(values, {"control": self.point.control, **memory.vectors})

    def restore(self, saved: dict[str, Any], vectors: dict[str, Series]) -> None:
        """Go on from what `save` gave, instead of `begin`."""
        if saved["reference_norm"] is None or self._current is None:
            self.begin()
            return
        self.history = [Iteration(*row) for row in saved["history"]]
        self.reference_norm = saved["reference_norm"]
        self.is_stationary_start = saved["stationary_start"]
        self._earlier_projection_iterations = saved["projection_iterations"]
        self._current.cost = self.history[-1].cost
        self.started -= self.history[-1].seconds
        self.discrete.objective.sweeps.count += self.history[-1].sweeps
        if saved["method"] == self.discrete.strategy.method:
            self._method.restore(Memory(saved["memory"], vectors))
        else:
            self._notify(f"The run was using {saved['method']}, whose memory is dropped.")

    def _record(self, step: float) -> None:
        cost, ratio = self.point.cost, math.nan
        if self._current is not None and self.reference_norm is not None:
            cost = self._current.cost
            ratio = 0.0 if self.is_stationary_start else self._current.norm / self.reference_norm
        sweeps, seconds = self.count_sweeps(), time.perf_counter() - self.started
        self.history.append(Iteration(len(self.history), cost, ratio, float(step), sweeps, seconds))
