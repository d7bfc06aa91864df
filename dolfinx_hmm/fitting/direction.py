"""Fitting a steel to the data of one direction.

With the specimen's fields held, its loss is linear in the law's coefficients. So the specimen is
solved at the table's points, its eddy loss is taken off the measured one, and the rest is fitted.
That is repeated until the fields have settled. Each round also chooses the conductivity's factor.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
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
from dolfinx_hmm.fitting.fit import point_columns, poor_fit
from dolfinx_hmm.fitting.loops import loop_area, loop_rows
from dolfinx_hmm.fitting.sheets import DataSheet, cycles_of
from dolfinx_hmm.fitting.specimen import Measurement, Specimen
from dolfinx_hmm.fitting.terms import Terms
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

FACTORS = (1.0, 0.95, 0.9, 0.85, 0.8, 0.75, 0.7)
"""On a sheet's conductivity, for its table to choose from. Most sheets have less eddy loss than
their nominal thickness and conductivity give, and excess loss cannot make up for too much."""

APART = 1.3
"""The ratio from which two frequencies count as two, for that choice."""

EVIDENT = 9.0
"""By so much a factor under 1 must lower the squared errors, in units of the expected ones. That is
three standard deviations, so neither rounding nor the rounds' own unrest does it."""

SKIN_EFFECT = 0.05
"""An eddy loss within this share of the classical one is in proportion to the conductivity."""

STATIC = 5.0
"""In Hz: up to here the loops of a static measurement are taken to hold."""

CURVE_ROUNDS = 6
"""Corrections of the grains' curve, for a composite to have the measured one."""

POOR_RMS = 0.05
"""The error beyond a table's own rounding at which a fit is warned of."""

TOO_HARD = 1.15
"""A composite's cell may need so many times the field of its curve."""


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


class Choices(NamedTuple):
    """What a fit chooses from besides its coefficients. The first of each is preferred."""

    smoothings: Sequence[float]
    factors: Sequence[float]


def grain_curve(measured: BHCurve, specimen: Specimen) -> BHCurve:
    """The curve of the grains with which their composite has the measured one."""
    b, wanted = measured.b[1:], measured.h[1:]
    local = MU0 * wanted + (b - MU0 * wanted) / specimen.fill
    h = wanted / 2
    for _ in range(CURVE_ROUNDS):
        found = specimen.static_field(BHCurve(local, h), b)
        h = np.clip(h + wanted - found, h / 4, local / MU0)
        h = np.maximum.accumulate(h) * (1 + 1e-3 * local / local[-1]) / (1 + 1e-3)
    if (found / wanted).max() > TOO_HARD:
        worst = (found / wanted).argmax()
        raise InputError(
            f"At {b[worst]:.3g} T the cell needs {found[worst]:.4g} A/m however soft its grains "
            f"are, and the composite's curve has {wanted[worst]:.4g} A/m. Make its coating thinner."
        )
    return BHCurve(local, h)


def _guesses(
    terms: Terms, specimen: Specimen, cycles: Cycles, rows: Rows, *, with_excess: bool
) -> list[Rows]:
    """For what a table leaves open. `rows` are its losses but for the eddy loss."""
    lower, loss, doubt = below_the_table(cycles, rows.target, rows.error)
    guesses = [Rows(specimen.uniform_basis(terms, lower), loss, doubt)] if len(loss) else []
    if with_excess:
        point = np.lexsort((-cycles.b, cycles.frequency))[:1]
        excess = rows.matrix[point] * ~terms.static
        usual = USUAL_EXCESS * (np.abs(rows.target[point]) + rows.error[point])
        guesses.append(Rows(excess, usual, usual))
    return guesses


class _Candidate(NamedTuple):
    """The best law for one smoothing and one factor, and the losses that it is expected to give."""

    misfit: float  # the sum of the squared errors, in units of the expected ones
    factor: float
    family: SteelFamily
    coefficients: Array
    losses: Array


class _TableFit:
    """The rounds through the specimen, for the points of a table that are used."""

    def __init__(
        self, family: SteelFamily, specimen: Specimen, table: LossTable, cycles: Cycles
    ) -> None:
        self.family, self.specimen, self._table, self._cycles = family, specimen, table, cycles

    def biased(self, coefficients: Array) -> Cycles:
        """The cycles, with the offsets at which this law has the table's bias."""
        law, fill, cycles = self.family.law(coefficients), self.specimen.fill, self._cycles
        terms = self.family.terms
        found = offsets(self._table.bias, cycles.b / fill, law.curve, terms, law.stiffnesses)
        return cycles._replace(offset=fill * found)

    def measure(self, coefficients: Array) -> Measurement:
        law = self.family.law(coefficients)
        return self.specimen.measure(law, self.family.terms, self.biased(coefficients))

    def _trends(
        self, coefficients: Array, found: Measurement, classical: Array
    ) -> tuple[Array, Array]:
        """How the factor acts: its power in each point's eddy loss, and the basis's slope."""
        powers, slopes = np.ones(len(classical)), np.zeros_like(found.basis)
        eddy = found.losses[:, LOSSES.index("eddy_loss")]
        if (rows := abs(eddy / classical - 1) > SKIN_EFFECT).any():
            least = replace(self.specimen, factor=FACTORS[-1])
            cycles = self.biased(coefficients).select(rows)
            other = least.measure(self.family.law(coefficients), self.family.terms, cycles)
            ratios = other.losses[:, LOSSES.index("eddy_loss")] / eddy[rows]
            powers[rows] = np.log(ratios) / np.log(least.factor / self.specimen.factor)
            slopes[rows] = (other.basis - found.basis[rows]) / (least.factor - self.specimen.factor)
        return powers, slopes

    def solve(
        self,
        eddy_field: float,
        of_loops: Callable[[float], list[Rows]],
        choices: Choices,
        *,
        with_excess: bool,
    ) -> tuple[Array, Measurement]:
        """The coefficients, and what the specimen does with them. `of_loops` takes the factor."""
        table, error = self._table, table_errors(self._table)
        cycles = self.biased(np.zeros(self.family.terms.size))
        powers: Array = np.ones(len(table))
        slopes: Array = np.zeros((len(table), self.family.terms.size))

        def fitted(family: SteelFamily, basis: Array, eddy: Array, factor: float) -> _Candidate:
            """`basis` and `eddy` are for the specimen's own factor."""
            eddy = eddy * (factor / self.specimen.factor) ** powers
            basis = basis + slopes * (factor - self.specimen.factor)
            rows = Rows(basis, table.loss - eddy, error)
            guesses = _guesses(family.terms, self.specimen, cycles, rows, with_excess=with_excess)
            found = family.solve([rows, *guesses, *of_loops(factor)], with_excess=with_excess)
            losses = basis @ found + eddy
            misfit = float(np.sum(((losses - table.loss) / error) ** 2))
            return _Candidate(misfit, factor, family, found, losses)

        def best(family: SteelFamily, basis: Array, eddy: Array) -> _Candidate:
            first, *others = (fitted(family, basis, eddy, factor) for factor in choices.factors)
            evident = [other for other in others if other.misfit < first.misfit - EVIDENT]
            return min(evident, key=lambda candidate: candidate.misfit, default=first)

        def take(candidate: _Candidate) -> tuple[Measurement, Array]:
            """What the specimen does with it, and the eddy loss in that."""
            self.family = candidate.family
            self.specimen = replace(self.specimen, factor=candidate.factor)
            found = self.measure(candidate.coefficients)
            return found, found.losses.sum(axis=1) - found.basis @ candidate.coefficients

        uniform = self.specimen.uniform_basis(self.family.terms, cycles)
        classical = self.specimen.factor * eddy_field * cycles.mean_square_rates()
        chosen = fitted(self.family, uniform, classical, self.specimen.factor)
        found, eddy = take(chosen)
        if len(choices.factors) > 1:
            powers, slopes = self._trends(chosen.coefficients, found, classical)
        tried = []
        for smoothing in choices.smoothings:
            family = self.family._replace(terms=self.family.terms._replace(smoothing=smoothing))
            basis = found.basis - uniform + self.specimen.uniform_basis(family.terms, cycles)
            tried.append(best(family, basis, eddy))
        chosen = min(tried, key=lambda t: t.misfit * (BETTER if t is tried[0] else 1))
        for left in reversed(range(ROUNDS)):
            found, eddy = take(chosen)
            better = best(self.family, found.basis, eddy)
            change = largest((better.losses - found.losses.sum(axis=1)) / table.loss)
            if not left or change < SETTLED:
                break
            chosen = better
        return chosen.coefficients, found


def steel_family(
    sheet: DataSheet, specimen: Specimen, settings: Settings, smoothing: float
) -> SteelFamily:
    curve = sheet.first_curve()
    terms = Terms.of_steel(float(f"{settings.saturation / specimen.fill:.3g}"))
    terms = terms._replace(smoothing=smoothing)
    return SteelFamily(terms, grain_curve(curve, specimen) if settings.composite else curve)


def _tells_the_eddy_loss(frequencies: Array) -> bool:
    """Three kinds of loss take three frequencies to tell apart, and 50 and 60 Hz count as one."""
    between = frequencies[frequencies > APART * frequencies.min(initial=np.inf)]
    return bool((APART * between < frequencies.max(initial=0)).any())


def fit_direction(
    sheet: DataSheet, specimen: Specimen, settings: Settings, choices: Choices
) -> Json:
    """The law's parameters, `coefficients` and `factor`; `SteelFit.points`; and warnings."""
    specimen = replace(specimen, factor=choices.factors[0])
    family = steel_family(sheet, specimen, settings, choices.smoothings[0])
    rho, curve = settings.density, sheet.first_curve()
    table = sheet.losses.in_unit(per_volume=True, density=rho) if sheet.losses else None
    cycles = cycles_of(table, curve) if table else Cycles.sines(*np.zeros((2, 0)))
    used = settings.used(cycles.frequency, cycles.b)
    if not (used.any() or sheet.loops):
        raise InputError(
            "fit_up_to and fit_from leave no point of the loss table to fit. Raise fit_up_to, or "
            "lower fit_from."
        )
    frequencies = list(cycles.frequency[used])
    if sheet.loops:
        frequencies.append(settings.loops_frequency)
    separable = bool(np.max(frequencies) > DISTINCT_FREQUENCIES * np.min(frequencies))
    if sheet.loops or not separable:
        choices = choices._replace(smoothings=choices.smoothings[:1])
    if not _tells_the_eddy_loss(cycles.frequency[used]):
        choices = choices._replace(factors=choices.factors[:1])

    @cache
    def of_loops(factor: float) -> list[Rows]:
        drive = settings.loops_frequency, factor * settings.eddy_field, specimen.fill
        return [loop_rows(sheet.loops, family.terms, *drive)] if sheet.loops else []

    losses, peak_h, known = np.zeros((len(used), len(LOSSES))), np.zeros(len(used)), []
    if table and used.any():
        rounds = _TableFit(family, specimen, table.select(used), cycles.select(used))
        coefficients, found = rounds.solve(
            settings.eddy_field, of_loops, choices, with_excess=separable
        )
        family, specimen = rounds.family, rounds.specimen
        losses[used], peak_h[used] = found.losses, found.peak_h
        known.append(rounds.biased(coefficients))
    else:
        coefficients = family.solve(of_loops(specimen.factor), with_excess=separable)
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
        (rows,) = of_loops(specimen.factor)
        parts.append(_loop_points(sheet.loops, family, rows, coefficients, rho))
        expected.append(np.zeros(len(sheet.loops)))
        peaks = np.array(parts[-1]["b"])
        known.append(Cycles.sines(0 * peaks + max(settings.loops_frequency, STATIC), peaks))
    points = {name: [value for part in parts for value in part[name]] for name in parts[0]}
    every = Cycles(*map(np.concatenate, zip(*known, strict=True)))
    reach = every.within(specimen.fill).data_range()
    if sheet.loops and settings.loops_frequency <= STATIC:
        reach = reach._replace(frequency=(0.0, reach.frequency[1]))

    messages = _poor_fit(points, np.concatenate(expected))
    if not separable and max(frequencies):
        messages.append(
            f"The data are for {max(frequencies):g} Hz alone, so hysteresis and excess loss cannot "
            "be told apart. Both count as hysteresis, which makes the loss too low at higher "
            "frequencies and too high at lower ones."
        )
    return {
        "law": family.law(coefficients, data_range=reach).parameters(),
        "coefficients": coefficients.tolist(),
        "factor": specimen.factor,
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
    table = LossTable(ones, peaks, areas / rho)
    losses = np.column_stack([areas - rest, stops, slips])[order] / rho
    return point_columns(table, Cycles.sines(ones, table.b), losses, ones > 0, tips[order])


def _poor_fit(points: Json, expected: Array) -> list[str]:
    if not (words := poor_fit(points, expected, POOR_RMS)):
        return []
    cause = "Check the data, the thickness, the conductivity and the density."
    if (np.greater(points["eddy_loss"], points["measured_loss"]) * points["fitted"]).any():
        cause = "The eddy loss alone is too high: check the thickness and the conductivity."
    return [f"The steel fits its data poorly: {words}. {cause}"]
