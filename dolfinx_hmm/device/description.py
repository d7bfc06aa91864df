"""A device in words, so that the user sees how the case was understood."""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.advice import sheet_thickness
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.sources import Circular, Racetrack
from dolfinx_hmm.device.wires import derived_wire
from dolfinx_hmm.materials.core import CoreLaw


def _direction(problem: Problem, vector: Array) -> str:
    form, axis = problem.formulation, int(np.abs(vector).argmax())
    if not np.isclose(abs(vector[axis]), 1):
        return f"({', '.join(f'{x + 0:.3g}' for x in (vector * np.sign(vector[axis])).round(9))})"
    if form.revolved:
        return ("the radius", "the axis", "the azimuth")[axis]
    return ("x", "y", "the depth" if form.planar else "z")[axis]


def sheet_normal(problem: Problem, tag: int) -> Array | None:
    """That of a region's sheets, if it holds sheets that all lie one way."""
    region = problem.regions[tag]
    if not isinstance(cell := region.content, Cell) or region.orientation_field is not None:
        return None
    conductors = cell.model(problem.formulation).constraints.conductors
    if set(conductors.reach.tolist()) == {2}:
        return np.asarray(region.orientation @ np.linalg.eigh(conductors.endless[0])[1][:, 0])
    if cell.shape and cell.shape.name == "laminate":  # Its sheets may have no conductivity.
        return region.orientation[:, cell.shape.dim - 1]
    return None


def _rolling(problem: Problem, tag: int) -> str | None:
    """The rolling direction of a region's steel, if it has one."""
    region = problem.regions[tag]
    laws = (material.law for material in region.materials)
    axes = [law.rolling for law in laws if isinstance(law, CoreLaw) and law.across is not None]
    if not axes:
        return None
    if region.orientation_field is None:
        return _direction(problem, region.orientation[:, "xyz".index(axes[0])])
    if isinstance(region.orientation_field, Racetrack) and axes[0] == "x":
        return "the tape"
    return f"the cell's {axes[0]}"


def describe_cell(problem: Problem, tag: int) -> str:
    """What a region's conductors are, and how they lie."""
    region, form = problem.regions[tag], problem.formulation
    cell = region.content
    assert isinstance(cell, Cell)
    if wire := derived_wire(region):
        strands = f"{wire['strands']} strands" if wire["strands"] > 1 else "solid wire"
        return (
            f"{problem.sources[tag].turns:g} turns of {strands} of {1e3 * wire['diameter']:.4g} "
            f"mm, at a pitch of {1e3 * wire['pitch']:.4g} mm, with a fill of "
            f"{wire['fill_factor']:.1%}"
        )
    model, field = cell.model(form), region.orientation_field
    conductors = model.constraints.conductors
    reach = set(conductors.reach.tolist())
    if reach not in ({1}, {2}):
        kinds = {(): "no conductor", (0,): "grains", (3,): "one connected conductor"}
        return kinds.get(tuple(reach), "conductors of several kinds")

    directions = np.linalg.eigh(conductors.endless[0])[1]
    if reach == {1}:
        words, lie, direction = "wires or rods", "along", directions[:, -1]
    else:
        words = f"sheets of {1e3 * (sheet_thickness(model) or 0):.4g} mm"
        lie, direction = "stacked along", directions[:, 0]
    if isinstance(field, Racetrack):
        words += f", wound on a {'circle' if isinstance(field, Circular) else 'racetrack'}"
        words += f" about {_direction(problem, field.axis)}"
    elif field is not None:
        words += ", turned by a function of the position"
    else:
        words += f", {lie} {_direction(problem, region.orientation @ direction)}"
    if rolling := _rolling(problem, tag):
        words += f", rolled along {rolling}"
    if cell.arrays.gdim == 2 and field is None:
        in_3d = "with dim = 3 they can be grains"
        if reach == {2}:
            in_3d = "a laminate with dim = 3 lies in the mesh's plane"
        words += f" (the cell is 2D; {in_3d})"
    if form.revolved and reach == {2} and not region.macro_currents:
        words += "; no current circles the axis in them"
    return words


def describe_cells(problem: Problem) -> list[str]:
    """One line for each region that has a cell, or a steel with a rolling direction."""
    lines = []
    for tag, region in problem.regions.items():
        words = describe_cell(problem, tag) if isinstance(region.content, Cell) else None
        if words is None and (rolling := _rolling(problem, tag)):
            words = f"solid steel, rolled along {rolling}"
        if words is not None:
            lines.append(f"Region '{problem.name(tag)}' holds {words}")
    return lines


def describe_extent(problem: Problem) -> str:
    """What the quantities are for."""
    words = "the meshed part" if problem.copies == 1 else f"{problem.copies:g} copies of the mesh"
    if problem.formulation.revolved:
        return f"{words}, over the whole revolution"
    if problem.formulation.planar:
        depth = "per metre of depth" if problem.per_metre else f"{problem.depth:g} m deep"
        return f"{words}, {depth}"
    return words
