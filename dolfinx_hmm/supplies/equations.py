"""A circuit's equations, by modified nodal analysis."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.linalg.border import Border
from dolfinx_hmm.supplies.elements import GROUND, Element, Stamp, Winding
from dolfinx_hmm.supplies.skin import Ladder
from dolfinx_hmm.supplies.valves import Valves

INSTANT = 1e6
"""In changes a step. An element that a source dictates to is faster, and has no time constant."""

OPEN = 1e18
"""In Ω. It stands for a winding, and still gives the nodes that only windings reach a potential."""

SINGULAR = 1e-13
"""The share of the largest conductance or resistance below which there is none."""

POWER_ITERATIONS = 20
"""To find the fastest mode, and as many again to measure it."""


def circuit_digest(names: Sequence[str], matrices: Sequence[Array | sp.sparray]) -> str:
    """It changes with any name, and with any entry's first nine digits. Checkpoints store it."""
    words = list(names)
    for matrix in matrices:
        entries = sorted(zip(*(part.tolist() for part in sp.find(matrix)), strict=True))
        words += [repr(matrix.shape), *(f"{i} {j} {value:.9g}" for i, j, value in entries)]
    return hashlib.sha256(json.dumps(words).encode()).hexdigest()


def _ladder_stamps(
    ladder: Ladder, port: int, rows: Indices, size: int
) -> tuple[sp.csr_array, sp.csr_array]:
    """What it adds to the conductance and to the storage. Its inductors' currents are at `rows`."""
    places = sp.eye_array(size, format="csr")
    inductors = places[rows]
    resistors = places[np.full(len(rows), port)] - inductors
    ohms, henries = map(sp.diags_array, (ladder.resistances, ladder.resistances * ladder.times))
    return -resistors.T @ ohms @ resistors, -inductors.T @ henries @ inductors


class CircuitEquations:
    """∂t q + conductance y = sources w(t),  with  q = storage y − ψ.

    y holds each element's current, then each node's potential, then the currents in the inductors
    of the windings' skin ladders. Each element has a row, each node one for the sum of its
    currents, and each of those inductors one for its voltage. ψ are the flux linkages, in the
    windings' rows. In `conductance`, all `valves` block.

    Args:
        elements: By name.
        waveforms: For each element that has a source, the place of its waveform in w.
        count: The length of w.

    Attributes:
        size: Of y.
        voltages: The matrix from y to the elements' voltages.
        ports: The windings' rows.
        storages: Those of the elements that are capacitors and inductors.
        ladders: Those of each winding's skin ladder, by its name, if it has one.
        states: The rows in which q can be other than zero.
        linkages: The places of the windings' among those.
        charges: The rows in which it is a charge. In the other states it is a flux linkage.
        voltage_rows: The elements' rows that are a balance of voltages.
    """

    def __init__(
        self, elements: Mapping[str, Element], waveforms: Mapping[str, int], count: int
    ) -> None:
        self.names, rows = list(elements), len(elements)
        nodes = dict.fromkeys(n for e in elements.values() for n in e.nodes if n != GROUND)
        places = {node: rows + k for k, node in enumerate(nodes)}
        skins = {n: e.skin for n, e in elements.items() if isinstance(e, Winding) and e.skin.size}
        self.ladders: dict[str, Indices] = {}
        size = rows + len(places)
        for name, skin in skins.items():
            self.ladders[name], size = size + np.arange(skin.size), size + skin.size
        self.size = size
        ends = [
            (row, places[node], sign)
            for row, element in enumerate(elements.values())
            for node, sign in zip(element.nodes, (1, -1), strict=True)
            if node != GROUND
        ]
        at, node_places, signs = np.array(ends, dtype=int).reshape(-1, 3).T
        voltages = sp.csr_array((1.0 * signs, (at, node_places)), (size, size))
        self.voltages = voltages[:rows]

        table = np.zeros((size, len(Stamp._fields)))
        for row, element in enumerate(elements.values()):
            table[row] = element.stamp()
        current, voltage, stored_current, stored_voltage, source = table.T

        def stamped(of_current: Array, of_voltage: Array) -> sp.csr_array:
            return sp.csr_array(sp.diags_array(of_current) + sp.diags_array(of_voltage) @ voltages)

        self.conductance = sp.csr_array(stamped(current, voltage) + voltages.T)
        self.storage = self._elements_storage = stamped(stored_current, stored_voltage)
        for name, skin in skins.items():
            ohms, henries = _ladder_stamps(skin, self.names.index(name), self.ladders[name], size)
            self.conductance, self.storage = self.conductance + ohms, self.storage + henries
        driven = np.flatnonzero([name in waveforms for name in elements])
        columns = np.array([waveforms[self.names[row]] for row in driven], dtype=int)
        self.sources = sp.csr_array((source[driven], (driven, columns)), (size, count))

        self.ports: Indices = np.flatnonzero([isinstance(e, Winding) for e in elements.values()])
        self.charges: Mask = stored_voltage != 0
        self.valves = Valves(elements, self.voltages)
        self.voltage_rows: Mask = voltage != 0
        self.storages: Indices = np.flatnonzero(self.charges | (stored_current != 0))
        self.states: Indices = np.sort(
            np.concatenate([self.ports, self.storages, *self.ladders.values()])
        )
        self.linkages: Indices = self.states.searchsorted(self.ports)

    @cached_property
    def border(self) -> Border:
        return Border(
            self.storage, self.conductance, self.ports, self.valves.rows, self.valves.laws
        )

    def imbalance(self, given: Array, rate: Array, y: Array, conducting: Mask) -> Array:
        """What is left of them, for the waveforms' values and ∂t q."""
        left = np.asarray(self.sources @ given - rate - self.conductance @ y)
        if self.valves:
            left[self.valves.rows] = self.valves.imbalance(self.valves.readings(y), conducting)
        return left

    def energy(self, y: Array) -> float:
        """What the capacitors and the inductors store, those of the skin ladders too."""
        if not self.storage.nnz:
            return 0.0
        efforts = y.copy()
        efforts[self.charges] = (self.voltages @ y)[self.charges[: len(self.names)]]
        return float(-efforts @ (self.storage @ y) / 2)

    @cached_property
    def _direct_solver(self) -> Callable[[Array], Array] | None:
        with contextlib.suppress(RuntimeError):
            factor = splu(self.conductance.tocsc())
            if (pivots := np.abs(factor.U.diagonal())).min() > SINGULAR * pivots.max():
                return lambda rhs: np.asarray(factor.solve(rhs))
        return None

    @property
    def has_one_direct_solution(self) -> bool:
        """It has not if a loop has no resistance, or if capacitors alone reach a node."""
        return not self.size or self._direct_solver is not None

    def direct_solution(self, rhs: Array) -> Array:
        """The y with conductance y = rhs; or the nearest, if it is singular."""
        if self._direct_solver is not None:
            return self._direct_solver(rhs)
        return np.asarray(np.linalg.lstsq(self.conductance.toarray(), rhs, SINGULAR)[0])

    def shortest_time_constant(self, step: float) -> float:
        """Of the circuit with no current in its windings. Infinite if it has none.

        One with valves chooses its steps as it goes, and so counts as having none.
        """
        if self.valves or not len(self.storages):
            return np.inf
        opened = OPEN * np.isin(np.arange(self.size), self.ports)
        conductance = self.conductance - sp.diags_array(opened)
        storage = self._elements_storage * (INSTANT / step)
        solve = splu(sp.csc_array(conductance + storage)).solve
        # Each pass multiplies a mode by its rate over INSTANT, or by zero if it is far faster.
        y, growth = np.random.default_rng(0).normal(size=self.size), []
        for _ in range(2 * POWER_ITERATIONS):
            y = solve(conductance @ solve(storage @ solve(storage @ y)))
            if not (length := np.linalg.norm(y)) > 0:
                return np.inf
            y /= length
            growth.append(np.log(length))
        return float(step / INSTANT / np.exp(np.mean(growth[POWER_ITERATIONS:])))
