"""Compiling survives crowds, killed jobs, damaged caches and read-only folders."""

import errno
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

from mpi4py import MPI

import pytest
import ufl
from dolfinx import fem, mesh

from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.runtime.cache import cache_folder
from bcp_dolfinx.runtime.jit import compile_form

COMPILER = os.environ.get("CC") or sysconfig.get_config_var("CC")

INTEGRATE_X = """
from bcp_dolfinx.runtime.imports import require_dolfinx
from bcp_dolfinx.runtime.jit import compile_form
require_dolfinx()
from mpi4py import MPI
import dolfinx, ufl
square = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
{before}
form = compile_form(ufl.SpatialCoordinate(square)[0] * ufl.dx)
{after}
total = square.comm.allreduce(dolfinx.fem.assemble_scalar(form))
if square.comm.rank == 0:
    print(total)
"""


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    cache_folder.cache_clear()
    yield
    cache_folder.cache_clear()


@pytest.fixture
def unusable_home(tmp_path, monkeypatch):
    """A home folder below a file, which not even root can write to."""
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "file" / "home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)


def start_job(*launcher, before="", after="", **variables):
    code = INTEGRATE_X.format(before=before, after=after)
    command = [*launcher, sys.executable, "-c", code]
    return subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE)


def assert_succeeds(job):
    try:
        output, _ = job.communicate(timeout=300)
    finally:
        job.terminate()
    assert job.returncode == 0
    assert float(output) == pytest.approx(0.5)


def wrap_compiler(folder, first):
    """A compiler that runs the shell command `first` whenever it compiles a source file."""
    wrapper = folder / "cc"
    wrapper.write_text(f'#!/bin/sh\ncase " $* " in *" -c "*) {first};; esac\n{COMPILER} "$@"\n')
    wrapper.chmod(0o755)
    return str(wrapper)


def area_form():
    return 1 * ufl.dx(mesh.create_unit_square(MPI.COMM_SELF, 2, 2))


def test_simultaneous_jobs_compile_once(tmp_path):
    log = tmp_path / "log"
    compiler = wrap_compiler(tmp_path, f"echo compiled >> '{log}'; sleep 1")
    for job in [start_job(CC=compiler) for _ in range(3)]:
        assert_succeeds(job)
    assert log.read_text() == "compiled\n"


def test_ranks_need_not_compile_together():
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    job = start_job(
        *(shutil.which("mpirun", path=search_path), "-n", "2"),
        before="if square.comm.rank == 0: square.comm.recv(source=1)",
        after="if square.comm.rank == 1: square.comm.send(None, dest=0)",
    )
    assert_succeeds(job)


def test_job_killed_while_compiling_does_not_block_the_next(tmp_path):
    killed = start_job(CC=wrap_compiler(tmp_path, "kill -KILL $PPID; exit 1"))
    killed.communicate(timeout=300)
    assert killed.returncode == -signal.SIGKILL
    assert list(cache_folder().rglob("*.c")), "FFCx's lock file should have been left behind"
    assert_succeeds(start_job())


def test_damaged_cache_is_rebuilt():
    assert_succeeds(start_job())
    (module,) = cache_folder().rglob("*.so")
    os.truncate(module, module.stat().st_size // 2)
    assert_succeeds(start_job())
    (marker,) = cache_folder().rglob("*.cached")
    marker.unlink()
    assert_succeeds(start_job())


def test_missing_compiler_is_explained_and_a_warm_cache_needs_none(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(SolverError, match="needs a C compiler, and 'no-such-compiler'"):
        compile_form(area_form())
    monkeypatch.setenv("CC", COMPILER)
    compile_form(area_form())
    monkeypatch.setenv("CC", "no-such-compiler")
    assert fem.assemble_scalar(compile_form(area_form())) == pytest.approx(1)


def test_failing_compiler_is_explained(monkeypatch):
    monkeypatch.setenv("CC", "false")
    with pytest.raises(SolverError, match="'false' could not build a form"):
        compile_form(area_form())


def test_file_system_without_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert fem.assemble_scalar(compile_form(area_form())) == pytest.approx(1)


def test_forms_compile_without_a_home(unusable_home, tmp_path):
    assert_succeeds(start_job())
    assert list(tmp_path.rglob("*.so"))


def test_folder_that_others_can_write_is_not_used(unusable_home, tmp_path):
    shared = cache_folder()
    shared.chmod(0o777)
    cache_folder.cache_clear()
    assert cache_folder() != shared
    assert cache_folder().stat().st_mode & 0o022 == 0
