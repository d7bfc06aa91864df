"""The device's loss by kind, by element and by region."""

from collections.abc import Mapping, Sequence

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.columns import (
    CORE_LOSS,
    EDDY_LOSS,
    EXCESS_LOSS,
    LOSS_KINDS,
    MAGNETIC_POWER,
    SPECIFIC_LOSS,
    Column,
    Columns,
)
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.fields import MeanCurrents
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.materials.law import HistoryLaw
from dolfinx_hmm.meso.answers import LOSSES, Totals
from dolfinx_hmm.parallel import reduce


class Losses:
    """All methods are collective.

    Attributes:
        tags: Of the regions that can have a loss.
        regions: Their names.
        columns: Those of `quantities`.
    """

    def __init__(self, device: DiscreteDevice) -> None:
        self._device, problem, constraints = device, device.problem, device.constraints
        self._currents = MeanCurrents(constraints.electric_space, constraints.sigma)
        self._volumes = device.space.volumes
        with_state = [
            tag
            for tag, (points, _) in zip(device.law_points.counts, device.laws, strict=True)
            if isinstance(points.law, HistoryLaw)
        ]
        self.tags = [
            tag
            for tag, region in problem.regions.items()
            if isinstance(region.content, Cell)
            or tag in with_state
            or constraints.conductivities[tag].any()
        ]
        self.regions = [problem.name(tag) for tag in self.tags]
        if len(set(self.regions)) < len(self.regions):
            raise InputError("One region is named like the number of another. Rename it.")
        self._elements = [problem.elements(tag) for tag in self.tags]
        volumes = reduce(problem.comm, [self._volumes[mine].sum() for mine in self._elements])
        densities = [problem.regions[tag].content.density or 0.0 for tag in self.tags]
        self._masses = problem.scale * volumes * densities
        columns = [Column(EXCESS_LOSS), Column(CORE_LOSS)]
        for region, mass in zip(self.regions, self._masses, strict=True):
            kinds = [CORE_LOSS, *LOSS_KINDS] + [SPECIFIC_LOSS] * bool(mass)
            columns += [Column(kind, region) for kind in kinds]
        self.columns = Columns(columns)

    def currents(self, state: MacroState) -> tuple[Array, Array]:
        """The macroscopic eddy currents of each element, and the density of their loss."""
        constraints = self._device.constraints
        j, loss = np.zeros(constraints.sigma.shape[:2]), np.zeros(len(self._volumes))
        for elements, electric in constraints.electric:
            if len(elements):
                currents, losses = self._currents(electric @ state.rate)
                j[elements], loss[elements] = currents[elements], losses[elements]
        for layer, electric in constraints.further:
            loss[layer] += self._currents(electric @ state.rate)[1][layer]
        return j, loss

    def mean_eddy_loss(self, rates: Array, shares: Array) -> Array:
        """That density, if the unknowns have each of these rates for a share of the time."""
        loss = np.zeros(len(self._volumes))
        constraints = self._device.constraints
        for elements, electric in constraints.electric + constraints.further:
            if len(elements):
                loss[elements] += self._currents.mean_loss(electric @ rates.T, shares)[elements]
        return loss

    def densities(self, state: MacroState, cells: Totals) -> Array:
        """Of each of `LOSSES` in each element."""
        device, losses = self._device, np.zeros((len(LOSSES), len(self._volumes)))
        homogenized, plain = device.cell_points.elements, device.law_points.elements
        in_cells = np.column_stack([getattr(cells, name) for name in LOSSES])
        losses[:, homogenized] = device.space.element_means(homogenized, in_cells).T
        if state.law_losses is not None:
            losses[1:, plain] = device.space.element_means(plain, state.law_losses.T).T
        losses[0] += self.currents(state)[1]
        return losses

    def scaled(
        self, factors: Mapping[str, Sequence[float]], row: dict[str, float]
    ) -> dict[str, float]:
        """With factors on each kind of loss in some regions. The powers still balance."""
        row = dict(row)
        for region, each in factors.items():
            for kind, factor in zip(LOSS_KINDS, each, strict=True):
                gain = (factor - 1) * row[kind.of(region)]
                for name in (kind.name, kind.of(region), CORE_LOSS.name, CORE_LOSS.of(region)):
                    row[name] += gain
                if kind is EDDY_LOSS:  # The other kinds are a part of that power.
                    row[MAGNETIC_POWER.name] -= gain
            if mass := self._masses[self.regions.index(region)]:
                row[SPECIFIC_LOSS.of(region)] = row[CORE_LOSS.of(region)] / mass
        return row

    def quantities(self, densities: Array) -> dict[str, float]:
        """The device's excess and core loss, and each region's losses."""
        problem = self._device.problem
        mine = [densities[:, elements] @ self._volumes[elements] for elements in self._elements]
        watts = problem.scale * reduce(problem.comm, mine).reshape(-1, len(LOSSES))
        found = [watts[:, -1].sum(), watts.sum()]
        for kinds, mass in zip(watts, self._masses, strict=True):
            found += [kinds.sum(), *kinds, *([kinds.sum() / mass] if mass else [])]
        return dict(zip(self.columns, map(float, found), strict=True))
