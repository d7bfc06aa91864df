"""Where a device's losses heat it."""

from collections.abc import Mapping

import numpy as np
import ufl

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.columns import OHMIC_LOSS
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.supplies.elements import Bar


def _ohmic_watts(device: DiscreteDevice, means: Mapping[str, float]) -> Array:
    """In each element. A cage's rings have none, so their loss goes to its bars."""
    problem = device.problem
    owners = {name: list(problem.regions_of(name)) for name in device.network.resistances}
    for bar in problem.circuit.values():
        if isinstance(bar, Bar):
            owners.setdefault(f"{bar.cage}_rings", []).extend(bar.regions)
    watts = np.zeros(len(problem.tags))
    for name, tags in owners.items():
        regions = [device.loads.windings[problem.name(tag)] for tag in tags]
        shares = np.array([region.resistance or 0.0 for region in regions])
        if not shares.any():  # The winding has a resistance of its own.
            shares = reduce(problem.comm, [region.heating.sum() for region in regions])
        for region, share in zip(regions, shares / (shares.sum() + TINY), strict=True):
            whole = reduce(problem.comm, region.heating.sum()) + TINY
            loss = share * means.get(OHMIC_LOSS.of(name), 0.0) / problem.scale
            watts[region.elements] += loss * region.heating / whole
    return watts


def heat_density(device: DiscreteDevice, loss_density: Array, means: Mapping[str, float]) -> Array:
    """The mean core loss density, and the `means` of the windings' ohmic losses. Collective."""
    space = device.space
    volumes = space.weights.sum(axis=1)
    watts = loss_density * volumes + _ohmic_watts(device, means)
    if space.formulation.revolved:  # Users integrate 2π r, which the elements of `Revolved` bend.
        points, weights = space.sample_rule
        ring = 2 * np.pi * ufl.SpatialCoordinate(space.mesh)[0]
        ring *= abs(ufl.JacobianDeterminant(space.mesh))
        volumes = space.evaluate(ring, np.arange(len(volumes)), points) @ weights
    return np.asarray(watts / volumes)
