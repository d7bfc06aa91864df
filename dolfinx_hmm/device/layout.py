"""What a 2D device's outline makes of it: a sector, a body in open space, or a machine."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from dolfinx_hmm.device.boundaries import Boundary
from dolfinx_hmm.device.machine import Machine
from dolfinx_hmm.device.motion import Motion
from dolfinx_hmm.device.refusals import ON_AXIS
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sides import (
    OpenCircle,
    Seam,
    Sector,
    find_open_circle,
    find_seams,
    sector_of,
)
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.formulation import Formulation
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.outline import Outline


class Layout(NamedTuple):
    """See `Problem`."""

    seams: Sequence[Seam] = ()
    sector: Sector = Sector()
    open_circle: OpenCircle | None = None
    machine: Machine | None = None


def find_layout(
    mesh: TaggedMesh,
    form: Formulation,
    regions: Mapping[int, Region],
    coils: Sequence[int],
    boundaries: Mapping[int, Boundary],
    motion: Motion | None,
    region_name: Callable[[int], str],
    boundary_name: Callable[[int], str],
) -> Layout:
    """From the whole mesh, which every rank has."""
    outline = Outline(mesh)
    seams = find_seams(outline, boundaries, boundary_name)
    if form.revolved and any(s.turn or abs(s.shift[0]) > ON_AXIS * abs(s.shift[1]) for s in seams):
        raise InputError(
            "In an axisymmetric device, periodic sides must follow each other along the axis."
        )
    sector = sector_of(seams)
    circle = find_open_circle(outline, boundaries, sector, boundary_name)
    if motion is None:
        return Layout(seams, sector, circle)
    gap = None if motion.gap is None else region_name(motion.gap)
    machine = Machine(outline, motion, sector, regions, gap, coils, seams, boundaries)
    return Layout(seams, sector, circle, machine)
