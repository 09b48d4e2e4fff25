"""Ranks lock what they write, and a row that is lost all the same is noticed."""

import errno
import fcntl
import os
from types import SimpleNamespace

import numpy as np
import pytest
from support import small_channel

from bcp_dolfinx import InputError, open_result, solve
from bcp_dolfinx.output.folder import unfinished
from bcp_dolfinx.output.rows import shared_file
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.runtime.hdf5 import locate_datasets

TWO_RANKS = SimpleNamespace(comm=SimpleNamespace(size=2))


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_write_holds_a_lock_on_all_its_pages(tmp_path, monkeypatch, has_locks):
    events, pwrite, row = [], os.pwrite, np.arange(9000.0)

    def lockf(descriptor, kind, length, first):
        events.append((kind, first, first + length))
        if not has_locks:
            raise OSError(errno.ENOSYS, "no locks here")

    monkeypatch.setattr(fcntl, "lockf", lockf)
    monkeypatch.setattr(os, "pwrite", lambda *given: events.append("write") or pwrite(*given))
    unfinished(path := tmp_path / "rows").touch()
    with shared_file(path, TWO_RANKS) as write:
        write(row, 70_000)
    assert events == [(fcntl.LOCK_EX, 2**16, 3 * 2**16), "write", (fcntl.LOCK_UN, 2**16, 3 * 2**16)]
    assert np.array_equal(np.fromfile(unfinished(path), offset=70_000), row)


def test_a_lost_write_is_noticed_and_resuming_mends_it(tmp_path):
    problem = small_channel({"equation.diffusion": 0.5, "solver.max_iterations": 1})
    state = solve(problem, output=tmp_path).values("state", 3)
    datasets = locate_datasets(tmp_path / "solution.h5")
    with (tmp_path / "solution.h5").open("r+b") as file:
        for key in ("state/3", "mesh/points"):
            file.seek(datasets[key][0] + 8 * 80)
            file.write(b"\1" * 8)
    run = SavedRun(tmp_path)
    run.row("state/2")
    for read in (lambda: run.row("state/3"), lambda: run.row("state/3", 5), lambda: run.coarse):
        with pytest.raises(InputError, match="does not match its checksum"):
            read()
    solve(problem, output=tmp_path, resume=True)
    assert open_result(tmp_path).values("state", 3) == pytest.approx(state)
