"""Restart files: control-sized vectors and a JSON description, whatever the rank layout.

Format 1 is the line `bcp_dolfinx restart 1`, each vector as one row of little-endian doubles per
interval, the description, and last its length and CRC-32 as two 64-bit integers. The description
has a CRC-32 for every row.
"""

import json
import os
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.rows import shared_file, whole_row
from bcp_dolfinx.runtime.series import Pool, Series
from bcp_dolfinx.runtime.timeline import Timeline

FORMAT = 1
_MAGIC = b"bcp_dolfinx restart "
_HEADER = _MAGIC + b"%d\n" % FORMAT
_FOOTER = struct.Struct("<QQ")


class DamagedError(InputError):
    """A restart file is cut short or corrupt."""


def save(
    folder: Path,
    content: Mapping[str, Any],
    vectors: Mapping[str, Series],
    unknowns: Unknowns,
    timeline: Timeline,
) -> None:
    """Write a new restart file, keeping the one before it. Collective."""
    path, grid = folder / files.RESTART, unknowns.grid
    ranks = grid.ranks
    width = int(ranks.max(unknowns.keys.max(initial=-1))) + 1
    with ranks.watch.together(), files.writing(path):
        if ranks.is_root:
            files.unfinished(path).write_bytes(_HEADER)

    checksums = np.zeros((len(vectors), timeline.interval_count))
    with shared_file(path, ranks) as write:
        for index, vector in enumerate(vectors.values()):
            for local, interval in enumerate(timeline.intervals):
                row = whole_row(vector.row(local), unknowns, width).astype("<f8", copy=False)
                if interval % grid.space.size == grid.space.rank:
                    position = index * timeline.interval_count + interval
                    write(row, len(_HEADER) + position * row.nbytes)
                    checksums[index, interval] = zlib.crc32(row.data)
    rows = dict(zip(vectors, ranks.sum(checksums).astype(int).tolist(), strict=True))

    with ranks.watch.together(), files.writing(path):
        if ranks.is_root:
            _finish(path, json.dumps({**content, "width": width, "checksums": rows}).encode())


def _finish(path: Path, description: bytes) -> None:
    with files.unfinished(path).open("ab") as file:
        file.write(description + _FOOTER.pack(len(description), zlib.crc32(description)))
        file.flush()
        os.fsync(file.fileno())
    if path.exists():
        path.replace(path.with_name(files.PREVIOUS_RESTART))
    files.unfinished(path).replace(path)


class Restart:
    """An open restart file. Each row is checked as it is read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                self._check_format(file.readline(64))
                end = file.seek(-_FOOTER.size, os.SEEK_END)
                length, checksum = _FOOTER.unpack(file.read())
                file.seek(end - min(length, end, 2**30))
                description = file.read(min(length, end, 2**30))
        except OSError as error:
            raise DamagedError(f"{path} cannot be read: {error.strerror}") from error
        if not description or len(description) != length or zlib.crc32(description) != checksum:
            raise DamagedError(f"{path} is cut short or damaged")
        self.content: dict[str, Any] = json.loads(description)
        self._checksums: dict[str, list[int]] = self.content["checksums"]

    @property
    def names(self) -> list[str]:
        return list(self._checksums)

    def row(self, name: str, interval: int) -> Floats:
        checksums, width = self._checksums[name], self.content["width"]
        position = self.names.index(name) * len(checksums) + interval
        row = np.fromfile(self.path, "<f8", width, offset=len(_HEADER) + 8 * width * position)
        if zlib.crc32(row.data) != checksums[interval]:
            raise DamagedError(f"{self.path} is damaged")
        return row

    def vector(self, name: str, pool: Pool, unknowns: Unknowns, timeline: Timeline) -> Series:
        vector = pool.empty()
        for local, interval in enumerate(timeline.intervals):
            vector.write(slice(local, local + 1), self.row(name, interval)[unknowns.keys])
        return vector

    def _check_format(self, header: bytes) -> None:
        version = header.removeprefix(_MAGIC).strip()
        if header.startswith(_MAGIC) and version.isdigit() and int(version) > FORMAT:
            raise InputError(f"{self.path} has format {int(version)}: upgrade bcp_dolfinx")
        if header != _HEADER:
            raise DamagedError(f"{self.path} is cut short or damaged")
