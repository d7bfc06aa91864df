"""A machine's results, from a summary."""

import math

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import CORE_LOSS, CURRENT, MECHANICAL_POWER, OHMIC_LOSS, TORQUE


def origin(summary: Json) -> str:
    """What a run starts from."""
    return "the static field" if "opposing_fields" in summary else "rest"


def machine_results(summary: Json) -> list[tuple[str, str]]:
    """Each with its name, in words."""
    means, per, found = summary["means"], "/m" * summary["per_metre"], []
    if "motion" in summary:
        torque, ripple = means[TORQUE.name], summary["ripple"][TORQUE.name]
        share = f" ({ripple / abs(torque):.1%})" if ripple < abs(torque) else ""
        shaft = f"{means[MECHANICAL_POWER.name]:.5g} W{per} at {summary['motion']['rpm']:g} rpm"
        found += [
            ("Torque", f"{torque:.5g} N·m{per}"),
            ("Torque ripple", f"{ripple:.3g} N·m{per} peak to peak{share}"),
            ("Mechanical power", shaft),
        ]
    if "efficiency" in summary:
        role = "motor" if means[MECHANICAL_POWER.name] > 0 else "generator"
        found.append(("Efficiency", f"{summary['efficiency']:.2%} as a {role}, with no friction"))
    if voltages := summary.get("no_load_voltages"):
        each = ", ".join(f"'{name}' {value:.4g}" for name, value in voltages.items())
        found.append(("No-load voltage", f"{each} V{per} rms"))
    if fields := summary.get("opposing_fields"):
        each = ", ".join(f"'{name}' {value / 1e3:.4g}" for name, value in fields.items())
        found.append(("Worst field against a magnet", f"{each} kA/m"))
    return found


def cage_losses(summary: Json) -> dict[str, tuple[float, float, float]]:
    """Each cage's rms current over its bars, and the loss in them and in its rings."""
    bars, means, found = dict[str, list[str]](), summary["means"], {}
    for name, winding in summary["windings"].items():
        if "cage" in winding:
            bars.setdefault(winding["cage"], []).append(name)
    for cage, names in bars.items():
        current = math.hypot(*(summary["rms"][CURRENT.of(n)] for n in names)) / len(names) ** 0.5
        loss = sum(means.get(kind.of(n), 0.0) for n in names for kind in (OHMIC_LOSS, CORE_LOSS))
        found[cage] = current, loss, means[OHMIC_LOSS.of(f"{cage}_rings")]
    return found
