"""Starting controls: formulas, the perturbation, and earlier results."""

import numpy as np
import pytest
from cases import assert_close
from support import small_channel

from bcp_dolfinx import InputError, ReducedCost, solve


def start_of(overrides):
    with ReducedCost(small_channel(overrides)) as reduced:
        return reduced.initial(), reduced.points


@pytest.mark.parametrize(("scheme", "centre"), [("semi-implicit", 1), ("crank-nicolson", 0.5)])
def test_formulas_are_averaged_over_each_interval(scheme, centre):
    options = {"time.scheme": scheme, "control.intervals": 3, "control.initial": ["t*y", 1]}
    start, points = start_of(options)
    times = (np.arange(8) + centre) / 16
    means = [part.mean() for part in np.split(times, [2, 5])]
    assert_close(start[..., 0], np.outer(means, points[:, 1]))
    assert start[..., 1] == pytest.approx(1)


@pytest.mark.parametrize("options", [{"control.kind": "uniform"}, {"control.walls": "slip"}])
def test_the_perturbation_has_the_given_top_speed(options):
    start, _ = start_of(options | {"control.perturbation": 0.3})
    assert np.linalg.norm(start, axis=-1).max() == pytest.approx(0.3)


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("kind", ["field", "uniform"])
def test_an_earlier_result_is_replayed_exactly(tmp_path, kind, every):
    options = {"control.kind": kind, "solver.max_iterations": 3}
    first = solve(small_channel(options | {"output.every": every}), output=tmp_path / "first")
    again = small_channel(options | {"control.initial.result": first.folder})
    assert solve(again, simulate=True).cost == pytest.approx(first.cost, rel=1e-12)


@pytest.mark.parametrize("every", [1, 4])
def test_a_flow_is_carried_to_other_meshes_and_time_grids(tmp_path, every):
    """Linear in space, so no mesh changes it; in time it is averaged over the overlaps."""
    flow = {"control.initial": ["t*y", "1 - x"], "time.steps": 6, "output.every": every}
    saved = solve(small_channel(flow), simulate=True, output=tmp_path / "saved").folder
    for cells, steps in [([12, 6], 12), ([7, 5], 9), ([2, 2], 4)]:
        options = {"mesh.cells": cells, "time.steps": steps, "control.initial.result": saved}
        start, points = start_of(options)
        means = np.repeat(np.arange(1, 7) / 12, steps).reshape(steps, 6).mean(axis=1)
        assert_close(start[..., 0], np.outer(means, points[:, 1]), 1e-10)
        assert_close(start[..., 1], np.outer(np.ones(steps), 1 - points[:, 0]), 1e-10)


def test_a_flow_of_another_end_time_is_stretched_to_fit(tmp_path):
    saved = solve(small_channel({"control.initial": ["t", 0]}), simulate=True, output=tmp_path)
    start, _ = start_of({"time.end": 3, "time.steps": 16, "control.initial.result": saved.folder})
    assert_close(start[:, 0, 0], np.repeat(np.arange(1, 9) / 16, 2), 1e-10)


def test_a_coarse_optimum_is_a_good_start_for_the_same_fine_optimum(tmp_path):
    coarse = solve(small_channel({"solver.tolerance": 1e-3}), output=tmp_path / "coarse")
    fine = small_channel({"mesh.refine": 1, "time.steps": 16, "solver.tolerance": 1e-5})
    cold, warm = solve(fine), solve(fine.replace({"control.initial.result": coarse.folder}))
    assert warm.status == "converged"
    assert warm.cost == pytest.approx(cold.cost, rel=1e-7)
    assert warm.history[0].cost - cold.cost < 0.25 * (cold.history[0].cost - cold.cost)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mesh.rectangle": [[0, 0], [5, 1]]}, "cover|outside"),
        ({"mesh.box": [[0, 0, 0], [2, 1, 1]], "mesh.cells": [1, 1, 1]}, "2D result"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(tmp_path, change, cause):
    saved = solve(small_channel(), simulate=True, output=tmp_path / "saved").folder
    with pytest.raises(InputError, match=f"control.initial.result.*({cause})"):
        solve(small_channel(change | {"control.initial.result": saved}))
