"""What fills a region of the device."""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import TINY, Array, Indices, finite_array, largest, transposed
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.cell.conductivity import ROUNDING
from dolfinx_hmm.device.orientation import OrientationField, checked_rotations, element_rotations
from dolfinx_hmm.device.sources import Racetrack
from dolfinx_hmm.errors import InputError, choice, count, positive
from dolfinx_hmm.fem.formulation import Formulation, cartesian
from dolfinx_hmm.fem.meshes import element_vertices
from dolfinx_hmm.materials.magnet import Magnet
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.materials.spatial import SpatialField

UPRIGHT = 1e-9
"""By how much the cosine between z and an axis of a cell may fall short of 1."""


def _magnetization(
    content: Material | Cell, given: ArrayLike | str | Expr | None
) -> Array | str | SpatialField | None:
    if isinstance(content, Cell) and any(isinstance(m, Magnet) for m in content.materials.values()):
        raise InputError("A magnet cannot be a material of a cell. Give it a region of its own.")
    if not isinstance(content, Magnet):
        if given is not None:
            raise InputError('magnetization is for a material with law = "magnet".')
        return None
    if given is None:
        raise InputError('A magnet needs its magnetization: a direction, "outward" or "inward".')
    if isinstance(given, Expr):
        return SpatialField("magnetization", given, (2,), (3,))
    if isinstance(given, str):
        return choice("magnetization", given, ("outward", "inward"))
    vector = finite_array("magnetization", given)
    if vector.shape not in ((2,), (3,)) or not vector.any():
        raise InputError(f"magnetization must be a direction of 2 or 3 components, not {given!r}.")
    vector = vector / np.abs(vector).max()
    return cartesian(vector / np.linalg.norm(vector))


class Wire:
    """Round wire, or litz, in its maker's terms.

    Args:
        diameter: Of one strand's metal, in metres.
        strands: In each turn.
    """

    def __init__(self, diameter: float, strands: int = 1) -> None:
        self.diameter = positive("diameter", diameter)
        self.strands = count("strands", strands, 1, 10**6)


class Region:
    """A material or a cell, with the choices that belong to the place where it is used.

    Args:
        content: A `Material` or a `Cell`.
        macro_currents: Whether currents flow across many cells, by σ_M. By default they do,
            except in a winding. Out of plane, True says that the ends of the cell's conductors
            are joined; by default only a conductor that is connected in the plane carries them.
        orientation: A rotation matrix from the cell's axes to the device's; see `rotation`. Or a
            `Circular` or a `Racetrack`, on which sheets are wound. Or a function from positions,
            shape (points, gdim), to a rotation matrix or the sheets' normal at each.
        net_current: For out-of-plane currents: "zero" in each connected conductor, or "free".
            By default it is zero, unless the conductor touches a flux-parallel boundary, where
            its mirror image carries the current back, or is a ring about the axis.
        magnetization: Of a `Magnet`: a vector of any length, or "outward" or "inward" from the
            z axis. In an axisymmetric device these two are along the radius. Or a DOLFINx function
            or a UFL expression.
        solid: For a winding: each connected piece is one turn, with its own eddy currents.
        segments: Of a magnet that conducts: its insulated pieces along the depth, 1 or more. Its
            eddy currents then turn round at their ends. By default it counts as endless.
        wire: For a winding of a conducting material. The region gets a cell of that wire, with all
            strands of all its turns spread evenly over it.

    Attributes:
        is_oriented: Whether it was given an orientation.
        orientation: The rotation, if it is the same everywhere; else the identity.
        orientation_field: What gives it otherwise.
    """

    def __init__(
        self,
        content: Material | Cell,
        *,
        macro_currents: bool | None = None,
        orientation: ArrayLike | OrientationField | None = None,
        net_current: str | None = None,
        magnetization: ArrayLike | str | Expr | None = None,
        solid: bool = False,
        segments: int | None = None,
        wire: Wire | None = None,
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
        self.magnetization, self.solid = _magnetization(content, magnetization), solid
        if not isinstance(solid, bool):
            raise InputError(f"solid must be true or false, not {solid!r}.")
        if solid and not (isinstance(content, Material) and content.conductivity[2, 2]):
            raise InputError(
                "A solid conductor needs a material with a conductivity, such as copper."
            )
        self.segments = None if segments is None else count("segments", segments, 1, 10_000)
        if segments and not (isinstance(content, Magnet) and content.conductivity.any()):
            raise InputError("segments is for a magnet with a conductivity.")
        self.wire = wire
        if not isinstance(wire, Wire | None):
            raise InputError(f"wire must be a Wire, not {wire!r}.")
        if wire and (solid or not (isinstance(content, Material) and content.conductivity.any())):
            raise InputError(
                "wire needs a material with a conductivity, such as copper, and no cell or solid."
            )
        self.is_oriented = orientation is not None
        self.orientation: Array = np.eye(3)
        self.orientation_field: OrientationField | None = None
        if isinstance(orientation, Racetrack) or callable(orientation):
            self.orientation_field = orientation
        elif orientation is not None:
            self.orientation = checked_rotations(finite_array("orientation", orientation))
            if self.orientation.ndim > 2:
                raise InputError("orientation must be one rotation matrix, or a function.")

    @property
    def is_air(self) -> bool:
        content = self.content
        return not (isinstance(content, Cell) or content.magnetic or content.conductivity.any())

    @property
    def materials(self) -> list[Material]:
        """Its own, or those of its cell."""
        content = self.content
        return list(content.materials.values()) if isinstance(content, Cell) else [content]

    @property
    def soft(self) -> bool:
        """Whether it is iron, or the like."""
        return any(m.magnetic and not isinstance(m, Magnet) for m in self.materials)

    def take_samples(self, field: SpatialField) -> None:
        """Check those of a field, which are new."""
        if field is self.magnetization:
            field.require(field.values.any(axis=1), "a direction that is not zero")
        if isinstance(self.content, Material) and field is self.content.conductivity_field:
            self.content.take_samples()

    def magnetized(self, x: Array, *, revolved: bool = False) -> Array:
        """A magnet's unit vectors at some positions, with three components."""
        assert self.magnetization is not None
        if isinstance(self.magnetization, SpatialField):
            along = cartesian(self.magnetization(x))
            return np.asarray(along / np.linalg.norm(along, axis=-1, keepdims=True))
        if not isinstance(self.magnetization, str):
            return np.broadcast_to(self.magnetization, (*x.shape[:-1], 3))
        radial = cartesian(x[..., : 1 if revolved else 2])
        radial /= np.linalg.norm(radial, axis=-1, keepdims=True) + TINY
        return radial if self.magnetization == "outward" else -radial

    def own_conductivity(self, formulation: Formulation, *, winding: bool = False) -> Array:
        """The 3 × 3 tensor that the macro problem sees, before it is turned.

        A winding's strands carry no such currents.
        """
        if self.macro_currents is False or (winding and not (self.macro_currents or self.solid)):
            return np.zeros((3, 3))
        if isinstance(self.content, Material):
            return self.content.conductivity
        effective = self.content.model(formulation).effective
        return effective.whole if formulation.on_edges or self.macro_currents else effective.bulk

    def conductivity(self, formulation: Formulation, *, winding: bool = False) -> Array:
        """Its part along the device's currents, turned by `orientation`."""
        sigma = self.own_conductivity(formulation, winding=winding)
        return along_currents(formulation, self.orientation, sigma)

    def wire_conductivity(self, formulation: Formulation) -> float:
        """Along the strands, if the region is a winding; a cell's includes its fill factor."""
        content = self.content
        if isinstance(content, Cell):
            content = content.packed or content
        filling = content if isinstance(content, Material) else content.model(formulation)
        sigma = along_currents(formulation, self.orientation, filling.conductivity)
        return float(np.linalg.eigvalsh(sigma)[-1])


def along_currents(formulation: Formulation, rotations: Array, sigma: Array) -> Array:
    """A conductivity, turned and cut down to the currents of a formulation."""
    turned = formulation.on_currents(rotations @ sigma @ transposed(rotations))
    # What rounding leaves of a direction that is cut away would pass for a conductor.
    conducts = np.abs(turned).max(axis=(-1, -2), keepdims=True) > ROUNDING * sigma.max(initial=0)
    return np.asarray(turned * conducts)


def rotations_in(region: Region, mesh: Mesh, elements: Indices) -> Array:
    """Of the region's cell in some of its elements, or one for all."""
    rotations = region.orientation
    if not isinstance(cell := region.content, Cell):
        return rotations
    gdim = mesh.geometry.dim
    if (field := region.orientation_field) is not None:
        corners = mesh.geometry.x[element_vertices(mesh)[elements], :gdim]
        rotations = element_rotations(field, corners, mesh.topology.cell_name(), cell.arrays.gdim)
    if cell.arrays.gdim == 2 and largest(rotations[..., 2, 2] - 1) > UPRIGHT:
        raise InputError("In 2D a cell can only be turned about z, unless it has dim = 3.")
    # A tilted cell would turn flux or currents out of the device's plane.
    if gdim == 2 and largest(np.abs(rotations[..., 2, :]).max(axis=-1) - 1) > UPRIGHT:
        raise InputError("Under a 2D device, one of the cell's axes must lie along z.")
    return rotations
