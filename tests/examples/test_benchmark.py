"""The composite benchmark against two independent codes."""

import numpy as np
import pytest
from support import IRON, SMC, cell_of, drive, error, imbalance, reference_cell_mesh

import dolfinx_hmm as hmm
from dolfinx_hmm.examples.smc.geometry import smc_device, smc_problem

LEVELS = {"moderate": 4e9, "saturated": 1.5e10}


def reference(name):
    return np.genfromtxt(SMC / f"{name}.csv", delimiter=",", names=True)


@pytest.mark.parametrize("method", ["monolithic", "waveform_relaxation"])
@pytest.mark.parametrize("level", LEVELS)
def test_homogenized_device(level, method):
    overrides = [f"coupling.method={method}", f"regions.coil.current_density={LEVELS[level]}"]
    result = hmm.run_case(hmm.read_case(SMC / "case.toml", overrides))
    same, fine = reference(f"homogenized-{level}"), reference(f"finescale-{level}")
    assert error(result.eddy_loss, same["eddy_loss"]) < 1e-5
    assert error(result.magnetic_energy, same["magnetic_energy"]) < 1e-5
    assert error(result.eddy_loss, fine["eddy_loss"]) < 1e-2
    assert error(result.magnetic_energy, fine["magnetic_energy"]) < 3e-3
    assert imbalance(result) < 1e-6
    assert result.summary["gauss_points"] == 50
    if method == "waveform_relaxation":
        (iterations,) = result.summary["wr_iterations"]
        assert iterations <= {"moderate": 3, "saturated": 5}[level]


@pytest.mark.parametrize("kind", ["batched", "plain"])
@pytest.mark.parametrize(
    ("upscaling", "field"), [("power_balance", 2712.138), ("average", 2655.930)]
)
def test_single_cell(upscaling, field, kind):
    cell = cell_of(reference_cell_mesh(), upscaling=upscaling)
    h, loss, _ = drive(cell, [[0.03, 0]], 2e-7, kind=kind)
    assert h[0, 0] == pytest.approx(field, abs=1e-3)
    assert loss[0] == pytest.approx(6.080e6, rel=1e-4)


def test_fine_scale_solver_matches_getdp():
    """All 100 grains on a coarser mesh, for a few steps. benchmarks/getdp.py runs the fine one."""
    problem = smc_problem(smc_device(grains=10, grain_elements=20), IRON)
    result, fine = hmm.solve(problem, end=1.6e-6, steps=8), reference("finescale-moderate")[:9]
    assert error(result.eddy_loss, fine["eddy_loss"]) < 5e-3
    assert error(result.magnetic_energy, fine["magnetic_energy"]) < 5e-3
    assert imbalance(result) < 1e-6
