"""Tables of a case file that its run does not use.

They may be there for `--set` to choose from. So none is warned of once that has made a choice.
"""

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.section import Section


def _tables(case: Json, key: str) -> dict[str, Json]:
    parent = case.get(key)
    items = parent.items() if isinstance(parent, dict) else ()
    return {name: table for name, table in items if isinstance(table, dict)}


def _made_of(cell: Json) -> set[str]:
    groups = cell["regions"].values() if isinstance(cell.get("regions"), dict) else ()
    return set(map(str, [cell.get("material"), cell.get("insulation", "air"), *groups]))


def _used(case: Json) -> dict[str, set[str]]:
    """The names of the materials and of the cells."""
    regions, known = _tables(case, "regions").values(), _tables(case, "cells")
    cells = {str(region.get("cell")) for region in regions} & known.keys()
    materials = {str(region["material"]) for region in regions if "material" in region}
    materials = materials.union(*(_made_of(known[name]) for name in cells))
    for name, material in _tables(case, "materials").items():
        if name in materials and material.get("law") == "steel" and "thickness" not in material:
            # It is fitted through a cell that is made of it.
            cells |= {cell for cell in known if name in _made_of(known[cell])}
    return {"materials": materials.union(*(_made_of(known[n]) for n in cells)), "cells": cells}


def warn_of_unused_tables(case: Section, as_written: Json) -> None:
    if (used := _used(case.data)) != _used(as_written):
        return
    for kind, names in used.items():
        for name, table in case.tables(kind).items():
            if name not in names:
                table.warn("It has no effect, since no region is made of it. Use it, or remove it.")
