"""What a run found, in a few lines of text."""

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import CURRENT
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.macro.solver_choice import DIRECT
from dolfinx_hmm.meso.answers import LOSSES
from dolfinx_hmm.results.data import winding_rms
from dolfinx_hmm.results.machines import cage_losses, machine_results, origin
from dolfinx_hmm.run.excursions import WAYS


def _split(means: Json, suffix: str, unit: str) -> str:
    parts = [
        f"{kind.removesuffix('_loss')} {means[kind + suffix]:.4g}"
        for kind in LOSSES
        if means.get(kind + suffix)
    ]
    return f"{means['core_loss' + suffix]:.6g} {unit}" + f" ({', '.join(parts)})" * bool(parts)


def _core(summary: Json, per: str) -> list[str]:
    """The column `core_loss` has the eddy loss in the windings' cells too."""
    means, peaks, lines = summary["means"], summary.get("peak_b", {}), []
    cores = [region["name"] for region in summary["regions"] if not region["winding"]]
    for name in cores:
        if f"core_loss_{name}" in means:
            words = [_split(means, f"_{name}", "W" + per)]
            if f"specific_loss_{name}" in means:
                words.append(f"{means[f'specific_loss_{name}']:.4g} W/kg")
            words += [f"peak b {peaks[name]:.3g} T"] if name in peaks else []
            lines.append(f"    Region '{name}': {', '.join(words)}")
        if (shares := summary.get("outside_data", {}).get(name, {})).get("any", 0) >= 0.005:
            ways = [f"{way} {shares[key]:.0%}" for key, way in WAYS.items() if shares[key] >= 0.005]
            lines.append(
                f"      {shares['any']:.0%} of that arose outside its data ({', '.join(ways)})"
            )
    if not lines and peaks:
        lines.append(f"  Peak b: {max(peaks.values()):.3g} T")
    if _in_windings(summary):
        kinds = ("core_loss", *LOSSES)
        means = {kind: sum(means.get(f"{kind}_{name}", 0) for name in cores) for kind in kinds}
    return [f"  Core loss: {_split(means, '', 'W' + per)}", *lines]


def _in_windings(summary: Json) -> float:
    names = (region["name"] for region in summary["regions"] if region["winding"])
    return float(sum(summary["means"].get(f"core_loss_{name}", 0) for name in names))


def _windings(summary: Json, per: str) -> list[str]:
    means, lines = summary["means"], []
    ohmic, eddy = means.get("ohmic_loss", 0), _in_windings(summary)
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
    return [f"  Estimated errors: {'; '.join(parts)}"] if parts else []


def findings(summary: Json) -> list[str]:
    """From the summary of a run that has ended."""
    per = "/m" if summary["per_metre"] else ""
    heading = f"Means over {summary['means_over']}, in a run from {origin(summary)}:"
    if "steady_state" in summary:
        heading = f"Steady state, found in {summary['periods']} periods:"
    lines = [heading, *(f"  {name}: {words}" for name, words in machine_results(summary))]
    lines += [*_core(summary, per), *_windings(summary, per)]
    if resistors := summary["means"].get("resistor_power"):
        lines.append(f"  Resistors: {resistors:.6g} W")
    lines += _errors(summary)
    if (solver := summary.get("linear_solver", DIRECT)) != DIRECT:
        lines.append(f"Linear solver: {solver}, {summary['linear_iterations']:,} iterations")
    if (reduction := summary.get("reduction")) and reduction["regions"]:
        lines.append(
            f"Reduced cells: {reduction['modes']} modes, "
            f"with an error of about {reduction['estimated_error']:.1e}"
        )
    return lines


def describe_fit(name: str, fit: SteelFit) -> list[str]:
    """Its errors, at the points that it used and at the others."""
    lines = []
    for words, chosen in (
        ("fitted", fit.points["fitted"] > 0),
        ("other", fit.points["fitted"] == 0),
    ):
        if len(errors := fit.errors[chosen]):
            lines.append(
                f"{fit.law.kind.title()} '{name}', {len(errors)} {words} points: "
                f"{np.sqrt(np.mean(errors**2)):.1%} rms, {np.abs(errors).max():.1%} at worst"
            )
    if fit.built is not None:
        for f, b, factor, measured, modelled in zip(
            *(
                fit.built[n]
                for n in ("frequency", "b", "build_factor", "measured_loss", "modelled_loss")
            ),
            strict=True,
        ):
            lines.append(
                f"  A build factor of {factor:.2f} at {b:.3g} T and {f:g} Hz, which the corrected "
                f"steel meets within {abs(modelled / measured - 1):.1%}"
            )
    return lines
