"""A picture's brightness as a field."""

import io
import struct
import warnings
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import tiff

_SIGNS_OF_DAMAGE = (
    OSError,
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    SyntaxError,
    struct.error,
)


class Picture:
    """From 0 for black to 1 for white, upright in x and y, and bilinear between pixel centres."""

    def __init__(self, path: str | Path) -> None:
        from PIL import Image, UnidentifiedImageError

        self.notices: list[str] = []
        try:
            with warnings.catch_warnings(action="ignore"):
                # From bytes: given a path, Pillow maps a turned TIFF with its sides swapped.
                data = Path(path).read_bytes()
                tiff.check_length(data)
                deep = tiff.is_deep_grey(data)
                self._pixels = tiff.brightness(data, self.notices) if deep else _ordinary(data)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        except MemoryError as error:
            raise InputError(f"{path} has too many pixels for the memory: shrink it") from error
        except UnidentifiedImageError as error:
            if data.startswith(tiff.SIGNATURES):
                raise InputError(
                    f"{path} is a kind of TIFF that Pillow cannot decode: save it as grey or PNG"
                ) from error
            raise InputError(f"{path} is not a picture in a format such as PNG or JPEG") from error
        except (*_SIGNS_OF_DAMAGE, Image.DecompressionBombError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read the picture {path}: {cause}") from error
        if not ((self._pixels >= 0) & (self._pixels <= 1)).all():
            raise InputError(
                f"{path} has pixels beyond black and white, which are 0 and 1 for floating-point "
                "pictures. Rescale it, or give the values as a table of points"
            )

    def at(self, targets: Floats, bounds: Floats) -> Floats:
        """Stretched over `bounds`."""
        from scipy.ndimage import map_coordinates

        low, high = np.asarray(bounds)[:, :2]
        x, y = ((targets[:, :2] - low) / (high - low)).T
        rows, columns = (1 - y) * self._pixels.shape[0] - 0.5, x * self._pixels.shape[1] - 0.5
        return map_coordinates(self._pixels, [rows, columns], order=1, mode="nearest")


def _ordinary(data: bytes) -> Floats:
    """The pixels, top row first, laid over white."""
    from PIL import Image, ImageOps

    with Image.open(io.BytesIO(data)) as opened:
        image = ImageOps.exif_transpose(opened)
    if image.mode == "F":
        return np.asarray(image, dtype=np.float64)
    if image.mode.startswith("I"):  # Pillow's own conversion would clip 16 bits to 8
        levels = np.asarray(image)
        return np.where(levels == image.info.get("transparency"), 1, levels / 65535)
    grey, alpha = (np.asarray(band) / 255 for band in image.convert("RGBA").convert("LA").split())
    return 1 - alpha * (1 - grey)
