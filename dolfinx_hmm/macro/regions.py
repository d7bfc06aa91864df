"""What fills a region of the device."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.errors import InputError, choice, number
from dolfinx_hmm.fem.formulation import Formulation
from dolfinx_hmm.materials.material import Material


def rotation(degrees: float, axis: ArrayLike = (0, 0, 1)) -> Array:
    """The matrix that turns a cell about an axis, by the right-hand rule."""
    direction = finite_array("axis", axis)
    if direction.shape != (3,) or not direction.any():
        raise InputError(f"axis must be a vector of 3 components, not {axis!r}.")
    vector = number("angle", degrees) * direction / np.linalg.norm(direction)
    return np.asarray(Rotation.from_rotvec(vector, degrees=True).as_matrix().round(15))


class Region:
    """A material or a cell, with the choices that belong to the place where it is used.

    Args:
        content: A `Material` or a `Cell`.
        macro_currents: Whether currents flow across many cells, by σ_M. By default they do,
            except in a winding. Out of plane, True says that the ends of the cell's conductors
            are joined; by default only a conductor that is connected in the plane carries them.
        orientation: A rotation matrix from the cell's axes to the device's; see `rotation`.
        net_current: For out-of-plane currents: "zero" in each connected conductor, or "free".
            By default it is zero, unless the conductor touches a flux-parallel boundary, where
            its mirror image carries the current back.
    """

    def __init__(
        self,
        content: Material | Cell,
        *,
        macro_currents: bool | None = None,
        orientation: ArrayLike | None = None,
        net_current: str | None = None,
    ) -> None:
        if not isinstance(content, Material | Cell):
            raise InputError(f"A region needs a Material or a Cell, not {content!r}.")
        if macro_currents not in (None, True, False):
            raise InputError(f"macro_currents must be true or false, not {macro_currents!r}.")
        if isinstance(content, Material) and not (macro_currents is None and orientation is None):
            raise InputError("macro_currents and orientation are for a region with a cell.")
        self.content, self.macro_currents = content, macro_currents
        self.net_current = net_current
        if net_current is not None:
            choice("net_current", net_current, ("zero", "free"))
        self.orientation = np.eye(3)
        if orientation is not None:
            q = finite_array("orientation", orientation)
            if q.shape not in ((2, 2), (3, 3)) or not np.allclose(q @ q.T, np.eye(len(q))):
                raise InputError("orientation must be a rotation matrix.")
            if np.linalg.det(q) < 0:
                raise InputError("orientation is a reflection. It must be a rotation.")
            self.orientation[: len(q), : len(q)] = q

    def conductivity(self, formulation: Formulation, *, winding: bool = False) -> Array:
        """The tensor that the macro problem sees. A winding's strands carry no such currents."""
        if self.macro_currents is False or (winding and not self.macro_currents):
            return formulation.on_currents(np.zeros((3, 3)))
        if isinstance(self.content, Material):
            return formulation.on_currents(self.content.conductivity)
        effective = self.content.model(formulation).effective
        sigma = effective.whole if formulation.on_edges or self.macro_currents else effective.bulk
        return formulation.on_currents(self.orientation @ sigma @ self.orientation.T)

    def wire_conductivity(self, formulation: Formulation) -> float:
        """Along the strands, if the region is a winding; a cell's includes its fill factor."""
        content = self.content
        filling = content if isinstance(content, Material) else content.model(formulation)
        return float(np.linalg.eigvalsh(formulation.on_currents(filling.conductivity))[-1])
