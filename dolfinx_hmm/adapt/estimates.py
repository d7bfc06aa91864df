"""The relative errors of a run's loss and currents, from its steps and from its meshes."""

from collections.abc import Container, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.adapt.circuit import CircuitErrors
from dolfinx_hmm.adapt.pieces import Pieces
from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.columns import CURRENT, VOLTAGE
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.supplies import elements

TURNING = 2 / 3
"""BDF2's error in a sine's eddy loss, over the square of the angle that it turns by in a step."""

BENDING = TURNING * np.pi / 8
"""The same error, over the sum of that loss's `Pieces.bends`."""

LAGGING = 0.35
"""Backward Euler's error, over that angle and the power factor of the eddy currents."""

RESTART = 4
"""The error of the first steps after a jump, over what their ends show. They miss a dip between."""

RATE_ALONE = 0.75
"""The share of an eddy loss's error that is gone at the right rate. It is 1 with no skin effect."""

HIDDEN = 1.5
"""The mesh's error over the field's roughness: 1 where it is smooth, and 2 at a core's corners."""

USUAL = 0.6
"""The same where refinement has not yet measured it. Most of twelve devices had 0.1 to 2."""

MOST_SATURATION = 3
"""By which that error may be magnified. Beyond it, a core is nearly air, and linear again."""

IDLE = 1e-3
"""A winding's current is measured against at least this share of the one that its flux needs."""

NO_LOSS = 1e-7
"""A loss that takes under this share of the field's energy in a run is rounding."""

CANCELLING = 0.5
"""Two errors of opposite signs are known too roughly to leave less than this of the larger."""


class Error(NamedTuple):
    """Of a run's means.

    Attributes:
        loss: Relative to the device's whole loss.
        current: In the rms current, for the worst winding.
        core: Relative to the loss in the regions, without the windings' ohmic loss.
        watts: The part of `loss` in each region, and then in each winding.
    """

    loss: float
    current: float
    core: float
    watts: Array

    @property
    def judged(self) -> float:
        """What a run warns of."""
        return max(self.loss, self.current)

    @property
    def worst(self) -> float:
        """What steps are chosen for. The iron's loss is wanted, however large the copper's is."""
        return max(self.judged, self.core)


class Estimator:
    """From a complete `Trace`. `weights` are the rows' in the means that are judged."""

    def __init__(self, progress: Progress) -> None:
        self._simulation = simulation = progress.simulation
        self._trace = trace = progress.trace
        self._grid = simulation.grid
        self._ends_corrected = progress.last_period.ends_corrected
        rows = progress.rows.table()
        self._pieces = Pieces(simulation.grid, simulation.scheme)
        self._losses, self._eddy_losses = trace["losses"].swapaxes(0, 1)
        self._currents, network = trace["currents"], simulation.macro.device.network
        self._first = np.array([rows[CURRENT.of(name)][0] for name in network.resistances])
        self._resistances = np.array([ohms or 0.0 for ohms in network.resistances.values()])
        # A solid winding's eddy loss is judged with the rest of its loss.
        regions = map(simulation.problem.regions_of, network.resistances)
        self._solid = np.array([any(map(simulation.problem.is_solid, each)) for each in regions])
        self._least_loss = NO_LOSS * largest(rows["magnetic_energy"]) / simulation.times[-1] + TINY
        self._least_square = TINY
        if network.equations.valves:
            volts = max(largest(rows[name]) for name in simulation.columns.names(VOLTAGE))
            self._least_square += (elements.IDLE * volts) ** 2
            self._least_loss += self._least_square * self._resistances.sum()

    @cached_property
    def _circuit(self) -> CircuitErrors | None:
        if not self._simulation.macro.device.network.size:
            return None
        return CircuitErrors(self._simulation, self._trace, self._pieces)

    def _step_weights(self, weights: Array) -> Array:
        in_row = np.repeat(weights[1:], np.diff(self._grid.row_ends))
        return np.asarray(in_row * self._pieces.lengths[:, 0] / self._grid.rows[1])

    def _squares(self, means: Array) -> Array:
        """The windings' mean squares of the current, against which errors are measured."""
        squares = means @ self._currents**2
        if (circuit := self._circuit) is not None:
            needed = IDLE**2 * means @ (circuit.linkages / circuit.own) ** 2
            own, bars = squares[-len(needed) :], self._simulation.macro.device.network.bars
            if bars.any():  # At the slip's frequency, some are near zero for a whole period.
                needed = np.where(bars, own[bars].mean(), needed)
            own[:] = np.maximum(own, needed)
        return np.asarray(squares + self._least_square)

    def _through_circuit(self, means: Array, currents: Array, fluxes: Array) -> tuple[float, Array]:
        """The errors in the core loss and in each current, from those in the circuit's windings."""
        circuit, errors = self._circuit, np.zeros(len(self._resistances))
        assert circuit is not None
        found, true = (np.sqrt(means @ (circuit.currents - e) ** 2) for e in (0, currents))
        floor = np.sqrt(self._squares(means)[-len(true) :])
        errors[-len(true) :] = (found - true) / np.where(found < floor, floor, true + TINY)
        # The loss goes roughly with the square of the flux's rate.
        rates = (np.diff(circuit.linkages - e, axis=0) for e in (0, fluxes))
        found, true = (
            (means[1:] @ (v / self._pieces.lengths[1:]) ** 2) @ (1 / circuit.own) for v in rates
        )
        return float((found - true) / (true + self._least_loss**2 + TINY)), errors

    def watts(self, weights: Array) -> Array:
        """The mean loss in each region, and then the ohmic loss of each winding."""
        means = self._step_weights(weights)
        return np.append(means @ self._losses, self._resistances * (means @ self._currents**2))

    def _error(self, weights: Array, core: Array, currents: Array, ohmic: float = 0.0) -> Error:
        """From each region's part in the relative error of their loss, and the currents' errors.

        `ohmic` is that of the ohmic loss at the right currents, in watts.
        """
        losses, heat = np.split(self.watts(weights), [len(core)])
        loss = losses.sum()
        in_regions = np.abs(core) * loss if loss > self._least_loss else 0 * core
        in_windings = np.abs(2 * currents * heat)
        in_windings *= abs(2 * currents @ heat) / (in_windings.sum() + TINY)
        in_windings = np.maximum(in_windings, ohmic * heat / (heat.sum() + TINY))
        wrong = max(in_regions.sum(), in_windings.sum())
        return Error(
            loss=float(wrong / (loss + heat.sum() + self._least_loss)),
            current=largest(currents),
            core=float(in_regions.sum() / (loss + heat @ self._solid + TINY)),
            watts=np.append(in_regions, in_windings),
        )

    def _in_the_field(self, means: Array) -> Array:
        """Each step's and region's part in the loss's error, for a given flux or current."""
        rates, changes, fields = self._trace["rates"].swapaxes(0, 1)
        lengths, losses = self._pieces.lengths, means @ self._losses
        turning = changes / (means @ rates + TINY)
        # b may keep its pace while the eddy currents in the cells still settle.
        bends, lags = self._pieces.bends(self._eddy_losses), self._pieces.lags(self._eddy_losses)
        settling = (BENDING * bends + lags) / lengths * np.where(self._pieces.restarts, RESTART, 1)
        parts = np.maximum(TURNING * losses * turning, settling)
        if self._simulation.scheme == "backward_euler":
            apparent = self._simulation.problem.scale * np.sqrt((means @ rates) * (means @ fields))
            eddy = means @ self._eddy_losses
            angle = np.sqrt(means @ turning) + TINY
            lag = LAGGING * eddy * np.minimum(eddy / (apparent + TINY), 1) * turning / angle
            parts = np.maximum(parts, lag)
        return np.asarray(means[:, None] * parts / (losses.sum() + self._least_loss))

    def _rule_errors(self, means: Array, values: Array, first: Array | float = 0.0) -> Array:
        """Of a mean of the values at the steps' ends, where the trapezoidal rule is not used."""
        if self._grid.averaged or self._grid.periodic:
            return np.zeros(values.shape[1])
        before = np.vstack([first + 0 * values[:1], values[:-1]])
        return np.abs(means @ (values - before)) / 2

    def _of_squares(self, means: Array, squares: Array, first: Array) -> tuple[Array, Array]:
        """The errors in the means of some squares of the currents, and each step's part in them."""
        parts = means[:, None] * self._pieces.bends(squares) / self._pieces.lengths / 12
        if self._ends_corrected:
            return parts.sum(axis=0), parts
        return parts.sum(axis=0) + self._rule_errors(means, squares, first), parts

    def _net(self, means: Array, in_field: float, flux: float) -> float:
        """BDF2 overrates a flux's rate, so a voltage gets too little flux at the right rate."""
        eddy = (means @ self._eddy_losses).sum() / ((means @ self._losses).sum() + TINY)
        both = np.clip(-flux, 0, eddy * in_field) * (self._simulation.scheme == "bdf2")
        return float(max(in_field, abs(flux)) - RATE_ALONE * both)

    def of_regions(self, weights: Array, wrong: Mapping[str, float], current: float = 0.0) -> Error:
        """If so many watts may be wrong in some of them, and such a share of each `current`."""
        watts = np.array([wrong.get(name, 0.0) for name in self._simulation.macro.losses.regions])
        loss = self.watts(weights)[: len(watts)].sum() + TINY
        return self._error(weights, watts / loss, np.full(len(self._resistances), current))

    def steps(self, weights: Array, corrected: Container[str] = ()) -> tuple[Error, Array]:
        """The error from the steps, and each step's part in it.

        In the `corrected` regions, the loss is taken as right for the flux that they have.
        """
        means = self._step_weights(weights)
        left = [name not in corrected for name in self._simulation.macro.losses.regions]
        in_field, squares = self._in_the_field(means) * left, self._squares(means)
        whole = (means @ self._losses).sum() + self._least_loss
        core = in_field.sum(axis=0) + self._rule_errors(means, self._eddy_losses) / whole
        in_squares, by_step = self._of_squares(means, self._currents**2, self._first**2)
        parts = np.maximum(in_field.sum(axis=1), (by_step / (2 * squares)).max(axis=1, initial=0))
        # The phases' errors cancel in their ohmic loss.
        ohms = self._resistances[:, None]
        (ohmic,), _ = self._of_squares(means, self._currents**2 @ ohms, self._first**2 @ ohms)
        currents: Array = np.zeros(len(squares))
        if (circuit := self._circuit) is not None:
            flux, currents = self._through_circuit(means, *circuit.from_steps)
            shares = self._loss_shares(weights)
            parts = np.maximum(
                parts, self._error(weights, flux * shares, currents).worst * circuit.shares
            )
            net = self._net(means, core.sum(), flux)
            core = net * (core / core.sum() if core.sum() > abs(flux) else shares)
        error = self._error(weights, core, np.abs(currents), ohmic)
        error = error._replace(current=max(error.current, largest(in_squares / (2 * squares))))
        return error, parts * error.worst / (parts.sum() + TINY)

    def of_meshes(self, weights: Array, inductance: float, losses: Array) -> Error:
        """If inductances are too low by a share, and the loss at a given flux too high by one.

        `losses` are the regions' parts in that share.
        """
        means = self._step_weights(weights)
        flux = -2 * inductance
        currents: Array = np.zeros(len(self._resistances))
        if (circuit := self._circuit) is not None:
            errors = (inductance * v for v in circuit.from_inductance)
            flux, currents = self._through_circuit(means, *errors)
        loss = float(losses.sum())
        core = max(abs(flux + loss), CANCELLING * max(abs(flux), abs(loss)))
        where = np.abs(losses) + abs(flux) * self._loss_shares(weights)
        return self._error(weights, core * where / (where.sum() + TINY), currents)

    def _loss_shares(self, weights: Array) -> Array:
        losses = self._step_weights(weights) @ self._losses
        return np.asarray(losses / (losses.sum() + self._least_loss))

    def shares(self, weights: Array) -> tuple[Array, Array]:
        """Each region's in the field's energy, and in the core loss."""
        energies = self._trace["samples"][:, 0].sum(axis=0)
        return energies[:-1] / (energies[-1] + TINY), self._loss_shares(weights)

    @cached_property
    def energy(self) -> float:
        """Twice the field's, summed over the samples. In saturation it is far less than b · h."""
        whole, *_, stored = self._trace["samples"].sum(axis=0)[:, -1]
        return float(np.clip(stored, whole / MOST_SATURATION, whole) + TINY)

    @property
    def inductance_error(self) -> float:
        """From the roughness of the field on the device's mesh."""
        return float(HIDDEN * self._trace["samples"][:, 1, -1].sum() / self.energy)

    def mesh(self, weights: Array) -> Error:
        """Likewise."""
        rates, rough = self._trace["samples"].sum(axis=0)[2:4]
        loss = self._loss_shares(weights) * (rough / (rates + TINY))[:-1]
        return self.of_meshes(weights, self.inductance_error, HIDDEN * loss)
