"""`--new NAME` prints a problem file, once and at once."""

import pytest
from command_line import call
from support import run_python

from bcp_dolfinx import load_problem
from bcp_dolfinx.cli.templates import template, template_names


@pytest.mark.parametrize("name", template_names())
def test_what_is_printed_is_a_problem(name, tmp_path):
    outcome = call(["--new", name])
    assert (outcome.status, outcome.err) == (0, "")
    (file := tmp_path / "problem.toml").write_text(outcome.out, "utf-8")
    load_problem(file)


@pytest.mark.parametrize("name", ["stirring", "", "../../pyproject"])
def test_an_unknown_name_gets_the_list(name):
    outcome = call(["--new", name])
    assert (outcome.status, outcome.out) == (2, "")
    assert "mixing" in outcome.err and "steering" in outcome.err


def test_ranks_print_it_once_and_load_nothing():
    code = (
        "import sys; from bcp_dolfinx.run import main; main(['--new', 'mixing']); "
        "assert not {'mpi4py', 'numpy', 'dolfinx'} & set(sys.modules)"
    )
    job = run_python("-c", code, ranks=2, PYTHONIOENCODING="ascii")
    assert (job.returncode, job.stdout) == (0, template("mixing"))
