"""A key that is accepted does something, or is warned of."""

import json
import re
import shutil

import numpy as np
import pytest
from machines import magnet_motor
from support import (
    NO_FIELDS,
    ROOT,
    STEEL,
    grain_cell,
    known_steel,
    limb,
    other_warnings,
    sheet_cell,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.cli.findings import findings
from dolfinx_hmm.device.description import describe_cells

VEE = ROOT / "tests/data/vee/case.toml"
LITZ = ROOT / "tests/data/release-a8dbb1a/litz/case.toml"
MOTOR = ROOT / "tests/data/release-a8dbb1a/motor/case.toml"
BRIEF = ["time={end=1e-5, steps=1}", "materials.nd={law='magnet', remanence=1.1}"]
COPPER = "regions.U_go.material=copper"
NO_CELLS = "regions.stator={material='iron'}"


def warnings_of(*changes):
    return other_warnings(hmm.run_case(hmm.read_case(MOTOR, [*BRIEF, *changes])))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            ["materials.iron.temperature=90"],
            r"\[materials.iron\]: temperature = 90 changes nothing",
        ),
        (["materials.steel.temperature=90"], "Give its temperature_coefficient"),
        (["materials.steel.temperature_coefficient=1e-3"], "has no temperature"),
        (["materials.iron.temperature_coefficient=1e-3"], "has no conductivity"),
        (["materials.nd.temperature=90"], "Give its remanence_coefficient"),
        (["materials.nd.remanence_coefficient=-1e-3"], "has no temperature"),
        (["materials.nd.coercivity_coefficient=-5e-3"], "has no coercivity"),
        (["materials.copper.temperature=90"], r"\[materials.copper\]: It has no effect"),
        (["materials.copper.temperature=90", COPPER], "temperature has no effect, since the resis"),
        (["regions.U_go.fill_factor=0.4", COPPER], "fill_factor has no effect"),
        (["regions.U_go.resistance=2"], "'U_go': resistance has no effect"),
        (["regions.U_go.turns=30"], r"\[circuit.U\]: turns has no effect"),
        (["regions.rotor.net_current=zero"], "'rotor': net_current has no effect"),
        (["regions.air={material='copper', solid=true}"], "solid has no effect"),
        (["mesh.copies=1"], "copies = 1 has no effect"),
        (["coupling.windows=3"], "This method ignores windows"),
        (["solver.cell_solver=plain", "solver.reduction_tolerance=1e-3"], "plain cells are exact"),
        (["solver.regularization=1e-9"], "regularization has no effect"),
        (["solver.cell_solver=reduced", NO_CELLS], "cell_solver has no effect"),
        (["coupling.inner_iterations=2", NO_CELLS], "inner_iterations has no effect"),
        (["output.cells=all", NO_CELLS], r"\[output\]: cells has no effect"),
        (["output={every=2, steps=[1]}"], "every has no effect"),
    ],
)
def test_a_key_with_no_effect_is_warned_of_also_in_the_summary(changes, words):
    with pytest.warns(hmm.ModelWarning):
        kept = warnings_of(*changes)
    assert any(re.search(words, message) for message in kept), kept


def test_keys_that_act_or_that_say_what_happens_anyway_get_no_word():
    spelled_out = ["coupling.tangent=exact", "coupling.response=linearized", "mesh.copies=4"]
    assert warnings_of(*spelled_out, "regions.U_go.fill_factor=1") == []
    assert warnings_of(NO_CELLS) == []  # Its cell is left for another run.


def test_a_case_with_its_defaults_written_out_gets_no_word(tmp_path):
    shutil.copy(MOTOR.parent / "machine.msh", tmp_path)
    resolved = hmm.read_case(MOTOR, BRIEF).resolved
    keys = [f"{key}={json.dumps(value, separators=(',', '='))}" for key, value in resolved.items()]
    (tmp_path / "case.toml").write_text("\n".join(keys))
    assert other_warnings(hmm.run_case(hmm.read_case(tmp_path / "case.toml"))) == []


def test_a_default_that_is_given_counts_as_given():
    def modes(**options):
        problem = limb(sheet_cell(hmm.Material(known_steel(), 2e6), dim=3), {2: coil}, layers=1)
        options = hmm.SolverOptions(accuracy=0.1, **options)
        summary = hmm.solve(problem, end=2e-4, steps=16, options=options, store=NO_FIELDS).summary
        return summary["reduction"]["modes"]

    coil = hmm.Coil(10, 3, hmm.Sine(5000))
    assert modes() < modes(reduction_tolerance=1e-3) == modes(reduction_tolerance=1.0001e-3)


def test_a_hot_magnet_is_weaker():
    def run(magnet):
        problem = magnet_motor(hmm.ThreePhaseCurrent(list("abc"), 5, lead=0), magnet=magnet)
        return hmm.solve(problem, period="auto", steps=16, store=NO_FIELDS).summary

    heat = {"temperature": 120, "remanence_coefficient": -0.0012}
    cold, hot = run(hmm.Magnet(1.2)), run(hmm.Magnet(1.2, **heat))
    assert hot["no_load_voltages"]["U"] == pytest.approx(0.88 * cold["no_load_voltages"]["U"])
    with pytest.warns(hmm.ModelWarning, match="its coercivity is 200 kA/m"):
        run(hmm.Magnet(1.2, coercivity=500e3, coercivity_coefficient=-0.006, **heat))


def test_a_remanences_coefficient_in_the_wrong_key_unit_or_sign():
    with pytest.warns(hmm.ModelWarning, match="write remanence_coefficient = -0.0012 in its place"):
        hmm.Magnet(1.2, conductivity=6.5e5, temperature=150, temperature_coefficient=-0.0012)
    with pytest.raises(hmm.InputError, match=r"For -0.12 %/K, write -0.0012"):
        hmm.Magnet(1.2, temperature=150, remanence_coefficient=-0.12)
    with pytest.warns(hmm.ModelWarning, match="stronger as it warms"):
        hmm.Magnet(1.2, temperature=150, remanence_coefficient=0.0012)
    assert hmm.Magnet(1.2, temperature=150, remanence_coefficient=0).remanence == 1.2


def test_the_fill_factor_of_litz_acts_on_both_losses():
    """278 strands, each of which loses π σ ω² d⁴ B² / 128 a metre, in a field that falls evenly."""
    changes = ["time.steps=64", "cells.litz.mesh_size=6e-6"]
    summary = hmm.run_case(hmm.read_case(LITZ, changes)).summary
    means, strands = summary["means"], 0.5 * 8 / 0.12**2
    assert means["eddy_loss"] == pytest.approx(0.001859, rel=0.015)
    length = 4 * 2 * np.pi * 0.01
    resistance = length / (5.8e7 * strands / 4 * np.pi * 0.05e-3**2)
    assert means["ohmic_loss"] == pytest.approx(resistance / 2, rel=0.005)
    assert means["iron_loss"] == 0
    assert means["winding_loss"] == pytest.approx(means["ohmic_loss"] + means["eddy_loss"])
    assert f"{strands / 4:.3g} wires in a turn" in "\n".join(findings(summary))


def test_wire_that_does_not_fit_is_refused(capsys):
    def status(turns):
        return main(["check", str(LITZ), "--set", f"regions.coil.turns={turns}"])

    assert status(300) == 2 and "holds 278 wires of 0.1 mm" in capsys.readouterr().err
    assert status(278) == 0 and "0.999 wires in each turn" in capsys.readouterr().out


def test_a_fill_factor_beside_another_cell_is_refused():
    problem = limb(hmm.AIR, {2: hmm.Coil(10, 1, hmm.Sine(50), fill_factor=0.5)})
    with pytest.raises(hmm.InputError, match="Region '2': fill_factor cannot act"):
        problem.with_contents({2: grain_cell(STEEL)})


def test_the_rolling_direction_is_reported():
    sheets = sheet_cell(hmm.Material(known_steel(across=known_steel(4.0)), 2e6), dim=3)
    for angle, axis in ((0, "x"), (90, "y")):
        region = hmm.Region(sheets, orientation=hmm.rotation(angle))
        (line,) = describe_cells(limb(region, {}))
        assert line.endswith(f"stacked along the depth, rolled along {axis}")


@pytest.mark.parametrize("words", [["check", "--set"], ["sweep", "--out", "o", "--over"]])
def test_a_value_that_is_nested_too_deeply(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([words[0], str(VEE), *words[1:], f"motion.rpm={'[' * 600}{']' * 600}"]) == 2
    assert "nested too deeply" in capsys.readouterr().err
