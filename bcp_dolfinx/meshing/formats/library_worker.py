"""The script that `library.py` runs. Never import it: h5py crashes beside DOLFINx.

It takes a pickled request from stdin, and answers with a pickle on stdout or, on failure, with a
line on stderr and status 1.
"""

import io
import os
import pickle
import re
import sys
import tempfile
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

type Listing = dict[str, Any]


def read_meshio(reader: str, name: str, data: bytes) -> Listing:
    import meshio

    # Cell types that meshio could read, but that some of its tables lack.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    meshio._common.num_nodes_per_cell.update(wedge15=15, pyramid13=13)
    meshio.med._med.med_to_meshio_type.update(
        SE4="line4", TR7="triangle7", QU9="quad9", P18="wedge18", H27="hexahedron27"
    )
    meshio.abaqus._abaqus.abaqus_to_meshio_type.update(
        {key: key for key in meshio._common.num_nodes_per_cell}
    )
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()) as messages:
        path = Path(folder, name)
        path.write_bytes(data)
        if reader == "med":
            _complete_med(path)
        mesh = getattr(meshio, reader).read(str(path))
    keys = (
        "points",
        "point_data",
        "cell_data",
        "point_sets",
        "cell_sets",
        "point_tags",
        "cell_tags",
    )
    return {key: getattr(mesh, key, {}) for key in keys} | {
        "cells": [(block.type, block.data) for block in mesh.cells],
        "messages": messages.getvalue(),
    }


def _complete_med(path: Path) -> None:
    """Spell out what the format leaves optional and meshio requires."""
    import h5py

    with h5py.File(path, "r+") as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            if re.fullmatch(r"ENS_MAA/.*/MAI/\w+/NOD", name):
                cells = file[name].parent
                if "FAM" not in cells:
                    cells["FAM"] = np.zeros(file[name].attrs["NBR"], dtype=int)
            elif re.fullmatch(r".*FAS/(.*/)?(ELEME|NOEUD)/[^/]+", name) and "GRO" not in file[name]:
                del file[name]
        for mesh in file["ENS_MAA"]:
            file.require_group(f"FAS/{mesh}")


def read_vtk(reader: str, path: str) -> Listing:
    """The last step, and the times of all."""
    source, times = _open(reader, path)
    output = _update(source, times[-1:])
    listing = {"times": times, "mesh": _arrays(_whole(source, output)), "node_sets": []}
    if reader == "exodus":
        listing["blocks"] = [entry[:2] for entry in _exodus_objects(source, output, "ELEM_BLOCK")]
        listing["side_sets"] = [
            (number, name, _arrays(grid) | {"point_data": {}, "cell_data": {}})
            for number, name, grid in _exodus_objects(source, output, "SIDE_SET")
        ]
        listing["node_sets"] = [
            (number, name, _arrays(grid)["nodes"])
            for number, name, grid in _exodus_objects(source, output, "NODE_SET")
        ]
    return listing


def read_vtk_history(reader: str, path: str, name: str) -> list[Listing]:
    """One variable at every step. Steps share the arrays that do not change."""
    source, times = _open(reader, path)
    steps: list[Listing] = []
    for time in times:
        step = _arrays(_whole(source, _update(source, [time])))
        for key in ("point_data", "cell_data"):
            step[key] = {name: step[key][name]} if name in step[key] else {}
        for key in ("points", "nodes", "ends", "types"):
            if steps and np.array_equal(step[key], steps[-1][key]):
                step[key] = steps[-1][key]
        steps.append(step)
    return steps


def _open(reader: str, path: str) -> tuple[Any, list[float]]:
    from vtkmodules import vtkCommonCore, vtkIOExodus, vtkIOHDF, vtkIOLegacy, vtkIOXML
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    vtkCommonCore.vtkOutputWindow.SetInstance(vtkCommonCore.vtkStringOutputWindow())
    source: Any = {
        "legacy": vtkIOLegacy.vtkDataSetReader,
        "xml": vtkIOXML.vtkXMLGenericDataObjectReader,
        "hdf": vtkIOHDF.vtkHDFReader,
        "exodus": vtkIOExodus.vtkExodusIIReader,
    }[reader]()
    source.SetFileName(path)
    if reader == "legacy":  # or it would keep only the first array of each kind
        for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(source, f"ReadAll{kind}On")()
    source.UpdateInformation()
    if reader == "exodus":
        source.ApplyDisplacementsOff()
        source.SetSqueezePoints(False)  # all blocks and sets then share one numbering
        for kind in ("NODAL", "ELEM_BLOCK", "SIDE_SET_CONN", "NODE_SET_CONN"):
            source.SetAllArrayStatus(getattr(source, kind), 1)
    return source, list(source.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or ())


def _update(source: Any, time: list[float]) -> Any:
    from vtkmodules.vtkCommonCore import vtkOutputWindow

    source.UpdateTimeStep(*time) if time else source.Update()
    window: Any = vtkOutputWindow.GetInstance()
    if complaint := window.GetOutput():  # VTK goes on with whatever it has read so far
        raise ValueError(re.sub(r".*line \d+\n(vtk\w+ \(\w+\): )?", "", complaint).split("\n")[0])
    if source.GetOutputDataObject(0) is None:
        raise ValueError("it holds no data set")
    return source.GetOutputDataObject(0)


def _whole(source: Any, output: Any) -> Any:
    """One unstructured grid with all the cells."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    exodus = source.IsA("vtkExodusIIReader")
    grids = _leaves(output.GetBlock(0) if exodus else output)
    joiner = vtkAppendFilter(merge_points=len(grids) > 1 and not exodus)
    joiner.SetOutputPointsPrecision(joiner.DOUBLE_PRECISION)
    for grid in grids:
        joiner.AddInputData(grid)
    joiner.Update()
    whole = joiner.GetOutput()
    if exodus:  # each block has brought a copy of the same points
        from vtkmodules.util.numpy_support import vtk_to_numpy

        if whole.GetNumberOfCells() != source.GetTotalNumberOfElements():
            raise ValueError("some of its blocks are of a type that VTK skips")
        nodes = vtk_to_numpy(whole.GetCells().GetConnectivityArray())
        nodes %= source.GetTotalNumberOfNodes()
        whole.SetPoints(grids[0].GetPoints())
        whole.GetPointData().ShallowCopy(grids[0].GetPointData())
    return whole


def _leaves(data: Any) -> list[Any]:
    if not data.IsA("vtkCompositeDataSet"):
        return [data]
    leaves, iterator = [], data.NewIterator()
    iterator.InitTraversal()
    while not iterator.IsDoneWithTraversal():
        leaves.append(iterator.GetCurrentDataObject())
        iterator.GoToNextItem()
    return leaves


def _exodus_objects(source: Any, output: Any, kind: str) -> list[tuple[int, str, Any]]:
    """The number, name and grid of each block or set that is not empty."""
    code = getattr(source, kind)
    grids = output.GetBlock({"ELEM_BLOCK": 0, "SIDE_SET": 4, "NODE_SET": 7}[kind])
    return [
        (
            source.GetObjectId(code, i),
            re.sub("^Unnamed .*", "", source.GetObjectName(code, i)),
            grid,
        )
        for i in range(source.GetNumberOfObjects(code))
        if (grid := grids.GetBlock(i)) is not None and grid.GetNumberOfCells()
    ]


def _arrays(grid: Any) -> Listing:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def named(data: Any) -> dict[str, np.ndarray]:
        arrays = (data.GetArray(i) for i in range(data.GetNumberOfArrays()))
        numeric = (a for a in arrays if a is not None and not a.IsA("vtkBitArray"))
        return {array.GetName() or "": vtk_to_numpy(array).copy() for array in numeric}

    if not grid.GetNumberOfPoints():
        raise ValueError("it holds no points")
    cells, count = grid.GetCells(), grid.GetNumberOfCells()
    none = np.empty(0, dtype=int)
    return {
        "points": vtk_to_numpy(grid.GetPoints().GetData()).astype(float),
        "nodes": vtk_to_numpy(cells.GetConnectivityArray()).astype(int) if count else none,
        "ends": vtk_to_numpy(cells.GetOffsetsArray())[1:].astype(int) if count else none,
        "types": np.fromiter(map(grid.GetCellType, range(count)), int, count),
        "point_data": named(grid.GetPointData()),
        "cell_data": named(grid.GetCellData()),
    }


if __name__ == "__main__":
    task, *arguments = pickle.load(sys.stdin.buffer)
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # the libraries may print
    tasks: dict[str, Any] = {
        "meshio": read_meshio,
        "vtk": read_vtk,
        "vtk_history": read_vtk_history,
    }
    try:
        with answer:
            pickle.dump(tasks[task](*arguments), answer)
    except Exception as error:
        cause = f"it lacks or does not know {error}" if isinstance(error, KeyError) else str(error)
        os.write(2, f"\n{' '.join(cause.split()) or 'an entry is out of place'}".encode())
        os._exit(1)
