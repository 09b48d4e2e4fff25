"""The reduced cost on plain arrays, for use with other optimisers."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

from mpi4py import MPI

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError, SolverError
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.methods.interfaces import pair
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.whole_controls import (
    checked,
    control_shape,
    part_shapes,
    to_flat,
    to_series,
)
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.running.flat_constraints import FlatConstraints
from bcp_dolfinx.running.start import initial_control
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.runtime.series import Series
from bcp_dolfinx.runtime.threads import limited_threads

_SLACK = 2e-3


class ReducedCost:
    """J as a function of the control alone. Use it in a `with` block, or call `close`.

    A control is an array of `shape`, or its flattened form, whole and the same on every rank.
    Its flow is first made free of divergence and tangent to the walls. Nothing else is enforced:
    give `bounds` and `constraints` to the optimiser. A control that breaks them before they have
    been asked for draws a UserWarning. Every method is collective on `comm`.

    Args:
        problem: what to evaluate.
        comm: the ranks that share the work.
        time_groups: how many of them split the time span. By default the plan decides.

    Raises:
        InputError: for a faulty problem, or an array that is no control.
        SolverError: for a derivative where the state blows up, or after `close`.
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
                discrete.variables.stage, self._flat = 0, FlatConstraints(discrete)
        except BaseException:
            self.close()
            raise
        self.points: Floats = discrete.levels.fine.points
        """The (n, d) vertices of the fine mesh."""
        self.shape = control_shape(discrete)
        """(intervals, n, d) for a field or a force, (intervals, d or the actuators), or flat."""
        self._unused = {"bounds", "constraints"}
        if discrete.variables.last_stage:
            text = "ReducedCost filters a design field but does not sharpen it: `sharp` is unused."
            warnings.warn(text, stacklevel=2)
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
        vars(self).pop("_flat", None)

    @property
    def bounds(self) -> "scipy.optimize.Bounds":
        """The ranges of actuators and variables, as `scipy.optimize.minimize` takes them."""
        self._unused.discard("bounds")
        with self._working():
            return self._flat.bounds()

    @property
    def constraints(self) -> list[Any]:
        """Likewise the [limits], the rates and the bounds on quantities, for a flat control."""
        self._unused.discard("constraints")
        with self._working():
            flat = self._flat
        functions = [
            {"fun": partial(self._of_flow, flat.room, name)}
            | {"jac": partial(self._of_flow, flat.room_jacobian, name)}
            for name in flat.limits
        ] + [
            {"fun": partial(self._room, side), "jac": partial(self._room_jacobian, side)}
            for side in range(len(self._discrete.case.requirements))
        ]
        return [*({"type": "ineq"} | one for one in functions), *flat.rates()]

    def split(self, v: ArrayLike) -> dict[str, Floats]:
        """Copies of the blocks: "control" for the flow's, and each variable by its name.

        A variable has the axes (intervals, n), each only if it varies along it.
        """
        with self._working() as ranks, ranks.watch.together():
            flat, shapes = checked(self._discrete, v).astype(float), part_shapes(self._discrete)
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1]
        parts = zip(shapes.items(), np.split(flat, ends), strict=False)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def join(self, parts: Mapping[str, ArrayLike]) -> Floats:
        """The control with these blocks, which are broadcast. All must be given."""
        with self._working() as ranks, ranks.watch.together():
            shapes, blocks = part_shapes(self._discrete), [np.zeros(0)]
            if parts.keys() != shapes.keys():
                raise InputError(f"a control has the parts {list(shapes)}, not {list(parts)}")
            for name, shape in shapes.items():
                try:
                    blocks.append(np.broadcast_to(np.asarray(parts[name], float), shape).ravel())
                except (ValueError, TypeError) as error:
                    raise InputError(f"{name!r} must be numbers of the shape {shape}") from error
        return np.concatenate(blocks).reshape(self.shape)

    def initial(self) -> Floats:
        """The problem's own starting control."""
        with self._working():
            return self._joined(initial_control(self._discrete, replay=False), self.shape)

    def project(self, v: ArrayLike) -> Floats:
        """The admissible control nearest to v."""
        with self._working():
            return self._joined(self._admissible(v), np.shape(v))

    def inner(self, v: ArrayLike, w: ArrayLike) -> float:
        """The L²(Q) inner product, plus each variable's own."""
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
            self._warn_of_unused(np.ravel(v), point)
        return self._last[1]

    def _warn_of_unused(self, flat: Floats, point: Evaluation) -> None:
        broken, own = {}, self._flat
        if "bounds" in self._unused:
            broken["bounds"] = own.broken_ranges(flat)
        if "constraints" in self._unused:
            limits = [name for name in own.limits if own.room(name, point.control).min() < -_SLACK]
            broken["constraints"] = [f"limits.{name}" for name in limits] + own.broken_rates(flat)
            broken["constraints"] += own.broken_bounds(point)
        for name in filter(broken.get, broken):
            self._unused.remove(name)
            warnings.warn(
                f"This control breaks {', '.join(broken[name])}, which ReducedCost does not "
                f"enforce. Give the optimiser `{name}=reduced.{name}`, as for scipy.optimize."
                "minimize with SLSQP or trust-constr.",
                stacklevel=4,
            )

    def _room(self, side: int, v: ArrayLike) -> Floats:
        with self._working():
            return self._flat.room_of_bound(side, self._evaluate(v))

    def _room_jacobian(self, side: int, v: ArrayLike) -> Floats:
        with self._working():
            return self._flat.jacobian_of_bound(side, self._stable(v))

    def _of_flow(self, measure: Callable[[str, Series], Floats], name: str, v: ArrayLike) -> Floats:
        with self._working():
            return measure(name, self._admissible(v))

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
            projected = objective.riesz(objective.lower(control))
            projected.extra[:] = control.extra
            return projected
        return control

    def _split(self, v: ArrayLike) -> Series:
        return to_series(self._discrete, v)

    def _joined(self, series: Series, shape: tuple[int, ...], *, is_dual: bool = False) -> Floats:
        return to_flat(self._discrete, series, is_dual=is_dual).reshape(shape)


def _is_same(a: Floats, b: Floats) -> bool:
    """Two controls nearly always differ in a sample of their entries already."""
    return (
        a.shape == b.shape and np.array_equal(a.flat[::97], b.flat[::97]) and np.array_equal(a, b)
    )
