"""A solution through time: its quantities, its range, the effort of its flow, and its balance."""

from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.model.observed import Measured
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.catalogue import of_species
from bcp_dolfinx.output.tables import write_table
from bcp_dolfinx.physics.balance import Balance, outlets
from bcp_dolfinx.physics.equation import Equation


def observe(discrete: DiscreteProblem, point: Evaluation) -> tuple[dict[str, float], Floats]:
    """The value of each quantity, and a row with its value at every step. Collective."""
    observed = discrete.quantities
    table = np.zeros((len(observed), discrete.timeline.count + 2))
    for segment in discrete.model.segments if observed else ():
        for quantity, row in zip(observed, table, strict=True):
            row[-1] += quantity.observe(point.solution.span(segment), row[:-1])
    table = discrete.grid.sum_in_time(table)
    values = {one.name: float(row[-1]) for one, row in zip(observed, table, strict=True)}
    return values, table[:, :-1]


def sensor_readings(discrete: DiscreteProblem, point: Evaluation) -> dict[str, Floats]:
    """For each misfit at a point, the field there and its target at every step. Collective."""
    sensors = [one for one in discrete.quantities if isinstance(one, Measured) and one.is_sensor]
    table = np.zeros((len(sensors), 2, discrete.timeline.count + 1))
    for segment in discrete.model.segments if sensors else ():
        for sensor, rows in zip(sensors, table, strict=True):
            sensor.compare(point.solution.span(segment), rows)
    names = [name for one in sensors for name in (one.name, f"{one.name}.target")]
    table = discrete.grid.ranks.sum(table.reshape(len(names), table.shape[2]))
    return dict(zip(names, table, strict=True))


def at_rest(discrete: DiscreteProblem) -> dict[str, Any]:
    """The cost and the quantities with no control, and the variables as a simulation takes them."""
    variables = discrete.variables
    stage, variables.stage = variables.stage, None
    point = discrete.objective.evaluate(discrete.at_rest())
    variables.stage = stage
    quantities = observe(discrete, point)[0]
    if not point.stable:
        return {"cost": np.nan, "quantities": dict.fromkeys(quantities, np.nan)}
    return {"cost": point.cost, "quantities": quantities}


class Course:
    """Collective.

    Attributes:
        courses: a row for each quantity, with its value at every step from 0.
        efforts: likewise, by name.
    """

    def __init__(self, discrete: DiscreteProblem, point: Evaluation) -> None:
        self._discrete = discrete
        self.quantities, self.courses = observe(discrete, point)
        self._readings = sensor_readings(discrete, point)
        self.species = {name: SpeciesCourse(one) for name, one in discrete.equations.items()}
        for segment in discrete.model.segments:
            for course in self.species.values():
                course.add(point.solution.span(segment))
        for course in self.species.values():
            course.finish()
        self.efforts = self._efforts(point)
        own = discrete.model.own_flow(point.solution)
        self.effort = {
            name: float(np.sqrt(np.mean(values[1:] ** 2))) for name, values in self.efforts.items()
        } | {"top_speed": discrete.model.stability.top_speed(own)}

    def write(self, folder: Path) -> None:
        """On one rank."""
        timeline = self._discrete.timeline
        steps = range(int(self._discrete.problem.time.steady), timeline.count + 1)
        quantities = dict(zip(self.quantities, self.courses, strict=True))
        states = {
            of_species(figure, name): values
            for name, course in self.species.items()
            for figure, values in course.columns.items()
        }
        tables = {
            files.COURSE: states | self.efforts,
            files.QUANTITIES: quantities,
            files.SENSORS: self._readings,
        }
        for name, columns in tables.items():
            if columns:
                rows = ([timeline.time(n), *(float(c[n]) for c in columns.values())] for n in steps)
                write_table(folder / name, ["time", *columns], rows)

    def _efforts(self, point: Evaluation) -> dict[str, Floats]:
        discrete = self._discrete
        operators, timeline = discrete.operators, discrete.timeline
        flow, squares = discrete.model.own_flow(point.solution), np.zeros((2, timeline.count + 1))
        key = None if discrete.model.flows.is_relative else timeline.interval_of
        for _, alike in groupby(timeline.steps if discrete.space.exists else (), key):
            steps = list(alike)
            v = flow(steps[0]).reshape(-1, operators.dimension)
            products = operators.fluid_mass @ v, operators.vector_stiffness @ v.ravel()
            squares[:, steps] = [[np.vdot(v, product)] for product in products]
        squares[:, 0] = squares[:, 1]
        roots = np.sqrt(discrete.grid.ranks.sum(squares).clip(0) / discrete.space.measure)
        return {"rms_speed": roots[0], "rms_gradient": roots[1]}


class SpeciesCourse:
    """Collective. Amounts are of c φ y; those of a steady problem are per unit of time.

    Attributes:
        columns: by name, a value at every step from 0.
        carried: what the flow itself took out through each part.
        turnover: all that came and went, step by step and part by part.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation, self._clock = equation, equation.symbols.clock
        parts, count = outlets(equation.domain), self._clock.timeline.count
        self._names, self._balance = list(parts), Balance(equation, list(parts.values()))
        self._rates = np.zeros((count, 2 * len(parts) + 3))
        self._extremes, self._sums = np.full((2, count + 1), -np.inf), np.zeros((2, count + 1))

    def add(self, span: Span) -> None:
        equation, clock, segment = self._equation, self._clock, span.steps
        for substep in (one for step in segment for one in clock.of_step(step)):
            rates = self._balance.rates(span, substep)
            self._rates[substep.step - 1] += clock.length(substep.number) * rates
        operators, measure = equation.operators, equation.domain.mesh.measure
        y = span.rows[equation.name][:: clock.stride]
        for run in runs(range(0 if segment.start == 1 else segment.start, segment.stop)):
            rows = y[run.start - segment.start + 1 : run.stop - segment.start + 1]
            self._extremes[:, run] = [(sign * rows).max(1, initial=-np.inf) for sign in (-1, 1)]
            self._sums[0, run] = [
                row @ equation.capacities(span.after(step))
                for row, step in zip(rows, run, strict=True)
            ]
            means = operators.grid.sum_in_space(rows @ operators.weights) / measure
            deviations = rows - means[:, None]
            self._sums[1, run] = np.vecdot(deviations, operators.apply_mass(deviations)) / measure

    def finish(self) -> None:
        """Once every span has been added."""
        ranks, names = self._equation.operators.grid.ranks, self._names
        amounts = self._clock.timeline.dt * ranks.sum(self._rates)
        (low, high), (amount, variance) = ranks.max(self._extremes), ranks.sum(self._sums)
        self.columns = {"min": -low, "max": high, "amount": amount, "variance": variance}
        totals = amounts.sum(axis=0).tolist()
        self.carried = dict(zip(names, totals[len(names) :], strict=False))
        self.turnover = float(np.abs(amounts[:, [*range(len(names)), -3]]).sum())
        self.balance = self._close(dict(zip(names, totals, strict=False)), *totals[-3:])

    def _close(
        self, left: dict[str, float], sources: float, stored: float, transport: float
    ) -> dict[str, Any]:
        amounts = self.columns["amount"]
        initial, final = float(amounts[int(self._clock.rule.is_steady)]), float(amounts[-1])
        # A capacity that changes in time, or along the flow, changes c y as a source would.
        capacity = self._equation.coefficients.capacity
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
