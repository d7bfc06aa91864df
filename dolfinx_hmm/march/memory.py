"""How much memory a run needs, and whether the machine has it."""

import numpy as np

from dolfinx_hmm.backends.choice import state_bytes, work_bytes
from dolfinx_hmm.coupling.placement import CellGroup
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.linalg.multigrid import has_hypre
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.solver_choice import GET_HYPRE, multigrid_for, solver_bytes
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.system.host import address_space_left, memory_limit, on_this_machine

LIBRARY_BYTES = 4e8
"""Python, DOLFINx, PETSc and Numba."""

STEP_BYTES, VALUE_BYTES = 300, 24
"""For each step; and for each value in the rows, which stands there and in two tables."""


def needed_bytes(
    macro: MacroProblem,
    groups: list[CellGroup],
    strategy: Strategy,
    steps: int,
    values: int,
    threads: int,
) -> float:
    """On this rank, for rows with so many `values` in all."""
    device, form = macro.device, macro.device.problem.formulation
    dofs = device.constraints.unknowns
    held = strategy.window_bytes(steps, form.dim, 0)[1]
    total = LIBRARY_BYTES + STEP_BYTES * steps + VALUE_BYTES * values + 3 * device.space.curl.nbytes
    total += solver_bytes(device, macro.linear_solver) + 8.0 * held * dofs.size
    for group in groups:
        backend, mine = group.backend, group.rows.stop - group.rows.start
        extra = strategy.window_bytes(steps, form.dim, backend.model.size)[0]
        total += mine * (state_bytes(backend.model) + extra) + threads * work_bytes(backend)
        kept = np.clip(group.kept - group.bounds[dofs.comm.rank] // backend.width, 0, None)
        if kept := min(kept, -(-mine // backend.width)):
            total += kept * backend.factor_bytes
    return float(total)


def refuse_too_large(macro: MacroProblem, mine: float) -> None:
    """A run that needs `mine` bytes on this rank. Collective."""
    comm, device, points = macro.comm, macro.device, macro.points.total
    spared = solver_bytes(device, macro.linear_solver) - solver_bytes(device, multigrid_for(device))
    needed, spared_here = (on_this_machine(comm, part) for part in (mine, spared))
    way = 'set linear_solver = "iterative" in [solver]' if has_hypre() else GET_HYPRE
    advice = f" Most of it is the device's factor. To do without one, {way}."
    with collectively(comm):
        if needed > memory_limit():
            raise InputError(
                f"The run needs about {needed / 1e9:.1f} GB, and this machine has "
                f"{memory_limit() / 1e9:.1f} GB. It has {points:,} Gauss points: coarsen the "
                "device or the cell, take fewer steps or more windows, or add machines."
                + advice
                * (2 * spared_here > needed - LIBRARY_BYTES)
            )
        if (growth := mine - LIBRARY_BYTES) > (left := address_space_left()):
            raise InputError(
                f"The run needs about {growth / 1e9:.1f} GB more in each process, and "
                f"`ulimit -v` leaves {left / 1e9:.1f} GB. Raise that limit, or add ranks."
                + advice
                * (2 * spared > growth)
            )
