"""The problems of `coupled` in dolfinx-adjoint, with the same elements and steps."""

import h5py  # noqa: F401  # isort: skip  (it crashes if imported after DOLFINx)

import time
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx_adjoint as adjoint
import numpy as np
import pyadjoint
import scipy.optimize
import ufl
from dolfinx import fem, mesh
from ufl import div, dot, dx, grad, inner

from benchmarks import coupled as c
from benchmarks.harness import best_time
from benchmarks.plain import JIT
from benchmarks.plain_stirring import GMRES
from benchmarks.taped import CHOLESKY

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
DT = 1 / c.STEPS


def buoyancy(model: str) -> list[float]:
    """In its favour, Navier-Stokes takes one linear solve in a step, with the last flow."""
    square, walls = _square()
    quadratic, linear = (basix.ufl.element("P", "triangle", degree) for degree in (2, 1))
    vector = basix.ufl.blocked_element(quadratic, (2,))
    elements = quadratic, vector, basix.ufl.mixed_element([vector, linear])
    scalars, vectors, mixed = (fem.functionspace(square, element) for element in elements)
    y, old, older = (adjoint.Function(scalars) for _ in range(3))
    for function in (old, older):
        function.interpolate(lambda x: np.exp(-c.BLOB * ((x[0] - 0.4) ** 2 + (x[1] - 0.3) ** 2)))
    flow, last, before = (adjoint.Function(mixed) for _ in range(3))
    force, controls = adjoint.Function(vectors), [adjoint.Function(vectors) for _ in range(c.STEPS)]

    (u, p), (w, q) = ufl.TrialFunctions(mixed), ufl.TestFunctions(mixed)
    left = (c.VISCOSITY * inner(grad(u), grad(w)) - p * div(w) - q * div(u) - 1e-9 * p * q) * dx
    right = (dot(force, w) + c.BUOYANCY * (1.5 * old - 0.5 * older) * w[1]) * dx
    if model == "navier-stokes":
        u1, u2 = ufl.split(last)[0], ufl.split(before)[0]
        left += dot(1.5 / DT * u + grad(u) * (2 * u1 - u2), w) * dx
        right += dot((2 * u1 - 0.5 * u2) / DT, w) * dx
    velocities = mixed.sub(0).collapse()[0]
    held = fem.locate_dofs_topological((mixed.sub(0), velocities), 1, walls)
    no_slip = fem.dirichletbc(fem.Function(velocities), held, mixed.sub(0))
    momentum = _problem(left, right, flow, LU, [no_slip])

    z, phi, carrier = ufl.TrialFunction(scalars), ufl.TestFunction(scalars), ufl.split(flow)[0]

    def transport(state: Any) -> Any:
        return (dot(carrier, grad(state)) * phi + c.DIFFUSION * dot(grad(state), grad(phi))) * dx

    heat = _problem(
        2 / DT * z * phi * dx + transport(z), 2 / DT * old * phi * dx - transport(old), y, GMRES
    )
    for control in controls:
        adjoint.assign(control, force)
        momentum.solve()
        heat.solve()
        moves = [(old, older), (y, old)] + [(last, before), (flow, last)] * (model != "stokes")
        for source, target in moves:
            adjoint.assign(source, target)
    misfit = y - ufl.SpatialCoordinate(square)[1] / 5
    cost = adjoint.assemble_scalar(misfit**2 / 2 * dx, jit_options=JIT)
    reduced = pyadjoint.ReducedFunctional(cost, [pyadjoint.Control(one) for one in controls])
    return [float(cost), best_time(lambda: (reduced(controls), reduced.derivative()), 2)]


def heating(is_steady: bool) -> list[float]:
    """By SciPy's L-BFGS. In its favour, the unknowns are scaled by the mass matrix's diagonal."""
    square, walls = _square()
    space = fem.functionspace(square, ("P", 2))
    y, old, q, target = (adjoint.Function(space) for _ in range(4))
    z, phi, dt = ufl.TrialFunction(space), ufl.TestFunction(space), 1 if is_steady else DT
    cold = fem.dirichletbc(0.0, fem.locate_dofs_topological(space, 1, walls), space)
    left, right = dot(grad(z), grad(phi)) * dx, q * phi * dx
    if not is_steady:
        left, right = left + z * phi / dt * dx, right + old * phi / dt * dx
    step, cost = _problem(left, right, y, CHOLESKY, [cold]), 0.0
    controls = [adjoint.Function(space) for _ in range(1 if is_steady else c.STEPS)]
    running = dt / 2 * ((y - target) ** 2 + c.WEIGHT * q**2) * dx
    for n, control in enumerate(controls, 1):
        wanted, share = adjoint.Function(space), 1 if is_steady else np.sin(np.pi * n * dt)
        wanted.interpolate(lambda x, share=share: share * x[0] * x[1])
        adjoint.assign(wanted, target)
        adjoint.assign(control, q)
        step.solve()
        cost += adjoint.assemble_scalar(running, jit_options=JIT)
        adjoint.assign(y, old)
    reduced = pyadjoint.ReducedFunctional(cost, [pyadjoint.Control(one) for one in controls])
    roots = np.sqrt(dt * fem.assemble_matrix(fem.form(z * phi * dx)).to_scipy().diagonal())
    history: list[tuple[float, float]] = []

    def evaluate(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        for control, row in zip(controls, scaled.reshape(len(controls), -1), strict=True):
            control.x.array[:] = row / roots
        value = float(reduced(controls))
        history.append((value, time.perf_counter()))
        return value, np.concatenate([one.x.array / roots for one in reduced.derivative()])

    evaluate(zero := np.zeros(len(controls) * len(roots)))
    start, limits = time.perf_counter(), {"ftol": 1e-10, "gtol": 0, "maxiter": 200}
    best = scipy.optimize.minimize(evaluate, zero, jac=True, method="L-BFGS-B", options=limits).fun
    return [best, next(at for value, at in history if value <= (1 + c.GAP) * best) - start]


def _square() -> tuple[Any, np.ndarray]:
    square = mesh.create_unit_square(MPI.COMM_SELF, c.CELLS, c.CELLS)
    square.topology.create_connectivity(1, 2)
    return square, mesh.exterior_facet_indices(square.topology)


def _problem(left: Any, right: Any, u: Any, options: dict, bcs: list | None = None) -> Any:
    given = {"petsc_options": options, "adjoint_petsc_options": options, "jit_options": JIT}
    return adjoint.LinearProblem(left, right, u=u, bcs=bcs or [], **given)
