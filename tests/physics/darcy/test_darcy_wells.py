"""Wells that change sign, that must balance, and that are wrongly posed."""

import numpy as np
import pytest
from aquifers import aquifer, simulated, unexplained

from bcp_dolfinx import InputError, solve

A, B = {"name": "a", "at": [30, 25]}, {"name": "b", "at": [70, 25]}
LEFT = {"name": "left over", "of": "integral", "goal": "minimise"}


def test_a_well_that_changes_sign_injects_its_inflow_and_extracts_what_is_there():
    flux = {"name": "flux", "of": "flux", "where": "a"}
    tables = {
        "well": [A | {"rate": "where(t < 30, -2, 3)", "inflow": 5}],
        "quantity": [flux, {"name": "mean", "of": "mean", "where": "a"}],
    }
    injecting = simulated(aquifer(**tables)).summary["quantities"]
    assert injecting["flux"] == pytest.approx(-3 * 5, rel=1e-12)
    result = simulated(aquifer({"time.end": 30}, **tables))
    found = result.summary["quantities"]
    assert found["mean"] < 1
    assert found["flux"] == pytest.approx(2 * found["mean"], rel=1e-10)
    assert unexplained(result) < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_any_aquifer_closes_its_balances(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.uniform(-3, 3, 3)
    times = [{"scheme": "semi-implicit"}, {"scheme": "crank-nicolson"}, {"periodic": True}, {}]

    result = simulated(
        aquifer(
            {"flow.conductivity": f"exp({a}*sin(x/9) + {b}*cos(y/7))", "equation.capacity": 3},
            {"flow.recharge": f"{c}e-4*(x - 30)/50", "equation.initial": "x/100"},
            {"mesh.degree": 1 + seed % 2},
            time={"end": 60, "steps": 6} | times[seed],
            boundary=[
                {"where": "left", "velocity": [f"0.03*sin(y/9 + t/20 + {a})", 0], "inflow": 0},
                {"where": ["right", "top"], "pressure": f"{b}*y/50", "inflow": 0},
            ],
            well=[A | {"rate": f"{c}*cos(t/9)"}, B | {"at": [f"70 + {a}*t/20", 9], "rate": b}],
            quantity=[{"name": "water", "of": "flow-rate", "where": ["all", "a", "b"]}],
        )
    )

    assert result.summary["quantities"]["water"] == pytest.approx(c * 1e-4 * 0.4 * 5000, rel=1e-6)
    assert unexplained(result) < 1e-10


def test_species_have_their_own_porosity_and_inflow():
    """Twice the porosity is a retardation of 2."""
    species = [{"name": "fast"}, {"name": "slow", "porosity": 0.5}]
    well = [A | {"rate": 2, "inflow": {"fast": 1, "slow": 1}}]
    early, late = (
        simulated(
            aquifer({"time.end": end, "equation.stabilisation": "off"}, species=species, well=well)
        )
        for end in (60, 120)
    )
    assert late.values("slow") == pytest.approx(early.values("fast"), abs=1e-9)


def test_a_closed_doublet_comes_to_what_it_injects():
    wells = [A | {"rate": 2, "inflow": 0.7}, B | {"rate": -2}]
    result = simulated(
        aquifer({"equation.diffusion": 1e-3}, time={"steady": True}, boundary=[], well=wells)
    )
    assert result.values("state") == pytest.approx(0.7, abs=1e-8)


def test_unknown_rates_are_held_in_balance():
    """Flushing gains from any rate, so both wells end at the tighter of the two ranges."""
    problem = aquifer(
        boundary=[],
        variable=[{"name": "p", "range": [0, 3], "initial": 1}, {"name": "q", "range": [-5, 0]}],
        well=[A | {"rate": "p"}, B | {"rate": "q"}],
        quantity=[LEFT],
    )
    result = solve(problem)
    assert result.status == "converged"
    assert [result.variables["p"], result.variables["q"]] == pytest.approx([3, -3], rel=1e-3)
    assert unexplained(result) < 1e-10
    assert "initial rates do not balance" in str(simulated(problem).summary["warnings"])


SOLID = [{"within": "x < 50", "solid": True}]
REFUSALS = {
    "well: the rates do not balance.* add 0.5 per": {
        "boundary": [],
        "well": [A | {"rate": 2}, B | {"rate": -1.5}],
    },
    "flow: the rates do not balance": {
        "boundary": [{"where": "left", "velocity": [1, 0], "inflow": 0}]
    },
    r"well.0.at: \(300, 25\) lies outside": {"well": [A | {"at": [300, 25], "rate": 1}]},
    "well.0.at: .* in a solid": {
        "boundary": [],
        "material": SOLID,
        "well": [A | {"at": [10, 25], "rate": 0}],
    },
    "well.0.inflow: must not vary": {
        "well": [A | {"at": ["30 + t", 25], "rate": 1, "inflow": "x"}]
    },
    "flow.conductivity: must be positive": {"flow": {"model": "darcy", "conductivity": "x - 5"}},
    "quantity.0.of: a well takes": {
        "well": [A | {"rate": 1}],
        "quantity": [{"name": "q", "of": "variance", "where": "a"}],
    },
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_is_refused_by_its_key(message):
    with pytest.raises(InputError, match=message):
        simulated(aquifer(**REFUSALS[message]))
