"""A run that begins from the state on which another has ended."""

from dataclasses import replace

import numpy as np

from dolfinx_hmm.adapt.layers import chosen_layers, layered
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.device.refinement import Refinement
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.simulation import Plan, Simulation
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.results.checkpoint import HeldArrays, Snapshot, read_checkpoint
from dolfinx_hmm.results.folder import inner_folders
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.resuming.identity import same
from dolfinx_hmm.run.resuming.meshes import stored_refinement
from dolfinx_hmm.run.resuming.states import (
    cell_digests,
    device_digests,
    restore_cells,
    restored_device,
    state_arrays,
    state_entries,
)

SAME_ANGLE = 1e-6
"""In radians."""


class OtherDevice(InputError):
    """A start's state is not one of this device."""


def snapshot(simulation: Simulation, cells: CellExchange) -> Snapshot:
    """This rank's part of the present state. Collective."""
    entries = state_entries(simulation, cells) | {"chosen_steps": simulation.grid.planned}
    entries["refinement"] = simulation.plan.refinement
    entries["layers"] = list(chosen_layers(simulation.problem).items())
    return Snapshot(entries, dict(state_arrays(simulation, cells)))


def _whole_state(result: Result, simulation: Simulation) -> tuple[Json, HeldArrays]:
    """In memory, since the run may replace the folder that it is from."""
    if result.state is not None:
        return result.state.entries, HeldArrays(simulation.comm.allgather(result.state.arrays))
    with collectively(simulation.comm):
        folders = [result.folder, *inner_folders(result.folder)] if result.folder else []
        if (checkpoint := next(filter(None, map(read_checkpoint, folders)), None)) is None:
            raise InputError(f"start: {result.folder} has no checkpoint, which holds its state.")
        entries = checkpoint.manifest | {"chosen_steps": checkpoint.series.get("steps", [[]])[0]}
        entries["refinement"] = stored_refinement(checkpoint)
        with checkpoint.archives() as archives:
            return entries, HeldArrays([{name: archives[name] for name in archives}])


class Start:
    """The last state of a result, with its clock set back to 0. Collective.

    Attributes:
        identity: What a resumed run must have had too. A steady state does not depend on it.
        refinement: That of its run, if it has refined its mesh.
    """

    def __init__(self, result: Result, simulation: Simulation) -> None:
        if not isinstance(result, Result) or not result.summary.get("converged"):
            raise InputError("start must be the Result of a run that has converged.")
        self._entries, self._arrays = _whole_state(result, simulation)
        self._last_row = {name: float(values[-1]) for name, values in result.quantities.items()}
        if "device" not in self._entries:
            raise OtherDevice(
                f"start: {result.folder} is from an earlier release. Resume it once with this one."
            )
        self.refinement: Refinement | None = self._entries["refinement"]
        self._refuse_another_angle(simulation)
        self.identity: Json = {}
        if not simulation.periodic:
            self.identity["the start"] = [np.nan_to_num(list(self._last_row.values()))]

    def refuse_another_device(self, simulation: Simulation) -> None:
        for part, ours in device_digests(simulation).items():
            if not same(self._entries["device"][part], ours):
                raise OtherDevice(f"start is from a device with other {part}. Leave it out.")

    def _refuse_another_angle(self, simulation: Simulation) -> None:
        """In a run to an end, the rotor would jump."""
        if (machine := simulation.problem.machine) is None or simulation.periodic:
            return
        degrees = self._last_row["angle"]
        turns = (np.radians(degrees) - machine.start_angle) / machine.sector.repeat
        if abs(turns - round(turns)) > SAME_ANGLE:
            raise InputError(
                f"start ends with the rotor at {degrees:.9g}°. Give the motion that angle."
            )

    def with_its_layers(self, plan: Plan) -> Plan:
        """A run to an end needs them, for its cells to go on as they were. Collective."""
        layers = {} if plan.grid.periodic else dict(self._entries.get("layers", ()))
        return replace(plan, problem=layered(plan.problem, layers))

    def with_its_steps(self, plan: Plan) -> Plan:
        """A steady state with the same rows and jumps needs about the same steps."""
        grid, steps = plan.grid, np.asarray(self._entries["chosen_steps"])
        if grid.periodic and grid.chosen and len(steps) > len(grid.planned) and grid.fits(steps):
            return replace(plan, grid=grid.with_steps(steps, 1))
        return plan

    def begin(self, progress: Progress) -> None:
        simulation, entries = progress.simulation, self._entries
        if progress.search and progress.search.keeps_an_offset:
            return progress.begin()
        macro, end = simulation.macro, entries["times"][0]
        state = restored_device(entries, self._arrays, simulation)
        # Only a rotor that slips is at no angle in particular when a period begins.
        angle = macro.state.start_angle
        if (machine := simulation.problem.machine) and machine.slips(simulation.times[-1]):
            angle = float(np.radians(self._last_row["angle"]))
        macro.state = state
        macro.rewind(end)
        has_its_cells = same(entries["cells"], cell_digests(progress.cells))
        if has_its_cells:
            restore_cells(entries, self._arrays, simulation, progress.cells)
            progress.cells.rewind(end)
        elif not simulation.periodic:
            progress.warn(
                "start has other cells, so these begin with no eddy currents and no memory of "
                "earlier fields. To keep both, give the two runs the same layers, and exact cells."
            )
        progress.begin_from(replace(macro.state, start_angle=angle), with_cells=has_its_cells)
        known = {n: v for n, v in self._last_row.items() if n in simulation.columns.by_name}
        progress.rows.begin(known | {"time": 0.0} | progress.first_angle())
