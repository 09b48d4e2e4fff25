"""Interpolation between meshes, and fields from pictures and point data."""

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import grid, scattered, with_z
from PIL import Image
from scipy.interpolate import LinearNDInterpolator
from scipy.sparse import csr_array

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.locate import locate
from bcp_dolfinx.meshing.sampling import sample_file, sample_image

quick = settings(derandomize=True, deadline=None, max_examples=20)


def interpolation_matrix(points, cells, targets):
    cell, weights, distance = locate(points, cells, targets)
    entries = weights.ravel(), cells[cell].ravel(), np.arange(len(targets) + 1) * cells.shape[1]
    return csr_array(entries, shape=(len(targets), len(points))), distance


@quick
@given(st.sampled_from([2, 3]), st.integers(0, 10**6), st.floats(-9, 9))
def test_interpolation_agrees_with_scipy_at_any_scale(dimension, seed, exponent):
    mesh, rng, scale = scattered(dimension, seed), np.random.default_rng(seed + 1), 10**exponent
    values, targets = rng.random(len(mesh.points)), rng.random((100, dimension))
    expected = LinearNDInterpolator(mesh.points, values)(targets)
    matrix, distance = interpolation_matrix(scale * mesh.points, mesh.cells, scale * targets)
    inside = np.isfinite(expected)
    assert np.array_equal(distance == 0, inside)
    assert (matrix @ values)[inside] == pytest.approx(expected[inside])


@pytest.mark.parametrize("dimension", [2, 3])
def test_every_target_finds_its_nearest_point_in_a_strongly_graded_mesh(dimension):
    mesh = grid(dimension, 8)
    points = (mesh.points / mesh.bounds[1]) ** 8
    targets = np.random.default_rng(0).uniform(-1.05, 1.05, (5000, dimension)) ** 7
    targets[: len(points)] = points
    matrix, distance = interpolation_matrix(points, mesh.cells, targets)
    assert np.allclose(matrix @ points, targets.clip(0, 1), rtol=0, atol=1e-7)
    assert matrix.data.min() > -1e-9
    assert np.allclose(matrix.sum(axis=1), 1)
    assert not distance[: len(points)].any()


def test_distance_is_measured_in_cells():
    mesh = grid(2, 1)
    _, distance = interpolation_matrix(mesh.points, mesh.cells, np.array([[1, -2.0], [5, 5]]))
    assert distance == pytest.approx(np.array([2, 5]) / np.sqrt(5))


def test_no_targets():
    mesh = grid(2)
    assert interpolation_matrix(mesh.points, mesh.cells, np.empty((0, 2)))[0].shape == (0, 9)


@pytest.fixture
def measured(tmp_path):
    mesh = grid(2, 10)
    x, y = mesh.points.T
    data = {"c": x + 3 * y, "flow": with_z(mesh.points), "gappy": np.where(x > 1, np.nan, 1)}
    meshio.write_points_cells(
        tmp_path / "data.vtu", with_z(mesh.points), [("triangle", mesh.cells)], point_data=data
    )
    return tmp_path / "data.vtu"


def test_point_data_is_interpolated_and_reaches_a_little_outside(measured):
    targets = np.array([[0.33, 0.71], [2.01, 0.5]])
    assert sample_file(measured, "c", targets) == pytest.approx([2.46, 3.5])
    assert sample_file(measured, "gappy", targets[:1]) == pytest.approx([1])


@pytest.mark.parametrize(
    ("name", "target", "message"),
    [
        ("heat", [1, 1], "no point data 'heat'.*c, flow, gappy"),
        ("flow", [1, 1], "not a scalar"),
        ("gappy", [1.5, 1], r"not finite at \(1.5, 1\)"),
        ("c", [2.5, 1], r"does not cover the domain: \(2.5, 1\) is 0.5 outside"),
        ("c", [1, 1, 1], "2D mesh"),
    ],
)
def test_unusable_point_data_is_explained(measured, name, target, message):
    with pytest.raises(InputError, match=message):
        sample_file(measured, name, np.array([target], dtype=float))


GREYS = np.array([[0, 51], [102, 255]], dtype=np.uint8)
BOUNDS = np.array([[1, 0], [5, 2]])
CORNERS = np.array([[1.0, 2], [5, 2], [1, 0], [5, 0]])  # in the order of the pixels


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA", "LA", "CMYK", "I;16", "F"])
def test_a_picture_stands_upright_in_every_mode(tmp_path, mode):
    deep = {"I;16": GREYS.astype(np.uint16) * 257, "F": GREYS.astype(np.float32) / 255}
    image = Image.fromarray(deep[mode]) if mode in deep else Image.fromarray(GREYS).convert(mode)
    path = tmp_path / ("a.tif" if mode in ("CMYK", "F") else "a.png")
    image.save(path)
    targets = np.vstack([CORNERS, [3, 1], [2.5, 1.5]])
    assert sample_image(path, targets, BOUNDS) == pytest.approx([0, 0.2, 0.4, 1, 0.4, 0.05])


def test_a_picture_is_constant_along_z(tmp_path):
    Image.fromarray(GREYS).save(tmp_path / "a.png")
    targets, bounds = np.array([[5.0, 2, 0], [5, 2, 7]]), np.array([[1, 0, 0], [5, 2, 7]])
    assert sample_image(tmp_path / "a.png", targets, bounds) == pytest.approx([0.2, 0.2])


def test_transparency_shows_white(tmp_path):
    Image.fromarray(np.dstack([0 * GREYS] * 3 + [GREYS])).save(tmp_path / "a.png")
    Image.fromarray(GREYS).convert("P").save(tmp_path / "b.png", transparency=0)
    assert sample_image(tmp_path / "a.png", CORNERS, BOUNDS) == pytest.approx([1, 0.8, 0.6, 0])
    assert sample_image(tmp_path / "b.png", CORNERS, BOUNDS) == pytest.approx([1, 0.2, 0.4, 1])


def test_a_photograph_is_turned_as_its_camera_says(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6  # to be shown a quarter turn clockwise
    Image.fromarray(np.rot90(GREYS)).save(tmp_path / "a.png", exif=exif)
    assert sample_image(tmp_path / "a.png", CORNERS, BOUNDS) == pytest.approx([0, 0.2, 0.4, 1])


def test_unusable_pictures_are_explained(tmp_path):
    Image.effect_noise((64, 64), 50).save(tmp_path / "cut.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "cut.png").read_bytes()[:900])
    (tmp_path / "a.svg").write_text("<svg/>")
    Image.fromarray(GREYS.astype(np.float32)).save(tmp_path / "a.tif")
    messages = {"cut.png": "truncated", "a.svg": "not a picture", "gone.png": "No such file"}
    for name, message in (messages | {"a.tif": "beyond black and white"}).items():
        with pytest.raises(InputError, match=message):
            sample_image(tmp_path / name, CORNERS, BOUNDS)
