"""The circuit joined to the device's windings, and what is reported of both."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_hmm import columns
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.columns import CURRENT, FLUX_LINKAGE, OHMIC_LOSS, VOLTAGE, Column, Columns
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import Turns, VoltageCoil
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.loads import Loads
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.macro.terms.term import Term, TimeStep
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.supplies.elements import Bar, Element, RingSegment, SuppliedWinding, Winding
from dolfinx_hmm.supplies.equations import CircuitEquations
from dolfinx_hmm.supplies.skin import Ladder
from dolfinx_hmm.supplies.valves import ValveState

POWERS = (columns.SUPPLY_POWER, columns.RESISTOR_POWER, columns.STORAGE_POWER)


class Given(NamedTuple):
    """A winding on a given current: its place among the `Loads`, and its current for 1 there."""

    load: int
    current: float


def _elements(problem: Problem, loads: Loads) -> dict[str, Element]:
    """The user's, and the coils on a voltage. Each winding has its resistance and its skin."""
    elements, times = dict(problem.circuit), problem.diffusion_times
    for tag, source in problem.sources.items():
        if isinstance(source, VoltageCoil):
            elements[problem.name(tag)] = SuppliedWinding(tag, source.voltage)
    for name, element in elements.items():
        if isinstance(element, Winding):
            elements[name] = winding = copy.copy(element)
            ohms = {t: loads.windings[problem.name(t)].resistance or 0.0 for t in element.regions}
            whole = float(sum(ohms.values()))
            if winding.resistance is None:
                winding.resistance = whole
            # A resistance of the winding's own is shared out as the regions' are.
            factor = winding.resistance / whole if whole else 0.0
            winding.skin = Ladder.of((factor * r, times.get(tag)) for tag, r in ohms.items())
    return elements


class Network(Term):
    """The sources' loads, and the circuit that gives some of their currents.

    Every rank holds all of it. A time level is y and q of the `equations`, stacked.

    The skin ladder of a winding on a given current acts on nothing else, so it stays out of the
    `equations`. Those ladders have a `History` of their own, with their states end to end.

    Attributes:
        size: Of y.
        signs: For each of the circuit's windings, the amplitudes of the `Loads` for 1 A in it.
        linkages: This rank's part of the load of 1 A in each of them.
        bars: Which of them are a cage's.
        resistances: Of each winding by name, also of those on a given current; None if unknown.
        wires: In each turn of those that have a built-in wire, likewise.
        ladders: Of those that have a skin effect, likewise.
        voltage_labels: Those of the `Loads`' waveforms that are voltages.
        summed: The columns that are sums over the ranks.
    """

    def __init__(self, problem: Problem, loads: Loads) -> None:
        self._problem = problem
        self._loads = loads
        self.summed = Columns(Column(q, n) for n in loads.windings for q in (FLUX_LINKAGE, VOLTAGE))
        elements = _elements(problem, loads)
        places = {label: k for k, label in enumerate(loads.waveforms)}
        labels = {name: label for name, (label, _) in problem.supplies.items()}
        waveforms = {name: places[label] for name, label in labels.items()}
        self.equations = equations = CircuitEquations(elements, waveforms, len(places))
        self.size = equations.size
        rows = {name: row for row, name in enumerate(elements)}
        self.voltage_labels = [labels[n] for n in labels if equations.voltage_rows[rows[n]]]

        windings = {name: e for name, e in elements.items() if isinstance(e, Winding)}
        self.bars: Mask = np.array([isinstance(w, Bar) for w in windings.values()], dtype=bool)

        self._given = {
            problem.name(tag): Given(k, loads.windings[problem.name(tag)].current)
            for k, (tag, source) in enumerate(problem.sources.items())
            if not isinstance(source, Turns)
        }
        signs = [self.unit_amplitudes(name) for name in windings]
        self.signs = np.reshape(signs, (len(windings), len(places)))
        self.linkages = self.signs @ loads.vectors
        self.resistances = {name: loads.windings[name].resistance for name in self._given}
        self.resistances |= {name: winding.resistance for name, winding in windings.items()}
        self.wires: dict[str, float] = {}
        for name in self.resistances:
            each = (loads.windings[problem.name(tag)].wires for tag in problem.regions_of(name))
            if wires := [count for count in each if count is not None]:
                self.wires[name] = min(wires)
        times = {problem.name(tag): time for tag, time in problem.diffusion_times.items()}
        skins = {
            name: Ladder.of([(self.resistances[name], times.get(name))]) for name in self._given
        }
        skins |= {name: winding.skin for name, winding in windings.items()}
        self.ladders = {name: skin for name, skin in skins.items() if skin.size}
        self._given_ladders: dict[str, slice] = {}
        self._given_size = 0
        for name in filter(self.ladders.__contains__, self._given):
            start, self._given_size = self._given_size, self._given_size + skins[name].size
            self._given_ladders[name] = slice(start, self._given_size)
        self._rings: dict[str, Array] = {}
        for name, element in elements.items():
            if isinstance(element, RingSegment):
                ohms = self._rings.setdefault(f"{element.cage}_rings", np.zeros(len(elements)))
                ohms[rows[name]] = element.resistance
        self._power_shares = np.array([[e.power is p for e in elements.values()] for p in POWERS])
        self._valve_losses = Columns(
            Column(kind, name) for name in equations.valves.names if (kind := elements[name].power)
        )
        # In a converter, one source may feed another.
        sources = [
            n for n, e in elements.items() if e.power is columns.SUPPLY_POWER and equations.valves
        ]
        self._supplied = {columns.SUPPLY_POWER.of(name): name for name in sources}
        self._describe_columns(set(loads.windings), set(windings))

    def _describe_columns(self, regions: set[str], windings: set[str]) -> None:
        """A region's own columns have its induced voltage and its flux linkage."""
        names, of_elements, picks = self.equations.names, [], []
        for row, name in enumerate(names):
            if any(ohms[row] for ohms in self._rings.values()):
                continue
            voltage = columns.TERMINAL_VOLTAGE if name in regions else columns.VOLTAGE
            kinds = [CURRENT, voltage] + [FLUX_LINKAGE] * (name in windings and name not in regions)
            of_elements += [Column(kind, name) for kind in kinds]
            picks += [k * len(names) + row for k in range(len(kinds))]
        self._element_columns, self._picks = Columns(of_elements), np.array(picks, dtype=int)
        heated = [Column(OHMIC_LOSS, name) for name, r in self.resistances.items() if r]
        heated += [Column(OHMIC_LOSS, name) for name in self._rings]
        self.columns = Columns(
            [
                *(Column(CURRENT, name) for name in self._given),
                *of_elements,
                *([Column(OHMIC_LOSS), *heated] if heated or names else []),
                *(map(Column, POWERS) if names else []),
                *map(Column, self._valve_losses.quantities.values()),
                *self._valve_losses.by_name.values(),
                *(Column(columns.SUPPLY_POWER, name) for name in self._supplied.values()),
            ]
        )

    def unit_amplitudes(self, winding: str) -> Array:
        """Of the `Loads`, for 1 A in it. They are zero if it is given a current of zero."""
        amplitudes = np.zeros(len(self._loads.waveforms))
        if (given := self._given.get(winding)) is None:
            regions = self._problem.regions_of(winding)
            amplitudes[: len(self._problem.sources)] = [
                regions.get(t, 0) for t in self._problem.sources
            ]
        elif given.current:
            amplitudes[given.load] = 1 / given.current
        return amplitudes

    def linkage(self, winding: str) -> Array:
        """This rank's part of the load of 1 A in it."""
        load = np.zeros(self._loads.vectors.shape[1])
        for tag, sign in self._problem.regions_of(winding).items():
            part = self._loads.windings[self._problem.name(tag)].linkage
            load[: len(part)] += sign * part
        return load

    def _given_current(self, name: str, amplitudes: Array) -> float:
        return float(self._given[name].current * amplitudes[self._given[name].load])

    def _currents(self, step: TimeStep, y: Array) -> Array:
        """The amplitudes of the `Loads`, with those that the circuit gives."""
        if (direct := step.before.drive.direct) is not None:
            y = direct.y
        return np.asarray(step.given + y[self.equations.ports] @ self.signs)

    def load(self, step: TimeStep, y: Array) -> Array:
        return np.asarray(self._currents(step, y) @ self._loads.vectors)

    def winding_load(self, y: Array) -> Array | float:
        """The part of `load` that is in proportion to y."""
        return np.asarray(y[self.equations.ports] @ self.linkages) if len(y) else 0.0

    def level(self, x: Array, y: Array) -> Array:
        """For the field's unknowns x."""
        q = self.equations.storage @ y
        if self.size:
            linkages = reduce(self._problem.comm, self.linkages @ x)
            q[self.equations.ports] -= self._problem.scale * linkages
        return np.array([y, q])

    def imbalance(self, step: TimeStep, x: Array, y: Array) -> Array:
        """Of its own equations. They have none in a static solve."""
        if (history := step.before.circuit) is None:
            return np.zeros(0)
        rate = step.c * self.level(x, y)[1] - history.rate(step.time)[1][1]
        return self.equations.imbalance(step.given, rate, y, step.conducting)

    def _at_direct_currents(self, state: MacroState, given: Array, y: Array) -> MacroState:
        def history(level: Array) -> History | None:
            return History(state.history.scheme, (state.time,), (level,)) if level.size else None

        ladders = np.zeros(self._given_size)
        for name, part in self._given_ladders.items():
            ladders[part] = self._given_current(name, given)
        return replace(state, circuit=history(self.level(state.x, y)), skin=history(ladders))

    def at_rest(self, state: MacroState) -> MacroState:
        nothing = np.zeros(len(self._loads.waveforms))
        if valves := self.equations.valves:
            peaks = np.zeros((2, 2, len(self.equations.names)))
            state = replace(state, valves=ValveState(np.zeros(len(valves), bool), peaks))
        return self._at_direct_currents(state, nothing, np.zeros(self.size))

    def _stepped(self, step: TimeStep, y: Array, after: MacroState) -> MacroState:
        circuit = step.before.circuit
        if circuit is not None:
            circuit = circuit.pushed(step.time, self.level(after.x, y))
        if (skin := step.before.skin) is not None:
            c, past = skin.rate(step.time)
            ladders = [
                self.ladders[name].step(self._given_current(name, step.given), c, past[part])
                for name, part in self._given_ladders.items()
            ]
            skin = skin.pushed(step.time, np.concatenate(ladders))
        return replace(after, circuit=circuit, skin=skin)

    def accepted(self, step: TimeStep, y: Array, after: MacroState) -> MacroState:
        if (direct := step.before.drive.direct) is None:
            after = self._stepped(step, y, after)
        else:
            after = self._at_direct_currents(after, *direct)
        amplitudes = self._currents(step, y)
        voltages = self._loads.vectors @ after.rate
        outside = 0.0
        level: Array = np.zeros((2, 0))
        if after.circuit is not None:
            level = after.circuit.levels[0]
            outside = self._problem.scale * reduce(self._problem.comm, [step.given @ voltages])[0]
        parts = [
            winding.linkage @ field[: len(winding.linkage)]
            for winding in self._loads.windings.values()
            for field in (after.x, after.rate)
        ]
        row = after.row | self.quantities(level, step.given, outside, after.skin)
        if (valves := after.valves) is not None:
            sparks = valves.spark / (step.time - step.before.time)
            row |= self._in_valves(self.equations.valves.readings(level[0]).prod(axis=0) + sparks)
            for column, name in self._supplied.items():
                row[column] = -row[CURRENT.of(name)] * row[VOLTAGE.of(name)]
            after = replace(after, valves=ValveState(step.conducting, valves.peaks))
        return replace(after, amplitudes=amplitudes, row=row).adding(
            input_power=amplitudes @ voltages, **dict(zip(self.summed, parts, strict=True))
        )

    def _in_valves(self, losses: Array) -> dict[str, float]:
        """Each one's, and their sums."""
        found = dict(zip(self._valve_losses, losses.tolist(), strict=True))
        for name, kind in self._valve_losses.quantities.items():
            found[kind.name] = found.get(kind.name, 0.0) + found[name]
        return found

    def rewound(self, state: MacroState, period: float) -> MacroState:
        circuit, skin = (
            past.rewound(period) if past else None for past in (state.circuit, state.skin)
        )
        return replace(state, circuit=circuit, skin=skin)

    def saved(self, state: MacroState) -> Json:
        histories = {"circuit": state.circuit, "skin": state.skin}
        found: Json = {name: past.levels if past else None for name, past in histories.items()}
        if state.valves:
            found["valves"] = [state.valves.conducting, state.valves.peaks, state.inductance]
        return found

    def restored(self, state: MacroState, saved: Json) -> MacroState:
        def history(name: str, at_rest: History | None) -> History | None:
            return replace(state.history, levels=tuple(np.array(saved[name]))) if at_rest else None

        if state.valves and "valves" in saved:
            conducting, peaks, inductance = map(np.array, saved["valves"])
            valves = ValveState(conducting, peaks)
            state = replace(
                state, valves=valves, inductance=inductance if inductance.ndim else None
            )
        return replace(
            state, circuit=history("circuit", state.circuit), skin=history("skin", state.skin)
        )

    def quantities(
        self, level: Array, amplitudes: Array, input_power: float, skin: History | None
    ) -> dict[str, float]:
        """Currents, voltages and powers. The field takes `input_power` from outside the circuit."""
        equations, (y, q), count = self.equations, level, len(self.equations.names)
        found = {CURRENT.of(name): self._given_current(name, amplitudes) for name in self._given}
        if count:
            currents, voltages, own = y[:count], equations.voltages @ y, np.zeros(count)
            own[equations.ports] = -(equations.sources @ amplitudes)[equations.ports]
            values = np.concatenate([currents, voltages + own, -q[:count]])[self._picks]
            found |= zip(self._element_columns, values.tolist(), strict=True)
        heat = {n: r * found[CURRENT.of(n)] ** 2 for n, r in self.resistances.items() if r}
        in_rings = {name: float(ohms @ y[:count] ** 2) for name, ohms in self._rings.items()}
        heat |= in_rings
        states, stored = {name: y[rows] for name, rows in equations.ladders.items()}, {}
        if skin is not None:
            states |= {name: skin.levels[0][part] for name, part in self._given_ladders.items()}
        for name, state in states.items():
            lost, stored[name] = self.ladders[name].powers(found[CURRENT.of(name)], state)
            heat[name] += lost
        if heat or count:
            found[OHMIC_LOSS.name] = sum(heat.values())
            found |= {OHMIC_LOSS.of(name): loss for name, loss in heat.items()}
        if count:
            into_sources, resistors, storages = self._power_shares @ (currents * voltages)
            from_others = input_power + sum(heat.get(n, 0) + stored.get(n, 0) for n in self._given)
            supplied = own @ currents - into_sources + from_others
            powers = supplied, resistors, storages + sum(stored.values()) - sum(in_rings.values())
            found |= {power.name: value for power, value in zip(POWERS, powers, strict=True)}
        return {name: float(value) for name, value in found.items()}
