"""Hysteretic sheets under a bias creep for many periods. They can do so without the device."""

import numpy as np

from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.meso.answers import Effort

SWEEPS = 6
"""After a kick. They cost about two coupled periods. After only four, the search ended two
tolerances early on one of six variants of a choke."""

EFFORT = Effort(1e-3)


def settle_cells(simulation: Simulation, cells: CellExchange) -> None:
    """At t = 0: take them through the last period's b_M again and again. Collective.

    Only the compiled sheets are so much cheaper than the device.
    """
    macro, times = simulation.macro, simulation.grid.steps
    are_cheap = cells.groups and all(group.backend.model.is_compiled for group in cells.groups)
    if not (are_cheap and simulation.settings.options.shortcuts):
        return
    if (changes := macro.last_period(times)) is None:
        return
    path = np.cumsum([macro.flux_density(change) for change in changes], axis=0)
    # The path is closed, and begins where the kick has left it.
    path += macro.flux_density() - np.multiply.outer(times[1:] / times[-1], path[-1])
    for _ in range(SWEEPS):
        for time, b in zip(times[1:].tolist(), path, strict=True):
            cells.follow(time, b, EFFORT)
        cells.rewind(float(times[-1]))
