"""Problems on round or re-entrant shapes whose answers are known. Each has one quantity."""

import math
import tempfile
from pathlib import Path
from typing import Any

import bcp_dolfinx as bcp

L_PLATE = """
Point(1) = {0, 0, 0}; Point(2) = {2, 0, 0}; Point(3) = {2, 1, 0};
Point(4) = {1, 1, 0}; Point(5) = {1, 2, 0}; Point(6) = {0, 2, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6}; Plane Surface(1) = {1};
"""
_FOLDER = tempfile.TemporaryDirectory()


def steady(**tables: Any) -> bcp.Problem:
    return bcp.Problem(defaults="physical", time={"steady": True}, **tables)


def heated_disc(size: float = 0.4) -> bcp.Problem:
    """-Δy = 1 in the unit disc, whose integral is π/8."""
    return steady(
        mesh={"disc": {"radius": 1}, "size": size},
        equation={"diffusion": 1, "source": 1},
        boundary=[{"where": "rim", "value": 0}],
        quantity=[{"name": "heat", "of": "integral"}],
    )


def cylinder_in_channel(size: float = 0.04) -> bcp.Problem:
    """Schäfer and Turek's 2D-1, with the pressure before and behind the cylinder."""
    cylinder = {"name": "cylinder", "centre": [0.2, 0.2], "radius": 0.05}
    return steady(
        mesh={"rectangle": [[0, 0], [2.2, 0.41]], "holes": [cylinder], "size": size},
        equation={"diffusion": 1},
        flow={"model": "navier-stokes", "viscosity": 1e-3},
        control={"walls": "no-slip"},
        boundary=[
            {"where": "left", "value": 0, "velocity": ["1.2*y*(0.41 - y)/0.41^2", 0]},
            {"where": "right", "inflow": 0},
        ],
        quantity=[
            {"name": name, "of": "mean", "field": "pressure", "at": [x, 0.2]}
            for name, x in (("front", 0.15), ("back", 0.25))
        ],
    )


def graetz(wall: dict[str, float], quantities: list[dict[str, Any]]) -> bcp.Problem:
    """Stokes flow of mean speed 1 in a pipe of diameter 1 and length 200, at Pe = 1000."""
    return steady(
        mesh={"rectangle": [[0, 0], [0.5, 200]], "cells": [8, 40], "axisymmetric": True},
        equation={"diffusion": 1e-3},
        flow={"model": "stokes", "viscosity": 1},
        control={"walls": "no-slip"},
        boundary=[
            {"where": "bottom", "velocity": [0, "2*(1 - 4*x^2)"], "inflow": 1},
            {"where": "top", "inflow": 0},
            {"where": "right", **wall},
        ],
        quantity=quantities,
    )


def _stretch(name: str, of: str, start: float) -> dict[str, Any]:
    return {"name": name, "of": of, "where": "right", "within": f"abs(y - {start + 10}) < 10"}


def nusselt_at_fixed_temperature() -> float:
    """From the decay of the wall's flux along the pipe, at the rate 4 Nu/Pe."""
    pipe = graetz({"value": 0}, [_stretch("near", "flux", 100), _stretch("far", "flux", 160)])
    found = figures(pipe)
    return math.log(found["near"] / found["far"]) / 60 * 1000 / 4


def nusselt_at_fixed_flux() -> float:
    """The mixed mean rises by 4 q along each diameter."""
    wall = figures(graetz({"flux": 1e-3}, [_stretch("wall", "mean", 160)]))["wall"]
    return 1 / (wall - 1 - 4e-3 * 170)


def taylor_aris(peclet: float = 20) -> float:
    """The dispersion over ν in a pipe of radius 1, from the decay of a wave 1000 long."""
    problem = bcp.Problem(
        defaults="physical",
        mesh={
            "rectangle": [[0, 0], [1, 1000]],
            "cells": [6, 32],
            "axisymmetric": True,
            "periodic": ["y"],
        },
        time={"end": 100, "steps": 100},
        equation={"diffusion": 1, "initial": "sin(2*pi*y/1000)"},
        flow={"velocity": [0, f"{2 * peclet}*(1 - x^2)"]},
    )
    states = simulated(problem).summary["state"]
    decay = math.log(states["initial"]["variance"] / states["final"]["variance"])
    return decay / (2 * 100 * (2 * math.pi / 1000) ** 2)


def l_plate() -> bcp.Problem:
    """The heat through three unit squares, from one end to the other."""
    (path := Path(_FOLDER.name, "plate.geo")).write_text(L_PLATE)
    return steady(
        mesh={"file": path, "size": 0.5},
        equation={"diffusion": 1},
        boundary=[{"where": "right", "value": 1}, {"where": "top", "value": 0}],
        quantity=[{"name": "heat", "of": "flux", "where": "top"}],
    )


def hemker() -> bcp.Problem:
    """The flux from a hot disc, through which a uniform flow passes."""
    disc = {"name": "disc", "centre": [0, 0], "radius": 1}
    return steady(
        mesh={"rectangle": [[-3, -3], [9, 3]], "holes": [disc], "size": 0.5},
        equation={"diffusion": 1e-4},
        flow={"velocity": [1, 0]},
        boundary=[
            {"where": "left", "value": 0},
            {"where": "right", "inflow": 0},
            {"where": "disc", "value": 1},
        ],
        quantity=[{"name": "heat", "of": "flux", "where": "disc"}],
    )


def wall_to_wall(peclet: float = 1e4, width: float = 0.179) -> bcp.Problem:
    """The roll between two plates that carries the most heat. Its cost is minus Nu."""
    return steady(
        mesh={"rectangle": [[0, 0], [width, 1]], "cells": [6, 32]},
        equation={"diffusion": 1},
        boundary=[
            {"where": "bottom", "value": 1, "wall": "no-slip"},
            {"where": "top", "value": 0, "wall": "no-slip"},
        ],
        limits={"rms_gradient": peclet},
        quantity=[
            {"name": "heat", "of": "flux", "where": "top", "goal": "maximise", "weight": 1 / width}
        ],
    )


def simulated(problem: bcp.Problem) -> bcp.Result:
    return bcp.solve(problem.replace({"solver.check": "off"}), simulate=True)


def figures(problem: bcp.Problem) -> dict[str, float]:
    return dict(simulated(problem).summary["quantities"])
