"""Problem files load however they were saved, and their faults are named."""

import codecs
import json
import math
import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import (
    EarlierResult,
    FileData,
    ImageData,
    load_problem,
    parse_overrides,
    to_dict,
    to_toml,
)
from bcp_dolfinx.problem.reading import MAX_FILE_BYTES

TEXT = """\
# Rührkessel at 20 °C
[parameters]
nu = "1/n"
n = 64

[mesh]
rectangle = [[-1, 0], ["pi/2", 1]]
cells = ["n/8", 4]

[time]
end = 0.5
steps = 20

[equation]
diffusion = "nu"
initial = "2 × x² - nu"

[[boundary]]
where = ["Einlaß", 3]
flux = 0

[cost]
tracking_weight = 100
"""
GRID = 'rectangle = [[-1, 0], ["pi/2", 1]]\ncells = ["n/8", 4]'


@pytest.fixture
def load(tmp_path):
    def load(content, *settings):
        path = tmp_path / "problem.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_problem(path, parse_overrides(settings))

    return load


@pytest.fixture
def data(tmp_path):
    folder = tmp_path.resolve() / "data"
    folder.mkdir()
    for name in ("tank.msh", "logo.png", "new.vtu"):
        (folder / name).touch()
    return folder


def test_values_and_defaults(load):
    problem = load(TEXT)
    assert problem.mesh.rectangle == ((-1, 0), (math.pi / 2, 1))
    assert problem.mesh.cells == (8, 4)
    assert problem.parameters == {"nu": 1 / 64, "n": 64}
    assert problem.equation.diffusion == 1 / 64
    assert problem.equation.initial.at([[3.0, 0.0]])(0) == 18 - 1 / 64
    assert problem.equation.source.is_zero
    assert problem.boundary[0].where == ("Einlaß", "3")
    assert problem.boundary[0].value is None
    assert problem.control.initial is None


SAVED_AS = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: TEXT.encode(name) for name in ("utf-16-le", "utf-16-be")},
    "utf-16-be with a mark": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "a comment in another code page": "# Мешалка\n".encode("cp1251") + TEXT.encode(),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "end-of-file mark": TEXT + "\x1a",
    "curly quotes": re.sub(r'"(.*?)"', r"“\1”", TEXT),
    "no-break spaces": TEXT.replace(" = ", "\u00a0= "),
    "pasted minus": TEXT.replace("[-1", "[−1"),
    "numbers as text": TEXT.replace("= 20", '= "20"').replace("flux = 0", 'flux = "0"'),
    "whole numbers as floats": TEXT.replace("= 20", "= 2e1"),
    "a single boundary table": TEXT.replace("[[boundary]]", "[boundary]"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_loads_however_it_was_saved(load, form):
    assert load(SAVED_AS[form]) == load(TEXT)


@pytest.mark.parametrize("spelling", ["Crank-Nicolson", "CRANK_NICOLSON", " crank–nicolson "])
def test_choices_in_any_spelling(load, spelling):
    text = TEXT.replace("steps = 20", f'steps = 20\nscheme = "{spelling}"')
    assert load(text).time.scheme == "crank-nicolson"


@pytest.mark.parametrize(
    "written",
    ['"data/tank.msh"', r'"data\tank.msh"', r'"data\\tank.msh"', r"'.\data\tank.msh'"],
)
def test_paths_are_relative_to_the_file_with_either_separator(load, data, written):
    assert load(TEXT.replace(GRID, f"file = {written}")).mesh.file == data / "tank.msh"


def test_everything_survives_saving_and_loading_elsewhere(load, data):
    problem = load(
        TEXT.replace(GRID, 'file = "data/tank.msh"')
        + r"""
        target = { image = "data\logo.png" }
        terminal_target = { file = "data\new.vtu", name = "c" }
        [control]
        initial = { result = "data" }
        [solver]
        scratch = "data"
        time_limit = "2*60"
        [exact]
        control = ["-y", -1e-7]
        """
    )
    assert problem.cost.target == ImageData(data / "logo.png")
    assert problem.cost.terminal_target == FileData(data / "new.vtu", "c")
    assert problem.control.initial == EarlierResult(data)
    assert json.loads(json.dumps(to_dict(problem)))["solver"]["max_iterations"] == 5000
    (data / "saved.toml").write_text(to_toml(problem), encoding="utf-8")
    assert load_problem(data / "saved.toml") == problem


def test_all_errors_come_at_once_with_the_nearest_key(load):
    text = TEXT.replace("steps", "step").replace('"nu"', "-1").replace("2 × x²", "2x")
    with pytest.raises(InputError) as caught:
        load(text.replace("= 100", "= 0") + '[solver]\nmethod = "lbgfs"\nend = 1\n[ouptut]\n')
    for part in [
        "problem.toml: 7 errors",
        "ouptut: unknown table; did you mean 'output'?",
        "time.steps: is required",
        "time.step: unknown key; did you mean 'steps'?",
        "equation.diffusion: must be positive, not -1",
        "equation.initial: an operator is missing",
        "did you mean 'lbfgs'?",
        "solver.end: unknown key; this key belongs under [time]",
    ]:
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("end = 0,5", "line 11 .* decimals with a point.*\n    end = 0,5\n           \\^"),
        ("end = 1/64", "line 11 .* in quotes"),
        ("end = .5", "a digit on each side"),
        ("end = 1\nend = 2", "line 12 .* given twice"),
        ('end = "1', "line 11 "),
        ('end = "0,5"', "time.end: unexpected comma"),
        ('end = "2*t"', "time.end: must be a constant"),
        ("end = nan", "time.end: must be a finite number"),
        ("end = true", "time.end: must be a number"),
        ("end = 2024-01-01", "time.end: must be a number"),
        ("end = 0x" + "f" * 5000, "time.end: must be a finite number"),
        ("end = " + "9" * 5000, "too many digits"),
        ("end = " + "[" * 5000, "nested"),
        ("end = " + "[" * 20 + "]" * 20, "nested"),
        ("a." * 50_000 + "end = 1", "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_line_is_explained(load, line, message):
    with pytest.raises(InputError, match=message):
        load(TEXT.replace("end = 0.5", line))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n", "is empty"),
        (f"```toml\n{TEXT}```\n", "delete the lines of ```"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\x08", "not text"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
        (TEXT + "#" * MAX_FILE_BYTES, "limit of 256 KiB"),
        (TEXT + "".join(f"key{i} = 1\n" for i in range(5000)), r"more than 30 errors(\n.*){30}$"),
    ],
    ids=range(6),
)
def test_a_file_that_is_no_problem_file(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_a_path_that_is_no_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "tank.toml").touch()
    for source, message in [
        (tmp_path, "is a folder"),
        (tmp_path / "pipe", "is a pipe"),
        (tmp_path / "Tank.tml", "no such file: .*did you mean 'tank.toml'"),
        (tmp_path / "loop" / "a.toml", "no such file"),
        ("C:\\Users\\tank.toml", "no drive letters"),
        ("example3", "did you mean 'example"),
        ("~\0", "no such file"),
        ("a" * 5000, "no such file"),
        (None, "path or an example"),
    ]:
        with pytest.raises(InputError, match=message):
            load_problem(source)
    with pytest.raises(InputError, match="only to the examples"):
        load_problem(tmp_path / "tank.toml", level=3)


def test_settings_are_toml_values_or_else_text():
    settings = ["a.b=cg", "c = 1e-3", "d=[1, 2]", "e=x==1", "f='1'", "g=1/64", "mesh.file=2024"]
    expected = ["cg", 1e-3, [1, 2], "x==1", "1", "1/64", "2024"]
    assert list(parse_overrides(settings).values()) == expected


def test_overrides(load):
    problem = load(
        TEXT, "parameters.n=32", "boundary.0.value=t", "boundary.1.flux=2", "mesh.cells.1=9"
    )
    assert (problem.equation.diffusion, problem.mesh.cells) == (1 / 32, (4, 9))
    assert (problem.boundary[0].value.text, problem.boundary[0].flux) == ("t", None)
    assert (problem.boundary[1].where, problem.boundary[1].flux.constant) == (("all",), 2)
    assert load(TEXT, "parameters.k=3", "time.end=2*k").time.end == 6


def test_paths_in_overrides_are_relative_to_the_working_directory(load, data, monkeypatch):
    monkeypatch.chdir(data)
    problem = load(
        TEXT + "[control]\ninitial = [1, 0]",
        *("mesh.file=tank.msh", "equation.initial.image=logo.png", "control.initial.result=."),
    )
    monkeypatch.chdir("/")
    problem = problem.replace({"time.steps": 3})
    assert (problem.mesh.file, problem.mesh.rectangle) == (data / "tank.msh", None)
    assert problem.equation.initial == ImageData(data / "logo.png")
    assert problem.control.initial == EarlierResult(data)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("solver.method", "needs KEY=VALUE"),
        ("solver.method=", "needs KEY=VALUE"),
        ("solver..method=cg", "not a dotted key"),
        ("method=cg", r"belongs under \[solver\]"),
        ("solver.tolerence=1", "did you mean 'tolerance'"),
        ("parameters.Nu=1", "no formula uses it; did you mean 'nu'"),
        ("boundary.value=1", "index from 0 to 1"),
        ("boundary.2.value=1", "index from 0 to 1"),
        ("time.end.x=1", "time.end: must be a number"),
        ("time.end=1\nsteps=2", "time.end: "),
    ],
)
def test_a_bad_override_is_explained(load, setting, message):
    with pytest.raises(InputError, match=message):
        load(TEXT, setting)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    start=st.integers(0, len(TEXT)),
    removed=st.integers(0, 5),
    inserted=st.binary(max_size=4) | st.text("[]{}\"'\\=.,#\n-1e", max_size=4).map(str.encode),
)
def test_a_damaged_file_loads_or_is_refused(tmp_path_factory, start, removed, inserted):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(TEXT.encode()[:start] + inserted + TEXT.encode()[start + removed :])
    try:
        problem = load_problem(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        path.write_text(to_toml(problem), encoding="utf-8")
        assert load_problem(path) == problem
