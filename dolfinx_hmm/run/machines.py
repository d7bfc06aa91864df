"""What a run tells of a machine and of its magnets."""

import math

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import OPPOSING_FIELD
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.skew import slice_angles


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


def opposing_fields(problem: Problem, peaks: dict[str, float]) -> Json:
    """Each magnet's, from the columns' peaks."""
    names = map(problem.name, problem.magnets)
    return {name: peaks[OPPOSING_FIELD.of(name)] for name in names}


def demagnetized(problem: Problem, summary: Json) -> list[str]:
    return [
        f"Region '{problem.name(tag)}': the field against its magnetization reaches "
        f"{worst / 1e3:.4g} kA/m, and its coercivity is {magnet.coercivity / 1e3:.4g} kA/m. It "
        "would lose some of its remanence for good, which the run leaves out."
        for tag, magnet in problem.magnets.items()
        if magnet.coercivity
        and (worst := summary["opposing_fields"][problem.name(tag)]) > magnet.coercivity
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
        if skew := machine.motion.skew:
            lines.append(f"Skew: {skew:g}°, in {len(slice_angles(problem))} slices")
    return lines
