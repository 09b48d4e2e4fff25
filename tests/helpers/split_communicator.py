"""Run on three ranks: two solve one problem and the third another, then all print their costs."""

from mpi4py import MPI

import pytest
import ufl
from dolfinx import fem, mesh
from support import small_channel

from bcp_dolfinx import solve
from bcp_dolfinx.runtime.jit import compile_form

world = MPI.COMM_WORLD
comm = world.Split(world.rank // 2)
domain = mesh.create_rectangle(comm, [[0, 0], [2, 1]], [6, 3])
problem = small_channel({"mesh.dolfinx": domain, "cost.terminal_weight": [5, 9][world.rank // 2]})

with pytest.raises(ZeroDivisionError):
    solve(problem, comm=comm, callback=lambda row: 0 / (comm.size - 1 - comm.rank))
stopped = solve(problem, comm=comm, callback=lambda row: comm.rank == 0)
assert stopped.status == "interrupted"

result = solve(problem, comm=comm)
integral = comm.allreduce(fem.assemble_scalar(compile_form(result.function("state") * ufl.dx)))
assert integral == pytest.approx(result.summary["state"]["final"]["integral"])
if costs := world.gather(result.cost):
    print(*costs)
