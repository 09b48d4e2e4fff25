"""A damaged mesh file gives an InputError: no other exception, no warning, nothing printed."""

from contextlib import suppress

import meshio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import grid, side, with_z
from msh_writer import FLAVOURS, LINE, TRIANGLE, write_msh

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.read import read_mesh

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


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    place=st.floats(0, 1),
    removed=st.integers(0, 8),
    added=st.binary(max_size=8) | st.text("0123456789 -.e\n", max_size=12).map(str.encode),
)
def test_a_corrupted_file_is_refused_or_is_still_a_mesh(sample, place, removed, added):
    path, data = sample
    start = int(place * len(data))
    path.write_bytes(data[:start] + added + data[start + removed :])
    with suppress(InputError):
        assert read_mesh(path).cell_measures().min() > 0


@pytest.mark.parametrize(
    ("name", "message"),
    [("gone.msh", "No such file"), ("a.stl", r"\.msh, \.xdmf"), ("folder.vtu", "directory")],
)
def test_a_wrong_path_is_explained(tmp_path, name, message):
    (tmp_path / "folder.vtu").mkdir()
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)
