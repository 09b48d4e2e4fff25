"""Where the fields of a finished run are: in its folder, or spread over the ranks' memory."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.catalogue import Catalogue
from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.stack import hdf5

if TYPE_CHECKING:  # the report reads results in a process without MPI
    from mpi4py import MPI

    from bcp_dolfinx.meshing.partition import MeshPart
    from bcp_dolfinx.output.restart import Restart

FORMAT = 1
POINTS, CELLS = "mesh/points", "mesh/cells"


class Fields(Protocol):
    @property
    def catalogue(self) -> Catalogue: ...
    @property
    def points(self) -> Floats: ...
    @property
    def cells(self) -> Indices: ...

    def row(self, key: str) -> Floats:
        """Values at all the points: (n,), or (n, 3) for a control."""


class FieldsInMemory:
    """Each rank keeps its own rows, so `row` is collective."""

    def __init__(
        self,
        comm: "MPI.Intracomm",
        part: "MeshPart",
        catalogue: Catalogue,
        rows: Iterable[tuple[str, Floats]],
    ) -> None:
        self._comm, self.catalogue = comm, catalogue
        self.points, self.cells = part.levels.fine.points, part.levels.fine.cells
        self._vertices = part.vertices[part.owned]
        self._rows = {
            key: (row.reshape(-1, 3) if key.startswith("control") else row)[part.owned]
            for key, row in rows
        }

    def row(self, key: str) -> Floats:
        whole = np.zeros((len(self.points), 3) if key.startswith("control") else len(self.points))
        if key in self._rows:
            whole[self._vertices] = self._rows[key]
        total = np.empty_like(whole)
        self._comm.Allreduce(whole, total)
        return total


class FieldsInFile:
    def __init__(
        self, path: Path, catalogue: Catalogue, datasets: Mapping[str, tuple[int, hdf5.Shape, str]]
    ) -> None:
        self._path, self.catalogue, self._datasets = path.absolute(), catalogue, datasets
        self._written = path.stat().st_mtime_ns

    @cached_property
    def points(self) -> Floats:
        return self.row(POINTS)

    @cached_property
    def cells(self) -> Indices:
        return self.row(CELLS).astype(np.int64)

    def row(self, key: str, points: int | None = None) -> Floats:
        """A dataset, or only its values at the first few points."""
        path = self._path
        if not path.exists() or path.stat().st_mtime_ns != self._written:
            raise InputError(f"{path} has changed since it was opened")
        if key not in self._datasets:
            raise InputError(f"{path} is damaged: it has no dataset {key}")
        offset, shape, dtype = self._datasets[key]
        shape = (points or shape[0], *shape[1:])
        return np.fromfile(path, dtype, int(np.prod(shape)), offset=offset).reshape(shape)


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
            catalogue = self._catalogue()
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"cannot read the result in {folder}: {error}") from error
        path = folder / files.FIELDS
        super().__init__(path, catalogue, hdf5.locate_datasets(path))

    def control(self, interval: int, points: int | None = None) -> Floats:
        """The (n, d) flow of any interval. Thinned output leaves some only in the restart file."""
        count, dimension = self.points[:points].shape
        if (key := f"control/{interval}") in self._datasets:
            return self.row(key, points)[:, :dimension]
        row = self._restart.row("control", interval).reshape(-1, dimension)
        return np.broadcast_to(row[:points], (count, dimension))

    @cached_property
    def _restart(self) -> "Restart":
        from bcp_dolfinx.output.restart import Restart

        return Restart(self.folder / files.RESTART)

    def _catalogue(self) -> Catalogue:
        time = self.problem["time"]
        intervals = self.problem["control"].get("intervals", time["steps"])
        timeline = Timeline(time["end"], time["steps"], intervals)
        return Catalogue(timeline, self.problem["output"]["every"])
