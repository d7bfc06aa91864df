"""Checkpoints of format version 1, as both releases wrote them."""

import shutil

import pytest
from support import ROOT, error, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.results.files import read_table

STORED = ROOT / "tests/data/version1"


def resumed(tmp_path, name):
    if not (tmp_path / name).exists():
        shutil.copytree(STORED / name / "half", tmp_path / name)
    return hmm.run_case(
        hmm.read_case(STORED / name / "case.toml"), out=tmp_path / name, resume=True
    )


def test_cells_with_a_new_mesh_or_new_unknowns_continue_as_they_would_have(tmp_path):
    whole = read_table(STORED / "cells/whole.csv")
    for _ in range(2):  # The second time from the checkpoint that the first has written.
        with pytest.warns(hmm.ModelWarning, match="older mesh of a thinly coated grain"):
            result = resumed(tmp_path, "cells")
        for name in ("eddy_loss", "magnetic_energy"):
            assert error(result.quantities[name], whole[name]) < 1e-5


def test_sheets_on_triangles_lose_their_false_loss_once_resumed(tmp_path):
    result = resumed(tmp_path, "triangles")
    right = hmm.run_case(hmm.read_case(STORED / "triangles/case.toml"))
    assert result.eddy_loss[4] > 2 * right.eddy_loss[4]
    # What is left of the false currents fades with every step.
    assert result.eddy_loss[-1] == pytest.approx(right.eddy_loss[-1], rel=2e-3)


RELEASED = ROOT / "tests/data/release-0.2"
NO_STEPS = "time={period=2.5e-3}"


def resumed_search(tmp_path, name, *changes):
    if not (tmp_path / name).exists():
        shutil.copytree(RELEASED / name, tmp_path / name)
    case = hmm.read_case(RELEASED / "case.toml", changes)
    return hmm.run_case(case, out=tmp_path / name, resume=True)


@pytest.mark.parametrize("method", ["monolithic", "waveform_relaxation"])
def test_a_search_with_a_circuit_a_fitted_steel_and_reduced_cells_goes_on(tmp_path, method):
    name, whole = method.split("_")[-1], read_table(RELEASED / "whole.csv")
    # The second time it goes on from the checkpoint that the first has written.
    with pytest.raises(hmm.ConvergenceError, match="not settled in 6 periods"):
        resumed_search(tmp_path, name, f"coupling.method={method}", "time.max_periods=6")
    # With no steps given, it keeps those that it began with.
    result = resumed_search(tmp_path, name, f"coupling.method={method}", NO_STEPS)
    assert result.summary["periods"] <= 14 and result.summary["reduction"]["runs"] == 1
    assert list(result.quantities)[: len(whole)] == list(whole)
    for column in ("core_loss", "current_choke", "voltage_filter", "b_limb_y"):
        assert error(result.quantities[column], whole[column]) < 2e-3


def test_a_search_that_had_settled_loosely_goes_on_if_asked(tmp_path):
    stored = hmm.Result.load(RELEASED / "loose")
    same = resumed_search(tmp_path, "loose", "time.tolerance=0.1")
    assert (same.core_loss == stored.core_loss).all() and same.device()["b"].any()
    for name, mean in stored.summary["means"].items():
        if not name.endswith("_power"):  # These held the scheme's damping.
            assert same.summary["means"][name] == pytest.approx(mean, rel=1e-12)
    closer, whole = resumed_search(tmp_path, "loose"), read_table(RELEASED / "whole.csv")
    assert error(closer.current_choke, whole["current_choke"]) < 1e-3
    assert error(stored.current_choke, whole["current_choke"]) > 2e-3


def test_a_released_checkpoint_still_tells_circuits_apart(tmp_path):
    with pytest.raises(hmm.InputError, match="differs in the circuit"):
        resumed_search(tmp_path, "monolithic", "circuit.filter.capacitance=1.0001e-5")


def test_a_released_run_keeps_its_default_scheme_and_its_grid(tmp_path):
    shutil.copytree(RELEASED / "defaults/stopped", tmp_path / "old")
    case = hmm.read_case(RELEASED / "defaults/case.toml")
    for _ in range(2):  # The second time from the checkpoint that the first has written.
        with pytest.warns(hmm.ModelWarning, match="begun with the scheme backward_euler"):
            old = hmm.run_case(case, out=tmp_path / "old", resume=True).summary
    new = hmm.run_case(case).summary
    assert (old["scheme"], new["scheme"]) == ("backward_euler", "bdf2")
    assert old["converged"] and not old["identity"]["jumps"]
    assert old["means"]["core_loss"] == pytest.approx(new["means"]["core_loss"], rel=0.1)


def test_released_wires_continue_with_no_skin_effect(tmp_path):
    shutil.copytree(RELEASED / "wires/stopped", tmp_path / "old")
    case, whole = (
        hmm.read_case(RELEASED / "wires/case.toml"),
        read_table(RELEASED / "wires/whole.csv"),
    )
    for _ in range(2):  # The second time from the checkpoint that the first has written.
        with pytest.warns(hmm.ModelWarning, match="begun with no skin effect"):
            old = hmm.run_case(case, out=tmp_path / "old", resume=True)
        for column in ("ohmic_loss", "core_loss", "current_coil"):
            assert error(old.quantities[column], whole[column]) < 1e-5
    assert hmm.run_case(case).ohmic_loss[1:].mean() > 1.05 * whole["ohmic_loss"][1:].mean()


def test_released_members_of_problems_and_cells():
    problem = hmm.read_case(STORED / "cells/case.toml").problem
    assert problem.has_remeshed_cells and not problem.with_released_cells().has_remeshed_cells
    assert sheet_cell().as_released is None
