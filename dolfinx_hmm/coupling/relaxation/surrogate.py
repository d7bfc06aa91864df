"""The cells' mean-field models, on the macro side."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.meanfield import LinearPart, MeanField
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.frames import Frames
from dolfinx_hmm.parallel import collectively

_linear_parts: WeakKeyDictionary[CellExchange, list[LinearPart]] = WeakKeyDictionary()


def _linear_parts_of(cells: CellExchange, c: float) -> list[LinearPart]:
    """Each region's linear part for steps with ∂t x ≈ c x − past. Collective."""
    # Rounded, so that a resumed run gets the very model that the first window made.
    c = float(f"{c:.6g}")
    if cells not in _linear_parts or _linear_parts[cells][0].coefficient != c:
        points = cells.points
        firsts = [points.worst(1.0 * (points.numbers == group.first))[2] for group in cells.groups]
        with collectively(cells.comm):
            _linear_parts[cells] = [
                LinearPart(group.backend.model, c, position)
                for group, position in zip(cells.groups, firsts, strict=True)
            ]
    return _linear_parts[cells]


class Surrogate:
    """`MeanField` at this rank's macro Gauss points, in the device's axes.

    Attributes:
        pull: D of `Sweep`, for the cell at rest.
        fading: Likewise R.
    """

    def __init__(self, cells: CellExchange, parts: list[LinearPart], means: Array) -> None:
        points, self._regions = cells.points, []
        self.pull, self.fading = np.zeros((2, len(points), cells.dim, cells.dim))
        for group, linear in zip(cells.groups, parts, strict=True):
            if len(rows := np.flatnonzero(points.tags == group.tag)):
                frames = Frames(group.axes(points.orientations[rows]))
                model = MeanField(linear, points.positions[rows], means[rows])
                self._regions.append((rows, frames, model))
                self.pull[rows] = frames.tensors(linear.pull[None])
                self.fading[rows] = frames.tensors(linear.fading[None])

    def answer(self, b: Array) -> tuple[Array, Array]:
        h, tangent = np.empty_like(b), np.empty_like(self.pull)
        with np.errstate(all="ignore"):
            for rows, frames, model in self._regions:
                field, slope = model.answer(frames.to_cell(b[rows]))
                h[rows], tangent[rows] = frames.vectors(field), frames.tensors(slope)
        return h, tangent

    def commit(self) -> None:
        for _, _, model in self._regions:
            model.commit()


def surrogates(cells: CellExchange, c: float) -> Callable[[], Surrogate]:
    """A maker of models that each start from the cells' present state. Both are collective."""
    parts = _linear_parts_of(cells, c)
    means = cells.phase_means()

    def new_surrogate() -> Surrogate:
        with collectively(cells.comm):
            return Surrogate(cells, parts, means)

    return new_surrogate
