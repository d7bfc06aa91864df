"""Checkpoints of the release a8dbb1a, whose means and litz wire have been corrected since."""

import shutil

import numpy as np
import pytest
from support import ROOT, error

import dolfinx_hmm as hmm
from dolfinx_hmm.results.files import read_table

STORED = ROOT / "tests/data/release-a8dbb1a"


def resumed(tmp_path, folder, case="case.toml", *changes):
    if not (tmp_path / "old").exists():
        shutil.copytree(STORED / folder, tmp_path / "old")
    case = hmm.read_case((STORED / folder).parent / case, changes)
    return hmm.run_case(case, out=tmp_path / "old", resume=True)


@pytest.mark.parametrize("method", ["monolithic", "waveform_relaxation"])
def test_a_motor_goes_on_with_the_supply_that_it_began_with(tmp_path, method):
    with pytest.warns(hmm.ModelWarning, match="changes nothing in this magnet's remanence"):
        folder = f"motor/{method.split('_')[-1]}"
        result = resumed(tmp_path, folder, "case.toml", f"coupling.method={method}")
    whole = read_table(STORED / "motor/whole.csv")
    assert list(result.quantities)[: len(whole)] == list(whole)
    for column in ("torque", "core_loss", "current_U"):
        assert error(result.quantities[column], whole[column]) < 1e-3
    assert error(result.magnet_loss, whole["core_loss_north"]) < 1e-3


def test_a_run_that_stopped_within_its_last_period_gets_the_right_means(tmp_path):
    result = resumed(tmp_path, "brake/stopped")
    summary = result.summary
    assert summary["rms"]["current_field"] == pytest.approx(5 * 1.5**0.5, rel=1e-9)
    assert summary["means"]["winding_loss"] == pytest.approx(result.winding_loss[-24:].mean())
    assert summary["run_peak"]["torque"] == np.abs(result.torque).max()
    assert "run_peak_b" not in summary


def test_a_steady_state_with_wrong_means_goes_on_to_the_right_ones(tmp_path):
    assert hmm.Result.load(STORED / "brake/settled").summary["rms"]["voltage_field"] < 8
    for _ in range(2):  # The second time from the checkpoint that the first has written.
        summary = resumed(tmp_path, "brake/settled", "chopper.toml").summary
        assert summary["rms"]["voltage_field"] == pytest.approx(12, rel=1e-9)
        assert summary["periods"] == 5


def test_litz_whose_fill_factor_did_not_act_starts_again(tmp_path):
    with pytest.raises(hmm.InputError, match="from another case"):
        resumed(tmp_path, "litz/stopped", "case.toml", "regions.coil.current=2")
    with pytest.warns(hmm.ModelWarning, match="so the run starts again"):
        first = resumed(tmp_path, "litz/stopped").summary
    assert first["means"]["eddy_loss"] == pytest.approx(0.001859, rel=0.05)
    assert resumed(tmp_path, "litz/stopped").summary["cell_solves"] == first["cell_solves"]


def test_the_report_of_a_released_result_has_the_parts_of_its_loss(tmp_path):
    from dolfinx_hmm.plot.report import write_report

    result = hmm.Result.load(STORED / "brake/settled")
    page = write_report(result, [], tmp_path / "report.html").read_text()
    assert "Iron loss: 0 W<br>Winding loss: 38.19 W" in page
