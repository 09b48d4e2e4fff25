"""The pictures of the flow and the state."""

import io

import matplotlib as mpl
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from reports import Page, pictures_in, pixels_near, write_result
from scipy.spatial import Delaunay

from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.draw import write_report
from bcp_dolfinx.report.launch import draw_report
from bcp_dolfinx.report.layers import flow_layers, scalar_layers
from bcp_dolfinx.report.plane import locate_pixels
from bcp_dolfinx.report.scales import Scale, scales_through_time
from bcp_dolfinx.report.streamlines import draw_streamlines, trace
from bcp_dolfinx.report.style import spread


def cloud(x, t):
    return np.exp(-t / 400 - 12 * ((x - 0.5) ** 2).sum(axis=0))


def swirl(x, t):
    return [0.5 - x[1], x[0] - 0.5, *(0 * x[2:])]


@pytest.mark.parametrize(
    ("fields", "titles"),
    [
        ({}, ["state"]),
        ({"target": lambda x, t: 0 * x[0] + t, "control": swirl}, ["flow", "state"]),
        ({"target": lambda x, t: x[0]}, ["state", "target", "state − target"]),
        ({"control": swirl, "velocity": swirl}, ["flow", "state"]),
        ({"control": swirl, "velocity": lambda x, t: x}, ["flow", "the control's part", "state"]),
    ],
)
def test_only_fields_with_something_to_show_get_a_panel(tmp_path, fields, titles):
    run = SavedRun(write_result(tmp_path, cloud, **fields))
    layers = flow_layers(run, range(5)) + scalar_layers(run, range(5))
    assert [layer.title for layer in layers] == titles


def test_a_decaying_cloud_stays_visible(tmp_path):
    assert write_report(write_result(tmp_path, cloud), "fields", []) == []
    frames = [io.BytesIO(frame) for frame in Page(tmp_path).images("jpeg")]
    bright = [pixels_near(frame, mpl.cm.viridis(0.9), 0.15).sum() for frame in frames]
    assert len(bright) == 5
    assert bright[0] > 1000
    assert bright == pytest.approx([bright[0]] * 5, rel=0.1)
    assert "narrows" in Page(tmp_path).text


def test_a_steady_run_has_one_frame_and_nothing_to_slide(tmp_path):
    write_result(tmp_path, cloud, control=swirl, problem={"time": {"steady": True}})
    assert write_report(tmp_path, "animation", []) == []
    assert pictures_in(tmp_path) == {"fields", "flow", "cost", "convergence"}
    page = Page(tmp_path)
    assert (len(page.images("jpeg")), len(page.images("png"))) == (1, 2)
    assert not page.tags & {"script", "input"}


def test_a_field_that_grows_or_hardly_fades_keeps_one_scale():
    for tops in ([0, 1, 100], [1, 0.7, 0.4]):
        scales = scales_through_time([np.array([0.0, top]) for top in tops], "level")
        assert scales == [Scale("level", 0, max(tops))] * 3


def test_in_3d_a_cloud_and_its_flow_stand_out_at_every_time(tmp_path):
    parts = [{"name": n, "size": 1, "condition": "flux 0", "wall": "slip"} for n in "ab"]
    shape = {"sides": (1, 1, 1), "cells": 6, "summary": {"boundary": parts}}
    write_result(tmp_path, cloud, control=swirl, pressure=lambda x, t: x[2], **shape)
    assert draw_report(tmp_path, animate=False) == []
    assert pictures_in(tmp_path) >= {"fields", "flow", "sketch"}
    for frame in Page(tmp_path).images("jpeg"):
        colourful = np.ptp(np.array(Image.open(io.BytesIO(frame)))[:-50], axis=2) > 40
        assert all(half.sum() > 3000 for half in np.array_split(colourful, 2, axis=1))


@pytest.mark.parametrize("seed", range(5))
def test_pixels_find_their_triangles_and_reproduce_a_linear_field(seed):
    points = np.random.default_rng(seed).uniform(0, [90, 40], (60 * 10 ** (seed % 3), 2))
    mesh = Delaunay(points)
    cells, weights = locate_pixels(points[mesh.simplices], (90, 40))
    centres = np.indices((40, 90)).reshape(2, -1)[::-1].T + 0.5
    assert np.array_equal(cells, mesh.find_simplex(centres))
    found = np.einsum("kp,pkd->pd", weights, points[mesh.simplices[cells]])
    assert found[cells >= 0] == pytest.approx(centres[cells >= 0], abs=1e-4)


def test_streamlines_circle_a_hole_in_the_sense_of_the_flow():
    down, across = np.indices((200, 200)) - 99.5
    places = across + 1j * down
    paths = [path - 100 - 100j for path in trace(1j * places * (abs(places) > 30), 12)]
    assert len(paths) > 4
    for path in paths:
        assert np.abs(path).min() > 29
        assert np.ptp(np.abs(path)) < 1
        assert (np.angle(path[1:] / path[:-1]) > 0).all()


def test_streamlines_fade_in_still_fluid():
    speed = np.repeat([1, 0.05, 1e-3], 90)[:, np.newaxis] * np.ones(200)
    fast, slow, still = np.split(np.array(draw_streamlines(speed + 0j, speed)), 3)
    assert fast.max() > 2 * slow.max() > 0 == still.max()


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.lists(st.floats(-1e308, 1e308, allow_subnormal=False) | st.just(np.nan), min_size=1),
    st.sampled_from(["level", "signed"]),
)
def test_a_colour_scale_covers_every_finite_value(numbers, kind):
    values = np.array(numbers)
    fractions = Scale.covering([values], kind).fractions(values)
    assert np.array_equal((fractions >= 0) & (fractions <= 1), np.isfinite(values))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.lists(st.integers(-9, 9), min_size=1, max_size=3), min_size=1), st.booleans())
def test_a_narrowing_scale_clips_nothing(rows, has_offset):
    rows = [np.array(row) + 300.0 * has_offset for row in rows]
    for row, scale in zip(rows, scales_through_time(rows, "level"), strict=True):
        assert scale.low <= row.min() <= row.max() <= scale.high


def test_rounding_gets_no_contrast_but_a_small_variation_does():
    rounded, varying = np.array([3, 3 + 1e-14]), np.array([300, 300.001])
    assert Scale.covering([rounded]).fractions(rounded) == pytest.approx([0.5, 0.5])
    assert Scale.covering([varying]).fractions(varying) == pytest.approx([0, 1])


def test_the_times_shown_are_evenly_spaced_where_they_can_be():
    assert spread(range(65), 25) == list(range(0, 65, 4))
    assert spread(range(8), 4) == [0, 2, 5, 7]
    assert spread([1], 25) == [1]
