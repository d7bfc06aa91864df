"""What the macro problem knows after a step."""

from dataclasses import dataclass, field, replace

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import (
    EDDY_LOSS,
    HYSTERESIS_LOSS,
    INPUT_POWER,
    MAGNETIC_ENERGY,
    MAGNETIC_POWER,
    TIME,
    Columns,
    Timing,
)
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.drive import Drive
from dolfinx_hmm.materials.points import LawState
from dolfinx_hmm.meso.answers import Totals
from dolfinx_hmm.supplies.valves import ValveState

SUMMED = (EDDY_LOSS, MAGNETIC_ENERGY, MAGNETIC_POWER, INPUT_POWER, HYSTERESIS_LOSS)
"""The first columns, to which both scales add."""


@dataclass(frozen=True)
class MacroState:
    """The macro problem after a step. It is never changed, so it serves as a snapshot.

    Attributes:
        history: This rank's unknowns at the last time levels.
        drive: That of the steps that follow.
        laws: The state of each nonlinear region that has no cell.
        scales: The largest flux density and energy so far, against which errors are measured.
        rate: ∂t of the unknowns.
        h: At the Gauss points of the nonlinear regions that have no cell.
        sums: This rank's part of `SUMMED` without the cells', and of the windings' columns.
        columns: Those of its row.
        beyond: As in `Totals`, where `h` is.
        law_losses: The hysteresis and excess loss densities where `h` is, shape (2, points).
        circuit: The last time levels of the `Network`, if it has any unknowns.
        skin: Those of its skin ladders on given currents, if it has any.
        valves: Its diodes and switches, if it has any.
        amplitudes: Of the `Loads`, with the circuit's currents.
        row: The quantities that all ranks know: the network's, the rotor's, the magnets'.
        inductance: The windings' incremental one in that step, if anything needs it.
        tangent: ∂h/∂b in that step, at the cell points and the law points.
        c: ∂(rate)/∂x in that step.
        start_angle: The rotor's at t = 0, in radians.
        speed: Its speed, in radians a second.
    """

    history: History
    drive: Drive
    laws: tuple[LawState, ...]
    scales: Array
    rate: Array
    h: Array
    columns: Columns
    sums: dict[str, float] = field(default_factory=dict)
    beyond: Array = field(default_factory=lambda: np.zeros(0))
    law_losses: Array | None = None
    circuit: History | None = None
    skin: History | None = None
    valves: ValveState | None = None
    amplitudes: Array | None = None
    row: dict[str, float] = field(default_factory=dict)
    inductance: Array | None = None
    tangent: Array | None = None
    start_angle: float = 0.0
    speed: float = 0.0
    c: float = 0.0

    def adding(self, **parts: float | Array) -> "MacroState":
        """With more in some of its `sums`."""
        more = {name: self.sums.get(name, 0.0) + float(part) for name, part in parts.items()}
        return replace(self, sums=self.sums | more)

    def angle(self, time: float | None = None) -> float:
        """The rotor's: now, or at another time."""
        return self.start_angle + self.speed * (self.time if time is None else time)

    @property
    def time(self) -> float:
        return self.history.times[0]

    @property
    def x(self) -> Array:
        return self.history.levels[0]


@dataclass(frozen=True)
class Step:
    """A converged time step of both scales: one row of the results.

    Attributes:
        losses: The density of each of `LOSSES` in each of this rank's elements.
        averaged: Whether its powers are means over shorter steps.
        squares: Of the currents and voltages. They are averaged as the powers are.
        beyond_share: Of the nonlinear regions' volume, in which b is `beyond` a measured curve.
    """

    macro: MacroState
    cells: Totals
    quantities: dict[str, float]
    beyond: float
    losses: Array | None = None
    averaged: bool = False
    squares: dict[str, float] = field(default_factory=dict)
    beyond_share: float = 0.0

    def after(self, earlier: "Step", length: float = 1) -> "Step":
        """One step with an earlier one, `length` times as long: powers and voltages are means."""

        def mean[T: (float, Array)](mine: T, theirs: T) -> T:
            return (mine + length * theirs) / (1 + length)

        states = set(self.macro.columns.timed[Timing.STATE]) | {TIME.name}
        means = {
            name: mean(value, earlier.quantities[name])
            for name, value in self.quantities.items()
            if name not in states
        }
        losses = self.losses
        if losses is not None and earlier.losses is not None:
            losses = mean(losses, earlier.losses)
        squares = {name: mean(value, earlier.squares[name]) for name, value in self.squares.items()}
        beyond = max(self.beyond, earlier.beyond)
        return replace(
            self,
            quantities=self.quantities | means,
            beyond=beyond,
            beyond_share=max(self.beyond_share, earlier.beyond_share),
            losses=losses,
            averaged=True,
            squares=squares,
        )
