"""`fit_steel`: the law that gives a data sheet's losses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.advice import cell_advice
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.defaults import DefaultFloat
from dolfinx_hmm.errors import InputError, choice, number, positive
from dolfinx_hmm.fitting.built import fit_built
from dolfinx_hmm.fitting.cache import cached
from dolfinx_hmm.fitting.coefficients import rounded
from dolfinx_hmm.fitting.direction import FACTORS, Choices, Settings, fit_direction, steel_family
from dolfinx_hmm.fitting.fit import FittedMaterial, SteelFit, warn_of
from dolfinx_hmm.fitting.sheets import DataSheet
from dolfinx_hmm.fitting.specimen import Specimen
from dolfinx_hmm.fitting.temperature import at_temperature, idle_coefficient
from dolfinx_hmm.fitting.terms import SMOOTHINGS
from dolfinx_hmm.geometry.cells import FULLEST, GROUPS, laminate
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.materials.core import ALONG_X, Steel
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import Loop, LossTable
from dolfinx_hmm.materials.law import Law
from dolfinx_hmm.materials.material import AIR, ROOM, Material, resistivity_factor
from dolfinx_hmm.materials.points import MaterialPoints
from dolfinx_hmm.materials.reversible import Linear
from dolfinx_hmm.parallel import on_root

SHEET_STEPS, COMPOSITE_STEPS = 100, 48
"""In a period. BDF2 then errs by 0.3% and by 1% of the eddy loss, which is small in a composite."""

PLACEHOLDER = Material(Linear(1000))
"""Stands for the steel in a cell, until it is fitted."""

_STATIC = DefaultFloat(0)


def fit_steel(
    curve: BHCurve | None = None,
    losses: LossTable | None = None,
    *,
    conductivity: float,
    density: float,
    thickness: float | None = None,
    cell: Cell | None = None,
    loops: Sequence[Loop] = (),
    loops_frequency: float = _STATIC,
    fit_up_to: float | None = None,
    fit_from: float | None = None,
    across: DataSheet | None = None,
    rolling: str = ALONG_X,
    built: LossTable | None = None,
    temperature: float | None = None,
    temperature_coefficient: float | None = None,
    conductivity_factor: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> SteelFit:
    """Fit a `Steel` to a data sheet, through a model of what was measured. Collective, and cached.

    Args:
        curve: The first magnetization curve. By default, the tips of the loops.
        losses: Its loss table.
        conductivity: Of the steel, in S/m.
        density: In kg/m³. With a `cell`, that of the composite.
        thickness: Of the sheet, in metres.
        cell: For a composite instead. Its magnetic groups are the steel, whatever their material.
            The data are then the composite's, and the result is the material of its grains.
        loops: Measured hysteresis loops, in place of the losses or beside them.
        loops_frequency: At which they were measured; 0 if too slowly for eddy currents.
        fit_up_to: The table's highest frequency to fit. The other points then test the law.
        fit_from: Its lowest flux density to fit. By default all of the table is fitted.
        across: The data across the rolling direction, if the others are along it.
        rolling: The axis of the rolling direction.
        built: Losses that were measured on a finished core of this steel, and its H if that is
            known. The result is then that core's steel.
        temperature: In °C. It picks the losses, if they are given at several.
        temperature_coefficient: Of the resistivity, for each kelvin above 20 °C.
        conductivity_factor: On the conductivity, in the fit and in the result. By default a
            sheet's losses choose it, from 0.7 to 1, and a composite's is 1.
        comm: Rank 0 fits, and all ranks get the same law.
    """
    cold, rho = positive("conductivity", conductivity), positive("density", density)
    if (thickness is None) == (cell is None):
        raise InputError("A steel needs the thickness of its sheet, or else a composite's cell.")
    if built is not None and (across is not None or cell is not None):
        raise InputError("built is for isotropic sheets. Leave it out if across or cell is given.")
    choice("rolling", rolling, "xyz")
    given = [DataSheet(curve, losses, loops), *([] if across is None else [across])]
    sheets, messages = [], []
    for sheet in given:
        table, more = at_temperature(sheet.losses, temperature) if sheet.losses else (None, [])
        sheets.append(sheet._replace(losses=table))
        messages += more
    if built is not None:
        built, more = at_temperature(built, temperature)
        messages += [f"The built core: {message}" for message in more]
    # A table with no temperatures was measured cold.
    stated = (s.losses.temperature[0] for s in sheets if s.losses and temperature is not None)
    measured_at = next((float(t) for t in stated if not np.isnan(t)), None)
    sigma = cold / resistivity_factor(measured_at, temperature_coefficient)
    warm = cold / resistivity_factor(temperature, temperature_coefficient)
    messages += _idle_heat(sheets, built, temperature, temperature_coefficient)
    with_table = any(sheet.losses for sheet in given)
    with_loops = any(sheet.loops for sheet in given)
    for key, needed, is_idle in (
        ("rolling", "across", rolling is not ALONG_X and across is None),
        ("loops_frequency", "loops", loops_frequency is not _STATIC and not with_loops),
        ("fit_up_to", "losses", fit_up_to is not None and not with_table),
        ("fit_from", "losses", fit_from is not None and not with_table),
    ):
        if is_idle:
            messages.append(f"{key} changes nothing without {needed}. Give that, or leave it out.")
    factors = FACTORS if cell is None else FACTORS[:1]
    if conductivity_factor is not None:
        factors = (number("conductivity_factor", conductivity_factor, 0.1, 10),)
    settings = Settings(
        density=rho,
        eddy_field=0.0 if thickness is None else sigma * positive("thickness", thickness) ** 2 / 12,
        loops_frequency=number("loops_frequency", loops_frequency, 0),
        fit_up_to=np.inf if fit_up_to is None else positive("fit_up_to", fit_up_to),
        fit_from=0.0 if fit_from is None else number("fit_from", fit_from, 0),
        saturation=max(sheet.saturation() for sheet in sheets),
        composite=cell is not None,
    )

    def fit() -> Json:
        specimen = make_specimen(thickness, cell, sigma, rho)
        plain = specimen.cell(PLACEHOLDER.law)
        warn_of(cell_advice(plain, plain.model()))  # Before a fit that they may make fail.
        rest = [(tag, m.density) for tag, m in plain.materials.items() if not m.magnetic]
        binder = sum(plain.fraction(tag) * (density or 0) for tag, density in rest)
        inputs = [settings, factors, *_describe(plain), *(sheet.numbers() for sheet in sheets)]
        inputs += [sheet.losses.precision for sheet in sheets if sheet.losses]
        # A steel has one conductivity and one smoothing. Its rolling direction chooses them.
        work = partial(fit_direction, sheets[0], specimen, settings, Choices(SMOOTHINGS, factors))
        along = cached(inputs, work)
        smoothing, factor = along["law"]["smoothing"], along["factor"]
        found: Json = {"directions": [along]}
        if across is not None:
            same = Choices([smoothing], [factor])
            work = partial(fit_direction, sheets[1], specimen, settings, same)
            found["directions"].append(cached([inputs, "across"], work))
        if built is not None:
            specimen = replace(specimen, factor=factor)
            family = steel_family(sheets[0], specimen, settings, smoothing)
            work = partial(fit_built, family, along, specimen, built, rho)
            found["built"] = cached([inputs, vars(built)], work)
        return found | {"density": (rho - binder) / specimen.fill if cell else rho}

    found = on_root(comm, fit)
    directions, core = found["directions"], found.get("built")
    parameters = core["law"] if core else joined([d["law"] for d in directions], rolling)
    law = Steel.from_parameters(parameters)
    for prefix, direction in zip(("", "Across the rolling direction: "), directions, strict=False):
        messages += [prefix + message for message in direction["warnings"]]
    arguments: Json = {"sheets": given, "thickness": thickness, "cell": cell, "conductivity": cold}
    arguments |= {"density": rho, "rolling": rolling, "settings": settings, "fit_from": fit_from}
    data: list[object] = [sheet.numbers() for sheet in given]
    data += [None if built is None else built.numbers(), thickness, cold, rho]
    data += [loops_frequency, fit_up_to, fit_from, rolling, temperature, temperature_coefficient]
    data += [] if cell is None else _summary(cell)
    data += [] if conductivity_factor is None else [factors]
    # Release 0.2.0 had none of these options, so its checkpoints cannot be of such a fit.
    newer = built is not None or temperature is not None or factors[0] != 1
    factor = directions[0]["factor"]
    return SteelFit(
        FittedMaterial(law, warm, found["density"], data, {} if newer else arguments, factor),
        _points(directions),
        warn_of(messages + (core["warnings"] if core else [])),
        built=core and {name: np.array(values) for name, values in core["points"].items()},
        conductivity_factor=factor,
    )


def _idle_heat(
    sheets: list[DataSheet],
    built: LossTable | None,
    temperature: float | None,
    coefficient: float | None,
) -> list[str]:
    """Data with no temperatures are a cold steel's. The eddy loss alone can be corrected then."""
    if temperature is None or temperature == ROOM:
        return idle_coefficient(temperature, coefficient)
    cold = [s.losses is None or np.isnan(s.losses.temperature[0]) for s in sheets]
    if all(cold) and not coefficient and (built is None or np.isnan(built.temperature[0])):
        return [
            f"temperature = {temperature:g} changes nothing in this steel. Give its "
            "temperature_coefficient, or losses at several temperatures."
        ]
    if any(cold) and not all(cold):
        return [
            f"temperature = {temperature:g} picks the losses of one direction only. Give those "
            "of the other at that temperature too."
        ]
    return []


def make_specimen(
    thickness: float | None, cell: Cell | None, conductivity: float, density: float
) -> Specimen:
    """A lone sheet, or the composite."""
    sample = cell or _sheet(positive("thickness", thickness))
    steel = [tag for tag, material in sample.materials.items() if material.magnetic]
    if not steel:
        raise InputError("The composite's cell has no magnetic group. Make its grains magnetic.")

    def make(law: Law, factor: float) -> Cell:
        material = Material(law, factor * conductivity, density)
        return sample.with_materials(dict.fromkeys(steel, material))

    fill = sum(map(make(PLACEHOLDER.law, 1.0).fraction, steel))
    return Specimen(make, COMPOSITE_STEPS if cell else SHEET_STEPS, fill)


def joined(laws: list[Json], rolling: str) -> Json:
    """The parameters of a steel, from those along and perhaps across its rolling direction."""
    if len(laws) == 1:
        return laws[0]
    limit = min(law["measured_up_to"] for law in laws)
    return laws[0] | {"across": laws[1], "rolling": rolling, "measured_up_to": limit}


def _points(directions: list[Json]) -> dict[str, Array]:
    tables = [
        d["points"] | {"across": [k] * len(d["points"]["b"])} for k, d in enumerate(directions)
    ]
    return {name: np.concatenate([table[name] for table in tables]) * 1.0 for name in tables[0]}


def _sheet(thickness: float) -> Cell:
    boxes = laminate(2, thickness=thickness, fill_factor=FULLEST)
    # The same unknowns as on those boxes, with half their Gauss points.
    axes = [np.unique(x) for x in boxes.points.T]
    mesh = tensor_grid(axes, lambda _: boxes.tags, boxes.regions, simplices=True)
    return Cell(mesh, None, {GROUPS["material"]: PLACEHOLDER, GROUPS["insulation"]: AIR})


def _summary(cell: Cell) -> list[object]:
    """What tells composites apart, and is the same on any machine."""
    mesh = cell.arrays
    extents = [np.ptp(mesh.points[mesh.elements], axis=1)[mesh.tags == t] for t in cell.materials]
    coatings = [m.conductivity for m in cell.materials.values() if not m.magnetic]
    return [[rounded(each.sum(axis=0)) for each in extents], coatings, cell.upscaling]


def _describe(cell: Cell) -> list[object]:
    """What of a cell decides the fit."""
    mesh = cell.arrays
    parts: list[object] = [mesh.points, mesh.elements, mesh.tags, cell.upscaling]
    for material in cell.materials.values():
        points = MaterialPoints(material.law.at(np.zeros((1, mesh.gdim))), (8, 1, 3))
        parts += [material.conductivity, points.update(np.linspace(0, 1, 24).reshape(8, 1, 3))]
    return parts
