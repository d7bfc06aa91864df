"""A machine at any currents and speed, from splines through the nodes of a table."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from dolfinx_hmm.arrays import Array, Phasors
from dolfinx_hmm.maps.laps import Laps
from dolfinx_hmm.maps.nodes import PACES, POWERS, RIPPLE_ORDERS, Node, between_paces
from dolfinx_hmm.supplies.elements import Resistor
from dolfinx_hmm.supplies.skin import NO_SKIN

KNEE = 1 / 3
"""Of the highest q current. Beyond it, a saturating flux is nearer to its logarithm."""

SKEWED_GRID = 17, 49
"""On which the mean of the slices is interpolated again."""

RIPPLE_ANGLES = np.linspace(0, np.pi / 3, 128, endpoint=False)


@dataclass(frozen=True)
class Stator:
    """What the circuit adds to the field.

    Attributes:
        speed: The rotor's at a pace of 1, in radians a second. It has the sense of the map.
        windings: At each of the `PACES`, their impedance without the field.
        resistors: In series, which are no part of the machine.
    """

    pole_pairs: int
    speed: float
    windings: Phasors
    resistors: float

    @classmethod
    def of(cls, laps: Laps) -> "Stator":
        problem, terminals = laps.simulation.problem, laps.terminals
        network = laps.simulation.macro.device.network
        windings, resistors = np.zeros(len(PACES), dtype=complex), 0.0
        for name in terminals.shares:
            weight = terminals.current_share(name) ** 2 / 3
            skin = network.ladders.get(name, NO_SKIN)
            impedances = [skin.impedance(terminals.omega * pace) for pace in PACES]
            windings += weight * np.array(impedances)
            windings += weight * (network.resistances.get(name) or 0.0)
            if isinstance(element := problem.circuit[name], Resistor):
                resistors += weight * element.resistance
        return cls(laps.pole_pairs, terminals.omega / laps.pole_pairs, windings, resistors)


class Points(NamedTuple):
    """The machine at one speed and some currents. A motor's torque is positive.

    Attributes:
        core: The loss in its regions, and `ohmic` that of its windings' resistance.
    """

    current: Phasors
    flux: Phasors
    voltage: Phasors
    torque: Array
    core: Array
    ohmic: Array


class Surface:
    """A spline through values whose first two axes are those of the currents `d` and `q`."""

    def __init__(self, d: Array, q: Array, values: np.ndarray) -> None:
        self._knee = KNEE * q[-1]
        along_d = make_interp_spline(d, values, 3)
        along_both = make_interp_spline(np.arcsinh(q / self._knee), along_d.c.swapaxes(0, 1), 3)
        self._spline = NdBSpline((along_d.t, along_both.t), along_both.c.swapaxes(0, 1), 3)

    def __call__(self, currents: Phasors | complex) -> np.ndarray:
        places = np.real(currents), np.arcsinh(np.imag(currents) / self._knee)
        return np.asarray(self._spline(np.moveaxis(np.array(places), 0, -1)))


@dataclass(frozen=True)
class Table:
    """`nodes` has arrays whose first two axes are those of the currents `d` and `q`."""

    stator: Stator
    d: Array
    q: Array
    nodes: Node

    @classmethod
    def of(cls, stator: Stator, nodes: Mapping[complex, Node]) -> "Table":
        """They must fill a grid."""
        d, q = np.unique(np.real(list(nodes))), np.unique(np.imag(list(nodes)))
        parts = zip(*(nodes[complex(x, y)] for x in d for y in q), strict=True)
        arrays = (np.reshape(part, (len(d), len(q), *np.shape(part[0]))) for part in parts)
        return cls(stator, d, q, Node._make(arrays))

    def skewed(self, angles: Array) -> "Table":
        """The mean of slices whose rotors are ahead by these electrical angles."""
        if not angles.any():
            return self
        d = np.linspace(self.d[0], self.d[-1], SKEWED_GRID[0])
        q = np.linspace(self.q[0], self.q[-1], SKEWED_GRID[1])
        turns = np.exp(1j * angles)[:, None, None]
        currents = np.add.outer(d, 1j * q) / turns
        slices = Node._make(Surface(self.d, self.q, np.asarray(p))(currents) for p in self.nodes)
        slices = slices._replace(
            flux=slices.flux * turns[..., None],
            ripple=slices.ripple * turns[..., None] ** RIPPLE_ORDERS,
        )
        return replace(self, d=d, q=q, nodes=Node._make(np.mean(p, axis=0) for p in slices))

    def ripple(self, currents: Phasors) -> Array:
        """The torque's, from peak to peak."""
        harmonics = Surface(self.d, self.q, self.nodes.ripple)(currents)
        waves = np.exp(1j * np.outer(RIPPLE_ORDERS, RIPPLE_ANGLES))
        return np.asarray(np.ptp((harmonics @ waves).real, axis=-1))

    def at(self, speed: float) -> "AtSpeed":
        """In radians a second."""
        return AtSpeed(self, speed)


class AtSpeed:
    """A table at one speed. Call it with currents."""

    def __init__(self, table: Table, speed: float) -> None:
        self._speed = speed
        self._table = table
        stator, nodes = table.stator, table.nodes
        pace = speed / stator.speed
        flux, losses, ohmic = (
            between_paces(PACES, np.moveaxis(part, 2, 0), pace)
            for part in (nodes.flux, nodes.losses, nodes.ohmic)
        )
        self._losses = losses * pace ** POWERS[:, None]
        self._windings = complex(between_paces(PACES, stator.windings, pace))
        parts = [flux.real, flux.imag, self._losses.sum(axis=(2, 3)), ohmic[..., 0], ohmic[..., 1]]
        self._surface = Surface(table.d, table.q, np.stack(parts, axis=-1))

    def __call__(self, currents: Phasors | complex) -> Points:
        stator, current = self._table.stator, np.asarray(currents, dtype=complex)
        along_d, along_q, core, circulating, others = np.moveaxis(self._surface(current), -1, 0)
        flux, omega = along_d + 1j * along_q, stator.pole_pairs * self._speed
        voltage = 1j * omega * flux + (self._windings + stator.resistors) * current
        # The shaft gets what the field takes from the terminals, less what is lost in it.
        taken = 1.5 * omega * (flux.conjugate() * current).imag
        torque = (taken - core - circulating) / self._speed
        ohmic = 1.5 * self._windings.real * abs(current) ** 2 + circulating + others
        return Points(current, flux, voltage, torque, core, ohmic)

    def losses(self, currents: Phasors | complex) -> Array:
        """The last two axes are the kind and the region."""
        return Surface(self._table.d, self._table.q, self._losses)(currents)
