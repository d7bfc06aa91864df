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
    Rows,
    loop_area,
    loop_rows,
    reversible_curve,
    solve_coefficients,
    table_errors,
)
from dolfinx_hmm.fitting.specimen import Measurement, Specimen
from dolfinx_hmm.fitting.stops import Stops
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import Loop, LossTable
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.materials.steel import Steel
from dolfinx_hmm.meso.answers import LOSSES

ROUNDS = 5
"""The most solves of the specimen."""

SETTLED = 3e-3
"""The rounds end once new coefficients would change no loss by more."""

FIT_FROM, FIT_RANGE = 0.2, 5
"""By default no point under so many tesla is fitted, unless the table then spans less than this
factor. The law's excess loss is too high there, and would bend the rest of the fit."""

CURVE_ROUNDS = 6
"""Corrections of the grains' curve, for a composite to have the measured one."""

POOR_RMS, POOR_WORST = 0.05, 0.15
"""Errors beyond a table's own rounding at which a fit is warned of."""

DISTINCT_FREQUENCIES = 1.5
"""Hysteresis and excess loss can be told apart if the frequencies span this factor."""

BEYOND_THE_CURVE = 1.25
"""The saturation is extrapolated from the curve, up to this factor on its last polarization."""


class DataSheet(NamedTuple):
    """What was measured in one direction; see `fit_steel`."""

    curve: BHCurve | None = None
    losses: LossTable | None = None
    loops: Sequence[Loop] = ()

    def first_curve(self) -> BHCurve:
        if self.losses is None and not self.loops:
            raise InputError("A steel needs its losses, or loops.")
        if self.curve is not None:
            return self.curve
        if len(self.loops) < 3:
            raise InputError("A steel needs a B-H curve, or else three or more loops.")
        b, h = np.sort([[np.ptp(loop.b) / 2, np.ptp(loop.h) / 2] for loop in self.loops], axis=0).T
        return BHCurve(b, h)

    def saturation(self) -> float:
        curve = self.first_curve()
        last = curve.b[-1] - MU0 * curve.h[-1]
        return float(f"{np.clip(curve.saturation, last, BEYOND_THE_CURVE * last):.3g}")

    def numbers(self) -> list[object]:
        curve = self.first_curve()
        return [curve.b, curve.h, self.losses and vars(self.losses), self.loops]


class Settings(NamedTuple):
    density: float
    eddy_field: float  # in A/m, of a slow and uniform ∂t b of 1 T/s
    loops_frequency: float
    fit_up_to: float
    fit_from: float | None
    saturation: float
    composite: bool


def _flux_density(polarization: Array, curve: BHCurve) -> Array:
    """B = J + μ0 H on the curve. Beyond its end H stays at its last value."""
    b = np.linspace(0, curve.b[-1], 2000)
    h = curve.curve(b)
    return polarization + MU0 * np.interp(polarization, np.maximum.accumulate(b - MU0 * h), h)


def _grain_curve(measured: BHCurve, specimen: Specimen) -> BHCurve:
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


def fit_direction(sheet: DataSheet, specimen: Specimen, settings: Settings) -> Json:
    """The law's parameters, the table of `SteelFit.points`, and warnings."""
    curve, table, rho = sheet.first_curve(), sheet.losses, settings.density
    first = _grain_curve(curve, specimen) if settings.composite else curve
    saturation = float(f"{settings.saturation / specimen.fill:.3g}")
    stops = Stops.up_to(saturation)
    radii = stops.radii

    def steel(coefficients: Array, limit: float | None = None) -> Steel:
        k, excess = np.split(coefficients, [len(radii)])
        b, h = reversible_curve(first, stops, k)
        return Steel(
            b, h, radii, k, excess, onsets=stops.onsets, saturation=saturation, measured_up_to=limit
        )

    f, b, loss, error = list[Array](np.zeros((4, 0)))
    if table is not None:
        f, loss, error = table.frequency, table.loss, table_errors(table.loss)
        b = _flux_density(table.b, curve) if table.polarization else table.b
    least: float = (
        min(FIT_FROM, float(b.max(initial=0)) / FIT_RANGE)
        if settings.fit_from is None
        else settings.fit_from
    )
    used = (f <= settings.fit_up_to * (1 + 1e-9)) & (b >= least * (1 - 1e-3))
    if not (used.any() or sheet.loops):
        raise InputError("fit_up_to and fit_from leave no point of the loss table to fit.")
    frequencies: list[float] = [*f[used], *[settings.loops_frequency] * bool(sheet.loops)]
    separable = bool(np.max(frequencies) > DISTINCT_FREQUENCIES * np.min(frequencies))
    of_loops = []
    if sheet.loops:
        drive = settings.loops_frequency, settings.eddy_field, specimen.fill
        of_loops.append(loop_rows(sheet.loops, stops, *drive))

    def fitted(basis: Array, known: Array) -> Array:
        rows = Rows(basis, rho * loss[used] - known, rho * error[used])
        return solve_coefficients([rows, *of_loops], stops, first, with_excess=separable)

    classical = settings.eddy_field * (2 * np.pi * f[used] * b[used]) ** 2 / 2
    coefficients = fitted(
        specimen.uniform_basis(steel(np.zeros(len(radii) + 2)), f[used], b[used]), classical
    )
    found = Measurement(
        np.zeros((0, len(LOSSES))), np.zeros((0, len(coefficients))), *np.zeros((2, 0))
    )
    for left in reversed(range(ROUNDS if used.any() else 0)):
        found = specimen.measure(steel(coefficients), f[used], b[used])
        better = fitted(found.basis, found.losses.sum(axis=1) - found.basis @ coefficients)
        if (
            not left
            or largest(found.basis @ (better - coefficients) / (rho * loss[used])) < SETTLED
        ):
            break
        coefficients = better

    reached = max([*found.peak_b, *(np.ptp(loop.b) / 2 / specimen.fill for loop in sheet.loops)])
    law = steel(coefficients, float(f"{min(1.005 * reached, first.b[-1]):.4g}"))
    losses, peak_h = np.zeros((len(f), len(LOSSES))), np.zeros(len(f))
    losses[used], peak_h[used] = found.losses / rho, found.peak_h
    if not used.all():
        others = specimen.measure(law, f[~used], b[~used])
        losses[~used], peak_h[~used] = others.losses / rho, others.peak_h
    points = _points(f, b, loss, losses, used, peak_h)
    if sheet.loops:
        more = _loop_points(sheet.loops, law, of_loops[0], coefficients, rho)
        points = {name: np.append(values, more[name]) for name, values in points.items()}
        error = np.append(error, np.zeros(len(sheet.loops)))
    messages = _poor_fit(points, error)
    if not separable and max(frequencies):
        messages.append(
            f"The data are for {max(frequencies):g} Hz alone, so hysteresis and excess loss cannot "
            "be told apart. Both count as hysteresis, which makes the loss too low at higher "
            "frequencies and too high at lower ones."
        )
    columns = {name: values.tolist() for name, values in points.items()}
    return {"law": law.parameters(), "points": columns, "warnings": messages}


def _points(
    f: Array, b: Array, measured: Array, losses: Array, used: Mask, peak_h: Array
) -> dict[str, Array]:
    first = {"frequency": f, "b": b, "measured_loss": measured, "modelled_loss": losses.sum(axis=1)}
    return (
        first | dict(zip(LOSSES, losses.T, strict=True)) | {"fitted": 1.0 * used, "h_peak": peak_h}
    )


def _loop_points(
    loops: Sequence[Loop], law: Steel, rows: Rows, coefficients: Array, rho: float
) -> dict[str, Array]:
    """Each loop's area, as a loss at 1 Hz."""
    each, stops = len(rows.target) // len(loops), len(law.radii)
    basis, rest = rows.matrix[each - 1 :: each], rows.target[each - 1 :: each]
    areas, peaks = np.array([[loop_area(loop), np.ptp(loop.b) / 2] for loop in loops]).T
    parts = basis * coefficients
    losses = np.column_stack(
        [areas - rest, parts[:, :stops].sum(axis=1), parts[:, stops:].sum(axis=1)]
    )
    tips = (
        law.curve.curve(peaks)
        + Stops(law.radii, law.onsets, law.saturation).from_rest(peaks) @ law.stiffnesses
    )
    ones = np.ones(len(loops))
    return _points(ones, peaks, areas / rho, losses / rho, ones > 0, tips)


def _poor_fit(points: dict[str, Array], expected: Array) -> list[str]:
    used = points["fitted"] > 0
    f, b, measured, modelled, eddy = (
        points[name][used]
        for name in ("frequency", "b", "measured_loss", "modelled_loss", "eddy_loss")
    )
    errors = np.maximum(abs(modelled - measured) - expected[used], 0) / measured
    rms, worst = np.sqrt(np.mean(errors**2)), errors.argmax()
    if rms <= POOR_RMS and errors[worst] <= POOR_WORST:
        return []
    cause = "Check the data, the thickness, the conductivity and the density."
    if (eddy > measured).any():
        cause = "The eddy loss alone is too high: check the thickness and the conductivity."
    return [
        f"The steel fits its data poorly: by {rms:.0%} rms, and by {errors[worst]:.0%} at "
        f"{f[worst]:g} Hz and {b[worst]:.3g} T. {cause}"
    ]
