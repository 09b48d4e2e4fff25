"""Result folders written from formulas, without the solver, and ways to look at their reports."""

import base64
import json
import os
from html.parser import HTMLParser

import matplotlib as mpl
import numpy as np
import tomli_w
from PIL import Image
from scipy.spatial import Delaunay

from bcp_dolfinx.mesh.topology import exterior_facets
from bcp_dolfinx.output.folder import PICTURES
from bcp_dolfinx.runtime import hdf5


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.sources, self.links, self.text = set(), [], [], ""
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name == "src"]
        self.links += [value for name, value in attributes if name == "href"]

    def handle_data(self, data):
        self.text += data

    def images(self, kind):
        pairs = [source.split(";base64,") for source in self.sources]
        return [base64.b64decode(data) for head, data in pairs if head == f"data:image/{kind}"]


def pictures_in(folder):
    names = {path.name for path in folder.iterdir() if path.suffix in (".png", ".gif")}
    assert names <= set(PICTURES)
    return {name.partition(".")[0] for name in names}


def pixels_near(path, colour, within=0.02):
    pixels = np.array(Image.open(path).convert("RGB")) / 255
    return np.abs(pixels - mpl.colors.to_rgb(colour)).max(axis=2) < within


def write_table(path, head, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in (head, *rows)), "utf-8")


def write_result(folder, state, *, sides=(2, 1), cells=12, summary=(), problem=(), **fields):
    """Four steps to t = 3600, or one if it is steady. Each field is a function of x and t.

    The boundary's part 1 is at x = 0, and material 0 is the first coarse cell.
    """
    dimension = len(sides)
    lattice = np.indices([cells + 1] * dimension).reshape(dimension, -1).T
    simplices = Delaunay(lattice @ (np.eye(dimension) - 0.1)).simplices  # sheared, so without ties
    corners = lattice[simplices]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]).round()
    simplices[volumes < 0, :2] = simplices[volumes < 0, 1::-1]
    points, simplices = lattice * np.array(sides) / cells, simplices[volumes != 0]
    boundary = exterior_facets(simplices)
    data = {
        "mesh/points": points,
        "mesh/cells": simplices.astype(int),
        "mesh/boundary": boundary.astype(int),
        "mesh/boundary_part": (points[boundary, 0] == 0).all(axis=1).astype(int),
        "mesh/material": -np.minimum(np.arange(len(simplices) >> dimension), 1),
    }
    problem = {
        "mesh": {},
        "time": {"end": 3600.0, "steps": 4, "scheme": "damped"},
        "control": {"kind": "field", "walls": "slip"},
        "solver": {},
        "output": {"every": 1},
    } | dict(problem)
    fields = {"state": state, "control": lambda x, t: 0 * x} | fields
    for step in [1] if problem["time"].get("steady") else range(5):
        for name, field in fields.items():
            row = np.array(field(points.T, 900.0 * step), dtype=float).T
            row = np.pad(row, [(0, 0), (0, 3 - dimension)]) if row.ndim == 2 else row
            data[f"{name}/{max(step - 1, 0) if name == 'control' else step}"] = row

    folder.mkdir(exist_ok=True)
    shapes = {key: (row.shape, row.dtype.str) for key, row in data.items()}
    offsets = hdf5.allocate(folder / "solution.h5", shapes)
    with (folder / "solution.h5").open("r+b") as file:
        for key, row in data.items():
            os.pwrite(file.fileno(), row.tobytes(), offsets[key])
    statistics = {"min": 0.0, "max": 1.0, "integral": 0.5, "variance": 0.1}
    summary = {
        "format": 1,
        "status": "converged",
        "method": "lbfgs",
        "iterations": 1,
        "sweeps": 4,
        "initial_cost": 2.0,
        "gradient_ratio": 1e-6,
        "cost": {"total": 1.0, "control": 1.0},
        "state": {"initial": statistics, "final": statistics},
        "mesh": {"dimension": dimension, "vertices": len(points), "measure": float(np.prod(sides))},
    } | dict(summary)
    (folder / "summary.json").write_text(json.dumps(summary))
    (folder / "problem.toml").write_text(tomli_w.dumps(problem), "utf-8")
    head = ["iteration", "cost", "gradient_ratio", "step", "sweeps", "seconds"]
    write_table(folder / "history.csv", head, [[0, 2, 1, 0, 2, 0], [1, -1, 1e-6, 1, 4, 1]])
    return folder
