"""The fundamentals at a machine's terminals, from the rows of a period."""

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Phasors
from dolfinx_hmm.columns import CURRENT, FLUX_LINKAGE, VOLTAGE
from dolfinx_hmm.device.terminals import Terminals, power_factor
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.supplies.elements import Capacitor, Inductor, Winding
from dolfinx_hmm.supplies.skin import NO_SKIN
from dolfinx_hmm.supplies.three_phase import ThreePhaseCurrent, ThreePhaseVoltage

ROUNDING = 1e-12


def _entries(values: dict[str, complex], *, is_locked: bool) -> Json:
    """`values` are "i", "v" and maybe "psi". Only a supply with a lead has the rotor's axes."""
    found = {"line_voltage": abs(values["v"]) * 1.5**0.5}
    if values["i"] and values["v"]:
        found["power_factor"] = power_factor(values["v"], values["i"])
    for name, value in values.items() if is_locked else ():
        for axis, part in (("d", value.real), ("q", value.imag)):
            found[f"{name}_{axis}"] = part if abs(part) > ROUNDING * abs(value) else 0.0
    return found


def mean_of_slices(slices: list[Json], turns: Phasors) -> Json:
    """Each has its own axes, which are ahead by its `turns`. With no lead there is no mean."""
    names = [name for name in ("i", "v", "psi") if f"{name}_d" in slices[0]]
    each = {n: [complex(its[f"{n}_d"], its[f"{n}_q"]) for its in slices] for n in names}
    means = {name: complex(np.mean(turns * values)) for name, values in each.items()}
    return _entries(means, is_locked=True) if means else {}


def at_terminals(simulation: Simulation, rows: dict[str, Array], weights: Array) -> Json:
    """For the summary. `weights` are the rows' in a period's mean.

    A winding's voltage comes from its flux, since the scheme's is a little out of phase.
    """
    problem, network = simulation.problem, simulation.macro.device.network
    if (terminals := Terminals.of(problem)) is None:
        return {}
    supply, omega, used = terminals.supply, terminals.omega, weights > 0
    waves = weights[used] * np.exp(-1j * omega * rows["time"][used])

    def phasor(column: str) -> complex:
        return complex(rows[column][used] @ waves)

    currents = np.zeros(3, dtype=complex)
    fluxes, voltages = dict[str, complex](), dict[str, complex]()
    for name in terminals.shares:
        element, current = problem.circuit[name], phasor(CURRENT.of(name))
        leaves, enters = (np.equal(supply.nodes, node) for node in element.nodes)
        currents += current * (1.0 * leaves - enters)
        if isinstance(element, Winding):
            parts = element.regions.items()
            fluxes[name] = sum(s * phasor(FLUX_LINKAGE.of(problem.name(t))) for t, s in parts)
            ohms = network.ladders.get(name, NO_SKIN).impedance(omega)
            ohms += network.resistances[name] or 0.0
            voltages[name] = ohms * current + 1j * omega * fluxes[name]
        elif isinstance(element, Inductor):
            fluxes[name] = element.inductance * current
            voltages[name] = 1j * omega * fluxes[name]
        else:
            voltages[name] = phasor(VOLTAGE.of(name))
    legs = {"i": currents, "v": terminals.from_elements(voltages)}
    if not any(isinstance(problem.circuit[name], Capacitor) for name in terminals.shares):
        legs["psi"] = terminals.from_elements(fluxes)
    values = {name: terminals.in_axes(each, 0.0) for name, each in legs.items()}
    # What the supply gives is known exactly.
    way = 1j * np.exp(1j * (supply.lead or 0))
    if isinstance(supply, ThreePhaseCurrent):
        values["i"] = complex(supply.current * way)
    elif isinstance(supply, ThreePhaseVoltage):
        values["v"] = complex(supply.voltage * way)
    return _entries(values, is_locked=supply.lead is not None)
