"""The changes that a gap and a cage make to the user's mesh and groups."""

import copy
from dataclasses import replace

import numpy as np

from dolfinx_hmm.device.cage import bars_in_order
from dolfinx_hmm.device.gap import DRAW_A_RING, empty_bands, no_ring, without
from dolfinx_hmm.device.groups import require_tag
from dolfinx_hmm.device.sources import Turns
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh, gather
from dolfinx_hmm.materials.material import Material

type Bars = dict[str, int]
"""The tags of a cage's bars by name, in the order of their angles."""


def remeshed(given: Specification) -> tuple[Specification, dict[str, Bars]]:
    """The device with no elements in its gap and a group for each bar; and each cage's bars.

    Collective.
    """
    gap = given.motion.gap if given.motion else None
    if gap is None and not given.cages:
        return given, {}
    device = given
    whole = gather(given.mesh, given.tags, given.facet_tags)
    if gap is not None:
        device, whole = _without_gap(device, whole, gap)
    bars = {}
    for name in given.cages:
        device, whole, bars[name] = _with_bars(device, whole, name)
    data = whole.distribute(given.mesh.comm)
    return replace(device, mesh=data.mesh, tags=data.tags, facet_tags=data.facet_tags), bars


def _without_gap(
    device: Specification, whole: TaggedMesh, gap: int
) -> tuple[Specification, TaggedMesh]:
    require_tag("gap", gap, whole.groups())
    elements, tags = whole.members().T
    dropped = np.isin(np.arange(len(whole.tags)), elements[tags == gap])
    for tag in np.unique(tags[dropped[elements]]).tolist():
        if tag in device.sources or (tag in device.regions and not device.regions[tag].is_air):
            raise InputError(
                f"The gap '{device.name(gap)}' must be air, and the region '{device.name(tag)}' "
                f"is not. {DRAW_A_RING}"
            )
    if dropped.all():
        raise InputError(f"The gap '{device.name(gap)}' is the whole mesh. {DRAW_A_RING}")
    rest = without(whole, dropped)
    if len(empty_bands(rest)) != 1:
        raise no_ring(device.name(gap))
    left = rest.groups()
    regions = {tag: region for tag, region in device.regions.items() if tag in left}
    return replace(device, regions=regions), rest


def _with_bars(
    device: Specification, whole: TaggedMesh, name: str
) -> tuple[Specification, TaggedMesh, Bars]:
    """Each bar of the cage becomes a solid winding of one turn."""
    cage = device.cages[name]
    for tag in cage.regions:
        require_tag(f"The cage '{name}'", tag, whole.groups())
        content = device.regions[tag].content if tag in device.regions else None
        conducts = isinstance(content, Material) and content.conductivity.any()
        if tag in device.sources or not conducts:
            raise InputError(
                f"The cage '{name}': the region '{device.name(tag)}' must have a material with "
                "a conductivity, and no turns or source of its own."
            )
    members = whole.members()
    pieces = bars_in_order(whole, cage.regions)
    groups = [group for group, _ in pieces]
    regions = {tag: region for tag, region in device.regions.items() if groups.count(tag) < 2}
    names = dict(device.names)
    tags = []
    for k, (group, elements) in enumerate(pieces):
        tag = group
        if groups.count(group) > 1:
            tag = max(int(members[:, 1].max()), *names, 0) + 1
            members = np.vstack([members, np.column_stack([elements, np.full(len(elements), tag)])])
            names[tag] = f"{device.name(group)}_{groups[: k + 1].count(group)}"
        regions[tag] = copy.copy(device.regions[group])
        regions[tag].solid = True
        tags.append(tag)
    sources = {**device.sources, **{tag: Turns(1) for tag in tags}}
    device = replace(device, regions=regions, sources=sources, names=names)
    split = TaggedMesh.in_groups(whole.points, whole.elements, members)
    split = replace(split, facets=whole.facets, facet_tags=whole.facet_tags)
    return device, split, {device.name(tag): tag for tag in tags}
