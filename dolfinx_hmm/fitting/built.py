"""From a steel's data sheet to the steel of a finished core, by a few points measured on that.

Cutting, stacking and bonding raise the hysteresis loss by a gain g that depends on the amplitude.
By Bertotti's theory the excess loss then rises by √g. The eddy loss stays as it is.
"""

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fitting.coefficients import PRECISION, Rows, curve_nodes
from dolfinx_hmm.fitting.cycles import Cycles
from dolfinx_hmm.fitting.family import SteelFamily
from dolfinx_hmm.fitting.fit import misfits, point_columns
from dolfinx_hmm.fitting.sheets import cycles_of
from dolfinx_hmm.fitting.specimen import Specimen
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import DataRange, LossTable
from dolfinx_hmm.materials.law import MU0

SAME_AMPLITUDE = 0.05
"""Points whose b differ by less than this share give one value of the gain."""

AMPLITUDES = 40
"""At which the corrected law is fitted."""

ROUNDS, SETTLED = 3, 3e-3
"""The gain is corrected so often, or until the core's points are met so closely."""

LIKELY_FACTORS = (0.8, 4.0)
"""A core's loss over its sheet's. Outside these, the data are probably of something else."""

NO_LOSS = 1e-3
"""In W/m³. A loop that is smaller than every stop has none, and still needs an error."""

POOR = 0.1
"""The error at the core's points beyond which one gain for all frequencies is warned of."""


def _by_amplitude(b: Array, values: Array) -> tuple[Array, Array]:
    """The distinct amplitudes, and the mean of the values at each."""
    order = np.argsort(b)
    group = np.cumsum(np.diff(np.log(b[order]), prepend=np.log(b.min())) > SAME_AMPLITUDE)
    count = np.bincount(group)
    return np.bincount(group, b[order]) / count, np.bincount(group, values[order]) / count


def _gains(losses: Array, measured: Array) -> Array:
    """The g with which eddy + g hysteresis + √g excess is the measured loss."""
    eddy, hysteresis, excess = losses.T
    if (measured <= eddy).any():
        raise InputError("The built core loses less than its eddy loss. Check the units in built.")
    rest = measured - eddy
    return np.asarray((2 * rest / (excess + np.sqrt(excess**2 + 4 * hysteresis * rest))) ** 2)


def _harder(first: BHCurve, b: Array, extra: Array) -> BHCurve:
    """The curve with more h, which is given at some b and stays as it is beyond them."""
    nodes = curve_nodes(first)
    h = first.curve(nodes)
    h = np.maximum(h + np.interp(nodes, [0, *b], [0, *extra]), h / 2)
    h = np.maximum.accumulate(h) * (1 + 1e-4 * nodes)
    return BHCurve(nodes, np.minimum(h, nodes / MU0))


def fit_built(
    sheet: SteelFamily, fitted: Json, specimen: Specimen, table: LossTable, density: float
) -> Json:
    """The corrected law's parameters, the table of `SteelFit.built`, and warnings.

    `fitted` is what `fit_direction` found for the sheet.
    """
    if table.bias.any():
        raise InputError("The points in built must have no bias. Remove those that have one.")
    terms, first = sheet
    coefficients = np.array(fitted["coefficients"])
    reach = DataRange.of(fitted["law"]["data_range"])
    cycles, measured = cycles_of(table, first), table.in_unit(per_volume=True, density=density).loss
    given = ~np.isnan(table.h)
    if table.polarization:  # A built core needs more H for its J than the sheet does.
        cycles = cycles._replace(b=np.where(given, table.b + MU0 * table.h, cycles.b))
    plain = specimen.measure(sheet.law(coefficients), terms, cycles)
    b, gains = _by_amplitude(cycles.b, _gains(plain.losses, measured))

    top = max(reach.b[1], float(b[-1]))
    sizes = np.append(top / 2.0 ** np.arange(8, 5, -1), np.linspace(0, top, AMPLITUDES + 1)[1:])
    grid = Cycles.sines(np.full(len(sizes), np.median(cycles.frequency)), sizes)
    basis, static = specimen.uniform_basis(terms, grid), terms.static
    for left in reversed(range(ROUNDS)):
        gain = np.interp(sizes, b, gains)
        hysteresis = gain * (basis * static @ coefficients)
        excess = np.sqrt(gain) * (basis * ~static @ coefficients)
        error = PRECISION * (hysteresis + excess + NO_LOSS)
        if given.any():
            curve = _harder(first, *_by_amplitude(cycles.b[given], (table.h - plain.peak_h)[given]))
        else:  # The stops' field grows by the gain, and the reversible curve stays.
            stops = terms.from_rest(sizes) @ coefficients[static]
            curve = _harder(first, sizes, np.maximum.accumulate((gain - 1) * stops))
        family = SteelFamily(terms, curve)
        rows = [Rows(basis * static, hysteresis, error), Rows(basis * ~static, excess, error / 2)]
        law = family.law(family.solve(rows), data_range=reach._replace(b=(reach.b[0], top)))
        found = specimen.measure(law, terms, cycles)
        correction = _by_amplitude(cycles.b, _gains(found.losses, measured))[1]
        if not left or largest(correction - 1) < SETTLED:
            break
        gains = gains * correction

    per_mass = table.in_unit(per_volume=False, density=density)
    points = point_columns(per_mass, cycles, found.losses / density, measured > 0, found.peak_h)
    factors = measured / plain.losses.sum(axis=1)
    points |= {"sheet_loss": (per_mass.loss / factors).tolist(), "build_factor": factors.tolist()}
    return {"law": law.parameters(), "points": points, "warnings": _doubts(points, per_mass)}


def _doubts(points: Json, table: LossTable) -> list[str]:
    factors, messages = np.array(points["build_factor"]), []
    if len(odd := factors[(factors < LIKELY_FACTORS[0]) | (factors > LIKELY_FACTORS[1])]):
        messages.append(
            f"The built core loses {odd[abs(np.log(odd)).argmax()]:.3g} times what its sheet "
            "does. Check the units in built, and that it is of this steel."
        )
    errors, words = misfits(points, table.precision / 2)
    if errors.max() > POOR:
        messages.append(
            f"The corrected steel misses the built core's points: {words}. Sheets that touch each "
            "other add an eddy loss, which is not modelled."
        )
    return messages
