"""Small problems with several species or buoyancy."""

from bcp_dolfinx import Problem

UNIT = [[0, 0], [1, 1]]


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
