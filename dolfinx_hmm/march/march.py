"""Time steps from a state, under a drive."""

from collections.abc import Iterator

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.progress import Progress


def march(progress: Progress) -> Iterator[list[Step]]:
    """Take the steps that are left of the run, or of the period. Collective.

    It yields them as the strategy takes them, for `Progress.add`.

    Raises:
        ConvergenceError: If a step fails.
    """
    simulation, strategy = progress.simulation, progress.strategy
    if progress.search and (tolerance := progress.search.step_tolerance):
        strategy = strategy.loosened(tolerance)
    while not progress.rows.complete:
        left = simulation.grid.steps[progress.rows.taken + 1 :]
        taken = strategy.advance(simulation.macro, progress.cells, left, progress.log)
        if [step.macro.time for step in taken] != left[: len(taken) or 1].tolist():
            raise InputError(
                f"{progress.strategy!r} must return one step for each time that it took."
            )
        yield taken
