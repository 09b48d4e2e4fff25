"""What the page says, and the charts of what the summary and the tables hold."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reports import Page, pictures_in, pixels_near, write_result, write_table

from bcp_dolfinx.report.columns import read_series
from bcp_dolfinx.report.draw import write_report, write_sweep
from bcp_dolfinx.report.goals import Measure
from bcp_dolfinx.report.launch import draw_sweep
from bcp_dolfinx.report.numbers import among, number, percent
from bcp_dolfinx.report.style import BLUE, ORANGE, PALETTE

NAME = r"=<b>$\nope{$ & 水"  # markup to a spreadsheet, a browser and matplotlib
SUMMARY = {
    "quantities": {NAME: 250.0, "hot": 300.25},
    "at_rest": {"cost": -100.0, "quantities": {NAME: 100.0, "hot": 300.75}},
    "cost": {"total": 0.0, "control": 250.0, NAME: -250.0, "tracking": 0.0},
    "limits": {
        "top_speed": {"value": 0.3, "limit": 0.3, "price": -41.0},
        "rms_gradient": {"value": 1.5, "limit": 2.0, "price": 0.0},
    },
    "effort": {"rms_speed": 0.125, "rms_gradient": 1.5, "top_speed": 0.3},
    "check": {"verdict": "doubtful", "finer_cost": 12.5, "doubts": ["ringing"]},
    "warnings": ["Take more steps."],
    "notes": ["The start was perturbed."],
    "balance": {
        "initial": 5.0,
        "final": 4.0,
        "sources": 1.0,
        "boundaries": {NAME: 2.0, "rest": 0.0},
        "unexplained": 0.0,
    },
    "starts": [0.0, 3.0, None],
    "boundary": [
        {"name": "rest", "size": 5.0, "condition": "flux 0", "wall": "no-slip"},
        {"name": NAME, "size": 1.0, "condition": "inflow 0", "wall": "open"},
    ],
    "materials": [{"name": NAME, "size": 0.1, "solid": True}],
}
PROBLEM = {
    "control": {"kind": "actuators"},
    "actuator": [{"name": NAME, "range": [-1, 1]}],
    "quantity": [
        {"name": NAME, "of": "flux", "where": ["left"], "when": "average", "goal": "maximise"},
        {"name": "hot", "of": "peak"},
    ],
}


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    folder = tmp_path_factory.mktemp("device")
    write_result(folder, lambda x, t: x[0], summary=SUMMARY, problem=PROBLEM)
    rows = [[900 * n, n, 2 - n] for n in range(5)]
    write_table(folder / "quantities.csv", ["time", f"'{NAME}", "hot"], rows)
    write_table(folder / "actuators.csv", ["time", f"'{NAME}", "jet"], rows)
    head = ["time", "min", "max", "amount", "variance", "rms_speed", "rms_gradient"]
    write_table(folder / "course.csv", head, [[900 * n, 0, 1, 5, 9**-n, 1, n] for n in range(5)])
    with pytest.warns(UserWarning, match="Glyph"):
        assert write_report(folder, "fields", []) == []
    return folder


def test_the_page_runs_from_the_answer_to_the_convergence(device):
    text = Page(device).text
    expected = [
        f"The control raises “{NAME}” from 100 to 250, but the check has doubts.",
        "2.5 times higher",
        "flux through left, averaged over time",
        "0.3 of 0.3 allowed",
        "At its limit. Price: −41",
        "25% to spare",
        "0.125",
        "Doubtful",
        "ringing: the state alternates",
        "12.5 on a finer grid",
        "Take more steps.",
        "The start was perturbed.",
        "300.25300.750.5 lower",
        "take the amount from 5 to 4",
        "The 3 starts ended between 0 and 3",
        "Convergence",
    ]
    places = [text.index(words) for words in expected]
    assert places == sorted(places)
    assert NAME not in (device / "report.html").read_text("utf-8")


def test_every_table_has_its_picture(device):
    charts = {"quantities", "actuators", "course", "balance", "starts", "cost", "convergence"}
    assert pictures_in(device) == charts | {"sketch", "fields"}
    assert list(read_series(device / "quantities.csv")[1]) == [NAME, "hot"]


def test_gains_point_right_and_losses_left_in_proportion(device):
    gain, loss = (np.argwhere(pixels_near(device / "balance.png", c)) for c in (BLUE, ORANGE))
    assert loss[:, 1].max() <= gain[:, 1].min()
    assert len(loss) / len(gain) == pytest.approx(2, rel=0.1)


def test_the_sketch_has_each_part_in_its_place(device):
    walls, inlet = (
        np.argwhere(pixels_near(device / "sketch.png", c)[:, :780]) for c in PALETTE[:2]
    )
    assert np.ptp(walls[:, 1]) / np.ptp(walls[:, 0]) == pytest.approx(2, rel=0.1)
    assert inlet[:, 1].mean() == pytest.approx(walls[:, 1].min(), abs=8)


@pytest.mark.parametrize(
    ("without", "value", "has_offset", "words"),
    [
        (8.0, 6.0, False, "25% lower"),
        (8.0, 0.02, False, "400 times lower"),
        (8.0, 0.0, False, "8 lower"),
        (-8.0, -6.0, False, "2 higher"),
        (-1.0, 2.0, False, "3 higher"),
        (400.0, 300.0, True, "100 lower"),
        (3.0, 3.0 + 1e-14, False, "unchanged"),
        (None, 3.0, False, ""),
        (3.0, None, False, ""),
    ],
)
def test_a_change_is_a_ratio_only_where_that_means_something(without, value, has_offset, words):
    assert Measure("q", "", value, without, has_offset=has_offset).change() == words


def test_numbers_are_written_as_people_write_them():
    values = [3600.0, 86400.0, 9999.99, 0.25, -0.0, 3.6e-7, 1e30, 9.99999e-5, None]
    texts = ["3600", "86,400", "10000", "0.25", "0", "3.6e−7", "1e30", "1e−4", "not finite"]
    assert [number(value) for value in values] == texts
    assert number(3600.0, 3) == "3600"
    assert [among(end, 300, 300.001) for end in (300, 300.001)] == ["300", "300.001"]
    assert percent(0.9996) == "99.96%"


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.integers(3, 12))
def test_a_written_number_reads_back(value, digits):
    text = number(value, digits).replace("−", "-").replace(",", "")
    assert float(text) == pytest.approx(value, rel=5.01 * 10.0**-digits, abs=0)


def sweep(folder, rows):
    members = [f"run #{index}" for index in range(len(rows))]
    (folder / "sweep.json").write_text(json.dumps({"format": 1, "key": "k<i>", "members": members}))
    write_table(folder / "sweep.csv", ["value", "status", "cost", "'-mix"], rows)
    for speed, member in enumerate(members[:2]):
        (folder / member).mkdir()
        (folder / member / "problem.toml").write_text('quantity = [{name="-mix", goal="minimise"}]')
        (folder / member / "summary.json").write_text(json.dumps({"effort": {"rms_speed": speed}}))
    (folder / members[0] / "report.html").touch()
    return folder


@pytest.mark.parametrize("values", [("0.01", "1", "100"), ("slip", "no-slip", "<i>")])
def test_a_sweep_draws_the_runs_that_did_not_fail(tmp_path, values):
    outcomes = [("converged", 1, 0.5), ("stalled", 2, 0.125), ("failed", "", "")]
    assert (
        write_sweep(sweep(tmp_path, [(v, *o) for v, o in zip(values, outcomes, strict=True)])) == []
    )
    page = Page(tmp_path)
    assert (
        f"As k<i> goes from {values[0]} to {values[1]}, “-mix” goes from 0.5 to 0.125" in page.text
    )
    assert f"in doubt: k<i> = {values[1]}, {values[2]}." in page.text
    assert page.images("png") == [(tmp_path / "sweep.png").read_bytes()]
    assert page.links == ["./run%20%230/report.html"]
    assert not page.tags & {"i", "script"}


def test_a_sweep_without_results_gives_notices(tmp_path):
    (notice,) = draw_sweep(tmp_path)
    assert notice.startswith("No report of the sweep")
    (notice,) = draw_sweep(sweep(tmp_path, [(1, "failed", "", ""), (2, "failed", "nan", "")]))
    assert "no curve" in notice
    assert "No run of this sweep gave a result" in Page(tmp_path).text
