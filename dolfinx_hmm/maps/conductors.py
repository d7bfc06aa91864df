"""The eddy currents of a lap's magnets and solid conductors at any speed.

They lie in a few modes, each of which lags the field that drives it by a time constant. The lap
tells that field, which is the same at all speeds.
"""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import EDDY_LOSS
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.maps.laps import Lap
from dolfinx_hmm.meso.answers import LOSSES

NEGLIGIBLE = 1e-7
"""A field with under this share of the strongest one's loss is left out."""

SPLIT = 4
"""The instants in one of the lap's steps."""


def _orthonormal(fields: Array, macro: MacroProblem) -> Array:
    """Mixes of them, each with a loss of 1 and none in common."""
    losses, mixes = np.linalg.eigh(fields @ (macro.device.mass @ fields.T))
    kept = losses > NEGLIGIBLE * max(losses.max(initial=0), 0)
    return np.asarray((mixes[:, kept] / np.sqrt(losses[kept])).T @ fields)


class Conductors:
    """On one rank, and just after the lap, whose last matrix it takes for all angles."""

    def __init__(self, macro: MacroProblem, lap: Lap) -> None:
        self._macro = macro
        self._lap = lap
        mass, c = macro.device.mass, macro.state.c

        def reactions(fields: Array) -> Array:
            return np.reshape([macro.response_to(loads=mass @ x)[0] for x in fields], fields.shape)

        seen = _orthonormal(lap.rows.rate, macro)
        fields = _orthonormal(np.vstack([seen, _orthonormal(reactions(seen), macro)]), macro)
        lags = fields @ (mass @ reactions(fields).T)
        lags, mixes = np.linalg.eigh((lags + lags.T) / 2)
        self._times = lags.clip(0) / (1 - c * lags).clip(NEGLIGIBLE)
        self._modes = mixes.T @ fields
        forces = mass @ self._modes.T

        self._lap_rates = lap.rows.rate @ forces
        self._works = macro.device.problem.scale * lap.rows.slopes @ forces
        # A mode may lie on both sides of the gap, and each side goes on with its own sign.
        driving = 0.0
        places = np.arange(-SPLIT * len(lap), 2 * SPLIT * len(lap)) / SPLIT
        for side, sign in ((macro.device.turning, 1), (~macro.device.turning, lap.sign)):
            its_forces = side[:, None] * forces
            amounts = lap.rows.x @ its_forces + self._times * (lap.rows.rate @ its_forces)
            smooth = lap.smooth(np.vstack([lap.start @ its_forces, amounts]), sign)
            driving += smooth(places, 1)
        self._driving = np.fft.rfft(driving, axis=0) / lap.step

    def at(self, pace: float) -> tuple[complex, Array]:
        """The work of their change on ∂x/∂i, and each region's loss."""
        lap, losses = self._lap, self._macro.losses
        count, ratio = SPLIT * len(lap), pace / lap.pace
        omegas = 2 * np.pi * ratio * np.fft.rfftfreq(3 * count, lap.step / SPLIT)
        rates = ratio * self._driving / (1 + 1j * np.outer(omegas, self._times))
        rates = np.fft.irfft(rates, axis=0)[count + 1 : 2 * count + 1]
        gained = rates[SPLIT - 1 :: SPLIT] - self._lap_rates
        work = np.einsum("kam,km->a", self._works, gained) / len(lap)

        densities = np.zeros((len(LOSSES), len(self._macro.device.space.dofs)))
        if len(self._modes):
            fields = np.linalg.qr(rates, "r") @ self._modes
            densities[0] = losses.mean_eddy_loss(fields, np.full(len(fields), 1 / count))
        found = losses.quantities(densities)
        return complex(*work), np.array([found[EDDY_LOSS.of(name)] for name in losses.regions])
