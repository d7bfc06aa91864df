"""What the currents of a run's last period tell of its windings."""

import math

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.columns import CURRENT, EDDY_LOSS, FLUX_LINKAGE, MAGNETIC_ENERGY, OHMIC_LOSS
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.supplies.periods import sine_frequency
from dolfinx_hmm.supplies.skin import NO_SKIN

IDLE = 1e-6
"""A winding whose current times its flux is under this share of the swing in energy is open."""

DELIVERING = -0.01
"""A resistance or a reactance below this share of the impedance is another winding's doing."""

SMEARED = 0.03
"""The share of a winding's loss that may be owed to its having few layers of wire."""


def impedances(simulation: Simulation, rows: dict[str, Array], weights: Array) -> Json:
    """Of the fundamental, if the sources are sines. `weights` are the rows' in a period's mean.

    They come from the flux, since the scheme's voltage is out of phase by more than a low loss is.
    """
    problem, found = simulation.problem, dict[str, Json]()
    turns = problem.machine is not None and problem.machine.speed  # It induces voltages of its own.
    if turns or problem.has_valves or (frequency := sine_frequency(problem.waveforms)) is None:
        return found
    omega, used = 2 * np.pi * frequency, weights > 0

    def phasor(column: str) -> complex:
        values = rows[column][used] - weights[used] @ rows[column][used]
        return complex(2 * weights[used] @ (values * np.exp(-1j * omega * rows["time"][used])))

    least = IDLE * np.ptp(rows[MAGNETIC_ENERGY.name][used])
    network = simulation.macro.device.network
    for name, resistance in network.resistances.items():
        parts = simulation.problem.regions_of(name).items()
        flux = sum(sign * phasor(FLUX_LINKAGE.of(problem.name(tag))) for tag, sign in parts)
        if abs((current := phasor(CURRENT.of(name))) * flux) > least:
            z = (resistance or 0) + 1j * omega * flux / current
            z += network.ladders.get(name, NO_SKIN).impedance(omega)
            if min(z.real, z.imag) > DELIVERING * abs(z):
                found[name] = {"frequency": frequency, "inductance": z.imag / omega}
                found[name]["resistance"] = max(z.real, 0.0)
    return found


def resistance_ratios(
    simulation: Simulation, means: dict[str, float], rms: dict[str, float]
) -> dict[str, float]:
    """AC over DC, of each winding with wires or solid conductors, and of each cage's bars."""
    problem, losses = simulation.problem, dict[str, Array]()
    network = simulation.macro.device.network
    for name, ohms in network.resistances.items():
        regions = problem.regions_of(name)
        if name in network.wires or any(map(problem.is_solid, regions)):
            eddy = sum(means.get(EDDY_LOSS.of(problem.name(tag)), 0.0) for tag in regions)
            ohmic = dc = means.get(OHMIC_LOSS.of(name), 0.0)
            if name in network.ladders:  # Its ohmic loss has the skin effect.
                dc = (ohms or 0.0) * rms.get(CURRENT.of(name), 0.0) ** 2
            owner = getattr(problem.circuit.get(name), "cage", name)
            losses[owner] = losses.get(owner, 0) + np.array([dc, eddy + ohmic - dc])
    return {name: float(1 + eddy / dc) for name, (dc, eddy) in losses.items() if dc > IDLE * eddy}


def _thick_conductor(simulation: Simulation, tag: int, omega: float) -> str | None:
    problem = simulation.problem
    region, source = problem.regions[tag], problem.sources[tag]
    sigma = region.wire_conductivity(problem.formulation)
    if source.resistance is not None or region.solid or not sigma or tag in problem.diffusion_times:
        return None
    if not isinstance(cell := region.content, Cell):
        section = simulation.macro.device.loads.windings[problem.name(tag)].section
        diameter = 2 * math.sqrt(source.fill_factor * section / source.turns / np.pi)
        advice = "Give it its wire, or a wire cell."
        advice += "" if problem.formulation.on_edges else " Or mesh each, with solid = true."
    elif wire := cell.wire:
        diameter, sigma = wire.diameter, float(wire.material.conductivity.max())
        advice = "Only a wire with a linear law gets its skin effect."
    else:
        return None
    # A field of currents has no cross-section, and so no diameter.
    if not diameter > (depth := math.sqrt(2 / (omega * MU0 * sigma))):
        return None
    return (
        f"Region '{problem.name(tag)}': its conductors are {1e3 * diameter:.3g} mm thick, and at "
        f"{omega / (2 * np.pi):.3g} Hz the skin depth is {1e3 * depth:.3g} mm. Its ohmic loss is "
        f"that of a direct current, and may be far too low. {advice}"
    )


def _few_layers(simulation: Simulation, name: str, means: dict[str, float]) -> list[str]:
    """A field that rises evenly through m layers has 1 / (4 m²) of its mean square in excess of
    that at the wires' centres. Collective."""
    problem, whole, excess = simulation.problem, means.get(OHMIC_LOSS.of(name), 0.0), {}
    for tag in simulation.problem.regions_of(name):
        if isinstance(cell := problem.regions[tag].content, Cell) and cell.wire:
            layers = max(1.0, float(np.ptp(problem.bounds(tag), axis=0).min() / cell.period.max()))
            eddy = means[EDDY_LOSS.of(problem.name(tag))]
            whole, excess[tag, layers] = whole + eddy, eddy / (4 * layers**2)
    if not (wrong := sum(excess.values())) > SMEARED * (whole - wrong):
        return []
    tag, layers = max(excess, key=excess.__getitem__)
    return [
        f"Region '{problem.name(tag)}' is only {layers:.2g} cells across. With so few layers of "
        f"wire the proximity loss is too high, by about {wrong / (whole - wrong):.0%} of the "
        "winding's loss. Mesh each wire in place of the cell, with solid = true."
    ]


def thick_conductors(simulation: Simulation, rows: dict[str, Array], weights: Array) -> list[str]:
    """Warnings for windings whose conductors are too thick for an even current. Collective.

    The frequency is that of a sine with the current's rms value and rms rate, so that a small
    ripple on a direct current counts for little.
    """
    found, circuit = [], simulation.problem.circuit
    used = weights > 0
    means = {column: float(weights[used] @ values[used]) for column, values in rows.items()}
    for name in simulation.macro.device.network.resistances:
        found += _few_layers(simulation, name, means)
        current = rows[CURRENT.of(name)]
        rate = np.diff(current, prepend=0) / simulation.times[1]
        square, change = (weights[used] @ values[used] ** 2 for values in (current, rate))
        if change > 0 and getattr(circuit.get(name), "resistance", None) is None:
            omega = math.sqrt(change / square)
            each = (
                _thick_conductor(simulation, tag, omega)
                for tag in simulation.problem.regions_of(name)
            )
            found += list(filter(None, each))[:1]
    return found
