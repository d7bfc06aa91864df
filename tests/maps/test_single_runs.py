"""A run's d and q quantities, a torque in place of a current, skew, and magnets in segments."""

from mpi4py import MPI

import numpy as np
import pytest
from machines import AIR, GAP, RADII, ROTOR, STATOR, cage_motor, machine, magnet_motor, polar_mesh
from salient import NODES, currents, salient, steady
from support import NO_FIELDS, ROOT, error, python
from switched import sheets

import dolfinx_hmm as hmm
from dolfinx_hmm.cli.findings import findings
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid

pytestmark = pytest.mark.filterwarnings("ignore:The estimated error")


class Stopping(hmm.Monolithic):
    """It is interrupted after so many steps."""

    left = [0]  # noqa: RUF012

    def advance(self, macro, cells, times, log):
        self.left[0] -= 1
        if not self.left[0]:
            raise KeyboardInterrupt
        return super().advance(macro, cells, times, log)


@pytest.mark.parametrize("rpm", [3000, -3000])
def test_the_terminals_take_the_power_of_the_run(rpm):
    run = steady(salient(currents(12, 30), rpm))
    found, means = run["terminals"], run["means"]
    assert (found["i_d"], found["i_q"]) == pytest.approx((-6, 108**0.5))
    power = 3**0.5 * found["line_voltage"] * 12 / 2**0.5 * found["power_factor"]
    assert power == pytest.approx(means["mechanical_power"] + means["winding_loss"], rel=1e-3)
    torque = 3 * (found["psi_d"] * found["i_q"] - found["psi_q"] * found["i_d"])
    assert np.sign(rpm) * torque == pytest.approx(means["torque"], rel=1e-3)
    assert "Line voltage" in "".join(findings(run))


def test_that_voltage_draws_those_currents():
    """Only the fundamental is the same, so surface magnets keep the harmonics out of it."""
    given = steady(magnet_motor(currents(12, 30)))["terminals"]
    voltage = complex(given["v_d"], given["v_q"])
    supply = hmm.ThreePhaseVoltage(NODES, abs(voltage), lead=np.angle(voltage / 1j, deg=True))
    assert steady(magnet_motor(supply))["terminals"] == pytest.approx(given, rel=0.01)


@pytest.mark.parametrize(
    ("torque", "rpm", "options"),
    [
        (2.0, 3000, {"iron": sheets()}),
        (-2.0, 3000, {}),
        (-2.0, -3000, {}),
        (0.0, 3000, {"iron": sheets()}),
        (0.3, 3000, {"magnet": None}),
    ],
)
def test_a_torque_gets_its_least_current(torque, rpm, options):
    poles = {"pole_pairs": 2, "d_axis": 0} if "magnet" in options else {}
    run = steady(salient(hmm.ThreePhaseCurrent(NODES, torque=torque, **poles), rpm, **options))
    assert run["means"]["torque"] == pytest.approx(torque, rel=2e-3, abs=1e-3)
    asked = run["asked_torque"]
    assert "Least current" in "".join(findings(run))
    for off in (-4, 4) if torque else ():
        supply = currents(asked["current"], asked["lead"] + off, **poles)
        other = steady(salient(supply, rpm, **options))["means"]["torque"]
        assert other / run["means"]["torque"] < 1


def test_a_torque_is_met_on_a_refined_mesh():
    run = steady(salient(hmm.ThreePhaseCurrent(NODES, torque=2.0)), refine=True)
    assert len(run["refinement"]["passes"]) and run["macro_unknowns"] > 500
    assert run["means"]["torque"] == pytest.approx(2.0, rel=2e-3)


def test_a_fractional_slot_machine_settles_at_a_low_torque():
    """Twelve teeth and ten poles, which the mesh draws each in its own way."""

    def tag(r, angle):
        pole, off = np.divmod(angle, 36)
        tooth, beside = np.divmod(angle, 30)
        sides = np.select([beside < 7.5, beside > 22.5], [40 + tooth, 50 + tooth], STATOR)
        rings = [ROTOR, np.where(abs(off - 18) < 15, 30 + pole, AIR), AIR, GAP, AIR, sides]
        return np.select([r < x for x in (0.026, 0.03, 0.0305, 0.0315, 0.032, 0.04)], rings, STATOR)

    coils = {"a": {0: 1, 1: -1}, "b": {2: -1, 3: 1}, "c": {4: 1, 5: -1}}
    circuit = {"supply": currents(20, 89.5)}
    for node, teeth in coils.items():
        sides = {first + k: way * s for k, s in teeth.items() for first, way in ((40, 1), (50, -1))}
        circuit[node.upper()] = hmm.Winding([node, "0"], sides, 0.2)
    sources = dict.fromkeys([*range(40, 46), *range(50, 56)], hmm.Turns(30))
    regions = dict.fromkeys([ROTOR, STATOR], sheets()) | dict.fromkeys([AIR, *sources], hmm.AIR)
    for k in range(5):
        regions[30 + k] = hmm.Region(hmm.Magnet(1.1), magnetization=("outward", "inward")[k % 2])
    options = {"sources": sources, "circuit": circuit, "motion": hmm.Motion(3000, GAP)}
    problem = machine(polar_mesh(RADII, 72, tag, 2), regions, -1, depth=0.05, **options)
    run = steady(problem, steps=62)
    assert run["periods"] <= 8 and run["means_over"] == "the last two periods"
    long = hmm.solve(problem, end=0.028, steps=7 * 62, scheme="bdf2", store=NO_FIELDS)
    scale = np.ptp(long.torque)
    assert run["means"]["torque"] == pytest.approx(long.torque[-310:].mean(), abs=1e-3 * scale)


def open_motor(**motion):
    problem = magnet_motor(currents(0), degree=2)
    return problem.changed(motion=hmm.Motion(3000, GAP, **motion))


def test_a_skew_of_one_slot_ends_the_cogging():
    plain, skewed = (hmm.solve(open_motor(skew=skew), period="auto") for skew in (0, 30))
    assert np.ptp(skewed.torque) < 0.05 * np.ptp(plain.torque)
    assert skewed.summary["ripple"]["torque"] == pytest.approx(np.ptp(skewed.torque[1:]))
    factor = np.sin(np.pi / 6) / (np.pi / 6)
    before, after = (abs(np.fft.rfft(run.voltage_U[1:])[1]) for run in (plain, skewed))
    assert after / before == pytest.approx(factor, rel=3e-3)
    for table, name in (("no_load_voltages", "U"), ("terminals", "line_voltage")):
        ratio = skewed.summary[table][name] / plain.summary[table][name]
        assert ratio == pytest.approx(factor, rel=3e-3)
    rms = np.mean(skewed.voltage_U[1:] ** 2) ** 0.5
    assert skewed.summary["rms"]["voltage_U"] == pytest.approx(rms)


@pytest.mark.parametrize("time", [{"period": "auto"}, {"end": 0.004, "steps": 20}])
def test_slices_share_their_currents(time, tmp_path):
    """Two stacks are two machines, whose rotors are turned against the same currents."""
    strategy = hmm.WaveformRelaxation()
    skewed = hmm.solve(salient(currents(12, 30), skew=20, slices=2), strategy, **time, out=tmp_path)
    stacks = [
        hmm.solve(salient(currents(12, 30 - 2 * angle), angle=angle), **time) for angle in (-5, 5)
    ]
    assert error(stacks[0].current_U, stacks[1].current_U) < 1e-9
    stored = hmm.Result.load(tmp_path)
    for name in ("torque", "current_U", "flux_linkage_V"):
        mean = np.mean([stack.quantities[name] for stack in stacks], axis=0)
        assert error(stored.quantities[name][1:], mean[1:]) < 1e-3
    assert stored.summary["means"] == skewed.summary["means"] and stored.device().n_cells
    with pytest.raises(hmm.InputError, match="already holds"):
        hmm.solve(salient(skew=20), **time, out=tmp_path)
    hmm.solve(salient(), **time, out=tmp_path, overwrite=True)
    assert not list(tmp_path.glob("slice*"))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: salient(hmm.ThreePhaseVoltage(NODES, 50, lead=0), skew=5),
            "'supply_a' is a voltage",
        ),
        (lambda: salient(delta=True, skew=5), "closes a loop"),
        (lambda: cage_motor(0.05).changed(motion=hmm.Motion(1400, GAP, skew=5)), "not for a cage"),
        (lambda: salient(skew=150), "mechanical degrees"),
        (lambda: salient(slices=3), "goes with skew"),
        (lambda: salient(hmm.ThreePhaseCurrent(NODES, torque=1, lead=0)), "Leave lead out"),
        (lambda: salient(hmm.ThreePhaseCurrent(NODES, 1, torque=1)), "either current"),
        (lambda: salient(segments=2), "magnet with a conductivity"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(hmm.InputError, match=words):
        steady(make())


def test_all_of_them_resume_on_other_ranks(tmp_path):
    magnets = {"magnet": hmm.Magnet(0.7, conductivity=6.7e5), "segments": 4}
    problem = salient(hmm.ThreePhaseCurrent(NODES, torque=2.0), skew=20, slices=2, **magnets)
    whole = steady(problem)
    Stopping.left[0] = whole["time_steps"] * 2 + 10
    with pytest.raises(KeyboardInterrupt):
        hmm.solve(problem, Stopping(), period="auto", out=tmp_path, checkpoint_interval=0)
    assert not (tmp_path / "summary.json").exists()
    done = python(ROOT / "tests/salient.py", "run", tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    found = hmm.Result.load(tmp_path).summary
    for name in ("torque", "magnet_loss"):
        assert found["means"][name] == pytest.approx(whole["means"][name], rel=2e-3)


WIDTH, DEPTH, FILM = 0.02, 0.06, 1e-5


def magnet_in_a_gap(frequency, poles, segments, height=0.004, *, in_3d):
    """Its watts, between two iron faces. Conductors across the gap make so many poles over it."""
    edges = np.linspace(0, WIDTH + 0.01, poles + 1)

    def tag(x):
        inside = (abs(x[:, 0] - 0.015) < WIDTH / 2) & (x[:, 1] < height)
        if in_3d:
            inside &= x[:, 2] < DEPTH / segments / 2
        near = np.abs(x[:, :1] - edges).argmin(axis=1)
        is_coil = (x[:, 1] > 0.005) & (abs(x[:, 0] - edges[near]) < 0.001)
        return np.select([inside, is_coil], [1, 3 + near % 2], 2)

    axes = [np.linspace(0, 0.03, 31), subdivided([0, height, 0.005, 0.006], [5, 1, 1])]
    if in_3d:  # Half of a segment, between two planes of symmetry.
        half = DEPTH / segments / 2
        axes.append(np.append(half * np.sin(np.linspace(0, np.pi / 2, 11)), half + FILM))
    mesh = tensor_grid(axes, tag, {}).distribute(MPI.COMM_SELF)
    along = np.array([0, 0, 1]) if in_3d else 1
    magnet = hmm.Magnet(1e-9, conductivity=6.7e5)
    options = {"depth": DEPTH}
    if in_3d:
        options = {"copies": 2 * segments, "boundaries": dict.fromkeys([5, 6], hmm.FluxParallel())}
    region = hmm.Region(magnet, magnetization=[0, 1], segments=None if in_3d else segments)
    problem = hmm.Problem(
        *mesh[:3],
        regions={1: region} | dict.fromkeys([2, 3, 4], hmm.AIR),
        sources={
            tag: hmm.Source(way * 1e7 * along, hmm.Sine(frequency))
            for tag, way in ((3, 1), (4, -1))
        },
        **options,
    )
    result = hmm.solve(problem, end=2 / frequency, steps=64, scheme="bdf2", store=NO_FIELDS)
    assert error(result.eddy_loss + result.magnetic_power, result.input_power) < 1e-4
    assert result.summary["means"]["magnet_loss"] == pytest.approx(result.eddy_loss[33:].mean())
    return result.summary["means"]["magnet_loss"]


@pytest.mark.filterwarnings("ignore::dolfinx_hmm.ModelWarning")
@pytest.mark.parametrize(
    ("case", "tolerance"),
    [
        ((500, 1, 1), 0.003),
        ((500, 1, 12), 0.003),
        ((500, 5, 6), 0.003),
        ((10_000, 1, 1), 0.03),
        ((20_000, 1, 3), 0.03),
        ((20_000, 1, 3, 0.0025), 0.1),
        ((20_000, 1, 3, 0.0049), 0.1),
        ((40_000, 1, 1), 0.1),
        ((40_000, 5, 6), 0.03),
    ],
)
def test_a_segment_has_the_loss_of_a_3d_model(case, tolerance):
    """At 10 kHz the magnet is over three skin depths wide."""
    ours, true = (magnet_in_a_gap(*case, in_3d=way) for way in (False, True))
    assert ours == pytest.approx(true, rel=tolerance)


def test_segments_cut_the_loss_of_an_inverters_pulses():
    supply = hmm.Inverter(NODES, 40, 160, carrier_ratio=11, lead=20)
    magnet = hmm.Magnet(0.7, conductivity=6.7e5)
    endless = steady(salient(supply, magnet=magnet))
    quick, coupled = (
        steady(salient(supply, magnet=magnet, segments=5), options=hmm.SolverOptions(shortcuts=way))
        for way in (True, False)
    )
    assert quick["shortcuts"]["kind"] == "ripple"
    assert quick["means"]["magnet_loss"] == pytest.approx(coupled["means"]["magnet_loss"], rel=0.03)
    assert quick["means"]["magnet_loss"] < 0.4 * endless["means"]["magnet_loss"]
