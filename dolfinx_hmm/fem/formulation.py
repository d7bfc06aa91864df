"""The formulations: which components a and b have, and on which elements."""

from dataclasses import dataclass

import basix.ufl
import numpy as np
import ufl
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError, choice


@dataclass(frozen=True)
class Formulation:
    """Which Cartesian components the potential a and the flux density b have.

    If `revolved`, x is the radius, y the axis, and the third component goes round it.
    """

    name: str
    gdim: int
    current_axes: tuple[int, ...]
    flux_axes: tuple[int, ...]
    revolved: bool = False

    @property
    def dim(self) -> int:
        """The number of components of b and h."""
        return len(self.flux_axes)

    @property
    def on_edges(self) -> bool:
        """Whether a lives on Nédélec elements, and so needs a gauge."""
        return len(self.current_axes) > 1

    @property
    def planar(self) -> bool:
        """Whether the mesh is a cross-section of a device that goes on along z."""
        return self.gdim == 2 and not self.revolved

    def for_cell(self, gdim: int) -> "Formulation":
        """That of a cell with so many dimensions, under a device with this one."""
        if gdim < self.gdim:
            raise InputError("The cell is 2D but the device is 3D. Give it a 3D cell.")
        return THREE_D if gdim == 3 else OUT_OF_PLANE if self.revolved else self

    def element(self, cell: str, degree: int) -> ufl.AbstractFiniteElement:
        if self.on_edges and degree != 1:
            raise InputError("degree = 2 is for out-of-plane currents in 2D only: set degree = 1.")
        return basix.ufl.element("N1curl" if self.on_edges else "Lagrange", cell, degree)

    def vector(self, a: Expr) -> Expr:
        """The UFL potential as a vector along `current_axes`."""
        return a if self.on_edges else ufl.as_vector([a])

    def curl(self, a: Expr) -> Expr:
        """The UFL flux density as a vector along `flux_axes`."""
        return ufl.as_vector([ufl.curl(a)]) if self.dim == 1 else ufl.curl(a)

    def cross(self, n: Expr, h: Expr) -> Expr:
        """n × h along `current_axes`, for a normal n and a field h along `flux_axes`."""
        normal = [n[i] if i < self.gdim else 0 for i in range(3)]
        field = [h[self.flux_axes.index(i)] if i in self.flux_axes else 0 for i in range(3)]
        # Radius, axis and azimuth are left-handed in this order.
        product = (-1 if self.revolved else 1) * ufl.cross(*map(ufl.as_vector, (normal, field)))
        return ufl.as_vector([product[i] for i in self.current_axes])

    def on_currents(self, tensor: Array) -> Array:
        """The part of 3 × 3 tensors that acts on currents."""
        return tensor[..., self.current_axes, :][..., self.current_axes]

    def from_cell(self, orientation: Array, cell: "Formulation") -> Array:
        """The matrices from a cell's b to the device's, for rotations of shape (..., 3, 3)."""
        return orientation[..., self.flux_axes, :][..., cell.flux_axes]


OUT_OF_PLANE = Formulation("out_of_plane", 2, (2,), (0, 1))
IN_PLANE = Formulation("in_plane", 2, (0, 1), (2,))
THREE_D = Formulation("3d", 3, (0, 1, 2), (0, 1, 2))
AXISYMMETRIC = Formulation("axisymmetric", 2, (2,), (0, 1), revolved=True)
FORMULATIONS = {f.name: f for f in (OUT_OF_PLANE, IN_PLANE, AXISYMMETRIC, THREE_D)}


def formulation_for(gdim: int, name: str | None = None) -> Formulation:
    """The named formulation, or the default one for the mesh's dimension."""
    if name is None:
        return THREE_D if gdim == 3 else OUT_OF_PLANE
    found = FORMULATIONS[choice("formulation", name, FORMULATIONS)]
    if found.gdim != gdim:
        raise InputError(f"formulation = '{name}' needs a {found.gdim}D mesh, not a {gdim}D one.")
    return found


def cartesian(values: Array, axes: tuple[int, ...] | None = None) -> Array:
    """Vectors along `axes` (by default the first ones) with all three components."""
    full = np.zeros((*values.shape[:-1], 3), dtype=values.dtype)
    full[..., list(axes or range(values.shape[-1]))] = values
    return full
