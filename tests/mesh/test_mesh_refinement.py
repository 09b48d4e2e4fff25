"""Built-in meshes and their uniform refinement."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import assert_part, assert_same_cells, grid, scattered, shapes, side
from scipy.spatial import ConvexHull

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.builtin import box, rectangle
from bcp_dolfinx.mesh.refine import refine
from bcp_dolfinx.mesh.topology import exterior_facets, faces, vertex_set_keys

quick = settings(derandomize=True, deadline=None, max_examples=20)
seeds = st.integers(0, 10**6)


def test_a_rectangle_is_cut_from_lower_left_to_upper_right():
    mesh = rectangle([[0, 0], [2, 1]], [1, 1])
    assert shapes(mesh.points, mesh.cells) == [[[0, 0], [0, 1], [2, 1]], [[0, 0], [2, 0], [2, 1]]]


def test_a_box_has_its_volume_and_six_sides():
    mesh = box([[0, 0, 0], [2, 1, 3]], [2, 3, 4])
    assert mesh.cell_measures() == pytest.approx(np.full(144, 6 / 144))
    assert mesh.bounds.tolist() == [[0, 0, 0], [2, 1, 3]]
    planes = {"left": (0, 0), "right": (0, 2), "bottom": (1, 0), "top": (1, 1)}
    planes |= {"back": (2, 0), "front": (2, 3)}
    for name, (axis, level) in planes.items():
        assert (mesh.points[side(mesh, name), axis] == level).all()
    assert len(mesh.select(list(planes))) == len(mesh.boundary) == 4 * (6 + 8 + 12)


@pytest.mark.parametrize(
    ("corners", "cells"),
    [([[0, 0], [0, 1]], [2, 2]), ([[0, 0], [1, 1]], [0, 2]), ([[0, 0], [1, 1]], [2, 2, 2])],
)
def test_an_impossible_rectangle_is_refused(corners, cells):
    with pytest.raises(InputError):
        rectangle(corners, cells)


@pytest.mark.parametrize("dimension", [2, 3])
def test_refining_a_grid_gives_the_finer_grid_whatever_the_vertex_order(dimension):
    mesh = grid(dimension, 1)
    mesh = replace(mesh, cells=np.random.default_rng(0).permuted(mesh.cells, axis=1))
    fine, expected = refine(refine(mesh)[0])[0], grid(dimension, 4)
    assert_same_cells(fine, expected)
    for name in expected.part_names():
        assert_part(fine, name, expected, name)


def test_the_numbering_that_saved_results_rely_on():
    fine, edges = refine(rectangle([[0, 0], [1, 1]], [1, 1]))
    assert edges.tolist() == [[0, 1], [0, 2], [0, 3], [1, 3], [2, 3]]
    assert fine.cells[:4].tolist() == [[0, 4, 6], [4, 1, 7], [6, 7, 3], [4, 6, 7]]


@quick
@given(st.sampled_from([2, 3]), seeds)
def test_children_fill_their_parent_and_conform(dimension, seed):
    mesh = scattered(dimension, seed)
    fine, edges = refine(mesh)
    assert fine.measure == pytest.approx(ConvexHull(mesh.points).volume)
    assert np.array_equal(fine.points, np.vstack([mesh.points, mesh.points[edges].sum(1) / 2]))
    children = fine.cells.reshape(len(mesh.cells), -1)
    assert np.allclose(fine.points[children].mean(1), mesh.points[mesh.cells].mean(1))
    assert np.allclose(
        fine.cell_measures() * 2**dimension, mesh.cell_measures().repeat(2**dimension), atol=1e-14
    )
    assert shapes(fine.points, fine.boundary) == shapes(fine.points, exterior_facets(fine.cells))


@quick
@given(st.floats(-9, 9), st.floats(-1e3, 1e3))
def test_the_cuts_do_not_depend_on_units_or_origin(exponent, shift):
    for mesh in (grid(3, 3), scattered(3, 1)):
        moved = replace(mesh, points=(mesh.points + shift) * 10**exponent)
        assert np.array_equal(refine(refine(moved)[0])[0].cells, refine(refine(mesh)[0])[0].cells)


@quick
@given(seeds)
def test_tetrahedra_keep_their_shape_under_repeated_refinement(seed):
    def worst_shape(mesh):
        ends = mesh.points[faces(mesh.cells, 2)]
        squares = ((ends[:, :, 0] - ends[:, :, 1]) ** 2).sum(axis=(1, 2))
        return (mesh.cell_measures() / squares**1.5).min()

    meshes = [scattered(3, seed, count=4)]
    for _ in range(5):
        meshes.append(refine(meshes[-1])[0])
    worst = [worst_shape(mesh) for mesh in meshes]
    # Inner children are not similar to their parent, so some shape is lost, but only at first.
    assert min(worst) > 0.5 * worst[0]
    assert worst[5] > 0.999 * worst[3]


def test_keys_of_huge_vertex_numbers_do_not_overflow():
    rows = np.random.default_rng(0).integers(10**9, size=(200, 4))
    assert np.array_equal(np.argsort(vertex_set_keys(rows)), np.lexsort(np.sort(rows).T[::-1]))
