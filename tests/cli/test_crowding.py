"""Far more ranks than cores."""

import json
import os

import pytest
from support import CHANNEL, SMALL, run_cli, small_channel

from bcp_dolfinx import solve

pytestmark = pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity")


@pytest.fixture
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


def test_spare_ranks_sleep_and_share_the_outcome(tmp_path, one_core):
    words = [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]
    command = [CHANNEL, *words, "-o", tmp_path, "--no-plots"]
    options = {"ranks": 2, "PRTE_MCA_hwloc_default_binding_policy": "none"}
    run = run_cli(*command, **options)
    assert run.returncode == 0, run.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["ranks"] == {"space": 1, "time": 2, "idle": 1}
    assert summary["cost"]["total"] == pytest.approx(solve(small_channel()).cost)

    again = run_cli(*command, **options)
    assert (again.returncode, again.stderr.count("already holds a run")) == (2, 1)
