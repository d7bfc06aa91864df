"""Cheap ways for a machine to come near its steady state before its first period."""

from collections import deque
from dataclasses import replace

from dolfinx_hmm.columns import TIME
from dolfinx_hmm.march.aside import coupled_steps
from dolfinx_hmm.march.march import rough_run
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.static import static_start
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.periodic.search import ROUGHEST, Search

LEAD_IN = 0.03
"""The tolerance of half a period that only gives the cells their memory."""

CAGE_ROWS, CAGE_PERIODS = 38, 3
"""Of a cage's rough periods: one in which the sources rise, and two that end with a kick. The rows
are twice a prime, and give a sine's flux within about 1%."""


def _after_half_a_period(progress: Progress, search: Search) -> None:
    simulation, cells = progress.simulation, progress.cells
    macro, grid = simulation.macro, simulation.grid
    times = grid.steps[grid.row_ends[len(grid.rows) // 2] :]
    progress.take_drive()
    static_start(simulation, cells, float(times[0]), LEAD_IN)
    strategy = progress.strategy.loosened(LEAD_IN)
    (last,) = deque(coupled_steps(strategy, macro, cells, times[1:]), maxlen=1)
    macro.rewind(last.macro.time)
    cells.rewind(last.macro.time)
    progress.rows.begin(progress.whole_row(last) | {TIME.name: 0.0} | progress.first_angle())
    search.begin_after_half(grid)


def _after_rough_periods(progress: Progress) -> None:
    simulation, cells = progress.simulation, progress.cells
    rough = replace(
        simulation.settings,
        strategy=progress.strategy.loosened(ROUGHEST),
        steady=SteadyState(max_periods=CAGE_PERIODS),
        store=Store(steps=[]),
    )
    rough_run(simulation.on_rows(CAGE_ROWS), cells, rough).next_period(on_other_steps=True)
    progress.begin_from(simulation.macro.state, with_cells=True)


def begin(progress: Progress) -> None:
    """In place of `Progress.begin`, for a run that has no start. Collective."""
    search, grid = progress.search, progress.simulation.grid
    if search and search.needs_half_a_start:
        _after_half_a_period(progress, search)
    elif search and search.has_cage and len(grid.steps) > 2 * CAGE_ROWS and not grid.before_jump:
        _after_rough_periods(progress)
    else:
        progress.begin()
