"""What holds where two of a problem's regions, or two of its boundaries, overlap."""

from collections.abc import Mapping

import numpy as np

from dolfinx_hmm.device.boundaries import Boundary, FluxParallel, Open, TangentialH
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.supplies.waveforms import Sine


def _same(one: object, other: object) -> bool:
    """Built-in waveforms are compared by their parameters. A user's function is only itself."""
    if one is other:
        return True
    if type(one) is type(other) and type(one).__module__ == Sine.__module__ and vars(one):
        mine, theirs = vars(one), vars(other)
        return mine.keys() == theirs.keys() and all(_same(mine[k], theirs[k]) for k in mine)
    return not callable(one) and np.array_equal(np.asarray(one), np.asarray(other))


def same_condition(one: Boundary, other: Boundary) -> bool:
    if isinstance(one, TangentialH) and isinstance(other, TangentialH):
        return np.array_equal(one.h, other.h) and _same(one.waveform, other.waveform)
    return type(one) is type(other) and isinstance(one, FluxParallel | Open)


def regions_agree(
    pair: tuple[int, int], regions: Mapping[int, Region], sources: Mapping[int, Source]
) -> bool:
    """Whether an element in both has one meaning. If one is a winding, it is part of that."""
    one, other = (regions[tag] for tag in pair)
    if one.content is not other.content:
        return False
    if windings := sum(tag in sources for tag in pair):
        # A conducting material would be stranded in one region and solid in the other.
        insulating = isinstance(one.content, Material) and not one.content.conductivity.any()
        return windings == 1 and insulating
    options = ("macro_currents", "net_current", "orientation", "magnetization")
    return one.orientation_field is other.orientation_field and all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in options
    )
