"""What `hdf5.py` has a child process do, since h5py crashes beside DOLFINx."""

from typing import Any

type Shape = tuple[int, ...]


def read(path: str, names: list[str]) -> dict[str, Any]:
    return dict(zip(names, read_slabs(path, [(name, None) for name in names]), strict=True))


def read_slabs(path: str, slabs: list[tuple[str, Any]]) -> list[Any]:
    arrays = []
    with h5py.File(path, "r") as file:
        for name, slab in slabs:
            if not isinstance(dataset := file.get(name), h5py.Dataset):
                raise ValueError(f"it has no dataset {name!r}")
            shape, slices = slab or (dataset.shape, ...)
            same_axes = len(shape) == len(dataset.shape)
            arrays.append((dataset if same_axes else dataset[...].reshape(shape))[slices])
    return arrays


def locate(path: str) -> dict[str, tuple[int, Shape, str]]:
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[name] = (_offset(name, item.id), item.shape, item.dtype.str)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def allocate(path: str, shapes: dict[str, tuple[Shape, str]]) -> dict[str, int]:
    # The low-level interface is several times faster for thousands of datasets.
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_layout(h5py.h5d.CONTIGUOUS)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    layout.set_obj_track_times(False)
    links = h5py.h5p.create(h5py.h5p.LINK_CREATE)
    links.set_create_intermediate_group(True)
    offsets = {}
    with h5py.File(path, "w") as file:
        for name, (shape, dtype) in shapes.items():
            kind = h5py.h5t.py_create(np.dtype(dtype).newbyteorder("<"))
            space = h5py.h5s.create_simple(tuple(shape))
            dataset = h5py.h5d.create(file.id, name.encode(), kind, space, layout, links)
            offsets[name] = _offset(name, dataset)
    return offsets


def _offset(name: str, dataset: Any) -> int:
    offset = dataset.get_offset()
    if 0 in dataset.shape:
        return 0
    if offset is None:
        raise ValueError(f"the dataset {name!r} is not stored as one contiguous block")
    return int(offset)


if __name__ == "__main__":
    import h5py
    import numpy as np
