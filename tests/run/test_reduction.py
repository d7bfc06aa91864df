"""Reduced cells, against exact ones."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    BRAUER,
    DATA_SHEET_STEEL,
    HYSTERETIC,
    IRON,
    LINEAR_STEEL,
    closed_core,
    error,
    grain_cell,
    imbalance,
    limb,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.backends.reduced import dense
from dolfinx_hmm.meso.sheets import trainer as sheet_trainer
from dolfinx_hmm.periodic.search import Search

REDUCED, EXACT = (hmm.SolverOptions(cell_solver=kind) for kind in ("reduced", "batched"))
FAST, MAINS = {"end": 2e-5, "steps": 20}, {"end": 1 / 400, "steps": 24, "scheme": "bdf2"}


class Viscous(hmm.HistoryLaw):
    def initial_state(self, dim):
        return np.zeros(dim)

    def update(self, b, state, dt):
        return BRAUER.field(b) + 1e-4 * (b - state) / dt, b


def device(cell, current_density=1.5e10):
    return small_device(cell, current_density, quadrature_degree=2)


def foils(material, **options):
    return hmm.builtin_cell(
        "laminate", material, thickness=4e-5, fill_factor=0.9, layers=12, **options
    )


def rotating(cell, scale=1.0):
    """Two coils, a quarter of a period apart."""
    plain = device(cell, scale * 1.5e10)
    sources = plain.sources | {1: hmm.Source(scale * 2e8, hmm.Sine(5e4, np.pi / 2))}
    parts = {"regions": plain.regions, "boundaries": plain.boundaries, "quadrature_degree": 2}
    return hmm.Problem(plain.mesh, plain.mesh_tags, plain.facet_tags, sources=sources, **parts)


def on_a_voltage(material, waveform):
    coil = hmm.VoltageCoil(200, 56, waveform, resistance=0.5)
    return limb(sheet_cell(material, dim=3, layers=8), {2: coil}, quadrature_degree=4)


def voronoi():
    return hmm.builtin_cell("voronoi", IRON, period=1e-4, grains=3, coating=2e-6, mesh_size=1.2e-5)


def two_phases():
    shell = hmm.Material(hmm.FrohlichKennelly(20, 0.4))
    return hmm.Cell(grain_cell().arrays, None, {1: IRON, 2: shell})


GRADED = hmm.Varying(lambda x: hmm.Brauer(388 * (1 + 2000 * x[..., 1]), 0.3774, 2.97))
CASES = {
    "grains": (lambda: device(grain_cell()), FAST),
    "voronoi": (lambda: device(voronoi()), FAST),
    "rotating": (lambda: rotating(grain_cell()), FAST),
    "two_phases": (lambda: device(two_phases(), 4e9), FAST),
    "skin_effect": (lambda: closed_core(sheet_cell(), 4000, hmm.Sine(1e4)), MAINS | {"end": 1e-4}),
    "linear": (lambda: closed_core(sheet_cell(LINEAR_STEEL)), MAINS),
    "steel": (lambda: rotating(foils(DATA_SHEET_STEEL, dim=3), 0.3), FAST),
    "energy_based": (
        lambda: device(foils(hmm.Material(HYSTERETIC["energy_based"], 2e6)), 1e9),
        FAST,
    ),
    "own_law": (lambda: device(grain_cell(hmm.Material(Viscous(), 5e6))), FAST),
    "varying": (lambda: device(grain_cell(hmm.Material(GRADED, 5e6))), FAST),
    "average": (lambda: device(grain_cell(upscaling="average")), FAST),
    "in_plane": (
        lambda: stack_block(grain_cell(), 3e4, hmm.Sine(5e4), formulation="in_plane"),
        FAST,
    ),
    "pwm": (
        lambda: on_a_voltage(DATA_SHEET_STEEL, hmm.PWM(50, 600, 0.8)),
        {"end": 0.005, "steps": 5, "scheme": "bdf2"},
    ),
    "steady": (
        lambda: on_a_voltage(DATA_SHEET_STEEL, hmm.Sine(50)),
        {"period": 0.02, "steps": 20, "scheme": "bdf2"},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_true_error_is_within_twice_the_tolerance(name):
    make, run = CASES[name]
    problem = make()
    found, exact = (hmm.solve(problem, options=options, **run) for options in (REDUCED, EXACT))
    errors = [
        error(found.quantities[n], exact.quantities[n]) for n in ("eddy_loss", "magnetic_energy")
    ]
    errors.append(error(found.core_loss.sum(), exact.core_loss.sum()))
    assert max(errors) < 2e-3 and found.summary["reduction"]["estimated_error"] <= 1e-3
    assert {cell["solver"] for cell in found.summary["cells"]} == {"reduced"}
    assert name == "average" or imbalance(found) < 1e-5
    ours, theirs = (result.cell([0, 0]) for result in (found, exact))
    assert error(ours["b"], theirs["b"]) < 0.05 and error(ours["j"], theirs["j"]) < 0.05


def test_relaxation_and_a_sweep_use_the_kept_model():
    run = FAST | {"options": REDUCED, "trained": {}}
    first = hmm.solve(device(grain_cell()), **run)
    relaxed = hmm.solve(device(grain_cell()), hmm.WaveformRelaxation(), **run)
    assert error(relaxed.eddy_loss, first.eddy_loss) < 1e-5
    (sizes,) = {tuple(r["exact_cells"] for r in relaxed.summary["reduction"]["regions"].values())}
    assert max(sizes) <= 16 and relaxed.summary["reduction"]["runs"] == 1


def test_a_reduced_run_resumes_with_its_model_and_is_checked(tmp_path):
    class Stopped(hmm.Monolithic):
        def advance(self, macro, cells, times, log):
            if len(times) == 8:
                raise KeyboardInterrupt
            return super().advance(macro, cells, times, log)

    problem, run = device(grain_cell()), FAST | {"out": tmp_path, "checkpoint_interval": 0}
    whole = hmm.solve(problem, options=REDUCED, trained=(trained := {}), **FAST)
    with pytest.raises(KeyboardInterrupt):
        hmm.solve(problem, Stopped(), options=REDUCED, trained=trained, **run)
    with pytest.raises(hmm.InputError, match="begun with reduced cells"):
        hmm.solve(problem, options=hmm.SolverOptions(cell_solver="batched"), resume=True, **run)
    resumed = hmm.solve(problem, resume=True, **run)
    assert error(resumed.eddy_loss, whole.eddy_loss) < 1e-5
    assert 0 < resumed.summary["reduction"]["estimated_error"] < 1e-3


def test_a_kept_model_that_does_not_hold_is_enriched():
    run = FAST | {"trained": {}}
    hmm.solve(device(grain_cell(), 1e9), options=REDUCED, **run)
    found, exact = (hmm.solve(device(grain_cell()), options=o, **run) for o in (REDUCED, EXACT))
    assert found.summary["reduction"]["runs"] > 1 and error(found.eddy_loss, exact.eddy_loss) < 2e-3


def test_too_few_points_end_a_steady_search_after_two_periods(monkeypatch):
    monkeypatch.setattr(sheet_trainer, "FEWEST", 1)
    monkeypatch.setattr(sheet_trainer, "POINTS_A_ROOT", 0)
    run = {"period": 1e-3, "steps": 20, "scheme": "bdf2"}
    coil = hmm.VoltageCoil(200, 1100, hmm.Sine(1e3), resistance=0.5)
    problem = limb(sheet_cell(DATA_SHEET_STEEL, dim=3, layers=8), {2: coil})
    spy = {"autospec": True, "side_effect": Search.judge}
    with patch.object(Search, "judge", **spy) as periods:
        found = hmm.solve(problem, options=REDUCED, **run)
    assert found.summary["reduction"]["runs"] == 2
    assert periods.call_count == 2 + found.summary["periods"]
    assert error(found.core_loss, hmm.solve(problem, options=EXACT, **run).core_loss) < 2e-3


def test_a_tolerance_that_cannot_be_met_gives_exact_cells():
    problem, run = small_device(grain_cell()), {"end": 8e-6, "steps": 4}
    with pytest.warns(hmm.ModelWarning, match="so it has exact cells"):
        strict = hmm.SolverOptions(cell_solver="reduced", reduction_tolerance=1e-12)
        found = hmm.solve(problem, options=strict, **run)
    assert error(found.eddy_loss, hmm.solve(problem, **run).eddy_loss) < 1e-5
    assert not found.summary["reduction"]["regions"]


@given(st.integers(0, 9), st.integers(1, 3), st.booleans(), st.integers(0, 99))
def test_dense_factors(size, dim, symmetric, seed):
    n, random = size + dim, np.random.default_rng(seed)
    matrices = random.normal(size=(16, n, n)) + 3 * n * np.eye(n)
    matrices = (matrices + symmetric * matrices.swapaxes(1, 2)).astype(np.float32)
    factor, rhs = np.empty((2, n, n, 8)), random.normal(size=(1, n, 16))
    values, slots = matrices.reshape(16, -1).T.copy(), np.arange(n * n).reshape(n, n)
    dense.factorize(np.zeros((n, n)), values, slots, size, symmetric, factor)
    schur = np.linalg.inv(np.linalg.inv(1.0 * matrices)[:, size:, size:])
    assert error(factor[:, size:, size:].transpose(0, 3, 1, 2).reshape(schur.shape), schur) < 1e-5
    x = rhs.copy()
    dense.forward(factor, size, x)
    x[:, size:] = 0
    dense.backward(factor, size, x)
    assert np.allclose(np.einsum("cij,jc->ic", matrices, x[0])[:size], rhs[0, :size], atol=1e-9)
