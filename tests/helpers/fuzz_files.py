"""Damage small files of every format that we parse, and read them: `fuzz_files.py COUNT [SEED]`.

Each must be read or give an InputError, within 5 s of CPU time and 2 GB of address space, with no
warning. Prints how many of each format were read and refused.
"""

import json
import os
import random
import re
import resource
import signal
import sys
import tempfile
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each thread reserves address space
sys.path.insert(0, str(Path(__file__).parents[2]))

import meshio
import numpy as np
from mesh_samples import bricks, grid, side, variable, with_z
from msh_writer import FLAVOURS, LINE, QUADRILATERAL, TRIANGLE, write_msh
from PIL import Image

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library, meshio_worker
from bcp_dolfinx.mesh.pictures import Picture
from bcp_dolfinx.mesh.read import read_mesh
from bcp_dolfinx.runtime.worker import WorkerError

MESH = grid(2)
EXTREMES = [b"0", b"-1", b"1", b"3", b"99", b"2147483647", b"99999999999", b"1e308", b"nan", b"0.5"]


def write_samples(folder):
    x, top = MESH.points[:, 0], side(MESH, "top")
    entities = [(LINE, top, [1]), (TRIANGLE, MESH.cells[:4], [2])]
    entities.append((QUADRILATERAL, bricks(2)[1][1::2], [2]))
    for n, flavour in enumerate(FLAVOURS):
        write_msh(folder / f"{n}.msh", MESH.points, entities, [(1, 1, "lid")], flavour, ("c", x))
    cells = [("line", top), ("triangle", MESH.cells)]
    mesh = meshio.Mesh(with_z(MESH.points), cells, {"c": x}, {"id": [[1, 1], [2] * 8]})
    mesh.write(folder / "text.vtu", binary=False)
    mesh.write(folder / "packed.vtu")
    mesh.write(folder / "a.xdmf", data_format="XML")
    mesh.write(folder / "a.mesh")
    meshio.Mesh(MESH.points, cells[1:]).write(folder / "a.xml")
    meshio.Mesh(MESH.points, cells).write(folder / "a.inp")
    with (folder / "a.inp").open("a") as file:
        file.write(
            "*Elset, elset=e, generate\n3, 9, 2\n*Surface, name=s\ne, S1\n*Nset, nset=n\n1, 2\n"
        )
    rows = [*MESH.points.tolist(), *(MESH.cells + 1).tolist(), *(top + 1).tolist()]
    texts = {
        "freefem.msh": "9 8 2\n" + "".join(" ".join(map(str, [*row, 1])) + "\n" for row in rows),
        "a.csv": 'x,y,"c"\n' + "".join(f"{x},{y},{x}\n" for x, y in MESH.points),
        "a.pvtu": '<VTKFile><Piece Source="text.vtu"/><Piece Source="packed.vtu"/></VTKFile>',
        "a.pvd": '<VTKFile><DataSet timestep="0" file="a.pvtu"/>'
        '<DataSet timestep="1" file="text.vtu"/></VTKFile>',
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    Image.fromarray(np.arange(12, dtype=np.uint16).reshape(3, 4)).save(folder / "a.tif")
    return sorted(folder.iterdir())


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 1, 1, 4, 30])
        numbers = list(re.finditer(rb"\d[\d.e+-]*", data))
        match rng.randrange(4):
            case 0 if numbers:
                (start, end), added = rng.choice(numbers).span(), rng.choice(EXTREMES)
            case 1:
                added = rng.randbytes(end - start)
            case 2:
                added = data[rng.randrange(len(data) + 1) :][: rng.choice([1, 8, 60])]
            case _:
                added = b""
        data = data[:start] + added + data[end:]
    return data


def read(path):
    if path.suffix == ".tif":
        values = Picture(path).at(MESH.points, MESH.bounds)
    elif path.suffix == ".csv":
        values = variable(path).at(MESH.points)(0)
    else:
        values = np.log(read_mesh(path).cell_measures())
        if path.suffix not in (".inp", ".mesh", ".xml") and path.stem != "freefem":
            values = variable(path, series=path.suffix == ".pvd").at(MESH.points)(0.5)
    assert np.isfinite(values).all()


def in_this_process(script, task, *arguments):
    """Stands in for the child process, which would take most of the time."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return meshio_worker.read(*arguments)
    except Exception as error:
        raise WorkerError(str(error)) from error


def fuzz(folder, count, seed):
    with open(os.devnull, "w") as sys.stderr:  # meshio's writers give advice
        paths = write_samples(folder)
    sys.stderr, library.run_worker = sys.__stderr__, in_this_process
    warnings.simplefilter("error")
    outcomes = {}
    for path in paths:
        sound, rng, tally = path.read_bytes(), random.Random(seed), [0, 0]
        read(path)
        for _ in range(count):
            path.write_bytes(data := damaged(sound, rng))
            signal.setitimer(signal.ITIMER_PROF, 5)  # the signal ends the process
            try:
                read(path)
                tally[0] += 1
            except InputError as error:
                assert path.name in str(error) and "memory" not in str(error), (error, data)
                tally[1] += 1
            except Exception as error:
                error.add_note(f"{path.name}: {data!r}")
                raise
        path.write_bytes(sound)
        outcomes[path.name] = tally
    return outcomes


if __name__ == "__main__":
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    count, seed = (*map(int, sys.argv[1:]), 0)[:2]
    with tempfile.TemporaryDirectory() as name:
        print(json.dumps(fuzz(Path(name), count, seed)))
