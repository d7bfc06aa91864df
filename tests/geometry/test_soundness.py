"""Meshes whose elements do not fit together, and built-in shapes of extreme sizes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import IRON, renumbered

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.blocks import Block, assemble
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.geometry.soundness import check_mesh

KINDS = pytest.mark.parametrize(("dim", "simplices"), [(d, s) for d in (2, 3) for s in (0, 1)])


def grid(dim, simplices, x=(0, 1, 2, 3), others=(0, 1, 2, 3)):
    axes = [np.array(axis, dtype=float) for axis in (x, *[others] * (dim - 1))]
    mesh = tensor_grid(axes, lambda x: np.ones(len(x)), {}, simplices=simplices)
    return replace(mesh, facets=mesh.facets[:0], facet_tags=mesh.facet_tags[:0])


def joined(one, other):
    """Two meshes, with the nodes that coincide merged."""
    points, number = np.unique(np.vstack([one.points, other.points]), axis=0, return_inverse=True)
    elements = number.ravel()[np.vstack([one.elements, other.elements + len(one.points)])]
    return replace(one, points=points, elements=elements, tags=np.append(one.tags, other.tags))


@KINDS
@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), stretch=st.integers(-6, 6), size=st.integers(-9, 3))
def test_distorted_meshes_with_holes_pass_until_a_node_crosses(dim, simplices, seed, stretch, size):
    random, mesh = np.random.default_rng(seed), grid(dim, simplices)
    middle = np.flatnonzero((mesh.points == 1).all(axis=1))
    kept = (random.random(len(mesh.tags)) < 0.7) | (mesh.elements == middle).any(axis=1)
    used, elements = np.unique(mesh.elements[kept], return_inverse=True)
    points = mesh.points + random.uniform(-0.15, 0.15, mesh.points.shape)
    scale = 10.0**size * np.array([1, 10.0**stretch, 1][:dim])
    mesh = replace(mesh, elements=elements, tags=mesh.tags[kept])
    if abs(stretch) <= 4:  # Thinner ones than that may count as flat.
        check_mesh(renumbered(replace(mesh, points=points[used] * scale), seed))
    points[middle, 0] = 4.5
    with pytest.raises(hmm.InputError, match=r"inverted|twisted|overlap|no volume"):
        check_mesh(replace(mesh, points=points[used] * scale))


@KINDS
@pytest.mark.parametrize(
    ("x", "others", "words"),
    [
        ((3, 4), (0, 0.5, 1), "hanging nodes"),
        ((3, 4), (0, 3), "hanging nodes"),
        ((3 + 1e-9, 4), (0, 1, 2, 3), "a crack"),
        ((1, 1.4), (1, 1.3), "overlap"),
        ((2.5, 3), (0, 1), "overlap"),
    ],
)
def test_parts_that_do_not_fit(dim, simplices, x, others, words):
    with pytest.raises(hmm.InputError, match=words):
        check_mesh(joined(grid(dim, simplices), grid(dim, simplices, x, others)))


def test_a_slit_in_a_boundary_may_be_meant():
    mesh = joined(grid(2, True), grid(2, True, (3, 4), (0, 3)))
    sides = mesh.sides().reshape(-1, 2)
    mesh.facets = sides[(mesh.points[sides, 0] == 3).all(axis=1)]
    with pytest.warns(hmm.ModelWarning, match="a crack"):
        check_mesh(mesh)


def test_an_element_that_is_listed_twice_counts_once():
    corners = np.array([[5, 6, 7], [6, 8, 7], [7, 6, 5]])
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0.0]])
    mesh = assemble(np.arange(5, 9), points, [Block(2, corners, np.ones(3, dtype=int))], {}, 1)
    assert mesh.elements.tolist() == [[0, 1, 2], [1, 3, 2]] and len(mesh.members()) == 2


@pytest.mark.parametrize(
    ("shape", "sizes", "words"),
    [
        ("sphere", {"period": 1, "diameter": 0.5, "mesh_size": 1e-200}, "mesh_size gives over"),
        ("sphere", {"period": 1, "diameter": 1e-200}, "diameter must be at least"),
        ("sphere", {"period": 1, "diameter": 1 - 1e-15}, "smaller than the period"),
        ("sphere", {"period": 1e200, "diameter": 5e199}, "period must be from"),
        ("wire", {"period": 1, "diameter": 1e-5, "dim": 3}, "diameter must be at least"),
        ("laminate", {"thickness": 1e-200, "fill_factor": 0.9}, "thickness must be from"),
        ("laminate", {"thickness": 1, "fill_factor": 1e-200}, "fill_factor must be at least"),
        ("laminate", {"thickness": 1, "fill_factor": 0.9, "width": 1e200}, "width"),
        ("random_packing", {"period": 1, "grains": 1, "fill_factor": 0.8}, "diameter of 1.01"),
        ("random_packing", {"period": 1, "grains": 2, "fill_factor": 1e-200}, "fill_factor"),
    ],
)
def test_extreme_sizes_are_refused_by_name(shape, sizes, words):
    with pytest.raises(hmm.InputError, match=words):
        hmm.builtin_cell(shape, IRON, **sizes)


@pytest.mark.parametrize("radius", [1e-200, 1e-7, 1e-5])
def test_a_tiny_radius_gives_a_square(radius):
    cell = hmm.builtin_cell("rounded_grain", IRON, period=1, size=0.8, radius=radius, mesh_size=0.2)
    assert cell.effective_conductivity()[2, 2] == pytest.approx(0.64 * 5e6)


def test_a_mesh_too_coarse_for_its_grain_gets_a_warning():
    # A regular heptagon has 87% of its circle's area.
    with pytest.warns(hmm.ModelWarning, match="87% of the grains' volume"):
        hmm.builtin_cell("sphere", IRON, period=1, diameter=0.8, mesh_size=1e200)
