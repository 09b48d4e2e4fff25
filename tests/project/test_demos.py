"""Each demo, run small, shows what docs/demos.md says it does."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import bcp_dolfinx as bcp

DEMOS = Path(__file__).parents[2] / "demos"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(DEMOS)
    return importlib.import_module


def demo(name, overrides):
    return bcp.load_problem(DEMOS / f"{name}.toml", overrides)


def at_rest(problem):
    unstirred = problem.replace({"control.initial": None, "control.perturbation": None})
    return bcp.solve(unstirred, simulate=True)


def final(result, figure):
    return result.summary["state"]["final"][figure]


def test_the_first_row_of_table_1_is_the_papers(script, tmp_path, monkeypatch, capsys):
    tables = script("paper_tables")
    monkeypatch.setattr(sys, "argv", ["tables", "1", "--max-level", "5", "-o", str(tmp_path)])
    tables.main()
    printed = capsys.readouterr().out
    cells = printed.strip().splitlines()[-1].strip("| ").split(" | ")
    for cell, tolerance in zip(cells[-3:], (5e-3, 1e-3, 1e-3), strict=True):
        ours, published = map(float, cell.split(" / "))
        assert ours == pytest.approx(published, rel=tolerance)

    monkeypatch.delattr(tables, "bcp")  # a saved row needs no solver
    tables.main()
    assert capsys.readouterr().out == printed


def test_the_first_row_of_table_3_breaks_the_triangle_inequality(script):
    row = script("paper_tables").TABLES[3].rows[0]
    problem = bcp.load_problem("example2", level=4)
    exact_flow = [f"exp(t) * (1 - t) * example2_u{axis}(x, y)" for axis in "xy"]
    run = bcp.solve(problem.replace({"control.initial": exact_flow}), simulate=True)
    exact_state = script("paper_figures").exact_state
    targets = np.array([run.values("target", step) for step in run.steps[1:]])
    states = np.array([exact_state(run.points, t) for t in run.times[1:]])

    def norm(rows):
        return np.sqrt(np.square(rows).sum(axis=1).mean()) / 2**4

    assert norm(states - targets) == pytest.approx(7e-6, rel=0.05)
    assert row.state > 5 * (row.target_relative * norm(targets) + norm(states - targets))


def test_the_figures_draw_the_computed_control_near_the_exact_one(script):
    sheets = script("paper_figures").sheets(level=3)
    assert len(sheets) == 4
    first, second, *exact = (line.get_ydata() for line in sheets["example1_control"].axes[0].lines)
    assert np.abs(np.array([first, second]) - exact).max() < 0.2 * np.abs(exact).max()


def test_the_tank_is_mixed_and_a_finer_grid_agrees(script, tmp_path):
    problem = demo("tank", {"mesh.cells": [16, 16], "time.steps": 20})
    stirred = bcp.solve(problem.replace({"solver.max_iterations": 25}), output=tmp_path)
    assert stirred.cost < 0.1 * at_rest(problem).cost
    assert final(stirred, "integral") == pytest.approx(0.5, abs=1e-8)

    finer = {"mesh.refine": 1, "time.steps": 40, "control.perturbation": 0}
    replay = problem.replace(finer | {"control.initial": {"result": tmp_path}})
    assert bcp.solve(replay, simulate=True).cost == pytest.approx(stirred.cost, rel=0.1)

    panels = script("filmstrip").filmstrip(stirred, frames=3).axes[:3]
    assert [axes.get_title() for axes in panels] == ["t = 0", "t = 1", "t = 2"]


def test_the_plume_arrives_behind_the_pillar():
    result = bcp.solve(demo("plume", {"solver.max_iterations": 10}))
    assert result.summary["mesh"]["measure"] == pytest.approx(2.5 - np.pi * 0.16**2, rel=1e-3)
    assert result.points[result.values("state").argmax()] == pytest.approx([1.8, 0.5], abs=0.15)
    released = 0.2 * 1.3 * 1.5 / 2
    assert 0.6 * released < final(result, "integral") < released


def test_the_dye_takes_the_shape_of_the_fish():
    result = bcp.solve(demo("fish", {"mesh.cells": [24, 16], "time.steps": 8}))
    with Image.open(DEMOS / "fish.png") as picture:
        white = np.asarray(picture)[::-1] > 127
    columns, rows = (result.points / [1.5, 1] * (np.array(white.shape[::-1]) - 1)).round().T
    inside = white[rows.astype(int), columns.astype(int)]

    def overlap(step):
        dyed = result.values("state", step) > 0.5
        return (dyed & inside).sum() / (dyed | inside).sum()

    assert overlap(0) < 0.7 and overlap(-1) > 0.9


def test_the_stirred_box_cools_faster():
    problem = demo("cooling_3d", {"mesh.cells": [5, 5, 5], "time.steps": 12})
    result = bcp.solve(problem)
    assert result.status == "converged"
    assert final(result, "integral") < 0.7 * final(at_rest(problem), "integral")


def test_the_layer_carries_the_published_heat(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo", "--highest", "100", "-o", str(tmp_path)])
    script("wall_to_wall").main()
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[1:]]
    assert [float(row[2]) for row in rows] == pytest.approx([1.05627, 2.52736], rel=1e-3)
    assert {row[4] for row in rows} == {"converged, passed"}
    assert (tmp_path / "nusselt.png").exists()


def test_stirring_cools_the_chip_and_its_watts_balance():
    summary = bcp.solve(demo("cold_plate", {})).summary
    assert summary["check"]["verdict"] == "passed" and not summary["warnings"]
    assert summary["cost"]["total"] < summary["initial_cost"] - 8
    leaving = summary["balance"]["boundaries"]
    assert sum(leaving.values()) == pytest.approx(400, rel=1e-6)
    over_ambient = summary["quantities"]["chip"] - 298
    assert leaving["board"] == pytest.approx(50 * 4e-3 * over_ambient, rel=0.01)


def test_accuracy_costs_effort(script, tmp_path):
    api = script("price_of_accuracy")
    results = [result for _, result in api.study(tmp_path, cells=12)]
    efforts = [result.summary["cost"]["control"] for result in results]
    misfits = [result.summary["errors"]["target_relative"] for result in results]
    assert np.all(np.diff(efforts) > 0) and np.all(np.diff(misfits) < 0)
    assert api.centre(results[0].function("state", 0)) == pytest.approx([0.25, 0.75], abs=0.01)
    assert misfits[-1] < 0.3


def test_the_added_flow_mixes_the_channel():
    result = bcp.solve(demo("channel", {"mesh.cells": [20, 4], "solver.check": "off"}))
    assert result.status == "converged"
    assert result.cost < 0.95 * result.summary["at_rest"]["cost"]
    assert result.summary["balance"]["boundaries"]["right"] == pytest.approx(1e-7, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "grid"),
    [("rods", {"time.end": 6, "mesh.degree": 1}), ("lids", {"mesh.cells": [4, 4]})],
)
def test_the_optimised_schedule_beats_the_plain_ones(script, tmp_path, name, grid):
    short = {"time.steps": 4, "control.intervals": 4, "solver.max_iterations": 10}
    problem = demo(name, grid | short | {"solver.check": "off"})
    found = {name: one.summary for name, one in script("schedules").compare(problem, tmp_path)}
    best, free = found["optimised"], found["free field"]
    for plain in (found["steady"], found["alternating"]):
        assert plain["cost"]["control"] == pytest.approx(best["cost"]["control"])
        assert best["quantities"]["unmixed"] < plain["quantities"]["unmixed"]
    assert free["limits"]["rms_gradient"]["limit"] == pytest.approx(best["effort"]["rms_gradient"])
    assert free["effort"]["rms_gradient"] <= 1.001 * best["effort"]["rms_gradient"]
    assert free["quantities"]["unmixed"] < best["quantities"]["unmixed"]


def briefly(name, overrides, iterations):
    short = {"solver.check": "off", "solver.max_iterations": iterations}
    return bcp.solve(demo(name, short | overrides))


def gain(result, quantity):
    return (
        result.summary["quantities"][quantity] / result.summary["at_rest"]["quantities"][quantity]
    )


def test_stirring_makes_more_product_out_of_the_reagents():
    result = briefly("reaction", {"mesh.cells": [6, 6], "time.steps": 8}, 6)
    assert gain(result, "product") > 1.5
    a, b, c = (figures["final"]["integral"] for figures in result.summary["species"].values())
    assert (a + c, b + c) == pytest.approx((0.5, 0.5), abs=1e-6)


def test_the_floor_holds_the_roll_back():
    assert gain(briefly("benard", {"mesh.cells": [3, 3], "time.steps": 12}, 3), "Nu") < 0.9


def test_a_reaction_rate_leads_the_hump():
    result = briefly("bilinear", {"mesh.cells": [6, 6], "time.steps": 16}, 15)
    assert result.cost < 0.05 * result.summary["at_rest"]["cost"]
    assert np.abs(result.variables["q"]).max() <= 15


def test_channels_save_pumping_and_carry_off_the_heat():
    result = briefly("channels", {"mesh.cells": [10, 5]}, 15)
    assert gain(result, "pumping") < 0.5
    assert sum(result.summary["balance"]["boundaries"].values()) == pytest.approx(0.5)


def test_the_least_pumping_just_meets_its_bound():
    result = briefly("least_pumping", {"mesh.cells": [20, 10]}, 300)
    assert result.status == "converged"
    assert result.values("state").max() == pytest.approx(350, abs=0.05)
    assert result.summary["limits"]["hottest"]["price"] < 0


def test_the_stirred_cycle_closes_and_is_more_even():
    result = briefly("cycle", {"mesh.cells": [6, 6], "time.steps": 8}, 2)
    assert gain(result, "uneven") < 0.2
    np.testing.assert_allclose(result.values("state", 0), result.values("state"), atol=1e-6)
