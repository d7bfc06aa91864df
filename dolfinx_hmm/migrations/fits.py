"""The fit of release 0.2.0. Its checkpoints do not hold their steels, so these are fitted again.

Every number here, and the order of the roundings, is that release's.
"""

import numpy as np
from scipy.optimize import nnls

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.fitting.coefficients import (
    Rows,
    curve_nodes,
    least_field,
    reversible_curve,
    rounded,
    table_errors,
)
from dolfinx_hmm.fitting.cycles import Cycles
from dolfinx_hmm.fitting.direction import Settings, grain_curve
from dolfinx_hmm.fitting.fit import FittedMaterial
from dolfinx_hmm.fitting.loops import loop_rows
from dolfinx_hmm.fitting.sheets import DataSheet, cycles_of
from dolfinx_hmm.fitting.specimen import Specimen
from dolfinx_hmm.fitting.steel import joined, make_specimen
from dolfinx_hmm.fitting.terms import Response, Terms
from dolfinx_hmm.materials.core import Steel
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import LossTable

RADII = (0.015, 0.05, 0.1, 0.2, 0.35, 0.5)
CURVE_CHECKS = (0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)
PRIOR, CURVE_PRECISION, ROUNDS, SETTLED = 0.25, 0.03, 5, 3e-3


def _coefficients(data: list[Rows], terms: Terms, first: BHCurve, *, with_excess: bool) -> Array:
    matrix, target, error = map(np.concatenate, zip(*data, strict=True))
    matrix, target, count = matrix / error[:, None], target / error, len(terms.radii)
    matrix[:, count:] *= with_excess
    usual = np.abs(target).sum() / (np.abs(matrix[:, :count] @ (1 / terms.radii)).sum() + TINY)
    prior = PRIOR * np.diff(np.diag(terms.radii), axis=0, append=0) / usual
    b = terms.saturation * np.array(CURVE_CHECKS)
    allowed = CURVE_PRECISION * first.curve(b)
    ceiling = (first.curve(b) - least_field(first, b)) / allowed
    others = np.vstack([prior, terms.from_rest(b) / allowed[:, None]])
    slack = np.eye(len(matrix) + len(others))[:, -len(b) :]
    whole = np.hstack([np.vstack([matrix, np.pad(others, ((0, 0), (0, 2)))]), slack])
    scale = np.linalg.norm(whole, axis=0) + TINY
    found = nnls(whole / scale, np.concatenate([target, np.zeros(count), ceiling]), maxiter=1000)[0]
    return rounded(found / scale)[: count + 2]


def _uniform_basis(terms: Terms, cycles: Cycles, fill: float, steps: int) -> Array:
    """Over the last half of 1¼ periods from rest."""
    response, dt = Response(terms, (len(cycles.b), 1)), 1 / steps / cycles.frequency
    lost = []
    for step in range(1, steps * 5 // 4 + 1):
        response.move(np.sin(2 * np.pi * (step / steps)) * (cycles.b / fill)[:, None], dt)
        lost.append(response.dissipation())
    return np.asarray(fill * np.mean(lost[-steps // 2 :], axis=0) / dt[:, None])


def _direction(
    sheet: DataSheet, specimen: Specimen, settings: Settings, fit_from: float | None
) -> Json:
    curve, rho, fill = sheet.first_curve(), settings.density, specimen.fill
    first = grain_curve(curve, specimen) if settings.composite else curve
    terms = Terms.of_steel(float(f"{settings.saturation / fill:.3g}"), RADII)
    terms, nodes = terms._replace(powers=0, excess=True, smoothing=1.0), curve_nodes(first)

    def steel(values: Array, limit: float | None = None) -> Steel:
        h = reversible_curve(first, nodes, terms.from_rest(nodes) @ values[:-2])
        return Steel(nodes, h, **terms.parameters(values), measured_up_to=limit)

    loss, error = list[Array](np.zeros((2, 0)))
    cycles = Cycles.sines(loss, loss)
    if (table := sheet.losses) is not None:
        cycles, loss = cycles_of(table, curve), table.loss
        error = table_errors(LossTable(table.frequency, table.b, loss))
    least = min(0.2, float(cycles.b.max(initial=0)) / 5) if fit_from is None else fit_from
    used = settings._replace(fit_from=least).used(cycles.frequency, cycles.b)
    cycles, loss, error = cycles.select(used), rho * loss[used], rho * error[used]
    frequencies = [*cycles.frequency, *[settings.loops_frequency] * bool(sheet.loops)]
    separable = bool(max(frequencies) > 1.5 * min(frequencies))
    drive = settings.loops_frequency, settings.eddy_field, fill
    of_loops = [loop_rows(sheet.loops, terms, *drive)] if sheet.loops else []

    def fitted(basis: Array, known: Array) -> Array:
        rows = [Rows(basis, loss - known, error), *of_loops]
        return _coefficients(rows, terms, first, with_excess=separable)

    classical = settings.eddy_field * (2 * np.pi * cycles.frequency * cycles.b) ** 2 / 2
    values = fitted(_uniform_basis(terms, cycles, fill, specimen.steps), classical)
    peaks = [np.ptp(loop.b) / 2 / fill for loop in sheet.loops]
    for left in reversed(range(ROUNDS if used.any() else 0)):
        found = specimen.measure(steel(values), terms, cycles)
        better = fitted(found.basis, found.losses.sum(axis=1) - found.basis @ values)
        if not left or largest(found.basis @ (better - values) / loss) < SETTLED:
            peaks += found.peak_b.tolist()
            break
        values = better
    return steel(values, float(f"{min(1.005 * max(peaks), first.b[-1]):.4g}")).parameters()


def _first_fit(material: FittedMaterial) -> Json:
    given = material.arguments
    specimen = make_specimen(*(given[k] for k in ("thickness", "cell", "conductivity", "density")))
    laws = [_direction(s, specimen, given["settings"], given["fit_from"]) for s in given["sheets"]]
    return joined(laws, given["rolling"])


def first_fits(materials: list[FittedMaterial]) -> Json:
    """The parameters of those that the release could fit, by the digest of their data."""
    return {m.data: _first_fit(m) for m in materials if m.arguments}
