"""What `library.py` has a child process do with VTK, which brings its own HDF5."""

import re
from typing import Any

import numpy as np

type Listing = dict[str, Any]

_POLYGON_AND_POLYHEDRON = 7, 42


def read(reader: str, path: str) -> Listing:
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


def read_history(reader: str, path: str, name: str) -> list[Listing]:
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


def read_blocks(reader: str, path: str, name: str | None = None) -> tuple[list[float], list[Any]]:
    """The times, and the blocks at the last; or, with one variable's name, at each."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter

    def arrays(algorithm: Any, grid: Any) -> Listing:
        algorithm.SetInputData(grid)
        algorithm.Update()
        found = _arrays(algorithm.GetOutput())
        for key in ("point_data", "cell_data") if name else ():
            found[key] = {name: found[key][name]} if name in found[key] else {}
        return found

    source, times = _open(reader, path)
    steps = []
    for time in [[time] for time in times] if name else [times[-1:]]:
        steps.append(leaves := list[Listing]())
        for title, grid in _leaves(_update(source, time)):
            if grid.GetNumberOfCells():
                mesh = arrays(vtkAppendFilter(), grid)
                samples = np.unique(mesh["types"], return_index=True)[1].tolist()
                dimension = max(grid.GetCell(cell).GetCellDimension() for cell in samples)
                leaves.append({"name": title, "dimension": dimension, "mesh": mesh})
                if np.isin(mesh["types"], _POLYGON_AND_POLYHEDRON).any():
                    leaves[-1]["simplices"] = arrays(vtkDataSetTriangleFilter(), grid)
    return times, steps


def _open(reader: str, path: str) -> tuple[Any, list[float]]:
    from vtkmodules import (
        vtkCommonCore,
        vtkIOExodus,
        vtkIOGeometry,
        vtkIOHDF,
        vtkIOLegacy,
        vtkIOXML,
    )
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    vtkCommonCore.vtkOutputWindow.SetInstance(vtkCommonCore.vtkStringOutputWindow())
    source: Any = {
        "legacy": vtkIOLegacy.vtkDataSetReader,
        "xml": vtkIOXML.vtkXMLGenericDataObjectReader,
        "hdf": vtkIOHDF.vtkHDFReader,
        "blocks": vtkIOXML.vtkXMLMultiBlockDataReader,
        "foam": vtkIOGeometry.vtkOpenFOAMReader,
        "exodus": vtkIOExodus.vtkExodusIIReader,
    }[reader]()
    source.SetFileName(path)
    if reader == "legacy":  # or it would keep only the first array of each kind
        for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(source, f"ReadAll{kind}On")()
    if reader == "foam":
        source.SkipZeroTimeOff()
    source.UpdateInformation()
    if reader == "foam":
        source.EnableAllPatchArrays()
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
    grids = [grid for _, grid in _leaves(output.GetBlock(0) if exodus else output)]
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


def _leaves(data: Any) -> list[tuple[str | None, Any]]:
    if not data.IsA("vtkCompositeDataSet"):
        return [(None, data)]
    leaves, iterator = [], data.NewIterator()
    iterator.InitTraversal()
    while not iterator.IsDoneWithTraversal():
        name = iterator.HasCurrentMetaData() and iterator.GetCurrentMetaData().Get(data.NAME())
        leaves.append((name or None, iterator.GetCurrentDataObject()))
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
