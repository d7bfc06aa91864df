"""A checkpoint is resumed by its own problem alone."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, STEEL, closed_core, grain_cell, sheet_cell, small_device

import dolfinx_hmm as hmm
from dolfinx_hmm.results import checkpoint
from dolfinx_hmm.run.resuming.fingerprints import digest

STORED = ROOT / "tests/data/version1"
RELAXING = """
import numpy as np, dolfinx_hmm as hmm
class Relaxing(hmm.HistoryLaw):
    def __init__(self, tau):
        self.tau = tau
    def initial_state(self, dim):
        return np.zeros(dim)
    def update(self, b, state, dt):
        lagging = b + (state - b) * np.exp(-dt / self.tau)
        return 400 * b + 300 * (b - lagging), lagging
"""
exec(RELAXING, LAWS := {})


def solve(problem, out):
    return hmm.solve(problem, end=1e-4, steps=2, out=out, resume=True)


def as_first_released(folder):
    """Take away the parts of the identity that the first release did not write."""
    first = json.loads((STORED / "half/checkpoint.json").read_text())["identity"]
    manifest = checkpoint.read_checkpoint(folder).manifest
    manifest["identity"] = {k: v for k, v in manifest["identity"].items() if k in first}
    header = {"format_version": 2, "checksum": checkpoint.checksum(manifest)}
    (folder / "checkpoint.json").write_text(json.dumps(header | manifest))


def solid(law):
    return closed_core(hmm.Material(law), 300)


def stiffer_along_y(extra):
    return solid(lambda b: 400 * b + extra * np.maximum(abs(b) - 0.7, 0) ** 2 * b * [0, 1])


def spotted(extra):
    """One element differs, which is not among the five that stand for a region."""

    def law(b, x):
        spot = np.linalg.norm(x - [10e-3 / 3, 2e-3 / 3], axis=-1) < 1e-4
        return (400 + extra * spot)[..., None] * b

    return solid(law)


def joined(inner):
    ends = [hmm.Region(STEEL, net_current=word) for word in ("zero", "free")]
    problem = small_device(ends[inner], 1e6)
    regions = {1: ends[1 - inner], 2: hmm.AIR, 3: ends[inner], 4: hmm.AIR}
    return hmm.Problem(
        problem.mesh,
        problem.mesh_tags,
        problem.facet_tags,
        regions=regions,
        sources={2: hmm.Source(1e6, hmm.Sine(50))},
        boundaries=problem.boundaries,
    )


CHANGES = {
    "relaxation": (lambda k: solid(LAWS["Relaxing"](1e-4 * (1 + k / 100))), "the laws of region 1"),
    "relaxation in a cell": (
        lambda k: closed_core(sheet_cell(hmm.Material(LAWS["Relaxing"](1e-4 * (1 + k)), 2e6)), 300),
        "the laws of region 1",
    ),
    "anisotropy": (stiffer_along_y, "the laws of region 1"),
    "one spot": (spotted, "the laws of region 1"),
    "waveform": (lambda k: closed_core(STEEL, 300, lambda t: [0.5, -1.5][k]), "waveforms"),
    "net current": (joined, "net currents"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_that_alters_the_run_is_refused(tmp_path, name):
    problem, part = CHANGES[name]
    solve(problem(0), tmp_path)
    assert solve(problem(0), tmp_path).converged
    with pytest.raises(hmm.InputError, match=f"differs in {part}. Resume"):
        solve(problem(1), tmp_path)


@pytest.mark.filterwarnings("ignore:.*materials.spare.*no effect")
def test_an_old_checkpoint_is_checked_against_its_stored_case(tmp_path):
    shutil.copy(STORED / "device.msh", tmp_path)
    (tmp_path / "law.py").write_text(RELAXING)
    law = "{law='python', file='law.py', function='Relaxing', parameters={tau=1e-4}}"
    base = [f"materials.steel={law}", f"materials.spare={law}", "time={end=1e-4, steps=2}"]
    path, out = shutil.copy(STORED / "case.toml", tmp_path), tmp_path / "out"
    hmm.run_case(case := hmm.read_case(path, base), out=out)
    as_first_released(out)
    changed = hmm.read_case(path, [*base, "materials.steel.parameters.tau=2e-4"])
    with pytest.raises(hmm.InputError, match=r"differs in materials\.steel\.parameters"):
        hmm.run_case(changed, out=out, resume=True)
    unused = hmm.read_case(path, [*base, "materials.spare.parameters.tau=2e-4"])
    for same in (unused, replace(case, resolved={"materials": "any words"})):
        assert hmm.run_case(same, out=out, resume=True).converged


def test_an_old_checkpoint_with_conducting_insulation_is_refused(tmp_path):
    cell = grain_cell(insulation=hmm.Material(hmm.Linear(1), 1e-3))
    solve(problem := closed_core(cell, 300), tmp_path)
    assert solve(problem, tmp_path).converged
    as_first_released(tmp_path)
    with pytest.raises(hmm.InputError, match=r"conducting insulation of region 1.*corrected"):
        solve(problem, tmp_path)


def test_arrays_of_another_shape_are_refused(tmp_path):
    case = hmm.read_case(STORED / "case.toml")
    folder = shutil.copytree(STORED / "half", tmp_path / "half")
    (path,) = (folder / "checkpoint").iterdir()
    arrays = dict(np.load(path))
    for name, array in arrays.items():
        for axis in {0, array.ndim - 1}:
            np.savez(path, **arrays | {name: np.delete(array, 0, axis)})
            with pytest.raises(hmm.InputError, match=f"{path.name} does not fit"):
                hmm.run_case(case, out=folder, resume=True)


@given(st.permutations(range(12)), st.integers(0, 12))
def test_digests_of_the_ranks_add_up(order, split):
    values, shares = np.cos(np.arange(36.0)).reshape(12, 3), np.split(np.array(order), [split])
    assert sum(digest(values[rows], rows) for rows in shares) == pytest.approx(digest(values))
