"""The examples of machines, and their case files."""

import numpy as np
import pytest
from drawings import Drawings
from support import other_warnings

import dolfinx_hmm as hmm
from dolfinx_hmm.cli.findings import findings
from dolfinx_hmm.device.refinement import refined, whole_mesh
from dolfinx_hmm.plot.sweep import machine_map
from dolfinx_hmm.supplies.time_grid import TimeGrid

PLAIN = [
    "materials.steel={law='table', file='curve.csv'}",
    "regions.stator={material='steel'}",
    "regions.rotor={material='steel'}",
    "mesh.degree=1",
    "output.steps=[]",
]
TWO_SLOTS = 1 / 600
"""The seconds in which the magnet motor turns by 30°."""


def start_of(name, folder, *changes):
    """With a plain B-H curve, and for a moment."""
    case = hmm.write_example(name, folder, overwrite=True)
    return hmm.run_case(hmm.read_case(case, [*PLAIN, "time={end=2e-5, steps=2}", *changes]))


def run(name, folder, *changes):
    return hmm.run_case(hmm.read_case(hmm.write_example(name, folder), list(changes)))


def phases(result, quantity):
    return np.array([result.quantities[f"{quantity}_{name}"] for name in "UVW"])


def shaft_work(result):
    return np.trapezoid(result.torque, np.radians(result.angle))


def work_of_the_space_vectors(result):
    """With a torque of 3/2 p ψ × i. That lacks the slots' ripple, so it holds for their pitches."""
    axes = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))
    linkage, current = (axes @ phases(result, name) for name in ("flux_linkage", "current"))
    return np.trapezoid(3 / 2 * 2 * (linkage.conj() * current).imag, np.radians(result.angle))


def work_left_for_the_shaft(result, loss):
    """What the three phases give to the field, less what is stored and lost."""
    given = np.trapezoid(phases(result, "current"), phases(result, "flux_linkage")).sum()
    stored = result.magnetic_energy + result.circuit_energy
    return given - (stored[-1] - stored[0]) - np.trapezoid(loss, result.time)


def integral(grid, density, tags, depth):
    """Over some regions, in all four poles."""
    areas = grid.compute_cell_sizes()["Area"] * np.isin(grid["region"], tags)
    return 4 * depth * areas @ density


def tags_of(result, name):
    return [region["tag"] for region in result.summary["regions"] if name in region["name"]]


def test_the_motors_torque_and_losses(tmp_path):
    """With its fitted sheets, over two slots."""
    time = f"time={{end={TWO_SLOTS}, steps=12, scheme='backward_euler'}}"
    coarse = ["mesh.degree=1", "cells.sheets.layers=4", "output.steps=[11, 12]"]
    result = run("motor", tmp_path, time, *coarse)
    work = shaft_work(result)
    assert work == pytest.approx(work_of_the_space_vectors(result), rel=0.01)
    assert work == pytest.approx(work_left_for_the_shaft(result, result.core_loss), rel=1e-3)
    assert result.mechanical_power[1:] == pytest.approx(100 * np.pi * result.torque[1:])
    assert result.winding_loss[1:] == pytest.approx(3 / 2 * 0.6 * 12**2)
    # At 100 Hz the sheets are thin, and lose σ d² (∂t b)² / 12.
    before, grid = (result.device(time) for time in result.time[-2:])
    rate = np.linalg.norm(grid["b"] - before["b"], axis=1) / 0.96 / result.time[1]
    density = 0.96 * 2e6 * (0.35e-3 * rate) ** 2 / 12
    classical = integral(grid, density, tags_of(result, "stator"), 0.06)
    assert result.eddy_loss_stator[-1] == pytest.approx(classical, rel=0.02)


def test_the_inverters_energy_reaches_the_shaft(tmp_path):
    result = run("pwm-motor", tmp_path, *PLAIN, f"time={{end={TWO_SLOTS}, steps=96}}")
    left = work_left_for_the_shaft(result, result.magnet_loss)
    assert shaft_work(result) == pytest.approx(left, rel=3e-3)
    assert result.winding_loss[1:].mean() * TWO_SLOTS == pytest.approx(
        np.trapezoid(0.6 * (phases(result, "current") ** 2).sum(axis=0), result.time), rel=5e-3
    )


def test_the_induction_motors_torque_and_the_loss_in_its_bars(tmp_path):
    """In the first milliseconds on the mains, in which it brakes."""
    result = run(
        "induction-motor", tmp_path, *PLAIN, "time={end=8e-3, steps=64}", "output.steps=[64]"
    )
    cage = result.winding_loss - 5 * (phases(result, "current") ** 2).sum(axis=0)
    assert shaft_work(result) == pytest.approx(work_left_for_the_shaft(result, cage), rel=0.02)
    grid, hot_aluminium = result.device(), 3.54e7 / (1 + 0.00403 * 80)
    joule = integral(grid, grid["j"][:, 2] ** 2 / hot_aluminium, tags_of(result, "bars"), 0.1)
    assert cage[-1] - result.ohmic_loss_cage_rings[-1] == pytest.approx(joule, rel=5e-3)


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
        {"motion.rpm": rpm, "load": load, "torque": load, "efficiency": 0.9, "iron_loss": rpm / 100}
        | {"magnet_loss": 0, "winding_loss": 10 * load}
        for rpm in (1000, 2000, 3000)
        for load in (1, 2)
    ]
    rows[-1] = {"motion.rpm": 3000, "load": 2}  # It did not converge.
    assert not machine_map(rows[:2], ["motion.rpm", "load"], False, tmp_path / "map.png")
    assert machine_map(rows, ["load", "motion.rpm"], False, tmp_path / "map.png")
    assert (tmp_path / "map.png").stat().st_size > 10_000


def test_an_inverter_switches_at_the_same_instants_on_a_refined_mesh(tmp_path):
    def jumps(problem):
        return sorted(TimeGrid(0.01, 10, problem.waveforms, periodic=True).before_jump)

    case = hmm.write_example("pwm-motor", tmp_path)
    first, finer = (
        hmm.read_case(case, [*PLAIN, f"mesh.size_factor={factor}"]).problem for factor in (1, 0.6)
    )
    assert jumps(finer) != jumps(first)  # Its windings' axes differ a little.
    assert jumps(refined(first, whole_mesh(finer), 1)) == jumps(first)


def test_a_map_shows_each_value_at_its_speed_and_torque(tmp_path, monkeypatch):
    def values(rpm, torque):
        losses = {"iron_loss": rpm / 100 + 2 * torque, "magnet_loss": 1, "winding_loss": torque**2}
        shaft = torque * rpm * np.pi / 30
        return {"efficiency": shaft / (shaft + sum(losses.values())), **losses}

    rows = [
        {"motion.rpm": rpm, "load": load, "torque": 3 * load, **values(rpm, 3 * load)}
        for rpm in (3000, 1000, 2000)
        for load in (2, 1, 3)
    ]
    drawn = Drawings(monkeypatch)
    assert machine_map(rows, ["load", "motion.rpm"], False, tmp_path / "map.png")
    for axes, name, scale, label in (
        (drawn.axes[0], "efficiency", 100, "efficiency (%)"),
        (drawn.axes[1], "iron_loss", 1, "iron loss (W)"),
    ):
        bands = axes.collections[0]
        # The efficiency has a band for all that is below its levels.
        levels = [0] * (bands.extend == "min") + list(bands.levels)
        assert bands.colorbar.ax.get_ylabel() == label
        for point in ((1230, 8.1), (2770, 3.4), (1910, 5.3)):
            (k,) = (k for k, band in enumerate(bands.get_paths()) if band.contains_point(point))
            assert levels[k] <= scale * values(*point)[name] <= levels[k + 1]
