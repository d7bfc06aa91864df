"""What a run found, in a few lines of text."""

from collections.abc import Iterable

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import (
    CORE_LOSS,
    CURRENT,
    IRON_LOSS,
    LOSS_KINDS,
    MAGNET_LOSS,
    SPECIFIC_LOSS,
    WINDING_LOSS,
)
from dolfinx_hmm.macro.solver_choice import DIRECT
from dolfinx_hmm.march.excursions import WAYS
from dolfinx_hmm.results.data import own_means, shortcuts_in_words, winding_rms
from dolfinx_hmm.results.losses import loss_in, loss_parts, loss_words, parts_of
from dolfinx_hmm.results.machines import cage_losses, machine_results, origin, run_peaks
from dolfinx_hmm.results.windings import circuit_results, inductance_results


def _named(results: Iterable[tuple[str, str]], depth: int = 1) -> list[str]:
    return [f"{'  ' * depth}{name}: {words}" for name, words in results]


def _watts(means: Json, regions: list[str], whole: float, unit: str) -> str:
    """A loss, with the kinds of which it is made in some regions."""
    kinds = {kind.name.removesuffix("_loss"): loss_in(means, regions, kind) for kind in LOSS_KINDS}
    parts = ", ".join(f"{name} {loss:.4g}" for name, loss in kinds.items() if loss)
    return f"{whole:.4g} {unit} ({parts})" if parts else f"{whole:.4g} {unit}"


def _region(summary: Json, name: str, unit: str) -> list[str]:
    means, peaks = summary["means"], summary.get("peak_b", {})
    if CORE_LOSS.of(name) not in means:
        return []
    words = [_watts(means, [name], means[CORE_LOSS.of(name)], unit)]
    if SPECIFIC_LOSS.of(name) in means:
        words.append(f"{means[SPECIFIC_LOSS.of(name)]:.4g} W/kg")
    if name in peaks:
        words.append(f"peak b {peaks[name]:.3g} T")
    lines = [f"    Region '{name}': {', '.join(words)}"]
    shares = summary.get("outside_data", {}).get(name, {})
    if shares.get("any", 0) >= 0.005:
        ways = [f"{shares[k]:.0%} by its {way}" for k, way in WAYS.items() if shares[k] >= 0.005]
        lines.append(
            f"      {shares['any']:.0%} of that loss is extrapolated, where the field leaves the "
            f"material's loss table: {', '.join(ways)}"
        )
    return lines


def _iron_and_magnets(summary: Json, per: str) -> list[str]:
    means, parts, lines = summary["means"], parts_of(summary), []
    losses = loss_parts(means, parts)
    for part in (IRON_LOSS, MAGNET_LOSS):
        each = [line for name in parts[part] for line in _region(summary, name, "W" + per)]
        if each or part is IRON_LOSS:
            watts = _watts(means, parts[part], losses[part.name], "W" + per)
            lines += [f"  {loss_words(part).capitalize()}: {watts}", *each]
    if len(lines) == 1 and (peaks := summary.get("peak_b")):
        region = max(peaks, key=peaks.get)
        lines.append(f"  Peak b: {peaks[region]:.3g} T, in '{region}'")
    return lines


def _windings(summary: Json, per: str) -> list[str]:
    means, lines = summary["means"], []
    ohmic = means.get("ohmic_loss", 0)
    eddy = loss_in(means, parts_of(summary)[WINDING_LOSS])
    if eddy or ohmic:
        parts = f" (ohmic {ohmic:.4g}, eddy {eddy:.4g})" * bool(eddy)
        lines.append(f"  Winding loss: {ohmic + eddy:.4g} W{per}{parts}")
    ratios = summary.get("resistance_ratios", {})
    for name, (current, voltage) in winding_rms(summary).items():
        if "cage" in summary["windings"][name]:
            continue
        line = f"  Winding '{name}': {current:.4g} A rms, {voltage:.4g} V{per} rms"
        if heat := means.get(f"ohmic_loss_{name}"):
            line += f", ohmic loss {heat:.4g} W{per}"
        if "wire" not in summary["windings"][name] and (
            wires := summary["windings"][name].get("wires")
        ):
            line += f", {wires:.3g} wires in a turn"
        lines.append(line + (f", AC/DC resistance {ratios[name]:.4g}" if name in ratios else ""))
        if "ripple" in summary:
            peak, ripple = (summary[key][CURRENT.of(name)] for key in ("peak", "ripple"))
            lines.append(f"    Current: {peak:.4g} A peak, {ripple:.4g} A peak to peak")
        if z := summary.get("impedances", {}).get(name):
            henries, ohms = f"{z['inductance']:.4g} H{per}", f"{z['resistance']:.4g} Ω{per}"
            lines.append(f"    Impedance: {henries} in series with {ohms}")
    for name, (current, bars, rings) in cage_losses(summary).items():
        line = f"  Cage '{name}': {current:.4g} A rms in a bar, {bars:.4g} W in the bars, "
        line += f"{rings:.4g} W in the rings"
        lines.append(line + (f", AC/DC resistance {ratios[name]:.4g}" if name in ratios else ""))
    return lines


def _whole_loss(summary: Json, per: str) -> list[str]:
    whole = sum(loss_parts(summary["means"], parts_of(summary)).values())
    error = sum(summary.get("loss_errors", {}).values())
    within = f", with an estimated error of {error:.1%}" if error else ""
    return [f"  Whole loss: {whole:.4g} W{per}{within}"]


def _errors(summary: Json) -> list[str]:
    parts = []
    for name, key in (("loss", "loss_errors"), ("currents", "current_errors")):
        if whole := sum(summary.get(key, {}).values()):
            causes = ", ".join(f"{cause} {error:.1%}" for cause, error in summary[key].items())
            parts.append(f"{name} {whole:.1%} ({causes})")
    for name in ("torque", "inductance", "leakage"):
        if error := summary.get(f"{name}_errors", {}).get("mesh"):
            parts.append(f"{name} {error:.1%} (mesh)")
    core = sum(summary.get("core_loss_errors", {}).values())
    is_larger = round(core, 3) > 1.1 * sum(summary.get("loss_errors", {}).values())
    if summary["means"].get(CORE_LOSS.name) and is_larger:
        parts.append(f"the loss without its ohmic part {core:.1%}")
    return [f"  Estimated errors: {'; '.join(parts)}"] if parts else []


def findings(summary: Json) -> list[str]:
    """The results of a run that has ended, the most wanted first."""
    per = "/m" if summary["per_metre"] else ""
    heading = f"Means over {summary['means_over']}, in a run from {origin(summary)}:"
    if "steady_state" in summary:
        count = summary["periods"]
        heading = f"Steady state, found in {count} period{'s' * (count > 1)}:"
    lines = [heading, *_named(machine_results(summary)), *_whole_loss(summary, per)]
    lines += [*_iron_and_magnets(summary, per), *_windings(summary, per)]
    lines += [*_named(circuit_results(summary)), *_named(own_means(summary))]
    if inductances := _named(inductance_results(summary), depth=2):
        lines += ["  Incremental inductances, of each winding with each in turn:", *inductances]
    lines += _errors(summary)
    if peaks := _named(run_peaks(summary)):
        lines += ["Over the whole run:", *peaks]
    return lines


def how_solved(summary: Json) -> list[str]:
    """What the run has chosen."""
    lines = []
    if len(passes := summary.get("refinement", {}).get("passes", ())) > 1:
        lines.append(
            f"Of {len(passes)} meshes that were tried, it took the one with "
            f"{summary['macro_unknowns']:,} unknowns, at degree {summary['refinement']['degree']}. "
            f"The first had an error of about {passes[0]['error']:.1%}."
        )
    lines += shortcuts_in_words(summary)
    if (solver := summary.get("linear_solver", DIRECT)) != DIRECT:
        lines.append(f"The iterative solver {solver} took {summary['linear_iterations']:,} cycles.")
    if (reduction := summary.get("reduction")) and reduction["regions"]:
        lines.append(
            f"The cells were reduced to {reduction['modes']} unknowns each, which adds an error of "
            f"about {reduction['estimated_error']:.2%}."
        )
    return [
        f"Converged: {summary['time_steps']:,} steps{' a period' * ('steady_state' in summary)}, "
        f"with {summary['gauss_points']:,} cells, in {summary['timings']['total']:.1f} s.",
        *(f"  {line}" for line in lines),
    ]
