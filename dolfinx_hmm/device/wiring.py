"""A device's circuit: its elements, and whether they fit its windings."""

from collections.abc import Mapping

from dolfinx_hmm.device.cage import Cage
from dolfinx_hmm.device.machine import Machine
from dolfinx_hmm.device.phases import phase_sources
from dolfinx_hmm.device.remeshing import Bars
from dolfinx_hmm.device.sides import Sector
from dolfinx_hmm.device.sources import Turns
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.elements import CurrentSource, Element, Winding
from dolfinx_hmm.supplies.three_phase import ThreePhase
from dolfinx_hmm.supplies.topology import check_topology


def wired(
    device: Specification, bars: Mapping[str, Bars], sector: Sector, machine: Machine | None
) -> dict[str, Element]:
    """With each supply and each cage replaced by its elements. `bars` are those of each cage."""
    found: dict[str, Element] = {}
    plain = {name: part for name, part in device.circuit.items() if isinstance(part, Element)}
    for name, part in device.circuit.items():
        if isinstance(part, Cage):
            new = part.elements(name, bars[name], sector)
        elif isinstance(part, ThreePhase):
            new = phase_sources(name, part, plain, device, machine)
        else:
            new = {name: part}
        if twice := new.keys() & found.keys():
            raise InputError(f"The circuit has two elements named '{min(twice)}'. Rename one.")
        found |= new
    return found


def check_circuit(
    device: Specification, circuit: Mapping[str, Element], *, per_metre: bool
) -> None:
    """Refuse a circuit that is not sound, or that does not fit the device's sources."""
    check_topology(circuit)
    free = {tag for tag, source in device.sources.items() if type(source) is Turns}
    driven = [device.name(tag) for tag in device.sources.keys() - free]
    for name, element in circuit.items():
        if name in driven:
            raise InputError(f"The circuit's '{name}' is named like a winding's region. Rename it.")
        for tag in element.regions if isinstance(element, Winding) else ():
            if tag not in free:
                raise InputError(
                    f"Winding '{name}': the region '{device.name(tag)}' must have turns and no "
                    "source of its own, and be in one winding only."
                )
            free.remove(tag)
    if free:
        raise InputError(
            f"Region '{device.name(min(free))}' has turns, but no current, current_density or "
            "voltage, and no winding of the circuit lists it."
        )
    if circuit and not any(isinstance(element, Winding) for element in circuit.values()):
        raise InputError("The circuit has no winding, so nothing joins it to the device. Add one.")
    if per_metre and not all(isinstance(e, Winding | CurrentSource) for e in circuit.values()):
        raise InputError("A planar device in a circuit needs a depth, in metres. Set it in [mesh].")
