"""Waveform relaxation: the scales exchange whole waveforms, window by window."""

from dataclasses import dataclass

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.relaxation.window import Window
from dolfinx_hmm.coupling.strategy import Log, Strategy, with_tolerance
from dolfinx_hmm.errors import ConvergenceError, choice, count, number
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.meso.sweeps import cell_times

DEFAULT_WINDOW = 50
"""The most steps in a window, unless the user counts the windows."""

ITERATION_LIMIT = {"linearized": 20, "frozen": 50}
"""By default. The frozen response converges linearly, and gains nothing from a shorter window."""

EASY_ITERATIONS = 4
"""After a shortened window that took no more than these, the next may be twice as long."""


class _Exhausted(ConvergenceError):
    """The user's limit on iterations is reached, so no shorter window is tried."""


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
    tolerance: float = 1e-6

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

    def window_bytes(self, steps: int, dim: int, cell_size: int) -> tuple[float, int]:
        length = int(np.diff(self._window_ends(steps), prepend=0).max())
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
        ends, done = self._window_ends(log.steps), log.steps - len(times)
        if log.row_ends is not None:  # Only there can a checkpoint follow.
            ends = log.row_ends[log.row_ends.searchsorted(ends)] * 1.0
        planned = int(ends[ends > done][0]) - done
        length = min(planned, log.summary.get("window_limit", planned))
        while True:
            window = Window(
                macro,
                cells,
                times[:length],
                substeps=self.substeps,
                frozen=self.response == "frozen",
                tolerance=self.tolerance,
                hard=length < planned,
            )
            try:
                self._converge(window, log)
                break
            except ConvergenceError as error:
                macro.state = window.start
                cells.revert()
                if isinstance(error, _Exhausted) or self.response == "frozen":
                    self._report(window, log)
                    raise ConvergenceError(str(error)) from None
                self._report_shortening(window, log, str(error))
                if len(window.times) == 1:
                    return [self._monolithic(macro, cells, times, log)]
                log.summary["window_limit"] = length = (len(window.times) + 1) // 2
        self._report(window, log)
        if "window_limit" in log.summary and len(window.errors) <= EASY_ITERATIONS:
            log.summary["window_limit"] = min(2 * log.summary["window_limit"], log.steps)
        macro.state = window.steps[-1].macro
        cells.accept()
        return window.steps

    def _converge(self, window: Window, log: Log) -> None:
        frozen = self.response == "frozen"
        limit = self.max_iterations or ITERATION_LIMIT[self.response]
        for iteration in range(1, limit + 1):
            error = window.iterate()
            log.status(f"iteration {iteration}, error {error:.0e}")
            rows = [step.quantities for step in window.steps]
            columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
            log.iterates.append({"iteration": iteration} | columns)
            if error <= self.tolerance:
                return
            if window.reach < len(window.times) and iteration < limit:
                self._report_shortening(window, log, f"Step {window.reach + 1} was far off.")
                log.summary["window_limit"] = window.reach
                window.cut()
            elif not frozen and iteration < limit and not window.contracts():
                raise ConvergenceError(f"The error stayed at {error:.1e}.")
        message = (
            f"Waveform relaxation did not converge in {limit} iterations on the window from "
            f"t = {window.start.time:.6g} to {window.times[-1]:.6g} s: the error is {error:.1e}, "
            f"and the tolerance {self.tolerance:g}. The residual is largest at "
            f"{window.describe_worst()}."
        )
        if frozen:
            raise _Exhausted(f'{message} Use response = "linearized", or raise max_iterations.')
        if self.max_iterations:
            raise _Exhausted(f"{message} Raise max_iterations, or take more windows.")
        raise ConvergenceError(message)

    def _monolithic(self, macro: MacroProblem, cells: CellExchange, times: Array, log: Log) -> Step:
        """One macro step, taken by both scales on the cells' grid."""
        strategy = Monolithic(tolerance=self.tolerance)
        fine = cell_times(macro.time, times[:1], self.substeps)[0]
        step = strategy.advance(macro, cells, fine, log)[0]
        for j in range(1, self.substeps):
            step = strategy.advance(macro, cells, fine[j:], log)[0].after(step, j)
        return step

    @staticmethod
    def _report_shortening(window: Window, log: Log, reason: str) -> None:
        entry = {"start": window.start.time, "steps": len(window.times)}
        log.add("shortened_windows", entry | {"iterations": len(window.errors), "reason": reason})

    @staticmethod
    def _report(window: Window, log: Log) -> None:
        log.add("wr_iterations", len(window.errors))
        span = {"start": window.start.time, "end": float(window.times[-1])}
        log.add("wr_windows", span | {"steps": len(window.times), "errors": window.errors})
