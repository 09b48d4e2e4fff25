"""The problem files, solver commands and Python of the README and the tutorial work as written."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from command_line import call

import bcp_dolfinx as bcp

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "docs/tutorial.md"]
SOLVER = re.compile(
    r"^(?:\$ )?(?:\S*mpirun -n \d+ )?(?:\S*bcp-dolfinx|\S*python -m bcp_dolfinx\.run)(.*)", re.M
)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def solver_arguments(block):
    lines = SOLVER.findall(block.replace("\\\n", " "))
    return [shlex.split(line, comments=True) for line in lines]


def run_command(arguments, problem_text, own_files):
    """A problem file that the checkout lacks is the one that the reader was just shown."""
    for word in arguments:
        if word.endswith(".toml") and not Path(word).exists():
            Path(word).write_text(problem_text, encoding="utf-8")
            own_files.add(word)
    # Examples and demos are solved by their own tests, and pictures drawn by the report's.
    in_full = own_files.intersection(arguments) or "--report" in arguments
    cut_short = [] if in_full else ["--set", "solver.max_iterations=1"]
    arguments = [word for word in arguments if word != "--animate"]
    plots = [] if "--report" in arguments else ["--no-plots"]
    outcome = call([*arguments, *cut_short, *plots])
    if in_full:
        assert (outcome.status, outcome.err) == (0, ""), arguments
    else:
        assert outcome.status == 0 or "iteration-limit" in outcome.out, (arguments, outcome.err)


@pytest.mark.parametrize("page", PAGES)
def test_a_reader_can_follow_the_page(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    monkeypatch.chdir(tmp_path)
    problem_text = next(text for language, text in blocks(page) if language == "toml")
    own_files, names = set(), {}
    for language, text in blocks(page):
        if language == "toml":
            problem_text = text
        elif language == "python":
            exec(text, names)
        else:
            for arguments in solver_arguments(text):
                run_command(arguments, problem_text, own_files)


@pytest.mark.parametrize("page", PAGES)
def test_every_toml_block_is_a_whole_problem_with_something_to_gain(page, tmp_path):
    for text in (text for language, text in blocks(page) if language == "toml"):
        (file := tmp_path / "problem.toml").write_text(text, encoding="utf-8")
        result = bcp.solve(bcp.load_problem(file, {"solver.max_iterations": 2}))
        assert result.cost < result.summary["initial_cost"]


def test_no_solver_command_of_the_tutorial_is_passed_over():
    found = [words for _, text in blocks("docs/tutorial.md") for words in solver_arguments(text)]
    assert len(found) == read("docs/tutorial.md").count("bcp-dolfinx ") > 0


@pytest.mark.parametrize("page", [*PAGES, "docs/demos.md"])
def test_links_and_pictures_exist(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", read(page)):
        assert ((ROOT / page).parent / target).exists(), target
