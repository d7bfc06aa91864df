"""A steel, a ferrite or a powder in a case file: a data sheet to fit, or a fit's parameters."""

import warnings
from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.cells import read_cell
from dolfinx_hmm.case.names import named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.errors import InputError, ModelWarning, choice, number, positive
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

CURVE_KEYS = "columns h_unit b_unit decimal sheet table"
_LOSS_KEYS = "columns b_unit loss_unit frequency frequency_unit decimal sheet table"
_LOOP_KEYS = "columns h_unit b_unit decimal sheet"
_DATA_KEYS = f"file losses loops {CURVE_KEYS}"
HEAT_KEYS = ("temperature", "temperature_coefficient")
_OPTIONS = (
    "loops_frequency",
    "fit_up_to",
    "fit_from",
    "rolling",
    "conductivity_factor",
    *HEAT_KEYS,
)
_PARAMETERS = "radii onsets stiffnesses excess saturation smoothing rolling measured_up_to"
_PARAMETERS += " slips relaxations data_range"
_STEINMETZ_KEYS = "k alpha beta loss_unit frequency_unit b_unit frequency_range b_range"
_TERMS = "ct0 ct1 ct2"


def is_data_sheet(table: Section) -> bool:
    return table.data.get("law") in list(CORE_LAWS) and "radii" not in table


def read_parameters(table: Section, law: type[CoreLaw], also: str = "") -> CoreLaw:
    """As `dolfinx-hmm fit` writes them."""
    across = read_parameters(table.table("across"), law) if "across" in table else None
    found = table.build(partial(law, across=across), "b h", _PARAMETERS, f"across {also}")
    for key in ("saturation", "smoothing") if across else ():
        if key in table.table("across") and getattr(across, key) != getattr(found, key):
            message = f"across.{key} changes nothing: a steel has one {key}. Leave it out."
            warnings.warn(message, ModelWarning, stacklevel=2)
    return found


def _file[T](owner: Section, key: str, read: Callable[..., T], keys: str) -> T:
    """From a path, or from a table with `file` and the reader's keys."""
    if not isinstance(owner.get(key), dict):
        return read(owner.path(key))
    table = owner.table(key)
    return table.build(partial(read, table.path("file")), "", keys, "file")


def _data(table: Section, density: float) -> DataSheet:
    curve = losses = None
    with table.blame():
        keys = {key: table.get(key) for key in CURVE_KEYS.split() if key in table}
        if "file" in table:
            curve = read_bh_curve(table.path("file"), **keys)
        elif key := next(iter(keys), None):
            raise InputError(
                f"{key} is for the B-H curve in file, and there is none. Give other files their "
                f'own keys, as in loops = {{ file = "loops.csv", {key} = ... }}.'
            )
        if "losses" in table:
            losses = _file(table, "losses", partial(read_loss_table, density=density), _LOSS_KEYS)
        loops = _file(table, "loops", read_loops, _LOOP_KEYS) if "loops" in table else []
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
        return table.table("steinmetz").build(steinmetz, _STEINMETZ_KEYS, _TERMS)
    listed = Section(
        {str(k + 1): one for k, one in enumerate(sets)}, table.file, f"{table.name}.steinmetz"
    )
    parts = [
        listed.table(number).build(steinmetz, _STEINMETZ_KEYS, _TERMS) for number in listed.data
    ]
    if len({part.per_volume for part in parts}) != 1:
        raise InputError("steinmetz needs one or more sets, all per volume or all per mass.")
    names = ["frequency", "b", "loss", *_TERMS.split()]
    columns: Json = {name: np.hstack([getattr(part, name) for part in parts]) for name in names}
    return LossTable(**columns, per_volume=parts[0].per_volume, precision=0.0)


def _fit_bulk(table: Section, comm: MPI.Comm) -> SteelFit:
    plain = ("relative_permeability", "saturation", "conductivity", "density", *HEAT_KEYS)
    table.allow([*f"law losses steinmetz file {CURVE_KEYS}".split(), *plain])
    options: Json = {key: table.get(key) for key in plain if key in table}
    with table.blame():
        with collectively(comm):
            if ("losses" in table) == ("steinmetz" in table):
                raise InputError(f"A {table.get('law')} needs either losses or steinmetz.")
            read = partial(read_loss_table, density=options.get("density"), per_volume=True)
            losses = (
                _file(table, "losses", read, _LOSS_KEYS) if "losses" in table else _steinmetz(table)
            )
            keys = {key: table.get(key) for key in CURVE_KEYS.split() if key in table}
            if "file" not in table:
                if keys:
                    raise InputError(
                        f"{keys.popitem()[0]} is for the curve in file, and there is none."
                    )
            elif keys.keys() & {"columns", "b_unit"} or not holds_permeability(
                table.path("file"), keys.get("sheet")
            ):
                options["curve"] = read_bh_curve(table.path("file"), **keys)
            else:
                keys["relative_permeability"] = options.pop("relative_permeability", None)
                options["curve"] = read_permeability_curve(table.path("file"), **keys)
        fit = fit_ferrite if table.get("law") == "ferrite" else fit_powder
        return fit(losses, comm=comm, **options)


def fit_material(
    case: Section, name: str, materials: dict[str, Material], gdim: int, comm: MPI.Comm
) -> SteelFit:
    """Collective. `materials` are the case's others."""
    table = case.table("materials").table(name)
    if table.get("law") != "steel":
        return _fit_bulk(table, comm)
    table.allow(
        [*f"law conductivity density thickness cell across built {_DATA_KEYS}".split(), *_OPTIONS]
    )
    with table.blame():
        with collectively(comm):
            density = positive("density", table.get("density"))
            along, across, built = _data(table, density), None, None
            if "built" in table:
                built = _file(table, "built", partial(read_loss_table, density=density), _LOSS_KEYS)
            if "across" in table:
                table.table("across").allow(_DATA_KEYS.split())
                across = _data(table.table("across"), density)
        options = {key: table.get(key) for key in (*_OPTIONS, "thickness") if key in table}
        options |= {key: table.get(key) for key in ("conductivity", "density")}
        specimen = _specimen(case, table, name)
        if specimen is not None and specimen.data.get("shape") == "laminate":
            with specimen.blame():
                unit = UNITS[choice("unit", specimen.get("unit", "m"), UNITS)]
                options["thickness"] = unit * number("thickness", specimen.get("thickness"))
        elif specimen is not None:
            options["cell"] = read_cell(specimen, materials | {name: PLACEHOLDER}, gdim, comm)
        return fit_steel(
            *along[:2], loops=along.loops, across=across, built=built, comm=comm, **options
        )
