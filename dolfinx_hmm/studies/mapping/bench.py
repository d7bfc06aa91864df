"""A machine in each process that works on its map, and the tasks that it does."""

import pickle
import uuid
import warnings
import zlib
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.refinement import whole_mesh
from dolfinx_hmm.device.sampling import fields_of
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.device.terminals import only_supply
from dolfinx_hmm.errors import ConvergenceError, ModelWarning
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.origin import ORIGINS
from dolfinx_hmm.maps.laps import Laps
from dolfinx_hmm.maps.nodes import FASTEST, Node, solved_node
from dolfinx_hmm.march.simulation import Settings
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.meso.options import ACCURACIES, SolverOptions
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.results.data import FORMAT_VERSION
from dolfinx_hmm.results.files import read_json, replacing, write_json
from dolfinx_hmm.run.run import Destination
from dolfinx_hmm.run.solve import solve_with
from dolfinx_hmm.supplies.three_phase import ThreePhase

TASKS = "tasks"
"""The folder that keeps what each has found."""

CHECKED_WITHIN = 2
"""Times the map's accuracy: that of its coupled runs, whose core loss it may miss by three."""

KEPT = ("format_version", "means", "terminals", "warnings", "loss_errors", "ripple_gave_way")
"""Of a coupled run's summary."""


def _on_this_rank(given: Specification, whole: TaggedMesh) -> Specification:
    mesh, tags, facet_tags, *_ = whole.distribute(MPI.COMM_SELF)
    return replace(given, mesh=mesh, tags=tags, facet_tags=facet_tags)


def has_fields(problem: Problem) -> bool:
    """Whether it has DOLFINx functions, which cannot leave their processes."""
    return any(fields_of(r, problem.sources.get(tag)) for tag, r in problem.regions.items())


def alone(problem: Problem) -> Problem:
    """A whole copy on each rank. Collective."""
    if problem.comm.size == 1:
        return problem
    given = _on_this_rank(problem.given, whole_mesh(problem))
    ORIGINS[given.mesh] = replace(problem.origin, straightened={})
    return Problem.of(given)


@lru_cache(maxsize=1)
def _unpacked(token: str, parcel: bytes) -> "Bench":
    whole, given, *others = cloudpickle.loads(parcel)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return Bench(Problem.of(_on_this_rank(given, whole)), *others)


class Bench:
    """Of a machine `on_unit_currents`, on one rank. Pickled, it is built once in each process.

    With a `folder`, no task is done twice.
    """

    def __init__(
        self,
        problem: Problem,
        strategy: Strategy,
        options: SolverOptions,
        steady: SteadyState,
        folder: Path | None,
    ) -> None:
        self.problem = problem
        self.options = options
        self.owner = ExitStack()
        self._strategy = strategy
        self._steady = steady
        self._folder = folder
        self._parcel = "", b""

    def pack(self) -> None:
        """Before it is pickled, which other threads do. A law may hold what cannot be."""
        given = replace(self.problem.given, mesh=None, tags=None, facet_tags=None)
        whole = whole_mesh(self.problem)
        parts = whole, given, self._strategy, self.options, self._steady, self._folder
        with suppress(TypeError, pickle.PicklingError):
            self._parcel = uuid.uuid4().hex, cloudpickle.dumps(parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, self._parcel

    @cached_property
    def laps(self) -> Laps:
        return Laps(self.problem, self.options, self.owner, FASTEST)

    def _file(self, name: str, suffix: str, *key: object) -> Path | None:
        if self._folder is None:
            return None
        (self._folder / TASKS).mkdir(exist_ok=True)
        return self._folder / TASKS / f"{name}_{zlib.crc32(repr(key).encode()):08x}.{suffix}"

    def node(self, current: complex, thorough: bool) -> Node:
        path = self._file("node", "npz", f"{current:.9g}", thorough)
        if path and path.exists():
            with np.load(path) as stored:
                return Node(**stored)
        with threadpool_limits(1):
            node = solved_node(self.laps, current, thorough=thorough)
        if path:
            with replacing(path) as file:
                np.savez(file, **node._asdict())
        return node

    def run(self, supply: ThreePhase, rpm: float) -> Json:
        """A part of the summary of a coupled steady state. Or else its "failure".

        `rpm` has no sign.
        """
        keys = {name: f"{v:.9g}" for name, v in vars(supply).items() if isinstance(v, float)}
        path = self._file("run", "json", keys, getattr(supply, "modulation", ""), f"{rpm:.9g}")
        if path and path.exists():
            return read_json(path, FORMAT_VERSION)
        given = self.problem.given
        assert given.motion is not None
        motion = given.motion.at(np.copysign(rpm, given.motion.rpm))
        circuit = {**given.circuit, only_supply(self.problem, "A map")[0]: supply}
        nowhere = Destination(None, False, False, None, False, None)
        accuracy = min(CHECKED_WITHIN * self.options.accuracy, ACCURACIES[1])
        steady = replace(self._steady, tolerance=max(self._steady.tolerance, accuracy / 10))
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            problem = self.problem.changed(motion=motion, circuit=circuit)
            assert problem.period is not None
            settings = Settings(
                self._strategy,
                problem.period,
                None,
                "bdf2",
                replace(self.options, accuracy=accuracy),
                Store(steps=[]),
                steady,
                ripple=True,
                static_fields=False,
            )
            try:
                summary = solve_with(problem, settings, nowhere, {}).summary
            except ConvergenceError as error:
                return {"failure": f"The coupled run at {rpm:.5g} rpm failed. {error}"}
        found = {key: summary[key] for key in KEPT if key in summary}
        if path:
            write_json(path, found)
        return found
