"""What a part of the device's equations is."""

from typing import NamedTuple

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Indices, Mask
from dolfinx_hmm.columns import Columns
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import collectively

type Pattern = tuple[Indices, Indices]
"""The rows and columns of this rank's entries in a matrix."""

NO_ENTRIES: Indices = np.zeros(0, dtype=np.int64)


class TimeStep(NamedTuple):
    """From a state to a later time, with ∂t x ≈ c x − past.

    `given` are the waveforms' values, and `conducting` says which of the circuit's valves are.
    """

    before: MacroState
    time: float
    c: float
    past: Array
    given: Array
    conducting: Mask

    @classmethod
    def to(cls, time: float, before: MacroState) -> "TimeStep":
        """Collective."""
        c, past = before.history.rate(time)
        with collectively(before.drive.loads.comm):
            given = before.drive.amplitudes(before.history, time)
        conducting = before.valves.conducting if before.valves else np.zeros(0, bool)
        return cls(before, time, c, past, given, conducting)

    @property
    def angle(self) -> float:
        return self.before.angle(self.time)


class Term:
    """A step solves  Σ force = Σ load  over all terms. Arrays are this rank's. Collective.

    The field's unknowns are x, and the circuit's are y. A term overrides what it has.

    Attributes:
        columns: Those that it adds to a row.
    """

    columns = Columns([])

    def force(self, step: TimeStep, x: Array, h: Array) -> Array | float:
        """With h at the cell points and the law points."""
        return 0.0

    def load(self, step: TimeStep, y: Array) -> Array | float:
        return 0.0

    def window(self, angle: float) -> int:
        """Its `pattern` stays for as long as this number does."""
        return 0

    def pattern(self, angle: float) -> Pattern:
        return NO_ENTRIES, NO_ENTRIES

    def jacobian(self, c: float, angle: float, tangent: Array) -> list[Array]:
        """The entries of ∂force/∂x, one part after another. `tangent` is ∂h/∂b where h is."""
        return []

    def at_rest(self, state: MacroState) -> MacroState:
        """With its own part of the state at t = 0."""
        return state

    def accepted(self, step: TimeStep, y: Array, after: MacroState) -> MacroState:
        """With its own part of the state that a step ends on, which has x and its rate so far."""
        return after

    def rewound(self, state: MacroState, period: float) -> MacroState:
        """With its clock set back."""
        return state

    def saved(self, state: MacroState) -> Json:
        """What a checkpoint's manifest holds of its state."""
        return {}

    def restored(self, state: MacroState, saved: Json) -> MacroState:
        """`state` has the times of the saved one."""
        return state
