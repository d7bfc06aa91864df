"""The examples of machines, and their case files."""

import numpy as np
import pytest
from support import other_warnings

import dolfinx_hmm as hmm
from dolfinx_hmm.cli.findings import findings
from dolfinx_hmm.plot.sweep import machine_map

PLAIN = [
    "materials.steel={law='table', file='curve.csv'}",
    "regions.stator={material='steel'}",
    "regions.rotor={material='steel'}",
    "mesh.degree=1",
    "output.steps=[]",
]


def start_of(name, folder, *changes):
    """With a plain B-H curve, and for a moment."""
    case = hmm.write_example(name, folder, overwrite=True)
    return hmm.run_case(hmm.read_case(case, [*PLAIN, "time={end=2e-5, steps=2}", *changes]))


def test_the_motor_example_is_the_reference_motor(tmp_path):
    """Its `lead` gives the phases that the reference states. The torque there is 5.684 N·m."""
    law = "materials.steel={law='frohlich_kennelly', relative_permeability=5000, saturation=1.9}"
    result = start_of("motor", tmp_path, law, "mesh.degree=2")
    assert result.torque[0] == pytest.approx(5.684, rel=3e-3) and not other_warnings(result)
    currents = [result.current_U[0], result.current_V[0], result.current_W[0]]
    assert currents == pytest.approx(12 * np.sin(np.radians([-5, -125, 115])), abs=0.01)


def test_the_examples_on_a_voltage(tmp_path):
    switched, cage = (start_of(name, tmp_path) for name in ("pwm-motor", "induction-motor"))
    assert abs(switched.voltage_supply_a[-1]) == pytest.approx(160)
    assert len([w for w in cage.summary["windings"].values() if "cage" in w]) == 7
    assert any("Cage 'cage'" in line for line in findings(cage.summary))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("motion.gap=gapp", r"\[motion\]: There is no region 'gapp'. Did you mean 'gap'"),
        ("motion.gap=air", "The gap 'air' is no ring about the origin"),
        ("boundaries.start.type=periodic", "Winding 'U'.*antiperiodic"),
        ("boundaries.start.partner=outer", "have different conditions"),
    ],
)
def test_faults_in_a_motors_case(tmp_path, change, words):
    with pytest.raises(hmm.InputError, match=words):
        start_of("motor", tmp_path, change)


def test_a_map_needs_speeds_and_loads(tmp_path):
    rows = [
        {"motion.rpm": rpm, "load": load, "torque": load, "efficiency": 0.9, "core_loss": rpm / 100}
        for rpm in (1000, 2000, 3000)
        for load in (1, 2)
    ]
    rows[-1] = {"motion.rpm": 3000, "load": 2}  # It did not converge.
    assert not machine_map(rows[:2], ["motion.rpm", "load"], False, tmp_path / "map.png")
    assert machine_map(rows, ["load", "motion.rpm"], False, tmp_path / "map.png")
    assert (tmp_path / "map.png").stat().st_size > 10_000
