"""b and h at points, recovered smoothly from the elements around each."""

from collections.abc import Mapping
from itertools import combinations_with_replacement

import dolfinx
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.columns import FIELD_STRENGTH, FLUX_DENSITY, Column, Columns
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.linalg.unknowns import Unknowns
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.parallel import reduce

RINGS = 2
"""Of neighbours around the probe's element. One is too few for a parabola at a surface."""

REACH = {False: 1.0, True: 2.5}
"""The distance, in sizes of that element, at which a sample's weight has fallen to 1/e. The key is
whether elements are simplices, whose b scatters from one to the next."""

DAMPING = (0.0, 1e-8, 1e-4)
"""Of the constant, linear and quadratic terms, which settles those that the samples leave open."""

ON_ELEMENT = 1e-6
"""How far a probe may be outside an element, in that element's size."""


class Probes:
    """A parabola is fitted to b within the probe's region, so b keeps its jumps. Collective.

    Attributes:
        columns: Those of `values`.
        elements: This rank's whose h goes into them.
    """

    def __init__(self, device: DiscreteDevice, points: Mapping[str, ArrayLike]) -> None:
        self._problem, self._space = device.problem, device.space
        self.columns = Columns(
            Column(field, str(name), axis)
            for field in (FLUX_DENSITY, FIELD_STRENGTH)
            for name in points
            for axis in "xyz"
        )
        self.elements: Indices = np.zeros(0, dtype=np.intp)
        if not points:
            return
        nodal = dolfinx.fem.functionspace(self._space.mesh, ("Lagrange", 1))
        self._nodes = Unknowns(nodal)
        self._element_nodes = nodal.dofmap.list[: len(self._space.dofs)]
        rows = [self._rows(name, np.asarray(x)) for name, x in points.items()]
        self._from_dofs, self._from_means = map(sp.vstack, zip(*rows, strict=True))
        self.elements = self._from_means.tocoo().col

    def values(self, x: Array, h: Array) -> dict[str, float]:
        """For the macro unknowns x, and each element's mean h."""
        form, b = self._problem.formulation, self._from_dofs @ x[: self._space.size]
        both = reduce(self._problem.comm, np.append(b, self._from_means @ h)).reshape(-1, form.dim)
        values = cartesian(both, form.flux_axes).ravel().tolist()
        return dict(zip(self.columns, values, strict=True))

    def _home(self, name: str, point: Array) -> tuple[int, int, Array]:
        """The input number, the region and the corners of the first element that holds a point."""
        space, found = self._space, []
        corners = space.mesh.geometry.x[space.vertices]
        low, high = corners.min(axis=1), corners.max(axis=1)
        slack = ON_ELEMENT * (high - low).max(axis=1, keepdims=True)
        in_box = ((low - slack <= point) & (point <= high + slack)).all(axis=1)
        for element in np.flatnonzero(in_box):
            # The distance's own tolerances suit a body of unit size.
            body = (corners[element] - point) * (ON_ELEMENT / slack[element])
            distance = dolfinx.geometry.compute_distance_gjk(body, np.zeros((1, 3)))
            if np.linalg.norm(distance) <= ON_ELEMENT:
                tag = self._problem.tags[element]
                found.append((space.original[element], tag, corners[element]))
        found = [entry for part in self._problem.comm.allgather(found) for entry in part]
        if not found:
            place = ", ".join(f"{x:.6g}" for x in point)
            raise InputError(
                f"The probe '{name}' at ({place}) is outside the mesh. Probes are in metres."
                + " The ring in a machine's gap has no elements." * bool(self._problem.machine)
            )
        number, tag, home = min(found, key=lambda entry: entry[0])
        return int(number), int(tag), home[:, : space.formulation.gdim]

    def _patch(self, number: int, tag: int) -> Indices:
        """This rank's elements of a region, around one of them."""
        patch, region = np.flatnonzero(self._space.original == number), self._problem.elements(tag)
        for _ in range(RINGS):
            touched = self._nodes.marked(self._element_nodes[patch].ravel())
            patch = region[touched[self._element_nodes[region]].any(axis=1)]
        return patch

    def _rows(self, name: str, given: Array) -> tuple[sp.csr_array, sp.csr_array]:
        """This rank's part of the matrices to a point: from the dofs, and from elements' means."""
        space, point = self._space, cartesian(given.astype(float))
        if len(given) < space.formulation.gdim:
            raise InputError(f"The probe '{name}' needs 3 coordinates, since the device is 3D.")
        point[space.formulation.gdim :] = 0
        number, tag, home = self._home(name, point)
        patch, centre = self._patch(number, tag), home.mean(axis=0)
        # Coordinates in which that element is round, and about 1 across.
        spreads, axes = np.linalg.eigh(np.cov(home.T))
        metric = axes / (2 * np.sqrt(spreads))
        places = (space.points[patch] - centre) @ metric
        target = (point[: len(centre)] - centre) @ metric

        terms, orders = _monomials(places)
        curl, shares = space.curl[patch], space.shares[patch]
        if space.degree == 1:  # Only an element's mean of b is accurate then.
            terms, places, curl = (
                np.einsum("eq,eq...->e...", shares, values)[:, None]
                for values in (terms, places, curl)
            )
            shares = np.ones((len(patch), 1))
        squares = ((places - target) ** 2).sum(axis=-1)
        weights = shares * np.exp(-squares / REACH[space.simplex] ** 2)
        gram = reduce(self._problem.comm, np.einsum("eq,eqi,eqj->ij", weights, terms, terms))
        gram += gram[0, 0] * np.diag(np.take(DAMPING, orders))
        influence = weights * (terms @ np.linalg.solve(gram, _monomials(target)[0]))
        each = space.operator(np.einsum("eq,eqdi->edi", influence, curl), patch)
        summed = sp.kron(np.ones((1, len(patch))), sp.eye_array(space.formulation.dim))
        means = sp.csr_array((influence.sum(axis=1), (0 * patch, patch)), (1, len(space.dofs)))
        return sp.csr_array(summed @ each), means


def _monomials(x: Array) -> tuple[Array, list[int]]:
    """Those up to the second order, along a new last axis; and their orders."""
    axes = range(x.shape[-1])
    powers = [p for order in range(3) for p in combinations_with_replacement(axes, order)]
    return np.stack([x[..., list(p)].prod(axis=-1) for p in powers], axis=-1), [*map(len, powers)]
