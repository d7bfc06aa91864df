"""What a checkpoint costs, and resuming with other tolerances."""

import numpy as np
import pytest
from support import DATA_SHEET_STEEL, NO_FIELDS, closed_core, error, limb, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.readers import text
from dolfinx_hmm.results.ledger import Ledger

PERIOD = {"period": 0.02, "steps": 16, "scheme": "bdf2", "store": NO_FIELDS}


def choke():
    coil = hmm.VoltageCoil(200, 40, hmm.Offset(hmm.Sine(50), 2e-4), resistance=0.2)
    return limb(sheet_cell(DATA_SHEET_STEEL, dim=3, layers=4), {2: coil})


def test_a_tighter_tolerance_continues_the_search(tmp_path):
    def run(tolerance, **more):
        return hmm.solve(choke(), steady=hmm.SteadyState(tolerance=tolerance), **PERIOD, **more)

    loose, tight = run(0.1, out=tmp_path, checkpoint_interval=0), run(1e-4)
    assert error(loose.current_2, tight.current_2) > 1e-3
    resumed = run(1e-4, out=tmp_path, resume=True)
    assert resumed.summary["steady_state"][-1]["error"] <= 1e-4
    assert error(resumed.current_2, tight.current_2) < 2e-4
    assert run(1e-2, out=tmp_path, resume=True).summary["periods"] == resumed.summary["periods"]


@pytest.mark.parametrize("strategy", [hmm.Monolithic, hmm.WaveformRelaxation])
def test_loose_steps_never_pass_for_tight_ones(tmp_path, strategy):
    loose, tight = strategy(tolerance=0.1), strategy(tolerance=1e-7)
    rough = {"steady": hmm.SteadyState(tolerance=0.05), "out": tmp_path / "steady"}
    before = hmm.solve(choke(), loose, **PERIOD, **rough).summary["periods"]
    assert hmm.solve(choke(), tight, resume=True, **PERIOD, **rough).summary["periods"] > before

    from_rest = {"end": 0.004, "steps": 10, "out": tmp_path / "transient"}
    hmm.solve(choke(), loose, **from_rest)
    with pytest.warns(hmm.ModelWarning, match="solved with tolerance = 0.1, and are kept"):
        assert hmm.solve(choke(), tight, resume=True, **from_rest).summary["warnings"]


class Stopped(hmm.WaveformRelaxation):
    def advance(self, macro, cells, times, log):
        if len(times) <= log.steps // 4 and len(log.summary["wr_iterations"]) > self.windows:
            raise KeyboardInterrupt
        return super().advance(macro, cells, times, log)


def test_a_checkpoint_does_not_grow_with_the_rows(tmp_path):
    def size(steps):
        reduced = hmm.SolverOptions(cell_solver="reduced", reduction_tolerance=0.05)
        run = PERIOD | {"steps": steps, "out": (out := tmp_path / str(steps)), "options": reduced}
        with pytest.raises(KeyboardInterrupt):
            hmm.solve(choke(), Stopped(windows=steps // 4), checkpoint_interval=0, **run)
        (ledger,) = out.glob("ledger/*")
        files = [out / "checkpoint.json", *out.glob("checkpoint/*"), ledger]
        return np.array([path.stat().st_size for path in files])

    manifest, archive, ledger = size(160) / size(16)
    assert max(manifest, archive) < 1.1 and 6 < ledger < 12


def test_the_limit_for_the_users_files_is_not_for_ours(tmp_path, monkeypatch):
    run = {"end": 1e-3, "steps": 4, "out": tmp_path}
    first = hmm.solve(closed_core(), **run)
    monkeypatch.setattr(text.read_text, "__defaults__", (10,))
    with pytest.raises(hmm.InputError, match="is over"):
        hmm.read_waveform(tmp_path / "quantities.csv")
    assert (hmm.Result.load(tmp_path).eddy_loss == first.eddy_loss).all()
    assert hmm.solve(closed_core(), resume=True, **run).converged


def test_a_checkpoint_needs_its_ledger_and_not_its_tables(tmp_path):
    run = {"end": 1e-3, "steps": 4, "out": tmp_path}
    first = hmm.solve(closed_core(), hmm.WaveformRelaxation(), **run)
    (ledger,) = tmp_path.glob("ledger/*")
    ledger.write_bytes(ledger.read_bytes() + b"what a killed run had begun to add")
    for _ in range(2):
        for name in ("quantities.csv", "iterations.csv", "summary.json"):
            (tmp_path / name).unlink()
        hmm.solve(closed_core(), resume=True, **run)
        again = hmm.Result.load(tmp_path)
        assert (again.eddy_loss == first.eddy_loss).all()
        assert (again.iterates["eddy_loss"] == first.iterates["eddy_loss"]).all()
        assert again.summary["wr_windows"] == first.summary["wr_windows"]
    ledger.write_bytes(ledger.read_bytes().replace(b"rows", b"rose"))
    with pytest.raises(hmm.InputError, match=f"{ledger.name} is damaged"):
        hmm.solve(closed_core(), resume=True, **run)


def test_a_ledger_joins_its_records(tmp_path):
    ledger = Ledger()
    ledger.append(tmp_path, {"words": ["a\n"], "rows": [np.array([1.0, np.nan])]})
    earlier = Ledger(ledger.file, ledger.length, ledger.crc)
    ledger.append(tmp_path, {"words": [{"b": 2}], "rows": []})
    assert ledger.read(tmp_path)["words"] == ["a\n", {"b": 2}]
    assert earlier.read(tmp_path)["words"] == ["a\n"]
    assert np.array_equal(ledger.read(tmp_path)["rows"], [[1, np.nan]], equal_nan=True)
