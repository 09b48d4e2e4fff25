"""What goes wrong on real clusters, as far as one machine can provoke it."""

import os
import resource
import subprocess
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import psutil
import pytest
from support import TESTS, run_python, small_channel

from bcp_dolfinx import solve
from bcp_dolfinx.linalg import factor
from bcp_dolfinx.mesh.distributed import dolfinx_mesh
from bcp_dolfinx.model.planning import machine
from bcp_dolfinx.runtime.launcher import start_mpi
from bcp_dolfinx.runtime.series import Pool

BROKEN_NODE = """
import os, sys
from bcp_dolfinx.runtime import starting
from bcp_dolfinx.run import main
starting._PATIENCE_SECONDS = {patience}
if int(os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]) in {ranks}:
    sys.modules["{module}"] = None
sys.exit(main(["--level", "2", "--dry-run"]))
"""


@pytest.mark.parametrize(
    ("module", "patience"), [("mpi4py", 0.1), ("petsc4py", 0.1), ("dolfinx", 60)]
)
def test_a_module_missing_on_one_node_ends_the_job(module, patience):
    code = BROKEN_NODE.format(module=module, ranks=[1], patience=patience)
    job = run_python("-c", code, ranks=2, timeout=60)
    assert job.returncode != 0
    assert job.stderr.count("could not start") == 1
    assert "error: rank 1, on " in job.stderr and module in job.stderr


def test_a_module_missing_everywhere_is_reported_once():
    job = run_python(
        "-c", BROKEN_NODE.format(module="petsc4py", ranks=[0, 1], patience=60), ranks=2
    )
    assert (job.returncode, job.stderr.count("error:")) == (1, 1)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_shell_opened_through_pmix_can_start_runs(ranks):
    code = (
        "from bcp_dolfinx.runtime.launcher import start_mpi; start_mpi(); "
        "from mpi4py import MPI; print(MPI.COMM_WORLD.allreduce(1), end='')"
    )
    job = run_python("-c", code, ranks=ranks, PMIX_NAMESPACE="slurm.pmix.7.0", PMIX_RANK="0")
    assert (job.returncode, job.stdout) == (0, str(ranks) * ranks), job.stderr


@pytest.mark.parametrize(("given", "used"), [(None, "tcp"), ("sockets", "sockets")])
def test_macos_gets_a_provider_that_can_finalise(monkeypatch, given, used):
    from mpi4py import MPI  # noqa: F401  (started before the pretence)

    monkeypatch.setattr(os, "environ", {"FI_PROVIDER": given} if given else {})
    monkeypatch.setattr(sys, "platform", "darwin")
    start_mpi()
    assert os.environ["FI_PROVIDER"] == used


def test_short_reads_and_writes_lose_nothing(monkeypatch):
    read, write = os.preadv, os.pwrite
    monkeypatch.setattr(os, "preadv", lambda fd, out, at: read(fd, [out[0].cast("B")[:37]], at))
    monkeypatch.setattr(os, "pwrite", lambda fd, data, at: write(fd, data[:41], at))
    values = np.random.default_rng(0).normal(size=(5, 7))
    series = Pool(5, 7, in_memory=0).empty()
    series.write(slice(0, 5), values)
    assert np.array_equal(series.read(slice(1, 5)), values[1:])


@pytest.mark.parametrize(
    ("variables", "megabytes"),
    [
        ({"MEM_PER_NODE": "700"}, 700),
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "6"}, 600),
        ({"MEM_PER_NODE": "0"}, None),
        ({"MEM_PER_CPU": "lots"}, None),
    ],
)
def test_slurm_limits_the_memory(monkeypatch, tmp_path, variables, megabytes):
    monkeypatch.setattr(os, "environ", {f"SLURM_{key}": text for key, text in variables.items()})
    expected = megabytes * machine.MEGABYTE if megabytes else psutil.virtual_memory().total
    assert machine.usable_memory(tmp_path) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_a_rank_can_allocate_what_its_ulimit_is_said_to_leave(kind):
    before, held = resource.getrlimit(kind), psutil.Process().memory_info()
    mapped = held.vms if kind == resource.RLIMIT_AS else max(held.data, held.rss)
    resource.setrlimit(kind, (mapped + 200 * machine.MEGABYTE, before[1]))
    try:
        room = machine.memory_of_a_rank(1) - held.rss
        np.empty(int(0.9 * room), np.uint8)
    finally:
        resource.setrlimit(kind, before)
    assert room / machine.MEGABYTE == pytest.approx(200, rel=0.1)


def test_the_slurm_script_ends_all_ranks_with_one_and_resumes(tmp_path):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/activate").write_text('srun() { echo "$@"; }\n')

    def submit():
        command = ["bash", TESTS.parent / "scripts/slurm.sbatch", "a.toml", "out"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert "--kill-on-bad-exit=1" in submit() and "--resume" not in submit()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/problem.toml").touch()
    assert "--resume" in submit()


@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc() at line 173 in file memory.c"),
        SystemError("gstrf was called with invalid arguments"),
    ],
)
def test_superlu_without_memory_is_not_called_singular(monkeypatch, error):
    monkeypatch.setattr(factor, "splu", mock.Mock(side_effect=error))
    with pytest.raises(MemoryError):
        solve(small_channel(), simulate=True)


def test_the_partitioner_takes_whatever_dolfinx_passes(monkeypatch):
    import dolfinx

    def create_mesh(comm, cells, domain, points, partitioner, **options):
        assert partitioner(comm, 2, [], [cells], "weights", ghosting=False).array.tolist() == [1]
        raise StopIteration

    monkeypatch.setattr(dolfinx.mesh, "create_mesh", create_mesh)
    with pytest.raises(StopIteration):
        dolfinx_mesh(SimpleNamespace(rank=1, size=2), np.eye(3, 2), np.array([[0, 1, 2]]))
