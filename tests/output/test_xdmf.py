"""solution.xdmf, as VTK's reader sees it."""

import numpy as np
import pytest
import pyvista as pv

from bcp_dolfinx import Problem, solve

MESHES = {
    2: {"rectangle": [[0, 0], [2, 1]], "cells": [3, 2]},
    3: {"box": [[0, 0, 0], [2, 1, 1]], "cells": [2, 1, 1]},
}


def drifting_ramp(dimension, flow, fall, **tables):
    """The scheme is exact for a linear state, which falls by the time integral of the flow."""
    state = f"x + 2*y - ({fall})"
    return Problem(
        mesh=MESHES[dimension],
        time={"end": 1.5, "steps": 6},
        equation={"diffusion": 1, "initial": "x + 2*y"},
        boundary=[{"value": state}],
        control={"initial": [flow, 0, 0][:dimension]} | tables.pop("control", {}),
        cost={"tracking_weight": 1, "target": "x*y + t"},
        **tables,
    )


def grids_of(folder):
    reader = pv.get_reader(folder / "solution.xdmf")
    for time in reader.time_values:
        reader.set_active_time_value(time)
        yield time, reader.read()


@pytest.mark.parametrize(
    ("dimension", "every", "times"),
    [(2, 1, np.arange(7) / 4), (3, 1, np.arange(7) / 4), (2, 4, [0, 1, 1.5])],
)
def test_every_field_has_its_values_at_every_time(tmp_path, dimension, every, times):
    # Step n has the speed t_n = n/4, so by then the state has fallen by n (n + 1) / 32.
    problem = drifting_ramp(dimension, "t", "t*(t + 0.25)/2", output={"every": every})
    result = solve(problem, output=tmp_path, simulate=True)
    grids = dict(grids_of(tmp_path))
    assert list(grids) == pytest.approx(times)
    for step, (time, grid) in zip(result.steps, grids.items(), strict=True):
        x, y, _ = grid.points.T
        assert set(grid.point_data) == {"state", "control", "adjoint", "target"}
        assert grid["state"] == pytest.approx(x + 2 * y - time * (time + 0.25) / 2, abs=1e-8)
        assert grid["target"] == pytest.approx(x * y + time)
        speed = max(time, 0.25)  # t_0 repeats v_1
        assert grid["control"] == pytest.approx(np.tile([speed, 0, 0], (len(x), 1)), abs=1e-8)
        assert grid["adjoint"].any()
        assert np.array_equal(grid["adjoint"], result.values("adjoint", step))


def test_the_steps_of_an_interval_share_its_control(tmp_path):
    problem = drifting_ramp(2, "where(t < 0.8, 1, -2)", 0, control={"intervals": 2})
    solve(problem, output=tmp_path, simulate=True)
    speeds = [grid["control"][:, 0].mean() for _, grid in grids_of(tmp_path)]
    assert speeds == pytest.approx([1, 1, 1, 1, -2, -2, -2])


@pytest.mark.parametrize(("dimension", "size"), [(2, "Area"), (3, "Volume")])
def test_cells_are_positive_and_fill_the_domain(tmp_path, dimension, size):
    solve(drifting_ramp(dimension, 0, 0), output=tmp_path, simulate=True)
    _, grid = next(grids_of(tmp_path))
    sizes = grid.compute_cell_sizes()[size]
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(2)
