"""A run that is killed at any moment resumes, on any layout, to the optimum it was heading for."""

import random

import pytest
from command_line import call, call_on_ranks, channel, history, summary
from support import HELPERS, run_python

METHODS = ("cg", "lbfgs", "gauss-newton")
LAYOUTS = {"serial": (1, 1), "time": (2, 2), "space": (2, 1), "time3": (3, 3), "space3": (3, 1)}


def draw_moments():
    """Twenty times: the method, the mishap and its moment, and the layouts before and after."""
    draw = random.Random(7)
    moments = [("kill", 0), ("kill", 2), ("kill_between_renames", 0), ("kill_between_renames", 2)]
    moments += [("kill", count) for count in draw.sample(range(3, 50), 6)]
    moments += [("kill", None)] * 10
    before = ["serial"] * 10 + ["time", "space"] * 2 + ["serial"] * 6
    after = ["serial", "time", "space", "serial", "time3", "space3", "serial"] * 3
    for index, (kind, count) in enumerate(moments):
        if count is None:  # two ranks share the rows, so each writes fewer
            count = draw.randrange(50, 100) if before[index] == "serial" else draw.randrange(8, 40)
        yield METHODS[index % 3], kind, count, before[index], after[index]


def arguments(folder, method, layout, *options, **keys):
    groups = LAYOUTS[layout][1]
    keys |= {"solver__method": method, "solver__check": "off"}
    return channel(folder, "--time-groups", groups, *options, **keys)


def test_twenty_kills_lose_nothing(tmp_path):
    for method in METHODS:
        assert call(arguments(tmp_path / method, method, "serial")).status == 0

    moments, resumptions, saving = list(draw_moments()), {1: {}, 2: {}, 3: {}}, 0
    for index, (method, kind, count, before, after) in enumerate(moments):
        folder = tmp_path / str(index)
        doomed = arguments(folder, method, before, solver__save_every=0)
        job = run_python(HELPERS / "mishaps.py", kind, count, *doomed, ranks=LAYOUTS[before][0])
        assert job.returncode not in (0, 2, 3), job.stderr
        assert "Traceback" not in job.stderr
        assert not (folder / "summary.json").exists()
        saving += (folder / ".restart.bcp.part").exists()
        resumptions[LAYOUTS[after][0]][str(index)] = arguments(folder, method, after, "--resume")
    assert saving >= 10

    outcomes = {name: call(words) for name, words in resumptions[1].items()}
    outcomes |= call_on_ranks(2, resumptions[2]) | call_on_ranks(3, resumptions[3])
    assert sum("had not saved anything" not in outcome.err for outcome in outcomes.values()) >= 14
    for index, (method, *_) in enumerate(moments):
        folder, expected = tmp_path / str(index), summary(tmp_path / method)
        assert outcomes[str(index)].status == 0, (moments[index], outcomes[str(index)].err)
        found, rows = summary(folder), history(folder)
        assert found["cost"]["total"] == pytest.approx(expected["cost"]["total"], rel=1e-10)
        assert found["initial_gradient_norm"] == pytest.approx(expected["initial_gradient_norm"])
        assert [row["iteration"] for row in rows] == list(range(found["iterations"] + 1))
        # A method that had lost its memory would leave this path at once.
        for row, straight in zip(rows, history(tmp_path / method), strict=False):
            assert row["cost"] == pytest.approx(straight["cost"], rel=1e-8), moments[index]
        for column in ("sweeps", "seconds"):
            assert [row[column] for row in rows] == sorted(row[column] for row in rows)
        assert not list(folder.glob(".*"))
