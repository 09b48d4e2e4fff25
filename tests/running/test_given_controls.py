"""Results, arrays and Functions as the first control, in either degree."""

import numpy as np
import pytest
from cases import FLOWS, assert_close, busy_problem, domain, random_control
from dolfinx import fem

from bcp_dolfinx import InputError, ReducedCost, open_result, solve

BRIEF = {"solver.check": "off", "solver.max_iterations": 3, "control.intervals": 4}


def start_of(problem, given):
    with ReducedCost(problem.replace({"control.initial": given})) as reduced:
        return reduced.initial(), reduced.points


@pytest.mark.parametrize("name", ["square", "cube"])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_result_replays_from_memory_and_from_its_folder(name, degree, tmp_path):
    options = {"mesh.degree": degree, "control.perturbation": 0.3, "output.every": 5}
    problem = busy_problem(name, FLOWS["slip"], BRIEF, options)
    for result in (solve(problem), solve(problem, output=tmp_path), open_result(tmp_path)):
        replay = solve(problem.replace({"control.initial": result}), simulate=True)
        assert replay.cost == pytest.approx(result.cost, rel=1e-10)
        assert result.function("control").function_space.ufl_element().degree == degree


@pytest.mark.parametrize("name", ["square", "cube"])
def test_a_quadratic_result_is_interpolated_by_its_own_elements(name):
    flow = ["y^2", "x*(1 - x)", "x*y"][: domain(name).topology.dim]
    problem = busy_problem(name, BRIEF, {"mesh.degree": 2, "control.initial": flow})
    finer = problem.replace({"mesh.refine": 1})
    found, _ = start_of(finer, solve(problem, simulate=True))
    assert_close(found, start_of(finer, flow)[0], 1e-9)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_result_starts_a_run_of_the_other_degree(degree):
    problem = busy_problem(
        "square", BRIEF, FLOWS["no-slip"], {"solver.max_iterations": 200, "mesh.refine": 1}
    )
    earlier = solve(problem.replace({"mesh.degree": 3 - degree}))
    result = solve(problem.replace({"mesh.degree": degree, "control.initial": earlier}))
    gain = result.summary["at_rest"]["cost"] - result.cost
    assert 0 < result.summary["initial_cost"] - result.cost < 0.1 * gain


def test_arrays_and_vector_functions():
    problem = busy_problem("square", BRIEF)
    with ReducedCost(problem) as reduced:
        control = random_control(reduced, 0)
    assert_close(start_of(problem, control)[0], control, 1e-10)
    assert_close(start_of(problem, control.ravel())[0], control, 1e-10)
    assert_close(start_of(problem, control[1])[0], control[[1] * 4], 1e-10)
    with pytest.raises(InputError, match=r"control\.initial: .*shape"):
        start_of(problem, control[:, 1:])

    turning = fem.Function(fem.functionspace(domain("square"), ("Lagrange", 1, (2,))))
    turning.interpolate(lambda x: np.array([-x[1], x[0]]))
    found, points = start_of(problem, turning)
    assert_close(found[2], points[:, ::-1] * [-1, 1], 1e-10)
