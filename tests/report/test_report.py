"""report.html and its pictures."""

import json
import shutil
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image
from reports import Page, pictures_in, pixels_near, write_result
from support import run_python, small_channel

from bcp_dolfinx import Problem, load_problem, solve
from bcp_dolfinx.output.folder import PICTURES
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report import launch
from bcp_dolfinx.report.draw import write_report
from bcp_dolfinx.report.error_curves import errors_over_time
from bcp_dolfinx.report.launch import draw_report
from bcp_dolfinx.report.numbers import number
from bcp_dolfinx.report.style import PALETTE


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    overrides = {"solver.max_iterations": 3, "output.every": 4, "exact.state": "x*t"}
    solve(small_channel(overrides), output=folder)
    return folder


@pytest.fixture
def folder(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "<b>run & $name")


def test_the_page_holds_its_pictures_and_overwriting_removes_them(folder):
    assert draw_report(folder, animate=True) == []
    assert pictures_in(folder) >= {"convergence", "cost", "fields", "flow", "errors", "animation"}
    page = Page(folder)
    stills = [
        (folder / n).read_bytes() for n in PICTURES if n[-3:] == "png" and (folder / n).exists()
    ]
    assert page.images("png") == stills
    assert stills[-1] == (folder / "convergence.png").read_bytes()
    assert len(page.images("jpeg")) == Image.open(folder / "animation.gif").n_frames == 3
    assert Image.open(folder / "animation.gif").convert("RGB").getpixel((0, 0)) == (255, 255, 255)
    assert "iteration-limit" in page.text
    assert number(SavedRun(folder).summary["cost"]["total"], 6) in page.text

    solve(small_channel(), output=folder, overwrite=True, simulate=True)
    assert not pictures_in(folder)
    assert not (folder / "report.html").exists()


def test_users_text_is_shown_as_text(folder):
    markup = "<script>a < b && $c</script></pre>"
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"warnings": [markup]}))
    with (folder / "problem.toml").open("a") as file:
        file.write(f"# {markup}\n")
    write_report(folder, "curves", [markup])
    page = Page(folder)
    assert not page.tags & {"script", "b"}
    assert page.text.count(markup) == 3
    assert folder.name in page.text


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        ("raise ImportError('no pyvista here')", "no pyvista here"),
        ("import os, signal; os.kill(os.getpid(), signal.SIGKILL)", "crashed"),
    ],
)
def test_broken_graphics_cost_only_the_3d_fields(tmp_path, monkeypatch, module, cause):
    folder = write_result(tmp_path / "box", lambda x, t: x[0], sides=(1, 1, 1), cells=2)
    (tmp_path / "pyvista.py").write_text(module)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    (notice,) = draw_report(folder, animate=False)
    assert cause in notice
    assert "libosmesa6" in notice
    assert notice in Page(folder).text
    assert pictures_in(folder) == {"convergence", "cost"}


def test_a_child_that_hangs_is_given_up(folder, monkeypatch):
    monkeypatch.setattr(launch, "_PROGRAM", "import time; time.sleep(600)")
    monkeypatch.setattr(launch, "_PATIENCE", 0.1)
    (notice,) = draw_report(folder, animate=False)
    assert "did not end" in notice


def test_a_folder_without_a_result_gives_a_notice(tmp_path):
    (notice,) = draw_report(tmp_path, animate=False)
    assert notice.startswith("No report was drawn")


def test_a_damaged_history_costs_one_picture(folder):
    (folder / "history.csv").write_text("iteration\nnone\n")
    (notice,) = write_report(folder, "curves", [])
    assert "convergence" in notice
    assert pictures_in(folder) & {"cost", "errors", "convergence"} == {"cost", "errors"}


def test_a_released_folder_is_drawn_without_the_solver_or_vtk(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1", tmp_path / "old")
    program = "import sys, bcp_dolfinx.report.draw as d; d.main(sys.argv[1], 'fields'); "
    loaded = set(run_python("-c", program + "print(*sys.modules)", folder).stdout.split())
    assert "matplotlib" in loaded
    assert not loaded & {"dolfinx", "petsc4py", "mpi4py", "numba", "h5py", "pyvista", "vtkmodules"}
    assert pictures_in(folder) == {"convergence", "cost", "fields", "flow"}
    for words in ("from 0.62343 to 0.57804", "with the first guess", "Not run", "stopped early"):
        assert words in Page(folder).text


def test_a_field_is_painted_where_it_is_at_any_scale(tmp_path):
    """A thin strip, tiny and far from the origin, is 1 in its upper right quarter and else 0."""
    problem = Problem(
        mesh={"rectangle": [[1, 0], [1 + 4e-6, 1e-7]], "cells": [20, 10]},
        time={"end": 1e-30, "steps": 1},
        equation={"diffusion": 1, "initial": "x > 1 + 2e-6 and y > 5e-8"},
        boundary=[{"flux": 0}],
        cost={"terminal_weight": 1},
    )
    solve(problem, output=tmp_path, simulate=True)
    assert write_report(tmp_path, "fields", []) == []
    assert "flow" not in pictures_in(tmp_path)
    assert "stretched" in Page(tmp_path).text
    assert "The fluid is at rest" in Page(tmp_path).text

    first_panel = np.s_[:120, :710]
    high, low = (
        np.argwhere(pixels_near(tmp_path / "fields.png", mpl.cm.viridis(end))[first_panel])
        for end in (1.0, 0.0)
    )
    assert len(high) / len(low) == pytest.approx(1 / 3, rel=0.2)
    down, right = high.mean(axis=0) - low.mean(axis=0)
    assert down < 0 < right


def test_an_unstable_3d_run_shows_where_it_is_not_finite(tmp_path):
    problem = Problem(
        mesh={"box": [[0, 0, 0], [2, 1, 1]], "cells": [2, 2, 2]},
        time={"end": 1, "steps": 12},
        equation={"diffusion": 1e-3, "initial": "x*y*z"},
        control={"initial": [1e50, 0, 0], "intervals": 1},
        cost={"tracking_weight": 1},
    )
    assert solve(problem, output=tmp_path, simulate=True).summary["cost"]["total"] is None
    assert draw_report(tmp_path, animate=False) == []
    assert pictures_in(tmp_path) >= {"fields", "flow"}
    assert pixels_near(tmp_path / "fields.png", "magenta").mean() > 0.01
    for words in ("Do not trust", "not finite"):
        assert words in Page(tmp_path).text


@pytest.mark.parametrize(("periodic", "walls"), [(["x", "y"], 0), (["x"], 2)])
def test_the_sketch_marks_periodic_sides(tmp_path, periodic, walls):
    problem = Problem(
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [4, 4], "periodic": periodic},
        time={"end": 1, "steps": 1},
        equation={"diffusion": 1, "initial": "sin(2*pi*x)"},
        cost={"terminal_weight": 1},
    )
    solve(problem, output=tmp_path, simulate=True)
    assert write_report(tmp_path, "curves", []) == []
    seams = np.argwhere(pixels_near(tmp_path / "sketch.png", PALETTE[walls])[:, :780])
    middle = np.abs(seams[:, 1] - seams[:, 1].mean()) < np.ptp(seams[:, 1]) / 4
    assert np.ptp(seams[:, 1]) > 200
    assert middle.any() == (not walls)


def test_a_thinned_uniform_control_keeps_every_interval(tmp_path):
    overrides = {"control.initial": ["t", "-2*t"], "output.every": 3}
    solve(load_problem("example1", overrides, level=2), output=tmp_path, simulate=True)
    found = [SavedRun(tmp_path).control(interval, points=1) for interval in (0, 1, 7)]
    assert np.vstack(found) == pytest.approx(np.outer([1 / 8, 2 / 8, 1], [1, -2]))
    assert write_report(tmp_path, "fields", []) == []
    assert pictures_in(tmp_path) & {"fields", "flow", "control"} == {"fields", "control"}


@pytest.mark.parametrize("scheme", ["semi-implicit", "crank-nicolson"])
def test_the_error_curves_add_up_to_the_errors_of_the_summary(tmp_path, scheme):
    exact = {"parameters": {"k": 3}, "exact.state": "k*x*t", "exact.control": ["t*y", 1]}
    problem = small_channel(exact | {"time.scheme": scheme, "control.initial": ["y", "t"]})
    expected = solve(problem, output=tmp_path, simulate=True).summary["errors"]
    errors = errors_over_time(SavedRun(tmp_path))
    for name in ("state", "control"):
        times, norms = errors[name]
        assert np.sqrt(np.diff(times)[0]) * np.linalg.norm(norms) == pytest.approx(expected[name])
