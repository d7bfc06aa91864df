"""Fitting a steel to the data of one direction.

With the specimen's fields held, its loss is linear in the law's coefficients. So the specimen is
solved at the table's points, its eddy loss is taken off the measured one, and the rest is fitted.
That is repeated until the fields have settled.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, Mask, largest
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fitting.coefficients import (
    DISTINCT_FREQUENCIES,
    PRECISION,
    Rows,
    below_the_table,
    offsets,
    table_errors,
)
from dolfinx_hmm.fitting.cycles import Cycles
from dolfinx_hmm.fitting.family import SteelFamily
from dolfinx_hmm.fitting.fit import misfits, point_columns
from dolfinx_hmm.fitting.loops import loop_area, loop_rows
from dolfinx_hmm.fitting.sheets import DataSheet, cycles_of
from dolfinx_hmm.fitting.specimen import Measurement, Specimen
from dolfinx_hmm.fitting.terms import SMOOTHINGS, Terms
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import Loop, LossTable
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.meso.answers import LOSSES

ROUNDS = 3
"""The most solves of the specimen, after the first."""

SETTLED = 3e-3
"""The rounds end once new coefficients would change no loss by more."""

USUAL_EXCESS = 0.2
"""The excess loss's share of what is not eddy loss at the lowest frequency, give or take as much.
It counts where the frequencies are close, as 50 and 60 Hz are."""

BETTER = 0.9
"""The share of the squared errors that another smoothing may leave, to be taken."""

STATIC = 5.0
"""In Hz: up to here the loops of a static measurement are taken to hold."""

CURVE_ROUNDS = 6
"""Corrections of the grains' curve, for a composite to have the measured one."""

POOR_RMS, POOR_WORST = 0.05, 0.15
"""Errors beyond a table's own rounding at which a fit is warned of."""


class Settings(NamedTuple):
    density: float
    eddy_field: float  # in A/m, of a slow and uniform ∂t b of 1 T/s
    loops_frequency: float
    fit_up_to: float
    fit_from: float
    saturation: float
    composite: bool

    def used(self, frequency: Array, b: Array) -> Mask:
        return (frequency <= self.fit_up_to * (1 + 1e-9)) & (b >= self.fit_from * (1 - 1e-3))


def grain_curve(measured: BHCurve, specimen: Specimen) -> BHCurve:
    """The curve of the grains with which their composite has the measured one."""
    b, wanted = measured.b[1:], measured.h[1:]
    local = MU0 * wanted + (b - MU0 * wanted) / specimen.fill
    h = wanted / 2
    for _ in range(CURVE_ROUNDS):
        found = specimen.static_field(BHCurve(local, h), b)
        h = np.clip(h + wanted - found, h / 4, local / MU0)
        h = np.maximum.accumulate(h) * (1 + 1e-3 * local / local[-1]) / (1 + 1e-3)
    if (found / wanted).max() > 1 + POOR_WORST:
        worst = (found / wanted).argmax()
        raise InputError(
            f"At {b[worst]:.3g} T the cell needs {found[worst]:.4g} A/m however soft its grains "
            f"are, and the composite's curve has {wanted[worst]:.4g} A/m. Make its coating thinner."
        )
    return BHCurve(local, h)


def _guesses(
    terms: Terms, specimen: Specimen, cycles: Cycles, rows: Rows
) -> tuple[list[Rows], Rows]:
    """For what a table leaves open. `rows` are its losses but for the eddy loss."""
    lower, loss, doubt = below_the_table(cycles, rows.target, rows.error)
    point = np.lexsort((-cycles.b, cycles.frequency))[:1]
    excess = rows.matrix[point] * (np.arange(terms.size) >= len(terms.radii))
    usual = USUAL_EXCESS * (np.abs(rows.target[point]) + rows.error[point])
    below = [Rows(specimen.uniform_basis(terms, lower), loss, doubt)] if len(loss) else []
    return below, Rows(excess, usual, usual)


class _TableFit:
    """The rounds through the specimen, for the points of a table that are used."""

    def __init__(
        self, family: SteelFamily, specimen: Specimen, table: LossTable, cycles: Cycles
    ) -> None:
        self.family, self._specimen, self._table, self._cycles = family, specimen, table, cycles

    def biased(self, coefficients: Array) -> Cycles:
        """The cycles, with the offsets at which this law has the table's bias."""
        law, fill, cycles = self.family.law(coefficients), self._specimen.fill, self._cycles
        found = offsets(
            self._table.bias, cycles.b / fill, law.curve, self.family.terms, law.stiffnesses
        )
        return cycles._replace(offset=fill * found)

    def measure(self, coefficients: Array) -> Measurement:
        law = self.family.law(coefficients)
        return self._specimen.measure(law, self.family.terms, self.biased(coefficients))

    def solve(
        self, eddy_field: float, more: list[Rows], *, with_excess: bool
    ) -> tuple[Array, Measurement]:
        """The coefficients, and what the specimen does with them."""
        table, error = self._table, table_errors(self._table)
        cycles = self.biased(np.zeros(self.family.terms.size))
        classical = eddy_field * cycles.mean_square_rates()

        def fitted(family: SteelFamily, basis: Array, known: Array) -> Array:
            rows = Rows(basis, table.loss - known, error)
            below, usual = _guesses(family.terms, self._specimen, cycles, rows)
            return family.solve(
                [rows, *below, *[usual] * with_excess, *more], with_excess=with_excess
            )

        uniform = self._specimen.uniform_basis(self.family.terms, cycles)
        found = self.measure(coefficients := fitted(self.family, uniform, classical))
        eddy = found.losses.sum(axis=1) - found.basis @ coefficients
        tried: list[tuple[float, SteelFamily, Array]] = []
        for smoothing in SMOOTHINGS[: None if with_excess and not more else 1]:
            family = self.family._replace(terms=self.family.terms._replace(smoothing=smoothing))
            basis = found.basis - uniform + self._specimen.uniform_basis(family.terms, cycles)
            coefficients = fitted(family, basis, eddy)
            misfit = np.sum(((basis @ coefficients + eddy - table.loss) / error) ** 2)
            tried.append((misfit / BETTER ** bool(tried), family, coefficients))
        _, self.family, coefficients = min(tried, key=lambda entry: entry[0])
        for left in reversed(range(ROUNDS)):
            found = self.measure(coefficients)
            eddy = found.losses.sum(axis=1) - found.basis @ coefficients
            better = fitted(self.family, found.basis, eddy)
            if not left or largest(found.basis @ (better - coefficients) / table.loss) < SETTLED:
                break
            coefficients = better
        return coefficients, found


def steel_family(sheet: DataSheet, specimen: Specimen, settings: Settings) -> SteelFamily:
    curve = sheet.first_curve()
    terms = Terms.of_steel(float(f"{settings.saturation / specimen.fill:.3g}"))
    return SteelFamily(terms, grain_curve(curve, specimen) if settings.composite else curve)


def fit_direction(sheet: DataSheet, specimen: Specimen, settings: Settings) -> Json:
    """The law's parameters and `coefficients`, the table of `SteelFit.points`, and warnings."""
    family, rho, curve = (
        steel_family(sheet, specimen, settings),
        settings.density,
        sheet.first_curve(),
    )
    table = sheet.losses and sheet.losses.in_unit(per_volume=True, density=rho)
    cycles = cycles_of(table, curve) if table else Cycles.sines(*np.zeros((2, 0)))
    used = settings.used(cycles.frequency, cycles.b)
    if not (used.any() or sheet.loops):
        raise InputError("fit_up_to and fit_from leave no point of the loss table to fit.")
    frequencies = [*cycles.frequency[used], *[settings.loops_frequency] * bool(sheet.loops)]
    separable = bool(np.max(frequencies) > DISTINCT_FREQUENCIES * np.min(frequencies))
    drive = settings.loops_frequency, settings.eddy_field, specimen.fill
    of_loops = [loop_rows(sheet.loops, family.terms, *drive)] if sheet.loops else []

    losses, peak_h, known = np.zeros((len(used), len(LOSSES))), np.zeros(len(used)), []
    if table and used.any():
        rounds = _TableFit(family, specimen, table.select(used), cycles.select(used))
        coefficients, found = rounds.solve(settings.eddy_field, of_loops, with_excess=separable)
        family = rounds.family
        losses[used], peak_h[used] = found.losses, found.peak_h
        known.append(rounds.biased(coefficients))
    else:
        coefficients = family.solve(of_loops, with_excess=separable)
    if table and not used.all():
        others = _TableFit(family, specimen, table.select(~used), cycles.select(~used))
        found = others.measure(coefficients)
        losses[~used], peak_h[~used] = found.losses, found.peak_h

    parts, expected = [], []
    if table:
        given = table.in_unit(per_volume=False, density=rho)
        parts.append(point_columns(given, cycles, losses / rho, used, peak_h))
        expected.append(given.precision / 2 + PRECISION * given.loss)
    if sheet.loops:
        parts.append(_loop_points(sheet.loops, family, of_loops[0], coefficients, rho))
        expected.append(np.zeros(len(sheet.loops)))
        peaks = np.array(parts[-1]["b"])
        known.append(Cycles.sines(0 * peaks + max(settings.loops_frequency, STATIC), peaks))
    points = {name: [value for part in parts for value in part[name]] for name in parts[0]}
    reach = (
        Cycles(*map(np.concatenate, zip(*known, strict=True))).within(specimen.fill).data_range()
    )
    if sheet.loops and settings.loops_frequency <= STATIC:
        reach = reach._replace(frequency=(0.0, reach.frequency[1]))

    messages = _poor_fit(points, np.concatenate(expected))
    if not separable and max(frequencies):
        messages.append(
            f"The data are for {max(frequencies):g} Hz alone, so hysteresis and excess loss cannot "
            "be told apart. Both count as hysteresis, which makes the loss too low at higher "
            "frequencies and too high at lower ones."
        )
    law = family.law(coefficients, data_range=reach).parameters()
    return {
        "law": law,
        "coefficients": coefficients.tolist(),
        "points": points,
        "warnings": messages,
    }


def _loop_points(
    loops: Sequence[Loop], family: SteelFamily, rows: Rows, coefficients: Array, rho: float
) -> Json:
    """Each loop's area, as a loss at 1 Hz."""
    each, law = len(rows.target) // len(loops), family.law(coefficients)
    basis, rest = rows.matrix[each - 1 :: each], rows.target[each - 1 :: each]
    areas, peaks = np.array([[loop_area(loop), np.ptp(loop.b) / 2] for loop in loops]).T
    stops, slips = (part.sum(axis=1) for part in family.terms.split(basis * coefficients)[:2])
    tips = law.curve.curve(peaks) + family.terms.from_rest(peaks) @ law.stiffnesses
    order, ones = np.argsort(peaks, kind="stable"), np.ones(len(loops))
    table, losses = (
        LossTable(ones, peaks, areas / rho),
        np.column_stack([areas - rest, stops, slips]),
    )
    return point_columns(
        table, Cycles.sines(ones, table.b), losses[order] / rho, ones > 0, tips[order]
    )


def _poor_fit(points: Json, expected: Array) -> list[str]:
    errors, words = misfits(points, expected)
    if np.sqrt(np.mean(errors**2)) <= POOR_RMS and errors.max() <= POOR_WORST:
        return []
    cause = "Check the data, the thickness, the conductivity and the density."
    if (np.greater(points["eddy_loss"], points["measured_loss"]) * points["fitted"]).any():
        cause = "The eddy loss alone is too high: check the thickness and the conductivity."
    return [f"The steel fits its data poorly: {words}. {cause}"]
