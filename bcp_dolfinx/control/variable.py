"""One `[[variable]]` as a block of the control: its inner product, its bounds and its cost."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.design import Design
from bcp_dolfinx.control.ranges import Range
from bcp_dolfinx.control.space import shared_unknowns
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.selection import JACOBI, MULTIGRID
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.problem import Field, interval_count
from bcp_dolfinx.runtime.timeline import Timeline
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.assembler import Assembler
from bcp_dolfinx.space.operators import Operators


class Variable:
    """Values are (intervals, nodes) arrays, with one row or column where they do not vary.

    Every time group holds all the rows. The true dual is the sum of all ranks' duals, so those made
    here are zero but in the first group. Methods are collective.
    """

    def __init__(self, index: int, operators: Operators, linear: "LinearElements") -> None:
        problem, self.operators, self.grid = operators.domain.problem, operators, operators.grid
        self.entry = entry = problem.variable[index]
        self.name, self.key = entry.name, f"variable.{index}"
        rows = (entry.intervals or interval_count(problem)) if entry.in_time else 1
        self.timeline = Timeline(problem.time.end, problem.time.steps, rows)
        self.durations = self.timeline.durations if entry.in_time else np.ones(1)
        self.share = float(self.grid.time.rank == 0)
        low, high = entry.range or (-math.inf, math.inf)
        self.range = Range(low, high, entry.rate or math.inf, self.timeline)
        self.degree = 1 if entry.range else operators.degree
        """Of the elements between the nodes."""

        self.unknowns, self.whole_width = shared_unknowns(self.grid, 1), 1
        self.mass = sp.csr_array(sp.diags_array(self.unknowns.owned * 1.0))
        self.stiffness = sp.csr_array((1, 1))
        if entry.in_space:
            self.whole_width = operators.part.levels.numbering.count
            self._assemble(index, linear.assembler() if entry.range else operators.assembler)
        self._products: dict[int, RowProduct] = {}
        self.shape = rows, len(self.unknowns)
        self.measure = float(self.grid.sum_in_space(self.mass.sum()) * self.durations.sum())
        self.design = Design(entry, operators, self.unknowns, self.mass, self.stiffness)

        self.is_diagonal = not entry.in_space or (self.range.binds and not entry.smoothness_weight)
        self.matrix = self.mass
        """Of the inner product in one interval. With bounds, a diagonal one projects by nodes."""
        if entry.smoothness_weight:
            extent = float(np.ptp(operators.domain.mesh.bounds, axis=0).max())
            ratio = entry.smoothness_weight / entry.weight if entry.weight else math.inf
            self.matrix = sp.csr_array(self.mass + min(ratio, extent**2) * self.stiffness)
        elif self.is_diagonal:
            diagonal = self.mass.diagonal()
            total, trace = self.grid.sum_in_space([self.mass.sum(), diagonal.sum()])
            self.matrix = sp.csr_array(sp.diags_array(diagonal * (total / trace)))
        diagonal = self.unknowns.assembled(self.matrix.diagonal())
        self._diagonal = np.where(self.unknowns.active, diagonal, np.inf) * self.durations[:, None]

        with self.grid.ranks.watch.together():
            self.start = self.masked(self._sample(entry.start)[0])
            self._reference, self._spread = self._sample(entry.reference)
        low, high = self.grid.ranks.max([(-self.start).max(initial=0), self.start.max(initial=0)])
        self.size = float(max(low, high))
        """A change that is large for it: the width of its range, or else its start. It may be 0."""
        if math.isfinite(width := self.range.high - self.range.low):
            self.size = width

    def masked(self, values: Floats) -> Floats:
        return np.where(self.unknowns.active, values, 0.0)

    def admitted(self, values: Floats) -> Floats:
        """The nearest values that keep the range and the rate."""
        return self.masked(self.range.nearest(values).values if self.range.binds else values)

    def lower(self, primal: Floats) -> Floats:
        """The dual that takes the inner product with `primal`."""
        return self._times(self.matrix, primal)

    def riesz(self, dual: Floats) -> Floats:
        if self.is_diagonal:
            return self.by_diagonal(dual)
        out = np.empty(self.shape)
        self._solver.solve_rows(self.grid.sum_in_time(dual), out)
        return out / self.durations[:, None]

    def by_diagonal(self, dual: Floats) -> Floats:
        """As `riesz`, but by the diagonal of the inner product's matrix."""
        return self.unknowns.assembled(self.grid.sum_in_time(dual)) / self._diagonal

    @property
    def has_cost(self) -> bool:
        return bool(self.entry.weight or self.entry.smoothness_weight)

    def cost(self, values: Floats) -> float:
        """This rank's share of weight/2 ∫ (q - reference)² + smoothness_weight/2 ∫ |∇q|²."""
        entry, offset = self.entry, values - self._reference
        total = entry.weight * (np.vdot(offset, self._times(self.mass, offset)) + self._spread)
        if entry.smoothness_weight:
            total += entry.smoothness_weight * np.vdot(values, self._times(self.stiffness, values))
        return float(total) / 2

    def cost_product(self, values: Floats, *, is_direction: bool = False) -> Floats:
        """The derivative of `cost`, or its second derivative times a direction."""
        offset = values if is_direction else values - self._reference
        product = self.entry.weight * self._times(self.mass, offset)
        if self.entry.smoothness_weight:
            product += self.entry.smoothness_weight * self._times(self.stiffness, values)
        return product

    def random(self, random: np.random.RandomState) -> Floats:
        """Smooth values between -1 and 1, the same on any layout."""
        low, high = self.operators.domain.mesh.bounds
        x = (self.operators.part.points - low) / (high - low)
        if not self.entry.in_space:
            x = np.zeros((1, len(low)))
        t = self.timeline.midpoints[:, None] / self.timeline.end
        waves = [
            np.cos(x @ numbers[2:] + numbers[1] * t + numbers[0])
            for numbers in random.uniform(-6, 6, (2, 2 + len(low)))
        ]
        return self.masked(0.7 * waves[0] + 0.3 * waves[1])

    def _times(self, matrix: sp.csr_array, values: Floats) -> Floats:
        if id(matrix) not in self._products:
            self._products[id(matrix)] = RowProduct(matrix)
        product = self._products[id(matrix)](np.ascontiguousarray(values))
        product *= self.share * self.durations[:, None]
        return product

    def _assemble(self, index: int, on: Assembler) -> None:
        domain, part = self.operators.domain, self.operators.part
        rows, on_boundary = domain.place_of_variable(index)
        simplices = domain.mesh.boundary if on_boundary else domain.mesh.cells
        self.unknowns = self.operators.unknowns.without(~part.marked(simplices[rows]))
        measure = on.ds(rows) if on_boundary else on.dx(rows)
        self.mass = on.matrix(forms.mass(on.trial, on.test, measure))
        self.stiffness = sp.csr_array(self.mass.shape)
        if self.entry.smoothness_weight or self.entry.filter:
            gradients = [ufl.grad(on.trial), ufl.grad(on.test)]
            if on_boundary:  # only along it
                normal = ufl.FacetNormal(on.mesh)
                gradients = [one - ufl.dot(one, normal) * normal for one in gradients]
            self.stiffness = on.matrix(ufl.inner(*gradients) * measure)

    def _sample(self, field: Field) -> tuple[Floats, float]:
        """The mean over each interval, and this rank's share of ∫ (field - that mean)²."""
        domain, timeline, active = self.operators.domain, self.timeline, self.unknowns.active
        points = self.operators.part.points if self.entry.in_space else domain.mesh.points[:1]
        at, means, spread = domain.sampler.at(field, points[active]), np.zeros(self.shape), 0.0
        if domain.sampler.is_steady(field):
            means[:, active] = at(0.0)
            return means, spread
        if not self.entry.in_time:
            raise InputError(f'{self.key}: its data change in time, but varies lacks "time"')
        for row, mean in enumerate(means):
            steps = timeline.steps_of(range(row, row + 1))
            values = np.zeros((len(steps), self.shape[1]))
            values[:, active] = [at(timeline.time(step - 0.5)) for step in steps]
            mean[:] = values.mean(axis=0)
            spread += timeline.dt * np.vdot((values - mean).T, self.mass @ (values - mean).T)
        return means, self.share * float(spread)

    @cached_property
    def _solver(self) -> Solver:
        options = self.operators.kit.choose(MULTIGRID if self.entry.smoothness_weight else JACOBI)
        return Solver(self.matrix, self.unknowns, "variable_", options)


class LinearElements:
    """On the fine cells, for the variables that have a range. Built once, if they are needed."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._assembler = operators.assembler if operators.degree == 1 else None

    def assembler(self) -> Assembler:
        if self._assembler is None:
            self._assembler = Assembler(self._operators.grid.space, self._operators.part, 1)
        return self._assembler
