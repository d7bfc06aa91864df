"""Built-in sheets with other numbers of layers."""

import math

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.geometry.cells import GROUPS, SHAPES
from dolfinx_hmm.materials.reversible import Linear

ENOUGH, AIM = 0.7, 0.35
"""Shares of the accuracy: layers are kept below the first, and else chosen for the second."""

MOST_LAYERS = 600
"""Of those that are chosen. They resolve a sheet that is 200 skin depths thick."""


def is_sheet(content: object) -> bool:
    return (
        isinstance(content, Cell) and content.shape is not None and content.shape.name == "laminate"
    )


def has_free_layers(content: object) -> bool:
    """Whether it is a sheet that was not told how many layers to have."""
    shape = content.shape if isinstance(content, Cell) else None
    return shape is not None and shape.name == "laminate" and "layers" not in shape.sizes


def layers_of(sheet: Cell) -> int:
    return int((sheet.arrays.tags == GROUPS["material"]).sum())


def more_layers(layers: int, error: float, accuracy: float) -> int:
    """As many as meet the accuracy, if so many leave that error."""
    if error <= ENOUGH * accuracy:
        return layers
    return min(2 * math.ceil(layers / 2 * math.sqrt(error / (AIM * accuracy))), MOST_LAYERS)


def with_layers(sheet: Cell, layers: int) -> Cell:
    """Its `shape` stays the one that it was given."""
    assert sheet.shape is not None
    name, dim, sizes = sheet.shape
    mesh = SHAPES[name](dim, **sizes | {"layers": layers})
    twin = Cell(mesh, None, sheet.materials, upscaling=sheet.upscaling)
    twin.shape = sheet.shape
    return twin


def takes_polynomials(content: object) -> bool:
    """Whether it is a built-in sheet whose material alone is nonlinear."""
    materials = content.materials if isinstance(content, Cell) and is_sheet(content) else {}
    nonlinear = [tag for tag, one in materials.items() if not isinstance(one.law, Linear)]
    return nonlinear == [GROUPS["material"]]
