"""A machine's results, from a summary."""

import math

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import (
    CORE_LOSS,
    CURRENT,
    MECHANICAL_POWER,
    OHMIC_LOSS,
    OPPOSING_FIELD,
    TORQUE,
)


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
        *others, last = (
            f"no {loss}" for loss in summary.get("efficiency_leaves_out", ["friction"])
        )
        lacking = f"{', '.join(others)} and {last}" if others else last
        found.append(("Efficiency", f"{summary['efficiency']:.2%} as a {role}, with {lacking}"))
    if voltages := summary.get("no_load_voltages"):
        each = ", ".join(f"'{name}' {value:.4g}" for name, value in voltages.items())
        found.append(("No-load voltage", f"{each} V{per} rms"))
    return found + _against_magnets(summary, summary.get("peak", {}))


def _against_magnets(summary: Json, peaks: dict[str, float]) -> list[tuple[str, str]]:
    columns = {name: OPPOSING_FIELD.of(name) for name in summary.get("opposing_fields", ())}
    each = [f"'{name}' {peaks[c] / 1e3:.4g}" for name, c in columns.items() if c in peaks]
    return [("Worst field against a magnet", f"{', '.join(each)} kA/m")] if each else []


def run_peaks(summary: Json) -> list[tuple[str, str]]:
    """Those of a whole run to an end, each with its name, in words."""
    if (peaks := summary.get("run_peak")) is None:
        return []
    found = []
    windings = [name for name, known in summary["windings"].items() if "cage" not in known]
    if windings:
        each = ", ".join(f"'{name}' {peaks[CURRENT.of(name)]:.4g}" for name in windings)
        found.append(("Peak current", f"{each} A"))
    if TORQUE.name in peaks:
        unit = TORQUE.unit_in(per_metre=summary["per_metre"])
        found.append(("Peak torque", f"{peaks[TORQUE.name]:.4g} {unit} in size"))
    if b := summary.get("run_peak_b"):
        region = max(b, key=b.__getitem__)
        found.append(("Peak b", f"{b[region]:.3g} T, in 1% of '{region}'"))
    return found + _against_magnets(summary, peaks)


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
