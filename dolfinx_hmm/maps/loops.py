"""The currents in a lap's windings that its supply does not give."""

import numpy as np

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.maps.laps import Lap, Laps

NO_LOOP = 1e-9
"""Windings that draw under this share of a direct current in one step are open."""


def _time_constant(macro: MacroProblem, ohms: Array, currents: Array) -> float | None:
    """Of the loop in which these currents flow, in the last step. None if there is no loop."""
    network = macro.device.network
    rows = {name: row for row, name in enumerate(network.equations.names)}
    voltages = np.zeros(network.size)
    for name, voltage in zip(network.resistances, ohms * currents, strict=True):
        if voltage:
            voltages[rows[name]] = voltage
    power = float(voltages @ macro.response_to(sources=voltages)[1])
    drawn = abs(power) / float(ohms @ currents**2 + TINY)
    return max(1 / drawn - 1, 0) / macro.state.c if drawn > NO_LOOP else None


def ohmic_losses(laps: Laps, lap: Lap, paces: Array) -> Array:
    """Just after the lap. A row for each pace: of those that circulate, and of other windings.

    What circulates, as in a delta, lags its voltage by one time constant.
    """
    terminals, macro = laps.terminals, laps.simulation.macro
    names = macro.device.network.resistances
    ohms = np.array([value or 0.0 for value in names.values()])
    shares = np.array([terminals.shares.get(name, np.zeros(3)) for name in names])
    given = np.array([terminals.of_terminals(lap.current, angle) for angle in laps.angles(lap)])
    currents = lap.rows.currents - given @ shares.T / 1.5
    fed = ohms * shares.any(axis=1)
    found = np.zeros((len(paces), 2))
    found[:, 1] = np.mean(currents**2, axis=0) @ (ohms - fed)
    if (time := _time_constant(macro, fed, currents[np.argmax(currents**2 @ fed)])) is None:
        return found

    # The lap began with none. What they would be with no lag has no memory of that.
    changes = np.diff(currents, axis=0, prepend=0)
    changes[1:] += np.diff(changes, axis=0) / 2  # as BDF2 has them, which overrates their squares
    driven = currents + time * changes / lap.step
    spectrum = np.fft.fft(np.vstack([driven, lap.sign * driven]), axis=0, norm="forward")
    squares = np.abs(spectrum) ** 2
    angles = 2 * np.pi * np.fft.fftfreq(len(squares))
    overrated = np.sinc(angles / (2 * np.pi)) ** 2 * (1 + 3 * np.sin(angles / 2) ** 2)
    ratios, lags = (paces / lap.pace)[:, None], angles * time / lap.step
    found[:, 0] = ratios**2 / (1 + (ratios * lags) ** 2) / overrated @ squares @ fed
    return found
