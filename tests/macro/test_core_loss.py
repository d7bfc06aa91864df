"""The whole core loss of a device: by kind, by region, in W/kg and as a field."""

import numpy as np
import pytest
from support import (
    DATA_SHEET_STEEL,
    FILL,
    closed_core,
    error,
    imbalance,
    known_steel,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid

RUN = {"end": 2 / 400, "steps": 100, "scheme": "bdf2"}


def test_the_loss_has_converged_in_the_step_and_in_the_smoothing():
    def loss(steps=100, **options):
        cell = sheet_cell(hmm.Material(known_steel(**options), 2e6))
        return hmm.characterize(cell, [0.2, 1.5], [50], steps=steps).total_loss

    for finer in (loss(steps=200), loss(smoothing=0.5)):
        assert abs(finer / loss() - 1).max() < 0.01


def test_a_ring_core_has_the_loss_of_its_cell():
    """The ring is unrolled: a piece of it, with its h on the boundary."""
    cell = sheet_cell(DATA_SHEET_STEEL)
    store = hmm.Store(probes={"p": [2e-3, 1e-3]})
    result = hmm.solve(closed_core(cell, 500), store=store, **RUN)
    b = result.b_p_x[-51:]
    shape = hmm.Tabulated(np.linspace(0, 1, 51), b / b.max(), periodic=True)
    alone = hmm.characterize(cell, [b.max()], [400], shape=shape, steps=50)
    means = result.summary["means"]
    for kind in ("eddy_loss", "hysteresis_loss", "excess_loss"):
        assert error(means[kind] / 16e-6, getattr(alone, kind)) < 2e-3
    assert error(means["specific_loss_1"], alone.total_loss / (FILL * 7650)) < 2e-3
    assert error(result.device()["mean_loss_density"], alone.total_loss.item()) < 2e-3
    assert error(result.input_power[-50:].mean(), means["core_loss"]) < 0.02


def test_relaxation_equals_monolithic_and_the_regions_add_up():
    foils = hmm.builtin_cell(
        "laminate", DATA_SHEET_STEEL, thickness=4e-5, fill_factor=0.9, layers=8
    )
    problem = small_device((hmm.Material(known_steel(), 0, 7650), foils), 4e9)
    one, other = (
        hmm.solve(problem, strategy, end=2e-5, steps=20)
        for strategy in (hmm.Monolithic(), hmm.WaveformRelaxation())
    )
    for name in ("eddy_loss", "hysteresis_loss", "excess_loss", "core_loss_3", "core_loss_4"):
        assert error(other.quantities[name], one.quantities[name]) < 1e-4, name
    assert error(one.core_loss_3 + one.core_loss_4, one.core_loss) < 1e-12
    assert error(one.eddy_loss + one.hysteresis_loss + one.excess_loss, one.core_loss) < 1e-12
    assert max(imbalance(one), imbalance(other)) < 1e-5


def test_a_plain_region_has_the_same_loss_in_every_formulation():
    steel, wave, axis = hmm.Material(known_steel(), 0, 7650), hmm.Sine(400), np.array([0, 4e-3])
    problems = [
        stack_block(steel, 300, wave, formulation="in_plane", simplices=True),
        stack_block(steel, [0, 0, 300], wave, [axis] * 3, simplices=True),
        closed_core(steel, 300),
    ]
    data = tensor_grid([axis, axis], lambda x: np.ones(len(x)), {}, simplices=True).distribute(
        problems[0].mesh.comm
    )
    wall = {data.boundaries["xmax"]: hmm.TangentialH([0, 300], wave)}
    problems.append(
        hmm.Problem(*data[:3], regions={1: steel}, boundaries=wall, formulation="axisymmetric")
    )
    losses = [hmm.solve(p, end=1 / 400, steps=20).specific_loss_1 for p in problems]
    assert losses[0].mean() > 10 and max(error(loss, losses[0]) for loss in losses[1:]) < 1e-4


def test_a_run_beyond_the_loss_table_warns():
    cell = sheet_cell(hmm.Material(known_steel(measured_up_to=1.0), 2e6))
    with pytest.warns(hmm.ModelWarning, match="loss table"):
        hmm.solve(closed_core(cell, 1500), end=1 / 1600, steps=10)
