"""Small problems with several species, buoyancy or variables, and tests of their derivatives."""

import numpy as np
import pytest
from support import discretised

from bcp_dolfinx import Problem, ReducedCost

UNIT = [[0, 0], [1, 1]]
EVERY_SCHEME = ("semi-implicit", "crank-nicolson", "damped")


def square(cells=3, time=None, **tables):
    """By default with quadratic elements, closed slip walls, and four steps."""
    time = time or {"end": 0.2, "steps": 4}
    mesh = {"rectangle": UNIT, "cells": [cells, cells]} | tables.pop("mesh", {})
    mesh = {key: value for key, value in mesh.items() if key != "rectangle" or "box" not in mesh}
    return Problem(**{"defaults": "physical", "mesh": mesh, "time": time} | tables)


def reactor(rate=1.0, **tables):
    """A + B → C."""
    species = [
        {"name": "a", "source": "-k*a*b", "initial": "1 + cos(pi*x)/2"},
        {"name": "b", "source": "-k*a*b", "initial": "1 - cos(pi*y)/2", "diffusion": 0.08},
        {"name": "c", "source": "k*a*b"},
    ]
    made = [{"name": "made", "of": "integral", "field": "c", "goal": "maximise"}]
    given = {"parameters": {"k": rate}, "equation": {"diffusion": 0.05}, "species": species}
    return square(**given | {"quantity": made} | tables)


def heated_cavity(rayleigh, cells, model="navier-stokes", **tables):
    """De Vahl Davis's."""
    given = {
        "time": {"steady": True},
        "equation": {"diffusion": 1},
        "boundary": [{"where": "left", "value": 1}, {"where": "right", "value": 0}],
        "flow": {"model": model, "viscosity": 0.71, "force": [0, f"{0.71 * rayleigh}*state"]},
        "control": {"kind": "none", "walls": "no-slip"},
        "quantity": [{"name": "Nu", "of": "flux", "where": "right"}],
    }
    return square(cells, **given | tables)


def convecting_layer(rayleigh, cells, **tables):
    """Blankenbach's."""
    given = {
        "equation": {"diffusion": 1, "initial": "1 - y + 0.05*cos(pi*x)*sin(pi*y)"},
        "boundary": [{"where": "bottom", "value": 1}, {"where": "top", "value": 0}],
        "flow": {"model": "stokes", "viscosity": 1, "force": [0, f"{rayleigh}*state"]},
        "control": {"kind": "none"},
        "quantity": [
            {"name": "Nu", "of": "flux", "where": "top"},
            {"name": "square", "of": "mean", "field": "speed^2"},
        ],
    }
    return heated_cavity(rayleigh, cells, **given | tables)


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
