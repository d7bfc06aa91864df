"""The conditions on a device's boundaries."""

import warnings
from collections.abc import Callable, Mapping
from typing import ClassVar

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Indices, finite_array
from dolfinx_hmm.errors import ModelWarning, count
from dolfinx_hmm.fem.groups import first_groups
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.supplies.waveforms import Waveform, checked_waveform


class FluxParallel:
    """n × a = 0: no flux crosses the boundary."""


class TangentialH:
    """n × h is that of the vector `h` (A/m), times a waveform."""

    def __init__(self, h: ArrayLike, waveform: Waveform) -> None:
        self.h, self.waveform = finite_array("h", h), checked_waveform(waveform)


class Periodic:
    """The field repeats on the boundary with the tag `partner`.

    That is this one shifted, or turned about the origin. Their nodes need not match.
    """

    sign: ClassVar[int] = 1

    def __init__(self, partner: int) -> None:
        self.partner = count("partner", partner, 0, 2**31)


class Antiperiodic(Periodic):
    """As `Periodic`, with the field's sign turned: for an odd number of poles."""

    sign = -1


class Open:
    """A circle around a planar device, beyond which there is air without end."""


type Boundary = FluxParallel | TangentialH | Periodic | Open


def driven_facets(
    mesh: Mesh, members: Indices, boundaries: Mapping[int, Boundary], name: Callable[[int], str]
) -> dict[int, Indices]:
    """This rank's facets of each tangential h that has any. Collective.

    A shared one goes to one boundary, or h would act twice. `members` are rows (facet, group).
    """
    driven = sorted(tag for tag, kind in boundaries.items() if isinstance(kind, TangentialH))
    if not driven:
        return {}
    members, dim, found = first_groups(members, driven), mesh.topology.dim - 1, {}
    mesh.topology.create_connectivity(dim, dim + 1)
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    for tag in driven:
        mine = members[members[:, 1] == tag, 0].astype(np.int32)
        owned = mine[mine < mesh.topology.index_map(dim).size_local]
        total, outside = reduce(mesh.comm, [len(owned), len(np.intersect1d(owned, outer))])
        if total:
            found[tag] = mine
        if 0 < outside < total:
            warnings.warn(
                f"{total - outside:.0f} facets of the boundary '{name(tag)}' are inside the mesh. "
                "Its tangential h acts on the outer ones only.",
                ModelWarning,
                stacklevel=6,
            )
    return found
