"""A run on the least current that gives a torque."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import CORE_LOSS, TORQUE
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.terminals import lead_of, on_currents, only_supply
from dolfinx_hmm.errors import ConvergenceError, ModelWarning
from dolfinx_hmm.maps.torque import found_current
from dolfinx_hmm.march.simulation import Settings
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.data import FORMAT_VERSION, SUMMARY
from dolfinx_hmm.results.files import read_json
from dolfinx_hmm.results.folder import inner_folders, refuse_overwriting
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.run.run import Destination

ENTRY = "asked_torque"

MISS = 0.2
"""Of the accuracy: by so much the torque may differ from the one that was asked for."""

LEAST_DRAGS = 10
"""A smaller torque is judged against so many times the drag of the loss, whose error it has."""

MOST_RUNS = 5


def _stored(folder: Path, torque: float) -> Json | None:
    """The entry of the run that is to be resumed."""
    paths = (each / SUMMARY for each in (*inner_folders(folder), folder))
    entries = (read_json(path, FORMAT_VERSION).get(ENTRY) for path in paths if path.exists())
    return next((entry for entry in entries if entry and entry["torque"] == torque), None)


def solve_for_torque(
    problem: Problem,
    torque: float,
    settings: Settings,
    where: Destination,
    solve: Callable[[Problem, Destination, Result | None], Result],
    start: Result | None,
) -> Result:
    """A steady state that misses it, as on a mesh that it has refined, is solved again."""
    name, supply = only_supply(problem, "A supply with a torque")
    entry, folder = None, where.folder
    if folder and where.resume:
        entry = on_root(problem.comm, lambda: _stored(folder, torque))
    elif folder and not where.overwrite:
        on_root(problem.comm, lambda: refuse_overwriting(folder))
    current = found_current(problem, torque, settings.options) if entry is None else 0j
    current += complex(entry["i_d"], entry["i_q"]) if entry else 0

    for _ in range(MOST_RUNS):
        entry = {"torque": torque, "i_d": current.real, "i_q": current.imag}
        entry |= {"current": abs(current), "lead": lead_of(current)}
        fed = problem.changed(circuit={**problem.given.circuit, name: on_currents(supply, current)})
        with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as caught:
            result = solve(fed, replace(where, entries={ENTRY: entry}), start)
        means = result.summary["means"]
        assert problem.machine is not None
        drag = means[CORE_LOSS.name] / problem.machine.speed
        allowed = MISS * settings.options.accuracy * max(abs(torque), LEAST_DRAGS * abs(drag))
        if not settings.steady or abs(means[TORQUE.name] - torque) <= allowed or not current:
            for one in caught:  # Those of the last run alone.
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
            return result
        # The magnets' torque rises with the current, and that of reluctance with its square.
        power = 1 if problem.magnets else 2
        current *= abs((torque + drag) / (means[TORQUE.name] + drag)) ** (1 / power)
        where, start = replace(where, resume=False, overwrite=True), result
    raise ConvergenceError(
        f"The torque is {means[TORQUE.name]:.5g} after {MOST_RUNS} runs, and {torque:g} was asked "
        "for. Give current and lead."
    )
