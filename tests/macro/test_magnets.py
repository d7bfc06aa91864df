"""Magnets, open space, periodic sides and solid conductors, against closed forms."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from machines import END, layers, machine, polar_mesh
from support import DATA_SHEET_STEEL, NO_FIELDS, error, imbalance, limb, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.fem.mortar import side_weights
from dolfinx_hmm.geometry.grids import tensor_grid

COPPER = hmm.Material(hmm.Linear(1), 5.8e7)


def boxes(axes, tag, walls, more=None, **options):
    data = tensor_grid(axes, tag, {}, simplices=True).distribute(MPI.COMM_SELF)
    boundaries = {data.boundaries[name]: hmm.FluxParallel() for name in walls}
    boundaries |= more(data.boundaries) if more else {}
    return hmm.Problem(*data[:3], boundaries=boundaries, **options)


@pytest.mark.parametrize("formulation", ["out_of_plane", "axisymmetric", "3d"])
def test_a_magnet_beside_its_return_path(formulation):
    """h is the same in both, and their fluxes cancel."""
    axes = [np.linspace(0, 0.03, 4), *[np.linspace(0, 0.01, 2)] * (1 + (formulation == "3d"))]
    magnet = hmm.Region(hmm.Magnet(1.2, 1.05, 7e5), magnetization=[0, 3])
    problem = boxes(
        axes,
        lambda x: 1 + (x[:, 0] > 0.01),
        ["xmin", "xmax", *["zmin", "zmax"] * (formulation == "3d")],
        regions={1: magnet, 2: hmm.Material(hmm.Linear(1), 1e6)},
        formulation=formulation,
    )
    result = hmm.solve(
        problem, end=1e-3, steps=2, store=hmm.Store(probes={"p": [0.005, 0.004, 0.005]})
    )
    h = 1.2 / hmm.MU0 / (1.05 + (8 if formulation == "axisymmetric" else 2))
    assert result.opposing_field_1 == pytest.approx(h, rel=1e-6)
    assert result.h_p_y == pytest.approx(-h, rel=1e-5)
    assert result.b_p_y == pytest.approx(1.2 - 1.05 * hmm.MU0 * h, rel=1e-5)
    # From rest, the first step would lose about all of the field's energy.
    assert result.eddy_loss.max() * 1e-3 < 1e-10 * result.magnetic_energy[0]


@pytest.mark.parametrize(("parts", "sign"), [(1, None), (2, -1)])
def test_a_cylinder_in_open_space(parts, sign):
    mesh = polar_mesh(layers((10, 2), (11, 1)), 96 // parts, lambda r, _: 1 + (r > 0.01), parts)
    magnet = hmm.Region(hmm.Magnet(1.2, 1.1, coercivity=4e5), magnetization=[1, 2])
    problem = machine(mesh, {1: magnet, 2: hmm.AIR}, sign, outer=hmm.Open(), degree=2)
    with pytest.warns(hmm.ModelWarning, match=r"Region '1'.* 45\d.* kA/m.* is 400 kA/m"):
        result = hmm.solve(problem, end=1, steps=1)
    h = 1.2 / hmm.MU0 / 2.1
    assert result.summary["opposing_fields"]["1"] == pytest.approx(h, rel=2e-3)
    assert result.magnetic_energy * parts == pytest.approx(0.6 * h * np.pi * 1e-4, rel=2e-3)


def test_magnets_that_touch_carry_no_net_current():
    """So two halves have a quarter of the loss."""
    omega, flux, losses = 2 * np.pi * 50, 1.05 * hmm.MU0 * 1e4, []
    magnet = hmm.Region(hmm.Magnet(1.2, 1.05, 7e5), magnetization=[0, 1])
    for tag in (lambda x: np.ones(len(x)), lambda x: 1 + (x[:, 0] > 0.005)):
        problem = boxes(
            [np.linspace(0, 0.01, 5), np.linspace(0, 0.02, 2)],
            tag,
            [],
            lambda names: dict.fromkeys(names.values(), hmm.TangentialH([0, 1e4], hmm.Sine(50))),
            regions=dict.fromkeys(
                np.unique(tag(np.array([[0.0], [1.0]]))).astype(int).tolist(), magnet
            ),
        )
        losses.append(hmm.solve(problem, period="auto").summary["means"]["eddy_loss"])
    whole = 7e5 * (omega * flux * 0.01) ** 2 / 24 * 2e-4
    assert losses == pytest.approx([whole, whole / 4], rel=0.01)


@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation()])
def test_hysteretic_sheets_start_with_no_pulse(strategy):
    magnet = hmm.Region(hmm.Magnet(1.2), magnetization=[0, 1])
    problem = boxes(
        [np.linspace(0, 0.03, 4), np.linspace(0, 0.01, 2)],
        lambda x: 1 + (x[:, 0] > 0.02),
        ["xmin", "xmax"],
        regions={1: magnet, 2: sheet_cell(DATA_SHEET_STEEL, dim=3, layers=4)},
    )
    with pytest.warns(hmm.ModelWarning, match="beyond the last point"):
        result = hmm.solve(problem, strategy, end=1e-3, steps=3, store=NO_FIELDS)
    assert result.summary["peak_b"]["2"] > 1.8
    assert np.ptp(result.magnetic_energy) < 1e-6 * result.magnetic_energy[0]
    assert result.core_loss.max() * 1e-3 < 1e-8 * result.magnetic_energy[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 2), *[st.lists(st.floats(0.2, 1), min_size=1, max_size=7)] * 2)
def test_a_side_follows_any_polynomial_of_its_degree(degree, one, other):
    sides, dofs, places = [], [], []
    for widths in (one, other):
        ends = np.append(0, np.cumsum(widths)) / sum(widths)
        numbers = len(places) + np.arange(2 * len(ends) - 1)
        places += [*ends, *(ends[1:] + ends[:-1]) / 2]
        n = len(widths)
        dofs.append(
            np.column_stack([numbers[:n], numbers[1 : n + 1], numbers[n + 1 :]])[:, : degree + 1]
        )
        sides.append(np.multiply.outer(np.column_stack([ends[:-1], ends[1:]]), [1, 0]))
    weights = side_weights(*sides, lambda x: x, tuple(dofs), len(places))
    values = (np.array(places) - 0.3) ** degree + 1
    assert error((weights @ values)[dofs[0]], values[dofs[0]]) < 1e-6


@pytest.mark.parametrize("degree", [1, 2])
def test_sides_whose_nodes_do_not_match(degree):
    """Radial magnets in iron, with a conducting tube that the sides cut."""

    def tag(r, angle):
        return np.select([r < 0.01, r < 0.02], [1, np.where(abs(angle - 30) < 15, 2, 4)], 3)

    mesh = polar_mesh(layers((10, 6), (20, 8), (30, 6)), 24, tag, 4)
    regions = {1: hmm.Material(hmm.Linear(100)), 3: hmm.Material(hmm.Linear(50), 1e6), 4: hmm.AIR}
    regions[2] = hmm.Region(hmm.Magnet(1.0), magnetization="outward")
    points, nodes = mesh.points.copy(), np.unique(mesh.facets[mesh.facet_tags == END])
    points[nodes, 1] += 4e-4 * np.sin(np.pi * points[nodes, 1] / 0.01)
    sources = {4: hmm.Source(1e7, hmm.Sine(500))}
    matched, shifted = (
        hmm.solve(machine(m, regions, -1, degree=degree, sources=sources), end=1e-3, steps=4)
        for m in (mesh, replace(mesh, points=points))
    )
    for name in ("flux_linkage_4", "eddy_loss"):
        assert 0 < error(shifted.quantities[name], matched.quantities[name]) < 3e-3 / degree**3
    assert imbalance(shifted) < 1e-6


def test_a_conductor_goes_on_across_sides_that_are_shifted():
    """Its two halves are one plate with no net current, wherever the period begins."""
    losses = []
    for first in (0.0, 0.005):
        axes = [first + np.linspace(0, 0.02, 9), np.linspace(0, 0.01, 5)]

        def tag(x):
            plate = (x[:, 0] % 0.02 < 0.01) & (x[:, 1] < 0.005)
            return np.select([plate, (x[:, 1] > 0.0075) & (abs(x[:, 0] - 0.01) < 0.005)], [2, 3], 1)

        problem = boxes(
            axes,
            tag,
            ["ymax"],
            lambda names: {names["xmin"]: hmm.Periodic(names["xmax"])},
            regions={1: hmm.AIR, 2: COPPER, 3: hmm.AIR},
            sources={3: hmm.Source(1e6, hmm.Sine(50))},
        )
        losses.append(hmm.solve(problem, end=0.005, steps=3).eddy_loss)
    assert error(*losses) < 1e-8


@pytest.mark.parametrize(("bars", "on_voltage"), [(1, False), (2, True)])
def test_bars_in_a_slot(bars, on_voltage):
    """Field's closed form, for bars of 2.1 skin depths in series."""
    height, xi = 0.01, 0.01 * np.sqrt(np.pi * 200 * hmm.MU0 * 5.8e7)
    y = np.concatenate([0.012 * k + np.linspace(0, height, 6) for k in range(bars)])
    source = hmm.VoltageCoil if on_voltage else hmm.Coil
    problem = boxes(
        [np.linspace(0, 0.004, 2), np.append(y, y[-1] + 0.002)],
        lambda x: 1 + (x[:, 1] % 0.012 < height),
        ["ymax"],
        regions={1: hmm.AIR, 2: hmm.Region(COPPER, solid=True)},
        sources={2: source(bars, 1.0, hmm.Sine(200))},
        degree=2,
        depth=0.1,
    )
    summary = hmm.solve(problem, period="auto", store=NO_FIELDS).summary
    ratio = xi * (np.sinh(2 * xi) + np.sin(2 * xi)) / (np.cosh(2 * xi) - np.cos(2 * xi))
    ratio += (bars**2 - 1) / 3 * 2 * xi * (np.sinh(xi) - np.sin(xi)) / (np.cosh(xi) + np.cos(xi))
    direct = bars * 0.1 / (5.8e7 * 0.004 * height)
    assert summary["windings"]["2"]["resistance"] == pytest.approx(direct)
    assert summary["resistance_ratios"]["2"] == pytest.approx(ratio, rel=0.01)
    assert summary["impedances"]["2"]["resistance"] == pytest.approx(ratio * direct, rel=0.01)


def test_a_solid_ring_carries_its_direct_current_on_the_inside():
    problem = boxes(
        [np.linspace(0, 0.04, 17), np.linspace(0, 0.01, 2)],
        lambda x: 1 + (abs(x[:, 0] - 0.02) < 0.01),
        ["xmax"],
        regions={1: hmm.AIR, 2: hmm.Region(COPPER, solid=True)},
        sources={2: hmm.Coil(1, 5.0, hmm.Sine(0.01))},
        formulation="axisymmetric",
        degree=2,
    )
    result = hmm.solve(problem, end=25, steps=8)
    assert result.ohmic_loss[-1] == pytest.approx(
        25 * 2 * np.pi / (5.8e7 * 0.01 * np.log(3)), rel=1e-4
    )
    grid = result.device()
    ring = grid["region"] == 2
    radius = grid.cell_centers().points[ring, 0]
    assert grid["j"][ring, 2] * radius == pytest.approx(5 / (0.01 * np.log(3)), rel=0.01)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: hmm.Magnet(1200), "in tesla"),
        (lambda: hmm.Magnet(1.2, coercivity=900), "in A/m"),
        (lambda: hmm.Region(hmm.Magnet(1.2)), "needs its magnetization"),
        (lambda: hmm.Region(hmm.Magnet(1.2), magnetization=[0, 0]), "a direction"),
        (lambda: hmm.Region(hmm.AIR, magnetization="outward"), 'law = "magnet"'),
        (lambda: hmm.Region(sheet_cell(hmm.Magnet(1.2, conductivity=1e6))), "of a cell"),
        (lambda: hmm.Region(hmm.AIR, solid=True), "with a conductivity"),
        (lambda: limb(hmm.Region(hmm.Magnet(1), magnetization=[0, 0, 1]), {}), "along x and y"),
        (
            lambda: hmm.solve(
                limb(hmm.Region(COPPER, solid=True), {1: hmm.Coil(3, 1, hmm.Sine(50))}), end=1
            ),
            "set turns = 1",
        ),
    ],
)
def test_refusals_of_magnets_and_conductors(make, words):
    with pytest.raises(hmm.InputError, match=words):
        make()
