"""Integrated data against exact integrals."""

from dataclasses import replace

import numpy as np
import pytest
from patches import load_of, unit_patch
from PIL import Image

from bcp_dolfinx.errors import InputError

CELLS = 4
TENTH = 0.1 / CELLS


def squared_distance(centre):
    return "(" + " + ".join(f"({a} - {c})^2" for a, c in zip("xyz", centre, strict=False)) + ")"


def features(centre):
    """Sources as wide as a tenth of a cell, with their totals."""
    d, r, r2 = len(centre), TENTH / 2, squared_distance(centre)
    ball = np.pi * r**d * (1 if d == 2 else 4 / 3)
    box = " and ".join(f"abs({a} - {c}) < {r}" for a, c in zip("xyz", centre, strict=False))
    return {
        box: TENTH**d,
        f"where(sqrt({r2}) < {r}, 2, 0)": 2 * ball,
        f"exp(-{r2}/{r}^2)": (np.sqrt(np.pi) * r) ** d,
        f"max(0, 1 - {r2}/{r}^2)": ball * 2 / (d + 2),
        f"1 + tanh(1e5*({r} - sqrt({r2})))": 2 * ball,
    }


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_small_features_keep_their_totals_and_their_places(dimension, seed):
    patch, points = unit_patch(dimension, CELLS, 1 + seed % 2)
    centre = np.random.default_rng(seed).uniform(0.2, 0.8, dimension) if seed else [0.5] * dimension
    for source, total in features(centre).items():
        load, _ = load_of(source, patch)(0, 1)
        assert load.sum() == pytest.approx(total, rel=0.005), source
        np.testing.assert_allclose(load @ points / load.sum(), centre, atol=TENTH / 50)


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_patch_on_the_boundary(dimension):
    patch, _ = unit_patch(dimension, CELLS, 2, "bottom")
    source = f"abs(x - 0.31) < {TENTH / 2}" + f" and abs(z - 0.4) < {TENTH / 2}" * (dimension == 3)
    assert load_of(source, patch)(0, 1)[0].sum() == pytest.approx(TENTH ** (dimension - 1), 1e-3)


def test_a_callable_has_only_its_values_to_go_by():
    patch, _ = unit_patch(2, CELLS)
    spot = load_of(lambda x: np.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2) / 1e-4), patch)
    assert spot(0, 1)[0].sum() == pytest.approx(np.pi * 1e-4, rel=0.005)
    square = load_of(lambda x: np.maximum(abs(x[0] - 0.31), abs(x[1] - 0.62)) < 0.04, patch)
    assert square(0, 1)[0].sum() == pytest.approx(0.08**2, rel=0.01)


def test_more_effort_finds_finer_features():
    def speck(x):
        return np.hypot(x[0] - 0.3164, x[1] - 0.6289) < 0.002

    patch, _ = unit_patch(2, CELLS)
    assert load_of(speck, patch)(0, 1)[0].sum() == 0
    assert load_of(speck, patch, 4)(0, 1)[0].sum() == pytest.approx(np.pi * 0.002**2, rel=0.1)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("source", "tolerance"), [("x^3*y", 1e-13), ("4*x^3*y*(y < 0.7071)", 2e-3)]
)
def test_each_degree_has_its_own_basis(dimension, source, tolerance):
    scale = 1 if tolerance < 1e-9 else 4 * 0.7071**2
    patch, points = unit_patch(dimension, 1, 2)
    load, _ = load_of(source, patch)(0, 0)
    assert load @ points[:, 0] ** 2 == pytest.approx(scale / 12, rel=tolerance)
    patch, points = unit_patch(dimension, 1, 1)
    load, _ = load_of(source, patch)(0, 0)
    ramp = np.maximum(points[:, 0] - 0.5, 0)  # bends between the children
    assert load @ ramp == pytest.approx(scale * 49 / 1280, rel=tolerance)


def test_smooth_data_converge_faster_than_fourth_order():
    errors = []
    for cells in (4, 8):
        patch, points = unit_patch(2, cells)
        errors.append(load_of("exp(x + y)", patch)(0, 0)[0] @ points[:, 0] - (np.e - 1))
    assert abs(errors[1]) < min(abs(errors[0]) / 16, 1e-9)


@pytest.mark.parametrize("source", ["y*exp(t + 0*x)", "y*exp(t)"])
def test_smooth_changes_in_time_have_fourth_order_too(source):
    load, errors = load_of(source, unit_patch(2, 2)[0]), []
    for dt in (0.2, 0.1):
        mean, slope = (2 * part.sum() for part in load(0, dt))
        errors.append(abs(mean - np.expm1(dt) / dt))
        assert slope == pytest.approx(3 * (np.exp(dt) + 1 - 2 * np.expm1(dt) / dt) / dt, rel=1e-3)
    assert errors[1] <= errors[0] / 15 + 1e-11
    mean, slope = load(0.3, 0.3)
    assert (mean.sum(), slope.any()) == (pytest.approx(np.exp(0.3) / 2), False)


@pytest.mark.parametrize(
    "source",
    ["3*(95 < t < 98)", "where(95 < t + 0*x < 98, 3, 0)", lambda x, t: 3.0 * (95 < t < 98)],
)
def test_a_brief_dose_keeps_its_total_and_its_sign(source):
    load = load_of(source, unit_patch(2, 2, 1)[0])
    mean, slope = load(90, 120)
    assert 30 * mean.sum() == pytest.approx(9, rel=0.01)
    np.testing.assert_allclose(slope, -mean)  # early in the step, and as steep as it may be
    assert not np.any(load(60, 90))


def test_a_source_that_changes_sign_keeps_its_slope():
    mean, slope = load_of("t - 0.5", unit_patch(2, 2)[0])(0, 1)
    assert (mean.sum(), slope.sum()) == pytest.approx((0, 0.5))


def test_a_narrow_source_that_moves_and_one_that_flashes():
    patch, points = unit_patch(2, CELLS)
    mean, _ = load_of("exp(-((x - t)^2 + (y - 0.4)^2)/0.02^2)/(pi*0.02^2)", patch)(0.2, 0.3)
    assert (mean.sum(), mean @ points[:, 0]) == pytest.approx((1, 0.25), rel=0.005)
    mean, _ = load_of("hypot(hypot(x - 0.3, y - 0.4)/0.02, (t - 0.37)/0.05) < 1", patch)(0, 1)
    assert mean.sum() == pytest.approx(4 / 3 * np.pi * 0.02**2 * 0.05, rel=0.01)


@pytest.mark.parametrize("source", ["sin(9*x)*(hypot(x, y) < 0.6)*exp(t)", "x + y/3 < t"])
def test_any_partition_gives_the_same_load(source):
    patch, _ = unit_patch(2, CELLS)
    owners = np.random.default_rng(0).integers(2, size=len(patch.simplices))
    shares = [
        replace(patch, simplices=patch.simplices[owners == rank], nodes=patch.nodes[owners == rank])
        for rank in range(3)  # the last has no cells
    ]
    total = np.sum([load_of(source, share)(0.4, 0.45) for share in shares], axis=0)
    np.testing.assert_allclose(total, load_of(source, patch)(0.4, 0.45), atol=1e-15)


def test_an_offset_adds_only_its_own_integral():
    patch, _ = unit_patch(2, CELLS)
    spot = "(hypot(x - 0.3, y - 0.4) < 0.1)"
    alone, level, both = (load_of(s, patch)(0, 0)[0] for s in (spot, 300, f"300 + {spot}"))
    np.testing.assert_allclose(both, alone + level, atol=1e-12)


def test_integrable_singularities_at_a_vertex_and_at_the_start():
    mean, _ = load_of("1/hypot(x, y)/sqrt(t)", unit_patch(2, CELLS)[0])(0, 1)
    assert mean.sum() == pytest.approx(4 * np.arcsinh(1), rel=0.002)


@pytest.mark.parametrize("source", ["sqrt(x - 0.5)", "t*sqrt(x - 0.5)", "x*sqrt(0.5 - t)"])
def test_values_that_are_not_finite_name_their_key(source):
    with pytest.raises(InputError, match=r"equation\.source: is not finite at the point"):
        load_of(source, unit_patch(2, 2)[0])(0, 1)


def test_a_picture_finer_than_the_mesh_keeps_its_total(tmp_path):
    pixels = np.zeros((200, 200), dtype=np.uint8)
    pixels[31:84, 90:141] = 255
    Image.fromarray(pixels).save(tmp_path / "patch.png")
    load, _ = load_of({"image": tmp_path / "patch.png"}, unit_patch(2, CELLS)[0])(0, 0)
    assert load.sum() == pytest.approx(pixels.mean() / 255, rel=0.01)
