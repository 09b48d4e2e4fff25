"""The problem files, solver commands and Python of the README and the tutorial work as written."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from command_line import call

from bcp_dolfinx.cli.templates import template, template_names

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", "docs/tutorial.md"]
DOCS = sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))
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
        assert outcome.status == 0, arguments
        assert outcome.err == "" or "doubtful" in outcome.out, arguments
    else:
        assert outcome.status == 0 or "iteration-limit" in outcome.out, (arguments, outcome.err)
    return outcome.out


def answers(text):
    """The value of the first quantity and the check's verdict, for each run that is printed."""
    found = re.findall(r"quantity  \w+ (\S+),.*\n *check +(\w+)", text)
    return [(float(value), verdict) for value, verdict in found]


@pytest.mark.parametrize("page", PAGES)
def test_a_reader_can_follow_the_page(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    monkeypatch.chdir(tmp_path)
    problem_text = next(text for language, text in blocks(page) if language == "toml")
    own_files, names, printed = set(), {}, ""
    for language, text in blocks(page):
        if language == "toml":
            problem_text = text
        elif language == "python":
            exec(text, names)
        else:
            for arguments in solver_arguments(text):
                printed += run_command(arguments, problem_text, own_files)
    shown = answers(read(page))
    expected = [(pytest.approx(value, rel=0.01), verdict) for value, verdict in shown]
    assert shown and answers(printed)[: len(shown)] == expected


def test_no_solver_command_of_the_tutorial_is_passed_over():
    found = [words for _, text in blocks("docs/tutorial.md") for words in solver_arguments(text)]
    assert len(found) == read("docs/tutorial.md").count("bcp-dolfinx ") > 0


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", ["README.md", *DOCS])
def test_links_and_pictures_exist(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        file = (ROOT / page).parent / target if target else ROOT / page
        assert file.exists() and (not anchor or anchor in anchors(file)), (target, anchor)


def test_the_readme_lists_every_page():
    assert [page for page in DOCS if f"({page})" not in read("README.md")] == []


def test_the_gallery_leads_to_every_template_and_problem_file():
    names = [f"--new {name}" for name in template_names()]
    names += [path.name for path in (ROOT / "demos").glob("*.toml")]
    assert [name for name in names if f"`{name}`" not in read("docs/gallery.md")] == []


def test_the_page_on_results_names_every_key_and_file(tmp_path):
    (file := tmp_path / "problem.toml").write_text(template("cooling"), "utf-8")
    folder = tmp_path / "result"
    call([str(file), "-o", str(folder), "--no-plots", "--set", "mesh.cells=[8, 4]"])
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    names = [*summary, *summary["check"], *summary["balance"], *summary["seconds"]]
    names += [path.name for path in folder.iterdir()]
    page = read("docs/results.md")
    assert [name for name in names if not re.search(rf"[`.]{name}[`.]", page)] == []
