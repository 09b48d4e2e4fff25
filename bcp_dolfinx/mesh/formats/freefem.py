"""FreeFEM's own .msh format: three counts, then vertices, cells and facets, each with a label."""

import re
from pathlib import Path

import numpy as np

from bcp_dolfinx.mesh.formats.contents import (
    GROUP,
    Block,
    Contents,
    as_indices,
    decode,
    parse_numbers,
)
from bcp_dolfinx.mesh.shapes import SIMPLICES


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return bool(re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]", start))


def read(path: Path) -> Contents:
    numbers = parse_numbers(decode(path.read_bytes()))
    counts = as_indices(numbers[:3]).tolist()
    for dimension in (2, 3):
        widths = [dimension + 1, dimension + 2, dimension + 1]
        ends = np.cumsum([3, *(count * width for count, width in zip(counts, widths, strict=True))])
        if ends[-1] == len(numbers):
            break
    else:
        raise ValueError("it looks like a FreeFEM mesh, but its length does not match its counts")
    vertices, cells, facets = (
        numbers[ends[i] : ends[i + 1]].reshape(-1, width) for i, width in enumerate(widths)
    )
    blocks = [
        Block(SIMPLICES[rows.shape[1] - 2], rows[:, :-1] - 1, {GROUP: rows[:, -1]})
        for rows in map(as_indices, (cells, facets))
    ]
    return Contents(vertices[:, :-1], blocks)
