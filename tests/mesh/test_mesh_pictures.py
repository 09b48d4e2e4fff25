"""Fields from pictures."""

import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageOps

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.pictures import Picture


def sample_image(path, targets, bounds):
    return Picture(path).at(targets, bounds)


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


def pixels(path, shape):
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    centres = np.column_stack([columns, shape[0] - rows])
    return sample_image(path, centres, np.array([[0, 0], shape[::-1]])).reshape(shape)


def write_tiff(path, levels, bits, kind=1, order="<", photometric=1, deflate=False):
    """One strip, following the TIFF 6.0 specification. `kind` 2 is signed, and 3 is floating."""
    if bits in (8, 16, 32, 64):
        data = levels.astype(f"{order}{' uif'[kind]}{bits // 8}").tobytes()
    else:
        digits = (levels[:, :, None] >> np.arange(bits)[::-1]) & 1
        data = np.packbits(digits.reshape(len(levels), -1), axis=1).tobytes()
    data = zlib.compress(data) if deflate else data
    tags = {256: levels.shape[1], 257: len(levels), 258: bits, 259: 8 if deflate else 1}
    tags |= {262: photometric, 273: 8, 278: len(levels), 279: len(data), 339: kind}
    entries = b"".join(struct.pack(f"{order}HHIHH", tag, 3, 1, n, 0) for tag, n in tags.items())
    head = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HI", 42, 8 + len(data))
    path.write_bytes(head + data + struct.pack(f"{order}H", len(tags)) + entries + bytes(4))
    return path


@pytest.mark.parametrize("bits", [1, 2, 4, 6, 8, 10, 12, 14, 16, 32])
@pytest.mark.parametrize("order", "<>")
def test_every_depth_of_tiff_either_way_up(tmp_path, bits, order):
    white = 2**bits - 1
    levels = np.array([[0, white // 3, white], [white, 1, 0]])
    for deflate in (False, True):
        path = write_tiff(tmp_path / "a.tif", levels, bits, 1, order, 1, deflate)
        assert pixels(path, (2, 3)) == pytest.approx(levels / white)
        path = write_tiff(tmp_path / "a.tif", levels, bits, 1, order, 0, deflate)
        assert pixels(path, (2, 3)) == pytest.approx(1 - levels / white)


@pytest.mark.parametrize("bits", [8, 12, 16, 32])
def test_signed_levels(tmp_path, bits):
    top = 2 ** (bits - 1)
    for black in (-top, 0):
        path = write_tiff(tmp_path / "a.tif", np.array([[black, top - 1]]), bits, 2, ">")
        assert pixels(path, (1, 2)) == pytest.approx(np.array([[0, 1]]))
        assert f"from {black} to {top - 1}" in Picture(path).notices[0]


@pytest.mark.parametrize("bits", [16, 32, 64])
def test_floating_levels(tmp_path, bits):
    levels = np.array([[0, 0.25, 1]])
    path = write_tiff(tmp_path / "a.tif", levels, bits, 3, ">", photometric=0, deflate=True)
    assert pixels(path, (1, 3)) == pytest.approx(1 - levels)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("dtype", "white", "options"),
    [
        (np.uint8, 255, {}),
        (np.uint8, 255, {"compression": "tiff_lzw"}),
        (np.uint16, 65535, {"big_tiff": True}),
        (np.uint16, 65535, {"compression": "tiff_lzw", "predictor": 2}),
        (np.int32, 65535, {}),
        (np.float32, 1, {"compression": "tiff_adobe_deflate", "predictor": 3}),
    ],
)
def test_every_orientation_of_tiff(tmp_path, orientation, dtype, white, options):
    greys = np.array([[0, 51, 102], [153, 255, 204]], dtype=np.uint8)
    reference = Image.fromarray(greys)
    reference.getexif()[274] = orientation
    expected = np.asarray(ImageOps.exif_transpose(reference)) / 255
    image = Image.fromarray((greys.astype(float) * white / 255).astype(dtype))
    tags = {274: orientation, 317: options.get("predictor", 1)}
    image.save(tmp_path / "a.tif", tiffinfo=tags, **options)
    assert pixels(tmp_path / "a.tif", expected.shape) == pytest.approx(expected)
