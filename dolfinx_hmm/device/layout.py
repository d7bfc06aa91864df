"""What a 2D device's outline makes of it: a sector, a body in open space, or a machine."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dolfinx.mesh import MeshTags

from dolfinx_hmm.device.boundaries import Open, Periodic
from dolfinx_hmm.device.machine import Machine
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
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.formulation import Formulation
from dolfinx_hmm.fem.meshes import gather
from dolfinx_hmm.fem.outline import Outline


class Layout(NamedTuple):
    """See `Problem`."""

    seams: Sequence[Seam] = ()
    sector: Sector = Sector()
    open_circle: OpenCircle | None = None
    machine: Machine | None = None


def find_layout(
    device: Specification, form: Formulation, regions: Mapping[int, Region], tags: MeshTags
) -> Layout:
    """For the `regions` that have elements, and `tags` with one for each element. Collective."""
    boundaries = device.boundaries
    if not (device.motion or any(isinstance(k, Periodic | Open) for k in boundaries.values())):
        return Layout()
    outline = Outline(gather(device.mesh, tags, device.facet_tags))
    seams = find_seams(outline, boundaries, device.boundary_name)
    if form.revolved and any(s.turn or abs(s.shift[0]) > ON_AXIS * abs(s.shift[1]) for s in seams):
        raise InputError(
            "In an axisymmetric device, periodic sides must follow each other along the axis."
        )
    sector = sector_of(seams)
    circle = find_open_circle(outline, boundaries, sector, device.boundary_name)
    machine = Machine(device, regions, outline, sector, seams) if device.motion else None
    return Layout(seams, sector, circle, machine)
