"""Where the fields of a finished run are: in its folder, or spread over the ranks' memory."""

import hashlib
import json
import tomllib
import zlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.refine import order_for_cutting
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.catalogue import Catalogue
from bcp_dolfinx.problem.vocabulary import STATE
from bcp_dolfinx.runtime import hdf5

if TYPE_CHECKING:  # the report reads results in a process without MPI
    from mpi4py import MPI

    from bcp_dolfinx.mesh.partition import MeshPart
    from bcp_dolfinx.output.restart import Restart

FORMAT = 3
POINTS, CELLS, TWINS = "mesh/points", "mesh/cells", "mesh/twins"
AMPLITUDES = "amplitudes"
CHECKSUMS = "checksums"
"""A row for each other dataset: its `name_digest` and its CRC-32. Format 1 has none."""
_CHUNK = 1 << 18


def name_digest(key: str) -> int:
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:7])


class Fields(Protocol):
    catalogue: Catalogue

    @property
    def points(self) -> Floats: ...
    @property
    def cells(self) -> Indices: ...
    @property
    def coarse(self) -> tuple[Floats, Indices]:
        """The points and the cells of the coarse mesh, with corners in the order of cutting."""

    def row(self, key: str) -> Floats:
        """Values at all the points: (n,), or (n, 3) for a vector."""

    def control(self, interval: int, *, name: str = "control") -> Floats:
        """The (n, d) flow or force of any interval, whether or not its steps are kept."""

    def variable(self, name: str) -> Floats | None:
        """Its (intervals, n or 1) values as the model saw them, if the result has the variable."""
        if name not in self.catalogue.variables:
            return None
        rows = [self.row(key) for key in self.catalogue.keys_of_variable(name)]
        return np.array(rows) if self.catalogue.variables[name].in_space else rows[0]


class FieldsInMemory(Fields):
    """Each rank keeps `rows` at the nodes that it owns, so `row` and `control` are collective."""

    def __init__(
        self,
        comm: "MPI.Intracomm",
        part: "MeshPart",
        catalogue: Catalogue,
        rows: Mapping[str, Floats],
        whole: Mapping[str, Floats],
    ) -> None:
        self._comm, self.catalogue, self._levels = comm, catalogue, part.levels
        self._keys, self._rows, self._whole = part.keys[part.owned], rows, whole

    @property
    def points(self) -> Floats:
        return self._levels.fine.points

    @property
    def cells(self) -> Indices:
        return self._levels.fine.cells

    @property
    def coarse(self) -> tuple[Floats, Indices]:
        mesh = self._levels.coarse
        return mesh.points, order_for_cutting(mesh.points, mesh.cells)

    def row(self, key: str) -> Floats:
        if key in self._whole:
            return self._whole[key].copy()
        whole = np.zeros(self.catalogue.shape(key, self._levels.numbering.count))
        whole[self._keys] = self._rows.get(key, 0.0)
        total, twins = np.empty_like(whole), self._levels.twins
        self._comm.Allreduce(whole, total)
        total[twins.copies] = total[twins.originals]
        return total

    def control(self, interval: int, *, name: str = "control") -> Floats:
        return self.row(self.catalogue.key_of_interval(name, interval))[:, : self._levels.dimension]


class FieldsInFile(Fields):
    def __init__(
        self, path: Path, catalogue: Catalogue, datasets: Mapping[str, tuple[int, hdf5.Shape, str]]
    ) -> None:
        self._path, self.catalogue, self._datasets = path.absolute(), catalogue, datasets
        self._written = path.stat().st_mtime_ns
        table = self._read_unchecked(CHECKSUMS, 0, None).tolist() if self.has(CHECKSUMS) else []
        self._unverified: dict[int, int] = dict(table)

    @cached_property
    def points(self) -> Floats:
        return self.row(POINTS)

    @cached_property
    def cells(self) -> Indices:
        return self.row(CELLS).astype(np.int64)

    @cached_property
    def coarse(self) -> tuple[Floats, Indices]:
        """The first children of a coarse cell each hold one corner, as their lowest vertex."""
        count, corners = self._datasets[CELLS][1]
        size, pieces = 2 ** (corners - 1), []
        for first in range(0, count, _CHUNK):
            children = self._read(CELLS, first, min(first + _CHUNK, count))
            pieces.append(children.reshape(-1, size, corners)[:, :corners].min(axis=2))
        cells = np.concatenate(pieces).astype(np.int64)
        return self._read(POINTS, 0, int(cells.max()) + 1), cells

    def has(self, key: str) -> bool:
        return key in self._datasets

    def row(self, key: str, points: int | None = None) -> Floats:
        """A dataset, or only its values at the first few points."""
        return self._read(key, 0, points)

    def control(self, interval: int, points: int | None = None, *, name: str = "control") -> Floats:
        """Any interval's (n, d) values. Thinned output leaves some only in the restart file."""
        count, dimension = self._datasets[POINTS][1]
        if self.has(key := self.catalogue.key_of_interval(name, interval)):
            return self.row(key, points)[:, :dimension]
        saved = self._restart.row("control", interval).reshape(-1, dimension)
        if len(saved) == 1:
            return np.broadcast_to(saved, (points or count, dimension))
        row = np.pad(saved, [(0, count - len(saved)), (0, 0)])
        if self.has(TWINS):
            copies, originals = self.row(TWINS).astype(int).T
            row[copies] = row[originals]
        return row[:points]

    @cached_property
    def _restart(self) -> "Restart":
        from bcp_dolfinx.output.restart import Restart

        return Restart(self._path.with_name(files.RESTART))

    def _read(self, key: str, first: int, stop: int | None) -> Floats:
        values = self._read_unchecked(key, first, stop)
        if (expected := self._unverified.get(name_digest(key))) is not None:
            count, found = self._datasets[key][1][0], 0
            pieces = (
                self._read_unchecked(key, row, min(row + _CHUNK, count))
                for row in range(0, count, _CHUNK)
            )
            for piece in [values] if len(values) == count else pieces:
                found = zlib.crc32(piece, found)
            if found != expected:
                raise InputError(
                    f"{self._path} is damaged: {key} does not match its checksum. "
                    "--resume writes the file again."
                )
            del self._unverified[name_digest(key)]
        return values

    def _read_unchecked(self, key: str, first: int, stop: int | None) -> Floats:
        path = self._path
        if not path.exists() or path.stat().st_mtime_ns != self._written:
            raise InputError(f"{path} has changed since it was opened")
        if key not in self._datasets:
            raise InputError(f"{path} is damaged: it has no dataset {key}")
        offset, shape, dtype = self._datasets[key]
        width, count = int(np.prod(shape[1:])), (stop or shape[0]) - first
        offset += first * width * np.dtype(dtype).itemsize
        return np.fromfile(path, dtype, count * width, offset=offset).reshape(count, *shape[1:])


class SavedRun(FieldsInFile):
    """A result folder. Nothing that its problem file names needs to exist any more."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder = folder.absolute()
        if not (folder / files.SUMMARY).is_file():
            unfinished = (folder / files.HISTORY).exists()
            cause = "its run has not ended; --resume ends it" if unfinished else "no summary.json"
            raise InputError(f"{folder} holds no result: {cause}")
        try:
            self.summary: dict[str, Any] = json.loads((folder / files.SUMMARY).read_bytes())
            if (version := self.summary["format"]) > FORMAT:
                raise InputError(f"it has format {version}, which needs a later bcp_dolfinx")
            self.problem = tomllib.loads((folder / files.PROBLEM).read_text("utf-8-sig"))
            catalogue = Catalogue.of(self.problem)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"cannot read the result in {folder}: {error}") from error
        path = folder / files.FIELDS
        super().__init__(path, catalogue, hdf5.locate_datasets(path))

    @property
    def states(self) -> dict[str, Any]:
        """The summary's figures by species, of which the one state is a case."""
        return self.summary.get("species") or {STATE: self.summary["state"]}

    @property
    def balances(self) -> dict[str, Any]:
        """Likewise. Format 1 has none."""
        only = self.summary.get("balance")
        return self.summary.get("balances", {STATE: only} if only else {})
