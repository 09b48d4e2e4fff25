"""Restart files: control-sized vectors and a JSON description, whatever the rank layout.

Format 1 is the line `bcp_dolfinx restart 1`, each vector as one row of little-endian doubles per
interval, the description, and last its length and CRC-32 as two 64-bit integers. The description
has a CRC-32 for every row.

Format 2 has flat arrays of doubles after the vectors, with their places and CRC-32 in the
description. They hold the variables of each vector, and multipliers. A file that needs none has
format 1.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.optimize.methods.interfaces import Memory
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.rows import shared_file, whole_row
from bcp_dolfinx.runtime.series import Pool, Series
from bcp_dolfinx.runtime.timeline import Timeline

if TYPE_CHECKING:  # the report reads results in a process without DOLFINx
    from bcp_dolfinx.optimize.discrete import DiscreteProblem

FORMAT = 2
_MAGIC = b"bcp_dolfinx restart "
_HEADERS = [_MAGIC + b"%d\n" % version for version in (1, 2)]
_START = len(_HEADERS[0])
_VARIABLES = "{}/variables"
_FOOTER = struct.Struct("<QQ")


class DamagedError(InputError):
    """A restart file is cut short or corrupt."""


def save(
    folder: Path, content: Mapping[str, Any], memory: Memory, discrete: "DiscreteProblem"
) -> None:
    """Write a new restart file, keeping the one before it. Collective."""
    unknowns, timeline, variables = discrete.space.unknowns, discrete.timeline, discrete.variables
    path, grid, vectors = folder / files.RESTART, discrete.grid, memory.vectors
    ranks = grid.ranks
    width = int(ranks.max(unknowns.keys.max(initial=-1))) + 1
    with ranks.watch.together(), files.writing(path):
        if ranks.is_root:
            files.unfinished(path).write_bytes(_HEADERS[bool(memory.arrays or len(variables))])

    def arrays() -> Iterator[tuple[str, Floats]]:
        yield from memory.arrays.items()
        for name, vector in vectors.items() if len(variables) else ():
            whole = whole_row(vector.extra, variables.unknowns, variables.whole_size)
            yield _VARIABLES.format(name), whole

    checksums, places = np.zeros((len(vectors), timeline.interval_count)), {}
    with shared_file(path, ranks) as write:
        for index, vector in enumerate(vectors.values() if width else ()):
            for local, interval in enumerate(timeline.intervals):
                row = whole_row(vector.row(local), unknowns, width).astype("<f8", copy=False)
                if interval % grid.space.size == grid.space.rank:
                    position = index * timeline.interval_count + interval
                    write(row, _START + position * row.nbytes)
                    checksums[index, interval] = zlib.crc32(row.data)
        offset = _START + 8 * width * checksums.size
        for name, values in arrays():
            array = np.ascontiguousarray(values, "<f8")
            if ranks.is_root and array.size:
                write(array, offset)
            places[name], offset = (
                (offset, array.size, zlib.crc32(array.data)),
                offset + array.nbytes,
            )
    rows = dict(zip(vectors, ranks.sum(checksums).astype(int).tolist(), strict=True))

    layout = {"width": width, "checksums": rows} | ({"arrays": places} if places else {})
    with ranks.watch.together(), files.writing(path):
        if ranks.is_root:
            _finish(path, json.dumps({**content, **layout}).encode())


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
        row = np.fromfile(self.path, "<f8", width, offset=_START + 8 * width * position)
        if zlib.crc32(row.data) != checksums[interval]:
            raise DamagedError(f"{self.path} is damaged")
        return row

    def vector(self, name: str, pool: Pool, unknowns: Unknowns, timeline: Timeline) -> Series:
        vector = pool.empty()
        for local, interval in enumerate(timeline.intervals):
            vector.write(slice(local, local + 1), self.row(name, interval)[unknowns.keys])
        return vector

    def array(self, name: str) -> Floats:
        offset, size, checksum = self.content["arrays"][name]
        values = np.fromfile(self.path, "<f8", size, offset=offset)
        if len(values) != size or zlib.crc32(values.data) != checksum:
            raise DamagedError(f"{self.path} is damaged")
        return values

    def control(self, name: str, discrete: "DiscreteProblem") -> Series:
        """A vector with its variables, as the optimiser had them."""
        layout = discrete.objective.pool, discrete.space.unknowns, discrete.timeline
        vector, variables = self.vector(name, *layout), discrete.variables
        if len(variables):
            vector.extra[:] = self.array(_VARIABLES.format(name))[variables.unknowns.keys]
        return vector

    def physical_control(self, discrete: "DiscreteProblem") -> Series:
        """The last control, with its variables filtered and sharpened as they were. Collective."""
        control, variables = self.control("control", discrete), discrete.variables
        own, variables.stage = variables.stage, self.content["search"].get("stage")
        control.extra[:], variables.stage = variables.physical(control.extra).values, own
        return control

    def memory(self, discrete: "DiscreteProblem") -> Memory:
        """What the search saved."""
        own = set(map(_VARIABLES.format, self.names))
        arrays = {n: self.array(n) for n in self.content.get("arrays", ()) if n not in own}
        vectors = {name: self.control(name, discrete) for name in self.names}
        return Memory(self.content["search"], vectors, arrays)

    def _check_format(self, header: bytes) -> None:
        version = header.removeprefix(_MAGIC).strip()
        if header.startswith(_MAGIC) and version.isdigit() and int(version) > FORMAT:
            raise InputError(f"{self.path} has format {int(version)}: upgrade bcp_dolfinx")
        if header not in _HEADERS:
            raise DamagedError(f"{self.path} is cut short or damaged")
