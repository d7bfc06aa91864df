"""The rows of a run's quantities, from its steps."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import (
    CORE_LOSS,
    EDDY_LOSS,
    SPECIFIC_LOSS,
    Column,
    Columns,
    Timing,
    own_quantity,
)
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.results.losses import Parts, loss_parts
from dolfinx_hmm.supplies.time_grid import TimeGrid


class Rows:
    """Where a row has several steps, its powers are their means.

    On steps of uneven length the values at their ends give a mean of the first order only. So the
    trapezoidal rule is used, except across a jump.

    Attributes:
        values: The rows that are complete, from that of t = 0.
        taken: The steps so far.
        begun: What there is of the next row.
        last: The last step's quantities, and its eddy loss density, if the next step needs them.
    """

    def __init__(self, grid: TimeGrid, columns: Columns, parts: Parts) -> None:
        self._grid, self.columns, self.taken = grid, columns, 0
        self._parts = parts
        self._lossy = columns.owners(CORE_LOSS)
        self.values: list[Array] = [np.zeros(len(columns))]
        self.begun: Step | None = None
        self.last: tuple[dict[str, float], Array] | None = None

    @property
    def done(self) -> int:
        return len(self.values) - 1

    @property
    def complete(self) -> bool:
        return len(self.values) == len(self._grid.rows)

    def table(self) -> dict[str, Array]:
        return dict(zip(self.columns, np.array(self.values).T, strict=True))

    def admit(self, names: Iterable[str]) -> None:
        """Add the columns that a strategy brings. They are NaN where it gives them no value."""
        for name in names:
            if name not in self.columns.by_name:
                self.columns.append(Column(own_quantity(name, Timing.OVER_STEP)))
                self.values = [np.append(row, np.nan) for row in self.values]

    def restore(self, header: list[str], values: list[Array]) -> None:
        """A column that the stored rows lack is NaN in them."""
        self.admit(header)
        unknown = dict.fromkeys(self.columns, np.nan)
        self.values = [self._row(unknown | dict(zip(header, row, strict=True))) for row in values]
        self.taken = int(self._grid.row_ends[self.done])

    def begin(self, values: dict[str, float]) -> None:
        """Set some columns of the first row."""
        self.values[0] = self._row(dict(zip(self.columns, self.values[0], strict=True)) | values)

    def change(self, each: Callable[[dict[str, float]], dict[str, float]]) -> None:
        rows = (dict(zip(self.columns, row, strict=True)) for row in self.values)
        self.values = [self._row(each(row)) for row in rows]

    def with_parts(self, values: dict[str, float]) -> dict[str, float]:
        """With the `LOSS_PARTS` that follow from the other losses."""
        return values | loss_parts(values, self._parts)

    def _row(self, values: dict[str, float]) -> Array:
        values = self.with_parts(values)
        return np.array([values.get(name, np.nan) for name in self.columns])

    def next_period(self, grid: TimeGrid) -> None:
        """Its first row is this one's last."""
        self._grid = grid
        self.values, self.taken = [np.append(0.0, self.values[-1][1:])], 0

    def _mean(self, step: Step, start: float) -> Step:
        last, self.last, now = self.last, None, step.quantities
        if not self._grid.averaged or step.losses is None or step.averaged:
            return step
        self.last = now, step.losses[0]
        if last is None or start in self._grid.before_jump:
            return step
        means = {n: (now[n] + last[0][n]) / 2 for n in self.columns.timed[Timing.AT_END]}
        for owner in self._lossy:
            core, eddy, specific = (q.of(owner) for q in (CORE_LOSS, EDDY_LOSS, SPECIFIC_LOSS))
            means[core] = now[core] - now[eddy] + means[eddy]
            if specific in now and now[core]:
                means[specific] = now[specific] * means[core] / now[core]
        losses = step.losses.copy()
        losses[0] = (losses[0] + last[1]) / 2
        squares = {n: (value + last[0][n] ** 2) / 2 for n, value in step.squares.items()}
        return replace(step, quantities=now | means, losses=losses, squares=squares)

    def add(self, step: Step) -> tuple[Step, float, Step | None]:
        """The step with its mean powers, its share of the row, and the row if that is complete."""
        start, end = self._grid.rows[self.done : self.done + 2].tolist()
        before, time = self._grid.steps[self.taken : self.taken + 2].tolist()
        whole = step = self._mean(step, before)
        if self.begun is not None:
            whole = step.after(self.begun, (before - start) / (time - before))
        self.taken, self.begun = self.taken + 1, None if time == end else whole
        return step, (time - before) / (end - start), whole if time == end else None

    def append(self, row: dict[str, float]) -> None:
        """One that `add` has completed, with the probes' columns."""
        self.values.append(self._row(row))
