"""The fields of a result that has no folder: in memory, or on disk if they do not fit."""

from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.runtime.series import Pool


def keep_within(
    room: float, arrays: Iterator[tuple[str, Floats]], scratch: Path | None
) -> tuple[Mapping[str, Floats], int]:
    """The arrays and their bytes in memory. Past `room` all go to disk, to make way for a check."""
    kept, size = {}, 0
    for key, values in arrays:
        kept[key], size = values, size + values.nbytes
        if size > room:
            return _Shelf(chain(kept.items(), arrays), len(values), scratch), 0
    return kept, size


class _Shelf(Mapping[str, Floats]):
    """Named arrays over the same `nodes`, in a nameless file that goes when the shelf does."""

    def __init__(
        self, arrays: Iterator[tuple[str, Floats]], nodes: int, scratch: Path | None
    ) -> None:
        self._file = Pool(0, nodes, in_memory=0, scratch=scratch).empty()  # grows as it is written
        self._places: dict[str, tuple[slice, tuple[int, ...]]] = {}
        end = 0
        for key, values in arrays:
            components = values.shape[1] if values.ndim > 1 else 1
            rows = slice(end, end := end + components)
            self._file.write(rows, values.reshape(components, nodes))
            self._places[key] = rows, values.shape

    def __getitem__(self, key: str) -> Floats:
        rows, shape = self._places[key]
        return self._file.read(rows).reshape(shape)

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
