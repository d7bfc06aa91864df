"""The tables [materials.NAME] and [cells.NAME] of a case file."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import InputError, choice, number, suggestion
from dolfinx_hmm.geometry.cells import GROUPS
from dolfinx_hmm.geometry.shapes import LENGTHS, builtin_cell, shape_sizes
from dolfinx_hmm.io.bh_file import read_bh_curve
from dolfinx_hmm.io.meshes import UNITS, read_arrays
from dolfinx_hmm.io.python_file import load_names
from dolfinx_hmm.io.table import Table
from dolfinx_hmm.materials.curves import BHCurve, FrohlichKennelly
from dolfinx_hmm.materials.energy import EnergyLaw
from dolfinx_hmm.materials.functions import FieldLaw, Reluctivity, as_law
from dolfinx_hmm.materials.hysteresis import EnergyBased, JilesAtherton
from dolfinx_hmm.materials.law import Law
from dolfinx_hmm.materials.material import AIR, Material
from dolfinx_hmm.materials.points import guarded
from dolfinx_hmm.materials.reversible import Brauer, Linear
from dolfinx_hmm.parallel import on_root

_COMMON = "law conductivity"
_FORMS: dict[str, tuple[Any, str]] = {
    "field": (FieldLaw, "tangent"),
    "reluctivity": (Reluctivity, "slope"),
    "energy": (EnergyLaw, ""),
}


def _table(table: Table, also: str = "") -> BHCurve:
    read = partial(read_bh_curve, table.path("file"))
    return table.build(read, "", "columns h_unit b_unit decimal", f"{_COMMON} file {also}")


def _brauer(table: Table) -> Brauer:
    if "file" not in table:
        return table.build(Brauer, "alpha beta gamma", also=f"{_COMMON} file")
    law = _table(table, "up_to").fit_brauer(table.get("up_to", 1.8))
    table.data["fitted"] = {"alpha": law.alpha, "beta": law.beta, "gamma": law.gamma}
    return law


def _python(table: Table) -> Law:
    kind, derivative = _FORMS[choice("form", table.get("form", "field"), _FORMS)]
    table.allow(f"{_COMMON} file function form parameters {derivative}".split())
    keys = ["function", derivative] if derivative in table else ["function"]
    found = load_names(table.path("file"), *map(table.text, keys))
    parameters = table.table("parameters", required=False).data
    if isinstance(found[0], type):
        return as_law(guarded(partial(found[0], **parameters)))
    if parameters:
        if isinstance(found[0], Law) or not all(map(callable, found)):
            raise InputError("parameters need a function or a class to be passed to.")
        found = [partial(function, **parameters) for function in found]
    return as_law(found[0], kind, **dict(zip(keys[1:], found[1:], strict=True)))


_LAWS: dict[str, Any] = {
    "linear": lambda t: t.build(Linear, "relative_permeability", also=_COMMON),
    "brauer": _brauer,
    "frohlich_kennelly": lambda t: t.build(
        FrohlichKennelly, "relative_permeability saturation", also=_COMMON
    ),
    "table": _table,
    "python": _python,
    "energy_based": lambda t: t.build(EnergyBased, "saturations pinning scale", also=_COMMON),
    "jiles_atherton": lambda t: t.build(JilesAtherton, "saturation a k c alpha", also=_COMMON),
}


def read_materials(case: Table) -> dict[str, Material]:
    materials = {"air": AIR}
    for name, table in case.tables("materials").items():
        with table.blame():
            law: Law = _LAWS[choice("law", table.get("law"), _LAWS)](table)
            materials[name] = Material(law, table.get("conductivity", 0.0))
    return materials


def named[T](table: Table, kind: str, name: Any, known: Mapping[str, T]) -> T:
    """The material or cell of that name."""
    if not isinstance(name, str) or name not in known:
        raise table.error(f"There is no {kind} {name!r}. {suggestion(name, known)}")
    return known[name]


def group_numbers(table: Table, names: Mapping[str, int], tags: Any, what: str) -> dict[str, int]:
    """For each key of a table, the physical group that it names or numbers."""
    present = np.unique(tags).tolist()
    known = {str(tag): tag for tag in present} | {n: t for n, t in names.items() if t in present}
    found: dict[str, int] = {}
    for key in table.data:
        if key not in known:
            listed = [
                *(n for n in names if n in known),
                *(t for t in present if t not in names.values()),
            ]
            raise table.error(f"The mesh has no {what} '{key}'. {suggestion(key, listed)}")
        if known[key] in found.values():
            raise table.error(f"The {what} '{key}' is listed twice, by name and by number.")
        found[key] = known[key]
    return found


def read_cell(table: Table, materials: dict[str, Material], gdim: int, comm: MPI.Comm) -> Cell:
    """Collective."""
    with table.blame():
        unit, upscaling = choice("unit", table.get("unit", "m"), UNITS), "upscaling"
        if "shape" not in table:
            if "material" in table:
                table.get("shape")
            table.allow(["file", "shape", "unit", "regions", upscaling])
            path, regions = table.path("file"), table.table("regions")
            mesh = on_root(comm, lambda: read_arrays(path, unit))
            filling = {
                tag: named(regions, "material", regions.get(key), materials)
                for key, tag in group_numbers(regions, mesh.regions, mesh.tags, "group").items()
            }
            return Cell(mesh, None, filling, upscaling=table.get(upscaling, "power_balance"))

        shape = table.text("shape")
        table.allow(["shape", "unit", "dim", upscaling, *GROUPS, *shape_sizes(shape)])
        sizes = {key: table.get(key) for key in shape_sizes(shape) if key in table}
        sizes |= {key: number(key, sizes[key], 0) * UNITS[unit] for key in LENGTHS if key in sizes}
        return builtin_cell(
            shape,
            named(table, "material", table.get("material"), materials),
            named(table, "material", table.get("insulation", "air"), materials),
            dim=table.get("dim", gdim),
            upscaling=table.get(upscaling, "power_balance"),
            **sizes,
        )
