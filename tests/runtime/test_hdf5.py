"""HDF5 files that are filled and read by byte offset."""

import os
import subprocess
import sys

import numpy as np
import pytest

from bcp_dolfinx.errors import InputError, OutputError
from bcp_dolfinx.runtime import hdf5


def test_what_is_written_at_the_offsets_is_what_hdf5_reads(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "résultat 1.h5"
    arrays = {f"state/{step}": rng.random((5, 3)) for step in range(300)}
    arrays |= {"cells": np.arange(6, dtype="<i4"), "time": np.array(0.5), "none": np.empty((0, 3))}
    shapes = {name: (array.shape, array.dtype.str) for name, array in arrays.items()}
    offsets = hdf5.allocate(path, shapes)
    with path.open("r+b") as file:
        for name, array in arrays.items():
            os.pwrite(file.fileno(), array.tobytes(), offsets[name])
    np.testing.assert_equal(hdf5.read_datasets(path, arrays), arrays)
    assert hdf5.locate_datasets(path) == {name: (offsets[name], *shapes[name]) for name in arrays}
    assert "h5py" not in sys.modules


def test_damaged_and_missing_data_are_explained(tmp_path):
    path = tmp_path / "a.h5"
    with pytest.raises(InputError, match="No such file"):
        hdf5.locate_datasets(path)
    hdf5.allocate(path, {"x": ((1000,), "<f8")})
    with pytest.raises(InputError, match="no dataset 'y'"):
        hdf5.read_datasets(path, ["y"])
    os.truncate(path, path.stat().st_size - 8)
    with pytest.raises(InputError, match="truncated"):
        hdf5.locate_datasets(path)


def test_compressed_data_can_be_read_but_has_no_offset(tmp_path):
    path = tmp_path / "a.h5"
    script = (
        "import h5py, sys\n"
        "with h5py.File(sys.argv[1], 'w') as file:\n"
        "    file.create_dataset('x', data=[1, 2], compression='gzip')"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
    assert hdf5.read_datasets(path, ["x"])["x"].tolist() == [1, 2]
    with pytest.raises(InputError, match="contiguous"):
        hdf5.locate_datasets(path)


def test_a_failure_to_write_gives_its_cause(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, os.strerror(28))

    with pytest.raises(OutputError, match=r"No such file or directory$"):
        hdf5.allocate(tmp_path / "gone" / "a.h5", {"x": ((10,), "<f8")})
    monkeypatch.setattr(os, "posix_fallocate", full_disk, raising=False)
    with pytest.raises(OutputError, match="No space left"):
        hdf5.allocate(tmp_path / "a.h5", {"x": ((10,), "<f8")})
