"""What the macro problem knows after a step."""

from dataclasses import dataclass, replace

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.materials.points import LawState
from dolfinx_hmm.meso.answers import Totals

QUANTITIES = ("eddy_loss", "magnetic_energy", "magnetic_power", "input_power", "hysteresis_loss")


@dataclass(frozen=True)
class MacroState:
    """The macro problem after a step. It is never changed, so it serves as a snapshot.

    Attributes:
        history: This rank's unknowns at the last time levels.
        laws: The state of each nonlinear region that has no cell.
        scales: The largest flux density and energy so far, against which errors are measured.
        rate: ∂t of the unknowns.
        h: At the Gauss points of the nonlinear regions that have no cell.
        sums: This rank's part of `QUANTITIES` without the cells', then of the windings' columns.
        beyond: As in `Totals`, for this rank's regions with no cell.
    """

    history: History
    laws: tuple[LawState, ...]
    scales: Array
    rate: Array
    h: Array
    sums: Array
    beyond: float = 0.0

    @property
    def time(self) -> float:
        return self.history.times[0]

    @property
    def x(self) -> Array:
        return self.history.levels[0]


@dataclass(frozen=True)
class Step:
    """A converged time step of both scales: one row of the results."""

    macro: MacroState
    cells: Totals
    quantities: dict[str, float]
    beyond: float

    def after(self, earlier: "Step", length: int = 1) -> "Step":
        """One step with an earlier one, `length` times as long: powers and voltages are means."""
        means = {
            name: (value + length * earlier.quantities[name]) / (1 + length)
            for name, value in self.quantities.items()
            if name not in ("time", "magnetic_energy") and not name.startswith("flux_linkage_")
        }
        return replace(
            self, quantities=self.quantities | means, beyond=max(self.beyond, earlier.beyond)
        )
