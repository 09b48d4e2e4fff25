"""The reduced cost on plain arrays, for use with other optimisers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.methods.interfaces import pair
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.whole_controls import control_shape, to_array, to_series
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.running.start import initial_control
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.runtime.series import Series
from bcp_dolfinx.runtime.threads import limited_threads


class ReducedCost:
    """J as a function of the control alone. Use it in a `with` block, or call `close`.

    A control is an array of `shape`, or its flattened form, whole and the same on every rank.
    It is projected onto the admissible set first, so an optimiser needs no constraints.
    Every method is collective on `comm`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
        time_groups: int | None = None,
    ) -> None:
        self._ranks: Ranks | None = Ranks(comm)
        try:
            with self._working() as ranks:
                planned = plan_problem(problem, ranks, time_groups, optimise=False)
                self._discrete = discrete = DiscreteProblem(planned, ranks)
        except BaseException:
            self.close()
            raise
        self.points: Floats = discrete.levels.fine.points
        """The (n, d) vertices of the fine mesh."""
        self.shape = control_shape(discrete)
        """(intervals, n, d) for a field or a force, or else (intervals, d or the actuators)."""
        self._last: tuple[Floats, Evaluation] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the solvers and communicators."""
        if self._ranks is not None:
            self._ranks.close()
        self._ranks = self._last = None
        vars(self).pop("_discrete", None)

    def initial(self) -> Floats:
        """The problem's own starting control."""
        with self._working():
            return self._joined(initial_control(self._discrete, replay=False), self.shape)

    def project(self, v: ArrayLike) -> Floats:
        """The admissible control nearest to v."""
        with self._working():
            return self._joined(self._admissible(v), np.shape(v))

    def inner(self, v: ArrayLike, w: ArrayLike) -> float:
        """The L²(Q) inner product."""
        with self._working():
            objective = self._discrete.objective
            return pair(objective, objective.lower(self._split(v)), self._split(w))

    def value(self, v: ArrayLike) -> float:
        """The cost, or infinity if the scheme is unstable under v."""
        with self._working():
            point = self._evaluate(v)
            return point.cost if point.stable else np.inf

    def gradient(self, v: ArrayLike) -> Floats:
        """The projected gradient g: the derivative in a direction w is `inner(g, w)`."""
        with self._working():
            objective = self._discrete.objective
            dual = objective.derivative(self._stable(v))
            primal = objective.riesz(dual, warm=objective.pool.in_memory is None)
            return self._joined(primal, np.shape(v))

    def derivative(self, v: ArrayLike) -> Floats:
        """The partial derivatives of `value` by the entries of v, as SciPy expects them."""
        with self._working():
            dual = self._discrete.objective.gradient(self._stable(v))[1]
            return self._joined(dual, np.shape(v), is_dual=True)

    def gauss_newton(self, v: ArrayLike, w: ArrayLike) -> Floats:
        """The Gauss-Newton Hessian at v times w, self-adjoint and positive in `inner`."""
        with self._working():
            objective = self._discrete.objective
            product = objective.gauss_newton(self._stable(v), self._admissible(w))
            return self._joined(objective.riesz(product), np.shape(w))

    @contextmanager
    def _working(self) -> Iterator[Ranks]:
        if self._ranks is None or self._ranks.watch.broken:
            raise SolverError("this ReducedCost is closed, or has failed on some rank")
        with limited_threads(), self._ranks.watch.guard():
            yield self._ranks

    def _evaluate(self, v: ArrayLike) -> Evaluation:
        # Optimisers ask for the value and the gradient at the same point.
        if self._last is None or not _is_same(self._last[0], np.asarray(v)):
            point = self._discrete.objective.evaluate(self._admissible(v))
            self._last = np.array(v), point
        return self._last[1]

    def _stable(self, v: ArrayLike) -> Evaluation:
        point, objective = self._evaluate(v), self._discrete.objective
        remedy = point.stable or objective.model.stability.remedy(point.solution.flow)
        with self._discrete.grid.ranks.watch.together():
            if not point.stable:
                raise SolverError(f"the state blows up under this control. {remedy}")
        return point

    def _admissible(self, v: ArrayLike) -> Series:
        """Steps along `gradient` stay admissible, which is cheaper to test than to enforce."""
        discrete, control = self._discrete, self._split(v)
        objective, space = discrete.objective, discrete.space
        admitted = all(space.admits(control.read(rows)) for rows in control.blocks())
        if discrete.grid.ranks.max(not admitted):
            return objective.riesz(objective.lower(control))
        return control

    def _split(self, v: ArrayLike) -> Series:
        return to_series(self._discrete, v)

    def _joined(self, series: Series, shape: tuple[int, ...], *, is_dual: bool = False) -> Floats:
        return to_array(self._discrete, series, is_dual=is_dual).reshape(shape)


def _is_same(a: Floats, b: Floats) -> bool:
    """Two controls nearly always differ in a sample of their entries already."""
    return (
        a.shape == b.shape and np.array_equal(a.flat[::97], b.flat[::97]) and np.array_equal(a, b)
    )
