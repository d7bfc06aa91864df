"""From steps to rows, in a run whose sources jump."""

from dataclasses import replace

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.supplies.time_grid import TimeGrid

_POWERS = ("magnetic_power", "input_power", "supply_power", "resistor_power", "storage_power")


def _at_step_end(name: str) -> bool:
    """Whether a power is that at the end of its step. A law's loss is the mean over the step."""
    return name in _POWERS or name.startswith(("eddy_loss", "ohmic_loss"))


class RowBuilder:
    """Joins steps into rows with mean powers.

    On steps of uneven length the values at their ends give a mean of the first order only. So the
    trapezoidal rule is used, except across a jump.

    Attributes:
        taken: The steps so far.
        begun: What there is of the next row.
        last: The last step's quantities, and its eddy loss density, if the next step needs them.
    """

    def __init__(self, grid: TimeGrid) -> None:
        self._grid, self.taken = grid, 0
        self.begun: Step | None = None
        self.last: tuple[dict[str, float], Array] | None = None

    def _mean(self, step: Step) -> Step:
        last, self.last, now = self.last, None, step.quantities
        if not self._grid.before_jump or step.losses is None or step.averaged:
            return step
        if step.macro.time not in self._grid.before_jump:
            self.last = now, step.losses[0]
        if last is None:
            return step
        means = {name: (now[name] + last[0][name]) / 2 for name in now if _at_step_end(name)}
        for name in now:
            if name.startswith("core_loss"):
                eddy, specific = (name.replace("core", kind, 1) for kind in ("eddy", "specific"))
                means[name] = now[name] - now[eddy] + means[eddy]
                if specific in now and now[name]:
                    means[specific] = now[specific] * means[name] / now[name]
        losses = step.losses.copy()
        losses[0] = (losses[0] + last[1]) / 2
        return replace(step, quantities=now | means, losses=losses)

    def add(self, step: Step, row: int) -> tuple[Step, float, Step | None]:
        """The step with its mean powers, its share of the row, and the row if that is complete."""
        start, end = self._grid.rows[row - 1 : row + 1].tolist()
        before, time = self._grid.steps[self.taken : self.taken + 2].tolist()
        whole = step = self._mean(step)
        if self.begun is not None:
            whole = step.after(self.begun, (before - start) / (time - before))
        self.taken, self.begun = self.taken + 1, None if time == end else whole
        return step, (time - before) / (end - start), whole if time == end else None
