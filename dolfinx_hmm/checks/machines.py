"""Whether a machine, its supply and its speed fit each other."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Phasors
from dolfinx_hmm.device.description import sheet_normal
from dolfinx_hmm.device.diagnosis import UNBALANCED, Diagnosis, Stator
from dolfinx_hmm.device.feeding import current_shares, induced_shares, signed_turns
from dolfinx_hmm.device.machine import Machine
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import Source, Turns, VoltageCoil
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.supplies.elements import Bar, CurrentSource, VoltageSource, Winding
from dolfinx_hmm.supplies.periods import HARMONICS, common_period, spectrum
from dolfinx_hmm.supplies.switching import without_carrier

COARSE_GAP = 10
"""Edges of 13 thicknesses gave a ripple of 2e-4 of b² / μ0 times the rotor's volume."""

ROUNDED = 1e-3
"""The share by which a frequency may miss the rotor's, as one with four digits does."""

UNIPOLAR = 3
"""Currents that swing by less than so many times their mean feed a switched reluctance motor.
Neither the signs of its phases nor the way of their field matter."""

NO_CURRENT = 1e-6
"""The share of the largest current that rounding leaves of none."""


class Feed(NamedTuple):
    """A winding: its regions' signed turns, and the `spectrum` of its current."""

    turns: dict[int, float]
    currents: Phasors


def _own_current(source: Source, area: float, period: float) -> Phasors:
    if isinstance(source, VoltageCoil):
        return source.voltage * spectrum(without_carrier(source.supply), period)
    current = source.current
    if current is None:
        current = float(source.current_density.sum()) * area / source.signed_turns
    return current * spectrum(source.waveform, period)


def _feeds(problem: Problem, machine: Machine, period: float) -> dict[str, Feed]:
    """Each winding's by name, as far as the wiring tells it."""
    circuit, found = problem.circuit, {}
    wired = [name for name, element in circuit.items() if isinstance(element, Winding)]
    sources = {
        name: spectrum(without_carrier(element.waveform), period)
        for name, element in circuit.items()
        if isinstance(element, VoltageSource | CurrentSource)
    }
    currents = np.zeros((len(wired), HARMONICS + 1), dtype=complex)
    if sources:
        currents += current_shares(circuit, list(sources), wired) @ list(sources.values())
    for name, its in zip(wired, currents, strict=True):
        found[name] = Feed(signed_turns(circuit[name], problem.sources), its)
    for tag, source in problem.sources.items():
        if type(source) is not Turns and source.density_field is None:
            its = _own_current(source, machine.area(tag), period)
            found[problem.name(tag)] = Feed({tag: source.signed_turns}, its)
    return found


def _stator(
    problem: Problem, feeds: dict[str, Feed], harmonic: int, *, has_poles: bool
) -> Stator | None:
    """None if its currents are of a kind that says nothing of how it should be wound."""
    turns = {name: feed.turns for name, feed in feeds.items()}
    currents = np.array([feed.currents for feed in feeds.values()])
    if not currents.any():
        if has_poles and feeds.keys() <= problem.circuit.keys():
            windings = {name: problem.circuit[name] for name in feeds}
            return Stator(turns, induced=induced_shares(windings))
        return None
    mean, swing = np.abs(currents[:, [0, harmonic]]).max(axis=0)
    if common_period(problem.waveforms) and swing > mean * (NO_CURRENT if has_poles else UNIPOLAR):
        return Stator(turns, currents=currents[:, harmonic])
    return None


def _out_of_step(
    problem: Problem, machine: Machine, pairs: int, frequency: float, *, has_poles: bool
) -> list[str]:
    """Of a rotor that has a torque only at the speed of the field."""
    conducts = any(
        isinstance(region.content, Material) and region.content.conductivity.any()
        for tag, region in problem.regions.items()
        if machine.turns_with_rotor(tag)
    )
    wound = not all(map(problem.in_stator, problem.circuit))
    is_reluctance = machine.is_salient(pairs) and not (conducts or wound or problem.magnets)
    own = pairs * abs(machine.motion.rpm) / 60
    if not (has_poles or is_reluctance) or abs(own / frequency - 1) < ROUNDED:
        return []
    return [
        f"At {machine.motion.rpm:g} rpm the rotor's {2 * pairs} poles make {own:.9g} Hz, so the "
        f"supply's {frequency:.9g} Hz is out of step, and gives it no lasting torque. Give the "
        f"supply {own:.9g} Hz, or the rotor {60 * frequency / pairs:.9g} rpm."
    ]


def _wiring(problem: Problem, machine: Machine, end: float) -> list[str]:
    period = common_period(problem.waveforms) or end
    feeds = _feeds(problem, machine, period)
    still = {name: feed for name, feed in feeds.items() if problem.in_stator(name)}
    turning = [feed for name, feed in feeds.items() if name not in still]
    least = NO_CURRENT * max((np.abs(feed.currents).max() for feed in feeds.values()), default=0)
    if any(np.abs(feed.currents[1:]).max() > least for feed in turning):
        return []  # With alternating currents on both sides, any speed may be meant.
    pairs = None
    if excited := [feed for feed in turning if abs(feed.currents[0]) > least]:
        fields = [feed.currents[0] * machine.field.of_winding(feed.turns) for feed in excited]
        pairs = None if machine.poles else machine.field.strongest(np.sum(fields, axis=0))
    has_poles = bool(machine.poles or pairs)
    strengths = sum(np.abs(feed.currents[1:]) ** 2 for feed in still.values())
    harmonic = 1 + int(np.argmax(strengths))
    stator = _stator(problem, still, harmonic, has_poles=has_poles) if still else None
    diagnosis = Diagnosis(machine, stator, problem.name, pairs)
    if cause := diagnosis.cause():
        return [cause]
    if stator is None or (currents := stator.currents) is None:
        return []
    is_polyphase = abs(currents @ currents) < UNBALANCED * np.vdot(currents, currents).real
    if is_polyphase and not diagnosis.is_balanced:
        return [diagnosis.mismatch()]
    if not machine.speed:
        return []
    pairs = diagnosis.pole_pairs(machine.field)
    found = _out_of_step(problem, machine, pairs, harmonic / period, has_poles=has_poles)
    forward, backward = (abs(machine.field.at(w, pairs)) for w in stator.waves(machine.field))
    # Teeth that pass a stator's magnets turn their field either way.
    has_stator_magnets = len(problem.magnets) > len(machine.rotor_magnets)
    against = (forward - backward) * machine.speed < 0
    if against and diagnosis.is_balanced and not has_stator_magnets:
        found.append(
            f"At {machine.motion.rpm:g} rpm the rotor turns against the supply's field, so it is "
            "out of step, and can only brake. Swap two phases, or change the sign of rpm."
        )
    return found


def _sheets_across(problem: Problem, machine: Machine) -> list[str]:
    found = []
    for tag, region in problem.regions.items():
        normal = sheet_normal(problem, tag)
        if normal is None or abs(normal[2]) > 0.5:
            continue
        # A reluctance rotor may be laminated like that.
        if not (region.is_oriented and machine.turns_with_rotor(tag)):
            advice = "Give its cell dim = 3"
            if region.is_oriented:
                advice += ", and no orientation"
            found.append(
                f"Region '{problem.name(tag)}': its sheets lie across the machine, so that its "
                f"flux must cross them. {advice}, to stack them along the depth."
            )
    return found


def machine_warnings(problem: Problem, end: float) -> list[str]:
    """For a run of that length. It does not communicate."""
    if (machine := problem.machine) is None:
        return []
    found = _wiring(problem, machine, end) + _sheets_across(problem, machine)
    if (ratio := machine.gap.coarseness) >= COARSE_GAP:
        found.append(
            f"The edges on the gap's circles are up to {ratio:.0f} times as long as the ring is "
            "thick, so their corners give the torque a false ripple. Refine them, or draw a "
            "thicker ring."
        )
    if machine.has_free_rim:
        found.append(
            "The machine's outside has no boundary condition, so it acts as if it lay in ideal "
            "iron. Make it flux_parallel, or open."
        )
    return found


def slipping_windings(problem: Problem, period: float) -> list[str]:
    """Those on a rotor have the slip's frequency, and one period shows only a part of it."""
    machine = problem.machine
    if machine is None or not machine.slips(period):
        return []
    feeds = _feeds(problem, machine, period)
    names = [
        f"'{name}'"
        for name, feed in feeds.items()
        if not (problem.in_stator(name) or isinstance(problem.circuit.get(name), Bar))
        and not feed.currents.any()
    ]
    if not names:
        return []
    return [
        f"The rotor slips, so the rms values and the losses of its windings {', '.join(names)} "
        "change from period to period, and only their sum has settled. For each one's own, set "
        "period to a time in which both the supply and the rotor repeat."
    ]
