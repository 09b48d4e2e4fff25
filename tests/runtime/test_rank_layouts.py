"""No split of the ranks, in space or in time, changes an answer."""

import pickle

import numpy as np
import pytest
from layout_runs import measure_all
from support import HELPERS, run_python

TOLERANCES = {"derivatives": 1e-7, "optimum": 1e-4}


@pytest.mark.parametrize(("ranks", "time_groups"), [(2, [1, 2]), (3, [1, 3]), (4, [2])], ids=str)
def test_layouts_agree_with_one_rank(tmp_path, ranks, time_groups):
    path = tmp_path / "figures"
    run = run_python("-m", "mpi4py", HELPERS / "layout_runs.py", path, *time_groups, ranks=ranks)
    assert run.returncode == 0, run.stderr
    serial, differences = measure_all(ranks), []
    for groups, figures in pickle.loads(path.read_bytes()).items():
        for kind, cases in serial.items():
            for case, expected in cases.items():
                for name, values in expected.items():
                    error = np.abs(figures[kind][case][name] - values).max() / np.abs(values).max()
                    if not error <= TOLERANCES[kind]:
                        differences.append(f"{groups} groups, {case}: {name} differs by {error}")
    assert not differences
