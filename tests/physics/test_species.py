"""Reacting species against closed forms, invariants and differences of the cost."""

import numpy as np
import pytest
from cases import assert_close, orders
from coupled_cases import EVERY_SCHEME, Simulation, assert_exact_derivatives, reactor, square
from support import discretised

SWIRL = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"]
TRACKED = {"tracking_weight": 3, "target": {"a": "x", "c": "y"}, "control_weight": 1e-3}
SEGREGATED = {"species.0.initial": "x < 0.5", "species.1.initial": "x > 0.5"}


def test_a_uniform_reaction_follows_its_closed_form():
    """b = d b₀ / (a₀ exp(k d t) - b₀), with d = a₀ - b₀."""
    uniform, errors = {"species.0.initial": 2, "species.1.initial": 1, "time.end": 1}, []
    for steps in (8, 16):
        b = Simulation(reactor(1.5).replace(uniform | {"time.steps": steps})).fields["b"][-1]
        errors.append(np.abs(b - 1 / (2 * np.exp(1.5) - 1)).max())
    assert errors[1] < 1e-4 and orders(errors)[0] > 1.9


def test_a_decay_chain_follows_its_closed_form_one_species_after_another():
    species = [
        {"name": "b", "source": "2*a", "reaction": 0.5, "mobile": False, "diffusion": 0},
        {"name": "a", "reaction": 2, "initial": 1},
    ]
    run = Simulation(square(2, {"end": 1, "steps": 40}, equation={"diffusion": 1}, species=species))
    assert run.blocks == [["a"], ["b"]]
    assert_close(run.fields["b"][-1], np.full(25, 2 * (np.exp(-2) - np.exp(-0.5)) / -1.5), 2e-4)


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@pytest.mark.parametrize(
    "start", [{}, SEGREGATED, {"species.0.initial": 1, "species.1.initial": 1}]
)
def test_a_stiff_reaction_conserves_and_stays_positive(scheme, start):
    options = {"time.scheme": scheme, "control.initial": SWIRL, "species.1.diffusion": 0.05}
    run = Simulation(reactor(2e7, cells=6).replace(start | options))
    a, b, c = (run.fields[name] for name in "abc")
    assert run.stable and run.blocks == [["a", "b"], ["c"]]
    for invariant in (a - b, a + c):
        assert np.ptp(invariant @ run.weights) < 1e-9
    assert min(a.min(), b.min()) > -1e-3
    assert np.abs(np.minimum(a, b))[2:].max() < 0.02
    assert (np.diff(c @ run.weights) > -1e-3).all()


@pytest.mark.parametrize("scheme", EVERY_SCHEME)
@pytest.mark.parametrize("rate", [3, 300])
def test_gradients_with_reactions(scheme, rate):
    assert_exact_derivatives(reactor(rate, cost=TRACKED).replace({"time.scheme": scheme}))


@pytest.mark.parametrize("time", [{"steady": True}, {"end": 0.2, "steps": 3}])
def test_gradients_where_coefficients_and_fluxes_depend_on_the_fields(time):
    options = {
        "mesh.degree": 1,
        "species.0.diffusion": "0.05*(1 + b^2)",
        "species.1.capacity": "1 + a/4",
        "species.2.reaction": "a",
        "boundary": [
            {"where": "left", "value": {"a": 1, "b": 0.5, "c": 0}},
            {"where": "right", "flux": {"a": "-0.1*a*b"}},
        ],
        "quantity.0.field": "c*speed^2",
        "cost.target": {"a": "x"},
    }
    assert_exact_derivatives(reactor(time=time, cost=TRACKED).replace(options), 0.1)


def test_a_conductivity_that_depends_on_the_temperature():
    """By Kirchhoff's transform, y + y²/2 is linear."""
    ends = [{"where": "left", "value": 0}, {"where": "right", "value": 1}]
    run = Simulation(
        square(8, {"steady": True}, equation={"diffusion": "1 + state"}, boundary=ends)
    )
    assert_close(run.fields["state"][-1], np.sqrt(1 + 3 * run.points[:, 0]) - 1, 1e-4)


def test_species_with_one_matrix_share_its_factors_and_do_not_mix():
    starts = {"a": "x", "b": "y^2"}
    given = {"equation": {"diffusion": 0.05}, "control": {"initial": SWIRL}}
    species = [{"name": name, "initial": start} for name, start in starts.items()]
    problem = square(species=[*species, {"name": "c", "diffusion": 0.06}], **given)
    with discretised(problem, optimise=False) as discrete:
        a, b, c = (block.stage for block in discrete.model.sweeps.blocks)
        assert a is b is not c
    for name, start in starts.items():
        alone = Simulation(square(**given).replace({"equation.initial": start}))
        assert_close(Simulation(problem).fields[name], alone.fields["state"])
