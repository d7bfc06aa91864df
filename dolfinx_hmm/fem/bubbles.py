"""The gradients of quadratic edge bubbles, as further unknowns of the electric field.

Edge elements of the first kind cannot hold a = (0, 0, A(x, y)) on triangles or tetrahedra. Flux
along sheets normal to z would then drive a false current in them, and σ_M would lock. Those of
the second kind can. They are the first kind plus these gradients, which have no curl.
"""

import basix
import basix.ufl
import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, Mask
from dolfinx_hmm.fem.space import PotentialSpace

LOCKING_ANISOTROPY = 0.1
"""A conductivity whose least value is under this share of its largest gets bubbles."""


def locks(sigma: Array) -> Mask:
    """Which of these conductivity tensors need bubbles."""
    values = np.linalg.eigvalsh(sigma)
    return np.asarray(values[..., 0] < LOCKING_ANISOTROPY * values[..., -1])


def second_kind(space: PotentialSpace) -> tuple[PotentialSpace, sp.csr_array]:
    """The richer space, and the matrix to its dofs from `space`'s and one bubble an edge.

    With Legendre moments each edge's first dof is that of the first kind. Its second is the
    bubble's, which does not depend on the edge's direction. Collective.
    """
    variant = basix.LagrangeVariant.legendre
    element = basix.ufl.element("N2curl", space.shape, 1, lagrange_variant=variant)
    rich = PotentialSpace(space.mesh, space.formulation, element=element)
    sources = np.stack([space.dofs, space.size + space.dofs], axis=-1)
    rows, first = np.unique(rich.dofs, return_index=True)
    entries = (np.ones(len(rows)), (rows, sources.ravel()[first]))
    return rich, sp.csr_array(entries, (rich.size, 2 * space.size))
