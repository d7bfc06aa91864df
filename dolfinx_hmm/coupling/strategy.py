"""What a coupling strategy is."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.defaults import DefaultFloat
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import Step

GROWING = ("wr_iterations", "wr_windows", "shortened_windows", "halved_steps")
"""The lists in a `Log`'s summary that grow with the steps. Their items never change."""


USUAL_TOLERANCE = DefaultFloat(1e-6)


@dataclass
class Log:
    """What a strategy reports. All of it must be the same on every rank.

    Attributes:
        steps: The number of steps in the whole run, or in a period of a steady state.
        summary: Entries for `summary.json`. Checkpoints hold them, so a strategy also keeps here
            whatever it must remember from one call to the next.
        iterates: The quantities after each iteration of waveform relaxation.
        status: Shows a few words beside the progress bar.
        row_ends: If the rows are split into steps, the numbers of the steps that end one.
    """

    steps: int
    summary: Json = field(default_factory=dict)
    iterates: list[Json] = field(default_factory=list)
    status: Callable[[str], None] = lambda text: None
    row_ends: Indices | None = None

    def add(self, key: str, entry: object) -> None:
        """Append to a list in the summary."""
        self.summary.setdefault(key, []).append(entry)


class Strategy(ABC):
    """A way to couple the macro problem and its cells. Only `advance` is required."""

    @property
    def suits_reduced_cells(self) -> bool:
        """Whether a run may take them unasked. The paper's own variants are kept as they are."""
        return True

    def loosened(self, tolerance: float) -> "Strategy":
        """For the early periods of a steady state, which need be solved no better than this."""
        return self

    @abstractmethod
    def advance(
        self, macro: MacroProblem, cells: CellExchange, times: Array, log: Log
    ) -> list[Step]:
        """Take one or more of the steps that are left, and commit them at both scales.

        Args:
            macro: The device.
            cells: Its cells.
            times: The ends of all steps that are left.
            log: For the summary.

        Returns:
            The steps taken, from `macro.record`. A checkpoint may follow.

        Raises:
            ConvergenceError: If it cannot take the first of them.
        """

    def checked_advance(
        self, macro: MacroProblem, cells: CellExchange, times: Array, log: Log
    ) -> list[Step]:
        """`advance`, with an error if it has broken its promise."""
        taken = self.advance(macro, cells, times, log)
        if [step.macro.time for step in taken] != times[: len(taken) or 1].tolist():
            raise InputError(f"{self!r} must return one step for each time that it took.")
        return taken

    def longest_window(self, steps: int) -> int:
        """The most that it takes at once, of so many. With diodes, it is offered no more."""
        return 1

    def window_bytes(self, steps: int, dim: int, cell_size: int) -> tuple[float, int]:
        """For the memory estimate: extra bytes for each Gauss point, and macro fields held."""
        return 0.0, 1


def with_tolerance(strategy: Strategy, tolerance: float) -> Strategy:
    """A copy. A user's subclass may have a constructor of its own, so that is not called."""
    twin = copy.copy(strategy)
    object.__setattr__(twin, "tolerance", tolerance)
    return twin
