"""The steels among which a fit chooses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.fitting.coefficients import (
    Rows,
    law_nodes,
    least_field,
    least_squares,
    reversible_curve,
)
from dolfinx_hmm.fitting.terms import Terms
from dolfinx_hmm.materials.core import Steel
from dolfinx_hmm.materials.curves import BHCurve

PRIOR = (0.25, 3.0)
"""The least and the most weight, beside one measured point's, of an even spread of the coercive
field and of the excess field over the stops. It settles those that the data leave open."""

PRIOR_PER_MISFIT = 2.0
"""Between those, it grows with the data's squared scatter, which the law should not follow."""

NEGLIGIBLE = 0.01
"""A stop that makes under this share of every loss costs time, and is dropped."""

SMALL_STOP = 0.05
"""In units of the saturation. Smaller stops are like their neighbours in k, not in k r, which makes
the loss of a small loop grow with b²."""

CURVE_PRECISION = 0.03
"""Of the first curve, where the stops and the least slope would together exceed it."""

CURVE_CHECKS = (0.02, 0.05, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)
"""Where the stops are held below the first curve, in units of the saturation."""


class SteelFamily(NamedTuple):
    """The steels that have some terms, and follow a first curve."""

    terms: Terms
    first: BHCurve

    def law(self, coefficients: Array, **more: Any) -> Steel:
        b = law_nodes(self.first, self.terms)
        stops = self.terms.from_rest(b) @ self.terms.split(coefficients)[0]
        h = reversible_curve(self.first, b, stops)
        return Steel(b, h, **self.terms.parameters(coefficients), **more)

    def _prior(self, data: Sequence[Rows]) -> Rows:
        """Each stop's coercive field should be like its neighbour's, and so should its excess."""
        terms, radii, count = self.terms, self.terms.radii, self.terms.slipping
        matrix, target, error = map(np.concatenate, zip(*data, strict=True))
        stops, slips = terms.split(np.abs(matrix / error[:, None]))[:2]
        sizes = np.maximum(radii, SMALL_STOP * terms.saturation)
        shares = np.sqrt(sizes / radii)[:count]
        squares = np.repeat(shares, 2) * np.tile([1, terms.saturation**2], count)
        whole = np.abs(target / error).sum()
        blocks = [
            np.diff(np.diag(sizes), axis=0, append=0) * (stops @ (1 / sizes)).sum() / whole,
            np.diff(np.diag(squares).reshape(count, 2, -1), axis=0, append=0).reshape(2 * count, -1)
            * (slips[:, ::2] @ (1 / shares)).sum()
            / whole,
        ]
        return Rows(block_diag(*blocks), np.zeros(terms.size), np.ones(terms.size))

    def solve(self, data: Sequence[Rows], *, with_excess: bool = True) -> Array:
        """The coefficients. `data` begin with the measured ones.

        The reversible curve must rise, so the stops are held below the first curve.
        """
        terms, first = self
        if not with_excess:
            data = [rows._replace(matrix=rows.matrix * terms.static) for rows in data]
        b = terms.saturation * np.array(CURVE_CHECKS)
        stops = np.pad(terms.from_rest(b), ((0, 0), (0, terms.size - len(terms.radii))))
        room = Rows(stops, first.curve(b) - least_field(first, b), CURVE_PRECISION * first.curve(b))
        prior, (matrix, target, error) = self._prior(data), data[0]

        def solved(weight: float, kept: Array) -> Array:
            rows = [*data, prior._replace(error=prior.error / weight)]
            return least_squares([r._replace(matrix=r.matrix * kept) for r in rows], room) * kept

        every = np.ones(terms.size)
        misfit = np.mean(((matrix @ solved(PRIOR[0], every) - target) / error) ** 2)
        weight = float(np.clip(PRIOR_PER_MISFIT * misfit, *PRIOR))
        found, slipping = solved(weight, every), terms.slipping
        shares = np.vstack([r.matrix * found / (np.abs(r.target) + r.error)[:, None] for r in data])
        of_stops, of_slips = terms.split(shares)[:2]
        of_stops[:, :slipping] += of_slips.reshape(len(shares), slipping, 2).sum(axis=2)
        kept = of_stops.max(axis=0) > NEGLIGIBLE
        return solved(weight, np.append(kept, np.repeat(kept[:slipping], 2)))
