"""What a run found, in a few lines of text."""

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.meso.answers import LOSSES

WEAK_FIELD = 0.02
"""In T: a tenth of where a steel's fit begins. Its excess loss is far too high there."""


def _split(means: Json, suffix: str, unit: str) -> str:
    parts = [
        f"{kind.removesuffix('_loss')} {means[kind + suffix]:.4g}"
        for kind in LOSSES
        if means.get(kind + suffix)
    ]
    return f"{means['core_loss' + suffix]:.6g} {unit}" + f" ({', '.join(parts)})" * bool(parts)


def winding_rms(summary: Json) -> dict[str, tuple[float, float]]:
    """Each winding's current and voltage."""
    rms = summary.get("rms", {})
    return {
        name: (
            rms[f"current_{name}"],
            rms.get(f"terminal_voltage_{name}", rms.get(f"voltage_{name}")),
        )
        for name in (summary["windings"] if rms else ())
    }


def weak_fields(summary: Json) -> list[str]:
    """A warning for each region whose loss is mostly excess loss, in a field that weak."""
    means = summary.get("means", {})
    return [
        f"Region '{name}' reaches only {peak:.2g} T, where its excess loss is far too high. Check "
        "the mesh's unit, the depth and the sources."
        for name, peak in summary.get("peak_b", {}).items()
        if peak < WEAK_FIELD
        and 2 * means.get(f"excess_loss_{name}", 0) > means.get(f"core_loss_{name}", 0) > 0
    ]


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
