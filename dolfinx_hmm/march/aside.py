"""Coupled steps that leave no rows: a lead-in, or the check of a short cut."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Log, Strategy
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import Step


def coupled_steps(
    strategy: Strategy, macro: MacroProblem, cells: CellExchange, times: Array
) -> Iterator[Step]:
    """To these times, from the present state. Collective."""
    log, taken = Log(len(times)), 0
    while taken < len(times):
        steps = strategy.advance(macro, cells, times[taken:], log)
        taken += len(steps)
        yield from steps


def bookmark(macro: MacroProblem, cells: CellExchange) -> Callable[[], None]:
    """A function that takes both scales, and the cells' trails, back to where they are now."""
    state = macro.state
    batches = {batch: batch.state for solver in cells.solvers for batch in solver.batches}
    trails = {solver.trail: len(solver.trail.times) for solver in cells.solvers if solver.trail}

    def go_back() -> None:
        macro.state = state
        for batch, its_state in batches.items():
            batch.state = its_state
        for trail, length in trails.items():
            del trail.times[length:], trail.levels[length:]

    return go_back


@contextmanager
def aside(macro: MacroProblem, cells: CellExchange) -> Iterator[None]:
    """They go back to where they were."""
    go_back = bookmark(macro, cells)
    try:
        yield
    finally:
        go_back()
