"""Logs in time, and the tables of COMSOL and of PIV programs. The values are linear, so exact."""

import numpy as np
import pytest
from mesh_samples import grid, inside, sample_file, variable

from bcp_dolfinx import load_problem
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.sources import Sampler

POINTS = grid(2, 4).points
TARGETS = inside(grid(2))


def logged(tmp_path, text, more='name = "T1"', time="end = 2, steps = 2", encoding="utf-8"):
    (tmp_path / "log.csv").write_text(text, encoding)
    (tmp_path / "p.toml").write_text(
        f"mesh = {{ rectangle = [[0, 0], [2, 1]], cells = [2, 2] }}\ntime = {{ {time} }}\n"
        "cost = { terminal_weight = 1 }\n"
        f'equation = {{ diffusion = 1, source = {{ file = "log.csv", {more} }} }}'
    )
    problem = load_problem(tmp_path / "p.toml")
    sampler = Sampler(problem, grid(2).bounds)
    assert not sampler.is_steady(problem.equation.source)
    return sampler, sampler.at(problem.equation.source, TARGETS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("t,T1,T\n0,1,9\n0.5,2,9\n2,0.5,9\n", "utf-8-sig"),
        ("Heating over time\n\nTime [s];T1 [°C];\n0;1;\n;;\n0,5;2;\n2;0,5;\n", "cp1252"),
        ("Start time,12:00\nRate,2\nn,time_s,T1\n\n,s,K\n1,0,1\n2,0.5,2\n3,2,0.5", "utf-8"),
        ("# T1 against time\n# time T0 T1\n0 7 1\n0.5 7 2\n1 7 nan\n2 7 0.5", "utf-8"),
        ('"T1 (K)"\t"t (s)"\n0,5\t2\n2\t0,5\n1\t0\n', "utf-16"),
        ("Timestamp,t,T1,note\n10:00,0.5,2,ok\n10:01,0,1,ok\n10:02,2,0.5,\n", "utf-8"),
    ],
)
def test_a_log_as_it_is_saved(tmp_path, text, encoding):
    sampler, values = logged(tmp_path, text, encoding=encoding)
    for time, expected in {0: 1, 0.25: 1.5, 1.5: 1, 2: 0.5}.items():
        assert values(time) == pytest.approx(np.full(len(TARGETS), expected))
    assert not sampler.doubts
    assert len(sampler.notices) == ("nan" in text)


def test_a_log_may_jump_and_be_in_other_units(tmp_path):
    _, values = logged(tmp_path, "t,q\n0,0\n1000,0\n1000,3\n2000,3", "scale = 1e-3")
    assert (values(0.999)[0], values(1.001)[0]) == (0, 3)


def test_a_log_that_misses_some_of_the_run(tmp_path):
    rows = [f"{k / 10},{k}" for k in range(1, 21)]
    sampler, _ = logged(tmp_path, "\n".join(["t,T1", *rows]))
    assert (len(sampler.notices), sampler.doubts) == (1, [])
    sampler, values = logged(tmp_path, "\n".join(["t,T1", *rows[:10]]))
    assert "from t = 0.1 to 1, so it does not cover the run, from 0 to 2" in sampler.doubts[0]
    assert values(2)[0] == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,T1\n2026-01-05 09:30,1\n2026-01-05 09:31,2", "line 2 .*seconds since the start"),
        ("t,T1\n0,1\n1,2\n0,3\n1,4", "goes back in line 4"),
        ("t,T1\n0,1\n,2", "line 3 lacks a time"),
        ("t,T1,T1\n0,1,2", "several columns 'T1'"),
        ("t,T1\n0,1\n0,5,2,5", "line 3 has 4 entries"),
        ("t,T2\n0,1", "no data 'T1'.*T2"),
        ("T1\n1\n2", "it has one column"),
        ("Zeit,T1\n0,1", "t for a log"),
    ],
)
def test_unusable_logs_are_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"^equation\.source: .*{message}"):
        logged(tmp_path, text)


def test_a_steady_problem_takes_no_log(tmp_path):
    with pytest.raises(InputError, match="is a log in time, but the problem is steady"):
        logged(tmp_path, "t,T1\n0,1\n1,2", time="steady = true")


@pytest.mark.parametrize("separator", ["    ", ","])
def test_comsol_with_a_column_for_each_time(tmp_path, separator):
    names = ["x", "y", *(f"{k} (m/s) @ t={t}" for t in (0, 0.5) for k in "uv")]
    head = "% Description: Velocity field, x component, Velocity field, y component\n% "
    rows = [separator.join(map(str, (x, y, 0, 0, x, -y))) for x, y in POINTS]
    (path := tmp_path / "a.txt").write_text("\n".join([head + separator.join(names), *rows]))
    x, y = TARGETS.T
    assert sample_file(path, "u", TARGETS, t=0.25, series=True) == pytest.approx(x / 2)
    assert sample_file(path, None, TARGETS, 1) == pytest.approx(-y)
    assert sample_file(path, "u (m/s) @ t=0", TARGETS) == pytest.approx(0 * x)


INSIGHT = 'TITLE="a" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC", ZONE I=5, J=5, F=POINT\n'
TECPLOT = 'TITLE = "a"\nVARIABLES = "x", "y", "Vx", "Vy", "isValid"\nZONE T="0", I=5, J=5\n'


@pytest.mark.parametrize(
    ("name", "head", "good", "bad"),
    [
        (
            "a.txt",
            '#DaVis 8.1.6 2D-vector 32 5 5 "position" "mm"\n',
            "{}\t{}\t{}\t{}",
            "{}\t{}\t0\t-0",
        ),
        ("a.vec", INSIGHT, "{}, {}, {}, {}, 1", "{}, {}, 9, 9, -1"),
        ("a.dat", TECPLOT, "{} {} {} {} 1", "{} {} 9 9 0"),
        ("a.txt", "# x\ty\tu\tv\tflags\tmask\n", "{}\t{}\t{}\t{}\t0\t0", "{}\t{}\t9\t9\t0\t1"),
        ("a.vec", "", " {} {} {} {} 0.0", " {} {} 9 9 1.0"),
        ("a.vec", "", " {} {} {} {} 51.2", " {} {} nan nan 1.1"),
    ],
)
def test_piv_tables_leave_out_their_flagged_vectors(tmp_path, name, head, good, bad):
    rows = [
        (bad if x == 2 or (x, y) == (0.5, 0.5) else good).format(x, y, 1 + x, -y) for x, y in POINTS
    ]
    text = "\n".join(rows).replace(".", "," if "DaVis" in head else ".")
    (path := tmp_path / name).write_text(head + text)
    x, y = TARGETS.T
    assert sample_file(path, "velocity", TARGETS, 1) == pytest.approx(-y)
    u = variable(path, "Vx" if "Vx" in head else "U")
    assert u.at(TARGETS)(0) == pytest.approx(1 + x.clip(max=1.5))
    assert "flagged at 6 of its 25 places (24.0%)" in u.notices(1)[0]
    assert not u.doubts(grid(2).bounds)
    assert "at 100% of its points" in u.doubts(np.array([[1.8, 0], [2, 1]]))[0]
    with pytest.raises(InputError, match="does not cover"):
        u.at(TARGETS + 2)
