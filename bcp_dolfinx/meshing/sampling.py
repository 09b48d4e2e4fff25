"""Fields given as data: a picture, or point data on another mesh."""

import warnings
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.locate import Location, locate
from bcp_dolfinx.meshing.read import read_point_data
from bcp_dolfinx.meshing.simplex import show_point

# Two meshes of one curved domain differ at the boundary, by an amount that the coarser one sets.
# So a target may miss the data's mesh by a part of the nearest cell, or of the mesh's least width.
_CELL_MARGIN = 0.25
_WIDTH_MARGIN = 0.02


def sample_image(path: str | Path, targets: Floats, bounds: Floats) -> Floats:
    """The brightness, from 0 for black to 1 for white, of a picture stretched over `bounds`.

    The picture stands upright in x and y, and is bilinear between the centres of its pixels.
    """
    from scipy.ndimage import map_coordinates

    pixels = _brightness(path)
    low, high = np.asarray(bounds)[:, :2]
    x, y = ((targets[:, :2] - low) / (high - low)).T
    rows, columns = (1 - y) * pixels.shape[0] - 0.5, x * pixels.shape[1] - 0.5
    return map_coordinates(pixels, [rows, columns], order=1, mode="nearest")


def sample_file(path: str | Path, name: str, targets: Floats) -> Floats:
    """The named scalar point data of a mesh file, interpolated linearly."""
    mesh, values = read_point_data(path, name)
    cell, weights, _ = locate_covered(mesh.points, mesh.cells, targets, str(path))
    sampled = np.vecdot(weights, np.where(weights == 0, 0, values[mesh.cells[cell]]))
    if not np.isfinite(sampled).all():
        place = show_point(targets[~np.isfinite(sampled)][0])
        raise InputError(f"{path}: {name!r} is missing or not finite at {place}")
    return sampled


def locate_covered(points: Floats, cells: Indices, targets: Floats, source: str) -> Location:
    """Locate targets in the mesh of some data, which must cover them but for a margin."""
    dimension = points.shape[1]
    if targets.shape[1] < dimension or targets[:, dimension:].any():
        raise InputError(f"{source} has a {dimension}D mesh, but the problem is not {dimension}D")
    targets = targets[:, :dimension]
    found = locate(points, cells, targets)
    outside = np.flatnonzero(found.distance > _CELL_MARGIN)
    nearest = np.einsum("ki,kij->kj", found.weights[outside], points[cells[found.cell[outside]]])
    gaps = np.linalg.norm(targets[outside] - nearest, axis=1)
    if (gaps > _WIDTH_MARGIN * np.ptp(points, axis=0).min()).any():
        raise InputError(
            f"{source} does not cover the domain: {show_point(targets[outside[gaps.argmax()]])} is "
            f"{gaps.max():g} outside its mesh, which reaches from {show_point(points.min(axis=0))} "
            f"to {show_point(points.max(axis=0))}"
        )
    return found


def _brightness(path: str | Path) -> Floats:
    """The pixels, top row first, laid over white."""
    from PIL import Image, ImageOps, UnidentifiedImageError

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as opened:
            image = ImageOps.exif_transpose(opened)
            if image.mode == "F":
                pixels = np.asarray(image, dtype=np.float64)
            elif image.mode.startswith("I"):  # Pillow's own conversion would clip 16 bits to 8
                levels = np.asarray(image)
                pixels = np.where(levels == image.info.get("transparency"), 1, levels / 65535)
            else:
                grey, alpha = (
                    np.asarray(b) / 255 for b in image.convert("RGBA").convert("LA").split()
                )
                pixels = 1 - alpha * (1 - grey)
    except UnidentifiedImageError as error:
        raise InputError(f"{path} is not a picture in a format such as PNG or JPEG") from error
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the picture {path}: {cause}") from error
    if not ((pixels >= 0) & (pixels <= 1)).all():
        raise InputError(
            f"{path} has pixels beyond black and white, which are 0 and 1 for floating-point "
            "pictures, and 0 and 65535 for 32-bit integers"
        )
    return pixels
