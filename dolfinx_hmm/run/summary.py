"""What `summary.json` says of a run."""

import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from time import perf_counter

from dolfinx_hmm import __version__
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import CIRCUIT_ENERGY, MAGNETIC_ENERGY
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.device.description import describe_cell
from dolfinx_hmm.device.wires import derived_wire
from dolfinx_hmm.geometry.sheets import is_sheet, layers_of
from dolfinx_hmm.march.balance import efficiency, terminal_power
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.results.data import FORMAT_VERSION
from dolfinx_hmm.run.machines import describe_motion, opposing_fields
from dolfinx_hmm.run.terminals import at_terminals
from dolfinx_hmm.run.windings import impedances, resistance_ratios
from dolfinx_hmm.supplies.elements import Bar, Capacitor, Resistor

_LIBRARIES = ("dolfinx", "basix", "ufl", "petsc4py", "mpi4py", "numpy", "scipy", "numba")


class Stopwatch:
    """The seconds of a run.

    Attributes:
        earlier: Those before it was resumed.
        writing: Those since then that went into its output.
    """

    def __init__(self) -> None:
        self._started, self.earlier, self.writing = perf_counter(), 0.0, 0.0
        self._parts = {"reduction": 0.0, "refinement": 0.0}

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """For reduced cells, for choosing the mesh, or for the run on a fundamental."""
        started = perf_counter()
        yield
        self._parts[name] = self._parts.get(name, 0.0) + perf_counter() - started

    @property
    def total(self) -> float:
        return self.earlier + perf_counter() - self._started

    def timings(self, cells: CellExchange) -> dict[str, float]:
        stepping = perf_counter() - self._started - self.writing - sum(self._parts.values())
        return {
            "total": self.total,
            "stepping": stepping,
            "cells": cells.seconds - cells.frozen_seconds,
            "frozen_law": cells.frozen_seconds,
            "exchange": cells.exchange_seconds,
            "macro": stepping - cells.seconds - cells.exchange_seconds,
            "output": self.writing,
            **self._parts,
        }


def _counts(simulation: Simulation, cells: CellExchange) -> Json:
    """How large the run is, and how much work it has done."""
    return {
        "formulation": simulation.problem.formulation.name,
        "per_metre": simulation.problem.per_metre,
        "gauss_points": simulation.macro.points.total,
        "macro_unknowns": simulation.macro.device.constraints.count,
        "cell_solves": cells.solves,
        "macro_iterations": simulation.macro.iterations,
        "macro_factorizations": simulation.macro.factor_work.factorizations,
        "linear_solver": simulation.macro.linear_solver,
        "linear_iterations": simulation.macro.factor_work.iterations,
        "exchanges": cells.exchanges,
        "bytes_sent": cells.route.bytes_sent,
        "ranks": simulation.comm.size,
        "threads": simulation.threads,
    }


def _refinement(simulation: Simulation) -> Json:
    if (refinement := simulation.plan.refinement) is None:
        return {}
    found = {"passes": refinement.passes, "degree": refinement.degree}
    return {"refinement": found | {"errors": refinement.errors, "hindrance": refinement.hindrance}}


def _description(simulation: Simulation, cells: CellExchange) -> Json:
    """What stays as it is during a run: its columns, windings, regions and cells."""
    problem = simulation.problem
    network = simulation.macro.device.network
    windings: Json = {name: {"resistance": ohms} for name, ohms in network.resistances.items()}
    for name, winding in windings.items():
        if isinstance(bar := problem.circuit.get(name), Bar):
            winding["cage"] = bar.cage
        if name in network.wires:
            winding["wires"] = network.wires[name]
        if wire := next(
            filter(None, (derived_wire(problem.regions[t]) for t in problem.regions_of(name))), None
        ):
            winding["wire"] = wire
    return {
        "resistors": [name for name, part in problem.circuit.items() if isinstance(part, Resistor)],
        "capacitors": [n for n, part in problem.circuit.items() if isinstance(part, Capacitor)],
        "scheme": str(simulation.scheme),
        "windings": windings,
        "units": {
            name: quantity.unit_in(per_metre=problem.per_metre)
            for name, quantity in simulation.columns.quantities.items()
        },
        "regions": [
            {"tag": tag, "name": problem.name(tag), "winding": tag in problem.sources}
            | {"magnetic": region.soft or tag in problem.magnets}
            for tag, region in problem.regions.items()
        ],
        "outputs": simulation.columns.own,
        "copies": problem.copies,
        **_refinement(simulation),
        **describe_motion(problem),
        "cells": [
            {
                "region": group.tag,
                "solver": group.backend.name,
                "unknowns": group.backend.model.size,
                "orientation": problem.regions[group.tag].orientation.tolist(),
                "orientation_varies": problem.regions[group.tag].orientation_field is not None,
                "period": group.backend.model.period.tolist(),
                "description": describe_cell(problem, group.tag),
            }
            | ({"layers": layers_of(cell)} if is_sheet(cell := problem.cells[group.tag]) else {})
            for group in cells.groups
        ],
    }


def _versions() -> dict[str, str]:
    libraries = {name: sys.modules[name].__version__ for name in _LIBRARIES}
    return {"dolfinx_hmm": __version__, "python": platform.python_version()} | libraries


def means(progress: Progress) -> Json:
    """Only a run that has ended has them."""
    found: Json = {}
    simulation, search = progress.simulation, progress.search
    if search:
        periods = [asdict(verdict) for verdict in search.course.verdicts]
        found = {"periods": search.number, "steady_state": periods}
        found["may_depend_on_start"] = search.may_have_several
    if not progress.finished:
        return found
    if not search and (period := simulation.problem.period):
        found["periods"] = round(float(simulation.times[-1] / period), 9)
    rows, last = progress.rows.table(), progress.last_period
    if last.whole and (each := impedances(simulation, rows, last.weights)):
        found["impedances"] = each
    found |= last.summary(rows)
    if ratios := resistance_ratios(simulation, found["means"], found.get("rms", {})):
        found["resistance_ratios"] = ratios
    if simulation.problem.magnets:
        peaks = found["peak"] if simulation.periodic else found["run_peak"]
        found["opposing_fields"] = opposing_fields(simulation.problem, peaks)
    if last.whole and simulation.problem.machine:
        if terminals := at_terminals(simulation, rows, last.weights):
            found["terminals"] = terminals
        found |= efficiency(
            simulation.macro.device,
            found["means"],
            last.rms,
            terminal_power(last.means(rows)),
            sum(last.growth(rows, kind.name) for kind in (MAGNETIC_ENERGY, CIRCUIT_ENERGY)),
        )
    return found


def summary(progress: Progress, watch: Stopwatch, status: str, message: str) -> Json:
    """It does not communicate, since rank 0 may have to write it alone."""
    simulation, cells = progress.simulation, progress.cells
    return {
        "format_version": FORMAT_VERSION,
        "converged": status == "converged",
        "status": status,
        "message": message,
        "steps_done": progress.rows.done,
        "time_steps": len(simulation.grid.steps) - 1,
        **_counts(simulation, cells),
        **means(progress),
        **progress.log.summary,
        "timings": watch.timings(cells) | {"factors": simulation.macro.factor_work.seconds},
        **_description(simulation, cells),
        "fields": progress.fields.index,
        "versions": _versions(),
    }
