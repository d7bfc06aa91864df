"""Checkpoints of format version 1, for problems whose unknowns have changed since."""

import shutil

import pytest
from support import ROOT, error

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
