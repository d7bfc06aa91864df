"""Windings whose region has a cell: how much wire they hold."""

import copy
import math

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.geometry.cells import GROUPS
from dolfinx_hmm.geometry.shapes import builtin_cell

LOOSEST, TIGHTEST = 0.1, 0.98
"""A strand's diameter over the pitch."""

ACROSS = 20
"""The elements across a strand's cell. Its outline then misses 0.3% of its section."""

FITS = 0.98
"""So many wires in a turn count as one. A mesh's chords and rounded sizes take the rest."""


def with_wire(region: Region, source: Source | None, section: float) -> Region:
    """With a cell of its `wire`, if it has none yet. `section` is the area that its turns cross."""
    if (wire := region.wire) is None or isinstance(metal := region.content, Cell):
        return region
    if source is None:
        raise InputError("wire is for a winding. Give it turns, or leave wire out.")
    if source.fill_factor != 1:
        raise InputError("Its wire and its turns give the fill. Leave fill_factor out.")
    # Rounded, so that a finer mesh of the same region gives the same cell.
    pitch = float(f"{math.sqrt(section / source.turns / wire.strands):.6g}")
    if not LOOSEST < (share := wire.diameter / pitch) < TIGHTEST:
        least, most = (np.pi / 4 * x**2 for x in (LOOSEST, TIGHTEST))
        raise InputError(
            f"{source.turns:g} turns of {wire.strands} × {1e3 * wire.diameter:.4g} mm would fill "
            f"{100 * np.pi / 4 * share**2:.3g}% of its {1e6 * section:.4g} mm², and the range is "
            f"{least:.1%} to {most:.0%}. Check the turns, and the units of the wire and the mesh."
        )
    twin = copy.copy(region)
    sizes = {"period": pitch, "diameter": wire.diameter}
    twin.content = builtin_cell("wire", metal, mesh_size=pitch / ACROSS, **sizes)  # type: ignore[arg-type]
    return twin


def derived_wire(region: Region) -> Json | None:
    """Its `wire`, and what follows from it."""
    if region.wire is None or not isinstance(region.content, Cell):
        return None
    pitch = float(region.content.period[0])
    fill = np.pi / 4 * (region.wire.diameter / pitch) ** 2
    return vars(region.wire) | {"pitch": pitch, "fill_factor": fill}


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
