"""The tables [materials.NAME] of a case file."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

from dolfinx_hmm.case.fits import HEAT_KEYS, fit_material, is_data_sheet, read_parameters
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.errors import InputError, choice, noting_warnings
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.materials.core import CORE_LAWS
from dolfinx_hmm.materials.curves import BRAUER_UP_TO, BHCurve, FrohlichKennelly
from dolfinx_hmm.materials.energy import EnergyLaw
from dolfinx_hmm.materials.excess import WithExcessLoss
from dolfinx_hmm.materials.functions import FieldLaw, Reluctivity, as_law
from dolfinx_hmm.materials.hysteresis import EnergyBased, JilesAtherton
from dolfinx_hmm.materials.law import Law
from dolfinx_hmm.materials.magnet import Magnet
from dolfinx_hmm.materials.material import AIR, METALS, Material
from dolfinx_hmm.materials.points import guarded
from dolfinx_hmm.materials.reversible import Brauer, Linear
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.readers.bh_curve import read_bh_curve
from dolfinx_hmm.readers.python_file import load_names
from dolfinx_hmm.readers.text import warn

_COMMON = "law conductivity density excess temperature temperature_coefficient"
_FORMS: dict[str, tuple[Callable[..., Law], str]] = {
    "field": (FieldLaw, "tangent"),
    "reluctivity": (Reluctivity, "slope"),
    "energy": (EnergyLaw, ""),
}


def _table(table: Section, also: str = "") -> BHCurve:
    return table.build(read_bh_curve, f"{_COMMON} {also}", file=table.path("file"))


def _brauer(table: Section) -> Brauer:
    if "file" not in table:
        return table.build(Brauer, f"{_COMMON} file")
    law = _table(table, "up_to").fit_brauer(table.get("up_to", BRAUER_UP_TO))
    table.data["fitted"] = {"alpha": law.alpha, "beta": law.beta, "gamma": law.gamma}
    return law


def _python(table: Section) -> Law:
    kind, derivative = _FORMS[choice("form", table.get("form", "field"), _FORMS)]
    table.allow(f"{_COMMON} file function form parameters {derivative}".split())
    keys = ["function", derivative] if derivative in table else ["function"]
    found = load_names(table.path("file"), *map(table.text, keys))
    parameters = table.table("parameters", required=False).data
    if isinstance(found[0], type | Law) and (kind is not FieldLaw or derivative in table):
        warn(f"'{table.text('function')}' is a whole law: form and derivatives are ignored.")
    if isinstance(found[0], type):
        return as_law(guarded(partial(found[0], **parameters)))
    if parameters:
        if isinstance(found[0], Law) or not all(map(callable, found)):
            raise InputError("parameters need a function or a class to be passed to.")
        found = [partial(function, **parameters) for function in found]
    return as_law(found[0], kind, **dict(zip(keys[1:], found[1:], strict=True)))


_LAWS: dict[str, Callable[[Section], Law]] = {
    "linear": lambda t: t.build(
        lambda relative_permeability: Linear(relative_permeability), _COMMON
    ),
    "brauer": _brauer,
    "frohlich_kennelly": lambda t: t.build(FrohlichKennelly, _COMMON),
    "table": _table,
    "python": _python,
    **{kind: partial(read_parameters, law=law, also=_COMMON) for kind, law in CORE_LAWS.items()},
    "energy_based": lambda t: t.build(EnergyBased, _COMMON),
    "jiles_atherton": lambda t: t.build(JilesAtherton, _COMMON),
}


def _material(name: str, table: Section) -> Material:
    if name in METALS and "law" not in table:
        conductivity, density, _ = METALS[name]
        usual = {"relative_permeability": 1, "conductivity": conductivity, "density": density}
        table.data |= {"law": "linear"} | usual | table.data
    heat = table.given(HEAT_KEYS)
    if "temperature" in heat and name in METALS:
        heat["temperature_coefficient"] = table.get("temperature_coefficient", METALS[name][2])
    with table.blame(), noting_warnings(f"{table.place}: "):
        if choice("law", table.get("law"), [*_LAWS, "magnet"]) == "magnet":
            return table.build(Magnet, "law")
        law = _LAWS[table.get("law")](table)
        if "excess" in table and table.get("law") not in CORE_LAWS:
            law = WithExcessLoss(law, table.get("excess"))
        return Material(law, table.get("conductivity", 0.0), table.get("density", None), **heat)


def read_materials_and_fits(
    case: Section, gdim: int, comm: MPI.Comm
) -> tuple[dict[str, Material], dict[str, SteelFit]]:
    """`gdim` is the default dimension of a composite's cell. Collective."""
    tables, materials = case.tables("materials"), {"air": AIR}
    materials |= {name: Material(Linear(1), *metal[:2]) for name, metal in METALS.items()}
    with collectively(comm):
        materials |= {
            name: _material(name, t) for name, t in tables.items() if not is_data_sheet(t)
        }
    fits = {
        name: fit_material(case, name, materials, gdim, comm)
        for name, table in tables.items()
        if is_data_sheet(table)
    }
    return materials | {name: fit.material for name, fit in fits.items()}, fits


def read_materials(
    case: Section, gdim: int = 2, comm: MPI.Comm = MPI.COMM_SELF
) -> dict[str, Material]:
    return read_materials_and_fits(case, gdim, comm)[0]
