"""Which of the user's groups each element and facet belongs to, also where groups overlap."""

import warnings
from collections.abc import Mapping

import numpy as np
from dolfinx.mesh import exterior_facet_indices

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.device.boundaries import Boundary, FluxParallel, Open, Periodic, TangentialH
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.errors import InputError, ModelWarning, suggestion
from dolfinx_hmm.fem.groups import first_groups, forgotten_group, overlaps
from dolfinx_hmm.fem.meshes import element_groups, values_everywhere
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.supplies.waveforms import Sine


def require_tag(what: str, tag: int, present: list[int]) -> None:
    if tag not in present:
        raise InputError(f"{what}: the mesh has no tag {tag!r}. {suggestion('', present)}")


def check_keys(
    what: str, given: Mapping[int, object], present: list[int], kind: type | tuple[type, ...]
) -> None:
    for tag, value in given.items():
        require_tag(what, tag, present)
        if not isinstance(value, kind):
            raise InputError(f"{what}[{tag}] cannot be {value!r}.")


def element_regions(device: Specification) -> Indices:
    """The one region of each of this rank's elements. Collective."""
    comm = device.mesh.comm
    members = element_groups(device.mesh, device.tags)
    used = sorted(device.regions, key=lambda tag: (tag not in device.sources, tag))
    forgotten = forgotten_group(comm, members, used)
    if (bare := min(device.sources.keys() - set(used), default=forgotten)) is not None:
        raise InputError(f"Region '{device.name(bare)}' has no material or cell. Give it one.")
    for one, other in overlaps(comm, members, used):
        if not _regions_agree(device, (one, other)):
            raise InputError(
                f"The regions '{device.name(one)}' and '{device.name(other)}' share elements, and "
                "differ in their content, options or source. Use groups that do not overlap."
            )
    if len({device.name(tag) for tag in device.sources}) < len(device.sources):
        raise InputError("One winding is named like the number of another. Rename it.")
    return first_groups(members, used)[:, 1].astype(np.int32)


def boundary_facets(device: Specification) -> dict[int, Indices]:
    """Check the boundaries, and return this rank's facets of each tangential h. Collective."""
    mesh, tags, boundaries = device.mesh, device.facet_tags, device.boundaries
    dim = mesh.topology.dim - 1
    members = np.zeros((0, 2), dtype=int)
    if tags is not None and boundaries:
        if getattr(tags, "dim", None) != dim:
            raise InputError(f"facet_tags must be MeshTags of dimension {dim}.")
        members = np.column_stack([tags.indices, tags.values]).astype(np.int64)
    present = values_everywhere(mesh.comm, members[:, 1]).tolist()
    check_keys("boundaries", boundaries, present, (FluxParallel, TangentialH, Periodic, Open))
    for one, other in overlaps(mesh.comm, members, list(boundaries)):
        if not _same_condition(boundaries[one], boundaries[other]):
            raise InputError(
                f"The boundaries '{device.boundary_name(one)}' and '{device.boundary_name(other)}' "
                "share facets, and have different conditions. Use groups that do not overlap."
            )
    driven = sorted(tag for tag, kind in boundaries.items() if isinstance(kind, TangentialH))
    return _driven_facets(device, members, driven) if driven else {}


def _driven_facets(
    device: Specification, members: Indices, driven: list[int]
) -> dict[int, Indices]:
    """A shared facet goes to one boundary, or h would act twice. One with none is left out."""
    topology = device.mesh.topology
    members, dim, found = first_groups(members, driven), topology.dim - 1, {}
    topology.create_connectivity(dim, dim + 1)
    outer = exterior_facet_indices(topology)
    for tag in driven:
        mine = members[members[:, 1] == tag, 0].astype(np.int32)
        owned = mine[mine < topology.index_map(dim).size_local]
        total, outside = reduce(device.mesh.comm, [len(owned), len(np.intersect1d(owned, outer))])
        if total:
            found[tag] = mine
        if 0 < outside < total:
            message = (
                f"{total - outside:.0f} facets of the boundary '{device.boundary_name(tag)}' are "
                "inside the mesh. Its tangential h acts on the outer ones only."
            )
            warnings.warn(message, ModelWarning, stacklevel=6)
    return found


def _same(one: object, other: object) -> bool:
    """Built-in waveforms are compared by their parameters. A user's function is only itself."""
    if one is other:
        return True
    if type(one) is type(other) and type(one).__module__ == Sine.__module__ and vars(one):
        mine, theirs = vars(one), vars(other)
        return mine.keys() == theirs.keys() and all(_same(mine[k], theirs[k]) for k in mine)
    return not callable(one) and np.array_equal(np.asarray(one), np.asarray(other))


def _same_condition(one: Boundary, other: Boundary) -> bool:
    if isinstance(one, TangentialH) and isinstance(other, TangentialH):
        return np.array_equal(one.h, other.h) and _same(one.waveform, other.waveform)
    return type(one) is type(other) and isinstance(one, FluxParallel | Open)


def _regions_agree(device: Specification, pair: tuple[int, int]) -> bool:
    """Whether an element in both has one meaning. If one is a winding, it is part of that."""
    one, other = (device.regions[tag] for tag in pair)
    if one.content is not other.content:
        return False
    if windings := sum(tag in device.sources for tag in pair):
        # A conducting material would be stranded in one region and solid in the other.
        insulating = isinstance(one.content, Material) and not one.content.conductivity.any()
        return windings == 1 and insulating
    options = ("macro_currents", "net_current", "orientation", "magnetization")
    return one.orientation_field is other.orientation_field and all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in options
    )
