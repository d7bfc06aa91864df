"""Finer meshes from coarse ones: their groups, their curves, and the sizes asked of a script."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import renumbered

import dolfinx_hmm as hmm
from dolfinx_hmm.device.refinement import finer_mesh, whole_mesh
from dolfinx_hmm.fem.bisection import bisected, bulges
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.mesher.process import gmsh_model
from dolfinx_hmm.readers.meshes import read_arrays

DISC = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 3};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Surface("wire", 1) = {1}; Physical Surface("air", 2) = {2};
Physical Curve("rim", 1) = CombinedBoundary{ Surface{:}; };
MeshSize{ PointsOf{ Surface{:}; } } = 0.8;
"""
BALL = """SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Physical Volume("wire", 1) = {1};
MeshSize{ PointsOf{ Volume{:}; } } = 0.6;
"""


def sizes(corners):
    """Of simplices of any dimension, but for a constant factor."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))


def by_group(mesh):
    elements, groups = mesh.members().T
    volumes = np.bincount(groups, sizes(mesh.points[mesh.elements[elements]]))
    return np.append(volumes, np.bincount(mesh.facet_tags, sizes(mesh.points[mesh.facets])))


@settings(max_examples=10)
@given(st.sampled_from([2, 3]), st.integers(0, 1000))
def test_groups_and_boundaries_keep_their_sizes(gdim, seed):
    axes = [np.linspace(0, 1, 4)] * gdim
    mesh = tensor_grid(axes, lambda x: 1 + (x[:, 0] > 0.3), {}, simplices=True)
    mesh = renumbered(mesh, seed)
    random = np.random.default_rng(seed)
    also = random.choice(len(mesh.tags), 5, replace=False)
    inner = mesh.sides()[also[:2], 0]
    mesh = replace(
        mesh,
        more_groups=np.column_stack([also, np.full(5, 7)]),
        facets=np.vstack([mesh.facets, mesh.facets[:3], np.unique(np.sort(inner), axis=0)]),
    )
    extra = len(mesh.facets) - len(mesh.facet_tags)
    mesh.facet_tags = np.append(mesh.facet_tags, [8] * 3 + [9] * (extra - 3))
    marked = random.random(len(mesh.tags)) < 0.3
    fine, parents = bisected(mesh, marked)
    assert by_group(fine) == pytest.approx(by_group(mesh))
    assert (np.bincount(parents)[marked] == 2**gdim).all()


def volume(mesh):
    return sizes(mesh.points[mesh.elements[mesh.tags == 1]]).sum() / (2, 6)[mesh.gdim - 2]


@pytest.mark.parametrize(("script", "exact"), [(DISC, np.pi), (BALL, 4 * np.pi / 3)])
def test_a_second_order_mesh_is_bisected_along_its_curves(tmp_path, script, exact):
    (tmp_path / "body.geo").write_text(script)
    with gmsh_model(script_folder=tmp_path) as gmsh:
        gmsh.merge("body.geo")
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(2)
        gmsh.write("body.msh")
    mesh = read_arrays(tmp_path / "body.msh")
    errors = [1 - volume(mesh) / exact]
    lacking = (sizes(mesh.points[mesh.elements]) * bulges(mesh))[mesh.tags == 1].sum()
    assert lacking / (2, 6)[mesh.gdim - 2] / exact == pytest.approx(errors[0], rel=0.1)
    for _ in range(2):
        mesh, _ = bisected(mesh, np.ones(len(mesh.tags), bool))
        errors.append(1 - volume(mesh) / exact)
    assert errors[0] > 0.05 and (np.divide(errors[:-1], errors[1:]) > 3).all()


def halved(tmp_path, script):
    (tmp_path / "body.geo").write_text(script)
    data = hmm.read_mesh(tmp_path / "body.geo", comm=MPI.COMM_SELF)
    problem = hmm.Problem(*data[:3], regions=dict.fromkeys(data.regions.values(), hmm.AIR))
    mesh = whole_mesh(problem)
    return mesh, finer_mesh(problem, mesh, np.where(mesh.tags == 1, 3.0, 1.0))


def test_a_script_is_meshed_again_with_true_curves(tmp_path):
    mesh, fine = halved(tmp_path, DISC)
    assert 4 < (fine.tags == 1).sum() / (mesh.tags == 1).sum() < 30
    assert 1 - volume(fine) / np.pi < (1 - volume(mesh) / np.pi) / 2
    rim = np.linalg.norm(fine.points[fine.facets[fine.facet_tags == 1]], axis=-1)
    assert rim == pytest.approx(3, rel=1e-12)


def test_a_script_with_fixed_sizes_is_bisected(tmp_path):
    fixed = """Point(1) = {0, 0, 0}; Extrude {1, 0, 0} { Point{1}; Layers{3}; }
    Extrude {0, 1, 0} { Curve{1}; Layers{3}; }
    Physical Surface("all", 1) = {5};"""
    mesh, fine = halved(tmp_path, fixed)
    assert len(fine.tags) == 16 * len(mesh.tags) and volume(fine) == pytest.approx(1)
