"""How a region's cells are turned: alike everywhere, or with the position."""

from collections.abc import Callable

import basix
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from dolfinx_hmm.arrays import Array, finite_array, gauss_rule, inner, transposed
from dolfinx_hmm.device.sources import Racetrack
from dolfinx_hmm.errors import InputError, number
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.materials.points import guarded

type OrientationField = Racetrack | Callable[[Array], ArrayLike]
"""The path that sheets are wound on, or a function of the positions; see `Region`."""

EDGE_POINTS = 4
"""Of the Gauss rule for the normal's integral along an edge."""

INWARD = 1e-6
"""The share by which those points are moved into their element, off a jump in the orientation."""


def rotation(degrees: float, axis: ArrayLike = (0, 0, 1)) -> Array:
    """The matrix that turns a cell about an axis, by the right-hand rule."""
    direction = finite_array("axis", axis)
    if direction.shape != (3,) or not direction.any():
        raise InputError(f"axis must be a vector of 3 components, not {axis!r}.")
    vector = number("angle", degrees) * direction / np.linalg.norm(direction)
    return np.asarray(Rotation.from_rotvec(vector, degrees=True).as_matrix().round(15))


def checked_rotations(matrices: Array) -> Array:
    """Rotation matrices of shape (..., 3, 3), from those or from 2 × 2 ones."""
    size = matrices.shape[-1] if matrices.ndim > 1 else 0
    square = size in (2, 3) and matrices.shape[-2] == size
    if not square or not np.allclose(matrices @ transposed(matrices), np.eye(size)):
        raise InputError("orientation must be a rotation matrix.")
    if (np.linalg.det(matrices) < 0).any():
        raise InputError("orientation is a reflection. Change the sign of one of its columns.")
    full = np.zeros((*matrices.shape[:-2], 3, 3)) + np.eye(3)
    full[..., :size, :size] = matrices
    return full


def _unit(vectors: Array, what: str) -> Array:
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not length.all():
        raise InputError(f"orientation gives no direction at some points: {what}.")
    return np.asarray(vectors / length)


def _frames(along: Array, normal: Array, cell_dim: int) -> Array:
    """Rotations that take a cell's x along its sheets, and its last axis to their normal."""
    if cell_dim == 3:
        return np.stack([along, np.cross(normal, along), normal], axis=-1)
    along = np.cross(normal, [0, 0, 1])
    return np.stack([along, normal, np.cross(along, normal)], axis=-1)


def _rotations_at(field: OrientationField, x: Array, cell_dim: int) -> Array:
    """At positions of shape (points, gdim)."""
    if isinstance(field, Racetrack):
        if x.shape[1] == 2 and field.axis[:2].any():
            raise InputError("In 2D, sheets can be wound about z only.")
        along = _unit(field.direction(cartesian(x)), "they lie within the form that it is wound on")
        return _frames(along, np.cross(along, field.axis), cell_dim)
    given = finite_array("What orientation returns", guarded(field, x))
    if given.ndim == 3 and len(given) == len(x):
        return checked_rotations(given)
    if given.shape not in ((len(x), 2), (len(x), 3)):
        raise InputError(
            f"orientation returns the shape {given.shape} for positions of shape {x.shape}. It "
            "must give a normal or a rotation matrix for each."
        )
    normal = _unit(cartesian(given), "its normal is zero")
    if cell_dim == 2 and normal[:, 2].any():
        raise InputError("In 2D a cell can only be turned about z.")
    along = np.cross([0, 0, 1], normal)
    along[~along.any(axis=1)] = [1, 0, 0]
    return _frames(_unit(along, ""), normal, cell_dim)


def element_rotations(field: OrientationField, corners: Array, shape: str, cell_dim: int) -> Array:
    """One rotation an element, for `corners` of shape (elements, vertices, gdim).

    The sheets' normal is not the one at the centre. It is the gradient of the linear function
    that has the normal's own integral along each edge. So a sheet goes on from element to element
    with no step, and flux along it crosses no sheet and drives no false current.
    """
    count, _, gdim = corners.shape
    if not count:
        return np.zeros((0, 3, 3))
    centres = corners.mean(axis=1)
    rotations = _rotations_at(field, centres, cell_dim)
    normal = rotations[:, :, cell_dim - 1]

    ends = corners[:, basix.topology(basix.CellType[shape])[1]]
    edges = ends[:, :, 1] - ends[:, :, 0]
    rises = np.zeros(edges.shape[:2])
    for node, weight in zip(*gauss_rule(EDGE_POINTS), strict=True):
        x = (1 - INWARD) * (ends[:, :, 0] + node * edges) + INWARD * centres[:, None]
        there = _rotations_at(field, x.reshape(-1, gdim), cell_dim)[:, :, cell_dim - 1]
        there = there.reshape(count, -1, 3)
        # A sheet's normal has no sign of its own.
        there *= np.sign(inner(there, normal[:, None]))[..., None]
        rises += weight * inner(there[..., :gdim], edges)
    gradient = normal.copy()
    gradient[:, :gdim] = (np.linalg.pinv(edges) @ rises[..., None])[..., 0]
    gradient = _unit(gradient, "it turns too fast for the mesh")

    axis = np.cross(normal, gradient)
    angle = np.arctan2(np.linalg.norm(axis, axis=1), inner(normal, gradient))
    turn = Rotation.from_rotvec(axis / np.sinc(angle / np.pi)[:, None]).as_matrix()
    return np.asarray(turn @ rotations)
