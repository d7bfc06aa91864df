"""The table of columns, against what runs do."""

import numpy as np
import pytest
from support import DATA_SHEET_STEEL, error, limb, sheet_cell

import dolfinx_hmm as hmm


def run(core="core", coil="coil", probe="p", **options):
    sheets = sheet_cell(DATA_SHEET_STEEL, dim=3, layers=4)
    sources = {2: hmm.Coil(50, 2.0, hmm.Sine(50))}
    problem = limb(sheets, sources, names={core: 1, coil: 2}, **options)
    return hmm.solve(problem, end=0.02, steps=16, store=hmm.Store(probes={probe: [0.01, 0.1]}))


def test_columns_scale_as_their_units_say():
    per_metre, deep = run(depth=None), run(depth=0.3)
    for name, unit in deep.summary["units"].items():
        factor = 0.3 if per_metre.summary["units"][name] == f"{unit}/m" else 1
        assert deep.quantities[name] == pytest.approx(factor * per_metre.quantities[name]), name
    assert deep.summary["peak"]["current_coil"] == pytest.approx(2.0)


def test_a_users_name_does_not_change_what_a_column_is():
    usual, odd = run(), run("current_core", "low_loss_power", "iron_loss")
    for table in ("means", "rms", "peak"):
        assert error(*(np.array([*r.summary[table].values()]) for r in (usual, odd))) == 0
