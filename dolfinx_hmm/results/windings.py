"""A run's windings and circuit in words, from its summary."""

from collections.abc import Iterator

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import (
    CIRCUIT_HEAT,
    CURRENT,
    INCREMENTAL,
    INDUCTANCE,
    OUTPUT_VOLTAGE,
    RESISTANCE,
    SUPPLY_POWER,
    VOLTAGE,
)

MOST_ELEMENTS, MOST_WINDINGS = 20, 8
"""That are shown: the elements with the largest losses, and the rows of a matrix."""

KINDS = ("Resistor", "Diode", "Switch")
"""Of the elements that take each of `CIRCUIT_HEAT`."""


def element_losses(summary: Json) -> dict[str, tuple[str, float]]:
    """The kind and the mean power of each resistor, diode and switch."""
    found, means, rms = {}, summary["means"], summary.get("rms", {})
    for name in summary.get("resistors", ()) if rms else ():
        found[name] = KINDS[0], rms[CURRENT.of(name)] * rms[VOLTAGE.of(name)]
    for kind, loss in zip(KINDS[1:], CIRCUIT_HEAT[1:], strict=True):
        prefix = loss.of("")
        found |= {
            n.removeprefix(prefix): (kind, w) for n, w in means.items() if n.startswith(prefix)
        }
    return found


def load_of(summary: Json) -> str | None:
    """The resistor that takes the most power from a converter. Its voltage is the output."""
    losses = element_losses(summary) if "means" in summary else {}
    resistors = [name for name, (kind, _) in losses.items() if kind == KINDS[0]]
    return max(resistors, key=lambda n: losses[n][1]) if 0 < len(resistors) < len(losses) else None


def circuit_results(summary: Json) -> Iterator[tuple[str, str]]:
    """Names and words: what the supplies give, and what each element takes."""
    means, losses = summary["means"], element_losses(summary)
    if not losses or "ripple" not in summary:
        return
    yield "Supplies", f"{means[SUPPLY_POWER.name]:.4g} W"
    prefix = SUPPLY_POWER.of("")
    sources = {name.removeprefix(prefix): w for name, w in means.items() if name.startswith(prefix)}
    for name, watts in sources.items() if len(sources) > 1 else ():
        yield f"Source '{name}'", f"gives {watts:.4g} W"
    largest = sorted(losses, key=lambda name: -losses[name][1])[:MOST_ELEMENTS]
    for name in filter(largest.__contains__, losses):
        (kind, watts), current, voltage = losses[name], CURRENT.of(name), VOLTAGE.of(name)
        words = f"{watts:.4g} W, {summary['rms'][current]:.4g} A rms, "
        if kind == KINDS[0]:
            words += f"{summary['rms'][voltage]:.4g} V rms, "
            words += f"{summary['ripple'][voltage]:.3g} V peak to peak"
        else:
            words += f"{summary['peak'][current]:.4g} A peak, {summary['peak'][voltage]:.4g} V peak"
        yield f"{kind} '{name}'", words
    for name in summary["capacitors"][:MOST_ELEMENTS] if "diode_loss" in means else ():
        volts, ripple = (summary[key][VOLTAGE.of(name)] for key in ("rms", "ripple"))
        words = f"{volts:.4g} V rms, {ripple:.3g} V peak to peak"
        yield f"Capacitor '{name}'", f"{words}, {summary['rms'][CURRENT.of(name)]:.4g} A rms"
    if others := [watts for name, (_, watts) in losses.items() if name not in largest]:
        yield f"{len(others):,} other elements", f"{sum(others):.4g} W"


def inductance_results(summary: Json) -> Iterator[tuple[str, str]]:
    """Names and words: the matrix row by row, and what follows from it for two windings."""
    found = summary.get("inductances")
    if not found or len(found["windings"]) > MOST_WINDINGS:
        return
    unit = "H/m" if summary["per_metre"] else "H"
    for name, current, row in zip(
        found["windings"], found["currents"], found["matrix"], strict=True
    ):
        # What rounding leaves of a mean of zero is not worth its digits.
        peak = summary.get("peak", {}).get(CURRENT.of(name), 0.0)
        current *= abs(current) > 1e-3 * peak
        yield f"'{name}' at {current + 0:.4g} A", f"{', '.join(f'{x:.5g}' for x in row)} {unit}"
    if "leakage" in found:
        seen = f"{unit}, seen from '{found['windings'][0]}'"
        yield "Magnetizing", f"{found['magnetizing']:.4g} {seen}"
        yield "Leakage", f"{found['leakage']:.4g} {seen} with '{found['windings'][1]}' shorted"


def winding_columns(summary: Json) -> dict[str, float]:
    """For a sweep's table. On sines, a winding's inductance and resistance are its impedance's."""
    columns: dict[str, float] = {}
    found = summary.get("inductances", {})
    names = found.get("windings", [])
    for name, winding in summary.get("windings", {}).items() if "means" in summary else ():
        if "cage" in winding:
            continue
        own = found["matrix"][names.index(name)][names.index(name)] if name in names else np.nan
        ohms = (winding["resistance"] or 0.0) * summary.get("resistance_ratios", {}).get(name, 1.0)
        both = summary.get("impedances", {}).get(name, {"inductance": own, "resistance": ohms})
        columns |= {kind.of(name): both[kind.name] for kind in (INDUCTANCE, RESISTANCE)}
        columns[INCREMENTAL.of(name)] = own
    if load := load_of(summary):
        columns[OUTPUT_VOLTAGE.name] = summary["rms"][VOLTAGE.of(load)]
    return columns | {f"{k}_inductance": found[k] for k in ("magnetizing", "leakage") if k in found}
