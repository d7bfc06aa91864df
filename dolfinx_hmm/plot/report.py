"""One HTML page that holds a whole run."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import IRON_LOSS, LOSS_PARTS
from dolfinx_hmm.meso.answers import LOSSES
from dolfinx_hmm.plot.pages import figures, inputs_table, table, warnings_section, write_page
from dolfinx_hmm.results.data import ResultData, own_means, winding_rms
from dolfinx_hmm.results.losses import loss_parts, loss_words, parts_of
from dolfinx_hmm.results.machines import cage_losses, machine_results, origin, run_peaks
from dolfinx_hmm.results.windings import circuit_results, inductance_results


def _results(summary: Json) -> Iterator[str]:
    means, per = summary["means"], "/m" * summary["per_metre"]
    state = (
        "in the steady state"
        if "steady_state" in summary
        else f"over {summary['means_over']}, from {origin(summary)}"
    )
    losses = loss_parts(means, parts_of(summary))
    shown = [part for part in LOSS_PARTS if losses[part.name] or part is IRON_LOSS]
    titles = (f"{loss_words(p).capitalize()}: {losses[p.name]:.4g} W{per}" for p in shown)
    yield f"<h1>{'<br>'.join(titles)}</h1><p>The mean {state}.</p>"
    if peaks := run_peaks(summary):
        yield table(["over the whole run", ""], peaks)
    if machine := machine_results(summary):
        yield table(["of the machine" if "motion" in summary else "of the magnets", ""], machine)
        yield "<h2>Loss by region</h2>"
    kinds, rows = ("core_loss", *LOSSES, "specific_loss"), []
    for name in (region["name"] for region in summary["regions"]):
        if f"core_loss_{name}" in means:
            rows.append(
                [
                    name,
                    *(means.get(f"{kind}_{name}") for kind in kinds),
                    summary.get("peak_b", {}).get(name),
                ]
            )
    watts = [f"{name.removesuffix('_loss')} (W{per})" for name in ("loss", *LOSSES)]
    rows.append(["all, without ohmic loss", *map(means.get, kinds), None])
    yield table(["region", *watts, "W/kg", "peak b in 1% of it (T)"], rows)
    if windings := winding_rms(summary):
        yield "<h2>Windings</h2>"
        header = ["winding", "current (A rms)", f"voltage (V{per} rms)", f"ohmic loss (W{per})"]
        ratios = summary.get("resistance_ratios", {})
        rows = [
            [n, *rms, means.get(f"ohmic_loss_{n}"), ratios.get(n)]
            for n, rms in windings.items()
            if "cage" not in summary["windings"][n]
        ]
        rows += [
            [n, current, None, bars + rings, ratios.get(n)]
            for n, (current, bars, rings) in cage_losses(summary).items()
        ]
        yield table([*header, "AC/DC resistance" * bool(ratios)], rows)
    if circuit := list(circuit_results(summary)):
        yield "<h2>Circuit</h2>"
        yield table(["", "mean power, currents and voltages"], circuit)
    if inductances := list(inductance_results(summary)):
        yield "<h2>Incremental inductances</h2>"
        yield table(["", "with each winding in turn"], inductances)
    if own := own_means(summary):
        yield "<h2>Terms and outputs</h2>"
        yield table(["", "mean"], own)


def _errors(result: ResultData) -> Iterator[tuple[str, object]]:
    summary, supplied = result.summary, result.input_power
    for name, key in (("loss", "loss_errors"), ("currents", "current_errors")):
        yield from ((f"the {name}, from the {c}", e) for c, e in summary.get(key, {}).items() if e)
    for kind in ("torque", "flux_linkage", "inductance", "leakage"):
        if error := summary.get(f"{kind}_errors", {}).get("mesh"):
            yield f"the {kind.replace('_', ' ')}, from the mesh", error
    if supplied.any():
        others = (result.quantities.get(name, 0) for name in ("mechanical_power", "term_power"))
        taken = result.eddy_loss + result.magnetic_power + sum(others)
        defect = abs(taken - supplied).max() / max(
            abs(supplied).max(), abs(result.magnetic_power).max()
        )
        yield "the power balance", float(defect)
    if error := summary.get("shortcuts", {}).get("ripple_error"):
        yield "the currents' ripple, where it is largest", error
    if periods := summary.get("steady_state"):
        yield (
            f"the distance from the steady state, after {len(periods)} periods",
            periods[-1]["error"],
        )
    for name, region in summary.get("reduction", {}).get("regions", {}).items():
        yield (
            f"the reduced cells of '{name}', with {region['modes']} modes",
            region.get("estimated_error"),
        )


def _sections(result: ResultData, pictures: list[Path]) -> Iterator[str]:
    summary = result.summary
    if not result.converged:
        yield "<h1>Not converged</h1>"
        yield f'<p class="alert">{escape(summary["message"] or summary["status"])}</p>'
    elif "means" in summary:
        yield from _results(summary)
    yield from warnings_section(summary)
    yield "<h2>Error estimates</h2>"
    yield table(["of", "relative"], _errors(result))
    yield "<p><code>dolfinx-hmm verify</code> estimates those of the steps and the meshes.</p>"
    yield "<h2>Waveforms and fields</h2>"
    yield from figures(pictures)
    yield "<h2>Inputs</h2>"
    yield from (
        f"<p>{escape(cell['description'])}</p>"
        for cell in summary["cells"]
        if "description" in cell
    )
    yield inputs_table(summary, ("formulation", "macro_unknowns", "gauss_points", "steps_done"))


def write_report(result: ResultData, pictures: list[Path], path: Path) -> Path:
    write_page(_sections(result, pictures), path)
    return path
