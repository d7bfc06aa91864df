"""Windings on voltages and in circuits."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import (
    BUILD,
    DEPTH,
    HEIGHT,
    LIMB,
    LINEAR_STEEL,
    NO_FIELDS,
    error,
    imbalance,
    limb,
    phasor,
    sheet_cell,
    sheet_permeability,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid

SINE, OMEGA = hmm.Sine(400), 2 * np.pi * 400
STEADY = {"period": 1 / 400, "steps": 200, "scheme": "bdf2", "store": NO_FIELDS}
SOFT = hmm.FrohlichKennelly(5000, 1.8)
STRATEGIES = [hmm.Monolithic(), hmm.WaveformRelaxation()]


def linear_sheets():
    return sheet_cell(LINEAR_STEEL, dim=3)


def permeances():
    """Of one turn of the inner and the outer coil."""
    leakage = hmm.MU0 * BUILD * np.array([[1 / 3, 1 / 2], [1 / 2, 4 / 3]])
    return (sheet_permeability(400) * LIMB + leakage) * DEPTH / HEIGHT


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_core_behind_a_resistor_has_its_impedance(strategy):
    problem = limb(linear_sheets(), {2: hmm.VoltageCoil(50, 30, SINE, resistance=10)})
    result = hmm.solve(problem, strategy, **STEADY | {"steps": 100})
    impedance = 10 + 1j * OMEGA * 50**2 * permeances()[0, 0]
    assert abs(30 / phasor(result.current_2) / impedance - 1) < 3e-3
    assert error(result.terminal_voltage_2, 10 * result.current_2 + result.voltage_2) < 1e-6
    assert error(result.summary["rms"]["current_2"], abs(30 / impedance) / 2**0.5) < 3e-3


def test_a_loaded_transformer_is_its_equivalent_circuit():
    circuit = {
        "mains": hmm.VoltageSource(("a", 0), 100, SINE),
        "primary": hmm.Winding(("a", 0), {3: 1}, 0.5),
        "secondary": hmm.Winding(("b", 0), {2: 1}, 0.1),
        "choke": hmm.Inductor(("b", "c"), 2e-4),
        "load": hmm.Resistor(("c", 0), 2.0),
        "filter": hmm.Capacitor(("c", 0), 1e-4),
    }
    problem = limb(
        linear_sheets(), {2: hmm.Turns(40), 3: hmm.Turns(100)}, circuit=circuit, copies=2
    )
    result = hmm.solve(problem, **STEADY)
    load = 1j * OMEGA * 2e-4 + 1 / (1 / 2.0 + 1j * OMEGA * 1e-4)
    matrix = 2j * OMEGA * np.outer([40, 100], [40, 100]) * permeances() + np.diag([0.1 + load, 0.5])
    currents = np.linalg.solve(matrix, [0, 100])
    found = [phasor(result.current_secondary), phasor(result.current_primary)]
    assert abs(found / currents - 1).max() < 3e-3
    assert abs(phasor(result.voltage_secondary) / (-load * currents[0]) - 1) < 3e-3
    assert error(result.current_mains, -result.current_primary) < 1e-12
    taken = result.eddy_loss + result.magnetic_power + result.ohmic_loss
    assert error(taken + result.resistor_power + result.storage_power, result.supply_power) < 1e-6


def test_series_and_parallel_windings_and_a_current_source():
    core, turns = hmm.Material(hmm.Linear(1000)), {2: hmm.Turns(30), 3: hmm.Turns(20)}

    def current(**elements):
        circuit = {"v": hmm.VoltageSource(("a", 0), 5, SINE), **elements}
        return hmm.solve(limb(core, turns, circuit=circuit), end=2e-3, steps=8).current_v

    two = current(p=hmm.Winding(("a", "b"), {2: 1}, 1), q=hmm.Winding((0, "b"), {3: 1}, 2))
    assert error(two, current(w=hmm.Winding(("a", 0), {2: 1, 3: -1}, 3))) < 1e-9
    norton = {"i": hmm.CurrentSource((0, "a"), 5 / 3, SINE), "r": hmm.Resistor(("a", 0), 3)}
    norton["w"] = hmm.Winding(("a", 0), {2: 1, 3: -1})
    result = hmm.solve(limb(core, turns, circuit=norton), end=2e-3, steps=8)
    assert error(result.current_w, -two) < 1e-9
    # In parallel and with no resistance, only the leakage flux limits the current between them.
    both = current(p=hmm.Winding(("a", 0), {2: 1}), q=hmm.Winding(("a", 0), {3: 1}))
    assert abs(both).max() > 20 * abs(two).max()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_current_of_a_voltage_returns_that_voltage(strategy):
    cell = sheet_cell(hmm.Material(SOFT, 2e6), dim=3, layers=8)
    run = {"end": 1 / 400, "steps": 40, "scheme": "bdf2"}
    there = hmm.solve(limb(cell, {2: hmm.VoltageCoil(50, 65, SINE)}), strategy, **run)
    assert there.summary["peak_b"]["1"] > 1.7 and imbalance(there) < 1e-5
    wave = hmm.Tabulated(there.time, there.current_2)
    back = hmm.solve(limb(cell, {2: hmm.Coil(50, 1, wave)}), **run)
    assert error(back.voltage_2, 65 * np.sin(OMEGA * back.time)) < 1e-4


def test_inrush_is_that_of_a_lumped_model():
    coil = hmm.VoltageCoil(200, 55, hmm.Sine(50), resistance=0.8)
    result = hmm.solve(
        limb(hmm.Material(SOFT), {2: coil}), end=0.06, steps=900, scheme="bdf2", store=NO_FIELDS
    )
    b = np.linspace(-4, 4, 40001)
    h = SOFT.field(b[:, None])[:, 0]
    linkage, current = 200 * DEPTH * (b * LIMB + hmm.MU0 * h * BUILD / 3), h * HEIGHT / 200

    def rate(t, psi):
        return 55 * np.sin(100 * np.pi * t) - 0.8 * np.interp(psi, linkage, current)

    lumped = solve_ivp(rate, (0, 0.06), [0], t_eval=result.time, rtol=1e-8, atol=1e-10).y[0]
    assert result.current_2.max() > 30
    assert error(result.current_2, np.interp(lumped, linkage, current)) < 0.02


def test_the_users_linear_solver_gives_the_same_currents():
    problem = limb(hmm.Material(SOFT), {2: hmm.VoltageCoil(50, 70, SINE, resistance=1)})
    own = hmm.SolverOptions(petsc_options={"ksp_type": "gmres"})
    one, other = (hmm.solve(problem, end=2e-3, steps=10, options=o) for o in (None, own))
    assert error(one.current_2, other.current_2) < 1e-5


def ring_of_turns(source, quarter=False, formulation=None, simplices=False):
    """A square coil, 1 mm wide and 2 mm high, round an iron post."""
    half = np.array([0, 1, 2, 2.5, 3, 4.5]) * 1e-3
    axes = [half if quarter else np.append(-half[:0:-1], half)] * 2
    axes += [] if formulation else [np.array([0, 1e-3, 2e-3])]

    def tag(x):
        reach = abs(x[:, :2]).max(axis=1)
        return np.select([reach < 1e-3, abs(reach - 2.5e-3) < 0.5e-3], [1, 2], 3)

    data = tensor_grid(axes, tag, {}, simplices=simplices).distribute(MPI.COMM_SELF)
    walls = [data.boundaries[name] for name in ("xmin", "ymin")]
    return hmm.Problem(
        *data[:3],
        regions={1: hmm.Material(SOFT), 2: hmm.Material(hmm.Linear(1), 5.8e7), 3: hmm.AIR},
        sources={2: source(walls)},
        boundaries=dict.fromkeys(walls, hmm.FluxParallel()) if quarter else {},
        formulation=formulation,
        copies=4 if quarter else 1,
        depth=2e-3 if formulation else None,
    )


def test_windings_of_any_shape_and_every_formulation():
    def run(path, **options):
        turns = 40 / 2e-3 if "formulation" in options else 40  # In plane, those of a metre.
        problem = ring_of_turns(
            lambda walls: hmm.VoltageCoil(turns, 0.3, SINE, path=path(walls)), **options
        )
        return hmm.solve(problem, end=1e-3, steps=5, store=hmm.Store(probes={"p": [1e-4] * 3}))

    track = run(lambda _: hmm.Racetrack([0, 0, 0], [4e-3, 4e-3, 0]))
    loop = hmm.ClosedLoop([2.5e-3, 0, 1e-3], [0, 1, 0])
    others = (
        run(lambda _: loop),
        run(lambda _: loop, formulation="in_plane"),
        run(lambda _: loop, simplices=True),
        run(lambda walls: hmm.BetweenFaces(*walls[::-1]), quarter=True),
    )
    for other in others:
        assert error(other.current_2, track.current_2) < 0.01
        assert error(other.b_p_z, track.b_p_z) < 0.01
    # 40 turns of 20 mm in 2 mm²; rounded corners shorten them, and crowd their current.
    assert error(track.summary["windings"]["2"]["resistance"], 40**2 * 20e-3 / 2e-6 / 5.8e7) < 0.15
    with pytest.raises(hmm.InputError, match="flux_parallel"):
        run(lambda walls: hmm.BetweenFaces(*walls))


def test_a_voltage_around_an_axis():
    coil = hmm.VoltageCoil(50, 30, SINE)
    problem = limb(hmm.Material(hmm.Linear(500)), {2: coil}, formulation="axisymmetric", depth=None)
    result = hmm.solve(problem, **STEADY)
    inductance = 50**2 * 500 * hmm.MU0 * np.pi * LIMB**2 / HEIGHT
    assert abs(phasor(result.current_2) * 1j * OMEGA * inductance / 30 - 1) < 3e-3


W, V = hmm.Winding(("a", 0), {2: 1}), hmm.VoltageSource(("a", 0), 1, SINE)


@pytest.mark.parametrize(
    ("circuit", "words"),
    [
        ({"w": W, "v": V, "r": hmm.Resistor(("a", "typo"), 1)}, "'typo' is floating"),
        (
            {"w": hmm.Winding(("a", "b"), {2: 1}), "r": hmm.Resistor(("a", "b"), 1)},
            "'a', 'b' are floating",
        ),
        ({"w": W, "v": V, "u": V}, "loop of voltage sources: 'v', 'u'"),
        (
            {
                "w": W,
                "i": hmm.CurrentSource((0, "b"), 1, SINE),
                "j": hmm.CurrentSource(("b", "a"), 1, SINE),
            },
            "cut of current sources: the current of 'i', 'j'",
        ),
        ({"w": W, "x": W, "v": V}, "one winding only"),
        ({}, "no winding of the circuit lists it"),
    ],
)
def test_unsound_circuits_are_refused_by_name(circuit, words):
    with pytest.raises(hmm.InputError, match=words):
        limb(hmm.AIR, {2: hmm.Turns(1)}, circuit=circuit)


def test_a_circuit_needs_a_depth_and_a_lone_voltage_is_per_metre():
    with pytest.raises(hmm.InputError, match="needs a depth"):
        limb(hmm.AIR, {2: hmm.Turns(1)}, circuit={"w": W, "v": V}, depth=None)
    metre, real = (
        hmm.solve(
            limb(hmm.AIR, {2: hmm.VoltageCoil(9, v, SINE, resistance=v)}, depth=depth),
            end=1e-4,
            steps=3,
        )
        for v, depth in ((1.0, None), (0.03, 0.03))
    )
    assert metre.per_metre and error(metre.current_2, real.current_2) < 1e-9
