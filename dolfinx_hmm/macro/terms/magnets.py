"""The device's magnets: h = ν (b − remanence)."""

from dataclasses import replace

import numpy as np

from dolfinx_hmm.arrays import Array, inner, matvec
from dolfinx_hmm.columns import OPPOSING_FIELD, Column, Columns
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.fem.fields import bulk_peak
from dolfinx_hmm.fem.space import PotentialSpace
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.macro.terms.term import Term, TimeStep


class Magnets(Term):
    """`reluctivity` is that of each of this rank's elements, and `size` that of x.

    Attributes:
        elements: This rank's that are magnets.
        coercive_field: ν times the remanence at their Gauss points, shape (elements, points, dim).
    """

    def __init__(
        self, problem: Problem, space: PotentialSpace, reluctivity: Array, size: int
    ) -> None:
        self._problem, self._space, form = problem, space, problem.formulation
        self.elements = elements = np.flatnonzero(np.isin(problem.tags, list(problem.magnets)))
        self._tags, self._weights = problem.tags[elements], space.weights[elements]
        self._directions = np.zeros((*self._weights.shape, form.dim))
        remanence = self._directions.copy()
        for tag, magnet in problem.magnets.items():
            mine = self._tags == tag
            x = space.points[elements[mine]]
            along = problem.regions[tag].magnetized(x, revolved=form.revolved)
            self._directions[mine] = along[..., form.flux_axes]
            remanence[mine] = magnet.remanence * self._directions[mine]
        self._reluctivity = reluctivity[elements, None]
        self.coercive_field = matvec(self._reluctivity, remanence)
        self._curl = space.operator(space.curl[elements], elements)
        weighted = self._weights[..., None] * self.coercive_field
        self._load = np.pad(self._curl.T @ weighted.ravel(), (0, size - space.size))
        self._energy_at_no_flux = float(np.vdot(weighted, remanence) / 2)
        self.columns = Columns(Column(OPPOSING_FIELD, problem.name(tag)) for tag in problem.magnets)

    def load(self, step: TimeStep, y: Array) -> Array:
        return self._load

    def accepted(self, step: TimeStep, y: Array, after: MacroState) -> MacroState:
        if not self.columns:
            return after
        return replace(after, row=after.row | self._opposing_fields(after.x)).adding(
            magnetic_energy=self._energy_at_no_flux - self._load @ after.x,
            magnetic_power=-self._load @ after.rate,
        )

    def _opposing_fields(self, x: Array) -> dict[str, float]:
        """In each region, the `bulk_peak` of its elements' mean h against the magnetization."""
        b = (self._curl @ x[: self._space.size]).reshape(self._directions.shape)
        against = inner(self.coercive_field - matvec(self._reluctivity, b), self._directions)
        volumes = self._space.volumes[self.elements]
        means = np.maximum(inner(against, self._weights) / volumes, 0)
        regions = (self._tags == tag for tag in self._problem.magnets)
        peaks = [bulk_peak(self._problem.comm, means[mine], volumes[mine]) for mine in regions]
        return dict(zip(self.columns, peaks, strict=True))
