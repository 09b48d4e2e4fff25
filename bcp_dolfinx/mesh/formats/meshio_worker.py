"""What `library.py` has a child process do with meshio, which may load h5py."""

import io
import tempfile
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any


def read(reader: str, name: str, data: bytes) -> dict[str, Any]:
    import meshio

    # Cell types that meshio could read, but that some of its tables lack.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    meshio._common.num_nodes_per_cell.update(wedge15=15, pyramid13=13)
    meshio.abaqus._abaqus.abaqus_to_meshio_type.update(
        {key: key for key in meshio._common.num_nodes_per_cell}
    )
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as messages:
        path = Path(folder, name)
        path.write_bytes(data)
        mesh = getattr(meshio, reader).read(str(path))
    keys = ["points", *(f"{p}_{q}" for p in ("point", "cell") for q in ("data", "sets"))]
    return {key: getattr(mesh, key, {}) for key in keys} | {
        "cells": [(block.type, block.data) for block in mesh.cells],
        "messages": messages.getvalue(),
    }
