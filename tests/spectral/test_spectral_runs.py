"""Whole problems in the spectral basis: exact solutions, the element forms, and derivatives."""

import numpy as np
import pytest
from scipy.special import jv

import bcp_dolfinx as bcp

STRIPES = {"diffusion": 0, "initial": "sin(2*pi*x)"}
SHEAR = ["sin(2*pi*y)", 0]
CELL = ["2*sin(pi*x)*cos(2*pi*y)", "-cos(pi*x)*sin(2*pi*y)"]
MIX = {"name": "mix", "of": "mix-norm", "goal": "minimise"}
BINARY = [
    {"name": "a", "initial": "1 + cos(pi*x)/2", "source": "-3*a*b", "capacity": 2},
    {"name": "b", "initial": "1 + sin(2*pi*y)/2", "source": "-3*a*b", "mobile": False},
]


def problem(cells=(4, 4), periodic=("y",), **tables):
    corners = [[0] * len(cells), [1] * len(cells)]
    mesh = {"rectangle" if len(cells) == 2 else "box": corners, "cells": list(cells)}
    usual = {
        "mesh": mesh | {"periodic": list(periodic), "basis": "spectral"},
        "time": {"end": 0.5, "steps": 8},
        "equation": {"diffusion": 0.02, "initial": "cos(pi*x)"},
        "solver": {"check": "off"},
    }
    return bcp.Problem(defaults="physical", **usual | tables)


def sheared(cells, end=1):
    quantities = [MIX, {"name": "variance", "of": "variance"}]
    time, flow = {"end": end, "steps": 10}, {"velocity": SHEAR}
    return problem(cells, "xy", time=time, equation=STRIPES, flow=flow, quantity=quantities)


def test_a_shear_has_the_mix_norm_of_its_bessel_series():
    summary = bcp.solve(sheared((2, 16)).replace({"solver.check": "on"}), simulate=True).summary
    n = np.arange(-40, 41)
    exact = (jv(n, 2 * np.pi) ** 2 / (8 * np.pi**2 * (1 + n**2))).sum()
    assert summary["quantities"] == pytest.approx({"mix": exact, "variance": 0.5}, rel=1e-9)
    assert summary["check"]["verdict"] == "passed" and summary["check"]["change"] < 1e-6


def test_lost_filaments_keep_their_variance_and_are_doubted():
    summary = bcp.solve(sheared((2, 8), end=2), simulate=True).summary
    assert summary["quantities"]["variance"] == pytest.approx(0.5, rel=1e-9)
    assert summary["check"]["cure"] == {"mesh.refine": 1}
    assert any("no longer holds the filaments" in text for text in summary["warnings"])


def test_every_term_agrees_with_its_element_form_under_refinement():
    """The error of quadratic elements falls at least eightfold as their cells are halved."""
    equation = {
        "capacity": 2,
        "diffusion": "0.1 + 0.05*cos(pi*x)",
        "reaction": "1 + sin(2*pi*y)",
        "source": "cos(pi*x)*(1 + t) - state^2",
        "initial": "cos(pi*x)*cos(2*pi*y)",
    }
    time, gaps = {"end": 0.25, "steps": 64}, []
    for cells in (6, 12):
        series = problem((cells,) * 2, time=time, equation=equation, flow={"velocity": CELL})
        elements = series.replace({"mesh.basis": "elements", "equation.stabilisation": "off"})
        ours, theirs = (bcp.solve(one, simulate=True) for one in (series, elements))
        gaps.append(np.std(ours.values("state") - theirs.values("state")))
        assert abs(ours.summary["balance"]["unexplained"]) < 1e-12
    assert gaps[1] < min(gaps[0] / 8, 1e-3)
    sources = (run.summary["balance"]["sources"] for run in (ours, theirs))
    assert next(sources) == pytest.approx(next(sources), rel=2e-3)


def test_a_mode_in_a_box_decays_exactly_however_long_the_step():
    equation = {
        "diffusion": 0.3,
        "reaction": 1,
        "source": 2,
        "initial": "2 + cos(pi*x)*sin(2*pi*z)",
    }
    run = bcp.solve(
        problem((2, 1, 2), "z", equation=equation, time={"end": 0.2, "steps": 1}), simulate=True
    )
    x, _, z = np.pi * run.points.T
    decayed = np.exp(-0.2 * (1 + 1.5 * np.pi**2)) * np.cos(x) * np.sin(2 * z)
    assert run.values("state") == pytest.approx(2 + decayed, abs=1e-7)


@pytest.mark.parametrize("rate", [50, 1e9])
def test_a_stiff_linear_reaction_balances_its_source(rate):
    equation = {"diffusion": 0.01, "reaction": rate, "source": rate, "initial": "cos(pi*x)"}
    assert bcp.solve(problem(equation=equation), simulate=True).values("state") == pytest.approx(1)


def test_a_stiff_reaction_between_blobs_survives_their_undershoots():
    blobs = {"a": "hypot(x - 0.35, y - 0.5) < 0.15", "b": "hypot(x - 0.65, y - 0.5) < 0.15"}
    species = [{"name": n, "initial": blob, "source": "-1e7*a*b"} for n, blob in blobs.items()]
    tables = {"equation": {"diffusion": 3e-3}, "flow": {"velocity": CELL}}
    balances = bcp.solve(problem((10, 10), species=species, **tables), simulate=True).summary[
        "balances"
    ]
    used = [balances[name]["initial"] - balances[name]["final"] for name in blobs]
    assert 0.1 * balances["a"]["initial"] < used[0] == pytest.approx(used[1], rel=1e-6)


def test_a_steady_state_is_the_manufactured_one():
    source = f"0.05*pi^2*cos(pi*x) - pi*sin(pi*x)*{CELL[0]}"
    tables = {"equation": {"diffusion": 0.05, "source": source, "initial": 3}}
    steady = problem(time={"steady": True}, flow={"velocity": CELL}, **tables)
    run = bcp.solve(steady.replace({"solver.check": "on"}), simulate=True)
    assert run.values("state") == pytest.approx(3 + np.cos(np.pi * run.points[:, 0]), abs=1e-9)
    assert run.summary["check"]["verdict"] == "passed"


def test_a_cycle_is_the_forced_one_about_the_initial_mean():
    """y' + a y = sin ωt has y(0) = -ω/(a² + ω²)."""
    equation = {"diffusion": 0.1, "source": "sin(2*pi*t)*cos(pi*x)", "initial": 2}
    cycle = problem(time={"end": 1, "steps": 64, "periodic": True}, equation=equation)
    run = bcp.solve(cycle, simulate=True)
    wave = -2 * np.pi / (0.01 * np.pi**4 + 4 * np.pi**2) * np.cos(np.pi * run.points[:, 0])
    assert run.values("state", 0) == pytest.approx(2 + wave, abs=1e-4)
    with pytest.raises(bcp.InputError, match="no cycle"):
        bcp.solve(cycle.replace({"equation.source": 1}), simulate=True)


def test_rough_data_keep_their_totals():
    equation = {
        "diffusion": 0.1,
        "initial": "x < 0.3",
        "source": "(0.41 < y < 0.43)*(t < 0.01)*5e3",
    }
    balance = bcp.solve(problem(equation=equation), simulate=True).summary["balance"]
    assert [balance["initial"], balance["final"]] == pytest.approx([0.3, 1.3], rel=2e-3)


HEATED = {"diffusion": 0.02, "reaction": 1, "source": "q*cos(pi*x) + r^2", "initial": "cos(pi*x)"}
VARIABLES = [{"name": "q", "initial": 1}, {"name": "r", "varies": ["space"], "initial": "1 + y"}]
TRACKED = {"tracking_weight": 3, "target": "x*y", "control_weight": 1e-3}
LATE = [{"name": "late", "of": "variance", "field": "a", "goal": "minimise", "when": "average"}]
PROBLEMS = {
    "shared steps": {"control": {"intervals": 2}, "cost": TRACKED, "quantity": [MIX]},
    "substeps": {"time": {"end": 20, "steps": 2}, "equation": STRIPES, "quantity": [MIX]},
    "uniform": {"periodic": "xy", "control": {"kind": "uniform"}, "cost": TRACKED},
    "patterns": {
        "actuator": [{"name": "cell", "velocity": CELL}, {"name": "jet", "velocity": [0, "x"]}],
        "flow": {"velocity": [0, "sin(t)"]},
        "cost": TRACKED | {"smoothness_weight": 0.1},
    },
    "3D": {"cells": (2, 2, 2), "cost": {"terminal_weight": 1, "terminal_norm": "mix"}},
    "parts": {
        "quantity": [
            MIX | {"within": "x < 0.5"},
            {"name": "wall", "of": "mean", "where": "left", "goal": "minimise"},
            {"name": "top", "of": "peak", "goal": "minimise"},
            {"name": "leak", "of": "flux", "where": "left", "goal": "minimise"},
        ]
    },
    "variables": {
        "equation": HEATED,
        "variable": VARIABLES,
        "control": {"kind": "field"},
        "cost": TRACKED,
    },
    "species": {
        "species": [BINARY[0] | {"source": "-3*q*a*b + r"}, BINARY[1]],
        "variable": VARIABLES,
        "control": {"kind": "field"},
        "quantity": LATE,
    },
    "cycle": {
        "time": {"end": 0.5, "steps": 4, "periodic": True},
        "equation": {"diffusion": 0.2, "source": "q*cos(pi*x)", "initial": 1},
        "variable": VARIABLES[:1],
        "control": {"kind": "field"},
        "cost": TRACKED,
    },
    "steady": {
        "time": {"steady": True},
        "equation": HEATED | {"source": "q*cos(pi*x) + r - state^3"},
        "variable": VARIABLES,
        "control": {"kind": "field"},
        "cost": TRACKED,
    },
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_gradient_is_exact_and_the_hessian_symmetric(name):
    rng, step = np.random.default_rng(0), 1e-6
    with bcp.ReducedCost(problem(**PROBLEMS[name])) as cost:
        v, w, z = (cost.project(one) for one in rng.normal(size=(3, *cost.shape)))
        v += cost.initial()
        slope = (cost.value(v + step * w) - cost.value(v - step * w)) / (2 * step)
        for _ in range(2):  # the second finds the terms that the forward sweep has kept
            cost.value(2 * v)
            assert cost.inner(cost.gradient(v), w) == pytest.approx(slope, rel=2e-6)
        products = [cost.inner(cost.gauss_newton(v, a), b) for a, b in ((w, z), (z, w))]
        assert products[0] == pytest.approx(products[1], rel=1e-8)


def test_the_projection_keeps_a_flow_and_removes_a_gradient():
    with bcp.ReducedCost(problem(control={"intervals": 1})) as cost:
        x, y = np.pi * cost.points.T
        flow = np.c_[2 * np.sin(x) * np.cos(2 * y), 1 - np.cos(x) * np.sin(2 * y)]
        gradient = np.c_[np.sin(x) * np.cos(2 * y), 2 * np.cos(x) * np.sin(2 * y)]
        assert cost.project((flow + gradient)[None])[0] == pytest.approx(flow, abs=1e-13)


def test_an_optimum_keeps_its_limit_and_is_replayed_in_either_basis(tmp_path):
    limits, control = {"rms_gradient": 4, "hold": "always"}, {"intervals": 2}
    stirred = problem((6, 6), limits=limits, control=control, quantity=[MIX])
    found = bcp.solve(stirred.replace({"solver.check": "on"}), output=tmp_path)
    assert (found.status, found.summary["check"]["verdict"]) == ("converged", "passed")
    assert found.summary["effort"]["rms_gradient"] == pytest.approx(4, rel=1e-6)
    assert found.cost < 0.8 * found.summary["at_rest"]["cost"]

    replay = stirred.replace({"control.initial": {"result": tmp_path}, "mesh.cells": [10, 8]})
    finer = bcp.solve(replay, simulate=True)
    assert finer.summary["effort"]["rms_gradient"] == pytest.approx(4, rel=1e-6)
    elements = bcp.solve(replay.replace({"mesh.basis": "elements"}), simulate=True)
    assert [finer.cost, elements.cost] == pytest.approx([found.cost] * 2, rel=3e-3)
    adjoints = [run.values("adjoint", 4) for run in (finer, elements)]
    assert adjoints[0] == pytest.approx(adjoints[1], abs=0.05 * abs(adjoints[1]).max())
    advice = [sum("spectral" in note for note in run.summary["notes"]) for run in (finer, elements)]
    assert advice == [0, 1]


@pytest.mark.parametrize(
    ("key", "keys"),
    [
        ("boundary.0.value", {"boundary": [{"where": "left", "value": 1}]}),
        ("boundary.0.flux", {"boundary": [{"where": "left", "flux": 1}]}),
        ("boundary", {"defaults": "paper", "control.walls": "slip"}),
        ("material.0", {"material": [{"within": "x < 0.3", "solid": True}]}),
        ("control.walls", {"control.walls": "no-slip"}),
        ("flow.model", {"flow": {"model": "stokes", "viscosity": 1}}),
        ("equation.capacity", {"equation.capacity": "1 + x"}),
        ("equation.diffusion", {"equation.diffusion": "1 + state^2"}),
        ("equation.diffusion", {"equation.diffusion": 0, "time.steady": True}),
        ("equation.stabilisation", {"equation.stabilisation": "on"}),
        ("solver.kernels", {"solver.kernels": "ufl"}),
    ],
)
def test_what_is_not_served_is_refused_by_name(key, keys):
    with pytest.raises(bcp.InputError, match=f'{key}: mesh.basis = "spectral" does not serve'):
        bcp.solve(problem().replace(keys), simulate=True)
