"""From the names in a case file to materials, cells and physical groups."""

from collections.abc import Mapping

import numpy as np

from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.errors import suggestion
from dolfinx_hmm.readers.text import warn


def named[T](table: Section, kind: str, name: object, known: Mapping[str, T]) -> T:
    """The material or cell of that name. On the command line, a name such as 304 has no quotes."""
    name = str(name) if type(name) is int else name
    if not isinstance(name, str) or name not in known:
        raise table.error(f"There is no {kind} {name!r}. {suggestion(name, known)}")
    return known[name]


def known_groups(names: Mapping[str, int], tags: Indices) -> dict[str, int]:
    """The groups that have members, by their numbers and by their names."""
    present = np.unique(tags).tolist()
    return {str(tag): tag for tag in present} | {n: t for n, t in names.items() if t in present}


def group_numbers(
    table: Section, names: Mapping[str, int], tags: Indices, what: str
) -> dict[str, int]:
    """For each key of a table, the physical group that it names or numbers."""
    present, known = np.unique(tags).tolist(), known_groups(names, tags)
    found: dict[str, int] = {}
    for key in table.data:
        if key in names and names[key] not in present:
            raise table.error(
                f"The {what} '{key}' has no facets on the mesh's elements. In Gmsh, define it "
                "after BooleanFragments, on curves or surfaces of the meshed parts."
            )
        if key not in known:
            listed = [
                *(n for n in names if n in known),
                *(t for t in present if t not in names.values()),
            ]
            raise table.error(f"The mesh has no {what} '{key}'. {suggestion(key, listed)}")
        if known[key] in found.values():
            raise table.error(f"The {what} '{key}' is listed twice, by name and by number.")
        found[key] = known[key]
    for key, tag in found.items():
        # If the group of that number is listed by its own name, the key cannot mean it.
        if any(str(other) == key for other in set(present) - set(found.values())):
            warn(
                f"'{key}' is the name of the {what} number {tag}, and the number of another. It is "
                "taken for the name. Rename the group."
            )
    return found
