"""The closed box in plain DOLFINx: quadratic elements, Crank-Nicolson and GMRES with ILU.

The gradient is by the nodal velocities of every step, and is not projected, which favours it.
"""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from ufl import dot, dx, grad

from benchmarks import boxes
from benchmarks.harness import best_time
from benchmarks.plain import JIT

GMRES = {"ksp_type": "gmres", "pc_type": "ilu", "ksp_rtol": 1e-10}


class Box:
    """The spaces, the initial state and the flow of each step."""

    def __init__(self, side: int, steps: int) -> None:
        self.mesh = mesh.create_unit_square(MPI.COMM_SELF, side // 2, side // 2)
        self.scalars = fem.functionspace(self.mesh, ("Lagrange", 2))
        self.vectors = fem.functionspace(self.mesh, ("Lagrange", 2, (2,)))
        self.points, self.dt = self.scalars.tabulate_dof_coordinates(), boxes.END["closed"] / steps
        self.initial = boxes.sampled(boxes.INITIAL["closed"], *self.points.T[:2])
        modes = boxes.modes_at("closed", *self.vectors.tabulate_dof_coordinates().T[:2])
        phases = np.pi * self.dt * (np.arange(steps) + 0.5)
        self.flows = np.c_[np.cos(phases), np.sin(phases)] @ modes.transpose(0, 2, 1).reshape(2, -1)

    def transport(self, u: fem.Function, y: object, phi: object) -> ufl.Form:
        return (dot(u, grad(y)) * phi + boxes.DIFFUSION * dot(grad(y), grad(phi))) * dx


def stirring(_: str, reference: str, grids: list[list[int]]) -> list[list[float]]:
    return [_measured(Box(*grid), reference) for grid in grids]


def _measured(box: Box, reference: str) -> list[float]:
    trial, phi = ufl.TrialFunction(box.scalars), ufl.TestFunction(box.scalars)
    u, middle, p = fem.Function(box.vectors), fem.Function(box.scalars), fem.Function(box.scalars)
    shift = fem.Constant(box.mesh, 2 / box.dt)
    left, storage, pairing = fem.form(
        [
            shift * trial * phi * dx + box.transport(u, trial, phi),
            trial * phi * dx,
            -dot(ufl.TestFunction(box.vectors), grad(middle)) * p * dx,
        ],
        jit_options=JIT,
    )
    mass, matrix = fem.assemble_matrix(storage).to_scipy().copy(), petsc.create_matrix(left)
    ksp, (x, b) = PETSc.KSP().create(MPI.COMM_SELF), matrix.createVecs()
    ksp.setOperators(matrix)
    ksp.setType(GMRES["ksp_type"])
    ksp.pc.setType(GMRES["pc_type"])
    ksp.setTolerances(rtol=GMRES["ksp_rtol"])
    ksp.setInitialGuessNonzero(True)

    def solved(solve: object, flow: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        u.x.array[:], b.array[:] = flow, rhs
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, left).assemble()
        solve(b, x)
        return x.array_r.copy()

    def cost_and_gradient() -> tuple[np.ndarray, list[np.ndarray]]:
        y, gradient = [box.initial], []
        for flow in box.flows:
            y.append(2 * solved(ksp.solve, flow, 2 / box.dt * (mass @ y[-1])) - y[-1])
        carried = mass @ y[-1]
        for n in reversed(range(len(box.flows))):
            p.x.array[:] = solved(ksp.solveTranspose, box.flows[n], 2 * carried)
            middle.x.array[:] = (y[n] + y[n + 1]) / 2
            gradient.append(fem.assemble_vector(pairing).array)
            carried = 2 / box.dt * (mass @ p.x.array) - carried
        return y[-1], gradient

    final = cost_and_gradient()[0]
    return [boxes.error("closed", reference, box.points, final), best_time(cost_and_gradient, 1)]
