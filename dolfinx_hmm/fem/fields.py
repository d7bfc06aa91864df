"""Fields as one value an element."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask, inner, matvec
from dolfinx_hmm.fem.formulation import Formulation, cartesian
from dolfinx_hmm.fem.meshes import TaggedMesh, swap_corner_order
from dolfinx_hmm.fem.outline import turning
from dolfinx_hmm.fem.space import PotentialSpace

VTK_TYPES = {"triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}

BULK = 0.01
"""A peak counts if this share of a region reaches it. That at a corner grows without bound as the
mesh is refined."""


@dataclass(frozen=True)
class Grid:
    """A mesh with fields, in VTK's conventions."""

    points: Array
    elements: Indices
    kind: int
    cell_data: dict[str, np.ndarray]
    point_data: dict[str, np.ndarray]

    @classmethod
    def of(cls, mesh: TaggedMesh, fields: dict[str, Array]) -> "Grid":
        """From fields on elements. The potential "a" is given at each element's corners."""
        data = {name: values.astype(np.float32) for name, values in fields.items()}
        nodal = {}
        if "a" in data:
            nodal["a"] = np.zeros(len(mesh.points), dtype=np.float32)
            nodal["a"][mesh.elements] = data.pop("a")
        elements = swap_corner_order(mesh.elements, mesh.gdim)
        tags = {"region": mesh.tags.astype(np.int32)}
        return cls(cartesian(mesh.points), elements, VTK_TYPES[mesh.shape], data | tags, nodal)

    def turned(self, elements: Mask, angle: float) -> "Grid":
        """With some elements and their vectors turned about z. They share no node with the rest."""

        def turn(vectors: Array, rows: Indices | Mask) -> Array:
            vectors = vectors.copy()
            vectors[rows, :2] = vectors[rows, :2] @ turning(angle).T
            return vectors

        data = {n: turn(v, elements) if v.ndim > 1 else v for n, v in self.cell_data.items()}
        points = turn(self.points, np.unique(self.elements[elements]))
        return replace(self, points=points, cell_data=data)


def field_arrays(form: Formulation, b: Array, h: Array, j: Array, loss: Array) -> dict[str, Array]:
    """The fields by name, with three components."""
    return {
        "b": cartesian(b, form.flux_axes),
        "h": cartesian(h, form.flux_axes),
        "j": cartesian(j, form.current_axes),
        "loss_density": loss,
    }


def bulk_peak(comm: MPI.Comm, values: Array, volumes: Array) -> float:
    """The value that the `BULK` share of some elements' volume reaches. Collective."""
    if comm.size > 1:
        values, volumes = np.hstack(comm.allgather(np.array([values, volumes])))
    order = np.argsort(-values)
    return float(values[order[np.cumsum(volumes[order]).searchsorted(BULK * volumes.sum())]])


class MeanFlux:
    """Element means of b. Collective.

    Attributes:
        shares: Each Gauss point's share of its element.
    """

    def __init__(self, space: PotentialSpace) -> None:
        self.shares = space.shares
        mean_curl = np.einsum("eq,eqdi->edi", self.shares, space.curl)
        self._dim = mean_curl.shape[1]
        self._curl = space.operator(mean_curl, np.arange(len(mean_curl)))

    def __call__(self, a: Array) -> Array:
        return np.asarray(self._curl @ a).reshape(-1, self._dim)


class MeanCurrents:
    """Element means of the eddy currents and of their loss. Collective.

    Attributes:
        conducting: The elements that have any.
    """

    def __init__(self, space: PotentialSpace, sigma: Array) -> None:
        self._sigma, self.conducting = sigma, np.flatnonzero(sigma.any(axis=(1, 2)))
        self._potential, self._shares = space.sampled_potential(self.conducting)

    def __call__(self, rate: Array, more: Array | float = 0.0) -> tuple[Array, Array]:
        """j and the loss density, from the dofs of −e, and `more` of it at the sample points."""
        j, loss = np.zeros(self._sigma.shape[:2]), np.zeros(len(self._sigma))
        e = -(self._potential @ rate).reshape(*self._shares.shape, j.shape[1]) - more
        density = matvec(self._sigma[self.conducting, None], e)
        j[self.conducting] = np.einsum("eq,eqd->ed", self._shares, density)
        loss[self.conducting] = inner(inner(density, e), self._shares)
        return j, loss

    def mean_loss(self, rates: Array, shares: Array) -> Array:
        """The density, for dofs that are each column of `rates` for a share of the time."""
        loss, sigma = np.zeros(len(self._sigma)), self._sigma[self.conducting]
        e = (self._potential @ rates).reshape(*self._shares.shape, sigma.shape[1], len(shares))
        squares = np.einsum("eqit,eqjt->eqij", e * shares, e)
        loss[self.conducting] = np.einsum("eq,eij,eqij->e", self._shares, sigma, squares)
        return loss
