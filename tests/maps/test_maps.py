"""A machine's map, against closed forms and against coupled runs."""

import csv
import json
import signal
import subprocess
import sys
import time
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from machines import ALUMINIUM, cage_motor
from salient import LIMITS, NODES, ONE_CORE, currents, salient, steady
from support import DATA_SHEET_STEEL, LINEAR_STEEL, ROOT, command, python, sheet_cell
from switched import sheets

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.maps.best import Limits, least_loss, strongest
from dolfinx_hmm.maps.nodes import PACES, Node
from dolfinx_hmm.maps.table import Stator, Table
from dolfinx_hmm.readers.python_file import load_names
from dolfinx_hmm.results.maps import map_errors
from dolfinx_hmm.studies.mapping import tabling

pytestmark = pytest.mark.filterwarnings("ignore::dolfinx_hmm.ModelWarning")

CONDUCTING = hmm.Magnet(0.7, conductivity=6.7e5)
VOLTS = 140 / 3**0.5


def mapped(problem, **arguments):
    return hmm.efficiency_map(problem, **LIMITS | {"options": ONE_CORE} | arguments)


@cache
def linear():
    return mapped(salient(ohms=0.0), current_limit=60)


def rows_of(found, count, seed=0):
    """The last is at top speed, with the least torque."""
    points, total = found.points, found.summary["points"]
    numbers = [*np.random.default_rng(seed).choice(total, count - 1), total - 10]
    return [{name: values[k] for name, values in points.items()} for k in numbers]


def assert_agrees(found, count, make, torque=0.01, efficiency=0.002, **poles):
    for row in rows_of(found, count):
        run = steady(make(currents(row["current"], row["lead"], **poles), row["rpm"]))
        assert row["torque"] == pytest.approx(run["means"]["torque"], rel=torque)
        assert row["core_loss"] == pytest.approx(run["means"]["core_loss"], rel=0.03)
        assert row["winding_loss"] == pytest.approx(run["means"]["winding_loss"], rel=0.02)
        assert row["efficiency"] == pytest.approx(run.get("efficiency", 0), abs=efficiency)
        line = run["terminals"]["line_voltage"]
        assert row["voltage"] * 1.5**0.5 == pytest.approx(line, rel=0.01)
        assert row["power_factor"] == pytest.approx(run["terminals"]["power_factor"], abs=0.01)


def closed_form(flux, l_d, l_q, limit, omega):
    """The current of the highest torque with no resistance: on MTPA, on both limits, or on MTPV."""
    saliency, most = l_q - l_d, VOLTS / omega
    d = (flux - np.sqrt(flux**2 + 8 * saliency**2 * limit**2)) / (4 * saliency)
    if np.hypot(flux + l_d * d, l_q * np.sqrt(limit**2 - d**2)) > most:
        d = min(np.roots([l_d**2 - l_q**2, 2 * flux * l_d, flux**2 + (l_q * limit) ** 2 - most**2]))
    current = complex(d, np.sqrt(max(limit**2 - d**2, 0)))
    psi_d = (l_q * flux - np.sqrt((l_q * flux) ** 2 + 8 * (saliency * most) ** 2)) / (4 * saliency)
    weakest = complex((psi_d - flux) / l_d, np.sqrt(most**2 - psi_d**2) / l_q)
    return weakest if abs(weakest) < limit else current


def test_a_linear_machine_has_the_closed_forms_envelope_and_currents():
    """Its flux and its inductances are from the winding's own columns in two coupled runs."""
    runs = [hmm.solve(salient(currents(10, lead)), period="auto") for lead in (0, 90)]
    along_q, along_d = (
        2
        * np.fft.rfft(run.flux_linkage_U[1:], norm="forward")[1]
        / np.exp(1j * np.angle(np.fft.rfft(run.current_U[1:])[1]))
        for run in runs
    )
    flux, l_q = -along_q.imag, along_q.real / 10
    l_d = (flux + along_d.real) / 10
    assert l_q > 1.3 * l_d and flux / l_d < 60

    def torque(d, q):
        return 3 * (flux + (l_d - l_q) * d) * q

    found = linear()
    points, rest = found.points, found.summary["at_no_current"]
    assert list(rest.values()) == pytest.approx([flux, l_d, l_q], rel=1e-3)
    assert found.summary["points"] >= 400 and points["voltage"].max() <= VOLTS
    assert points["current"].max() <= 60 and points["current"][-1] < 59  # It ends on MTPV.
    omegas, each = points["rpm"] * np.pi / 15, points["i_d"] + 1j * points["i_q"]
    for k in np.flatnonzero(abs(points["envelope_share"]) == 1):
        best = closed_form(flux, l_d, l_q, 60, omegas[k])
        assert abs(complex(each[k].real, abs(each[k].imag)) - best) < 5e-3 * abs(best)
        assert abs(points["torque"][k]) == pytest.approx(torque(best.real, best.imag), rel=5e-3)
    assert points["torque"] == pytest.approx(torque(each.real, each.imag), rel=5e-3)
    free = points["voltage"] < 0.999 * VOLTS
    middle = flux / (2 * (l_q - l_d))
    on_mtpa = middle - np.hypot(middle, each.imag)
    assert free.sum() > 100 and (abs(each.real - on_mtpa) < 5e-3 * abs(each))[free].all()
    peak = closed_form(flux, l_d, l_q, 60, 1e-9)
    base = VOLTS / np.hypot(flux + l_d * peak.real, l_q * peak.imag) * 15 / np.pi
    assert found.summary["base_rpm"] == pytest.approx(base, rel=5e-3)
    table = found.flux_map
    assert table["psi_d"] == pytest.approx(flux + l_d * table["i_d"], abs=1e-3 * flux)
    assert table["torque"] == pytest.approx(torque(table["i_d"], table["i_q"]), rel=5e-3, abs=0.01)


@given(st.floats(0, 0.3), st.floats(1, 5), st.floats(0.02, 1), st.floats(0.1, 0.9))
def test_no_current_within_the_limits_is_better(flux, saliency, pace, share):
    d, q = np.linspace(-20, 0, 4), np.linspace(-20, 20, 41)
    nodes = {}
    for z in np.add.outer(d, 1j * q).ravel():
        psi = flux + 0.02 + 0.008 * complex(z.real, saliency * z.imag)
        losses = np.full((len(PACES), 3, 1), 200 * abs(psi) ** 2)
        nodes[z] = Node(psi + 0 * PACES, psi, losses, np.zeros((len(PACES), 2)), [0j], [0, 0])
    machine = Table.of(Stator(2, 300.0, 0.5 + 0j * PACES, 0.0), nodes).at(900 * pace)
    limits = Limits(20, 150, (-20, 0))
    others = machine(np.add.outer(np.linspace(-20, 0, 300), 1j * np.linspace(0, 20, 300)))
    allowed = limits.excess(others).max(axis=0) <= 0
    if (peak := strongest(machine, limits, 1)) is None:
        assert not (others.torque[allowed] > 0).any()
        return
    most = machine(peak).torque
    assert most >= others.torque[allowed].max(initial=0) * (1 - 1e-6)
    best = machine(least_loss(machine, limits, np.array([share * most])))
    assert best.torque == pytest.approx(share * most, rel=1e-4)
    assert limits.excess(best).max() < 1e-5
    enough = allowed & (others.torque >= best.torque)
    assert (others.core + others.ohmic)[enough].min(initial=np.inf) >= 0.999 * (
        best.core + best.ohmic
    )


def test_sheets_and_magnets_agree_with_coupled_runs():
    def make(supply=None, rpm=3000):
        return salient(supply, rpm, sheets(), CONDUCTING)

    found = mapped(make())
    assert found.summary["table"] == {
        "nodes": 25,
        "halvings": 0,
        "thorough": False,
        "mirrored": True,
    }
    assert_agrees(found, 5, make)
    ripples = found.flux_map["torque_ripple"].reshape(-1, 25)
    assert ripples == pytest.approx(ripples[:, ::-1], rel=1e-6)
    points = found.points
    parts = points["iron_loss"] + points["magnet_loss"] + points["winding_loss"]
    assert points["loss"] == pytest.approx(parts) and points["magnet_loss"].min() > 0
    row = rows_of(found, 1)[0]
    run = steady(make(currents(row["current"], row["lead"]), row["rpm"]))
    for name in ("magnet_loss", "hysteresis_loss_5", "eddy_loss_5"):
        assert row[name] == pytest.approx(run["means"][name], rel=0.04)
    assert row["torque_ripple"] == pytest.approx(run["ripple"]["torque"], rel=0.1)


@pytest.mark.parametrize("d_axis", [0, 45])
def test_a_reluctance_machine(d_axis):
    """Either axis may be called d."""
    poles = {"pole_pairs": 2, "d_axis": d_axis}

    def make(supply, rpm=3000):
        return salient(supply, rpm, magnet=None)

    found = mapped(make(currents(**poles)))
    assert_agrees(found, 2, make, **poles)
    lead = found.summary["highest_torque"]["lead"]
    assert lead == pytest.approx(45 if d_axis else -45, abs=0.5)


def test_a_rotor_with_no_mirror_image_that_turns_clockwise():
    def make(supply=None, rpm=-3000):
        return salient(supply, rpm, hmm.Material(DATA_SHEET_STEEL.law), lopsided=True)

    found = mapped(make())
    assert not found.summary["table"]["mirrored"] and found.points["rpm"].min() == -8000
    assert_agrees(found, 3, make)


def test_solid_windings_have_their_eddy_currents():
    def make(supply=None, rpm=3000):
        return salient(supply, rpm, ohms=None, slots=hmm.Region(ALUMINIUM, solid=True))

    found = mapped(make(), current_limit=1200, dc_voltage=3.5)
    assert_agrees(found, 3, make)
    assert found.points["winding_loss"][-1] > 1.5 * found.points["ohmic_loss"][-1]


def test_exact_cells_and_relaxation():
    iron = sheet_cell(LINEAR_STEEL, dim=3, layers=4)
    rough = hmm.SolverOptions(threads=1, accuracy=0.05)
    errors = mapped(salient(iron=iron), strategy=hmm.WaveformRelaxation(), options=rough).summary[
        "errors"
    ]
    assert errors["torque"] < 0.01 and errors["core_loss"] < 2 * rough.accuracy


def test_a_delta_behind_inductors_has_its_circulating_current():
    def make(supply=None, rpm=3000):
        supply = supply or currents()
        supply.nodes = list("xyz")
        chokes = {f"L{n}": hmm.Inductor([m, n], 2e-4) for m, n in zip("xyz", NODES, strict=True)}
        return salient(supply, rpm, delta=True, circuit=chokes)

    # So large a current is past what the table holds to 1%, and the map says how far.
    with pytest.warns(hmm.ModelWarning, match="coupled"):
        found = mapped(make(), current_limit=50, dc_voltage=90)
    errors = found.summary["errors"]
    assert errors["torque"] < 0.02 and errors["efficiency"] < 0.005
    assert_agrees(found, 3, make, errors["torque"], errors["efficiency"])


def test_a_skew_agrees_with_skewed_runs():
    def make(supply=None, rpm=3000):
        return salient(supply, rpm, magnet=CONDUCTING, skew=30, slices=3)

    found = mapped(make())
    assert_agrees(found, 2, make)
    assert found.summary["slices"] == 3
    strongest = found.summary["highest_torque"]
    run = steady(make(currents(strongest["current"], strongest["lead"])))
    assert found.points["torque_ripple"][19] == pytest.approx(run["ripple"]["torque"], rel=0.1)


def test_a_coarse_table_is_refined(monkeypatch):
    monkeypatch.setattr(tabling, "Q_SHARES", np.array([0, 0.6, 1]))
    iron = hmm.Material(hmm.FrohlichKennelly(4000, 1.6))
    found = mapped(salient(iron=iron), current_limit=90)
    assert found.summary["table"]["halvings"] and not found.summary["table"]["thorough"]
    assert found.summary["errors"]["torque"] < 0.015


def test_friction_and_windage_come_off_the_shaft():
    plain, found = linear(), mapped(salient(ohms=0.0), current_limit=60, friction=4, windage=0.1)
    top = found.points["envelope_share"] == 1
    rpm = found.points["rpm"][top]
    lost = 4 * rpm / 1000 + 0.1 * (rpm / 1000) ** 3
    shaft = plain.points["mechanical_power"][top] - lost
    assert found.points["mechanical_power"][top] == pytest.approx(shaft)
    assert found.points["efficiency"][top] == pytest.approx(shaft / (shaft + lost))
    assert "friction" not in found.summary["efficiency_leaves_out"]


def test_an_inverter_adds_the_loss_of_its_pulses():
    def inverter(volts=10, lead=0):
        return hmm.Inverter(
            NODES, volts, 140, carrier_ratio=11, modulation="space_vector", lead=lead
        )

    rough = hmm.SolverOptions(threads=1, accuracy=0.02)
    found = mapped(salient(inverter(), magnet=CONDUCTING), dc_voltage=None, options=rough)
    assert (
        found.summary["pwm_runs"] >= 17 and "PWM loss" not in found.summary["efficiency_leaves_out"]
    )
    for row in rows_of(found, 2):
        supply = inverter(row["voltage"], row["voltage_lead"])
        run = steady(salient(supply, row["rpm"], magnet=CONDUCTING))
        assert row["core_loss"] == pytest.approx(run["means"]["core_loss"], rel=0.05)
        assert row["efficiency"] == pytest.approx(run.get("efficiency", 0), abs=0.003)
        assert row["pwm_loss"] > 0.2 * row["core_loss"]


def test_a_check_that_fails_costs_no_map():
    class Failing(hmm.Monolithic):
        def advance(self, macro, cells, times, log):
            if macro.state.speed < 100:
                raise hmm.ConvergenceError("Too slow.")
            return super().advance(macro, cells, times, log)

    with pytest.warns(hmm.ModelWarning, match="lacks a check.*333.33 rpm failed. Too slow"):
        assert len(mapped(salient(), strategy=Failing()).summary["checks"]) == 3


def test_a_best_point_in_a_corner_is_no_further_run():
    summary = linear().summary
    corners = [check | {"rpm": k} for k, check in enumerate(summary["checks"][:3])]
    best = corners[0] | {"place": "the best point"}
    assert map_errors(summary | {"checks": [*corners, best]}).startswith("3 coupled runs differ")
    assert map_errors(summary | {"checks": [corners[0], best]}).startswith("1 coupled run differs")


def test_speeds_beyond_reach_are_left_out():
    with pytest.warns(hmm.ModelWarning, match="The map ends at"):
        found = mapped(salient(), current_limit=4, max_rpm=20_000)
    assert 0 < found.points["rpm"].max() < 20_000 and found.points["voltage"].max() <= VOLTS


@pytest.mark.parametrize(
    ("make", "arguments", "words"),
    [
        (lambda: cage_motor(0.05), {}, "'cage' is a cage"),
        (salient, {"dc_voltage": None}, "needs dc_voltage"),
        (salient, {"current_limit": -1}, "current_limit must be positive"),
        (salient, {"dc_voltage": 0.01, "current_limit": 1}, "gives no torque"),
        (lambda: salient(skew=10, delta=True), {}, "closes a loop"),
        (
            lambda: salient(circuit={n: hmm.Capacitor([n, "m"], 1e-6) for n in NODES}),
            {},
            "Take 'a' out",
        ),
        (
            lambda: salient(hmm.Inverter(NODES, 9, 99, carrier_frequency=900, lead=0)),
            {},
            "3.37 pulses",
        ),
    ],
)
def test_refusals(make, arguments, words):
    with pytest.raises(hmm.InputError, match=words):
        mapped(make(), **arguments)


@pytest.mark.parametrize("ranks", [1, 2])
def test_side_by_side_it_resumes_after_a_kill(tmp_path, ranks):
    words = command(ROOT / "tests/salient.py", "map", tmp_path, ranks=1)
    with subprocess.Popen(words) as killed:
        while len(list(tmp_path.glob("tasks/*.npz"))) < 5:
            assert killed.poll() is None
            time.sleep(0.02)
        killed.send_signal(signal.SIGKILL)
    assert not json.loads((tmp_path / "map.json").read_text())["converged"]
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("tasks/*.npz")}
    done = python(ROOT / "tests/salient.py", "map", tmp_path, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    found, alone = hmm.EfficiencyMap.load(tmp_path), mapped(salient())
    assert found.summary["processes"] >= ranks
    for name in ("torque", "current", "efficiency"):
        assert found.points[name] == pytest.approx(alone.points[name], rel=1e-4)


@pytest.mark.parametrize("source", ["LAW", "from neighbour import law"])
def test_a_law_from_a_file_on_two_cores(tmp_path, source):
    """Another process gets the file's own function. It cannot import the file's neighbour."""
    text = "def law(b2):\n    return 800 + 20 * b2\n"
    (tmp_path / "neighbour.py").write_text(text)
    (tmp_path / "law.py").write_text(source.replace("LAW", text))
    (law,) = load_names(tmp_path / "law.py", "law")
    problem = salient(iron=hmm.Material(hmm.Reluctivity(law)))
    found = mapped(problem, options=hmm.SolverOptions(threads=2, accuracy=0.05))
    assert found.summary["errors"]["torque"] < 0.01
    sys.modules.pop("neighbour", None)


def test_the_command(tmp_path, capsys):
    case, out = str(ROOT / "tests/data/vee/case.toml"), ["--out", str(tmp_path)]
    assert main(["map", case, *out]) == 2 and "'map' is missing" in capsys.readouterr().err
    keys = [
        "map={current_limit=60, dc_voltage=300, max_rpm=9000}",
        "mesh.size_factor=2",
        "solver.accuracy=0.05",
    ]
    keys = ["--set", *keys]
    assert main(["check", case, *keys]) == 0
    assert main(["map", case, *out, *keys]) == 0
    printed = capsys.readouterr().out
    assert "Base speed" in printed and "4 coupled runs differ" in printed
    with (tmp_path / "map.csv").open() as file:
        first = "rpm torque current lead voltage core_loss winding_loss efficiency power_factor"
        assert next(csv.reader(file))[:9] == first.split()
    assert (tmp_path / "flux_map.csv").read_text().startswith("i_d,i_q,psi_d,psi_q,torque")
    assert (tmp_path / "map.html").read_text().count("<img") == 2
    assert main(["map", case, *out, *keys]) == 2 and "--resume" in capsys.readouterr().err
    assert main(["map", case, *out, *keys, "circuit.A.resistance=1", "--resume"]) == 2
    assert "the circuit" in capsys.readouterr().err and (tmp_path / "map.csv").exists()
