"""Time steps from a state, under a drive."""

import warnings
from collections.abc import Iterator

from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.defaults import is_given
from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.instants import Instants
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.simulation import Settings, Simulation
from dolfinx_hmm.periodic.search import ROUGHEST
from dolfinx_hmm.results.data import ResultData

AT_TOOTH_TIPS = 10
"""Of a steady state's tolerance: that of a machine's steps, if the user gives none. Their error is
the largest of any point. It moves the means of both example motors by under 3e-5."""


def period_strategy(progress: Progress) -> Strategy:
    """The user's, or a looser one if the present period of a steady state allows it."""
    simulation, search = progress.simulation, progress.search
    tolerance = search.step_tolerance if search else 0.0
    is_free = simulation.takes_shortcuts and not is_given(progress.tolerance)
    # On steps that are shorter than the rows, what Newton's method leaves would make a loss.
    if search and is_free and simulation.macro.state.speed and not simulation.grid.averaged:
        goal = min(search.goal.tolerance, simulation.settings.options.accuracy / 10)
        tolerance = max(tolerance, min(AT_TOOTH_TIPS * goal, ROUGHEST))
    return progress.strategy.loosened(tolerance) if tolerance else progress.strategy


def march(progress: Progress) -> Iterator[list[Step]]:
    """Take the steps that are left of the run, or of the period. Collective.

    It yields them as the strategy takes them, for `Progress.add`.

    Raises:
        ConvergenceError: If a step fails.
    """
    simulation, strategy = progress.simulation, period_strategy(progress)
    instants = Instants(progress, strategy) if simulation.problem.has_valves else None
    while not progress.rows.complete:
        if instants:
            yield instants.advance()
        else:
            left = simulation.grid.steps[progress.rows.taken + 1 :]
            yield strategy.checked_advance(simulation.macro, progress.cells, left, progress.log)


def rough_run(simulation: Simulation, cells: CellExchange, settings: Settings) -> Progress:
    """One that no judge sees, and that stores nothing. It need not settle."""
    progress = Progress(simulation, cells, settings, ResultData(None))
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        progress.begin()
        while True:
            for steps in march(progress):
                progress.add(steps)
            progress.end_period()
            if progress.finished or progress.is_out_of_periods:
                return progress
            progress.next_period(on_other_steps=False)
