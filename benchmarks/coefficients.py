"""A sweep with coefficients that vary in space against one with constants, at h = 1/64."""

import time

from mpi4py import MPI

from bcp_dolfinx.engine.rules import RULES
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.running.start import initial_control
from bcp_dolfinx.runtime.grid import guarded
from benchmarks.harness import measure, table
from benchmarks.problems import build

CONSTANT = {"equation.capacity": 1, "equation.diffusion": 5e-3, "equation.reaction": 0.5}
VARIABLE = {
    "equation.capacity": "1 + 0.2*y",
    "equation.diffusion": "5e-3 * (0.75 + 0.5*x)",
    "equation.reaction": "x",
}
CASES = {
    "degree 1, slip walls": {},
    "degree 2, slip walls": {"mesh.degree": 2},
    "degree 1, open": {"control.walls": "open"},
}


def sweeps(overrides: dict[str, object]) -> list[float]:
    """The least CPU time of a state sweep with each set. They take turns, to share any noise."""
    with guarded(MPI.COMM_SELF) as ranks:
        problems = (build("tank", [], overrides | given) for given in (CONSTANT, VARIABLE))
        both = [DiscreteProblem(plan_problem(problem, ranks), ranks) for problem in problems]
        controls, best = list(map(initial_control, both)), [float("inf")] * 2
        for index in [0, 1] * 30:
            start = time.process_time()
            both[index].model.sweeps.solve({"control": controls[index]})
            best[index] = min(best[index], time.process_time() - start)
    return best


def main() -> None:
    rows = []
    for label, case in CASES.items():
        times = [measure("coefficients.sweeps", case | {"time.scheme": name}) for name in RULES]
        rows.append([label, *(variable / constant for constant, variable in times)])
    table(["tank: variable / constant", *RULES], rows)
