"""What `map.json` says of a map."""

import re

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.maps.points import Operation
from dolfinx_hmm.maps.table import Table
from dolfinx_hmm.march.balance import left_out
from dolfinx_hmm.studies.mapping.checking import ALLOWED, Check
from dolfinx_hmm.studies.mapping.pulses import Pulses
from dolfinx_hmm.studies.mapping.tabling import Tabler

TOO_FAR = 1.5
"""Times what is allowed: the error of which a map warns. The coupled runs have their own."""


def _of_runs(places: list[str], runs: list[Json]) -> list[str]:
    """Their warnings. Of those that differ only in their figures, the first."""
    found: dict[str, str] = {}
    for place, run in zip(places, runs, strict=True):
        for message in run["warnings"]:
            kind = re.sub(r"[-+\d.,e]+", "", message)[:30]
            is_general = all(message in other["warnings"] for other in runs)
            found.setdefault(kind, message if is_general else f"At {place}: {message}")
    return list(found.values())


def _point(points: dict[str, Array], number: int) -> Json:
    names = "rpm", "torque", "current", "lead", "voltage", "mechanical_power", "efficiency"
    return {name: float(points[name][number]) for name in names}


def findings_of(
    tabler: Tabler,
    plain: Table,
    found: Operation,
    checks: list[Check],
    pulses: Pulses | None,
    points: dict[str, Array],
    flux_map: dict[str, Array],
) -> Json:
    """`plain` is the table with no skew."""
    bench = tabler.bench
    goal = tabler.goal
    device, accuracy = bench.laps.simulation.macro.device, bench.options.accuracy
    failures = [check.summary["failure"] for check in checks if "failure" in check.summary]
    checks = [check for check in checks if "failure" not in check.summary]
    entries = [check.entry(plain) for check in checks]
    errors = {name: max(abs(entry["errors"][name]) for entry in entries) for name in ALLOWED}
    said = _of_runs([check.place for check in checks], [check.summary for check in checks])
    said += [f"The map lacks a check. {failure}" for failure in failures]
    if pulses:
        errors["core_loss_on_pwm"] = pulses.error
        said += _of_runs(["a point on PWM"] * len(pulses.runs), pulses.runs)
    for name, error in errors.items():
        if error > TOO_FAR * ALLOWED[name.removesuffix("_on_pwm")] * accuracy:
            words = name.replace("_", " ").replace("pwm", "PWM")
            said.append(
                f"The map's {words} differs from a coupled run's by {error:.1%}, although it was "
                "refined. Check the points that matter with single runs."
            )
    if (reached := found.speeds[-1] * 30 / np.pi) < goal.max_rpm * (1 - 1e-9):
        said.append(
            f"The map ends at {reached:.5g} rpm. At the next speed, the machine gives no torque "
            "within the limits of current and voltage. A lower max_rpm gives it more points."
        )
    lacking = left_out(device, checks[0].summary["means"], {})[:-1]
    lacking += ["PWM loss"] * (pulses is None) + ["friction"] * (not goal.friction)
    rest = int(np.hypot(flux_map["i_d"], flux_map["i_q"]).argmin())
    is_motor = found.shares > 0
    return {
        "per_metre": bench.problem.per_metre,
        "pole_pairs": tabler.stator.pole_pairs,
        "at_no_current": {
            name: float(flux_map[name][rest]) for name in ("psi_magnets", "l_d", "l_q")
        },
        "base_rpm": found.base_speed and found.base_speed * 30 / np.pi,
        "highest_torque": _point(points, int((abs(points["torque"]) * is_motor).argmax())),
        "highest_power": _point(points, int(points["mechanical_power"].argmax())),
        "best": _point(points, int((points["efficiency"] * is_motor).argmax())),
        "efficiency_leaves_out": lacking,
        "points": len(found.speeds),
        "table": {
            "nodes": tabler.count,
            "halvings": tabler.halvings,
            "thorough": tabler.is_thorough,
            "mirrored": tabler.is_mirrored,
        },
        "macro_unknowns": device.constraints.count,
        "degree": int(bench.problem.degree),
        "checks": entries,
        "pwm_runs": len(pulses.runs) if pulses else 0,
        "errors": errors,
        "warnings": list(dict.fromkeys(said)),
    }
