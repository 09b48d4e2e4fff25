"""No verdict or figure depends on units or on an offset, and harmless figures raise no doubt."""

import pytest
from checks import doubts, stirred_box, warning

from bcp_dolfinx import Problem, solve

KINDS = ("integral", "mean", "variance", "mix-norm", "misfit")


def channel(quantity, cost, offset=0.0, metre=1.0, second=1.0, kelvin=1.0):
    """One coarse problem, written in other units."""
    x, y, speed = f"(x/{metre})", f"(y/{metre})", metre / second

    def level(text):
        return f"{offset} + {kelvin}*({text})"

    quantity = quantity | ({"target": level(y)} if quantity.get("of") == "misfit" else {})
    target = {"terminal_weight": 10 / (kelvin * metre) ** 2, "terminal_target": level(0.5)}
    return Problem(
        mesh={"rectangle": [[0, 0], [2 * metre, metre]], "cells": [4, 2]},
        time={"end": second, "steps": 4, "scheme": "crank-nicolson"},
        equation={"diffusion": 0.1 * metre * speed, "initial": level(f"{x} < 0.6")},
        boundary=[{"inflow": level(f"{y}^2")}, {"where": "top", "value": level(1)}],
        flow={"velocity": [f"{speed}*4*{y}*(1 - {y})", 0]},
        control={"walls": "slip"},
        quantity=[{"name": "q"} | quantity] if quantity else [],
        cost=target if cost is None else cost,
    )


@pytest.mark.parametrize(
    ("quantity", "cost"),
    [
        ({}, None),
        *(({"of": kind}, {}) for kind in KINDS),
        ({"of": "peak", "where": "bottom"}, {}),
        ({"of": "flux", "where": "right"}, {}),
        ({"of": "flux", "where": "left", "when": "average"}, {}),
        ({"of": "flux", "where": "right", "goal": "maximise"}, {}),
        ({}, {"terminal_term": lambda s: s.state * s.dx}),
    ],
)
def test_units_and_offsets_change_nothing(quantity, cost):
    plain, other = (
        solve(channel(quantity, cost, **units), simulate=True).summary
        for units in ({}, {"offset": 3e4, "metre": 1e-3, "second": 3600, "kelvin": 100})
    )
    assert plain["check"]["change"] > 1e-4
    assert other["check"]["change"] == pytest.approx(plain["check"]["change"], rel=1e-5)
    for key in ("doubts", "cure"):
        assert other["check"][key] == plain["check"][key]
    if cost is None:
        key = "target_relative_to_variation"
        assert other["errors"][key] == pytest.approx(plain["errors"][key], rel=1e-8)


def test_the_misfit_of_a_constant_target_is_relative_to_the_range():
    frozen = {"equation.diffusion": 1e-9, "control.initial": None, "solver.check": "off"}
    levels = {"equation.initial": "300 + 10*x", "cost.terminal_target": 300}
    errors = solve(stirred_box(frozen | levels), simulate=True).summary["errors"]
    assert errors["target_relative_to_variation"] == pytest.approx(3**-0.5, rel=1e-6)
    assert errors["target_relative"] == pytest.approx(10 / 300 * 3**-0.5, rel=1e-6)


def test_figures_that_are_conserved_or_zero_raise_no_doubt():
    quantities = [
        {"name": "amount", "of": "integral"},
        {"name": "loss", "of": "flux", "when": "average"},
    ]
    for initial in ("cos(pi*x)", 0, 300):
        keys = {"quantity": quantities, "equation.initial": initial, "cost.terminal_norm": "mix"}
        summary = solve(stirred_box(keys), simulate=True).summary
        assert (summary["check"]["verdict"], summary["warnings"]) == ("passed", [])


def test_an_offset_in_the_cost_does_not_hide_an_error():
    """With no target at 300 K, all but a thousandth of the cost is beyond any flow's reach."""
    heated = {
        "mesh.cells": [2, 2],
        "equation": {"diffusion": 0.001, "initial": 300},
        "boundary": [{"flux": 0}, {"where": "left", "value": 310}],
        "control.initial": None,
    }
    result = solve(stirred_box(heated), simulate=True)
    assert result.summary["check"]["finer_cost"] == pytest.approx(result.cost, rel=0.01)
    assert "refinement" in doubts(result)


def test_a_norm_that_has_fallen_far_is_judged_by_what_is_left():
    decayed = {
        "time": {"end": 5, "steps": 16},
        "control.initial": None,
        "quantity": [{"name": "unmixed", "of": "mix-norm"}],
        "cost": {},
    }
    result = solve(stirred_box(decayed), simulate=True)
    assert result.summary["quantities"]["unmixed"] < 0.02 * 0.5 / 3.14**2
    assert "'unmixed' moves" in warning(result, "refinement")


def test_a_users_square_is_judged_like_the_built_in_one():
    base = {"control.initial": None, "mesh.cells": [3, 3]}
    own = base | {"cost": {"terminal_term": lambda s: s.state**2 / 2 * s.dx}}
    changes = [solve(stirred_box(k), simulate=True).summary["check"]["change"] for k in (base, own)]
    assert changes[1] == pytest.approx(changes[0], rel=0.1)
