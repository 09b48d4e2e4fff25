"""A damaged mesh file gives an InputError: no other exception, no warning, nothing printed."""

import json
import subprocess
import sys
from pathlib import Path

import meshio
import pytest
from mesh_samples import grid, side, with_z
from msh_writer import FLAVOURS, LINE, TRIANGLE, write_msh

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.read import read_mesh

SCRIPT = Path(__file__).parents[1] / "helpers" / "fuzz_files.py"

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module", params=[*FLAVOURS, "a.vtu", "a.xdmf"], ids=str)
def sample(request, tmp_path_factory):
    """A path, and the sound contents for it."""
    mesh, folder = grid(2), tmp_path_factory.mktemp("damaged")
    if request.param in FLAVOURS:
        entities = [(LINE, side(mesh, "top"), [1]), (TRIANGLE, mesh.cells, [2])]
        path = write_msh(folder / "a.msh", mesh.points, entities, [(1, 1, "lid")], request.param)
    else:
        path = folder / request.param
        options = {"data_format": "XML"} if path.suffix == ".xdmf" else {}
        cells = [("line", side(mesh, "top")), ("triangle", mesh.cells)]
        meshio.write_points_cells(path, with_z(mesh.points), cells, **options)
    return path, path.read_bytes().rstrip()


def test_a_truncated_file_is_refused_quietly(sample, capfd):
    path, data = sample
    for length in range(0, len(data), 7):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=path.name):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_fuzzed_files_are_refused_or_read_within_caps_on_time_and_memory():
    job = subprocess.run(
        [sys.executable, SCRIPT, "120"], capture_output=True, text=True, check=False
    )
    assert job.returncode == 0, job.stderr
    outcomes = json.loads(job.stdout)
    assert all(read > 0 and refused > 0 for read, refused in outcomes.values()), outcomes


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gone.msh", "No such file"),
        ("a.stl", r"\.msh, \.xdmf.*mesh it first"),
        ("folder.vtu", "directory"),
    ],
)
def test_a_wrong_path_is_explained(tmp_path, name, message):
    (tmp_path / "folder.vtu").mkdir()
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)
