"""Inputs at their limits: the answer stays right, or the run says that it may not be."""

from mpi4py import MPI

import numpy as np
import pytest
from support import (
    BRAUER,
    DATA_SHEET_STEEL,
    FILL,
    LINEAR_STEEL,
    NO_FIELDS,
    STEEL,
    closed_core,
    disagreement,
    error,
    grain_cell,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.cell.advice import METALS_IN_MS, material_advice
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.supplies.sampling import steps_needed

COPPER = hmm.Material(hmm.Linear(1), 5.8e7)
TORSION_CONSTANT = 0.140577  # of a square of side 1


@pytest.mark.parametrize("strategy", [hmm.Monolithic(), hmm.WaveformRelaxation()])
def test_a_winding_of_copper_has_no_eddy_currents(strategy):
    plain = small_device(grain_cell(), 4e9)
    data = plain.mesh, plain.mesh_tags, plain.facet_tags
    wound = hmm.Problem(
        *data,
        regions=plain.regions | {2: COPPER},
        sources={2: hmm.Source(4e9, hmm.Sine(5e4), turns=10, fill_factor=0.5)},
        boundaries=plain.boundaries,
    )
    results = [hmm.solve(problem, strategy, end=2e-6, steps=3) for problem in (wound, plain)]
    assert disagreement(*results) < 1e-12
    section = (700**2 - 600**2 - 100 * 125) * 1e-12
    resistance = results[0].summary["windings"]["2"]["resistance"]
    assert resistance == pytest.approx(10**2 / (5.8e7 * 0.5 * section))


@pytest.mark.parametrize("simplices", [False, True])
@pytest.mark.parametrize("sigma", [1.0, 1e-6])
def test_a_poor_conductors_loss_does_not_depend_on_the_regularization(sigma, simplices):
    """The currents in a square bar solve the problem of its torsion."""
    width, dt, field = 5e-4, 1e-3, 1e3
    axes = [np.linspace(0, width, 21)] * 2
    bar = hmm.Material(hmm.Linear(1), sigma)
    problem = stack_block(bar, field, lambda t: t / dt, axes, "in_plane", simplices=simplices)
    losses = [
        hmm.solve(problem, end=dt, steps=1, options=hmm.SolverOptions(regularization=r)).eddy_loss
        for r in (1e-14, 1e-11, 1e-8)
    ]
    exact = sigma * (hmm.MU0 * field / dt) ** 2 * width**4 * TORSION_CONSTANT / 4
    assert losses[0][-1] == pytest.approx(exact, rel=0.01)
    assert error(losses[1:], [losses[0]] * 2) < 1e-7


def test_a_poor_conductor_between_two_walls_is_as_linear_in_sigma_as_a_good_one():
    """The walls may differ in their electric potential, which no node within decides."""
    axes = [np.array([0, 1, 3, 4]) * 1e-3, np.linspace(0, 2e-3, 5)]
    data = tensor_grid(axes, lambda x: 1 + (x[:, 1] > 1e-3), {}).distribute(MPI.COMM_SELF)
    walls = {data.boundaries[name]: hmm.FluxParallel() for name in ("xmin", "xmax")}
    walls |= {data.boundaries[n]: hmm.TangentialH(1e3, lambda t: t) for n in ("ymin", "ymax")}
    losses = []
    for sigma in (1e5, 1e-3):
        regions = {1: hmm.Material(hmm.Linear(1), sigma), 2: hmm.AIR}
        problem = hmm.Problem(*data[:3], regions=regions, boundaries=walls, formulation="in_plane")
        losses.append(hmm.solve(problem, end=1, steps=1).eddy_loss[-1] / sigma)
    # A strip 1 mm thick with no net current.
    assert losses == pytest.approx([(hmm.MU0 * 1e3) ** 2 * 1e-9 / 12 * 4e-3] * 2, rel=1e-5, abs=0)


TIMES = np.linspace(0, 1e-3, 2001)


@pytest.mark.parametrize(
    "waveform",
    [
        hmm.Offset(hmm.Sine(1e4), 5),
        hmm.Tabulated(TIMES, np.sin(2e3 * np.pi * TIMES) + 0.5 * np.sin(4e4 * np.pi * TIMES)),
        hmm.Sine(1e4),
        lambda t: np.cos(4e4 * np.pi * t),
    ],
)
def test_a_waveform_that_aliases_is_warned_of_with_its_steps(waveform):
    problem = closed_core(hmm.AIR, waveform=waveform)
    with pytest.warns(
        hmm.ModelWarning, match=r"Boundary 4: with steps = 20 .* Take steps = [\d,]+"
    ):
        result = hmm.solve(problem, end=1e-3, steps=20, store=NO_FIELDS)
    assert len(result.summary["warnings"]) == 1
    needed = steps_needed(waveform, 1e-3, 20)
    assert 20 < needed <= 2560 and steps_needed(waveform, 1e-3, needed) == needed


def test_a_spike_between_two_rows_gets_steps_of_its_own():
    spike = hmm.Tabulated([0, 5.1e-4, 5.11e-4, 5.12e-4, 1e-3], [1, 1, 3, 1, 1])
    result = hmm.solve(closed_core(hmm.AIR, waveform=spike), end=1e-3, steps=20, store=NO_FIELDS)
    assert result.summary["peak_b"]["1"] == pytest.approx(3 * 1500 * hmm.MU0, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: sheet_cell(hmm.Material(BRAUER, 2.0)), "2 S/m looks like a value in MS/m"),
        (lambda: hmm.Material(BRAUER, 1.7), "write 1.7e6"),
        (lambda: hmm.Material(BRAUER, density=7.65), "density of 7.65 is read as kg/m³"),
        (
            lambda: hmm.builtin_cell("laminate", STEEL, thickness=0.35e-6, fill_factor=FILL),
            "thickness is 3.5e-07 m",
        ),
    ],
)
def test_a_value_in_the_wrong_unit_is_warned_of(content, words):
    with pytest.warns(hmm.ModelWarning, match=f"Region '1': .*{words}"):
        hmm.solve(closed_core(content()), end=1e-4, steps=1)


N87 = [0.07, 0.24, 0.33, 0.42, 0.465, 0.485, 0.49], [20, 60, 100, 200, 400, 800, 1200]


@pytest.mark.parametrize(
    ("law", "conductivity", "density", "metal"),
    [
        (hmm.Linear(2000), 0.1, None, False),  # No metal has as little as 0.1 MS/m.
        (hmm.Linear(2000), 2.0, 4850, False),
        (hmm.BHCurve(*N87), 2.0, None, False),
        (hmm.Steel(*N87, [0.05], [30], [0.1, 0.0]), 2.0, None, False),
        (hmm.FrohlichKennelly(2000, 0.45), 2.0, None, False),
        (hmm.Linear(2000), 2.0, None, True),
        (DATA_SHEET_STEEL.law, 2.0, 7650, True),
        (hmm.FrohlichKennelly(3e4, 1.2), 0.83, 7350, True),  # nanocrystalline ribbon
        (hmm.FrohlichKennelly(5e4, 0.75), 1.7, None, True),  # mu-metal
        (hmm.Linear(1), 2.4, 4500, True),  # titanium, which weighs what a ferrite does
    ],
)
def test_a_low_conductivity_is_doubted_in_a_metal_only(law, conductivity, density, metal):
    found = material_advice(hmm.Material(law, conductivity, density), METALS_IN_MS)
    assert ["MS/m" in message for message in found] == [True] * metal


def test_a_cell_alone_warns_of_its_unit_too():
    cell = hmm.builtin_cell("laminate", LINEAR_STEEL, thickness=0.35, fill_factor=FILL, layers=2)
    with pytest.warns(hmm.ModelWarning, match="thickness is 0.35 m"):
        hmm.characterize(cell, [1.0], [1e-4], steps=8)
