"""A solution through time: its quantities, its range, the effort of its flow, and its balance."""

from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.tables import write_table
from bcp_dolfinx.physics.balance import Balance
from bcp_dolfinx.space.boundary_parts import boundary_parts


def observe(discrete: DiscreteProblem, point: Evaluation) -> tuple[dict[str, float], Floats]:
    """The value of each quantity, and a row with its value at every step. Collective."""
    observed = discrete.quantities
    table = np.zeros((len(observed), discrete.timeline.count + 2))
    for segment in discrete.model.segments if observed else ():
        for quantity, row in zip(observed, table, strict=True):
            row[-1] += quantity.observe(point.solution.span(segment), row[:-1])
    table = discrete.grid.sum_in_time(table)
    return {one.name: float(row[-1]) for one, row in zip(observed, table, strict=True)}, table[
        :, :-1
    ]


def at_rest(discrete: DiscreteProblem) -> dict[str, Any]:
    """The cost and the quantities with no control. Collective."""
    point = discrete.objective.evaluate(discrete.at_rest())
    quantities = observe(discrete, point)[0]
    if not point.stable:
        return {"cost": np.nan, "quantities": dict.fromkeys(quantities, np.nan)}
    return {"cost": point.cost, "quantities": quantities}


class Course:
    """Collective. Amounts are of c y; those of a steady problem are per unit of time."""

    def __init__(self, discrete: DiscreteProblem, point: Evaluation) -> None:
        self._discrete, grid, timeline = discrete, discrete.grid, discrete.timeline
        self.quantities, self.courses = observe(discrete, point)
        parts = boundary_parts(discrete.domain)
        balance = Balance(discrete.equation, [p.rows for p in parts])
        rates = np.zeros((timeline.count, 2 * len(parts) + 3))
        extremes, sums = (
            np.full((2, timeline.count + 1), -np.inf),
            np.zeros((2, timeline.count + 1)),
        )
        for segment in discrete.model.segments:
            self._post(balance, point.solution.span(segment), rates)
            self._describe(point.solution.span(segment), extremes, sums)
        amounts, (low, high) = timeline.dt * grid.ranks.sum(rates), grid.ranks.max(extremes)
        self.columns = {"min": -low, "max": high}
        """By name, a value at every step from 0."""
        self.columns |= dict(zip(("amount", "variance"), grid.ranks.sum(sums), strict=True))
        self.columns |= self._efforts(point)
        own = discrete.model.own_flow(point.solution)
        self.effort = {
            name: float(np.sqrt(np.mean(self.columns[name][1:] ** 2)))
            for name in ("rms_speed", "rms_gradient")
        } | {"top_speed": discrete.model.stability.top_speed(own)}

        names, totals = [part.name for part in parts], amounts.sum(axis=0).tolist()
        self.carried = dict(zip(names, totals[len(parts) :], strict=False))
        """What the flow itself took out through each part."""
        self.turnover = float(np.abs(amounts[:, [*range(len(parts)), -3]]).sum())
        """All that came and went, step by step and part by part."""
        self.balance = self._close(dict(zip(names, totals, strict=False)), *totals[-3:])

    def write(self, folder: Path) -> None:
        """On one rank."""
        timeline = self._discrete.timeline
        steps = range(int(self._discrete.problem.time.steady), timeline.count + 1)
        quantities = dict(zip(self.quantities, self.courses, strict=True))
        for name, columns in ((files.COURSE, self.columns), (files.QUANTITIES, quantities)):
            if columns:
                rows = ([timeline.time(n), *(float(c[n]) for c in columns.values())] for n in steps)
                write_table(folder / name, ["time", *columns], rows)

    def _post(self, balance: Balance, span: Span, rates: Floats) -> None:
        clock = self._discrete.clock
        for substep in (one for step in span.steps for one in clock.of_step(step)):
            rates[substep.step - 1] += clock.length(substep.number) * balance.rates(span, substep)

    def _describe(self, span: Span, extremes: Floats, sums: Floats) -> None:
        discrete, operators = self._discrete, self._discrete.operators
        measure, segment = discrete.domain.mesh.measure, span.steps
        y = span.rows[discrete.equation.name][:: discrete.clock.stride]
        for run in runs(range(0 if segment.start == 1 else segment.start, segment.stop)):
            rows = y[run.start - segment.start + 1 : run.stop - segment.start + 1]
            extremes[:, run] = (-rows).max(axis=1, initial=-np.inf), rows.max(1, initial=-np.inf)
            moments = map(span.after, run)
            sums[0, run] = [
                row @ discrete.equation.capacities(at)
                for row, at in zip(rows, moments, strict=True)
            ]
            deviations = (
                rows - discrete.grid.sum_in_space(rows @ operators.weights)[:, None] / measure
            )
            sums[1, run] = np.vecdot(deviations, operators.apply_mass(deviations)) / measure

    def _efforts(self, point: Evaluation) -> dict[str, Floats]:
        discrete, operators, timeline = (
            self._discrete,
            self._discrete.operators,
            self._discrete.timeline,
        )
        flow, squares = (
            discrete.model.own_flow(point.solution),
            np.zeros((2, timeline.count + 1)),
        )
        key = None if discrete.model.flows.is_relative else timeline.interval_of
        for _, alike in groupby(timeline.steps, key):
            steps = list(alike)
            v = flow(steps[0]).reshape(-1, operators.dimension)
            products = operators.fluid_mass @ v, operators.vector_stiffness @ v.ravel()
            squares[:, steps] = [[np.vdot(v, product)] for product in products]
        squares[:, 0] = squares[:, 1]
        roots = np.sqrt(discrete.grid.ranks.sum(squares).clip(0) / discrete.space.measure)
        return {"rms_speed": roots[0], "rms_gradient": roots[1]}

    def _close(
        self, left: dict[str, float], sources: float, stored: float, transport: float
    ) -> dict[str, Any]:
        discrete, amounts = self._discrete, self.columns["amount"]
        initial, final = float(amounts[int(discrete.problem.time.steady)]), float(amounts[-1])
        # A capacity that changes in time, or along the flow, changes c y as a source would.
        capacity = discrete.equation.coefficients.capacity
        if capacity.changes:
            sources += final - initial - stored
        if capacity.in_fluid is None:
            sources += sum(self.carried.values()) - transport
        return {
            "initial": initial,
            "final": final,
            "sources": sources,
            "boundaries": left,
            "unexplained": final - initial - sources + sum(left.values()),
        }
