"""A machine's results, from a summary."""

import math

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array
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
    if "before" in summary:
        return "the steady state"
    return "the static field" if "opposing_fields" in summary else "rest"


def efficiency_of(shaft: Array | float, lost: Array | float) -> Array:
    """As a motor if the shaft's power is positive, and else as a generator. A brake has 0."""
    size = np.abs(shaft) + TINY
    return np.where(np.greater(shaft, 0), size / (size + lost), np.maximum(1 - lost / size, 0))


def lacking_in_words(losses: list[str]) -> str:
    """Those that an efficiency leaves out."""
    *others, last = [f"no {loss}" for loss in losses] or ["all losses"]
    return f"{', '.join(others)} and {last}" if others else last


def _terminals(found: Json, per: str) -> list[tuple[str, str]]:
    words = f"{found['line_voltage']:.4g} V{per} rms"
    if "power_factor" in found:
        words += f", at a power factor of {found['power_factor']:.3f}"
    results = [("Line voltage", words)]
    for name, key, unit in (
        ("Current", "i", "A"),
        ("Voltage", "v", f"V{per}"),
        ("Flux linkage", "psi", f"Wb{per}"),
    ):
        if f"{key}_d" in found:
            both = f"{found[f'{key}_d']:.4g} and {found[f'{key}_q']:.4g} {unit}"
            results.append((f"{name} along d and q", both))
    return results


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
        if asked := summary.get("asked_torque"):
            words = f"{asked['current']:.5g} A peak at a lead of {asked['lead']:.1f}°"
            found.append(("Least current for that torque", words))
        if terminals := summary.get("terminals"):
            found += _terminals(terminals, per)
    if "efficiency" in summary:
        role = "motor" if means[MECHANICAL_POWER.name] > 0 else "generator"
        lacking = lacking_in_words(summary.get("efficiency_leaves_out", ["friction"]))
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
        found.append(("Peak torque", f"{peaks[TORQUE.name]:.4g} {unit}, in either direction"))
    if b := summary.get("run_peak_b"):
        region = max(b, key=b.__getitem__)
        found.append(("Peak b", f"{b[region]:.3g} T, in '{region}'"))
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
