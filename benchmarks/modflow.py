"""The plume of `groundwater` in MODFLOW 6: one steady flow, and then the transport under it.

Only the program's own time counts, and not that in which FloPy writes its input.
"""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import flopy
import numpy as np

from benchmarks import groundwater as case


def simulate(program: str, rows: int, steps: int, scheme: str) -> tuple[Any, Any, float]:
    """The cells' centres, the last concentrations there, and the seconds."""
    width = case.SIZE[1] / rows
    x, y = np.meshgrid(width * (np.arange(2 * rows) + 0.5), width * (np.arange(rows)[::-1] + 0.5))
    words = {"x": x, "y": y, "exp": np.exp, "sin": np.sin, "cos": np.cos}
    conductivity, plume = (eval(text, words) for text in (case.CONDUCTIVITY, case.PLUME))
    grid = {"nrow": rows, "ncol": 2 * rows, "delr": width, "delc": width, "top": 1, "botm": 0}
    with tempfile.TemporaryDirectory() as folder:
        flow, transport = Path(folder, "flow"), Path(folder, "transport")
        _write_flow(flow, grid, x, y, conductivity)
        _write_transport(transport, grid, plume, steps, scheme)
        start = time.perf_counter()
        for place in (flow, transport):
            subprocess.run([program, "--silent"], cwd=place, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        last = flopy.utils.HeadFile(transport / "plume.ucn", text="concentration").get_data()
    return np.c_[x.ravel(), y.ravel()], last.ravel(), seconds


def _simulation(folder: Path, steps: int, **solver: Any) -> Any:
    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation, perioddata=[(case.END, steps, 1)])
    flopy.mf6.ModflowIms(simulation, inner_maximum=1000, outer_maximum=100, **solver)
    return simulation


def _write_flow(folder: Path, grid: dict[str, Any], x: Any, y: Any, conductivity: Any) -> None:
    simulation = _simulation(folder, 1, outer_dvclose=1e-7, inner_dvclose=1e-8)
    model = flopy.mf6.ModflowGwf(simulation, modelname="flow", save_flows=True)
    flopy.mf6.ModflowGwfdis(model, **grid)
    flopy.mf6.ModflowGwfic(model, strt=np.mean(case.HEADS))
    flopy.mf6.ModflowGwfnpf(
        model, k=conductivity, save_specific_discharge=True, save_saturation=True
    )
    sides = [  # half a cell away, on the boundary itself
        [(0, row, column), head, 2 * conductivity[row, column]]
        for column, head in zip((0, grid["ncol"] - 1), case.HEADS, strict=True)
        for row in range(grid["nrow"])
    ]
    flopy.mf6.ModflowGwfghb(model, stress_period_data=sides)
    wells = []
    for east, north, rate in case.WELLS.values():
        room = (1 - ((x - east) ** 2 + (y - north) ** 2) / case.RADIUS**2).clip(0)
        shares = conductivity * room**3
        wells += [[(0, *cell), rate * shares[*cell] / shares.sum()] for cell in np.argwhere(shares)]
    flopy.mf6.ModflowGwfwel(model, stress_period_data=wells)
    records = {"head_filerecord": "flow.hds", "budget_filerecord": "flow.bud"}
    flopy.mf6.ModflowGwfoc(model, saverecord=[("HEAD", "ALL"), ("BUDGET", "ALL")], **records)
    simulation.write_simulation(silent=True)


def _write_transport(
    folder: Path, grid: dict[str, Any], plume: Any, steps: int, scheme: str
) -> None:
    tolerances = {"outer_dvclose": 1e-5, "inner_dvclose": 1e-6}
    simulation = _simulation(folder, steps, linear_acceleration="bicgstab", **tolerances)
    model = flopy.mf6.ModflowGwt(simulation, modelname="plume")
    flopy.mf6.ModflowGwtdis(model, **grid)
    flopy.mf6.ModflowGwtic(model, strt=plume)
    flopy.mf6.ModflowGwtmst(model, porosity=case.POROSITY)
    flopy.mf6.ModflowGwtadv(model, scheme=scheme)
    flopy.mf6.ModflowGwtdsp(model, alh=case.LENGTHS[0], ath1=case.LENGTHS[1])
    flopy.mf6.ModflowGwtssm(model)
    files = [("GWFHEAD", "../flow/flow.hds"), ("GWFBUDGET", "../flow/flow.bud")]
    flopy.mf6.ModflowGwtfmi(model, packagedata=files)
    flopy.mf6.ModflowGwtoc(
        model, concentration_filerecord="plume.ucn", saverecord=[("CONCENTRATION", "LAST")]
    )
    simulation.write_simulation(silent=True)
