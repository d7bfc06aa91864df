"""What can be said of a run only once it has ended."""

from collections.abc import Mapping

from dolfinx_hmm.adapt.estimates import HIDDEN
from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.adapt.verdict import error_entries, run_errors, too_far
from dolfinx_hmm.aliases import Json
from dolfinx_hmm.cell.accuracy import MeshError
from dolfinx_hmm.columns import CORE_LOSS, OHMIC_LOSS
from dolfinx_hmm.march.inductances import inductances
from dolfinx_hmm.march.sparks import shorted_valves
from dolfinx_hmm.march.static import no_load_voltages
from dolfinx_hmm.run.machines import demagnetized
from dolfinx_hmm.run.summary import means
from dolfinx_hmm.run.windings import thick_conductors

WEAK_FIELD = 0.02
"""In T. An excess field that acts on all of ∂t b gives far too much loss there."""


def _weak_fields(summary: Json) -> dict[str, str]:
    """A warning for each region whose loss is mostly excess loss, in a field that weak."""
    means = summary.get("means", {})
    return {
        name: f"Region '{name}' reaches only {peak:.2g} T, where its excess loss is far too high. "
        "Check the mesh's unit, the depth and the sources."
        for name, peak in summary.get("peak_b", {}).items()
        if peak < WEAK_FIELD
        and 2 * means.get(f"excess_loss_{name}", 0) > means.get(f"core_loss_{name}", 0) > 0
    }


def _inductance_entries(outcome: Outcome) -> Json:
    cells, macro = outcome.progress.cells, outcome.progress.simulation.macro
    work = cells.solves, cells.exchanges, macro.iterations
    found = inductances(outcome.progress)
    cells.solves, cells.exchanges, macro.iterations = work  # The cost model is of the steps alone.
    if found is None:
        return {}
    if found.roughness is None:
        return {"inductances": found.entries()}
    error = HIDDEN * outcome.plan.problem.comm.allreduce(float(found.roughness.sum()))
    if refinement := outcome.plan.refinement:
        error = refinement.errors.get("leakage", error)
    return {"inductances": found.entries(), "leakage_errors": {"mesh": error}}


def conclude(outcome: Outcome, cell_errors: Mapping[int, MeshError]) -> None:
    """Add to its summary, and warn. It leaves both scales in another state. Collective."""
    progress = outcome.progress
    simulation, last, summary = progress.simulation, progress.last_period, progress.log.summary
    summary |= last.bulk_peaks()
    found = means(progress) | summary
    whole_loss = sum(found["means"].get(loss.name, 0.0) for loss in (CORE_LOSS, OHMIC_LOSS))
    shares, messages = last.outside_data(whole_loss)
    if shares:
        summary["outside_data"] = shares
    # A law that knows its data has been judged by them.
    messages += [words for name, words in _weak_fields(found).items() if name not in shares]
    if last.whole:
        messages += thick_conductors(simulation, progress.rows.table(), last.weights)
    errors = run_errors(outcome, cell_errors)
    messages += demagnetized(simulation.problem, found)
    messages += shorted_valves(simulation.problem, found)
    # With a ripple, the run has only a sample of its cells.
    if simulation.settings.static_fields and not simulation.switched:
        summary |= _inductance_entries(outcome)
        if last.whole and (voltages := no_load_voltages(simulation, progress.cells)):
            summary["no_load_voltages"] = voltages
    if errors:
        summary |= error_entries(outcome, errors)
    for message in messages + too_far(outcome, errors):
        progress.warn(message)
