"""What a run found, in a few lines of text."""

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


def _watts(means: Json, regions: list[str], whole: float, unit: str) -> str:
    """A loss, with the kinds of which it is made in some regions."""
    kinds = {kind.name.removesuffix("_loss"): loss_in(means, regions, kind) for kind in LOSS_KINDS}
    parts = ", ".join(f"{name} {loss:.4g}" for name, loss in kinds.items() if loss)
    return f"{whole:.6g} {unit} ({parts})" if parts else f"{whole:.6g} {unit}"


def _region(summary: Json, name: str, unit: str) -> list[str]:
    means, peaks = summary["means"], summary.get("peak_b", {})
    if CORE_LOSS.of(name) not in means:
        return []
    words = [_watts(means, [name], means[CORE_LOSS.of(name)], unit)]
    if SPECIFIC_LOSS.of(name) in means:
        words.append(f"{means[SPECIFIC_LOSS.of(name)]:.4g} W/kg")
    if name in peaks:
        words.append(f"peak b {peaks[name]:.3g} T in 1% of it")
    lines = [f"    Region '{name}': {', '.join(words)}"]
    shares = summary.get("outside_data", {}).get(name, {})
    if shares.get("any", 0) >= 0.005:
        ways = [f"{way} {shares[key]:.0%}" for key, way in WAYS.items() if shares[key] >= 0.005]
        lines.append(
            f"      {shares['any']:.0%} of that arose outside its data ({', '.join(ways)})"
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
        lines.append(f"  Peak b: {peaks[region]:.3g} T, in 1% of '{region}'")
    return lines


def _windings(summary: Json, per: str) -> list[str]:
    means, lines = summary["means"], []
    ohmic = means.get("ohmic_loss", 0)
    eddy = loss_in(means, parts_of(summary)[WINDING_LOSS])
    if eddy or ohmic:
        parts = f" (ohmic {ohmic:.4g}, eddy {eddy:.4g})" * bool(eddy)
        lines.append(f"  Winding loss: {ohmic + eddy:.6g} W{per}{parts}")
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
            line = f"    {peak:.4g} A peak, {ripple:.4g} A peak to peak"
            if z := summary.get("impedances", {}).get(name):
                line += (
                    f"; {z['inductance']:.4g} H{per} in series with {z['resistance']:.4g} Ω{per}"
                )
            lines.append(line)
    for name, (current, bars, rings) in cage_losses(summary).items():
        line = f"  Cage '{name}': {current:.4g} A rms in a bar, {bars:.4g} W in the bars, "
        line += f"{rings:.4g} W in the rings"
        lines.append(line + (f", AC/DC resistance {ratios[name]:.4g}" if name in ratios else ""))
    return lines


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
    if summary["means"].get(CORE_LOSS.name) and round(core, 3) > 1.1 * sum(
        summary.get("loss_errors", {}).values()
    ):
        watts = f"{summary['means'][CORE_LOSS.name]:.3g} {summary['units'][CORE_LOSS.name]}"
        parts.append(f"{core:.1%} of the {watts} that are not ohmic")
    return [f"  Estimated errors: {'; '.join(parts)}"] if parts else []


def findings(summary: Json) -> list[str]:
    """From the summary of a run that has ended."""
    per = "/m" if summary["per_metre"] else ""
    heading = f"Means over {summary['means_over']}, in a run from {origin(summary)}:"
    if "steady_state" in summary:
        count = summary["periods"]
        heading = f"Steady state, found in {count} period{'s' * (count > 1)}:"
    lines = [heading, *(f"  {name}: {words}" for name, words in machine_results(summary))]
    lines += [*_iron_and_magnets(summary, per), *_windings(summary, per)]
    lines += [
        f"  {name}: {words}" for name, words in (*circuit_results(summary), *own_means(summary))
    ]
    if inductances := [f"    {name}: {words}" for name, words in inductance_results(summary)]:
        lines += ["  Incremental inductances:", *inductances]
    lines += _errors(summary)
    if peaks := run_peaks(summary):
        lines += ["Over the whole run:", *(f"  {name}: {words}" for name, words in peaks)]
    if len(passes := summary.get("refinement", {}).get("passes", ())) > 1:
        each = ", ".join(f"{p['unknowns']:,} ({p['error']:.1%})" for p in passes)
        lines.append(f"Meshes tried, by their unknowns and errors: {each}")
        degree = summary["refinement"]["degree"]
        lines.append(
            f"  The results are on that of {summary['macro_unknowns']:,}, at degree {degree}"
        )
    lines += shortcuts_in_words(summary)
    if (solver := summary.get("linear_solver", DIRECT)) != DIRECT:
        lines.append(f"Linear solver: {solver}, {summary['linear_iterations']:,} iterations")
    if (reduction := summary.get("reduction")) and reduction["regions"]:
        lines.append(
            f"Reduced cells: {reduction['modes']} modes, "
            f"with an error of about {reduction['estimated_error']:.1e}"
        )
    return lines
