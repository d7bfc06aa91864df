"""Sheets on tetrahedra and triangles: stacked, and wound."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    FILL,
    LINEAR_STEEL,
    SHEET,
    box_cell_mesh,
    disagreement,
    error,
    imbalance,
    renumbered,
    sheet_cell,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.device.orientation import element_rotations
from dolfinx_hmm.fem.bubbles import second_kind
from dolfinx_hmm.fem.formulation import THREE_D, cartesian
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.geometry.gmsh_model import extract
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid
from dolfinx_hmm.mesher.process import gmsh_model

WIRE, INNER, OUTER, FAR, HEIGHT, TOP = 0.015, 0.03, 0.05, 0.06, 0.01, 0.015
DT, AMPERES = 1 / (2 * np.pi * 400), 10.0


def sheets_after_a_step():
    """μ, and the loss density over h², for one implicit step from rest: a closed form."""
    mu, sigma = 2000 * hmm.MU0, 2e6
    k = np.sqrt(sigma * mu / DT)
    x = k * SHEET / 2
    loss = FILL * k**2 / sigma * (np.sinh(2 * x) / (4 * x) - 0.5) / np.cosh(x) ** 2
    return FILL * mu * np.tanh(x) / x + (1 - FILL) * hmm.MU0, loss


def ring_tags(r, z):
    return np.select([r < WIRE, (r > INNER) & (r < OUTER) & (z < HEIGHT)], [3, 2], 1)


@cache
def free_ring(dim):
    """A quarter, on unstructured simplices that are ten sheets long."""
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        sizes = ((FAR, TOP), (OUTER, HEIGHT), (INNER, HEIGHT), (WIRE, TOP))
        tubes = [
            (3, occ.addCylinder(0, 0, 0, 0, 0, 1e3 * h, 1e3 * r, angle=np.pi / 2)) for r, h in sizes
        ]
        occ.fragment(tubes[:1], tubes[1:])
        occ.synchronize()
        for d in (2, 3):
            gmsh.model.addPhysicalGroup(d, [tag for _, tag in gmsh.model.getEntities(d)], 1)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 1e4 * SHEET)
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.model.mesh.generate(3)
        mesh = extract(gmsh, 1e-3)
    if dim == 2:
        bottom = mesh.facets[(mesh.points[mesh.facets, 2] < 1e-9).all(axis=1)]
        used, triangles = np.unique(bottom, return_inverse=True)
        return TaggedMesh(mesh.points[used, :2], triangles, np.ones(len(triangles), dtype=int))
    return mesh


def swept_ring():
    """The same on hexahedra, but for a hole along the axis."""
    radii = subdivided([1e-3, WIRE, INNER, OUTER, FAR], [1, 1, 6, 1])
    axes = [radii, np.linspace(0, np.pi / 2, 13), np.array([0, HEIGHT / 2, HEIGHT, TOP])]
    mesh = tensor_grid(axes, lambda x: 1 + 0 * x[:, 0], {})
    r, angle = mesh.points[:, :2].T
    mesh.points[:, :2] = np.column_stack([r * np.cos(angle), r * np.sin(angle)])
    return mesh


def ring(mesh, core, strategy=None):
    """A ring around a straight wire, so that h = I / (2π r) in it."""
    r, z = np.linalg.norm(mesh.points[:, :2], axis=1), cartesian(mesh.points)[:, 2]
    tags = ring_tags(r[mesh.elements].mean(axis=1), z[mesh.elements].mean(axis=1))
    sides = mesh.sides().reshape(-1, mesh.sides().shape[-1])
    walls = (r[sides] > FAR - 1e-9).all(axis=1)
    if mesh.gdim == 3:
        walls |= (z[sides] < 1e-9).all(axis=1) | (z[sides] > TOP - 1e-9).all(axis=1)
    mesh = replace(mesh, tags=tags, facets=sides[walls], facet_tags=np.ones(walls.sum(), dtype=int))
    wire = hmm.Coil(1, AMPERES / 4, lambda t: 1.0, direction=[0, 0, 1])
    problem = hmm.Problem(
        *mesh.distribute(MPI.COMM_SELF)[:3],
        regions={1: hmm.AIR, 2: core, 3: hmm.AIR},
        sources={3: wire},
        boundaries={1: hmm.FluxParallel()},
        copies=4,
        depth=HEIGHT if mesh.gdim == 2 else None,
    )
    store = hmm.Store(steps=[], probes={"p": [0.04 * 0.6, 0.04 * 0.8, HEIGHT / 2]})
    result = hmm.solve(problem, strategy, end=DT, steps=1, store=store)
    assert imbalance(result) < 1e-6
    mu, density = sheets_after_a_step()
    loss = density * AMPERES**2 / (2 * np.pi) * np.log(OUTER / INNER) * HEIGHT
    b = -0.8 * result.b_p_x[-1] + 0.6 * result.b_p_y[-1]
    return result.eddy_loss[-1] / loss, b / (mu * AMPERES / (2 * np.pi * 0.04))


@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation()])
def test_a_stacked_ring_on_tetrahedra_has_no_false_loss(strategy):
    cell = sheet_cell(LINEAR_STEEL, dim=3)
    loss, flux = ring(free_ring(3), cell, strategy)
    without = ring(free_ring(3), hmm.Region(cell, macro_currents=False))[0]
    assert loss == pytest.approx(without, rel=0.01)
    assert loss == pytest.approx(1, rel=0.01) and flux == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("mesh", "orientation", "strategy"),
    [
        (lambda: free_ring(3), hmm.Circular(), hmm.Monolithic()),
        (lambda: free_ring(3), lambda x: x * [-1, -1, 0], hmm.WaveformRelaxation()),
        (lambda: free_ring(2), hmm.Circular(), hmm.WaveformRelaxation()),
        (swept_ring, hmm.Circular(axis=[0, 0, -1]), hmm.Monolithic()),
    ],
    ids=["tetrahedra", "function", "triangles", "hexahedra"],
)
def test_a_tape_wound_ring_matches_its_closed_form(mesh, orientation, strategy):
    mesh = mesh()
    core = hmm.Region(sheet_cell(LINEAR_STEEL, dim=mesh.gdim), orientation=orientation)
    loss, flux = ring(mesh, core, strategy)
    assert loss == pytest.approx(1, rel=0.01) and flux == pytest.approx(1, rel=0.03)


def test_sheets_follow_a_racetrack():
    path = hmm.Racetrack([1, 2, 0], [4, 2, 0])
    centres = np.array([[1, 5, 0], [-3, 2.5, 0], [3 + 3, 3 + 4, 0]])
    corners = centres[:, None] + 1e-3 * (np.vstack([np.zeros(3), np.eye(3)]) - 0.25)
    rotations = element_rotations(path, corners, "tetrahedron", 3)
    assert error(rotations[:, :, 2], [[0, 1, 0], [-1, 0, 0], [0.6, 0.8, 0]]) < 1e-3
    assert error(rotations[:, :, 0], path.direction(centres)) < 1e-3
    assert np.linalg.det(rotations) == pytest.approx(1)


@pytest.mark.parametrize(
    ("orientation", "words"),
    [
        (lambda x: x[:, 0], "must give a normal or a rotation matrix for each"),
        (lambda x: 0 * x, "its normal is zero"),
        (lambda x: x.missing, "AttributeError"),
        (lambda x: 2 * np.eye(2) + 0 * x[:, None], "must be a rotation matrix"),
        (hmm.Circular(axis=[1, 0, 0]), "wound about z only"),
        (hmm.Racetrack([0, 0], [1, 1]), "within the form that it is wound on"),
    ],
)
def test_a_wrong_orientation_is_refused(orientation, words):
    with pytest.raises(hmm.InputError, match=f"(?s)Region '1': .*{words}"):
        stack_block(hmm.Region(sheet_cell(), orientation=orientation), [1, 0], hmm.Sine(1))


def test_flux_across_the_sheets_still_drives_its_currents():
    """In a slow field they solve the problem of a square bar's torsion."""
    width, height, field = 1e-2, 2e-3, 1e3
    axes = [np.linspace(0, width, 9)] * 2 + [np.array([0, height])]
    problem = stack_block(
        sheet_cell(LINEAR_STEEL, dim=3), [0, 0, field], lambda t: t, axes, simplices=True
    )
    rate = hmm.MU0 * field / (FILL / 2000 + 1 - FILL)
    exact = FILL * 2e6 * rate**2 * width**4 * 0.140577 / 4 * height
    assert hmm.solve(problem, end=1, steps=1).eddy_loss[-1] == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("leak", [0, 1e-12, 1e-3])
def test_triangles_with_in_plane_currents_have_no_false_loss(leak):
    cell = sheet_cell(insulation=hmm.Material(hmm.Linear(1), leak), layers=6)
    axes = [np.linspace(0, 2e-2, 4)] * 2
    boxes, triangles = (
        hmm.solve(
            stack_block(
                hmm.Region(cell, orientation=turn),
                1e3,
                hmm.Sine(400),
                axes,
                "in_plane",
                simplices=simplices,
            ),
            end=1e-3,
            steps=4,
        )
        for simplices, turn in ((False, None), (True, hmm.rotation(20)))
    )
    assert disagreement(triangles, boxes) < 1e-5


def test_askew_hexahedra_are_warned_of():
    core = hmm.Region(sheet_cell(layers=2), orientation=hmm.rotation(20))
    with pytest.warns(hmm.ModelWarning, match="false macroscopic loss"):
        hmm.solve(stack_block(core, 10, hmm.Sine(50), None, "in_plane"), end=1e-3, steps=1)


@given(st.integers(0, 999))
@settings(max_examples=5)
def test_the_second_kind_is_the_first_and_fields_with_no_curl(seed):
    mesh = renumbered(box_cell_mesh(3, lambda x: x[:, 0] > 0, n=2, period=1.0), seed)
    space = PotentialSpace(mesh.distribute(MPI.COMM_SELF).mesh, THREE_D)
    (rich, matrix), elements = second_kind(space), np.arange(len(mesh.tags))
    first, bubbles = matrix[:, : space.size], matrix[:, space.size :]
    values = space.sampled_potential(elements)[0].toarray()
    assert error((rich.sampled_potential(elements)[0] @ first).toarray(), values) < 1e-12
    assert abs(rich.operator(rich.curl, elements) @ bubbles).max() < 1e-12
