"""Checking and solving a case."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypedDict, Unpack

from dolfinx_hmm.adapt.cells import CellErrors, adopt_first_plan
from dolfinx_hmm.case.case import Case
from dolfinx_hmm.device.skew import refuse_coupled_slices
from dolfinx_hmm.maps.laps import on_unit_currents
from dolfinx_hmm.march.simulation import Settings, Simulation
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.parallel import ending_together
from dolfinx_hmm.run.before import before_switching, steady_settings
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.solve import solve


class RunOptions(TypedDict, total=False):
    """The arguments of `solve` that a case file does not set."""

    out: str | Path | None
    resume: bool
    overwrite: bool
    checkpoint_interval: float | None
    progress: bool | None
    trained: Trained | None
    start: Result | str | None


def run_case(case: Case, **options: Unpack[RunOptions]) -> Result:
    """`solve` a case. The options are those of `solve` that a case file does not set."""
    if case.before and options.get("start") is None:
        options["start"] = "steady"
    return solve(
        case.problem,
        case.strategy,
        end=None if case.steady else case.end,
        period=case.end if case.steady else None,
        steady=case.before if options.get("start") == "steady" else case.steady,
        steps=case.steps,
        scheme=case.scheme,
        options=case.options,
        store=case.store,
        case=case.resolved,
        refine=case.refine,
        **options,
    )


@contextmanager
def set_up(case: Case) -> Iterator[tuple[Simulation, CellErrors]]:
    """Refuse all that a run of the case would refuse before its first step. Collective."""
    settings = Settings(
        case.strategy,
        case.end,
        case.steps,
        case.scheme,
        case.options,
        case.store,
        case.steady,
        refine=case.refine,
        ripple=True,
    )
    with ExitStack() as owner, ending_together(case.problem.comm):
        if case.problem.machine and case.problem.machine.motion.skew:
            refuse_coupled_slices(case.problem)
        if any(
            getattr(part, "torque", None) is not None
            for part in case.problem.given.circuit.values()
        ):
            on_unit_currents(case.problem, "A supply with a torque")
        problem = case.problem
        if case.before:
            steady_settings(problem, settings, case.before)
        if case.steady:
            problem = before_switching(problem, warn=True)
        simulation = Simulation(problem, settings, owner)
        yield simulation, adopt_first_plan(simulation)
        if not simulation.reduced:  # Their size is known only after training.
            simulation.check_memory(simulation.groups)
