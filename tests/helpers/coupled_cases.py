"""Simulations of `coupled_problems`, and tests of their derivatives."""

import numpy as np
import pytest
from coupled_problems import convecting_layer, heated_cavity, reactor, square
from support import discretised

from bcp_dolfinx import ReducedCost

__all__ = ["convecting_layer", "heated_cavity", "reactor", "square"]

EVERY_SCHEME = ("semi-implicit", "crank-nicolson", "damped")


class Simulation:
    """Under the problem's initial control, with no output and no check."""

    def __init__(self, problem):
        from bcp_dolfinx.physics.names import PRESSURE, VELOCITY
        from bcp_dolfinx.running.start import initial_control

        with discretised(problem, optimise=False) as discrete:
            model, self.points = discrete.model, discrete.part.points
            solution = discrete.objective.evaluate(initial_control(discrete)).solution
            [steps], self.weights = model.segments, discrete.operators.weights
            self.stable, self.failure, self.sweeps = (
                solution.stable,
                solution.run.failure,
                model.sweeps.count,
            )
            self.fields = {
                name: solution.at_steps(steps, name).copy() for name in discrete.equations
            }
            course = np.zeros(len(steps) + 1)
            self.quantities = {
                q.name: q.observe(solution.span(steps), course) for q in discrete.quantities
            }
            at = model.after(solution, len(steps))
            self.velocity, self.pressure = at[VELOCITY].reshape(self.points.shape), at[PRESSURE]
            self.growth = model.sweeps.growth(solution.run) if self.stable else None
            self.blocks = [list(block.parts) for block in model.sweeps.blocks]


def assert_exact_derivatives(problem, size=0.3, step=1e-4):
    """The gradient against central differences, and the tangent sweep against the adjoint one."""
    with ReducedCost(problem) as reduced:
        random, start = np.random.default_rng(0), reduced.initial()
        v, w, z = (reduced.project(size * random.uniform(-1, 1, start.shape)) for _ in range(3))
        v = start + v / 2
        slope = np.vdot(reduced.derivative(v), w)
        central = (reduced.value(v + step * w) - reduced.value(v - step * w)) / (2 * step)
        assert slope == pytest.approx(central, rel=1e-6)
        hw, hz = reduced.gauss_newton(v, w), reduced.gauss_newton(v, z)
        scale = np.sqrt(abs(reduced.inner(hw, w) * reduced.inner(hz, z)))
        assert reduced.inner(hw, z) == pytest.approx(reduced.inner(w, hz), abs=1e-8 * scale)
