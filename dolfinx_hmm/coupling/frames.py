"""From the device's axes to those of its cells, and back."""

from typing import Any

import numpy as np

from dolfinx_hmm.arrays import Array, transposed

_VECTORS, _TENSORS = ("h",), ("tangent", "pull", "fading")


class Frames:
    """The axes of some cells. Arrays have one row a cell, and may have steps as a second axis.

    Under a 2D device a 3D cell gets no flux out of the device's plane, and its field in that
    direction is dropped.

    Args:
        axes: For each cell, the matrix from its b to the device's.
    """

    def __init__(self, axes: Array) -> None:
        self._axes, (rows, columns) = axes, axes.shape[1:]
        self._aligned, self._dim = bool((axes == np.eye(rows, columns)).all()), rows
        self._same = self._aligned and rows == columns

    def _like(self, values: Array, own_axes: int) -> Array:
        return np.expand_dims(self._axes, tuple(range(1, values.ndim - own_axes)))

    def to_cell(self, b: Array) -> Array:
        if self._same:
            return b
        if not self._aligned:
            return np.einsum("...i,...ij->...j", b, self._like(b, 1))
        return b @ self._axes[0]

    def vectors(self, h: Array) -> Array:
        """In the device's axes."""
        if self._aligned:
            return h[..., : self._dim]
        return np.einsum("...ij,...j->...i", self._like(h, 1), h)

    def tensors(self, tensors: Array) -> Array:
        """In the device's axes."""
        if self._aligned:
            return tensors[..., : self._dim, : self._dim]
        axes = self._like(tensors, 2)
        return np.asarray(axes @ tensors @ transposed(axes))

    def to_device(self, data: Any) -> Any:
        """An `Answer`, `Totals` or a `Sweep`, in the device's axes."""
        if self._same:
            return data
        changes = {}
        for name, value in data._asdict().items():
            if isinstance(value, tuple):
                changes[name] = self.to_device(value)
            elif name in _VECTORS + _TENSORS:
                changes[name] = self.vectors(value) if name in _VECTORS else self.tensors(value)
        return data._replace(**changes)
