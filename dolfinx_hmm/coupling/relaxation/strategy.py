"""Waveform relaxation: the scales exchange whole waveforms, window by window."""

from dataclasses import dataclass

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.relaxation import frozen, linearized
from dolfinx_hmm.coupling.relaxation.window import Window
from dolfinx_hmm.coupling.strategy import USUAL_TOLERANCE, Log, Strategy, with_tolerance
from dolfinx_hmm.errors import choice, count, number
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import Step

DEFAULT_WINDOW = 50
"""The most steps in a window, unless the user counts the windows."""


@dataclass(frozen=True, kw_only=True)
class WaveformRelaxation(Strategy):
    """Gauss-Seidel iteration between the macro problem and the cells, over windows of time.

    It exchanges data once for each window and iteration, and lets the cells take smaller steps.
    With the linearized response, a window that does not contract is shortened, and a single step
    that still fails is solved monolithically.

    Attributes:
        windows: How many windows divide the run. By default each has at most 50 steps.
        substeps: Cell steps in each macro step.
        max_iterations: The run fails if a window needs more. By default a linearized window is
            halved after 20, and a frozen one fails after 50.
        response: What the macro problem sees of the cells. "linearized": their last answer with
            its derivative. "frozen": the paper's fixed correctors, which stall on closed cores.
        tolerance: On the relative changes of b_M and its rate, the residual in h_M and the defect
            of the power balance.
    """

    windows: int | None = None
    substeps: int = 1
    max_iterations: int | None = None
    response: str = "linearized"
    tolerance: float = USUAL_TOLERANCE

    def __post_init__(self) -> None:
        choice("response", self.response, ("linearized", "frozen"))
        number("tolerance", self.tolerance, 1e-16, 0.1)
        count("substeps", self.substeps, 1, 10_000)
        if self.windows is not None:
            count("windows", self.windows)
        if self.max_iterations is not None:
            count("max_iterations", self.max_iterations, 1, 10_000)

    @property
    def suits_reduced_cells(self) -> bool:
        return self.response != "frozen"

    def _window_ends(self, steps: int) -> Array:
        windows = min(self.windows or -(-steps // DEFAULT_WINDOW), steps)
        return np.round(np.arange(1, windows + 1) * steps / windows)

    def longest_window(self, steps: int) -> int:
        return int(np.diff(self._window_ends(steps), prepend=0).max())

    def window_bytes(self, steps: int, dim: int, cell_size: int) -> tuple[float, int]:
        length = self.longest_window(steps)
        # Tensors stand three times: on the cells' side, in the message and on the macro side.
        numbers = 3 * (3 * dim * dim + 3 * dim + 4)
        if self.response == "frozen":
            numbers += cell_size
        return 8.0 * numbers * length, 4 * length

    def loosened(self, tolerance: float) -> Strategy:
        return with_tolerance(self, max(self.tolerance, tolerance))

    def advance(
        self, macro: MacroProblem, cells: CellExchange, times: Array, log: Log
    ) -> list[Step]:
        if not cells.points.total:
            return Monolithic(tolerance=self.tolerance).advance(macro, cells, times, log)
        ends = self._window_ends(log.steps)
        if log.row_ends is not None:  # A checkpoint can follow only at the end of a row.
            ends = log.row_ends[log.row_ends.searchsorted(ends)] * 1.0
        done = log.steps - len(times)
        length = int(ends[ends > done][0]) - done
        window = Window(macro, cells, times[:length], log, self.substeps, self.tolerance)
        relax = frozen.relax if self.response == "frozen" else linearized.relax
        return relax(window, self.max_iterations)
