"""One HTML page that holds a whole run, with no script and no other file."""

import base64
import json
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import IRON_LOSS, LOSS_PARTS
from dolfinx_hmm.meso.answers import LOSSES
from dolfinx_hmm.results.data import ResultData, own_means, winding_rms
from dolfinx_hmm.results.files import replacing
from dolfinx_hmm.results.losses import loss_parts, loss_words, parts_of
from dolfinx_hmm.results.machines import cage_losses, machine_results, origin, run_peaks

_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>dolfinx-hmm report</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: left }
td { overflow-wrap: anywhere; font-variant-numeric: tabular-nums }
figure { display: inline-block; margin: .5rem; vertical-align: top }
img { max-width: 100%; max-height: 46rem }
.alert { background: #fff0e0; border-left: 4px solid #c50; padding: .5rem 1rem }
</style>
"""
LONGEST_VALUE = 300
"""The characters of an input that are shown."""


def _cell(value: object) -> str:
    return escape(
        "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    lines += ["".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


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
        yield _table(["over the whole run", ""], peaks)
    if machine := machine_results(summary):
        yield _table(["of the machine" if "motion" in summary else "of the magnets", ""], machine)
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
    yield _table(["region", *watts, "W/kg", "peak b in 1% of it (T)"], rows)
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
        yield _table([*header, "AC/DC resistance" * bool(ratios)], rows)
    if own := own_means(summary):
        yield "<h2>Terms and outputs</h2>"
        yield _table(["", "mean"], own)


def _errors(result: ResultData) -> Iterator[tuple[str, object]]:
    summary, supplied = result.summary, result.input_power
    for name, key in (("loss", "loss_errors"), ("currents", "current_errors")):
        yield from ((f"the {name}, from the {c}", e) for c, e in summary.get(key, {}).items() if e)
    for kind in ("torque", "flux_linkage", "inductance"):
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


def _inputs(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _inputs(inner, f"{key}.{name}" if key else str(name))
    elif value is not None:
        text = json.dumps(value, ensure_ascii=False, default=str)
        yield key, text[:LONGEST_VALUE] + "…" * (len(text) > LONGEST_VALUE)


def _sections(result: ResultData, pictures: list[Path]) -> Iterator[str]:
    summary = result.summary
    if not result.converged:
        yield "<h1>Not converged</h1>"
        yield f'<p class="alert">{escape(summary["message"] or summary["status"])}</p>'
    elif "means" in summary:
        yield from _results(summary)
    yield "<h2>Warnings</h2>"
    yield from [f'<p class="alert">{escape(w)}</p>' for w in summary.get("warnings", ())] or [
        "<p>None.</p>"
    ]
    yield "<h2>Error estimates</h2>"
    yield _table(["of", "relative"], _errors(result))
    yield "<p><code>dolfinx-hmm verify</code> estimates those of the steps and the meshes.</p>"
    yield "<h2>Waveforms and fields</h2>"
    for path in pictures:
        data = base64.b64encode(path.read_bytes()).decode()
        source = f"data:image/{path.suffix[1:]};base64,{data}"
        yield f'<figure><img alt="{escape(path.stem)}" src="{source}"></figure>'
    yield "<h2>Inputs</h2>"
    yield from (
        f"<p>{escape(cell['description'])}</p>"
        for cell in summary["cells"]
        if "description" in cell
    )
    sizes = {
        key: summary.get(key)
        for key in ("formulation", "macro_unknowns", "gauss_points", "steps_done")
    }
    yield _table(
        ["key", "value"],
        [*_inputs(summary.get("case")), *_inputs(sizes), *_inputs(summary["versions"], "versions")],
    )


def write_report(result: ResultData, pictures: list[Path], path: Path) -> Path:
    with replacing(path) as file:
        file.write(
            (_HEAD + "\n".join(_sections(result, pictures)) + "\n</html>\n").encode(
                errors="replace"
            )
        )
    return path
