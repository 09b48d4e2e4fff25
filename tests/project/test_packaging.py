"""The files that describe an installation agree, and set-up says what is missing."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from bcp_dolfinx._version import __version__

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_pins_satisfy_every_requirement():
    lines = re.findall(r"^(\S+)==(\S+)$", (ROOT / "requirements/pinned.txt").read_text(), re.M)
    pins = {canonicalize_name(name): version for name, version in lines}
    pins["bcp-dolfinx"] = __version__
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_conda_environment_lists_every_dependency():
    text = (ROOT / "environment.yml").read_text().replace("matplotlib-base", "matplotlib")
    assert set(PROJECT["dependencies"]) <= set(re.findall(r"^  - (\S+)$", text, re.M))


def test_citation_names_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.fixture
def set_up(tmp_path):
    """Run set-up in an empty checkout where every Python on the PATH is a shim that fails."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shims = tmp_path / "shims"
    shims.mkdir()
    for name in ("python", "python3", "python3.12"):
        (shims / name).write_text("#!/bin/sh\nexit 127\n")
        (shims / name).chmod(0o755)

    def run(**variables):
        variables["PATH"] = os.pathsep.join([str(shims), os.environ["PATH"]])
        command = ["bash", tmp_path / "scripts/environment.sh", "true"]
        result = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
        assert result.returncode == 1
        assert not (tmp_path / ".venv").exists()
        return result.stderr

    return run


def test_set_up_says_how_to_get_python(set_up):
    assert "pyenv install 3.12" in set_up(PYTHON="python3.12")


def test_set_up_looks_past_shims_and_says_how_to_get_a_compiler(set_up, tmp_path):
    installed = tmp_path / "pyenv/versions/3.12.0/bin/python3"
    installed.parent.mkdir(parents=True)
    installed.write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    installed.chmod(0o755)
    message = set_up(PYTHON="", PYENV_ROOT=str(tmp_path / "pyenv"), CC="no-such-compiler")
    assert "the C compiler 'no-such-compiler' was not found" in message


def test_an_installation_lets_dolfinx_be_imported_first(tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE", "bcp_dolfinx/_version.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    build = "from setuptools import build_meta as b; b.build_editable('a'); b.build_wheel('b')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    for kind in "ab":
        (wheel,) = (tmp_path / kind).glob("*.whl")
        shutil.unpack_archive(wheel, tmp_path / kind, "zip")
        assert (tmp_path / kind / "bcp_dolfinx.pth").exists()
    code = f"import site; site.addsitedir({str(tmp_path / 'b')!r}); import dolfinx, bcp_dolfinx"
    subprocess.run([sys.executable, "-c", code], check=True)
