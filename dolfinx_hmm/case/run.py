"""Solving a case."""

from pathlib import Path
from typing import TypedDict, Unpack

from dolfinx_hmm.case.case import Case
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.solve import solve


class RunOptions(TypedDict, total=False):
    """The arguments of `solve` that a case file does not set."""

    out: str | Path | None
    resume: bool
    overwrite: bool
    checkpoint_interval: float | None
    progress: bool | None


def run_case(case: Case, **options: Unpack[RunOptions]) -> Result:
    """`solve` a case. The options are those of `solve` that a case file does not set."""
    return solve(
        case.problem,
        case.strategy,
        end=None if case.steady else case.end,
        period=case.end if case.steady else None,
        steady=case.steady,
        steps=case.steps,
        scheme=case.scheme,
        options=case.options,
        store=case.store,
        case=case.resolved,
        **options,
    )
