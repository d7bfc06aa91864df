"""Whether the mesh has the size and the shape that were drawn."""

import numpy as np

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem

SLENDER = 10
"""A core that is over a metre deep, and so many times as deep as it is wide, is a mistake."""

WIDEST = 10
"""In metres. No core but a hydro generator's is wider, and one of those is meshed as a sector."""


def doubtful_unit(problem: Problem) -> list[str]:
    """Cores that look as if their millimetres were read as metres. Collective."""
    return [
        f"Region '{problem.name(tag)}' is {width:.3g} m across. If the mesh is not in metres, "
        'give its unit in [mesh], such as unit = "mm".'
        for tag, region in problem.regions.items()
        if region.soft and (width := np.ptp(problem.bounds(tag), axis=0).max()) > WIDEST
    ]


def doubtful_depth(problem: Problem) -> list[str]:
    """One that looks as if it were in the mesh's unit. Collective."""
    cores = [tag for tag, region in problem.regions.items() if region.soft]
    if problem.depth is None or problem.depth <= 1 or not (cores or problem.machine):
        return []
    corners = np.vstack([problem.bounds(tag) for tag in cores or problem.regions])
    width = np.ptp(corners, axis=0).max()
    if problem.machine:
        width = 2 * np.abs(corners).max()
    if problem.depth < SLENDER * width:
        return []
    unit = problem.origin.unit if problem.origin.unit < 1 else 1e-3
    return [
        f"depth = {problem.depth:g} is in metres, whatever the mesh's unit, and the device is only "
        f"{width:.3g} m across. For {1e3 * unit * problem.depth:g} mm, write "
        f"depth = {unit * problem.depth:g}."
    ]


def straightened_regions(problem: Problem, accuracy: float, *, is_measured: bool) -> list[str]:
    """Those whose curved elements were made straight, unless the mesh's error `is_measured`."""
    found = []
    for tag, region in problem.regions.items():
        if isinstance(cell := region.content, Cell):
            found += [
                f"Region '{problem.name(tag)}': the curved elements of its cell are made straight, "
                f"which changes the size of the group {group} by {change:+.1%}. Refine its mesh."
                for group, change in cell.arrays.straightened.items()
                if abs(change) > accuracy and group in cell.materials
            ]
        change = problem.origin.straightened.get(tag, 0.0)
        is_empty = region.is_air and tag not in problem.sources
        if is_measured or is_empty or abs(change) <= accuracy:
            continue
        # What a chord cuts off falls with the square of its length.
        finer = np.sqrt(accuracy / abs(change) / 2)
        found.append(
            f"Region '{problem.name(tag)}': its curved elements are made straight, which "
            f"{'takes' if change < 0 else 'adds'} {abs(change):.1%} of its "
            f"{'volume' if problem.formulation.gdim == 3 else 'area'}. For less, "
            f"{problem.origin.refinement(finer)}."
        )
    return found
