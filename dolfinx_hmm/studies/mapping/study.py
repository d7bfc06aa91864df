"""`efficiency_map`: from a machine and its limits to its map."""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from dolfinx_hmm import __version__
from dolfinx_hmm.adapt.mesh import Refiner
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.refinement import refined
from dolfinx_hmm.device.skew import refuse_coupled_slices, slice_angles
from dolfinx_hmm.device.terminals import Terminals, on_currents, only_supply
from dolfinx_hmm.environment import restore_signals
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.maps.goal import MapGoal
from dolfinx_hmm.maps.laps import on_unit_currents
from dolfinx_hmm.maps.nodes import FASTEST
from dolfinx_hmm.maps.points import operation
from dolfinx_hmm.march.simulation import Settings, Simulation
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import ending_together
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.results.data import FORMAT_VERSION
from dolfinx_hmm.results.files import read_json, write_json
from dolfinx_hmm.results.folder import REFINED_MESH, holds_results
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.run.output import save_mesh
from dolfinx_hmm.run.resuming.identity import identity
from dolfinx_hmm.run.run import Destination
from dolfinx_hmm.studies.mapping.bench import Bench, alone, has_fields
from dolfinx_hmm.studies.mapping.checking import coupled_checks, refine
from dolfinx_hmm.studies.mapping.columns import flux_columns, map_columns
from dolfinx_hmm.studies.mapping.pulses import pulse_losses, refuse_few_pulses
from dolfinx_hmm.studies.mapping.result import SUMMARY, EfficiencyMap, clear_map
from dolfinx_hmm.studies.mapping.summary import findings_of
from dolfinx_hmm.studies.mapping.tabling import Perform, Tabler
from dolfinx_hmm.studies.workers import Workers, fitting, side_by_side
from dolfinx_hmm.supplies.three_phase import Inverter

ELEMENT_BYTES = 2e5
"""For each element of the user's mesh, in a process that refines it and runs it at degree 2."""

MOST_PROCESSES = 25
"""A first table has no more tasks."""

MESH_CURRENT = 1j * np.exp(1j * np.pi / 6)
"""As a share of the limit: that for which the mesh is refined."""


@dataclass(frozen=True)
class _Study:
    """On one rank. `machine` is `on_unit_currents`. Its slices' `angles` are electrical ones."""

    machine: Problem
    angles: Array
    inverter: Inverter | None
    goal: MapGoal
    strategy: Strategy
    options: SolverOptions
    steady: SteadyState
    refines: bool
    where: Destination

    def _refuse_overwriting(self) -> None:
        folder, where = self.where.folder, self.where
        if folder and (holds_results(folder) or (folder / "sweep.csv").exists()):
            raise InputError(f"{folder} holds a run or a sweep. Choose another folder for the map.")
        if folder and (folder / SUMMARY).exists() and not (where.resume or where.overwrite):
            raise InputError(
                f"{folder} already holds a map. Choose another folder, continue with --resume, or "
                "replace it with --overwrite."
            )

    def _on_its_mesh(self, say: Callable[[str], None]) -> Problem:
        if not self.refines:
            return self.machine
        name, supply = only_supply(self.machine, "A map")
        supply = on_currents(supply, complex(self.goal.current_limit * MESH_CURRENT))
        loaded = self.machine.changed(circuit={**self.machine.given.circuit, name: supply})
        assert loaded.period is not None
        settings = Settings(self.strategy, loaded.period, None, "bdf2", self.options)
        with ExitStack() as owner:
            simulation = Simulation(loaded, replace(settings, steady=SteadyState()), owner)
            refinement = Refiner(simulation, {}, say).first_plan(None).refinement
        assert refinement is not None
        return refined(self.machine, refinement.mesh, refinement.degree)

    def _open(self, bench: Bench) -> Json:
        """Have the folder say whose map it is, and refuse to resume another."""
        ours = identity(bench.laps.simulation, {"the accuracy": [[self.options.accuracy]]})
        begun = {"format_version": FORMAT_VERSION, "converged": False, "status": "running"}
        begun |= {"case": self.where.case, "identity": ours.parts}
        if (folder := self.where.folder) is None:
            return begun
        goes_on = self.where.resume and (folder / SUMMARY).exists()
        stored: Json = read_json(folder / SUMMARY, FORMAT_VERSION) if goes_on else begun
        if changed := ours.differences(stored.get("identity", {})):
            raise InputError(
                f"{folder / SUMMARY} is from another machine or max_rpm: it differs in "
                f"{', '.join(changed)}. Resume with its case, or start again with --overwrite."
            )
        clear_map(folder, tasks=not goes_on)
        write_json(folder / SUMMARY, begun)
        if bench.problem.given.mesh is not self.machine.given.mesh:
            save_mesh(bench.problem, folder / REFINED_MESH)
        return begun

    def lead(self, workers: Workers) -> EfficiencyMap:
        started, where = time.perf_counter(), self.where
        self._refuse_overwriting()
        shown = sys.stderr is not None and (sys.stderr.isatty() if where.bar is None else where.bar)
        with tqdm(total=0, unit="task", disable=not shown) as bar:

            def perform(name: str, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
                bar.total += len(tasks)
                bar.set_postfix_str(name)
                results = {}
                for number, result in workers.each(tasks):
                    results[number] = result
                    bar.update()
                return [results[number] for number in range(len(tasks))]

            options = replace(self.options, threads=1) if workers.others else self.options
            machine = self._on_its_mesh(bar.set_postfix_str)
            bench = Bench(machine, self.strategy, options, self.steady, where.folder)
            if workers.others:
                bench.pack()
            with bench.owner:
                begun = self._open(bench)
                found = self._solve(bench, perform)
            found.summary.update(begun | {"converged": True, "status": "converged"})
            found.summary["processes"] = 1 + workers.others
            found.summary["seconds"] = time.perf_counter() - started
            found.summary["versions"] = {"dolfinx_hmm": __version__}
            if where.folder is not None:
                found.write(where.folder, perform)
        return found

    def _solve(self, bench: Bench, perform: Perform) -> EfficiencyMap:
        goal, regions = self.goal, bench.laps.simulation.macro.losses.regions
        tabler = Tabler(bench, goal, self.angles, perform)
        checks = None
        while True:
            plain, table = tabler.tables()
            found = operation(table, tabler.limits, goal)
            columns = partial(map_columns, bench.problem, regions, goal, table, found)
            checks = checks or coupled_checks(bench, found, columns()["efficiency"], perform)
            if not refine(tabler, plain, checks, self.options.accuracy):
                break
        pulses = None
        if self.inverter:
            pulses = pulse_losses(tabler, self.inverter, plain, found, perform)
        points = columns(pulses)
        flux_map = flux_columns(table, tabler.limits, is_skewed=table is not plain)
        limits = asdict(goal) | {"voltage": goal.voltage_limit}
        summary = {"limits": limits, "slices": len(self.angles)}
        summary |= findings_of(tabler, plain, found, checks, pulses, points, flux_map)
        return EfficiencyMap(points, flux_map, summary)


def efficiency_map(
    problem: Problem,
    strategy: Strategy | None = None,
    *,
    current_limit: float,
    max_rpm: float,
    dc_voltage: float | None = None,
    modulation: str | None = None,
    friction: float = 0.0,
    windage: float = 0.0,
    options: SolverOptions | None = None,
    steady: SteadyState | None = None,
    refine: bool = False,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    case: Json | None = None,
) -> EfficiencyMap:
    """A magnet or reluctance machine at each speed and torque that it can reach. Collective.

    Its tasks run side by side on the ranks, or else on as many cores as `options` has threads.

    Args:
        problem: A machine with one three-phase supply, which the map sets. If that is an
            `Inverter`, the loss of its pulses counts. The map turns the way that the rotor does.
        strategy: For the coupled runs that check the map.
        current_limit: A phase's peak, in A.
        max_rpm: The top speed.
        dc_voltage: Across the inverter; by default that of the problem's.
        modulation: "space_vector" or "sine", which sets the highest voltage. By default it is that
            of the problem's inverter, or else the first.
        friction: Its watts at 1000 rpm. They rise with the speed.
        windage: Likewise. They rise with its cube.
        options: As for `solve`.
        steady: How far the coupled runs seek their steady state, if less closely than usual.
        refine: Whether to refine the mesh first, at the current's limit.
        out: A folder for the tables, the pictures and the report.
        resume: Keep the tasks that the folder holds.
        overwrite: Replace its map.
        progress: Whether to show a progress bar; by default, if stderr is a terminal.
        case: Any description, for the summary.

    Raises:
        InputError: If the problem is no such machine, as with a cage.
        ConvergenceError: If a step fails.
    """
    restore_signals()
    comm, options = problem.comm, options or SolverOptions()
    goal = MapGoal(
        current_limit=current_limit,
        max_rpm=max_rpm,
        dc_voltage=dc_voltage,
        modulation=modulation,
        friction=friction,
        windage=windage,
    )
    where = Destination(None if out is None else Path(out), resume, overwrite, None, progress, case)
    sense = -1 if problem.machine and problem.machine.speed < 0 else 1
    with ending_together(comm), sole_use(where.folder, comm):
        machine = on_unit_currents(problem, "A map", sense * max_rpm / FASTEST)
        supply, terminals = only_supply(problem, "A map")[1], Terminals.of(machine)
        assert terminals and machine.machine
        inverter = supply if isinstance(supply, Inverter) else None
        if inverter:
            refuse_few_pulses(inverter, FASTEST * terminals.omega / (2 * np.pi))
        angles = slice_angles(problem) * terminals.omega / abs(machine.machine.speed)
        if angles.any():
            refuse_coupled_slices(machine)
        elements = comm.allreduce(len(machine.tags))
        cores = min(options.thread_count(1), MOST_PROCESSES)
        count = fitting(comm, cores, ELEMENT_BYTES * elements)
        if has_fields(machine):
            if comm.size > 1:
                raise InputError(
                    "A map of a machine with DOLFINx functions needs one rank. Run it with no "
                    "mpiexec."
                )
            count = 1
        study = _Study(
            alone(machine),
            angles,
            inverter,
            goal.on(supply),
            strategy or Monolithic(),
            options,
            steady or SteadyState(),
            refine,
            where,
        )
        found = side_by_side(comm, count, study.lead)
    for message in found.summary["warnings"]:
        warnings.warn(message, ModelWarning, stacklevel=2)
    return found
