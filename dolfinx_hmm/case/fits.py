"""A steel, a ferrite or a powder in a case file: a data sheet to fit, or a fit's parameters."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.cells import read_cell
from dolfinx_hmm.case.names import named
from dolfinx_hmm.case.section import Section, parameters_of
from dolfinx_hmm.errors import InputError, choice, number, positive
from dolfinx_hmm.fitting.bulk import fit_ferrite, fit_powder
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.fitting.sheets import DataSheet
from dolfinx_hmm.fitting.steel import PLACEHOLDER, fit_steel
from dolfinx_hmm.fitting.steinmetz import steinmetz
from dolfinx_hmm.materials.core import CORE_LAWS, CoreLaw
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.readers.bh_curve import read_bh_curve
from dolfinx_hmm.readers.loops import read_loops
from dolfinx_hmm.readers.losses import read_loss_table
from dolfinx_hmm.readers.meshes import UNITS
from dolfinx_hmm.readers.permeability import holds_permeability, read_permeability_curve
from dolfinx_hmm.readers.text import warn

HEAT_KEYS = ("temperature", "temperature_coefficient")
_CURVE_KEYS = ("columns", "h_unit", "b_unit", "decimal", "sheet", "table")
_DATA_KEYS = ("file", "losses", "loops", *_CURVE_KEYS)


def is_data_sheet(table: Section) -> bool:
    return table.data.get("law") in list(CORE_LAWS) and "radii" not in table


def read_parameters(table: Section, law: type[CoreLaw], also: str = "") -> CoreLaw:
    """As `dolfinx-hmm fit` writes them."""
    across = read_parameters(table.table("across"), law) if "across" in table else None
    found = table.build(law, also, across=across)
    for key in ("saturation", "smoothing") if across else ():
        if key in table.table("across") and getattr(across, key) != getattr(found, key):
            warn(f"across.{key} changes nothing: a steel has one {key}. Leave it out.")
    return found


def _file[T](owner: Section, key: str, read: Callable[..., T]) -> T:
    """From a path, or from a table with `file` and the reader's keys."""
    if not isinstance(owner.get(key), dict):
        return read(owner.path(key))
    table = owner.table(key)
    return table.build(read, file=table.path("file"))


def _losses(owner: Section, key: str, density: float | None, *, per_volume: bool) -> LossTable:
    return _file(owner, key, partial(read_loss_table, density=density, per_volume=per_volume))


def _data(table: Section, density: float) -> DataSheet:
    curve = losses = None
    with table.blame():
        keys = table.given(_CURVE_KEYS)
        if "file" in table:
            curve = read_bh_curve(table.path("file"), **keys)
        elif key := next(iter(keys), None):
            raise InputError(
                f"{key} is for the B-H curve in file, and there is none. Give other files their "
                f'own keys, as in loops = {{ file = "loops.csv", {key} = ... }}.'
            )
        if "losses" in table:
            losses = _losses(table, "losses", density, per_volume=False)
        loops = _file(table, "loops", read_loops) if "loops" in table else []
        (sheet := DataSheet(curve, losses, loops)).first_curve()
    return sheet


def _specimen(case: Section, table: Section, name: str) -> Section | None:
    """The cell that a steel with no thickness was measured as."""
    cells = case.tables("cells")
    if "cell" in table:
        if "thickness" in table:
            raise InputError("Give either thickness or cell.")
        return named(table, "cell", table.get("cell"), cells)
    if "thickness" in table:
        return None
    users = [
        cell
        for cell in cells.values()
        if cell.data.get("material") == name
        or (isinstance(groups := cell.data.get("regions"), dict) and name in groups.values())
    ]
    if len(users) != 1:
        raise InputError("Give the sheet's thickness, or for a composite the name of its cell.")
    return users[0]


def _steinmetz(table: Section) -> LossTable:
    """One set of coefficients, or a list of sets for several ranges of frequency."""
    sets = table.get("steinmetz")
    if not isinstance(sets, list):
        return table.table("steinmetz").build(steinmetz)
    numbered = {str(k): one for k, one in enumerate(sets, start=1)}
    listed = Section(numbered, table.file, f"{table.name}.steinmetz")
    parts = [listed.table(number).build(steinmetz) for number in numbered]
    if len({part.per_volume for part in parts}) != 1:
        raise InputError("steinmetz needs one or more sets, all per volume or all per mass.")
    names = ["frequency", "b", "loss", "ct0", "ct1", "ct2"]
    columns: Json = {name: np.hstack([getattr(part, name) for part in parts]) for name in names}
    return LossTable(**columns, per_volume=parts[0].per_volume, precision=0.0)


def _fit_bulk(table: Section, comm: MPI.Comm) -> SteelFit:
    plain = ("relative_permeability", "saturation", "conductivity", "density", *HEAT_KEYS)
    table.allow(["law", "losses", "steinmetz", "file", *_CURVE_KEYS, *plain])
    options = table.given(plain)
    keys = table.given(_CURVE_KEYS)
    with table.blame():
        with collectively(comm):
            if ("losses" in table) == ("steinmetz" in table):
                raise InputError(f"A {table.get('law')} needs either losses or steinmetz.")
            if "losses" in table:
                losses = _losses(table, "losses", options.get("density"), per_volume=True)
            else:
                losses = _steinmetz(table)
            if "file" in table:
                file = table.path("file")
                states_b = "columns" in keys or "b_unit" in keys
                if states_b or not holds_permeability(file, keys.get("sheet")):
                    options["curve"] = read_bh_curve(file, **keys)
                else:
                    keys["relative_permeability"] = options.pop("relative_permeability", None)
                    options["curve"] = read_permeability_curve(file, **keys)
            elif keys:
                raise InputError(f"{list(keys)[-1]} is for the curve in file, and there is none.")
        fit = fit_ferrite if table.get("law") == "ferrite" else fit_powder
        return fit(losses, comm=comm, **options)


def fit_material(
    case: Section, name: str, materials: dict[str, Material], gdim: int, comm: MPI.Comm
) -> SteelFit:
    """Collective. `materials` are the case's others."""
    table = case.table("materials").table(name)
    if table.get("law") != "steel":
        return _fit_bulk(table, comm)
    # Each argument of the fit is a key, but the curve's is called file.
    arguments = [key for key in parameters_of(fit_steel) if key not in ("curve", "comm")]
    table.allow(["law", *arguments, "file", *_CURVE_KEYS])
    with table.blame():
        with collectively(comm):
            density = positive("density", table.get("density"))
            along = _data(table, density)
            read: Json = {"curve": along.curve, "losses": along.losses, "loops": along.loops}
            if "built" in table:
                read["built"] = _losses(table, "built", density, per_volume=False)
            if "across" in table:
                table.table("across").allow(_DATA_KEYS)
                read["across"] = _data(table.table("across"), density)
        options = table.given(arguments) | read
        options |= {"conductivity": table.get("conductivity"), "cell": None}
        specimen = _specimen(case, table, name)
        if specimen is not None and specimen.data.get("shape") == "laminate":
            with specimen.blame():
                unit = UNITS[choice("unit", specimen.get("unit", "m"), UNITS)]
                options["thickness"] = unit * number("thickness", specimen.get("thickness"))
        elif specimen is not None:
            options["cell"] = read_cell(specimen, materials | {name: PLACEHOLDER}, gdim, comm)
        return fit_steel(comm=comm, **options)
