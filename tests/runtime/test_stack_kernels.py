"""Each kernel is compiled once for each kind of machine, and never taken stale from the cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bcp_dolfinx

HELPER = """
from bcp_dolfinx.runtime.kernels import inlined
@inlined
def scaled(x):
    return {factor} * x
"""
PROGRAM = """
import sys, time
from numba.core import event
from bcp_dolfinx.runtime.kernels import kernel
from helper import scaled

@kernel
def compute(x):
    return scaled(x) + 1

class Slow(event.Listener):
    def on_start(self, _):
        print("compiled")
        time.sleep(float(sys.argv[1]))
    def on_end(self, _):
        pass

event.register("numba:compile", Slow())
print(compute(1.0))
"""


@pytest.fixture
def start(tmp_path):
    (folder := tmp_path / "first").mkdir()
    (folder / "helper.py").write_text(HELPER.format(factor=2))
    (folder / "program.py").write_text(PROGRAM)
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    common = {
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "PYTHONPATH": str(Path(bcp_dolfinx.__file__).parents[1]),
    }

    def start(copy="first", seconds=0, **variables):
        command = [sys.executable, tmp_path / copy / "program.py", str(seconds)]
        environment = inherited | common | variables
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    return start


def printed(*jobs):
    return sorted(word for job in jobs for word in job.communicate(timeout=300)[0].split())


def test_nodes_with_another_processor_take_turns_too(start):
    assert printed(start()) == ["3.0", "compiled"]
    jobs = [start(seconds=1.5, NUMBA_CPU_NAME="generic") for _ in range(2)]
    assert printed(*jobs) == ["3.0", "3.0", "compiled"]


def test_copies_share_kernels_until_they_differ_or_the_cache_is_damaged(start, tmp_path):
    assert printed(start()) == ["3.0", "compiled"]
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    assert printed(start("second")) == ["3.0"]
    (tmp_path / "second" / "helper.py").write_text(HELPER.format(factor=10))
    for file in (tmp_path / "cache").rglob("*.nbi"):
        os.truncate(file, file.stat().st_size // 2)
    assert printed(start("second"), start()) == ["11.0", "3.0", "compiled", "compiled"]


def test_kernels_are_cached_without_a_home(start, tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "folder")
    job = start(XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=nowhere, TMPDIR=str(tmp_path))
    assert printed(job) == ["3.0", "compiled"]
    assert list(tmp_path.glob("bcp_dolfinx-*/kernels/*/*.nbi"))
