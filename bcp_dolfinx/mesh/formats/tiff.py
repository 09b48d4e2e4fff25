"""Grey TIFF pictures of any depth.

Pillow opens only some of them, and then ignores their depth, their sign and white-is-zero.
"""

import io
import struct
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

# Tags of TIFF, and some of their values.
_WIDTH, _HEIGHT, _BITS, _COMPRESSION, _PHOTOMETRIC = 256, 257, 258, 259, 262
_ORIENTATION, _SAMPLES, _PREDICTOR, _TILE_WIDTH, _FORMAT = 274, 277, 317, 322, 339
_WHITE_IS_ZERO, _BLACK_IS_ZERO = 0, 1
_UNSIGNED, _SIGNED, _FLOAT = 1, 2, 3


def check_length(data: bytes) -> None:
    """Pillow would fill in missing rows with black."""
    tags = _tags(data)
    bits = tags.get(_WIDTH, 0) * tags.get(_HEIGHT, 0) * tags.get(_BITS, 1)
    if tags.get(_COMPRESSION, 1) == 1 and bits > 8 * len(data):
        raise ValueError("the file is too short for the size that it states")


def is_deep_grey(data: bytes) -> bool:
    tags = _tags(data)
    grey = tags.get(_SAMPLES, 1) == 1 and tags.get(_PHOTOMETRIC) in (_WHITE_IS_ZERO, _BLACK_IS_ZERO)
    return grey and (tags.get(_BITS, 1) not in (1, 2, 4, 8) or tags.get(_FORMAT) == _SIGNED)


def brightness(data: bytes, notices: list[str]) -> Floats:
    """Top row first, from 0 for black to 1 for white."""
    tags = _tags(data)
    levels, bits, kind = _levels(data, tags), tags[_BITS], tags.get(_FORMAT, _UNSIGNED)
    black, white = 0, 2**bits - 1
    if kind == _FLOAT:
        white = 1
    elif bits == 32 and levels.min() >= 0 and levels.max() <= 65535:
        white = 65535  # how Pillow saves a picture of 16 bits
    elif kind == _SIGNED:
        black, white = -(2 ** (bits - 1)) if levels.min() < 0 else 0, 2 ** (bits - 1) - 1
        notices.append(f"the picture's levels are signed, and are read from {black} to {white}.")
    pixels = (levels.astype(np.float64) - black) / (white - black)
    return 1 - pixels if tags.get(_PHOTOMETRIC) == _WHITE_IS_ZERO else pixels


def _entries(data: bytes) -> dict[int, tuple[str, int]]:
    """For each tag of the first picture that is one integer, its struct format and its offset."""
    if not data.startswith(SIGNATURES):
        return {}
    order, big = "<" if data[:2] == b"II" else ">", b"+" in data[:4]
    word, size = (order + "Q", 8) if big else (order + "I", 4)
    (start,) = struct.unpack_from(word, data, size)
    (count,) = struct.unpack_from(word if big else order + "H", data, start)
    entries = {}
    for index in range(count):
        offset = start + (8 if big else 2) + index * (4 + 2 * size)
        tag, kind, length = struct.unpack_from(f"{order}HH{word[1]}", data, offset)
        if length == 1 and kind in (3, 4, 16):
            entries[tag] = order + {3: "H", 4: "I", 16: "Q"}[kind], offset + 4 + size
    return entries


def _tags(data: bytes) -> dict[int, int]:
    return {tag: struct.unpack_from(f, data, at)[0] for tag, (f, at) in _entries(data).items()}


def _levels(data: bytes, tags: dict[int, int]) -> np.ndarray:
    """Pillow decompresses the picture as if each byte were a pixel, and they are joined here."""
    from PIL import Image

    bits, width, kind = tags.get(_BITS, 1), tags[_WIDTH], tags.get(_FORMAT, _UNSIGNED)
    tile, predictor = tags.get(_TILE_WIDTH, width), tags.get(_PREDICTOR, 1)
    if bits > 64 or kind not in (_UNSIGNED, _SIGNED, _FLOAT):
        raise InputError("its pixels are not real numbers of up to 64 bits: save it as PNG")
    tile_bytes, tiles = -(-tile * bits // 8), -(-width // tile)
    changes = {_WIDTH: tile_bytes * tiles, _TILE_WIDTH: tile_bytes, _BITS: 8, _FORMAT: _UNSIGNED}
    changes |= {_PHOTOMETRIC: _BLACK_IS_ZERO, _ORIENTATION: 1, _PREDICTOR: 1}
    plain, order = bytearray(data), "<" if data[:2] == b"II" else ">"
    for tag, (_, offset) in _entries(data).items():
        if tag in changes:  # as a long integer, which the wider rows may need
            struct.pack_into(order + "H", plain, offset - (10 if b"+" in data[:4] else 6), 4)
            struct.pack_into(order + "I", plain, offset, changes[tag])
    with Image.open(io.BytesIO(plain)) as image:
        rows: Any = np.asarray(image).reshape(-1, tile_bytes)

    if predictor == 3:  # differences of bytes, with the most significant of all pixels first
        rows = rows.cumsum(axis=1, dtype=np.uint8).reshape(len(rows), -1, tile).swapaxes(1, 2)
        rows, order = rows.reshape(len(rows), -1), ">"
    if bits in (8, 16, 32, 64):
        size = bits // 8
        rows = np.ascontiguousarray(rows).view(f"{order}u{size}").astype(f"u{size}")
        rows = rows.cumsum(axis=1, dtype=rows.dtype) if predictor == 2 else rows
        levels = rows.view(f"{' uif'[kind]}{size}")
    elif kind == _FLOAT or predictor != 1:
        raise InputError(f"this coding of {bits} bits is not supported: save it with 16 or 32")
    else:
        if bits % 8 == 0 and order == "<":
            rows = rows.reshape(len(rows), tile, -1)[:, :, ::-1].reshape(len(rows), -1)
        digits = np.unpackbits(rows, axis=1)[:, : tile * bits].reshape(len(rows), tile, bits)
        levels = np.zeros(digits.shape[:2], dtype=np.int64)
        for digit in np.moveaxis(digits, 2, 0):
            levels = 2 * levels + digit
        levels -= (kind == _SIGNED) * 2**bits * digits[:, :, 0].astype(np.int64)
    return _upright(levels.reshape(-1, tile * tiles)[:, :width], tags.get(_ORIENTATION, 1))


def _upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    pixels = pixels.T if orientation in (5, 6, 7, 8) else pixels
    pixels = pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
    return pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels
