"""Rough runs. On the same few steps, two meshes differ about as they do on many."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from dolfinx_hmm import columns
from dolfinx_hmm.adapt.cells import adopt_first_plan
from dolfinx_hmm.adapt.estimates import NO_LOSS, Estimator
from dolfinx_hmm.adapt.reduction import Reducer
from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.cell.model import Reduction
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.refinement import whole_mesh
from dolfinx_hmm.errors import ModelWarning
from dolfinx_hmm.fem.bisection import bulges
from dolfinx_hmm.fem.meshes import TaggedMesh, element_centres
from dolfinx_hmm.march.heat import heat_density
from dolfinx_hmm.march.inductances import inductances
from dolfinx_hmm.march.march import rough_run
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.simulation import Settings, Simulation, chosen_rows
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.periodic.measures import MINOR

ROUGH = 0.16
"""The accuracy that their steps and layers are chosen for. It gives a sine 16 steps."""

NOISE = 0.01
"""Of the run's accuracy: the tolerance of their steps."""

PERIODS = 2
"""That they take. In the first, a steady state's sources rise. One with valves takes another, since
only a kick charges its capacitors."""

LEAST_TORQUE = 0.1
"""Of the field's energy, a radian. A smaller torque is measured against that."""


@dataclass(frozen=True)
class Rehearsal:
    """What a rough run has found of a mesh.

    Attributes:
        mesh: The problem's `whole_mesh`.
        values: For each kind of result: its values, and what their errors are measured against.
        rough: Each element's part in an estimate of these errors, from the field's roughness.
        chords: Likewise from its straight sides, where they stand for curves.
    """

    problem: Problem
    mesh: TaggedMesh
    unknowns: int
    values: dict[str, tuple[Array, Array]]
    rough: Array
    chords: Array

    @property
    def roughness(self) -> float:
        return float(self.rough.sum() + self.chords.sum())

    @property
    def has_mostly_chords(self) -> bool:
        return bool(self.chords.sum() > self.rough.sum())

    def differences(self, other: "Rehearsal") -> dict[str, float]:
        """The largest of each kind, as a share."""
        return {
            kind: float(np.max(np.abs(values - other.values[kind][0]) / sizes, initial=0))
            for kind, (values, sizes) in self.values.items()
            if kind in other.values
        }


def _values(progress: Progress) -> dict[str, tuple[Array, Array]]:
    simulation, last, rows = progress.simulation, progress.last_period, progress.rows.table()
    problem, network = simulation.problem, simulation.macro.device.network
    means = last.means(rows)
    energy = abs(means[columns.MAGNETIC_ENERGY.name]) + TINY

    def among_others(values: Array, least: float = TINY) -> tuple[Array, Array]:
        return values, np.maximum(np.abs(values), max(MINOR * largest(values), least))

    def rms(values: Array) -> float:
        return float(np.sqrt(last.weights @ values**2))

    # A cage's bars take turns at the slip's frequency, so only their loss is judged.
    names = [
        name for name in network.resistances if problem.in_stator(name) or not network.bars.any()
    ]
    currents = np.array([rms(rows[columns.CURRENT.of(name)]) for name in names])
    linkages, swings, turns = np.zeros((3, len(names)))
    for k, name in enumerate(names):
        regions = problem.regions_of(name).items()
        each = (sign * rows[columns.FLUX_LINKAGE.of(problem.name(tag))] for tag, sign in regions)
        linkage = np.asarray(sum(each))
        linkages[k] = rms(linkage)
        swings[k] = rms(linkage - last.weights @ linkage)
        turns[k] = sum(problem.sources[tag].turns for tag, _ in regions)
    ampere_turns = float(np.linalg.norm(turns * currents))
    is_open = ampere_turns * (linkages / turns).max(initial=0) < MINOR * energy
    core = means[columns.CORE_LOSS.name]
    whole = core + means.get(columns.OHMIC_LOSS.name, 0.0)
    least_loss = NO_LOSS * energy / simulation.times[-1]
    found = {
        "loss": among_others(np.array([whole]), least_loss),
        "core_loss": among_others(np.array([core]), max(MINOR**2 * whole, least_loss)),
        "current": among_others(turns * currents * (not is_open)),
        "flux_linkage": among_others(linkages / turns),
    }
    if problem.magnets:  # The energy is mostly theirs, and so is the linkages' mean.
        found["energy"] = among_others(np.array([energy]))
        found["inductance"] = among_others(
            swings / turns, MINOR**2 * largest(linkages / turns) + TINY
        )
    else:
        per_current = energy / (1 if is_open else ampere_turns**2)
        found["inductance"] = among_others(np.array([per_current]), 0)
    if problem.machine:
        torque = np.array([means[columns.TORQUE.name]])
        found["torque"] = among_others(torque, LEAST_TORQUE * energy)
    return found


def _parts(progress: Progress) -> tuple[Array, Array]:
    """Of this rank's elements: the errors from roughness; and their shares of energy and loss."""
    simulation, trace, last = progress.simulation, progress.trace, progress.last_period
    device, comm = simulation.macro.device, simulation.comm
    energies, lacking, _, rough = trace.by_element
    rates = trace["samples"][:, 2].sum(axis=0)
    energy = Estimator(progress).energy
    volumes = device.space.weights.sum(axis=1)
    core = last.loss_density * volumes
    heat = heat_density(device, last.loss_density, last.means(progress.rows.table())) * volumes
    all_heat = comm.allreduce(heat.sum()) + TINY
    all_core = max(comm.allreduce(core.sum()), MINOR**2 * all_heat)
    parts = lacking / energy
    if device.problem.magnets and device.problem.period and not device.problem.has_turning_magnets:
        parts += rough / (rates[-1] + TINY)  # The windings' own field is lost in the magnets'.
    for tag, rate in zip(simulation.macro.losses.tags, rates, strict=False):
        mine = device.problem.elements(tag)
        parts[mine] += comm.allreduce(core[mine].sum()) / all_core * rough[mine] / (rate + TINY)
    return parts, energies / energy + np.maximum(core / all_core, heat / all_heat)


def _findings(progress: Progress) -> Rehearsal:
    problem = progress.simulation.problem
    mesh = whole_mesh(problem)
    centres = element_centres(problem.mesh, np.arange(len(problem.tags)))
    values, (rough, shares) = _values(progress), _parts(progress)
    is_pair = len(progress.simulation.macro.device.network.resistances) == 2
    if is_pair and (pair := inductances(progress)) and pair.roughness is not None:
        values["leakage"] = np.array([pair.leakage]), np.array([pair.leakage])
        rough = rough + pair.roughness
    everyones = problem.comm.allgather((centres, rough, shares))
    centres, *found = map(np.concatenate, zip(*everyones, strict=True))
    # A machine's own mesh lacks the elements of its gap.
    rows = KDTree(mesh.points[mesh.elements].mean(axis=1)).query(centres)[1]
    rough, shares = (np.bincount(rows, each, len(mesh.elements)) for each in found)
    unknowns = progress.simulation.macro.device.constraints.count
    return Rehearsal(problem, mesh, unknowns, values, rough, shares * np.abs(bulges(mesh)))


class Rehearsals:
    """Of one run, on any mesh. Collective."""

    def __init__(self, simulation: Simulation, trained: Trained) -> None:
        self._trained = trained
        self._reductions: Mapping[int, Reduction] = {}
        settings, problem = simulation.settings, simulation.problem
        options = settings.options
        end = float(simulation.times[-1])
        rough = Settings(
            Monolithic(tolerance=NOISE * options.accuracy),
            end if settings.steady else min(end, PERIODS * (problem.period or end)),
            None,
            "bdf2",
            replace(options, accuracy=max(ROUGH, options.accuracy)),
            Store(steps=[]),
            SteadyState(max_periods=PERIODS + problem.has_valves) if settings.steady else None,
        )
        steps = settings.steps
        if steps and (problem.given.terms or steps <= chosen_rows(problem, rough.end, rough)):
            rough = replace(rough, end=end, steps=steps, scheme=settings.scheme)
        self._settings = rough

    def on(self, problem: Problem) -> Rehearsal:
        """Raises an `InputError` if it is too large, and a `ConvergenceError` if a step fails."""
        with ExitStack() as owner, warnings.catch_warnings(action="ignore", category=ModelWarning):
            simulation = Simulation(problem, self._settings, owner)
            adopt_first_plan(simulation)
            if simulation.reduced and not self._reductions:  # The same on all meshes.
                self._reductions = Reducer(simulation, self._trained).first_plan().reductions or {}
            cells = owner.enter_context(closing(simulation.start(self._reductions)))
            return replace(_findings(rough_run(simulation, cells, self._settings)), problem=problem)
