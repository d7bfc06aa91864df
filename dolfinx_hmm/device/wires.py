"""Windings whose region has a cell: how much wire they hold."""

import copy
import math

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.geometry.cells import GROUPS
from dolfinx_hmm.geometry.shapes import builtin_cell

FITS = 0.98
"""So many wires in a turn count as one. A mesh's chords and rounded sizes take the rest."""


def with_fill_factor(region: Region, source: Source) -> Region:
    """The region with its wires moved apart, if the cell fills only a share of it."""
    cell = region.content
    if source.fill_factor == 1 or not isinstance(cell, Cell) or cell.packed:
        return region
    if cell.shape is None or cell.wire is None:
        raise InputError(
            "fill_factor cannot act on the losses in its cell, which is no built-in wire. Leave it "
            "out, and draw the cell with the whole space that belongs to its conductors."
        )
    sizes = dict(cell.shape.sizes)
    sizes["period"] /= math.sqrt(source.fill_factor)
    wire, insulation = (cell.materials[GROUPS[name]] for name in ("material", "insulation"))
    options = {"dim": cell.shape.dim, "upscaling": cell.upscaling}
    spread = builtin_cell("wire", wire, insulation, **options, **sizes)  # type: ignore[arg-type]
    spread.packed = cell
    twin = copy.copy(region)
    twin.content = spread
    return twin


def wires_in_a_turn(region: Region, source: Source, section: float) -> float | None:
    """None if the region has no built-in wire. `section` is the area that all its turns cross."""
    if not isinstance(cell := region.content, Cell) or (wire := cell.wire) is None:
        return None
    each = float(cell.period[:2].prod())
    if (wires := section / each / source.turns) < FITS:
        raise InputError(
            f"Its {source.turns:g} turns do not fit: its section of {1e6 * section:.4g} mm² holds "
            f"{section / each:.3g} wires of {1e3 * wire.diameter:.4g} mm, at a pitch of "
            f"{1e3 * math.sqrt(each):.4g} mm. Take fewer turns, or a thinner wire at a smaller "
            "period; or check the mesh's unit and any fill_factor."
        )
    return wires
