"""Flows from files, with noise, gaps, an imbalance, or values at the centres of cells."""

import numpy as np
import pytest
import pyvista
from flow_cases import background, vessel
from support import discretised

from bcp_dolfinx import InputError

OPEN = [{"where": "left", "inflow": 1}, {"where": "right", "inflow": 0}]


def from_cells(tmp_path, velocity, overrides=(), cells=10):
    grid = pyvista.ImageData(dimensions=(cells + 1, cells + 1, 1), spacing=[1 / cells] * 3)
    x, y, z = grid.cell_centers().points.T
    grid.cell_data["U"] = np.column_stack([*velocity(x, y), z])
    grid.cast_to_unstructured_grid().save(tmp_path / "a.vtu")
    return vessel({"flow.velocity": {"file": tmp_path / "a.vtu", "name": "U"}}, dict(overrides))


def measured(tmp_path, loss, imbalance):
    x, y = np.indices((11, 11)).reshape(2, -1) / 10
    u, v = np.random.default_rng(0).normal(0, 0.005, (2, len(x)))
    rows = np.column_stack([x, y, u + 1 - loss * x, v])
    np.savetxt(tmp_path / "a.txt", rows, header="x y u v")
    flow = {"velocity": {"file": tmp_path / "a.txt"}, "imbalance": imbalance}
    return vessel({"flow": flow, "boundary": OPEN})


def notices(problem):
    with discretised(problem) as discrete:
        return " ".join(discrete.sampler.notices)


def swirl(x, y):
    return np.sin(np.pi * x) * np.cos(np.pi * y), -np.cos(np.pi * x) * np.sin(np.pi * y)


@pytest.mark.parametrize("boundary", [[], [{"where": "left", "value": 1}]])
def test_values_at_cell_centres_stay_in_a_closed_box(tmp_path, boundary):
    problem = from_cells(tmp_path, swirl, {"boundary": boundary})
    points, velocity, _ = background(problem)
    assert np.abs(velocity[(points == 0) | (points == 1)]).max() < 1e-12
    assert np.sqrt(np.mean((velocity - np.column_stack(swirl(*points.T))) ** 2)) < 0.06
    assert "across the walls were removed" in notices(problem)


def test_a_true_opening_is_not_taken_for_a_wall(tmp_path):
    def with_a_jet(x, y):
        return np.add(swirl(x, y), [y < 0.15, 0 * y])

    problem = from_cells(tmp_path, with_a_jet, cells=30)
    with pytest.raises(InputError, match="flow may cross"):
        background(problem)


def test_a_singular_corner_is_still_a_wall(tmp_path):
    def scraped(x, y):
        """Where a lid meets a wall ψ = r f(θ), so u·n does not fade towards the corner."""

        def stream(x, y):
            return x * x * y * (1 - x) ** 2 * (1 - y) ** 2 / (x * x + y * y)

        return stream(x, y + 1e-20j).imag * 1e20, -stream(x + 1e-20j, y).imag * 1e20

    problem = from_cells(tmp_path, scraped, {"mesh.cells": [20, 20]}, cells=20)
    assert "across the walls were removed" in notices(problem)


def test_a_gap_among_cells_takes_the_nearest_value(tmp_path):
    def gappy(x, y):
        return np.where(x + y < 0.35, np.nan, 1), 0 * x

    problem = from_cells(tmp_path, gappy, {"boundary": OPEN})
    assert background(problem)[1] == pytest.approx(np.tile([1, 0], (81, 1)))
    assert "at 6 of its 100 places" in notices(problem)


def test_an_imbalance_is_refused_or_balanced(tmp_path):
    with pytest.raises(InputError, match=r'cannot balance.*flow\.imbalance = "balance"'):
        background(measured(tmp_path, 0.1, "refuse"))
    problem = measured(tmp_path, 0.1, "balance")
    # Scaled by 1 - s and 1 + s, the fluxes 1 and 0.9 meet at their harmonic mean, with s = 1/19.
    assert background(problem)[1][:, 0].mean() == pytest.approx(1.8 / 1.9, abs=0.005)
    assert "each changed by up to 5." in notices(problem)
    with pytest.raises(InputError, match="over twice the other"):
        background(measured(tmp_path, 0.8, "balance"))
