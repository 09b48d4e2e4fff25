"""The examples' formulas satisfy the optimality system, as checked by finite differences."""

import pickle

import numpy as np
import pytest
from numpy import cos, pi, sin
from scipy.fft import dstn, idstn

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import Formula, load_problem, to_toml
from bcp_dolfinx.problem.example2_flow import example2_ux, example2_uy

INSIDE = np.random.default_rng(1).uniform(0.05, 0.95, (40, 2))


def forcing(x, y):
    """p ∇y at t = 0, for the examples' adjoint and state."""
    p = sin(pi * x) * sin(pi * y)
    return p * np.array(
        [
            -6 * pi * cos(2 * pi * x) * sin(pi * y) + 1.5 * pi * cos(pi * x) * sin(2 * pi * y),
            -3 * pi * sin(2 * pi * x) * cos(pi * y) + 3 * pi * sin(pi * x) * cos(2 * pi * y),
        ]
    )


def grid(cells):
    return np.meshgrid(*[np.linspace(0, 1, cells + 1)] * 2, indexing="ij")


def projection_by_five_point_stencil(cells):
    (x, y), h = grid(cells), 1 / cells
    divergence = (
        forcing(x + h / 2, y)[0]
        - forcing(x - h / 2, y)[0]
        + forcing(x, y + h / 2)[1]
        - forcing(x, y - h / 2)[1]
    ) / h
    eigenvalues = (2 * cos(pi * h * np.arange(1, cells)) - 2) / h**2
    spectrum = dstn(divergence[1:-1, 1:-1], type=1) / np.add.outer(eigenvalues, eigenvalues)
    potential = np.pad(idstn(spectrum, type=1), 1)
    return forcing(x, y) - np.gradient(potential, h, edge_order=2)


def test_finite_differences_converge_to_the_closed_form_up_to_the_boundary():
    errors = []
    for cells in (128, 256, 512):
        exact = np.array([example2_ux(*grid(cells)), example2_uy(*grid(cells))])
        error = projection_by_five_point_stencil(cells) - exact
        errors.append(error[:, :: cells // 128, :: cells // 128])
    sizes = abs(np.array(errors)).max(axis=(1, 2, 3))
    np.testing.assert_allclose(np.log2(sizes[:-1] / sizes[1:]), 2, atol=0.05)
    # Extrapolate away the stencil's own h² error, and the h³ one of its one-sided differences.
    assert abs(32 * errors[2] - 12 * errors[1] + errors[0]).max() / 21 < 1e-6


def test_the_flow_has_no_tangential_part_on_the_boundary():
    along = np.linspace(0, 1, 1001)
    for edge in (0, 1):
        assert abs(example2_ux(along, edge)).max() < 1e-6
        assert abs(example2_uy(edge, along)).max() < 1e-6


def test_scattered_points_get_the_same_flow_as_a_grid():
    x, y = np.random.default_rng(2).uniform(size=(2, 2100))
    on_grid = example2_ux(x[-60:, np.newaxis], y[-60:])
    np.testing.assert_allclose(example2_ux(x, y)[-60:], on_grid.diagonal(), atol=1e-12)


def test_the_flow_is_undefined_outside_the_square():
    assert np.isnan(example2_ux([1.1, 0.5, 1 + 1e-14], [0.5, -3, 0.5])).tolist() == [1, 1, 0]


def test_the_uniform_control_is_the_mean_of_the_forcing():
    mean = forcing(*grid(400))[:, :-1, :-1].mean(axis=(1, 2))
    control = [c.at(INSIDE[:1])(0)[0] for c in load_problem("example1").exact.control]
    np.testing.assert_allclose(control, mean, rtol=1e-4)


def derivatives(formula, t, h=1e-4):
    """The value, time derivative, gradient and Laplacian at the test points."""
    at = formula.at(INSIDE)
    ahead, behind = (np.array([formula.at(INSIDE + s * d)(t) for d in np.eye(2)]) for s in (h, -h))
    laplacian = (ahead + behind - 2 * at(t)).sum(axis=0) / h**2
    return at(t), (at(t + h) - at(t - h)) / (2 * h), (ahead - behind) / (2 * h), laplacian


@pytest.mark.parametrize("name", ["example1", "example2"])
@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"cost.tracking_weight": "10^2", "equation.diffusion": 0.3},
        {"equation.reaction": -2, "time.end": 1.5},
    ],
)
def test_the_exact_solution_satisfies_the_state_and_adjoint_equations(name, overrides):
    problem, t = load_problem(name, overrides), 0.4
    equation, cost = problem.equation, problem.cost
    u = np.array([component.at(INSIDE)(t) for component in problem.exact.control])

    y, y_t, grad_y, laplace_y = derivatives(problem.exact.state, t)
    source = y_t - equation.diffusion * laplace_y + (u * grad_y).sum(0) + equation.reaction * y
    np.testing.assert_allclose(equation.source.at(INSIDE)(t), source, atol=1e-4)
    assert equation.initial.at(INSIDE)(0) == pytest.approx(problem.exact.state.at(INSIDE)(0))

    adjoint = Formula(f"({problem.time.end} - t)*sin(pi*x)*sin(pi*y)")
    p, p_t, grad_p, laplace_p = derivatives(adjoint, t)
    misfit = -p_t - equation.diffusion * laplace_p - (u * grad_p).sum(0) + equation.reaction * p
    weighted = cost.tracking_weight * (y - cost.target.at(INSIDE)(t))
    np.testing.assert_allclose(weighted, misfit, atol=1e-4)

    if name == "example2":
        # What the projection removes from p ∇y has no curl; the curl of p ∇y is ∇p × ∇y.
        grad_ux, grad_uy = (derivatives(c, t)[2] for c in problem.exact.control)
        curl = grad_p[0] * grad_y[1] - grad_p[1] * grad_y[0]
        np.testing.assert_allclose(grad_uy[0] - grad_ux[1], curl, atol=1e-4)
        np.testing.assert_allclose(grad_ux[0] + grad_uy[1], 0, atol=1e-4)


def test_defaults_and_levels():
    problem = load_problem("example2")
    assert (problem.mesh.cells, problem.time.steps) == ((16, 16), 64)
    assert (problem.solver.method, problem.solver.tolerance) == ("cg", 1e-5)
    assert (problem.control.kind, problem.cost.tracking_weight) == ("field", 1e6)
    problem = load_problem("Example1", level=3)
    assert (problem.mesh.cells, problem.time.steps, problem.control.kind) == ((4, 4), 16, "uniform")


@pytest.mark.parametrize("level", [0, -1, 99, 2.5, True, "3"])
def test_a_bad_level_is_refused(level):
    with pytest.raises(InputError, match="level must be"):
        load_problem("example1", level=level)


@pytest.mark.parametrize(
    ("overrides", "holds"),
    [
        ({"time.scheme": "crank-nicolson", "time.steps": 7, "mesh.refine": 1}, True),
        ({"control.initial": ["-y", "x"], "solver.method": "lbfgs"}, True),
        ({"control.intervals": 64, "boundary.0.value": 0}, True),
        ({"control.intervals": 4}, False),
        ({"control.kind": "uniform"}, False),
        ({"control.walls": "slip"}, False),
        ({"boundary.0.flux": 0}, False),
        ({"boundary.0.value": "t"}, False),
        ({"cost.terminal_weight": 1}, False),
        ({"cost.terminal_weight": 1, "cost.tracking_weight": 0}, False),
        ({"cost.smoothness_weight": 1}, False),
        ({"cost.steadiness_weight": 1}, False),
        ({"cost.target": "x"}, False),
        ({"equation.source": 0}, False),
        ({"equation.initial": np.hypot}, False),
        ({"mesh.rectangle": [[0, 0], [0.5, 1]]}, False),
    ],
)
def test_the_exact_solution_is_kept_only_while_it_holds(overrides, holds):
    exact = load_problem("example2", overrides).exact
    assert (exact.state is not None, exact.control is not None) == (holds, holds)


def test_replacing_a_key_of_an_example_rebuilds_it_too():
    first, second = {"cost.tracking_weight": 1e4}, {"equation.diffusion": 0.5}
    example = pickle.loads(pickle.dumps(load_problem("example1", level=3)))
    assert example.replace(first).replace(second) == load_problem(
        "example1", first | second, level=3
    )
    assert example.replace({"control.kind": "field"}).exact.state is None


def test_a_saved_example_loads_again(tmp_path):
    problem = load_problem("example2", {"cost.tracking_weight": 1e2})
    (tmp_path / "saved.toml").write_text(to_toml(problem))
    assert load_problem(tmp_path / "saved.toml") == problem
