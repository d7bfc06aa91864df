"""What a 2D device's outline makes of it: a sector, a body in open space, or a machine."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from dolfinx_hmm.device.boundaries import Boundary, Periodic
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


class Layout(NamedTuple):
    """See `Problem`."""

    seams: Sequence[Seam] = ()
    sector: Sector = Sector()
    open_circle: OpenCircle | None = None
    machine: Machine | None = None
    with_condition: Sequence[int] = ()  # the boundaries, and their partners

    def with_rotor(
        self,
        mesh: TaggedMesh,
        motion: Motion,
        regions: Mapping[int, Region],
        name: Callable[[int], str],
    ) -> "Layout":
        gap = None if motion.gap is None else name(motion.gap)
        machine = Machine(mesh, motion, self.sector, regions, gap)
        machine.check_outline(self.seams, self.with_condition)
        return self._replace(machine=machine)


def find_layout(
    mesh: TaggedMesh,
    boundaries: Mapping[int, Boundary],
    name: Callable[[int], str],
    form: Formulation,
) -> Layout:
    """From the whole mesh, which every rank has."""
    seams = find_seams(mesh, boundaries, name)
    if form.revolved and any(s.turn or abs(s.shift[0]) > ON_AXIS * abs(s.shift[1]) for s in seams):
        raise InputError(
            "In an axisymmetric device, periodic sides must follow each other along the axis."
        )
    sector = sector_of(seams)
    partners = [kind.partner for kind in boundaries.values() if isinstance(kind, Periodic)]
    circle = find_open_circle(mesh, boundaries, sector, name)
    return Layout(seams, sector, circle, None, [*boundaries, *partners])
