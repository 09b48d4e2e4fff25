"""Gradients and Gauss-Newton products against differences of the cost, for every option."""

import numpy as np
import pytest
from cases import COMBINATIONS, FLOWS, SCHEMES, busy_problem, orders, random_control
from support import discretised, small_channel

from bcp_dolfinx import ReducedCost, SolverError
from bcp_dolfinx.engine.couplings import Couplings
from bcp_dolfinx.running.start import swirl
from bcp_dolfinx.running.taylor import taylor_test

every_scheme = pytest.mark.parametrize("scheme", SCHEMES)


def check_derivatives(problem):
    with ReducedCost(problem) as reduced:
        v, w, z = (random_control(reduced, seed) for seed in range(3))
        cost, slope = reduced.value(v), reduced.inner(reduced.gradient(v), w)
        hw, hz = reduced.gauss_newton(v, w), reduced.gauss_newton(v, z)

        sizes = 1e-2 / 2.0 ** np.arange(3)
        costs = np.array([reduced.value(v + size * w) for size in sizes])
        assert orders(np.abs(costs - cost - sizes * slope)) == pytest.approx(2, abs=0.02)
        central = (costs[-1] - reduced.value(v - sizes[-1] * w)) / (2 * sizes[-1])
        curvature = reduced.inner(hw, w)
        assert central == pytest.approx(slope, abs=1e-6 * curvature)

        assert reduced.inner(hw, z) == pytest.approx(reduced.inner(w, hz), abs=1e-10 * curvature)
        assert curvature > reduced.inner(w, w)


@pytest.mark.parametrize("scheme", [*SCHEMES, "damped"])
@pytest.mark.parametrize("domain", ["square", "cube"])
@pytest.mark.parametrize("options", COMBINATIONS)
def test_combinations_of_options(options, domain, scheme):
    check_derivatives(busy_problem(domain, COMBINATIONS[options], {"time.scheme": scheme}))


@every_scheme
@pytest.mark.parametrize("domain", ["ring", "tube", "pieces"])
def test_awkward_domains(domain, scheme):
    options = {"time.scheme": scheme, "cost.terminal_norm": "mix"}
    check_derivatives(busy_problem(domain, FLOWS["slip"], options))


@pytest.mark.parametrize("scheme", [*SCHEMES, "damped"])
@pytest.mark.parametrize("flow", FLOWS)
def test_boundary_values_that_change_in_time(flow, scheme):
    check_derivatives(small_channel(FLOWS[flow] | {"time.scheme": scheme, "time.steps": 19}))


@every_scheme
@pytest.mark.parametrize("flow", FLOWS)
def test_sensitivity_and_adjoint_are_in_duality(flow, scheme):
    """Σ r_n·z_n = -Σ p_n·A(w_n) y, for any sources r of the adjoint."""
    with discretised(small_channel(FLOWS[flow] | {"time.scheme": scheme})) as discrete:
        objective, sweeps = discrete.objective, discrete.model.sweeps
        point, direction = objective.evaluate(swirl(discrete, 1)), swirl(discrete, 2)
        run, w, [steps] = point.solution.run, objective.own_flow(direction), sweeps.segments
        y = point.solution.at_steps(steps, "state")
        z = sweeps.solve_tangent(run, {"control": direction})[steps]["state"].copy()
        sources = np.random.default_rng(0).standard_normal(y.shape)
        [(_, rows)] = sweeps.adjoint(run, lambda _, d: np.copyto(d.rows["state"], sources), {})
        p = rows["state"]

        advected = y[:-1] if scheme == "semi-implicit" else (y[:-1] + y[1:]) / 2
        matrices = map(discrete.equation.velocity_matrix, advected)
        paired = sum(p[n] @ (matrix @ w(n)) for n, matrix in zip(steps, matrices, strict=True))
        assert np.vdot(sources, z) == pytest.approx(-paired, rel=1e-10)


@pytest.mark.parametrize("options", COMBINATIONS)
def test_the_steps_denominator_is_the_gauss_newton_form(options):
    with discretised(busy_problem("square", COMBINATIONS[options])) as discrete:
        objective, w = discrete.objective, swirl(discrete, 2)
        point = objective.evaluate(swirl(discrete, 1))
        [form] = objective.dots(objective.gauss_newton(point, w), [w])
        assert objective.curvature(point, w) == pytest.approx(form, rel=1e-11)


@every_scheme
@pytest.mark.parametrize("flow", FLOWS)
def test_the_built_in_taylor_test_tells_right_from_wrong(flow, scheme, monkeypatch):
    with discretised(small_channel(FLOWS[flow] | {"time.scheme": scheme})) as discrete:
        right = taylor_test(discrete)
        assert right.passed
        assert right.orders == pytest.approx([2] * len(right.orders), abs=0.05)

        finish = Couplings.add_control_duals

        def wrong(self, span, steps, duals):
            duals.rows["state"][:] *= 1.01
            finish(self, span, steps, duals)

        monkeypatch.setattr(Couplings, "add_control_duals", wrong)
        assert not taylor_test(discrete).passed


def test_rounding_in_a_huge_cost_is_not_taken_for_a_wrong_gradient():
    """In a closed tank, no flow changes the part of the cost that a constant target adds."""
    tank = small_channel(FLOWS["slip"] | {"boundary.0.flux": 0})
    with discretised(tank.replace({"cost.terminal_target": 1e4})) as discrete:
        assert taylor_test(discrete).passed
    hopeless = tank.replace({"cost.terminal_target": 1e9})
    with pytest.raises(SolverError, match="rounding"), discretised(hopeless) as discrete:
        taylor_test(discrete)
