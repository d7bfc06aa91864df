"""The equations of the circuit, and what is reported of it and of the windings."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import Turns, VoltageCoil
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.loads import Loads
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.supplies.elements import (
    GROUND,
    Capacitor,
    CurrentSource,
    Element,
    Inductor,
    Resistor,
    VoltageSource,
    Winding,
)


class Terminals(NamedTuple):
    """The columns of a winding's current and voltage, and its resistance if that is known."""

    current: str
    voltage: str
    resistance: float | None


class Network:
    """Modified nodal analysis:  ∂t q + conductance y = sources w(t),  q = storage y − portsᵀ ψ.

    y holds each element's current, then each node's potential. Each element has a row, and each
    node one for the sum of its currents. ψ are the windings' flux linkages. Every rank holds all
    of it. A time level is y and q, stacked.

    Attributes:
        size: Of y.
        ports: The matrix from y to the windings' currents.
        signs: For each winding, the amplitudes of the `Loads` when it carries 1 A.
        linkages: This rank's part of the load of 1 A in each winding.
        terminals: Of each winding by name, also of those on a given current.
        voltage_labels: Those of the `Loads`' waveforms that are voltages.
        columns: Those of `quantities`.
    """

    def __init__(self, problem: Problem, loads: Loads) -> None:
        self._problem, self._loads = problem, loads
        self.elements: dict[str, Element] = dict(problem.circuit)
        supplied = {}  # Such a coil is shorted through its own source.
        for tag, source in problem.sources.items():
            if isinstance(source, VoltageCoil):
                self.elements[problem.name(tag)] = Winding((GROUND, GROUND), {tag: 1})
                supplied[problem.name(tag)] = source.voltage
        nodes = list(
            dict.fromkeys(n for e in self.elements.values() for n in e.nodes if n != GROUND)
        )
        count, labels = len(self.elements), list(loads.waveforms)
        label_of = {name: label for name, (label, _) in problem.supplies.items()}
        self.size = count + len(nodes)
        self.storage, self.conductance = np.zeros((2, self.size, self.size))
        self._voltages = np.zeros((count, self.size))
        self.sources = np.zeros((self.size, len(labels)))
        self._resistances, rows, signs = np.zeros(count), [], []

        for row, (name, element) in enumerate(self.elements.items()):
            for node, sign in zip(element.nodes, (1, -1), strict=True):
                if node != GROUND:
                    self._voltages[row, count + nodes.index(node)] += sign
            if isinstance(element, Winding):
                rows.append(row)
                signs.append([element.regions.get(tag, 0) for tag in problem.sources])
            if name in supplied:
                self.sources[row, labels.index(label_of[name])] = -supplied[name]
            elif isinstance(element, VoltageSource | CurrentSource):
                self.sources[row, labels.index(label_of[name])] = element.amplitude
            self._stamp(row, element)
        self.conductance[count:, :count] = self._voltages[:, count:].T
        self.ports = np.eye(self.size)[rows]
        self.signs = np.zeros((len(rows), len(labels)))
        self.signs[:, : len(problem.sources)] = np.reshape(signs, (len(rows), len(problem.sources)))
        self.linkages = self.signs @ loads.vectors
        self.voltage_labels = [
            label
            for n, label in label_of.items()
            if not isinstance(self.elements[n], CurrentSource)
        ]
        self._name_columns()

    def _stamp(self, row: int, element: Element) -> None:
        voltage, current = self._voltages[row], np.eye(self.size)[row]
        if isinstance(element, Winding | Resistor):
            regions = element.regions if isinstance(element, Winding) else {}
            own = [self._loads.windings[self._problem.name(tag)].resistance or 0 for tag in regions]
            self._resistances[row] = sum(own) if element.resistance is None else element.resistance
        if isinstance(element, CurrentSource):
            self.conductance[row] = current
        elif isinstance(element, Capacitor):
            self.conductance[row], self.storage[row] = current, -element.capacitance * voltage
        else:
            self.conductance[row] = voltage - self._resistances[row] * current
            if isinstance(element, Inductor):
                self.storage[row] = -element.inductance * current

    def _name_columns(self) -> None:
        problem, regions = self._problem, self._loads.windings
        self._given = {
            problem.name(tag): index
            for index, (tag, source) in enumerate(problem.sources.items())
            if not isinstance(source, Turns)
        }
        # voltage_REGION is the induced voltage.
        self._voltage_columns = [
            f"{'terminal_' * (name in regions)}voltage_{name}" for name in self.elements
        ]
        self.terminals = {
            name: Terminals(f"current_{name}", f"voltage_{name}", regions[name].resistance)
            for name in self._given
        }
        for row, (name, element) in enumerate(self.elements.items()):
            if isinstance(element, Winding):
                resistance = float(self._resistances[row])
                self.terminals[name] = Terminals(
                    f"current_{name}", self._voltage_columns[row], resistance
                )
        self.columns = list(self.quantities(self.rest(), np.zeros(self.sources.shape[1]), 0.0))

    def rest(self) -> Array:
        return np.zeros((2, self.size))

    def level(self, x: Array, y: Array) -> Array:
        """For the field's unknowns x. Collective."""
        if not self.size:
            return self.rest()
        linkages = self._problem.scale * reduce(self._problem.comm, self.linkages @ x)
        return np.array([y, self.storage @ y - linkages @ self.ports])

    def load(self, history: History, time: float, amplitudes: Array) -> Array:
        """What c q + conductance y must equal at the end of a step."""
        return np.asarray(self.sources @ amplitudes + history.rate(time)[1][1])

    def region_currents(self, y: Array) -> Array:
        """What the circuit adds to the amplitudes of the `Loads`."""
        return np.asarray(self.ports @ y @ self.signs)

    def quantities(self, level: Array, amplitudes: Array, input_power: float) -> dict[str, float]:
        """Currents, voltages and powers. The field takes `input_power` from outside the circuit."""
        y, regions, count = level[0], self._loads.windings, len(self.elements)
        found = {f"current_{n}": regions[n].current * amplitudes[k] for n, k in self._given.items()}
        currents, voltages = y[:count], self._voltages @ y
        kinds = list(self.elements.values())
        own_supply = (
            np.array([isinstance(kind, Winding) for kind in kinds])
            * -(self.sources @ amplitudes)[:count]
        )
        for row, name in enumerate(self.elements):
            found[f"current_{name}"] = currents[row]
            found[self._voltage_columns[row]] = voltages[row] + own_supply[row]
            if isinstance(kinds[row], Winding) and name not in regions:
                found[f"flux_linkage_{name}"] = -level[1, row]
        heat = {
            n: t.resistance * found[t.current] ** 2
            for n, t in self.terminals.items()
            if t.resistance
        }
        if heat or count:
            found["ohmic_loss"] = sum(heat.values())
            found |= {f"ohmic_loss_{name}": loss for name, loss in heat.items()}
        if count:

            def taken(*chosen: type) -> float:
                return float((currents * voltages) @ [isinstance(kind, chosen) for kind in kinds])

            from_circuit = own_supply @ currents - taken(VoltageSource, CurrentSource)
            from_others = input_power + sum(heat.get(name, 0) for name in self._given)
            found["supply_power"] = from_circuit + from_others
            found["resistor_power"] = taken(Resistor)
            found["storage_power"] = taken(Inductor, Capacitor)
        return {name: float(value) for name, value in found.items()}
