"""A problem's constraints on the flat arrays of `ReducedCost`, for SciPy's optimisers."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.ranges import Range
from bcp_dolfinx.model.model import Weighted
from bcp_dolfinx.optimize.cases import Case
from bcp_dolfinx.optimize.constraints.speeds import Speeds
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.whole_controls import control_shape, flow_shape, to_flat
from bcp_dolfinx.runtime.series import Series


def _schedules(discrete: DiscreteProblem) -> Iterator[tuple[str, np.ndarray, Range]]:
    """For each actuator and variable: its key, its (intervals, columns) places, and its range."""
    space, first = discrete.space, math.prod(flow_shape(discrete))
    if space.bounds is not None:
        amplitudes = np.arange(first).reshape(-1, space.width)
        for column, span in enumerate(space.ranges(discrete.timeline)):
            yield f"actuator.{column}", amplitudes[:, [column]], span
    for variable in discrete.variables:
        places = first + np.arange(variable.shape[0] * variable.whole_width)
        marks = np.zeros(variable.whole_width)
        marks[variable.unknowns.keys] = variable.unknowns.active
        is_active = discrete.grid.ranks.max(marks) > 0
        yield variable.key, places.reshape(variable.shape[0], -1)[:, is_active], variable.range
        first += len(places)


def _one(side: int, wanted: int, weights: Floats, index: int, case: Case) -> Weighted:
    return case.requirements[side].combination(weights * (index == wanted))


class FlatConstraints:
    """Methods that take a series are collective."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        self._discrete, self._size = discrete, math.prod(control_shape(discrete))
        self._speeds = Speeds(discrete.problem, discrete.objective, discrete.operators)
        self._schedules, self.limits = list(_schedules(discrete)), list(self._speeds.limits)

    def bounds(self) -> "scipy.optimize.Bounds":
        low, high = np.full(self._size, -np.inf), np.full(self._size, np.inf)
        for _, places, span in self._schedules:
            low[places], high[places] = span.low, span.high
        return scipy.optimize.Bounds(low, high)

    def rates(self) -> "Iterator[scipy.optimize.LinearConstraint]":
        for _, places, span in self._schedules:
            if span.changes is not None:
                same = sp.eye_array(self._size, format="csr")
                jumps = same[places[1:].ravel()] - same[places[:-1].ravel()]
                most = np.repeat(span.changes, places.shape[1])
                yield scipy.optimize.LinearConstraint(jumps, -most, most)

    def broken_ranges(self, flat: Floats) -> list[str]:
        return [
            f"{key}.range"
            for key, places, span in self._schedules
            if not np.allclose(flat[places], flat[places].clip(span.low, span.high), 1e-9, 0)
        ]

    def broken_rates(self, flat: Floats) -> list[str]:
        return [
            f"{key}.rate"
            for key, places, span in self._schedules
            if span.changes is not None
            and (np.abs(np.diff(flat[places], axis=0)) > 1.001 * span.changes[:, None]).any()
        ]

    def room(self, name: str, control: Series) -> Floats:
        """1 - (value / limit)², in each interval or on average."""
        speeds = self._speeds
        if name == "top_speed":
            return 1 - (speeds.top_speeds(control) / speeds.limits[name]) ** 2
        return (
            1 - self._gather(name) @ speeds.mean_squares(name, control) / speeds.limits[name] ** 2
        )

    def room_jacobian(self, name: str, control: Series) -> Floats:
        discrete, speeds = self._discrete, self._speeds
        factors = np.full(len(speeds.rows.durations), -2 / speeds.limits[name] ** 2)
        if name == "top_speed":
            dual = speeds.rows.mapped(self._at_fastest_node, control, factors)
        else:
            dual = speeds.rows.mapped(speeds.product(name), control, factors / speeds.space.measure)
        flat = to_flat(discrete, discrete.objective.represented(dual)[1], is_dual=True)
        rows = flat[: math.prod(flow_shape(discrete))].reshape(len(factors), -1)
        jacobian = (self._gather(name)[:, :, None] * rows).reshape(-1, rows.size)
        return np.pad(jacobian, [(0, 0), (0, self._size - rows.size)])

    def broken_bounds(self, point: Evaluation) -> list[str]:
        names = [quantity.name for quantity in self._discrete.problem.quantity]
        return [
            f"quantity.{names.index(side.name)}.{side.side}"
            for index, side in enumerate(self._discrete.case.requirements)
            if self.room_of_bound(index, point).min() < -1e-3 * abs(side.limit)
        ]

    def room_of_bound(self, side: int, point: Evaluation) -> Floats:
        """How far the quantity is within it, in each case and at each step that counts."""
        return -np.concatenate(self._constraints(side, point))

    def jacobian_of_bound(self, side: int, point: Evaluation) -> Floats:
        """Each row takes a sweep."""
        objective, rows = self._discrete.objective, []
        for wanted, constraints in enumerate(self._constraints(side, point)):
            for unit in -np.eye(len(constraints)):
                dual = objective.derivative(point, partial(_one, side, wanted, unit), alone=True)
                rows.append(to_flat(self._discrete, objective.represented(dual)[1], is_dual=True))
        return np.array(rows)

    def _constraints(self, side: int, point: Evaluation) -> list[Floats]:
        return self._discrete.objective.cases.each(
            lambda index, case, *_: case.requirements[side].constraints(point.solutions[index])
        )

    def _gather(self, name: str) -> Floats:
        shares = self._speeds.rows.shares
        return np.eye(len(shares)) if self._speeds.always or name == "top_speed" else shares[None]

    def _at_fastest_node(self, rows: Floats) -> Floats:
        """Half the derivative of the top speed's square."""
        space, operators, duals = self._speeds.space, self._speeds.operators, np.zeros(rows.shape)
        for row, dual in zip(rows, duals, strict=True):
            velocity = space.velocity(row).reshape(-1, operators.dimension)
            squares = np.vecdot(velocity, velocity)
            is_top = operators.unknowns.owned & (
                squares >= operators.grid.max_in_space(squares.max())
            )
            with space.adding_to(dual) as nodal:
                nodal += (velocity * is_top[:, None]).ravel() / operators.grid.sum_in_space(
                    is_top.sum()
                )
        return duals
