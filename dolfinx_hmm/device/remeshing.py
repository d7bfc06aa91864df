"""The changes that a gap and a cage make to the user's mesh and groups."""

import copy

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from dolfinx_hmm.device.cage import Cage, bars_in_order
from dolfinx_hmm.device.gap import DRAW_A_RING, empty_bands, no_ring, without
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sources import Source, Turns
from dolfinx_hmm.errors import InputError, suggestion
from dolfinx_hmm.fem.meshes import MeshData, TaggedMesh, gather
from dolfinx_hmm.materials.material import Material


class Remeshing:
    """Takes the elements out of a gap, and gives each bar a group. Collective.

    It changes `regions`, `sources` and `names` in place.
    """

    def __init__(
        self,
        mesh: Mesh,
        tags: MeshTags,
        facet_tags: MeshTags | None,
        regions: dict[int, Region],
        sources: dict[int, Source],
        names: dict[int, str],
    ) -> None:
        self._comm, self._whole = mesh.comm, gather(mesh, tags, facet_tags)
        self._regions, self._sources, self._names = regions, sources, names

    def _name(self, tag: int) -> str:
        return self._names.get(tag, str(tag))

    def _require(self, what: str, tag: int) -> None:
        if tag not in (present := np.unique(self._whole.members()[:, 1]).tolist()):
            raise InputError(f"{what}: the mesh has no tag {tag!r}. {suggestion('', present)}")

    def empty(self, gap: int) -> None:
        self._require("gap", gap)
        members, dropped = self._whole.members(), np.zeros(len(self._whole.tags), dtype=bool)
        dropped[members[members[:, 1] == gap, 0]] = True
        there = np.unique(members[dropped[members[:, 0]], 1]).tolist()
        for tag in there:
            if tag in self._sources or (tag in self._regions and not self._regions[tag].is_air):
                raise InputError(
                    f"The gap '{self._name(gap)}' must be air, and the region '{self._name(tag)}' "
                    f"is not. {DRAW_A_RING}"
                )
        if dropped.all():
            raise InputError(f"The gap '{self._name(gap)}' is the whole mesh. {DRAW_A_RING}")
        self._whole = without(self._whole, dropped)
        if len(empty_bands(self._whole)) != 1:
            raise no_ring(self._name(gap))
        for tag in set(there) - set(self._whole.members()[:, 1].tolist()):
            self._regions.pop(tag, None)

    def split(self, name: str, cage: Cage) -> dict[str, int]:
        """Returns the cage's bars by name, in order."""
        for tag in cage.regions:
            self._require(f"The cage '{name}'", tag)
            content = self._regions[tag].content if tag in self._regions else None
            if tag in self._sources or not (
                isinstance(content, Material) and content.conductivity.any()
            ):
                raise InputError(
                    f"The cage '{name}': the region '{self._name(tag)}' must have a material with "
                    "a conductivity, and no turns or source of its own."
                )
        whole, found = self._whole, {}
        members, bars = whole.members(), bars_in_order(whole, cage.regions)
        groups = [group for group, _ in bars]
        for k, (group, elements) in enumerate(bars):
            tag = group
            if groups.count(group) > 1:
                tag = max(int(members[:, 1].max()), *self._names, 0) + 1
                members[(members[:, 1] == group) & np.isin(members[:, 0], elements), 1] = tag
                self._names[tag] = f"{self._name(group)}_{groups[: k + 1].count(group)}"
            self._regions[tag], self._sources[tag] = copy.copy(self._regions[group]), Turns(1)
            self._regions[tag].solid, found[self._name(tag)] = True, tag
        for group in set(groups) - set(found.values()):
            del self._regions[group]
        self._whole = TaggedMesh.in_groups(whole.points, whole.elements, members)
        self._whole.facets, self._whole.facet_tags = whole.facets, whole.facet_tags
        return found

    def result(self) -> MeshData:
        return self._whole.distribute(self._comm)
