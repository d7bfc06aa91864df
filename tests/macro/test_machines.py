"""Machines with a turning rotor."""

import shutil
from dataclasses import replace

import machines
import numpy as np
import pytest
from machines import (
    AIR,
    GAP,
    RADII,
    cage_motor,
    layers,
    machine,
    magnet_motor,
    polar_mesh,
    team30,
    team30_results,
    windings,
)
from support import DATA_SHEET_STEEL, LINEAR_STEEL, NO_FIELDS, ROOT, error, limb, phasor, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.results.machines import cage_losses

MOTOR = ROOT / "tests/data/motor"
NODES = list("abc")
FEW_STEPS = pytest.mark.filterwarnings("ignore:.*has only .* steps")


def currents(lead=0, peak=10):
    return hmm.ThreePhaseCurrent(NODES, peak, lead=lead)


def unbalance(result):
    taken = result.eddy_loss + result.magnetic_power + result.mechanical_power
    return np.abs(taken - result.input_power).max() / np.abs(result.mechanical_power).max()


@pytest.mark.parametrize(
    ("name", "degree", "limit"), [("load", 1, 0.01), ("load", 2, 0.003), ("no-load", 2, 0.03)]
)
def test_the_motor_with_buried_magnets(tmp_path, name, degree, limit):
    """Against static solves on meshes that were drawn for each angle."""
    rows = np.loadtxt(MOTOR / f"motor-{name}.csv", delimiter=",", skiprows=1)[: 12 // degree**2]
    angle, torque, *linkages = rows.T
    shutil.copy(MOTOR / "motor-quarter.msh", tmp_path)
    (case := tmp_path / "case.toml").write_text(
        (MOTOR / "case.toml").read_text().replace("period =", "end =")
    )
    changes = [
        f"mesh.degree={degree}",
        f"time.end={angle[-1] / 18000}",
        f"time.steps={len(rows) - 1}",
    ]
    changes += [f"regions.{n}.current=0" for n in ("U_go", "V_go", "W_back") if name != "load"]
    result = hmm.run_case(hmm.read_case(case, [*changes, "output.steps=[]"]))
    assert result.angle == pytest.approx(angle) and error(result.torque, torque) < limit
    ours = [result.flux_linkage_U_go, result.flux_linkage_V_go, -result.flux_linkage_W_back]
    assert error(ours, linkages) < min(limit, 0.01 / degree**2)


@pytest.mark.parametrize(("outer_rotor", "thickness"), [(False, 0.3), (True, 3)])
def test_a_magnet_in_a_uniform_field(outer_rotor, thickness):
    """The torque is m × b at any angle, in a thin ring and in a thick one."""

    def tag(r, angle):
        return np.select(
            [r < 0.01, r < 0.01 + thickness / 1e3, r < 0.02], [1, 2, 3], 4 + (angle > 180)
        )

    mesh = polar_mesh(layers((10, 2), (10 + thickness, 1), (20, 3), (24, 1)), 96, tag)
    regions = {1: hmm.Region(hmm.Magnet(1.2, 1), magnetization=[1, 0])} | dict.fromkeys(
        [3, 4, 5], hmm.AIR
    )
    sources = {4: hmm.Source(1e6, lambda t: 1.0), 5: hmm.Source(-1e6, lambda t: 1.0)}
    motion = hmm.Motion(-700, 2, angle=400, outer_rotor=outer_rotor)
    problem = machine(mesh, regions, outer=hmm.Open(), sources=sources, motion=motion, degree=2)
    result = hmm.solve(problem, end=0.1, steps=3)
    peak = 1.2 * np.pi * 1e-4 * 1e6 * 0.004 * 2 / np.pi
    assert error(result.torque, -peak * np.sin(np.radians(400 - 4200 * result.time))) < 3e-3
    turned = np.radians(result.angle[-1]) * (not outer_rotor)
    b = result.rebuild([[0.002, 0.001]])["b"][0, :2]
    assert error(b, 0.6 * np.array([np.cos(turned), np.sin(turned)])) < 0.01


def test_team_30():
    """Davey's values at 200 rad/s, as in github.com/Wells-Group/TEAM30."""
    result = hmm.solve(
        team30(200),
        period="auto",
        steps=60,
        steady=hmm.SteadyState(tolerance=3e-3),
        store=NO_FIELDS,
    )
    assert team30_results(result) == pytest.approx([6.505, 0.8454, 1179.5, 16.99], rel=0.01)
    assert unbalance(result) < 1e-6


def test_sectors_agree_with_the_whole_and_with_an_empty_band():
    whole, *others = (
        hmm.solve(magnet_motor(currents(20), parts, band=band), end=0.004, steps=5, store=NO_FIELDS)
        for parts, band in ((1, False), (2, False), (4, False), (4, True))
    )
    for other in others:
        for name in ("torque", "flux_linkage_U", "magnetic_energy", "ohmic_loss"):
            assert error(other.quantities[name], whole.quantities[name]) < 1e-6, name


@pytest.mark.parametrize(("rpm", "lead"), [(3000, 0), (-1700, 60), (3000, 180)])
def test_currents_keep_their_lead(rpm, lead):
    """With magnets on the surface, the shaft gets the power of the no-load voltage."""
    result = hmm.solve(
        magnet_motor(currents(lead, 3), rpm=rpm, angle=11), period="auto", steps=34, store=NO_FIELDS
    )
    summary, means = result.summary, result.summary["means"]
    power = 3 * summary["no_load_voltages"]["U"] * 3 / 2**0.5 * np.cos(np.radians(lead))
    assert means["mechanical_power"] == pytest.approx(power, rel=5e-3)
    assert summary["efficiency"] == pytest.approx(
        power / (power + 13.5) if power > 0 else 1 + 13.5 / power, rel=1e-3
    )
    assert result.angle[0] == pytest.approx(11) and unbalance(result) < 1e-6
    assert summary["motion"]["pole_pairs"] == 2 and summary["copies"] == 4
    # The current's phasor against that of the rate of the magnets' flux.
    flux, current = (np.fft.fft(v[1:])[1] for v in (result.flux_linkage_U, result.current_U))
    assert np.degrees(
        np.angle(current / (1j * flux)) - np.radians(lead) + np.pi
    ) % 360 == pytest.approx(180, abs=12)


def test_an_inverter_drives_the_currents_of_its_fundamental():
    sine = hmm.ThreePhaseVoltage(NODES, 65, lead=15)
    pulses = hmm.Inverter(NODES, 65, 160, carrier_ratio=15, lead=15)
    smooth, switched = (
        hmm.solve(
            magnet_motor(supply), end=0.016, store=NO_FIELDS, options=hmm.SolverOptions(accuracy=a)
        )
        for supply, a in ((sine, 0.01), (pulses, 0.1))
    )
    times = np.linspace(0.006, 0.016, 1001)
    assert (
        error(*(phasor(np.interp(times, r.time, r.current_U)) for r in (switched, smooth))) < 0.02
    )
    assert switched.summary["ripple"]["current_U"] > 1.05 * smooth.summary["ripple"]["current_U"]
    assert np.abs(switched.current_U + switched.current_V + switched.current_W).max() < 1e-8


@pytest.mark.parametrize("parts", [4, 1])
def test_windings_with_no_resistance_keep_no_direct_current(parts):
    """The whole machine's meshes do not face each other again after a period."""
    sources, circuit = windings(parts, "star", None)
    circuit["supply"] = hmm.ThreePhaseVoltage(NODES, 65, lead=15)
    problem = magnet_motor(None, parts, sources=sources, circuit=circuit)
    result = hmm.solve(problem, period="auto", steps=22, store=NO_FIELDS)
    assert abs(result.current_U[1:].mean()) < 0.01 * result.current_U.max()
    assert result.summary["periods"] <= 9


def test_the_mesh_error_of_a_motor_on_a_voltage():
    supply = hmm.ThreePhaseVoltage(NODES, 60, lead=10)
    coarse, fine = (
        hmm.solve(magnet_motor(supply, degree=d), period="auto", steps=34, store=NO_FIELDS).summary
        for d in (1, 2)
    )
    true = abs(coarse["rms"]["current_U"] / fine["rms"]["current_U"] - 1)
    assert true / 2 < coarse["current_errors"]["mesh"] < 2 * true


def test_a_delta_on_a_current_supply():
    sources, circuit = windings(4)
    for winding, end in zip(circuit.values(), "bca", strict=True):
        winding.nodes = winding.nodes[0], end
    problem = magnet_motor(sources=sources, circuit=circuit | {"supply": currents(0, 3**0.5)})
    delta, star = (
        hmm.solve(p, period="auto", steps=22, store=NO_FIELDS)
        for p in (problem, magnet_motor(currents(0, 1)))
    )
    powers = [result.supply_power[1:].mean() for result in (delta, star)]
    assert powers[0] == pytest.approx(powers[1], rel=0.01)


@pytest.mark.parametrize("first", [0, 45])
def test_magnets_that_meet_at_a_side(first):
    """The side runs between two of them, or through one."""

    def tag(r, angle):
        return np.select(
            [r < 0.026, r < 0.03, abs(r - 0.031) < 5e-4],
            [AIR, 30 + angle // 90 % 4, GAP],
            AIR + (r > 0.032) * (abs(angle % 30 - 15) < 7.5),
        )

    magnet, losses = hmm.Magnet(1.1, conductivity=7e5), []
    regions = {
        30 + k: hmm.Region(magnet, magnetization=("outward", "inward")[k % 2]) for k in range(4)
    }
    for parts in (1, 4):
        mesh = polar_mesh(RADII, 48 // parts, tag, parts, first)
        problem = plain(
            mesh,
            -1 if parts > 1 else None,
            regions=regions | {AIR: hmm.AIR, AIR + 1: machines.IRON},
        )
        losses.append(hmm.solve(problem, end=0.02, steps=3).eddy_loss)
    assert error(*losses) < 1e-6


def test_a_cage():
    """The rotor's loss is the slip's share of the power across the gap."""
    result = hmm.solve(cage_motor(0.07), period="auto", steps=100, store=NO_FIELDS)
    _, bars, rings = cage_losses(result.summary)["cage"]
    assert result.summary["means"]["torque"] == pytest.approx(
        (bars + rings) / (0.07 * 50 * np.pi), rel=3e-3
    )
    # A ring's current is the sum of the bars' before it.
    assert rings / bars == pytest.approx(
        2
        * 2e-6
        / (2 * np.sin(np.pi * 2 / 16)) ** 2
        / (result.summary["windings"]["2_1"]["resistance"] / 4),
        rel=5e-3,
    )


def test_means_that_beat_with_the_steps_are_not_taken_as_settled():
    """The bars pass 7.44 times in a period, and so three times that is near the steps' number."""
    with pytest.raises(hmm.ConvergenceError, match="Its means wander"):
        hmm.solve(
            cage_motor(0.07),
            period="auto",
            steps=22,
            steady=hmm.SteadyState(tolerance=1e-5),
            store=NO_FIELDS,
        )


def test_the_sectors_of_a_cage_agree_with_the_whole():
    whole, *others = (
        hmm.solve(cage_motor(0.3, n), end=0.01, steps=5, store=NO_FIELDS) for n in (1, 2, 4)
    )
    for other in others:
        for name in ("torque", "ohmic_loss", "ohmic_loss_cage_rings", "eddy_loss", "current_2_1"):
            assert error(other.quantities[name], whole.quantities[name]) < 1e-6, name


def test_the_drag_of_hysteretic_sheets_is_their_loss():
    problem = magnet_motor(iron=sheet_cell(DATA_SHEET_STEEL, dim=3), magnet=hmm.Magnet(0.9))
    result = hmm.solve(problem, end=0.015, steps=111, scheme="bdf2", store=NO_FIELDS)
    means, reduction = result.summary["means"], result.summary["reduction"]
    assert -means["mechanical_power"] == pytest.approx(means["core_loss"], rel=0.02)
    assert (
        means["hysteresis_loss"] > 0.3 * means["core_loss"] and "efficiency" not in result.summary
    )
    assert reduction["points"] <= 4 and reduction["runs"] == 1


def test_strategies_and_cells_agree_on_a_machine():
    problem = magnet_motor(currents(), iron=sheet_cell(DATA_SHEET_STEEL, dim=3, layers=16))
    exact, *others = (
        hmm.solve(
            problem,
            strategy,
            end=6e-4,
            steps=4,
            store=NO_FIELDS,
            options=options,
        )
        for strategy, options in (
            (hmm.Monolithic(), hmm.SolverOptions(cell_solver="batched")),
            (
                hmm.WaveformRelaxation(),
                hmm.SolverOptions(cell_solver="reduced", reduction_tolerance=0.02),
            ),
        )
    )
    for other in others:
        assert (
            error(other.torque, exact.torque) < 1e-4
            and error(other.core_loss, exact.core_loss) < 3e-3
        )
        assert unbalance(other) < 1e-5


def test_linear_sheets_of_a_machine_can_be_reduced():
    problem = magnet_motor(currents(), iron=sheet_cell(LINEAR_STEEL, dim=3, layers=12))
    exact, reduced = (
        hmm.solve(problem, end=3e-4, steps=2, options=hmm.SolverOptions(cell_solver=kind))
        for kind in ("batched", "reduced")
    )
    assert error(reduced.eddy_loss, exact.eddy_loss) < 1e-3


@FEW_STEPS
def test_a_slipping_rotor_resumes_where_it_stood(tmp_path):
    run = {"period": "auto", "steps": 14, "store": NO_FIELDS}
    whole = hmm.solve(cage_motor(0.13), steady=hmm.SteadyState(tolerance=0.01), **run)
    with pytest.raises(hmm.ConvergenceError, match="not settled in 2"):
        hmm.solve(cage_motor(0.13), steady=hmm.SteadyState(max_periods=2), out=tmp_path, **run)
    with pytest.raises(hmm.InputError, match="differs in the motion"):
        hmm.solve(cage_motor(0.14), out=tmp_path, resume=True, **run)
    resumed = hmm.solve(
        cage_motor(0.13), steady=hmm.SteadyState(tolerance=0.01), out=tmp_path, resume=True, **run
    )
    assert resumed.angle == pytest.approx(whole.angle) and whole.angle[0] > 0
    assert error(resumed.torque, whole.torque) < 1e-6


@FEW_STEPS
def test_pictures_and_the_report_of_a_machine(tmp_path):
    from dolfinx_hmm.plot.machines import all_sectors

    store = hmm.Store(every=5)
    quarter, whole = (
        hmm.solve(magnet_motor(currents(), n), period="auto", steps=10, store=store) for n in (4, 1)
    )
    time = quarter.time[5]
    ours, theirs = all_sectors(quarter, quarter.device(time)), whole.device(time)
    at = theirs.find_closest_cell(ours.cell_centers().points)
    assert len(set(at)) == theirs.n_cells and error(ours["b"], theirs["b"][at]) < 1e-5
    page = quarter.report(tmp_path).read_text()
    for words in ("Torque ripple", "No-load voltage", "Efficiency", "Loss by region", "image/gif"):
        assert words in page


def in_ring(r, angle):
    return np.where(abs(r - 0.031) < 5e-4, GAP, AIR)


def plain(mesh, sign=None, gap=GAP, regions=None, **options):
    return machine(mesh, regions or {AIR: hmm.AIR}, sign, motion=hmm.Motion(100, gap), **options)


def crossed_phase():
    sources, circuit = windings(4)
    circuit["V"].regions = {tag: -sign for tag, sign in circuit["V"].regions.items()}
    return magnet_motor(sources=sources, circuit=circuit | {"supply": currents()})


def part_of_the_sides():
    yoke = np.linalg.norm(QUARTER.points[QUARTER.facets], axis=-1).mean(axis=1).round(4) == 0.044
    return replace(QUARTER, facet_tags=np.where(yoke, 9, QUARTER.facet_tags))


WHOLE, QUARTER = (polar_mesh(RADII, 24 // n, in_ring, n) for n in (1, 4))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: plain(WHOLE, regions={AIR: hmm.AIR, GAP: machines.IRON}), "must be air"),
        (lambda: plain(replace(WHOLE, points=WHOLE.points + 1e-4)), "no ring about the origin"),
        (
            lambda: plain(replace(WHOLE, points=WHOLE.points * [1, 1.01])),
            "no ring about the origin",
        ),
        (lambda: plain(WHOLE, gap=None, regions={AIR: hmm.AIR, GAP: hmm.AIR}), "no empty band"),
        (lambda: plain(QUARTER), "spans 90°.* no periodic sides"),
        (lambda: plain(part_of_the_sides(), -1), r"side at \(0.044, 0\) m is not periodic"),
        (
            lambda: hmm.solve(
                magnet_motor(hmm.ThreePhaseCurrent(NODES, 1, frequency=99.9)), period="auto"
            ),
            "make 100 Hz",
        ),
        (lambda: plain(QUARTER, -1, copies=8), "one of 4 sectors"),
        (lambda: plain(polar_mesh(RADII, 8, in_ring, 3), -1), "3 sectors cannot change their sign"),
        (lambda: plain(polar_mesh(RADII, 8, in_ring, 3.6), 1), "100° apart"),
        (
            lambda: plain(
                replace(
                    QUARTER, points=QUARTER.points * (1 + 0.2 * (QUARTER.points[:, 1:] > 0.047))
                ),
                -1,
            ),
            "differ in their shape",
        ),
        (lambda: plain(WHOLE, formulation="in_plane"), "Motion is for a planar device"),
        (lambda: magnet_motor(currents(), sign=1), "its sides are antiperiodic"),
        (lambda: magnet_motor(currents(), 2, sign=-1), "make its sides periodic"),
        (crossed_phase, "no three-phase field of 4 poles"),
        (lambda: hmm.Inverter(NODES, 200, 300, carrier_ratio=9, lead=0), "at most 150"),
        (lambda: hmm.ThreePhaseCurrent(NODES, 1), "either frequency, or lead"),
        (lambda: machine(QUARTER, {AIR: hmm.AIR, GAP: hmm.AIR}, outer=hmm.Open()), "whole circle"),
        (lambda: limb(hmm.AIR, {}, circuit={"cage": hmm.Cage([1], 1e-6)}), "with a conductivity"),
    ],
)
def test_refusals_of_machines(make, words):
    with pytest.raises(hmm.InputError, match=words):
        make()


def test_magnets_of_one_polarity_are_doubted():
    with pytest.warns(hmm.ModelWarning, match="make its sides antiperiodic"):
        hmm.solve(magnet_motor(sign=1), end=1e-3, steps=1)


def test_a_coarse_gap_is_warned_of():
    with pytest.warns(hmm.ModelWarning, match="up to 16 times as long as the ring is thick"):
        hmm.solve(plain(polar_mesh(RADII, 12, in_ring)), end=1e-3, steps=1)
