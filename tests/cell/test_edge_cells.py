"""Cells on edge elements, and cells of any shape."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    BRAUER,
    FILL,
    IRON,
    LINEAR_STEEL,
    SHEET,
    box_cell_mesh,
    cell_of,
    cell_solver,
    drive,
    error,
    renumbered,
    same_response,
    sheet_cell,
    sheet_permeability,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid

PATH = np.array([[0.5, 0.2, -0.3], [1.0, 0.7, 0.4], [0.6, -0.9, 0.9]])
FORMULATIONS = {"out_of_plane": (2, [0, 1]), "in_plane": (2, [2]), "3d": (3, [0, 1, 2])}
SHAPES = {
    "grain": lambda x: abs(x - 0.5).max(axis=1) < 0.25,
    "sheet": lambda x: abs(x[:, -1] - 0.5) < 0.25,
    "wire": lambda x: abs(x[:, :2] - 0.5).max(axis=1) < 0.25,
    "grains": lambda x: (x < 0.25).all(axis=1) | (abs(x - 0.625) < 0.1).all(axis=1),
    "staircase": lambda x: (x[:, 0] - x[:, -1] + 0.01) % 1 < 0.4,
    "pores": lambda x: abs(x - 0.5).max(axis=1) > 0.25,
}


def harmonic_response(cell, frequency, direction, steps=200, **options):
    """b/h along a direction, and the mean loss density, in the second period at 1 T."""
    angle = 2 * np.pi * np.arange(1, 2 * steps + 1) / steps
    path = np.outer(np.sin(angle), direction)
    h, loss, _ = drive(cell, path, 1 / frequency / steps, scheme="bdf2", **options)
    phasor = 2j * np.mean((h @ direction * np.exp(-1j * angle))[steps:])
    return 1 / phasor, loss[steps:].mean()


@pytest.mark.parametrize(("ratio", "width"), [(0.5, 1e-5), (2, None), (5, None), (5, 2e-2)])
def test_laminate_in_3d_matches_the_closed_form(ratio, width):
    frequency = (ratio / SHEET) ** 2 / (np.pi * 2e6 * 2000 * hmm.MU0)
    cell = sheet_cell(LINEAR_STEEL, dim=3, width=width)
    mu, loss = harmonic_response(cell, frequency, np.array([0.6, 0.8, 0]))
    exact = sheet_permeability(frequency)
    assert abs(mu / exact - 1) < 0.01
    assert loss == pytest.approx(np.pi * frequency * (1 / exact).imag, rel=0.01)


def test_flux_normal_to_the_sheets_has_no_loss_in_the_cell():
    h, loss, _ = drive(sheet_cell(LINEAR_STEEL, dim=3), [[0, 0, 1], [1, 0, 1]], 1e-5)
    assert h[0, 2] == pytest.approx((FILL / 2000 + 1 - FILL) / hmm.MU0, rel=1e-9)
    assert loss[0] < 1e-12 * loss[1]


@pytest.mark.parametrize("formulation", ["out_of_plane", "in_plane"])
@pytest.mark.parametrize("shape", ["grain", "sheet"])
def test_extruded_cell_equals_the_2d_one(shape, formulation):
    axes, used = [np.linspace(0, 1e-4, 9)] * 2, FORMULATIONS[formulation][1]
    flat, solid = (
        cell_of(tensor_grid(a, lambda x: 2 - SHAPES[shape](x[:, :2] / 1e-4), {}))
        for a in (axes, [*axes, np.array([0, 3e-5])])
    )
    path = PATH * np.isin(range(3), used) * (1 if formulation == "out_of_plane" else 0.4)
    h, loss, energy = drive(flat, path[:, used], 1e-6, formulation=formulation)
    h3, loss3, energy3 = drive(solid, path, 1e-6)
    assert error(h3[:, used], h) < 1e-8 and error(energy3, energy) < 1e-8
    assert np.abs(loss3 - loss).max() < 1e-8 * energy.max() / 1e-6


def test_dilute_sphere_matches_its_closed_form():
    """The loss of a non-magnetic sphere is that of its dipole moment in the applied field."""
    radius, period, sigma, frequency = 1e-3, 6e-3, 5.8e7, 5e3
    copper = hmm.Material(hmm.Linear(1), sigma)
    sizes = {"period": period, "diameter": 2 * radius, "mesh_size": 5e-4}
    cell = hmm.builtin_cell("sphere", copper, dim=3, **sizes)
    x = np.sqrt(2j * np.pi * frequency * sigma * hmm.MU0) * radius
    polarizability = -2 * np.pi * radius**3 * (1 - 3 / (x * np.tanh(x)) + 3 / x**2)
    exact = -np.pi * frequency * polarizability.imag / hmm.MU0 / period**3
    loss = harmonic_response(cell, frequency, np.array([0, 0, 1]), steps=50, kind="auto")[1]
    assert loss == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("shape", SHAPES)
def test_shifting_doubling_and_renumbering_change_nothing(shape, formulation, simplices):
    """Renumbering also changes the gauge's tree. The plain solver gives the reference."""
    (gdim, used), inside = FORMULATIONS[formulation], SHAPES[shape]
    path, options = 0.3 * PATH[:, used], {"formulation": formulation}
    mesh = box_cell_mesh(gdim, inside, simplices=simplices)
    expected = drive(cell_of(mesh), path, 1e-6, kind="plain", **options)
    sigma = cell_of(mesh).effective_conductivity(formulation)
    for other in (
        box_cell_mesh(gdim, lambda x: inside((x + 0.5) % 1), simplices=simplices),
        box_cell_mesh(gdim, inside, simplices=simplices, repeats=2),
        renumbered(mesh, 5),
    ):
        h, loss, energy = drive(cell := cell_of(other), path, 1e-6, **options)
        assert error(h, expected[0]) < 1e-8 and error(energy, expected[2]) < 1e-8
        assert np.abs(loss - expected[1]).max() <= 1e-7 * expected[1].max() + 1e-6
        assert np.abs(cell.effective_conductivity(formulation) - sigma).max() < 1e-9 * 5e6


@settings(max_examples=40)
@given(
    st.sampled_from(list(FORMULATIONS)),
    st.lists(st.integers(1, 3), min_size=3, max_size=3),
    st.booleans(),
    st.integers(0, 999),
)
def test_the_gauge_removes_the_null_space_and_no_more(formulation, counts, simplices, seed):
    """For random conductors: the matrix is definite, and ⟨curl α⟩ = 0 for every unknown."""
    random, gdim = np.random.default_rng(seed), FORMULATIONS[formulation][0]
    axes = [np.linspace(0, 1, n + 1) for n in counts[:gdim]]
    mesh = tensor_grid(
        axes, lambda x: 1 + (random.random(len(x)) < seed % 10 / 9), {}, simplices=simplices
    )
    materials = {1: hmm.Material(hmm.Linear(1), 1 / hmm.MU0), 2: hmm.AIR}
    cell = hmm.Cell(
        renumbered(mesh, seed), None, {t: materials[t] for t in set(mesh.tags.tolist())}
    )
    model = cell.model(formulation)
    matrix, n = (model.stiffness + model.mass).toarray() * hmm.MU0, model.size
    assert np.linalg.eigvalsh(matrix[:n, :n]).min(initial=1) > 1e-6
    assert np.abs(model.stiffness.toarray()[:n, n:] * hmm.MU0).max(initial=0) < 1e-12
    # A periodic field with no curl is all that the gauge may take from the flux densities.
    edges = {"out_of_plane": np.prod(counts[:2]) - 1, "in_plane": len(mesh.tags) - 1}
    nodes = np.prod(counts)
    expected = edges.get(formulation, (7 if simplices else 3) * nodes - (nodes - 1) - 3)
    assert np.linalg.matrix_rank(model.stiffness.toarray() * hmm.MU0, 1e-9) - model.dim == expected
    b = np.ones((1, model.dim))
    batched, plain = (
        cell_solver(cell, 1, formulation, k).solve(1.0, b).h for k in ("batched", "plain")
    )
    assert error(batched, plain) < 1e-8


def test_effective_conductivity():
    sheets = sheet_cell(dim=3).effective_conductivity()
    assert error(sheets, np.diag([1, 1, 0]) * FILL * 2e6) < 1e-12
    assert not cell_of(box_cell_mesh(3, SHAPES["grains"])).effective_conductivity().any()
    wires = cell_of(box_cell_mesh(3, SHAPES["wire"])).effective_conductivity()
    assert error(wires, np.diag([0, 0, 5e6 / 4])) < 1e-12
    layers = {1: hmm.Material(BRAUER, [1e6, 2e6, 3e6]), 2: hmm.Material(BRAUER, 6e6)}
    series = hmm.Cell(box_cell_mesh(3, SHAPES["sheet"]), None, layers).effective_conductivity()
    assert error(series, np.diag([3.5e6, 4e6, 4e6])) < 1e-10


def test_anisotropic_conductivity_acts_along_the_currents():
    """Flux along x drives currents along y."""
    skewed = sheet_cell(hmm.Material(BRAUER, [9e6, 2e6, 1e3]), dim=3)
    path = [[0.5, 0, 0], [1.4, 0, 0]]
    assert same_response(drive(skewed, path, 1e-4), drive(sheet_cell(dim=3), path, 1e-4)) < 1e-8


def test_cell_with_no_conductor():
    cell = sheet_cell(hmm.Material(hmm.Linear([100, 300, 500])), dim=3)
    h, loss, _ = drive(cell, [[1, 1, 1]], 1.0)
    mu = [FILL * 100 + 1 - FILL, FILL * 300 + 1 - FILL, 1 / (FILL / 500 + 1 - FILL)]
    assert error(1 / h[0] / hmm.MU0 / mu, np.ones(3)) < 1e-8 and loss[0] == 0


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("shape", "sizes", "fractions"),
    [
        ("rounded_grain", {"size": 0.8, "radius": 0.1}, (0.6314, 0.4927)),
        ("sphere", {"diameter": 0.6}, (0.2827, 0.1131)),
        ("wire", {"diameter": 0.6}, (0.2827, 0.2827)),
        ("random_packing", {"grains": 5, "fill_factor": 0.3, "seed": 2}, (0.3, 0.3)),
    ],
)
def test_built_in_shapes(shape, sizes, fractions, dim):
    cell = hmm.builtin_cell(shape, IRON, dim=dim, period=1.0, **sizes)
    model = cell.model(None if dim == 3 else "in_plane")
    assert model.phases[0].fraction == pytest.approx(
        fractions[dim - 2], rel=0.01 if dim == 2 else 0.06
    )
    assert len(model.constraints.conductors.endless) == sizes.get("grains", 1)
    assert model.conductivity.any() == (shape == "wire" and dim == 3)


def test_random_packing_depends_on_its_seed_alone():
    one, same, other = (
        hmm.builtin_cell(
            "random_packing", IRON, period=1e-4, grains=6, fill_factor=0.6, seed=seed
        ).arrays
        for seed in (1, 1, 2)
    )
    assert np.array_equal(one.points, same.points) and not np.array_equal(one.points, other.points)


def test_crossing_diagonals_on_opposite_faces_are_refused():
    mesh = box_cell_mesh(3, SHAPES["sheet"])
    mirrored = mesh.points * [1, -1, 1] + [1e-4, 1e-4, 0]
    both = replace(mesh, points=np.vstack([mesh.points, mirrored]), tags=np.tile(mesh.tags, 2))
    both.elements = np.vstack([mesh.elements, mesh.elements + len(mirrored)])
    with pytest.raises(hmm.InputError, match="crosses its partner"):
        cell_of(both).model()
