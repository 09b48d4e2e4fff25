"""Small problems with a background flow, actuators or a force."""

import numpy as np
from support import discretised

from bcp_dolfinx import Problem
from bcp_dolfinx.physics.names import PRESSURE, VELOCITY

UNIT = [[0, 0], [1, 1]]
SWIRL = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"]
ACTUATORS = [
    {"name": "lid", "where": "top", "velocity": [1, 0]},
    {"name": "jet", "where": "bottom", "velocity": [0, "sin(2*pi*x)"]},
    {"name": "push", "force": ["y", "0"]},
    {"name": "swirl", "velocity": SWIRL},
]


def vessel(*overrides, cells=4, steady=False):
    """A closed square with no flow yet. Steady, its floor is warm and its lid cold."""
    problem = {
        "defaults": "physical",
        "mesh": {"rectangle": UNIT, "cells": [cells, cells]},
        "time": {"steady": True} if steady else {"end": 0.5, "steps": 6},
        "equation": {"diffusion": 0.05, "initial": "x + y^2", "stabilisation": "off"},
        "boundary": [{"where": "top", "value": 0}, {"where": "left", "value": 1}] * steady,
        "cost": {"tracking_weight": 50, "target": "x*y"},
        "solver": {"check": "off"},
    }
    return Problem(**problem).replace({k: v for one in overrides for k, v in one.items()})


def modelled(model, viscosity=0.1, walls="no-slip"):
    return {"flow.model": model, "flow.viscosity": viscosity, "control.walls": walls}


def driven(kind):
    """By one actuator of each type, or by a force. Jets need to say what they bring."""
    if kind == "force":
        return {"control.kind": "force", "boundary": [{"where": "left", "value": 1}]}
    walls = [{"where": "left", "value": 1}, {"where": "bottom", "inflow": 0.5}]
    return {"actuator": ACTUATORS, "boundary": walls}


def background(problem, step=-1):
    """The nodes, and there the velocity and the pressure at the end of a step, with no control.

    Every step's flow must conserve the scalar.
    """
    with discretised(problem) as discrete:
        part, solution = discrete.part, discrete.objective.evaluate(discrete.at_rest()).solution
        for one in discrete.timeline.steps:
            assert_admissible(discrete, solution.flow(one))
        at = discrete.model.after(solution, step % (problem.time.steps + 1))
        pressure = at[PRESSURE] if problem.flow.model else None
        return part.points, at[VELOCITY].reshape(part.points.shape), pressure


def assert_admissible(discrete, velocity):
    part, domain = discrete.part, discrete.domain
    matrix = part.prolongation.T @ discrete.operators.constraint
    counted = ~part.marked(domain.mesh.boundary[domain.unconstrained])[part.coarse_vertices]
    assert np.abs(matrix @ velocity)[counted].max() <= 1e-10 * (abs(matrix) @ abs(velocity)).max()
