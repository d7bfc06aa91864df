"""A material with law = "steel" in a case file: a data sheet to fit, or a fit's parameters."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

from dolfinx_hmm.case.cells import read_cell
from dolfinx_hmm.case.names import named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.errors import InputError, choice, number, positive
from dolfinx_hmm.fitting.direction import DataSheet
from dolfinx_hmm.fitting.steel import PLACEHOLDER, SteelFit, fit_steel
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.steel import Steel
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.readers.bh_curve import read_bh_curve
from dolfinx_hmm.readers.loops import read_loops
from dolfinx_hmm.readers.losses import read_loss_table
from dolfinx_hmm.readers.meshes import UNITS

CURVE_KEYS = "columns h_unit b_unit decimal sheet table"
_LOSS_KEYS = "columns b_unit loss_unit frequency frequency_unit decimal sheet table"
_LOOP_KEYS = "columns h_unit b_unit decimal sheet"
_DATA_KEYS = f"file losses loops {CURVE_KEYS}"
_OPTIONS = ("loops_frequency", "fit_up_to", "fit_from", "rolling")
_PARAMETERS = "radii onsets stiffnesses excess saturation smoothing rolling measured_up_to"


def is_data_sheet(table: Section) -> bool:
    return table.data.get("law") == "steel" and "radii" not in table


def read_parameters(table: Section, also: str = "") -> Steel:
    """A steel as `dolfinx-hmm fit` writes it."""
    across = read_parameters(table.table("across")) if "across" in table else None
    return table.build(partial(Steel, across=across), "b h", _PARAMETERS, f"across {also}")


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


def fit_material(
    case: Section, name: str, materials: dict[str, Material], gdim: int, comm: MPI.Comm
) -> SteelFit:
    """Collective. `materials` are the case's others."""
    table = case.table("materials").table(name)
    table.allow(
        [*f"law conductivity density thickness cell across {_DATA_KEYS}".split(), *_OPTIONS]
    )
    with table.blame():
        with collectively(comm):
            density = positive("density", table.get("density"))
            along, across = _data(table, density), None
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
        return fit_steel(*along[:2], loops=along.loops, across=across, comm=comm, **options)
