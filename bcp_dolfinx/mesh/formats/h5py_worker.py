"""What `library.py` has a child process do with h5py, which brings its own HDF5."""

import os
from typing import Any

import numpy as np

type Listing = dict[str, Any]

_UNWRITTEN = 9.9e36  # NetCDF's default fill value is just above this


def _text(value: Any) -> str:
    """From bytes, or an array of them, in UTF-8 or else Latin-1."""
    if isinstance(value, str):
        return value
    data = np.asarray(value).tobytes() if np.asarray(value).dtype != object else value[0]
    try:
        return str(data.decode().strip("\0 "))
    except UnicodeDecodeError:
        return str(data.decode("latin-1").strip("\0 "))


def med(path: str) -> Listing:
    """meshio fails on a field beside faces, on accents and on profiles, and rounds times."""
    import h5py

    with h5py.File(path, locking=False) as file:
        if len(file["ENS_MAA"]) != 1:
            raise ValueError(f"it has {len(file['ENS_MAA'])} meshes: save one to a file")
        ((title, mesh),) = file["ENS_MAA"].items()
        if "NOE" not in mesh:
            (mesh,) = mesh.values()
        families = mesh.get("FAS") or file.get("FAS", {}).get(title, {})

        def table(group: Any, key: str) -> tuple[np.ndarray, np.ndarray]:
            rows = group[key][()].reshape(group[key].attrs["NBR"], -1, order="F")
            return rows, group["FAM"][()] if "FAM" in group else np.zeros(len(rows), dtype=int)

        def groups(kind: str) -> dict[int, list[str]]:
            named = (family for family in families.get(kind, {}).values() if "GRO" in family)
            return {
                int(family.attrs["NUM"]): list(map(_text, family["GRO/NOM"][()].reshape(-1, 80)))
                for family in named
            }

        tables = {"NOE": table(mesh["NOE"], "COO")}
        tables |= {kind: table(group, "NOD") for kind, group in mesh.get("MAI", {}).items()}
        fields = {
            _text(name): [
                (float(step.attrs["PDT"]), _med_values(step, field.attrs["NCO"], tables))
                for _, step in sorted(field.items())
            ]
            for name, field in file.get("CHA", {}).items()
        }
        return {"tables": tables, "fields": fields} | {k: groups(k) for k in ("ELEME", "NOEUD")}


def _med_values(step: Any, width: int, tables: Listing) -> dict[str, np.ndarray]:
    """On the nodes, or on each type of cell; NaN outside a profile, and none at Gauss points."""
    found: dict[str, np.ndarray] = {}
    for support, profiles in step.items():
        kind = support.rpartition(".")[2]
        for profile, data in profiles.items():
            if data.attrs.get("NGA", 1) == 1 and kind in tables:
                values = found.setdefault(kind, np.full((len(tables[kind][0]), width), np.nan))
                is_whole = profile == "MED_NO_PROFILE_INTERNAL"
                rows = slice(None) if is_whole else step.file["PROFILS"][profile]["PFL"][()] - 1
                values[rows] = data["CO"][()].reshape(-1, width, order="F")
    return found


def fluent(path: str, data_path: str) -> Listing:
    import h5py

    def ordered(group: Any) -> list[Any]:
        return sorted(group.values(), key=lambda part: np.ravel(part.attrs["minId"])[0])

    def gathered(group: Any, count: int, missing: float) -> np.ndarray:
        parts = ordered(group)
        values = np.full((count, *(parts[0].shape[1:] if parts else ())), missing)
        for part in parts:
            first = int(np.ravel(part.attrs["minId"])[0]) - 1
            values[first : first + len(part)] = part[()]
        return values

    with h5py.File(path, locking=False) as file:
        mesh = file["meshes/1"]
        listing: Listing = {"names": {}, "values": {}}
        listing["points"] = np.concatenate(ordered(mesh["nodes/coords"]), dtype=float)
        for key, name in (("sizes", "nnodes"), ("nodes", "nodes")):
            listing[key] = np.concatenate([part[name] for part in ordered(mesh["faces/nodes"])])
        sides = [gathered(mesh["faces"][key], len(listing["sizes"]), 0) for key in ("c0", "c1")]
        listing["sides"] = np.column_stack(sides)
        for kind in ("faces", "cells"):
            zones = mesh[kind]["zoneTopology"]
            columns = [zones[key][()].tolist() for key in ("id", "minId", "maxId")]
            listing[kind] = list(zip(*columns, strict=True))
            listing["names"].update(
                zip(columns[0], _text(zones["name"][()]).split(";"), strict=False)
            )
    if os.path.exists(data_path):
        with h5py.File(data_path, locking=False) as file:
            for name, group in file["results/1/phase-1/cells"].items():
                if isinstance(group, h5py.Group):
                    listing["values"][name] = gathered(group, listing["sides"].max(), np.nan)
    return listing


def netcdf(path: str) -> Listing:
    """The coordinates with their `axis` attributes, and the other variables' dimensions."""
    found = _netcdf_variables(path)
    ticks = [name for name, (_, dimensions, _) in found.items() if dimensions == [name]]
    return {
        "coordinates": {name: _unpacked(*found[name]) for name in ticks},
        "axes": {name: _text(found[name][2].get("axis", "")) for name in ticks},
        "variables": {
            name: dict(zip(dimensions, data.shape, strict=True))
            for name, (data, dimensions, _) in found.items()
            if len(dimensions) > 1
        },
    }


def netcdf_values(path: str, name: str) -> np.ndarray:
    return _unpacked(*_netcdf_variables(path)[name])


def _netcdf_variables(path: str) -> dict[str, tuple[Any, list[str], Any]]:
    """The array, the names of the dimensions and the attributes of each."""
    import h5py
    from scipy.io import netcdf_file

    if not h5py.is_hdf5(path):
        variables = netcdf_file(path, mmap=False).variables.items()
        found = {name: (v.data, list(v.dimensions), v._attributes) for name, v in variables}
    else:
        found = {
            name: (v, [d[0].name[1:] if len(d) else name for d in v.dims], v.attrs)
            for name, v in h5py.File(path, locking=False).items()
            if isinstance(v, h5py.Dataset) and "not a netCDF var" not in str(v.attrs.get("NAME"))
        }
    return {name: entry for name, entry in found.items() if entry[0].dtype.kind in "fiu"}


def _unpacked(data: Any, _: list[str], attributes: Any) -> np.ndarray:
    stored = np.asarray(data)
    marks = np.concatenate(
        [np.ravel(attributes.get(k, [])) for k in ("_FillValue", "missing_value")]
    )
    missing = np.isin(stored, marks.astype(stored.dtype)) | (stored > _UNWRITTEN)
    values = np.where(missing, np.nan, stored.astype(float))
    return np.asarray(values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0))
