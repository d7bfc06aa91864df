"""A machine's mistakes are named, their advice cures them, and a sound machine gets no word."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from machines import (
    AIR,
    ALUMINIUM,
    GAP,
    IRON,
    MOVING,
    RADII,
    ROTOR,
    STATOR,
    cage_motor,
    layers,
    machine,
    magnet_motor,
    polar_mesh,
    team30,
    windings,
)
from support import LINEAR_STEEL, NO_FIELDS, ROOT, sheet_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.checks.drawing import doubtful_depth
from dolfinx_hmm.checks.machines import machine_warnings

NODES = list("abc")
VEE = ROOT / "tests/data/vee/case.toml"


def said(problem):
    return " ".join(machine_warnings(problem, 0.02))


def one_by_one(kind, shape, frequency):
    """Three sources, each on a terminal."""
    nodes = {hmm.VoltageSource: lambda n: (n, 0), hmm.CurrentSource: lambda n: (0, n)}[kind]
    return {
        node: kind(nodes(node), 5, shape(frequency, phase_degrees=-120 * k))
        for k, node in enumerate(NODES)
    }


SUPPLIES = {
    "currents": lambda f: {"s": hmm.ThreePhaseCurrent(NODES, 5, frequency=f)},
    "voltages": lambda f: {"s": hmm.ThreePhaseVoltage(NODES, 60, frequency=f)},
    "inverter": lambda f: {"s": hmm.Inverter(NODES, 20, 200, carrier_ratio=99, frequency=f)},
    "single sines": lambda f: one_by_one(hmm.CurrentSource, hmm.Sine, f),
    "six steps": lambda f: one_by_one(hmm.VoltageSource, hmm.Square, f),
}
LOADS = {
    "open": lambda f: {},
    "no current": lambda f: {"s": hmm.ThreePhaseCurrent(NODES, 0, frequency=f)},
    "resistors": lambda f: {n: hmm.Resistor((n, 0), 9) for n in NODES},
}


def fed(supply, parts=4, frequency=100, reverse=(), delta=False, **options):
    """The magnet motor, in which `reverse` are the tags of coil sides."""
    sources, circuit = windings(parts)
    for winding, end in zip(circuit.values(), "bc0", strict=True):
        winding.regions = {t: -s if t in reverse else s for t, s in winding.regions.items()}
        if delta:
            winding.nodes = winding.nodes[0].replace("a", "0"), end
    circuit |= (SUPPLIES | LOADS)[supply](frequency)
    return magnet_motor(None, parts, sources=sources, circuit=circuit, **options)


@pytest.mark.parametrize("supply", [*SUPPLIES, *LOADS])
def test_a_reversed_phase_on_any_supply_and_on_none(supply):
    assert said(fed(supply)) == ""
    assert said(fed(supply, reverse=[12])).startswith("The winding 'V' is reversed")


def test_a_reversed_phase_in_a_delta():
    assert said(fed("open", delta=True)) == ""
    assert said(fed("open", delta=True, reverse=[11])).startswith("The winding 'W' is reversed")


@pytest.mark.parametrize("supply", ["voltages", "open"])
def test_one_reversed_coil_side(supply):
    words = said(fed(supply, parts=1, reverse=[15]))
    assert words.startswith("The region '15' of the winding 'V' is reversed")


@pytest.mark.parametrize("supply", SUPPLIES)
def test_a_supply_out_of_step(supply):
    advice = re.search(r"supply (\S+) Hz, or the rotor (\S+) rpm", said(fed(supply, frequency=50)))
    assert (advice[1], advice[2]) == ("100", "1500")
    assert said(fed(supply, frequency=50, rpm=1500)) == ""
    assert "turns against the supply's field" in said(fed(supply, rpm=-3000))


def test_a_run_gives_the_warning_and_its_summary_keeps_it():
    with pytest.warns(hmm.ModelWarning, match="out of step"):
        result = hmm.solve(fed("currents", frequency=50), end=1e-3, steps=2, store=NO_FIELDS)
    assert "out of step" in result.summary["warnings"][0]


@pytest.mark.parametrize("supply", ["currents", "open"])
def test_the_wrong_sign_of_the_sides(supply):
    assert said(fed(supply, parts=2)) == ""
    assert said(fed(supply, parts=2, sign=-1)).endswith("make its sides periodic.")


def test_the_wrong_sign_of_the_sides_with_no_windings():
    assert said(magnet_motor(parts=2)) == said(magnet_motor(parts=4)) == ""
    assert said(magnet_motor(parts=2, sign=-1)).endswith("make its sides periodic.")
    assert said(magnet_motor(parts=4, sign=1)).endswith("make its sides antiperiodic.")


def test_machines_with_no_magnets():
    assert said(cage_motor(0.05)) == said(cage_motor(1, 1)) == said(team30(400)) == ""
    assert "turns against" in said(cage_motor(1.95))
    motor = team30(200)
    motor.sources[11].current_density *= -1
    assert said(motor).startswith("The winding '11' is reversed")


def salient(circuit, rotor=IRON, more=None):
    """Four poles of iron, each with a coil side at either flank."""

    def tag(r, angle):
        slot, off = np.divmod(angle, 30)
        stator = np.where((abs(off - 15) < 7.5) & (r < 0.04), 10 + slot, STATOR)
        pole = np.select([angle < 22.5, angle > 67.5], [MOVING, 6], ROTOR)
        inner = [ROTOR, pole, AIR, GAP, AIR]
        return np.select([r < x for x in (0.026, 0.03, 0.0305, 0.0315, 0.032)], inner, stator)

    regions = {ROTOR: rotor, STATOR: IRON} | dict.fromkeys([AIR, MOVING, 6, 10, 11, 12], hmm.AIR)
    sources, phases = windings(4)
    return machine(
        polar_mesh(RADII, 24, tag, 4),
        regions,
        -1,
        sources=sources | (more or {}),
        circuit=phases | circuit,
        motion=hmm.Motion(3000, GAP),
        depth=0.05,
    )


def test_reluctance_and_wound_rotors_must_be_in_step():
    field = {MOVING: hmm.Coil(50, 2, lambda t: 1.0), 6: hmm.Coil(50, -2, lambda t: 1.0)}
    solid = hmm.Material(hmm.Linear(500), 5e6)
    for options in ({}, {"rotor": solid, "more": field}):
        assert said(salient(SUPPLIES["currents"](100.01), **options)) == ""
        assert "4 poles make 100 Hz" in said(salient(SUPPLIES["currents"](90), **options))
    assert said(salient(SUPPLIES["currents"](110), solid)) == ""  # It has a torque by induction.


def test_unipolar_pulses_may_have_any_sign_and_order():
    pulses = {
        node: hmm.CurrentSource((0, node), 5 - 10 * (k == 1), hmm.Square(200, 0.3, 2 * k, low=0))
        for k, node in enumerate(NODES)
    }
    assert said(salient(pulses)) == ""


def test_one_phase_alone_and_an_open_phase_are_no_mistakes():
    sources, circuit = windings(4)
    across = {"s": hmm.VoltageSource(("a", "b"), 50, hmm.Sine(100))}
    assert said(magnet_motor(sources=sources, circuit=circuit | across)) == ""


def tooth_wound(slots, poles, outer=False, turned=(), every=1, **supply):
    """A whole machine with a coil on each tooth. `turned` are magnets that point the wrong way."""
    count = np.lcm(4 * slots, 4 * poles)
    spans = (12, 1), (20, 1), (27, 1), (30, 1), (30.3, 1), (30.9, 1), (31.2, 1), (34, 1), (41, 1)

    def tag(r, angle):
        depth = (0.0612 - r if outer else r) * 1e3
        pole, quarter = np.divmod(np.floor(angle * 4 * poles / 360), 4)
        magnets = np.where(
            (quarter > 0) & (pole % every == 0), 100 + pole, ROTOR if every > 1 else AIR
        )
        tooth, quarter = np.divmod(np.floor(angle * 4 * slots / 360), 4)
        coils = np.select([quarter == 0, quarter == 3], [200 + tooth, 300 + tooth], STATOR)
        kinds = [ROTOR, magnets, AIR, GAP, AIR, coils]
        return np.select([depth < x for x in (27, 30, 30.3, 30.9, 31.2, 41)], kinds, STATOR)

    mesh = polar_mesh(layers(*spans, (48, 1)), count, tag)
    regions = dict.fromkeys(mesh.tags.tolist(), hmm.AIR) | {ROTOR: IRON, STATOR: IRON}
    for pole in range(poles):
        way = ("outward", "inward")[(pole + (pole in turned)) % 2]
        regions[100 + pole] = hmm.Region(hmm.Magnet(1.1), magnetization=way)
    sides = {name: {} for name in NODES}
    for tooth in range(slots):
        belt = int((tooth * 180 * poles / slots + 1) % 360 // 60)
        sides["acbacb"[belt]] |= {200 + tooth: (-1) ** belt, 300 + tooth: -((-1) ** belt)}
    circuit = {name: hmm.Winding((name, 0), its, 1.0) for name, its in sides.items()}
    if supply:
        circuit["supply"] = hmm.ThreePhaseCurrent(NODES, 5, **supply)
    sources = {tag: hmm.Turns(20) for its in sides.values() for tag in its}
    motion = hmm.Motion(3000, GAP, outer_rotor=outer)
    return machine(mesh, regions, sources=sources, circuit=circuit, motion=motion, depth=0.05)


@settings(max_examples=8)
@given(
    st.sampled_from([(3, 2), (6, 2), (6, 8), (9, 8), (9, 10), (12, 10), (12, 14), (12, 16)]),
    st.booleans(),
    st.data(),
)
def test_fractional_slots_have_their_poles_and_a_reversed_magnet_is_found(counts, outer, data):
    slots, poles = counts
    sound = tooth_wound(slots, poles, outer, lead=0)
    assert 2 * sound.machine.poles[0] == poles
    assert not re.search("magnet|winding|step", said(sound))
    if poles > 2:
        wrong = data.draw(st.integers(0, poles - 1))
        words = said(tooth_wound(slots, poles, outer, [wrong]))
        assert words.startswith(f"The magnet '{100 + wrong}' works against the others")


def test_consequent_poles_are_vouched_for_by_their_windings():
    assert "magnet" not in said(tooth_wound(6, 4, every=2, lead=0))


def test_magnets_that_all_point_outward_with_air_between_them():
    assert "All magnets point the same way" in said(tooth_wound(6, 4, turned=[1, 3], lead=0))


@pytest.mark.parametrize("supply", [{}, {"frequency": 100}])
def test_a_phase_whose_coils_cancel_is_named_and_not_a_sound_one(supply):
    problem = tooth_wound(6, 4, **supply)
    sides = problem.circuit["a"].regions
    sides |= {tag: -sides[tag] for tag in (203, 303)}
    assert said(problem).startswith("The coils of the winding 'a' work against each other")


def test_a_weak_phase_is_not_blamed_on_a_sound_one():
    problem = tooth_wound(6, 4, frequency=100)
    problem.sources |= dict.fromkeys(problem.circuit["a"].regions, hmm.Turns(2))
    assert said(problem).startswith("The windings make no three-phase field of 4 poles")


def test_a_reversed_magnet_of_a_v_is_not_blamed_on_the_winding():
    reverse = "regions.mag2.magnetization=[-0.998, -0.069]"
    with pytest.raises(hmm.InputError, match=r"'mag2' works against.* 24 poles .* make 8"):
        hmm.read_case(VEE, [reverse])
    no_lead = (
        "circuit.supply={type='three_phase_current', nodes=['a','b','c'], current=0, frequency=200}"
    )
    assert "Reverse its magnetization" in said(hmm.read_case(VEE, [reverse, no_lead]).problem)


@pytest.mark.parametrize("way", [1, -1])
def test_a_halbach_array_with_either_side_to_the_gap(way):
    """A slotless motor. The torque of the weak side is from a Fourier series in the angle."""

    def tag(r, angle):
        kinds = [ROTOR, 30 + angle // 22.5, AIR, GAP, 10 + angle // 30]
        return np.select([r < x for x in (0.016, 0.02, 0.0205, 0.021, 0.024)], kinds, STATOR)

    radii = 1e-3 * np.array([0, 10, 16, 18, 20, 20.5, 21, 24, 30])
    regions = {ROTOR: IRON, STATOR: IRON} | dict.fromkeys([AIR, 10, 11, 12], hmm.AIR)
    for k in range(4):
        angle = np.radians(11.25 + 22.5 * k) * (1 + 2 * way)
        direction = [np.cos(angle), np.sin(angle)]
        regions[30 + k] = hmm.Region(hmm.Magnet(1.2), magnetization=direction)
    circuit = windings(4)[1] | {"supply": hmm.ThreePhaseCurrent(NODES, 10, lead=0)}
    problem = machine(
        polar_mesh(radii, 24, tag, 4),
        regions,
        -1,
        sources=dict.fromkeys([10, 11, 12], hmm.Turns(20)),
        circuit=circuit,
        motion=hmm.Motion(3000, GAP),
        depth=0.05,
        degree=2,
    )
    summary = hmm.solve(problem, period="auto", steps=24, store=NO_FIELDS).summary
    assert summary["motion"]["pole_pairs"] == 2
    power = 3 * summary["no_load_voltages"]["U"] * 10 / 2**0.5
    assert summary["means"]["mechanical_power"] == pytest.approx(power, rel=2e-3)
    if way == 1:
        assert summary["means"]["torque"] == pytest.approx(0.4521, rel=3e-3)


def test_a_ring_winding_whose_turns_come_back_outside_the_yoke():
    """Its two sides lie at one angle, so only the field tells its axis."""

    def tag(r, angle):
        magnet = np.where(abs(angle - 45) < 37.5, 30, AIR)
        kinds = [ROTOR, magnet, AIR, GAP, 10 + angle // 30, STATOR]
        limits = (0.026, 0.03, 0.0305, 0.0315, 0.034, 0.044)
        return np.select([r < x for x in limits], kinds, 20 + angle // 30)

    radii = layers((12, 1), (26, 1), (30, 1), (30.5, 1), (31.5, 1), (34, 1), (44, 2), (47, 1))
    coils = [10, 11, 12, 20, 21, 22]
    regions = {ROTOR: IRON, STATOR: IRON} | dict.fromkeys([AIR, *coils], hmm.AIR)
    regions[30] = hmm.Region(hmm.Magnet(1.2), magnetization="outward")
    circuit = windings(4)[1]
    for winding in circuit.values():
        winding.regions |= {tag + 10: -sign for tag, sign in winding.regions.items()}
    problem = machine(
        polar_mesh(radii, 24, tag, 4),
        regions,
        -1,
        sources=dict.fromkeys(coils, hmm.Turns(20)),
        circuit=circuit | {"supply": hmm.ThreePhaseCurrent(NODES, 2, lead=60)},
        motion=hmm.Motion(3000, GAP),
        depth=0.05,
    )
    summary = hmm.solve(problem, period="auto", steps=24, store=NO_FIELDS).summary
    power = 3 * summary["no_load_voltages"]["U"] * 2 / 2**0.5 * np.cos(np.radians(60))
    assert summary["means"]["mechanical_power"] == pytest.approx(power, rel=0.01)


def test_sheets_across_a_motor():
    across, along = (sheet_cell(LINEAR_STEEL, dim=dim, layers=2) for dim in (2, 3))
    assert "Give its cell dim = 3, to" in said(magnet_motor(iron=across))
    assert said(magnet_motor(iron=along)) == ""
    upright = hmm.Region(along, orientation=hmm.rotation(90, [1, 0, 0]))
    words = said(magnet_motor(iron=upright))
    assert f"Region '{STATOR}'" in words and f"Region '{ROTOR}'" not in words


def test_a_depth_in_the_meshs_unit():
    (words,) = doubtful_depth(hmm.read_case(VEE, ["mesh.depth=80"]).problem)
    assert words.endswith("For 80 mm, write depth = 0.08.")
    for depth in (0.08, 1, 1.5):
        assert not doubtful_depth(hmm.read_case(VEE, [f"mesh.depth={depth}"]).problem)


def test_windings_on_a_slipping_rotor_are_warned_of():
    problem = salient(
        SUPPLIES["currents"](110) | {"ring": hmm.Winding((0, 0), {MOVING: 1, 6: -1}, 5.0)},
        ALUMINIUM,
        dict.fromkeys([MOVING, 6], hmm.Turns(10)),
    )
    run = {"store": NO_FIELDS, "steady": hmm.SteadyState(tolerance=0.1)}
    with pytest.warns(hmm.ModelWarning, match="windings 'ring' change from period to period"):
        hmm.solve(problem, period="auto", steps=16, **run)


@pytest.mark.parametrize("volts", [0, 1])
def test_an_inverters_carrier_is_not_taken_for_its_frequency(volts):
    supply = hmm.Inverter(NODES, volts, 300, carrier_ratio=15, lead=0)
    assert machine_warnings(magnet_motor(supply), 0.01) == []
