"""What a run found, in a few lines of text."""

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.meso.answers import LOSSES
from dolfinx_hmm.results.data import winding_rms


def _split(means: Json, suffix: str, unit: str) -> str:
    parts = [
        f"{kind.removesuffix('_loss')} {means[kind + suffix]:.4g}"
        for kind in LOSSES
        if means.get(kind + suffix)
    ]
    return f"{means['core_loss' + suffix]:.6g} {unit}" + f" ({', '.join(parts)})" * bool(parts)


def findings(summary: Json) -> list[str]:
    """From the summary of a run that has ended."""
    means, peaks = summary["means"], summary.get("peak_b", {})
    per = "/m" if summary["per_metre"] else ""
    heading = f"Means over {summary['means_over']}, in a run from rest:"
    if "steady_state" in summary:
        heading = f"Steady state, found in {summary['periods']} periods:"
    lines = [heading, f"  Core loss: {_split(means, '', 'W' + per)}"]
    for name in (region["name"] for region in summary["regions"]):
        words = []
        if f"core_loss_{name}" in means:
            words.append(_split(means, f"_{name}", "W" + per))
        if f"specific_loss_{name}" in means:
            words.append(f"{means[f'specific_loss_{name}']:.4g} W/kg")
        if words:
            words += [f"peak b {peaks[name]:.3g} T"] if name in peaks else []
            lines.append(f"    Region '{name}': {', '.join(words)}")
    if len(lines) == 2 and peaks:
        lines.append(f"  Peak b: {max(peaks.values()):.3g} T")
    for name, (current, voltage) in winding_rms(summary).items():
        line = f"  Winding '{name}': {current:.4g} A rms, {voltage:.4g} V{per} rms"
        if heat := means.get(f"ohmic_loss_{name}"):
            line += f", ohmic loss {heat:.4g} W{per}"
        lines.append(line)
    if means.get("resistor_power"):
        lines.append(f"  Resistors: {means['resistor_power']:.6g} W")
    if (reduction := summary.get("reduction")) and reduction["regions"]:
        lines.append(
            f"Reduced cells: {reduction['modes']} modes, "
            f"with an error of about {reduction['estimated_error']:.1e}"
        )
    return lines
