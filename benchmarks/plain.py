"""Example 2 in plain DOLFINx, as a competent user would write it.

Factors are reused and forms are compiled with full optimisation. A vector is assembled at every
step, and the steps are projected one at a time by the paper's PCG.
"""

from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem, mesh
from scipy.spatial import KDTree

from bcp_dolfinx.arrays import Floats
from benchmarks.harness import best_time
from benchmarks.problems import ROTATION, build
from tests.helpers import paper_forms as forms

JIT = {"cffi_extra_compile_args": ["-O3", "-march=native"]}


class Example:
    """The spaces, and the data at every step."""

    def __init__(self, level: int) -> None:
        problem = build("example2", [level], {"control.initial": ROTATION})
        self.side, self.steps = 2**level, problem.time.steps
        self.dt, self.weight = 1 / self.steps, problem.cost.tracking_weight
        self.mesh = mesh.create_unit_square(MPI.COMM_SELF, self.side, self.side)
        self.scalars = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.flows = fem.functionspace(self.mesh, ("Lagrange", 1, (2,)))
        self.points = self.scalars.tabulate_dof_coordinates()[:, :2].round(12)
        self.inside = (np.abs(self.points - 0.5) < 0.5).all(axis=1)

        def tabulate(field: Any) -> Floats:
            evaluate = field.at(self.points)
            return np.array([evaluate(n * self.dt) for n in range(self.steps + 1)])

        self.initial = tabulate(problem.equation.initial)[0]
        self.source, self.target = tabulate(problem.equation.source), tabulate(problem.cost.target)
        start = np.stack([tabulate(field)[1:] for field in problem.control.initial], axis=2)
        self.start = start.reshape(self.steps, -1)


class Factored:
    def __init__(self, matrix: sp.csr_matrix) -> None:
        matrix.sort_indices()
        csr = matrix.indptr, matrix.indices, matrix.data
        operator = PETSc.Mat().createAIJ(matrix.shape, csr=csr, comm=MPI.COMM_SELF)
        self._ksp = PETSc.KSP().create(MPI.COMM_SELF)
        self._ksp.setOperators(operator)
        self._ksp.setType("preonly")
        self._ksp.pc.setType("cholesky")
        self._ksp.pc.setFactorOrdering("nd")
        self._x, self._b = operator.createVecs()

    def __call__(self, rhs: Floats) -> Floats:
        self._b.array[:] = rhs
        self._ksp.solve(self._b, self._x)
        return self._x.array_r.copy()


class PlainSolver:
    def __init__(self, example: Example) -> None:
        self.example = e = example
        trial, phi = ufl.TrialFunction(e.scalars), ufl.TestFunction(e.scalars)
        self.old, self.data, self.state = (fem.Function(e.scalars) for _ in range(3))
        self.v, self.w = fem.Function(e.flows), fem.Function(e.flows)
        rate, one = fem.Constant(e.mesh, 1 / e.dt), fem.Constant(e.mesh, 1.0)
        weight = fem.Constant(e.mesh, e.weight)
        onward = forms.explicit_part(self.v, self.old, phi, rate, one)
        backward = forms.explicit_part(self.v, phi, self.old, rate, one)
        right_sides = [
            onward + forms.state_source(self.data, phi),
            onward + forms.sensitivity_source(self.w, self.state, phi),
            backward + forms.adjoint_source(weight, self.data, phi),
            forms.gradient_source(self.v, self.state, self.old, ufl.TestFunction(e.flows)),
        ]
        self.forms = fem.form(right_sides, jit_options=JIT)

        def matrix(form: ufl.Form) -> sp.csr_matrix:
            return fem.assemble_matrix(fem.form(form, jit_options=JIT)).to_scipy().copy()

        self.mass, stiffness = matrix(forms.mass(trial, phi)), matrix(forms.stiffness(trial, phi))
        self.solve_step = Factored((self.mass / e.dt + stiffness)[e.inside][:, e.inside])
        self.solve_mass = Factored(self.mass)
        coarse = self._coarse_hats()
        self.solve_poisson = Factored(sp.csr_matrix(coarse @ stiffness @ coarse.T))
        axes = [matrix(trial * phi.dx(k) * ufl.dx) for k in range(2)]
        rows = sum(sp.kron(axis, np.eye(2)[k]) for k, axis in enumerate(axes))
        self.divergence = sp.csr_matrix(coarse @ rows)
        self.divergence.eliminate_zeros()

    def _coarse_hats(self) -> sp.csr_matrix:
        e = self.example
        grid = (e.points * e.side).round()
        centres = grid[(grid % 2 == 0).all(axis=1) & e.inside]
        star = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])
        columns = KDTree(grid).query(centres[:, None] + star)[1].ravel()
        values = np.tile([1] + [0.5] * 6, len(centres))
        starts = 7 * np.arange(len(centres) + 1)
        return sp.csr_matrix((values, columns, starts), (len(centres), len(grid)))

    def _step(self, which: int, old: Floats, v: Floats) -> Floats:
        self.old.x.array[:], self.v.x.array[:] = old, v
        new, inside = np.zeros_like(old), self.example.inside
        new[inside] = self.solve_step(fem.assemble_vector(self.forms[which]).array[inside])
        return new

    def inner(self, a: Floats, b: Floats) -> float:
        size = self.mass.shape[0]
        products = (np.vdot(x, self.mass @ y.reshape(size, -1)) for x, y in zip(a, b, strict=True))
        return self.example.dt * float(sum(products))

    def cost(self, v: Floats) -> tuple[float, Floats]:
        e, y = self.example, [self.example.initial]
        for n in range(e.steps):
            self.data.x.array[:] = e.source[n + 1]
            y.append(self._step(0, y[n], v[n]))
        misfit = np.array(y[1:]) - e.target[1:]
        return (self.inner(v, v) + e.weight * self.inner(misfit, misfit)) / 2, np.array(y)

    def gradient(self, v: Floats, y: Floats) -> Floats:
        e, g, p = self.example, np.empty_like(v), np.zeros_like(y[0])
        for n in reversed(range(e.steps)):
            self.data.x.array[:] = y[n + 1] - e.target[n + 1]
            p = self._step(2, p, v[min(n + 1, e.steps - 1)])
            self.old.x.array[:], self.v.x.array[:], self.state.x.array[:] = p, v[n], y[n]
            g[n] = self.project(fem.assemble_vector(self.forms[3]).array)
        return g

    def curvature(self, v: Floats, y: Floats, w: Floats) -> float:
        z = [np.zeros_like(y[0])]
        for n in range(self.example.steps):
            self.w.x.array[:], self.state.x.array[:] = w[n], y[n]
            z.append(self._step(1, z[n], v[n]))
        return self.inner(w, w) + self.example.weight * self.inner(np.array(z), np.array(z))

    def project(self, rhs: Floats) -> Floats:
        def flow(dual: Floats) -> Floats:
            return np.column_stack([self.solve_mass(dual[k::2]) for k in range(2)]).ravel()

        g = flow(rhs)
        residual = self.divergence @ g
        direction = self.solve_poisson(residual)
        square = direction @ residual
        goal = 1e-16 * max(square, g @ rhs)
        while square > goal:
            change = flow(self.divergence.T @ direction)
            step = square / (direction @ (moved := self.divergence @ change))
            g, residual = g - step * change, residual - step * moved
            smoothed = self.solve_poisson(residual)
            square, before = smoothed @ residual, square
            direction = smoothed + square / before * direction
        return g


def parts(level: int, repeats: int) -> dict[str, Any]:
    solver = PlainSolver(Example(level))
    v = solver.example.start
    cost, y = solver.cost(v)
    times = {"gradient": best_time(lambda: solver.gradient(v, solver.cost(v)[1]), repeats)}
    w = g = solver.gradient(v, y)
    costs, square = [cost], solver.inner(g, g)

    def iterate() -> None:
        nonlocal v, y, g, w, square
        v = v - solver.inner(g, w) / solver.curvature(v, y, w) * w
        cost, y = solver.cost(v)
        g, before = solver.gradient(v, y), square
        square = solver.inner(g, g)
        w = g + square / before * w
        costs.append(cost)

    return times | {"iteration": best_time(iterate, repeats), "costs": costs}
