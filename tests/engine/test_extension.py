"""Terms and quantities from outside the package's lists, as docs/architecture.md adds them."""

import numpy as np
import pytest
import ufl
from coupled_cases import EVERY_SCHEME, Simulation, assert_exact_derivatives, square

from bcp_dolfinx.model.quantities import KINDS, of_a_form
from bcp_dolfinx.physics.flow.terms import MOMENTUM_TERMS
from bcp_dolfinx.physics.terms import TERMS
from bcp_dolfinx.physics.terms.entry import Entry

SETTLING, DRAG = 0.3, 2.0


def hindered_settling(s, phi, given):
    yield Entry("transport", SETTLING * s.state * (1 - s.state) * phi.dx(1) * s.dx)


def quadratic_drag(s, w, fluid):
    speed = ufl.sqrt(ufl.dot(fluid.u, fluid.u) + 1e-4)
    yield Entry("transport", DRAG * speed * ufl.dot(fluid.u, w) * fluid.dx)


def transported(quantity, place, given):
    s = given.symbols
    return s.velocity[0] * s.state * s.assembler.dx(place.rows)


@pytest.fixture(autouse=True)
def extended(monkeypatch):
    monkeypatch.setitem(KINDS, "transported", of_a_form(transported))
    TERMS.append(hindered_settling)
    MOMENTUM_TERMS.append(quadratic_drag)
    yield
    TERMS.pop(), MOMENTUM_TERMS.pop()


def posed(time, model, **tables):
    given = {
        "equation": {"diffusion": 0.3, "initial": 0.5},
        "flow": {"model": model, "viscosity": 0.3, "force": [1, 0]},
        "control": {"kind": "force", "initial": [0, 0]},
        "quantity": [{"name": "carried", "of": "mean", "goal": "maximise"}],
    }
    problem = square(3, time, **given | tables)
    vars(problem.quantity[0])["of"] = "transported"  # a word that problem files do not have
    return problem


@pytest.mark.parametrize("model", ["stokes", "navier-stokes"])
@pytest.mark.parametrize("scheme", [*EVERY_SCHEME, "steady"])
def test_their_gradients_follow(scheme, model):
    time = {"steady": True} if scheme == "steady" else {"end": 0.2, "steps": 3, "scheme": scheme}
    flow = {"model": model, "viscosity": 0.3, "force": ["y", 0]}
    assert_exact_derivatives(posed(time, model, flow=flow))


def test_they_take_effect():
    """Settling balances diffusion in a logistic profile, and the drag balances a uniform force."""
    flow = {"model": "stokes", "viscosity": 0.3, "resistance": 1, "force": [1, 0]}
    run = Simulation(posed({"steady": True}, "stokes", flow=flow, mesh={"periodic": "x"}))
    assert run.fields["state"][-1] == pytest.approx(1 / (1 + np.exp(run.points[:, 1] - 0.5)), 1e-4)
    assert run.quantities["carried"] == pytest.approx(0.5 * 0.5, 1e-3)  # u + 2 u² = 1
