"""The two examples of Glowinski, Song, Yuan and Yue, as ordinary problems.

Both choose the state eᵗ Y and the adjoint (T - t) P on the unit square. The optimal control is
then eᵗ (T - t) U, where U is the projection of P ∇Y on the admissible flows, and the source and
the target follow from the state and adjoint equations.
"""

from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any

from bcp_dolfinx.errors import InputError

from .definition import Problem
from .entries import Boundary
from .fields import is_zero
from .messages import shown
from .overrides import overridden
from .tables import BOUNDS

DEFAULT_LEVEL = 5
MAX_LEVEL = 16

EXAMPLES = {  # the kind of control, and U
    "example1": ("uniform", "2", "(-1)"),
    "example2": ("field", "example2_ux(x, y)", "example2_uy(x, y)"),
}

_Y = "(1.5*sin(pi*x)*sin(2*pi*y) - 3*sin(2*pi*x)*sin(pi*y))"  # -ΔY = 5π² Y
_Y_X = "(1.5*pi*cos(pi*x)*sin(2*pi*y) - 6*pi*cos(2*pi*x)*sin(pi*y))"
_Y_Y = "(3*pi*sin(pi*x)*cos(2*pi*y) - 3*pi*sin(2*pi*x)*cos(pi*y))"
_P = "(sin(pi*x)*sin(pi*y))"  # -ΔP = 2π² P
_P_X = "pi*cos(pi*x)*sin(pi*y)"
_P_Y = "pi*sin(pi*x)*cos(pi*y)"


def example(name: str, overrides: Mapping[str, object], level: int | None) -> Problem:
    """The example with its data rebuilt for the overrides, and `exact` only if it still holds."""
    level = DEFAULT_LEVEL if level is None else level
    if isinstance(level, bool) or not isinstance(level, Integral) or not 1 <= level <= MAX_LEVEL:
        raise InputError(f"level must be a whole number from 1 to {MAX_LEVEL}, not {shown(level)}")
    frame = {
        "mesh": {"rectangle": [[0, 0], [1, 1]], "cells": [2 ** (level - 1)] * 2},
        "time": {"end": 1, "steps": 2 ** (level + 1)},
        "equation": {"diffusion": 1, "reaction": 1},
        "control": {"kind": EXAMPLES[name][0]},
        "cost": {"tracking_weight": 1e6},
        "solver": {"method": "cg", "tolerance": 1e-5},
    }
    return _build(name, frame, overrides)


def _build(name: str, frame: dict[str, Any], overrides: Mapping[str, object]) -> Problem:
    """Apply the overrides to the frame, which is the example without its manufactured keys."""
    frame = overridden(frame, overrides)
    asked = Problem(**frame)
    data, exact = _manufactured(name, asked)
    stated = _with_own_boundary(frame) if asked.defaults == "physical" else frame
    problem = Problem(**_with_defaults(stated, data))
    if _solution_holds(name, problem, data):
        problem = Problem(**_with_defaults(stated, data | exact))
    vars(problem)["_rebuild"] = partial(_build, name, frame)
    return problem


def _with_own_boundary(frame: dict[str, Any]) -> dict[str, Any]:
    """State what the paper's defaults imply. The user's entries come later, and so override."""
    boundary = [{"value": 0}, *frame.get("boundary", [])]
    return _with_defaults(frame | {"boundary": boundary}, {"control.walls": "open"})


def _with_defaults(frame: dict[str, Any], defaults: Mapping[str, object]) -> dict[str, Any]:
    """Add the keys that the user has not set."""
    unset = {}
    for dotted, value in defaults.items():
        table, key = dotted.split(".")
        if key not in frame.get(table, {}):
            unset[dotted] = value
    return overridden(frame, unset)


def _manufactured(name: str, asked: Problem) -> tuple[dict[str, str], dict[str, Any]]:
    """The data and the exact solution for the problem's coefficients, by dotted key.

    Each term is a function of time multiplied by a bracket in x and y, which is computed once.
    """
    _, ux, uy = EXAMPLES[name]
    # A coefficient that is a field leaves the paper's data as they are.
    nu, a0 = (
        value if isinstance(value, float) else 1.0
        for value in (asked.equation.diffusion, asked.equation.reaction)
    )
    alpha = asked.cost.tracking_weight
    left = f"({asked.time.end} - t)"
    target = f"exp(t)*{_Y}"
    if alpha:
        target += (
            f" - (1 + (2*pi^2*{nu} + {a0})*{left})/{alpha}*{_P}"
            f" + exp(t)*{left}^2/{alpha}*({ux}*{_P_X} + {uy}*{_P_Y})"
        )
    data = {
        "equation.initial": _Y,
        "equation.source": (
            f"(1 + 5*pi^2*{nu} + {a0})*exp(t)*{_Y} + exp(2*t)*{left}*({ux}*{_Y_X} + {uy}*{_Y_Y})"
        ),
        "cost.target": target,
    }
    exact = {
        "exact.state": f"exp(t)*{_Y}",
        "exact.control": [f"exp(t)*{left}*{ux}", f"exp(t)*{left}*{uy}"],
    }
    return data, exact


def _solution_holds(name: str, problem: Problem, data: Mapping[str, str]) -> bool:
    """Whether the overrides changed only what the manufactured solution allows for."""
    texts = {key: getattr(field, "text", None) for key, field in problem.fields()}
    equation, control, cost = problem.equation, problem.control, problem.cost
    same_equation = (
        problem.mesh.rectangle == ((0, 0), (1, 1))
        and isinstance(equation.diffusion, float)
        and isinstance(equation.reaction, float)
        and equation.capacity == equation.porosity == 1
        and not (equation.dispersivity or problem.species or problem.time.periodic)
        and not (problem.mesh.holes or problem.mesh.axisymmetric or problem.scenario)
        and not (problem.mesh.periodic or problem.material or equation.term)
        and not problem.flow.given("velocity", "model")
        and all(map(_is_open_and_zero, problem.boundary))
    )
    same_controls = (
        (control.kind, control.walls) == (EXAMPLES[name][0], "open")
        and control.intervals in (None, problem.time.steps)
        and not (problem.limits.given(*BOUNDS) or problem.variable)
    )
    same_cost = (
        cost.control_weight == 1
        and cost.tracking_weight > 0
        and not (cost.terminal_weight or cost.smoothness_weight or cost.steadiness_weight)
        and not cost.given("term", "terminal_term")
        and not any(quantity.goal or quantity.is_bounded for quantity in problem.quantity)
    )
    same_data = all(texts[key] == text for key, text in data.items())
    return same_data and same_equation and same_controls and same_cost


def _is_open_and_zero(entry: Boundary) -> bool:
    return (
        entry.wall in (None, "open")
        and not entry.given("flux", "transfer", "inflow")
        and (entry.value is None or is_zero(entry.value))
    )
