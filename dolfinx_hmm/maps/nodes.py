"""A node of the table: all that a machine does on one pair of currents, at every speed."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from dolfinx_hmm.arrays import TINY, Array, Phasors
from dolfinx_hmm.maps.conductors import Conductors
from dolfinx_hmm.maps.iron import Iron
from dolfinx_hmm.maps.laps import Lap, Laps, lap_steps
from dolfinx_hmm.maps.loops import ohmic_losses

FASTEST = 3.0
"""The top speed over that of the laps. Their paths then serve all speeds within about 1%."""

PACES = FASTEST * np.linspace(0.15, 1, 7) ** 2
"""The table's speeds. A sheet's loss in a period is nearly a parabola in the speed's root."""

IRON_PACES = np.array([0.15, 1.0, FASTEST])
"""Those at which the iron is solved."""

POWERS = np.array([2, 1, 1.5])
"""Of the speed, with which each of `LOSSES` roughly rises."""

RIPPLE_ORDERS = 6 * np.arange(1, 9)
"""Of the torque's harmonics in a period."""


class Node(NamedTuple):
    """Its arrays have a row for each of the `PACES`, but for the `ripple`.

    Attributes:
        flux: The terminals' flux linkage.
        lossless: That flux without the lag that the losses give it.
        losses: Each kind in each region, over the pace to its power.
        ohmic: The loss of the currents that the supply does not give: those that circulate in its
            windings, and those of other windings.
        ripple: The torque's harmonics, in the angle of the first terminal.
        inductances: The incremental ones along d and q.
    """

    flux: Phasors
    lossless: complex
    losses: Array
    ohmic: Array
    ripple: Phasors
    inductances: Array


def between_paces(known: Array, values: np.ndarray, wanted: Array | float) -> np.ndarray:
    """Interpolate along the first axis."""
    spline = make_interp_spline(np.sqrt(known), values, min(len(known) - 1, 3))
    return np.asarray(spline(np.sqrt(wanted)))


def _ripple(laps: Laps, lap: Lap) -> Phasors:
    waves = np.exp(-1j * np.outer(RIPPLE_ORDERS, laps.angles(lap) + laps.terminals.phases[0]))
    return np.asarray(2 * waves @ (lap.rows.torque - np.mean(lap.rows.torque)) / len(lap))


def solved_node(laps: Laps, current: complex, *, thorough: bool) -> Node:
    """On one rank. If `thorough`, each of the `IRON_PACES` has a finer lap of its own."""
    accuracy = laps.simulation.settings.options.accuracy / (1 + 3 * thorough)
    steps = lap_steps(laps.simulation.problem, accuracy)
    solved = []
    for pace in IRON_PACES if thorough else [1.0]:
        lap = laps.take(current, steps, pace, accuracy)
        parts = Iron(laps, lap, accuracy), Conductors(laps.simulation.macro, lap)
        solved.append((lap, *parts, ohmic_losses(laps, lap, PACES)))
    solved *= len(IRON_PACES) // len(solved)

    # The conductors' screening sets in sharply, so the middle lap gives it at every pace.
    lap, _, middle, _ = solved[1]
    works, eddy = map(np.array, zip(*map(middle.at, PACES), strict=True))
    # To first order, a change in h changes the flux linkage by its work on ∂b/∂i.
    fluxes, losses, factors = [], [], []
    for pace, (own, iron, conductors, _) in zip(IRON_PACES, solved, strict=True):
        work, watts = iron.at(pace)
        (own_work, own_eddy), (middle_work, middle_eddy) = conductors.at(pace), middle.at(pace)
        fluxes.append(own.flux - (work + own_work - middle_work) / 1.5)
        losses.append(watts / pace ** POWERS[:, None])
        factors.append((own_eddy + TINY) / (middle_eddy + TINY))
    flux = between_paces(IRON_PACES, np.array(fluxes), PACES) - works / 1.5
    at_paces = between_paces(IRON_PACES, np.array(losses), PACES)
    corrected = between_paces(IRON_PACES, np.array(factors), PACES) * eddy
    at_paces[:, 0] += corrected / PACES[:, None] ** 2

    (slow, iron, conductors, _), pace = solved[0], IRON_PACES[0]
    forwards = fluxes[0] - middle.at(pace)[0] / 1.5
    backwards = slow.flux - (iron.at(-pace)[0] + conductors.at(-pace)[0]) / 1.5
    lossless = (forwards + backwards) / 2
    nearest = np.abs(np.log(PACES[:, None] / IRON_PACES)).argmin(axis=1)
    ohmic = np.array([solved[which][-1][k] for k, which in enumerate(nearest)])
    along_d, along_q = lap.rows.inductances.mean(axis=0)
    inductances = np.array([along_d.real, along_q.imag])
    return Node(flux, lossless, at_paces, ohmic, _ripple(laps, lap), inductances)


def mirrored(node: Node, on_axis: Node) -> Node:
    """That of the opposite q current, if the machine looks the same in a mirror along d.

    The lag keeps its sense. The node `on_axis` has no q current, and tells what the mesh adds.
    """
    flux = np.conj(2 * node.lossless - node.flux) + 2j * np.imag(on_axis.lossless)
    return node._replace(flux=flux, ripple=-node.ripple.conjugate())
