"""Isotropic laws that are given by a curve h(|b|)."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.law import MU0, IsotropicLaw
from dolfinx_hmm.materials.reversible import Brauer, parameter

LEAST_PERMEABILITY = 0.999 * MU0
"""That of vacuum, less the rounding of a table's digits."""

BRAUER_UP_TO = 1.8
"""In T: how far Brauer's law is fitted to a curve by default."""


class _Curve(IsotropicLaw):
    @abstractmethod
    def curve(self, b: Array) -> Array:
        """h(b)."""

    @abstractmethod
    def slope(self, b: Array) -> Array:
        """dh/db."""

    @staticmethod
    def _size(b2: Array) -> Array:
        """|b|, kept from zero by an amount at which every curve is still straight."""
        return np.sqrt(b2 + 1e-24)

    def reluctivity(self, b2: Array) -> Array:
        return self.curve(b := self._size(b2)) / b

    def reluctivity_slope(self, b2: Array) -> Array:
        return (self.slope(b := self._size(b2)) - self.curve(b) / b) / (2 * b * b)


class FrohlichKennelly(_Curve):
    """b = μ0 h + χ h / (1 + χ h / Js), with χ = μ0 (μr − 1).

    Args:
        relative_permeability: μr, at h = 0.
        saturation: Js, in tesla.
    """

    def __init__(self, relative_permeability: ArrayLike, saturation: ArrayLike) -> None:
        self._chi = MU0 * (parameter("relative_permeability", relative_permeability) - 1)
        if np.any(self._chi <= 0):
            raise InputError("relative_permeability must be above 1.")
        self.saturation = parameter("saturation", saturation)
        self._k = self._chi / self.saturation

    def curve(self, b: Array) -> Array:
        p, q = MU0 + self._chi - self._k * b, MU0 * self._k
        root = np.sqrt(p * p + 4 * q * b) + np.abs(p)
        return np.where(p > 0, 2 * b / root, root / (2 * q))

    def slope(self, b: Array) -> Array:
        return np.asarray(1 / (MU0 + self._chi / (1 + self._k * self.curve(b)) ** 2))

    def isotropic_energy(self, b2: Array) -> Array:
        h = self.curve(self._size(b2))
        u = self._k * h
        return np.asarray(MU0 * h * h / 2 + self._chi / self._k**2 * (np.log1p(u) - u / (1 + u)))


class BHCurve(_Curve):
    """A monotone C¹ spline h(b) through measured points.

    Past the last point the polarization approaches saturation as Js − c/h, with the spline's
    value and slope, so db/dh tends to μ0. A run that goes there warns.

    Args:
        b: Rising flux densities, in tesla. The origin is added if it is missing.
        h: The fields, in A/m.
    """

    def __init__(self, b: ArrayLike, h: ArrayLike) -> None:
        # Imported late, as it would slow the start of every run.
        from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

        b, h = finite_array("b", b), finite_array("h", h)
        if b.ndim != 1 or b.shape != h.shape or not b.any():
            raise InputError("b and h must be lists of one length, with a point beyond the origin.")
        self.b, self.h = (np.append(0, v) if b[0] or h[0] else v for v in (b, h))
        if (np.diff(self.b) <= 0).any() or (np.diff(self.h) <= 0).any():
            raise InputError("b and h must both rise from the origin.")
        if (self.b < LEAST_PERMEABILITY * self.h).any():
            raise InputError("b is below μ0 h. Check the order of the arguments, and their units.")
        self.measured_up_to = float(self.b[-1])
        secants = np.diff(self.h) / np.diff(self.b)
        slopes = PchipInterpolator(self.b, self.h)(self.b, 1)
        # PCHIP may end flat, which is an infinite permeability.
        slopes[0] = np.clip(slopes[0], secants[0] / 2, 2 * secants[0])
        slopes[-1] = min(np.clip(slopes[-1], secants[-1], 2.5 * secants[-1]), 1 / MU0)
        self._spline = CubicHermiteSpline(self.b, self.h, slopes)
        self._integral = self._spline.antiderivative()
        self._c = (1 / slopes[-1] - MU0) * self.h[-1] ** 2
        self.saturation = self.b[-1] - MU0 * self.h[-1] + self._c / self.h[-1]

    def _joined(
        self, b: Array, inside: Callable[[Array], Array], tail: Callable[[Array], Array]
    ) -> Array:
        """One function of b on the table, and another of h beyond it."""
        values, beyond = np.asarray(inside(b)), b > self.measured_up_to
        if beyond.any():
            p = b[beyond] - self.saturation
            values[beyond] = tail((p + np.sqrt(p * p + 4 * MU0 * self._c)) / (2 * MU0))
        return values

    def curve(self, b: Array) -> Array:
        return self._joined(b, self._spline, lambda h: h)

    def slope(self, b: Array) -> Array:
        return self._joined(b, lambda b: self._spline(b, 1), lambda h: 1 / (MU0 + self._c / h**2))

    def isotropic_energy(self, b2: Array) -> Array:
        last, start = self.h[-1], self._integral(self.b[-1])

        def tail(h: Array) -> Array:
            return np.asarray(start + MU0 * (h * h - last**2) / 2 + self._c * np.log(h / last))

        return self._joined(self._size(b2), self._integral, tail)

    def fit_brauer(self, up_to: float = BRAUER_UP_TO) -> Brauer:
        """The Brauer law nearest to the points up to a flux density, in the relative error of h.

        An exponential cannot follow a curve into saturation, hence the limit.
        """
        from scipy.optimize import least_squares

        used = (self.b > 0) & (self.b <= parameter("up_to", up_to))
        if used.sum() < 3:
            raise InputError(f"A fit needs 3 or more points below {up_to:g} T. Raise up_to.")
        b2, nu = self.b[used] ** 2, self.h[used] / self.b[used]

        def misfit(p: Array) -> Array:
            return np.asarray(np.logaddexp(p[0], p[1] + p[2] * b2) - np.log(nu))

        guess = [np.log(nu.min()), np.log(nu[-1]) - 2 * b2[-1], 2.0]
        bounds = ([0, -100, 1e-3], [30, 30, 50])
        start = np.clip(guess, *bounds)
        best = least_squares(misfit, start, bounds=bounds, gtol=1e-13, xtol=1e-13).x
        law = Brauer(np.exp(best[0]), np.exp(best[1]), best[2])
        law.measured_up_to = float(np.sqrt(b2[-1]))
        return law


class PermeabilityCurve(BHCurve):
    """The curve whose slope is a maker's permeability for a small ripple on a direct current.

    Args:
        h: Rising biases, in A/m.
        relative_permeability: At each. Below the first it stays as it is.
    """

    def __init__(self, h: ArrayLike, relative_permeability: ArrayLike) -> None:
        from scipy.interpolate import PchipInterpolator

        h, mu = finite_array("h", h), finite_array("relative_permeability", relative_permeability)
        if h.ndim != 1 or h.shape != mu.shape or len(h) < 2 or h[0] < 0 or (np.diff(h) <= 0).any():
            raise InputError(
                "A permeability curve needs two or more rising biases, each with its μ."
            )
        if mu.min() < 1:
            raise InputError("relative_permeability must be at least 1 at every bias.")
        h, mu = (np.append(0, h), np.append(mu[0], mu)) if h[0] else (h, mu)
        fine = np.interp(np.arange(1, 8 * len(h) - 7) / 8, np.arange(len(h)), h)
        super().__init__(MU0 * PchipInterpolator(h, mu).antiderivative()(fine), fine)
