"""What --resume accepts, what it notices, and what it refuses."""

import shutil

import numpy as np
import pytest
from command_line import call, call_on_ranks, channel, contents, history, summary
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from support import TESTS, small_channel

import bcp_dolfinx
from bcp_dolfinx.output.restart import DamagedError, Restart


@pytest.fixture(scope="module")
def stopped_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    assert call(channel(folder, solver__max_iterations=4, solver__save_every=0)).status == 3
    return folder


@pytest.fixture
def stopped(stopped_once, tmp_path):
    """A run that ended at iteration 4, with iteration 3 in its previous restart file."""
    return shutil.copytree(stopped_once, tmp_path / "run")


@pytest.fixture(scope="module")
def optimum(tmp_path_factory):
    folder = tmp_path_factory.mktemp("straight")
    assert call(channel(folder)).status == 0
    return pytest.approx(summary(folder)["cost"]["total"], rel=1e-10)


def flip(data, place, bit=0):
    return data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "half": lambda data: data[: len(data) // 2],
    "last byte lost": lambda data: data[:-1],
    "zeroed": lambda data: bytes(len(data)),
    "bit in a vector": lambda data: flip(data, len(data) // 2),
    "bit in the description": lambda data: flip(data, len(data) - 40),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_file_gives_way_to_the_previous_one(stopped, optimum, damage):
    rows, path = history(stopped), stopped / "restart.bcp"
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    outcome = call(channel(stopped, "--resume"))
    assert outcome.status == 0
    assert "damaged, so the run goes on from the previous restart file" in outcome.err
    assert history(stopped)[:4] == rows[:4]
    assert summary(stopped)["cost"]["total"] == optimum
    assert len(Restart(stopped / "restart.previous.bcp").content["search"]["history"]) == 4


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(share=st.floats(0, 1), bit=st.integers(0, 7), edge=st.integers(-40, 40), cut=st.booleans())
def test_no_flipped_bit_or_cut_goes_unnoticed(stopped_once, share, bit, edge, cut):
    data = (stopped_once / "restart.bcp").read_bytes()
    place = (int(share * len(data)) + edge) % len(data)
    path = stopped_once.parent / "damaged.bcp"
    path.write_bytes(data[:place] if cut else flip(data, place, bit))
    with pytest.raises(bcp_dolfinx.InputError) as caught:
        file = Restart(path)
        for name in file.names:
            for interval in range(8):
                file.row(name, interval)
    assert caught.type is DamagedError or "upgrade" in str(caught.value)


def test_two_damaged_files_are_refused_and_kept(stopped):
    for path in stopped.glob("*.bcp"):
        path.write_bytes(path.read_bytes()[:1000])
    before = contents(stopped)
    outcome = call(channel(stopped, "--resume"))
    assert outcome.status == 2
    assert "restart.bcp is cut short" in outcome.err
    assert "restart.previous.bcp is cut short" in outcome.err
    assert contents(stopped) == before


def test_later_format_asks_for_an_upgrade(stopped):
    path = stopped / "restart.bcp"
    path.write_bytes(path.read_bytes().replace(b"restart 1\n", b"restart 3\n", 1))
    outcome = call(channel(stopped, "--resume"))
    assert outcome.status == 2
    assert "has format 3: upgrade" in outcome.err


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("equation.diffusion", 0.25, "equation.diffusion was 0.5 and is now 0.25"),
        ("time.steps", 10, "time.steps was 8 and is now 10"),
        ("mesh.cells", [3, 6], "mesh.cells was [6, 3] and is now [3, 6]"),
        ("boundary.0.value", "t", "boundary.0.value was '0.2*t*y' and is now 't'"),
        ("control.walls", "slip", "control.walls was 'open' and is now 'slip'"),
        ("control.intervals", 2, "control.intervals was 8 and is now 2"),
    ],
)
def test_changed_problem_is_named(stopped, key, value, named):
    before = contents(stopped)
    outcome = call(channel(stopped, "--resume", **{key: value}))
    assert outcome.status == 2
    assert named in outcome.err
    assert contents(stopped) == before


def test_data_file_may_move_but_not_change(tmp_path):
    def run(name, shade, *options):
        Image.fromarray(np.array([[0, shade], [200, 50]], np.uint8)).save(tmp_path / name)
        keys = {"cost.target.image": tmp_path / name, "solver.max_iterations": 2}
        return call(channel(tmp_path / "run", *options, **keys))

    assert run("a.png", 100).status == 3
    assert run("b.png", 100, "--resume").status == 3
    changed = run("a.png", 101, "--resume")
    assert changed.status == 2
    assert "cost.target.image was" in changed.err


def test_changed_callable_is_noticed(tmp_path):
    def problem(height):
        keys = {"equation.initial": lambda x, t: height * x[0], "solver.max_iterations": 2}
        return small_channel(keys)

    bcp_dolfinx.solve(problem(1), output=tmp_path)
    with pytest.raises(bcp_dolfinx.InputError, match="its data give the saved control a cost"):
        bcp_dolfinx.solve(problem(2), output=tmp_path, resume=True)


def test_new_limit_then_new_tolerance(stopped, optimum):
    def resume(*keys):
        options = [word for key in keys for word in ("--set", key)]
        earlier = history(stopped)
        status = call(["--resume", "-o", stopped, "--no-plots", *options]).status
        assert history(stopped)[: len(earlier)] == earlier
        return status, summary(stopped)["iterations"], summary(stopped)["gradient_ratio"]

    assert resume()[:2] == (3, 4)
    assert resume("solver.max_iterations=5")[:2] == (3, 5)
    status, loose, ratio = resume("solver.max_iterations=500", "solver.tolerance=1e-4")
    assert status == 0 and 1e-7 < ratio <= 1e-4
    status, tight, ratio = resume("solver.tolerance=1e-7")
    assert status == 0 and ratio <= 1e-7 and tight > loose
    assert resume() == (0, tight, ratio)
    assert summary(stopped)["cost"]["total"] == optimum


def test_new_method_starts_from_the_saved_control(stopped, optimum):
    rows = history(stopped)
    outcome = call(channel(stopped, "--resume", solver__method="cg"))
    assert outcome.status == 0
    assert "memory is dropped" in outcome.out
    assert history(stopped)[:5] == rows
    assert summary(stopped)["cost"]["total"] == optimum


def test_every_kind_of_control_changes_layout(tmp_path):
    kinds = {
        "uniform": {"control.kind": "uniform"},
        "steady": {"control.intervals": 1},
        "smooth": {"control.walls": "no-slip", "cost.smoothness_weight": 0.01},
        "slip": {"control.walls": "slip", "time.scheme": "crank-nicolson", "output.every": 3},
    }

    def arguments(folder, kind, limit, *options):
        return channel(
            tmp_path / folder / kind, *options, **kinds[kind], solver__max_iterations=limit
        )

    for kind in kinds:
        call(arguments("straight", kind, 4))
        call(arguments("moved", kind, 1))
    legs = {
        f"{kind} {groups}": arguments(
            "moved", kind, 1 + groups, "--resume", "--time-groups", groups
        )
        for groups in (1, 2)
        for kind in kinds
    }
    assert {outcome.status for outcome in call_on_ranks(2, legs).values()} == {3}
    for kind in kinds:
        call(arguments("moved", kind, 4, "--resume"))
        moved, straight = history(tmp_path / "moved" / kind), history(tmp_path / "straight" / kind)
        assert [row["cost"] for row in moved] == pytest.approx(
            [row["cost"] for row in straight], rel=1e-8
        )


@pytest.mark.parametrize("example", ["example1", "example2"])
def test_example_resumes_by_name_and_from_its_folder(tmp_path, example):
    def run(limit, *words):
        options = ["-o", tmp_path, "--no-plots", "--set", f"solver.max_iterations={limit}"]
        assert call([*words, *options]).status == 3
        assert len(history(tmp_path)) == limit + 1

    run(1, example, "--level", 3)
    run(2, "--resume")
    run(3, example, "--level", 3, "--resume")


def test_nothing_to_resume(tmp_path):
    for arguments in (channel(tmp_path / "a", "--resume"), ["--resume", "-o", tmp_path / "a"]):
        outcome = call(arguments)
        assert outcome.status == 2
        assert "cannot resume" in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_changed_file_behind_an_unchanged_xdmf_is_noticed(tmp_path):
    def write_data(initial):
        keys = {"equation__initial": initial, "solver__check": "off"}
        assert call(channel(tmp_path / "data", "--simulate", "--overwrite", **keys)).status == 0
        return (tmp_path / "data/solution.xdmf").read_bytes()

    def run(limit, *options):
        target = f'{{file = "{tmp_path}/data/solution.xdmf", name = "state"}}'
        keys = {"cost__target": target, "solver__max_iterations": limit}
        return call(channel(tmp_path / "run", *options, **keys))

    index = write_data("x")
    assert (run(1).status, run(2, "--resume").status) == (3, 3)
    assert write_data("y") == index
    refused = run(3, "--resume")
    assert refused.status == 2 and "cost.target.file.companions" in refused.err


def test_a_mesh_whose_groups_have_changed_is_noticed(tmp_path):
    text = (TESTS / "problems/answers/harbour.msh").read_text()
    problem = (TESTS / "problems/answers/harbour_leak.toml").read_text()
    (tmp_path / "harbour.toml").write_text(problem)
    swapped = text.replace('"sea"', '"_"').replace('"quay"', '"sea"').replace('"_"', '"quay"')
    words = [tmp_path / "harbour.toml", "-o", tmp_path / "run", "--no-plots"]
    words += ["--set", "solver.max_iterations=1", "--set", "solver.check=off"]
    (tmp_path / "harbour.msh").write_text(text)
    assert call(words).status == 3
    (tmp_path / "harbour.msh").write_text(swapped)
    refused = call([*words, "--resume"])
    assert refused.status == 2 and "mesh.groups" in refused.err
