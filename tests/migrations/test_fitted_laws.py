"""A resumed run keeps the law and the conductivity that its steel began with."""

import shutil

import pytest
from support import ROOT, error, other_warnings

import dolfinx_hmm as hmm
from dolfinx_hmm.fitting import steel
from dolfinx_hmm.march.means import LastPeriod
from dolfinx_hmm.results.files import read_table

STORED = ROOT / "tests/data/release-a8dbb1a/steel"


def run(*changes, **options):
    return hmm.run_case(hmm.read_case(STORED / "case.toml", changes), **options)


def stop(monkeypatch, at, **options):
    add = LastPeriod.add

    def interrupted(means, row, *more, **keys):
        if row == at:
            raise KeyboardInterrupt
        add(means, row, *more, **keys)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LastPeriod, "add", interrupted)
        run(checkpoint_interval=0, **options)


def test_a_released_run_keeps_its_whole_conductivity(tmp_path, monkeypatch):
    out, whole = (
        shutil.copytree(STORED / "stopped", tmp_path / "old"),
        read_table(STORED / "whole.csv"),
    )
    with pytest.raises(hmm.InputError, match="differs"):
        run("materials.steel.conductivity_factor=0.75", out=out, resume=True)
    # The rest goes on from a checkpoint of today's.
    stop(monkeypatch, 27, out=out, resume=True)
    old = run(out=out, resume=True)
    for column in ("eddy_loss", "hysteresis_loss", "excess_loss", "current_choke"):
        assert error(old.quantities[column], whole[column]) < 1e-5
    assert old.summary["outside_data"]["core"]["rate"] == 0 and not other_warnings(old)
    assert run().eddy_loss.sum() / whole["eddy_loss"].sum() == pytest.approx(0.75, abs=0.06)


def test_a_run_keeps_its_factor_if_the_fit_would_choose_another(tmp_path, monkeypatch):
    whole = run()
    stop(monkeypatch, 23, out=tmp_path)
    monkeypatch.setattr(steel, "FACTORS", (0.9,))
    resumed = run(out=tmp_path, resume=True)
    assert error(resumed.eddy_loss, whole.eddy_loss) < 1e-5
    assert resumed.summary["outside_data"]["core"] == pytest.approx(
        whole.summary["outside_data"]["core"]
    )
    assert error(run().eddy_loss, whole.eddy_loss) > 0.1
