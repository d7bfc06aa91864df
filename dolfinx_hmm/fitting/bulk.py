"""`fit_ferrite` and `fit_powder`: laws for a core's material as a whole.

Their makers measure on a small ring, in which b is taken to be uniform. So the loss is linear in
the law's coefficients, and no cell is solved.
"""

from functools import partial
from typing import Any, NamedTuple, TypedDict, Unpack

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, number, positive
from dolfinx_hmm.fitting.cache import cached
from dolfinx_hmm.fitting.coefficients import (
    DISTINCT_FREQUENCIES,
    PRECISION,
    Rows,
    below_the_table,
    law_nodes,
    least_squares,
    offsets,
    reversible_curve,
    rounded,
    table_errors,
)
from dolfinx_hmm.fitting.cycles import Cycles, uniform_losses, uniform_reluctivities
from dolfinx_hmm.fitting.fit import FittedMaterial, SteelFit, point_columns, poor_fit, warn_of
from dolfinx_hmm.fitting.sheets import cycles_of
from dolfinx_hmm.fitting.temperature import at_temperature, idle_coefficient
from dolfinx_hmm.fitting.terms import Terms
from dolfinx_hmm.materials.core import CoreLaw, Ferrite, Powder
from dolfinx_hmm.materials.core_kernel import POWERS
from dolfinx_hmm.materials.curves import BHCurve, PermeabilityCurve
from dolfinx_hmm.materials.datasheet import LossTable
from dolfinx_hmm.materials.law import MU0
from dolfinx_hmm.materials.material import resistivity_factor
from dolfinx_hmm.parallel import on_root

KNEES = {"ferrite": 6, "powder": 2}
"""The n in J = χ h / (1 + (χ h / Js)^n)^(1/n), for a material with no curve."""

RADII = (0.002, 0.005, 0.012, 0.025, 0.05, 0.09, 0.16, 0.27, 0.42, 0.62)
"""Of the stops, in units of the table's largest amplitude."""

FASTEST, SLOWEST, SPACING = 0.03, 1.0, 3.0
"""The relaxations' time constants run from this over the highest angular frequency to this over
the lowest, each about so many times the last."""

STIFFEST = 0.6
"""The most that all stops and relaxations together may be, of the reluctivity at rest."""

SPREAD = 0.07
"""By how much the reluctivity at one amplitude may vary, from rest to the middle of the table's
frequencies. The given one is put in the middle of that."""

YIELDING = 0.03
"""Up to the highest frequency, twice that spread costs like this error at every point. A law
whose loss tangent is tan δ over a decade cannot help stiffening by about 1.5 tan δ."""

RIDGE = 0.01
"""A term that carries all of the loss costs like this error at every point. It spreads the loss
over the terms that the data cannot tell apart."""

OUTLIER = 2.0
"""A point that is off by over so many times the median error weighs ever less."""

ROUNDS = 3
"""In which the biased points' mean b, and the points' weights, follow the law."""

USUAL_ALPHA = 1.4
"""The power of the frequency in a loss that is given at only one."""

UNLIMITED = 100.0
"""In T: a flux density that no run reaches."""

POOR_RMS = 0.12
"""A fit is warned of beyond it. Measured tables of ferrites scatter by some percent."""

CURIE = 200.0
"""In °C: about the lowest Curie point of the power ferrites."""


class BulkOptions(TypedDict, total=False):
    """See `fit_ferrite`."""

    relative_permeability: float
    saturation: float
    curve: BHCurve
    conductivity: float
    density: float | None
    temperature: float | None
    temperature_coefficient: float | None
    comm: MPI.Comm


def saturating_curve(relative_permeability: float, saturation: float, knee: float) -> BHCurve:
    chi = MU0 * (number("relative_permeability", relative_permeability, 1.5, 1e6) - 1)
    shares = np.append(np.linspace(0, 0.95, 39)[1:], 1 - 0.05 / 2.0 ** np.arange(1, 9))
    h = positive("saturation", saturation, 3) / chi * shares / (1 - shares**knee) ** (1 / knee)
    curve = BHCurve(saturation * shares + MU0 * h, h)
    curve.saturation = saturation
    return curve


class _Family(NamedTuple):
    """The laws that have some terms, and keep a permeability.

    Attributes:
        amplitudes: At which it is kept.
        stiffening: What each term adds to the reluctivity there, beyond its part in the first
            curve: in a slow sine, in one of the middle frequency, and in the fastest. Shape
            (3, amplitudes, terms).
    """

    kind: type[CoreLaw]
    terms: Terms
    first: BHCurve
    amplitudes: Array
    stiffening: Array

    @classmethod
    def of(cls, kind: type[CoreLaw], first: BHCurve, cycles: Cycles) -> "_Family":
        reach, omega = cycles.data_range(), 2 * np.pi * cycles.frequency
        span = np.log([FASTEST / omega.max(), SLOWEST / omega.min()])
        times = np.exp(np.linspace(span[0], span[1], round(np.ptp(span) / np.log(SPACING)) + 1))
        radii = rounded(reach.b[1] * np.array(RADII), 3)
        smoothing = float(f"{0.01 * (omega * cycles.b).min():.1g}")
        saturation = float(f"{max(first.saturation, reach.b[1]):.3g}")
        terms = Terms(radii, 0 * radii, saturation, len(POWERS), rounded(times, 3), smoothing)
        b = reach.b[1] / 2.0 ** np.arange(7, -0.1, -0.5)
        # Large amplitudes are not measured at the highest frequencies.
        fastest = np.array([cycles.frequency[cycles.b >= 0.8 * size].max() for size in b])
        middle = np.minimum(fastest, np.sqrt(cycles.frequency.min() * cycles.frequency.max()))
        sines = (Cycles.sines(f, b) for f in (1e-6 * fastest, middle, fastest))
        # The fundamental of what the reversible curve leaves to the stops.
        wave = np.sin(np.pi / 2 * (np.arange(32) + 0.5) / 32)
        stops = terms.from_rest(np.outer(b, wave))
        left = 2 * np.einsum("t,ats->as", wave / 32, stops) / b[:, None]
        left = np.pad(left, ((0, 0), (0, terms.size - len(radii))))
        stiffening = np.array([uniform_reluctivities(terms, s) - left for s in sines])
        return cls(kind, terms, first, b, stiffening)

    def ceilings(self, weight: float) -> Rows:
        """`weight` is that of an error of 1 at every point."""
        nu, stiff = self.first.curve(self.amplitudes) / self.amplitudes, np.ones(self.terms.size)
        self.terms.split(stiff)[1][:] = 0  # A slip has no stiffness.
        slow, middle, fast = self.stiffening / nu[:, None] / SPREAD
        firm = np.vstack([stiff / nu[0] / STIFFEST, middle, middle - slow, -slow])
        error = np.append(np.ones(len(firm)), np.full(len(fast), np.sqrt(len(fast)) / YIELDING))
        return Rows(np.vstack([firm, fast]), np.ones(len(error)), error / weight)

    def law(self, coefficients: Array, **more: Any) -> CoreLaw:
        terms, first, k = self.terms, self.first, self.terms.split(coefficients)[0]
        b = law_nodes(first, terms)
        added = np.vstack([0 * self.amplitudes, self.stiffening @ coefficients])
        room = SPREAD / 2 * first.curve(self.amplitudes) / self.amplitudes
        middle = added.min(axis=0) + np.minimum(np.ptp(added, axis=0) / 2, room)
        if isinstance(first, PermeabilityCurve):  # A small ripple moves no stop, whatever the bias.
            others = np.minimum(b, terms.saturation) * (k.sum() + middle[0])
        else:
            others = terms.from_rest(b) @ k + b * np.interp(b, self.amplitudes, middle)
        h = reversible_curve(first, b, others)
        return self.kind(b, h, **terms.parameters(coefficients), **more)


def _fit(kind: type[CoreLaw], first: BHCurve, table: LossTable) -> Json:
    cycles, loss, count = cycles_of(table, first), table.loss, len(table)
    family, expected = _Family.of(kind, first, cycles), table_errors(table)
    terms, error = family.terms, expected
    lower, guess, doubt = below_the_table(cycles, loss, expected)
    guesses, messages = [Rows(uniform_losses(terms, lower), guess, doubt)], []
    if table.frequency.max() < DISTINCT_FREQUENCIES * table.frequency.min():
        for factor in (0.5, 2.0):
            others = cycles._replace(frequency=factor * cycles.frequency)
            guess = loss * factor**USUAL_ALPHA
            guesses.append(Rows(uniform_losses(terms, others), guess, PRECISION * guess))
        messages.append(
            f"The {kind.kind}'s losses are for {table.frequency.max():g} Hz alone. At other rates "
            f"the loss is a guess: it grows with the frequency to the power {USUAL_ALPHA}."
        )
    # Terms in b² would fit such a table too, and then multiply the loss under a bias.
    free = ~terms.in_b2 if kind is Powder and not table.bias.any() else np.ones(terms.size)
    coefficients: Array = np.zeros(terms.size)
    weight = np.sqrt(count) / np.median(expected / loss)
    for turn in range(ROUNDS):
        if not turn or table.bias.any():
            law = family.law(coefficients)
            offset = offsets(table.bias, cycles.b, law.curve, terms, law.stiffnesses)
            basis = uniform_losses(terms, cycles := cycles._replace(offset=offset))
        shares = np.linalg.norm(basis / loss[:, None], axis=0) / np.sqrt(count)
        ridge = Rows(np.diag(shares), 0 * shares, np.full(len(shares), 1 / (RIDGE * weight)))
        rows = [r._replace(matrix=r.matrix * free) for r in (Rows(basis, loss, error), *guesses)]
        coefficients = free * least_squares([*rows, ridge], family.ceilings(weight))
        misses = np.abs(basis @ coefficients - loss) / expected
        error = expected * np.sqrt(np.maximum(misses / (OUTLIER * np.median(misses) + 1), 1))

    stops = terms.split(basis * coefficients)[0].sum(axis=1)
    losses = np.column_stack([0 * stops, stops, basis @ coefficients - stops])
    points = point_columns(table, cycles, losses, loss > 0, first.curve(cycles.b + cycles.offset))
    law = family.law(coefficients, data_range=cycles.data_range())
    if words := poor_fit(points, expected, POOR_RMS, scattered=True):
        messages.append(
            f"The {kind.kind} fits its data poorly: {words}. Check that point, the units and the "
            "permeability, or fit only the range that the run needs."
        )
    return {"law": law.parameters(), "points": points, "warnings": messages}


def _first_curve(kind: type[CoreLaw], options: BulkOptions) -> BHCurve:
    keys = {"relative_permeability", "saturation"} & options.keys()
    if "curve" in options and not keys:
        return options["curve"]
    if "curve" in options or len(keys) < 2:
        raise InputError(f"A {kind.kind} needs relative_permeability and saturation, or a curve.")
    knee = KNEES[kind.kind]
    return saturating_curve(options["relative_permeability"], options["saturation"], knee)


def _idle_heat(kind: type[CoreLaw], losses: LossTable, options: BulkOptions) -> list[str]:
    """What the temperature and its coefficient leave as it is."""
    temperature, coefficient = options.get("temperature"), options.get("temperature_coefficient")
    messages = idle_coefficient(temperature, coefficient)
    if coefficient is not None and not options.get("conductivity"):
        messages.append(
            "temperature_coefficient is the resistivity's, and changes nothing without a "
            "conductivity. Leave it out."
        )
    if temperature is None:
        return messages
    if np.isnan(losses.temperature[0]) and not (losses.ct1.any() or losses.ct2.any()):
        messages.append(
            f"temperature = {temperature:g} changes nothing in the {kind.kind}'s loss data. Give "
            "steinmetz its ct0, ct1 and ct2, or the losses a column of temperatures. If they are "
            "for that temperature already, leave it out."
        )
    if kind is Ferrite and temperature > CURIE and not (losses.temperature >= temperature).any():
        messages.append(
            f"temperature = {temperature:g} is near or beyond the Curie point of most ferrites, "
            "where they are no longer magnetic. This one keeps its permeability. Check that the "
            "temperature is in °C, and give losses that were measured at it."
        )
    return messages


def _fit_bulk(kind: type[CoreLaw], losses: LossTable, options: BulkOptions) -> SteelFit:
    if unknown := options.keys() - BulkOptions.__annotations__.keys():
        raise TypeError(f"fit_{kind.kind}() got an unexpected keyword argument {unknown.pop()!r}")
    first, density = _first_curve(kind, options), options.get("density")
    temperature, coefficient = options.get("temperature"), options.get("temperature_coefficient")
    sigma = number("conductivity", options.get("conductivity", 0.0), 0)
    sigma /= resistivity_factor(temperature, coefficient)
    if density is not None:
        positive("density", density)
    table, messages = at_temperature(losses.in_unit(per_volume=True, density=density), temperature)
    messages += _idle_heat(kind, losses, options)
    if table.b.max() > first.saturation:
        raise InputError(
            f"The losses reach {table.b.max():.3g} T, and the {kind.kind} saturates at "
            f"{first.saturation:.3g} T. Check their unit, and that b is half of peak-to-peak."
        )
    is_incremental = isinstance(first, PermeabilityCurve)
    data = [first.b, first.h, is_incremental, losses.numbers(), density, temperature]
    fit = partial(cached, [kind.kind, data, losses.precision], partial(_fit, kind, first, table))
    found = on_root(options.get("comm", MPI.COMM_WORLD), fit)
    law = kind.from_parameters(found["law"])
    if "curve" not in options:  # That curve is a formula, and has no last point.
        law.measured_up_to = UNLIMITED
    material = FittedMaterial(law, sigma, density, data, {})
    points = {name: np.array(values) for name, values in found["points"].items()}
    points["across"] = np.zeros(len(table))
    return SteelFit(material, points, warn_of(messages + found["warnings"]), "W/m³")


def fit_ferrite(losses: LossTable, **options: Unpack[BulkOptions]) -> SteelFit:
    """Fit a `Ferrite` to its losses, keeping its permeability. Collective, and cached.

    Args:
        losses: From `read_loss_table` or `steinmetz`.
        options: `relative_permeability` and `saturation` (T); or else a `curve`, from
            `read_bh_curve` or `read_permeability_curve`. `temperature` (°C) picks the losses, if
            they are given at several. `conductivity`, `density` and `temperature_coefficient` are
            those of a `Material`, and `comm` is that of `fit_steel`.
    """
    return _fit_bulk(Ferrite, losses, options)


def fit_powder(losses: LossTable, **options: Unpack[BulkOptions]) -> SteelFit:
    """Fit a `Powder`, with the arguments of `fit_ferrite`."""
    return _fit_bulk(Powder, losses, options)
