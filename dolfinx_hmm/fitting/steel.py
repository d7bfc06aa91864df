"""`fit_steel`: the law that gives a data sheet's losses."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.advice import cell_advice
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import InputError, ModelWarning, choice, number, positive
from dolfinx_hmm.fitting.cache import cached
from dolfinx_hmm.fitting.direction import DataSheet, Settings, fit_direction
from dolfinx_hmm.fitting.specimen import Specimen
from dolfinx_hmm.geometry.cells import FULLEST, GROUPS, laminate
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import Loop, LossTable
from dolfinx_hmm.materials.law import Law
from dolfinx_hmm.materials.material import AIR, Material
from dolfinx_hmm.materials.points import MaterialPoints
from dolfinx_hmm.materials.reversible import Linear
from dolfinx_hmm.materials.steel import Steel
from dolfinx_hmm.parallel import on_root

SHEET_STEPS, COMPOSITE_STEPS = 100, 48
"""In a period. BDF2 then errs by 0.3% and by 1% of the eddy loss, which is small in a composite."""

PLACEHOLDER = Material(Linear(1000))
"""Stands for the steel in a cell, until it is fitted."""


@dataclass(frozen=True)
class SteelFit:
    """A fitted steel.

    Attributes:
        material: Its law, conductivity and density.
        points: For each point of the loss tables, the columns `frequency`, `b`, `measured_loss`,
            `modelled_loss` and its parts `eddy_loss`, `hysteresis_loss` and `excess_loss`, in
            W/kg; `fitted`, 1 if the fit used it; `across`, 1 across the rolling direction; and
            the model's `h_peak`. A loop that is fitted counts as a point at 1 Hz.
        warnings: What was warned of.
    """

    material: Material
    points: dict[str, Array]
    warnings: tuple[str, ...]

    @property
    def law(self) -> Steel:
        assert isinstance(self.material.law, Steel)
        return self.material.law

    @property
    def errors(self) -> Array:
        """The relative error at each point."""
        return self.points["modelled_loss"] / self.points["measured_loss"] - 1


def fit_steel(
    curve: BHCurve | None = None,
    losses: LossTable | None = None,
    *,
    conductivity: float,
    density: float,
    thickness: float | None = None,
    cell: Cell | None = None,
    loops: Sequence[Loop] = (),
    loops_frequency: float = 0.0,
    fit_up_to: float | None = None,
    fit_from: float | None = None,
    across: DataSheet | None = None,
    rolling: str = "x",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> SteelFit:
    """Fit a `Steel` to a data sheet, through a model of what was measured. Collective, and cached.

    Args:
        curve: The first magnetization curve. By default, the tips of the loops.
        losses: Under a sinusoidal flux.
        conductivity: Of the steel, in S/m.
        density: In kg/m³. With a `cell`, that of the composite.
        thickness: Of the sheet, in metres.
        cell: For a composite instead. Its magnetic groups are the steel, whatever their material.
            The data are then the composite's, and the result is the material of its grains.
        loops: Measured hysteresis loops, in place of the losses or beside them.
        loops_frequency: At which they were measured; 0 if too slowly for eddy currents.
        fit_up_to: The highest frequency to fit. The other points then test the law.
        fit_from: The lowest flux density to fit. By default 0.2 T, or a fifth of the table's
            largest if that is less.
        across: The data across the rolling direction, if the others are along it.
        rolling: The axis of the rolling direction.
        comm: Rank 0 fits, and all ranks get the same law.
    """
    sigma, rho = positive("conductivity", conductivity), positive("density", density)
    if (thickness is None) == (cell is None):
        raise InputError("A steel needs the thickness of its sheet, or else a composite's cell.")
    sheets = [DataSheet(curve, losses, loops), *([] if across is None else [across])]
    settings = Settings(
        density=rho,
        eddy_field=0.0 if thickness is None else sigma * positive("thickness", thickness) ** 2 / 12,
        loops_frequency=number("loops_frequency", loops_frequency, 0),
        fit_up_to=np.inf if fit_up_to is None else positive("fit_up_to", fit_up_to),
        fit_from=None if fit_from is None else number("fit_from", fit_from, 0),
        saturation=max(sheet.saturation() for sheet in sheets),
        composite=cell is not None,
    )

    choice("rolling", rolling, "xyz")

    def fit() -> Json:
        sample = cell or _sheet(thickness)
        steel = [tag for tag, material in sample.materials.items() if material.magnetic]
        if not steel:
            raise InputError("The composite's cell has no magnetic group to be the steel.")

        def make(law: Law) -> Cell:
            return sample.with_materials(dict.fromkeys(steel, Material(law, sigma, rho)))

        plain = make(PLACEHOLDER.law)
        advice = cell_advice(plain, plain.model())
        for message in advice:  # Before a fit that they may make fail.
            warnings.warn(message, ModelWarning, stacklevel=4)
        fill = sum(map(plain.fraction, steel))
        specimen = Specimen(make, COMPOSITE_STEPS if cell else SHEET_STEPS, fill)
        rest = [(tag, m.density) for tag, m in plain.materials.items() if tag not in steel]
        binder = sum(plain.fraction(tag) * (density or 0) for tag, density in rest)
        inputs = [settings, *_describe(plain), *(sheet.numbers() for sheet in sheets)]
        found = cached(
            inputs, lambda: {"directions": [fit_direction(s, specimen, settings) for s in sheets]}
        )
        return found | {"density": (rho - binder) / fill if cell else rho}

    found = on_root(comm, fit)
    return _assemble(found["directions"], rolling, sigma, found["density"])


def _sheet(thickness: float | None) -> Cell:
    assert thickness is not None
    boxes = laminate(2, thickness=thickness, fill_factor=FULLEST)
    # The same unknowns as on those boxes, with half their Gauss points.
    axes = [np.unique(x) for x in boxes.points.T]
    mesh = tensor_grid(axes, lambda _: boxes.tags, boxes.regions, simplices=True)
    return Cell(mesh, None, {GROUPS["material"]: PLACEHOLDER, GROUPS["insulation"]: AIR})


def _describe(cell: Cell) -> list[object]:
    """What of a cell decides the fit."""
    parts: list[object] = [
        cell.arrays.points,
        cell.arrays.elements,
        cell.arrays.tags,
        cell.upscaling,
    ]
    for material in cell.materials.values():
        points = MaterialPoints(material.law.at(np.zeros((1, cell.arrays.gdim))), (8, 1, 3))
        parts += [material.conductivity, points.update(np.linspace(0, 1, 24).reshape(8, 1, 3))]
    return parts


def _assemble(
    directions: list[Json], rolling: str, conductivity: float, density: float
) -> SteelFit:
    parameters = directions[0]["law"]
    if len(directions) > 1:
        limit = min(direction["law"]["measured_up_to"] for direction in directions)
        parameters = parameters | {
            "across": directions[1]["law"],
            "rolling": rolling,
            "measured_up_to": limit,
        }
    tables = [
        d["points"] | {"across": [k] * len(d["points"]["b"])} for k, d in enumerate(directions)
    ]
    points = {name: np.concatenate([table[name] for table in tables]) * 1.0 for name in tables[0]}
    prefixes = ("", "Across the rolling direction: ")
    messages = [
        prefix + m for prefix, d in zip(prefixes, directions, strict=False) for m in d["warnings"]
    ]
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=3)
    material = Material(Steel.from_parameters(parameters), conductivity, density)
    return SteelFit(material, points, tuple(messages))
