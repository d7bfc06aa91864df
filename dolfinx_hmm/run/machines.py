"""What a run tells of a machine and of its magnets."""

import math

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import CORE_LOSS, MECHANICAL_POWER, OHMIC_LOSS, OPPOSING_FIELD
from dolfinx_hmm.device.problem import Problem

COARSE_GAP = 10
"""Edges of 13 thicknesses gave a ripple of 2e-4 of b² / μ0 times the rotor's volume."""

ONE_POLARITY = 0.5
"""The share of the magnets' moment that points one way, from which they do not alternate."""


def describe_motion(problem: Problem) -> Json:
    """For the summary, from which pictures are drawn too."""
    found: Json = {"sector": problem.sector._asdict()} if problem.sector.parts > 1 else {}
    if (machine := problem.machine) is not None:
        found["motion"] = {
            "rpm": machine.motion.rpm,
            "outer_rotor": machine.motion.outer_rotor,
            "gap_radius": machine.gap.radius,
            "pole_pairs": machine.poles and machine.poles[0],
        }
    return found


def efficiency(means: dict[str, float]) -> float | None:
    """As a motor or a generator; None for a brake. Friction and the supply's losses are left out.

    It comes from the losses, since the steps' error in the input power may be as large as they are.
    """
    shaft = means.get(MECHANICAL_POWER.name, 0.0)
    lost = means[CORE_LOSS.name] + means.get(OHMIC_LOSS.name, 0.0)
    if shaft > 0:
        return shaft / (shaft + lost)
    return 1 + lost / shaft if -shaft > lost else None


def opposing_fields(problem: Problem, rows: dict[str, Array], peaks: dict[str, float]) -> Json:
    """Each magnet's worst, in all rows and in the steps of the last period."""
    columns = {problem.name(tag): OPPOSING_FIELD.of(problem.name(tag)) for tag in problem.magnets}
    return {name: max(float(rows[c].max()), peaks.get(c, 0.0)) for name, c in columns.items()}


def demagnetized(problem: Problem, summary: Json) -> list[str]:
    return [
        f"Region '{problem.name(tag)}': the field against its magnetization reaches "
        f"{worst / 1e3:.4g} kA/m, and its coercivity is {magnet.coercivity / 1e3:.4g} kA/m. It "
        "would lose some of its remanence for good, which the run leaves out."
        for tag, magnet in problem.magnets.items()
        if magnet.coercivity
        and (worst := summary["opposing_fields"][problem.name(tag)]) > magnet.coercivity
    ]


def coarse_gap(problem: Problem) -> list[str]:
    if problem.machine is None or (ratio := problem.machine.gap.coarseness) < COARSE_GAP:
        return []
    return [
        f"The edges on the gap's circles are up to {ratio:.0f} times as long as the ring is thick, "
        "so their corners give the torque a false ripple. Refine them, or draw a thicker ring."
    ]


def free_rim(problem: Problem) -> list[str]:
    if problem.machine is None or not problem.machine.has_free_rim:
        return []
    return [
        "The machine's outside has no boundary condition, so it acts as if it lay in ideal iron. "
        "Make it flux_parallel, or open."
    ]


def doubtful_symmetry(problem: Problem) -> list[str]:
    machine, sector = problem.machine, problem.sector
    if machine is None or sector.sign < 0 or machine.outward_share < ONE_POLARITY:
        return []
    advice = "Check the magnetization of each."
    if sector.parts > 1:
        advice = "With an odd number of poles in the sector, make its sides antiperiodic."
    return [
        f"All magnets point the same way, as only those of a consequent-pole rotor do. {advice}"
    ]


def machine_lines(problem: Problem) -> list[str]:
    """How the drawing was understood."""
    sector, lines = problem.sector, []
    if sector.parts > 1:
        kind = "antiperiodic" if sector.sign < 0 else "periodic"
        lines.append(f"Sector: {math.degrees(sector.span):.5g}°, {kind}")
    if (machine := problem.machine) is not None:
        poles = f", with {2 * machine.poles[0]} poles of magnets" if machine.poles else ""
        lines.append(
            f"Rotor: {'outside' if machine.motion.outer_rotor else 'inside'} the gap at a radius "
            f"of {machine.gap.radius:.4g} m, at {machine.motion.rpm:g} rpm{poles}"
        )
    return lines
